"""Paths of the drifting coefficients. They are too large to store, so they are drawn again on demand."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from macrozoo.kernels.sampling.smoother import simulation_smoother
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.kernels.xla.prng import PHILOX
from macrozoo.record.names import VOLATILITY

# The parameters that run over time, and along which axis of a stack of draws.
_DATED = {"log_variance": -1, "used": -1, "factors": 1, VOLATILITY: 1}


def redrawn(
    design: Any, parameters: Values, seeds: np.ndarray, padding: int, reduce: Callable[[Array, Array], Array]
) -> np.ndarray:
    """`reduce(coefficients, regressors)`, both with (term, time) last, for each draw of the parameters.

    Given all else, the paths are normal, so the simulation smoother draws them from the posterior. A draw's paths
    depend on its seed alone, so results for different dates belong together.
    """

    def padded(values: np.ndarray, axis: int = -1) -> np.ndarray:
        return np.pad(values, [(0, padding * (k == axis % values.ndim)) for k in range(values.ndim)])

    x, y = padded(np.asarray(design["x"]).mT), padded(np.asarray(design["y"]))
    found = {name: padded(values, _DATED[name]) if name in _DATED else values for name, values in parameters.items()}
    drifts = found["drift"].any()

    def one(item: tuple[Values, Array]) -> Array:
        own, key = item[0], jax.random.wrap_key_data(item[1], impl=PHILOX)
        regressors = jnp.concatenate([x, jnp.tile(own[VOLATILITY], (len(x), 1, 1))], axis=1)
        left = y - own["coefs"] @ regressors - own["loadings"] @ own["factors"].T
        variance = jnp.exp(own["log_variance"]) / (own["used"] * own["power"])
        walk = jnp.zeros(x.shape[-1])
        if drifts:
            walk = simulation_smoother(key, left, regressors[:, None], variance, 0 * own["drift"], own["drift"])[1]
        return reduce(own["coefs"][..., None] + own["drift"][..., None] * walk, regressors[:, None])

    with jax.enable_x64():
        return Mapped(one)((found, seeds))


def at_dates(design: Any, parameters: Values, seeds: np.ndarray, padding: int, dates: np.ndarray) -> np.ndarray:
    """(draw, date, unit, variable, term), in standardised units."""
    return redrawn(design, parameters, seeds, padding, lambda coefs, _: jnp.moveaxis(jnp.take(coefs, dates, -1), -1, 0))
