"""Steps of the early warm-up that keep chains out of two minor modes. They are not exact, and are always accepted.

Each comes just before the sweep in which the shrinkage block draws all constants and impacts afresh.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import polygamma

from macrozoo.kernels.point import Point, Values
from macrozoo.kernels.random_walk import tridiagonal_normal
from macrozoo.models.definition import VOLATILITY
from macrozoo.models.tvp_gvar.sweep import TURN

_UNPOOLED_SD = 0.2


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
class OwnDynamics(_Search):
    """A unit's deviations on two lags offset each other, so neither can return alone once both are shrunk away. A
    rate's volatility then adapts to their loss."""

    lags: int

    name = "leaving each series' own lags unpooled"

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        deviation, variance = (point.values[name] for name in ("constant_deviation", "constant_deviation_variance"))
        rows = np.arange(len(variance))[:, None]
        own = 1 + rows + len(rows) * np.arange(self.lags)
        return {
            "constant_deviation": deviation.at[:, rows, own].set(_UNPOOLED_SD),
            "constant_deviation_variance": variance.at[rows, own].set(_UNPOOLED_SD**2),
        }, jnp.array(jnp.inf)
