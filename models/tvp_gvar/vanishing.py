"""While a series has no error of its own, it ties h, the factors and its intercept together. These moves free them.

Each reads the model with its sites blank, so that after any edit it is the same from both ends. Its steps are
reversible for the model as it was read, and the final test counts only what that leaves out.
"""

from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from macrozoo.kernels.blocks.equations import normal_prior, scalars
from macrozoo.kernels.distributions.random_walk import RandomWalk
from macrozoo.kernels.steps.compensation import Means, States, compensated
from macrozoo.kernels.steps.idiosyncratic import Idiosyncratic, Series, idiosyncratic_and_factors
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.models.tvp_gvar.sampler import TURN
from macrozoo.record.names import OBSERVED, VOLATILITY

_Tree = TypeVar("_Tree")


@dataclass(frozen=True)
class OwnParts:
    """Each series' volatility in turn, with its intercept's walk if there are `drifts`, and then new factors."""

    drifts: bool

    name = "own volatilities and intercepts with the factors integrated out"
    every, phase = TURN, TURN - 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        values, level, path = point.values, point.values["volatility_level"], point.values["volatility_walk"]
        drift, walk = _intercepts(point, self.drifts)
        now = _listed(Idiosyncratic(level, path, walk))

        def whole(own: Idiosyncratic, factors: Array) -> Values:
            volatility = {
                "volatility_walk": own.path.reshape(path.shape),
                "volatility_level": own.level.reshape(level.shape),
            }
            return {**volatility, "factors": factors, **_with_intercepts(point, own.walk, self.drifts)}

        blank = point.at(whole(*jax.tree.map(jnp.zeros_like, (now, values["factors"]))))
        observed, (usual, sd), loadings = scalars(blank, OBSERVED), normal_prior(blank, "factors"), _loadings(point)
        sizes = drift, values["volatility_scale"], point.kwargs["floor"], normal_prior(blank, "volatility_level")
        series = _listed(Series(loadings, observed.residual - loadings @ usual.T, observed.weight, *sizes))

        def log_density(own: Idiosyncratic, gaps: Array) -> Array:
            variance, (centre, spread) = series.variance(own.level, own.path), series.level_prior
            errors = series.y - series.drift[:, None] * own.walk - series.loadings @ gaps.T
            fit = jnp.where(series.weight > 0, series.weight * (errors**2 / variance + jnp.log(variance)), 0).sum()
            fit += RandomWalk(1, len(gaps)).squares(jnp.stack([own.path, self.drifts * own.walk])).sum()
            return -(fit + ((gaps / sd) ** 2).sum() + (((own.level - centre) / spread) ** 2).sum()) / 2

        new, gaps = idiosyncratic_and_factors(key, series, now, sd)
        return whole(new, usual + gaps), log_density(now, values["factors"] - usual) - log_density(new, gaps)


@dataclass(frozen=True)
class CompensatedUncertainty:
    """Steps of h, with the factors and, if there are `drifts`, the intercepts' walks making up for its impact."""

    drifts: bool

    name = "uncertainty, with the factors and intercepts making up for its impact"
    every, phase = TURN, TURN - 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        drift, walk = _intercepts(point, self.drifts)
        now = States(point.values[VOLATILITY], point.values["factors"], _listed(walk))

        def whole(states: States) -> Values:
            return {
                VOLATILITY: states.h,
                "factors": states.factors,
                **_with_intercepts(point, states.walk, self.drifts),
            }

        zeros = jax.tree.map(jnp.zeros_like, now)
        blank, raised = (point.at(whole(zeros._replace(h=zeros.h + at))) for at in (0, 1))
        observed = scalars(blank, OBSERVED)
        impact = observed.residual - scalars(raised, OBSERVED).residual
        means = _listed(Means(observed.residual, observed.precision, impact, _loadings(point), drift))
        new, change = compensated(key, means, blank.sites[VOLATILITY].family, now)
        return whole(new), -change


def _intercepts(point: Point, drifts: bool) -> tuple[Array, Array]:
    """Their drifts and walks, which are 0 in a model without."""
    values, rows = point.values, point.values["impact"].shape
    if not drifts:
        return jnp.zeros(rows), jnp.zeros((*rows, len(values[VOLATILITY])))
    return (values["drift_mean"] + values["drift_deviation"])[..., 0], values["walk"][:, :, 0]


def _with_intercepts(point: Point, listed: Array, drifts: bool) -> Values:
    if not drifts:
        return {}
    walk = point.values["walk"]
    return {"walk": walk.at[:, :, 0].set(listed.reshape(walk[:, :, 0].shape))}


def _listed(tree: _Tree) -> _Tree:
    """With one axis of series for those of units and variables."""
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:]), tree)


def _loadings(point: Point) -> Array:
    return jnp.where(point.kwargs["anchored"], point.kwargs["anchor_values"], point.values["free_loadings"])
