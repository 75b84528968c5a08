"""Paths of the drifting coefficients. They are too large to store, so they are drawn again on demand."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from macrozoo.kernels.sampling.smoother import simulation_smoother
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.kernels.xla.prng import PHILOX
from macrozoo.models.tvp_gvar.data import Regression
from macrozoo.record.names import VOLATILITY

# The parameters that run over time, and along which axis of a stack of draws.
_DATED = {"log_variance": -1, "used": -1, "factors": 1, VOLATILITY: 1}


class Sample(NamedTuple):
    """The fit's `y` and `x`, and its padding. If values are imputed, each draw's come from its `completed` data."""

    design: Any
    padding: int
    regression: Regression
    completed: np.ndarray | None


def redrawn(
    sample: Sample, parameters: Values, seeds: np.ndarray, reduce: Callable[[Array, Array, Array], Array]
) -> np.ndarray:
    """`reduce(coefficients, regressors, y)`, with (term, time) last, for each draw of the parameters.

    Given all else, the paths are normal, so the simulation smoother draws them from the posterior. A draw's paths
    depend on its seed alone, so results for different dates belong together.
    """

    def padded(values: np.ndarray, axis: int = -1) -> np.ndarray:
        return np.pad(values, [(0, sample.padding * (k == axis % values.ndim)) for k in range(values.ndim)])

    fixed = padded(np.asarray(sample.design["x"]).mT), padded(np.asarray(sample.design["y"]))
    found = {name: padded(values, _DATED[name]) if name in _DATED else values for name, values in parameters.items()}
    drifts = found["drift"].any()

    def one(item: tuple[Values, Array, Array | None]) -> Array:
        own, key = item[0], jax.random.wrap_key_data(item[1], impl=PHILOX)
        made = None if item[2] is None else sample.regression.arguments(item[2])
        x, y = (made["x"].mT, made["y"]) if made else fixed
        regressors = jnp.concatenate([x, jnp.tile(own[VOLATILITY], (len(x), 1, 1))], axis=1)
        left = y - own["coefs"] @ regressors - own["loadings"] @ own["factors"].T
        variance = jnp.exp(own["log_variance"]) / (own["used"] * own["power"])
        walk = jnp.zeros(x.shape[-1])
        if drifts:
            walk = simulation_smoother(key, left, regressors[:, None], variance, 0 * own["drift"], own["drift"])[1]
        return reduce(own["coefs"][..., None] + own["drift"][..., None] * walk, regressors[:, None], jnp.asarray(y))

    with jax.enable_x64():
        return Mapped(one)((found, seeds, sample.completed))


def at_dates(sample: Sample, parameters: Values, seeds: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """(draw, date, unit, variable, term), in standardised units."""
    return redrawn(sample, parameters, seeds, lambda coefs, *_: jnp.moveaxis(jnp.take(coefs, dates, -1), -1, 0))
