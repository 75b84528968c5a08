"""Steps of the early warm-up that keep chains out of three minor modes. They are not exact, and are always accepted.

Each comes just before the sweep in which the shrinkage block draws all constants and impacts afresh.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import polygamma

from macrozoo.kernels.sampling.tridiagonal import tridiagonal_normal
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.models.tvp_gvar.data import own_lags
from macrozoo.models.tvp_gvar.sampler import TURN
from macrozoo.record.names import OBSERVED, VOLATILITY

_UNPOOLED_SD = 0.2
_LEAST_SHARE = 0.15


class _Search:
    every, phase, early = TURN, TURN - 1, True


@dataclass(frozen=True)
class FromFactors(_Search):
    """The series' means fit as well with h and its impacts both turned over, so h can lock on to a common cycle with
    the sign that suits the factors' variance less."""

    name = "drawing uncertainty from the factors' sizes alone"

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        h, factors = point.values[VOLATILITY], point.values["factors"]
        (diagonal, left), precision = point.sites[VOLATILITY].family.precision(), 1 / polygamma(1, factors.shape[1] / 2)
        sizes = jnp.log((factors**2).sum(axis=1))
        shift = precision * (sizes - sizes.mean())
        path = tridiagonal_normal(diagonal + precision, left, shift, jax.random.normal(key, h.shape))
        return {VOLATILITY: path - path.mean() + h.mean()}, jnp.array(jnp.inf)


@dataclass(frozen=True)
class OwnErrors(_Search):
    """Until the constants fit, a drifting intercept can take over a series' errors, and their variance then sinks far
    below anything that matters. So it is held above a share of that of the series' changes."""

    name = "keeping each series' own errors from vanishing"

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        state_space = jnp.exp(point.values["volatility_scale"][..., None] * point.values["volatility_walk"])
        site = point.sites[OBSERVED]
        seen = (site.weight[..., 1:] > 0) & (site.weight[..., :-1] > 0)
        changes = jnp.where(seen, jnp.diff(site.value) ** 2, 0).sum(axis=-1) / jnp.maximum(seen.sum(axis=-1), 1)
        least = jnp.log(_LEAST_SHARE * changes / state_space.mean(axis=-1))
        return {"volatility_level": jnp.maximum(point.values["volatility_level"], least)}, jnp.array(jnp.inf)


@dataclass(frozen=True)
class OwnDynamics(_Search):
    """A unit's deviations on two lags offset each other, so neither can return alone once both are shrunk away. A
    rate's volatility then adapts to their loss."""

    lags: int

    name = "leaving each series' own lags unpooled"

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        deviation, variance = (point.values[name] for name in ("constant_deviation", "constant_deviation_variance"))
        rows, own = np.arange(len(variance))[:, None], own_lags(len(variance), self.lags)
        return {
            "constant_deviation": deviation.at[:, rows, own].set(_UNPOOLED_SD),
            "constant_deviation_variance": variance.at[rows, own].set(_UNPOOLED_SD**2),
        }, jnp.array(jnp.inf)
