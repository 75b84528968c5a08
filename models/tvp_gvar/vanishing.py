"""While a series has no error of its own, it ties h, the factors and its intercept together. These moves free them.

Each reads the model with its sites blank, so that after any edit it is the same from both ends. Its steps are
reversible for the model as it was read, and the final test counts only what that leaves out.
"""

from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from macrozoo.kernels.blocks.equations import normal_prior, scalars
from macrozoo.kernels.own_errors import Own, Series, own_and_factors
from macrozoo.kernels.point import Point, Values
from macrozoo.kernels.random_walk import RandomWalk, shifted
from macrozoo.models.definition import OBSERVED, VOLATILITY
from macrozoo.models.tvp_gvar.sweep import TURN

_Tree = TypeVar("_Tree")


@dataclass(frozen=True)
class OwnParts:
    """Each series' volatility in turn, with its intercept's walk if there are `drifts`, and then new factors."""

    drifts: bool

    name = "own volatilities and intercepts with the factors integrated out"
    every, phase = TURN, TURN - 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        values, level, path = point.values, point.values["volatility_level"], point.values["volatility_walk"]
        drift = (values["drift_mean"] + values["drift_deviation"])[..., 0] if self.drifts else jnp.zeros_like(level)
        now = _listed(Own(level, path, values["walk"][:, :, 0] if self.drifts else jnp.zeros_like(path)))

        def whole(own: Own, factors: Array) -> Values:
            paths = {"volatility_walk": own.path.reshape(path.shape), "factors": factors}
            if self.drifts:
                paths["walk"] = values["walk"].at[:, :, 0].set(own.walk.reshape(path.shape))
            return {**paths, "volatility_level": own.level.reshape(level.shape)}

        blank = point.at(whole(*jax.tree.map(jnp.zeros_like, (now, values["factors"]))))
        observed, (usual, sd), loadings = scalars(blank, OBSERVED), normal_prior(blank, "factors"), _loadings(point)
        sizes = drift, values["volatility_scale"], point.kwargs["floor"], normal_prior(blank, "volatility_level")
        series = _listed(Series(loadings, observed.residual - loadings @ usual.T, observed.weight, *sizes))

        def log_density(own: Own, gaps: Array) -> Array:
            variance, (centre, spread) = series.variance(own.level, own.path), series.level_prior
            errors = series.y - series.drift[:, None] * own.walk - series.loadings @ gaps.T
            fit = jnp.where(series.weight > 0, series.weight * (errors**2 / variance + jnp.log(variance)), 0).sum()
            fit += RandomWalk(1, len(gaps)).squares(jnp.stack([own.path, self.drifts * own.walk])).sum()
            return -(fit + ((gaps / sd) ** 2).sum() + (((own.level - centre) / spread) ** 2).sum()) / 2

        new, gaps = own_and_factors(key, series, now, sd)
        return whole(new, usual + gaps), log_density(now, values["factors"] - usual) - log_density(new, gaps)


@dataclass(frozen=True)
class UncertaintyWithFactors:
    """On every other date, h takes random-walk steps, and the factors make up for its impact where they can."""

    steps: int = 4

    name = "uncertainty, with the factors making up for its impact"
    every, phase = TURN, TURN - 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        h, factors, keys = point.values[VOLATILITY], point.values["factors"], jax.random.split(key, 3)
        blank, raised = (point.at({VOLATILITY: jnp.full_like(h, at), "factors": 0 * factors}) for at in (0, 1))
        observed, prior, loadings = scalars(blank, OBSERVED), blank.sites[VOLATILITY].family, _loadings(point)
        impact, precision = observed.residual - scalars(raised, OBSERVED).residual, observed.precision

        # The direction and the steps' sizes depend only on the neighbours, which stay.
        (diagonal, left), moving = prior.precision(), jnp.arange(len(h)) % 2 == jax.random.bernoulli(keys[0])
        pull = -left * shifted(h, 1) - shifted(left * h, -1)
        firmness, weighted = jnp.exp(-pull / diagonal), precision[..., None] * loadings[:, :, None]
        gram = jnp.einsum("ijta,ijb->tab", weighted, loadings) + firmness[:, None, None] * jnp.eye(factors.shape[1])
        shift = jnp.einsum("ijta,ijt->ta", weighted, impact)
        along = cho_solve((jnp.linalg.cholesky(gram), True), shift[..., None])[..., 0]
        errors, rest = observed.residual - impact * h - loadings @ factors.T, impact - loadings @ along.T
        slope, curvature = ((precision * rest * part).sum(axis=(0, 1)) for part in (errors, rest))
        size = 2 / jnp.sqrt(diagonal + curvature + firmness * (along**2).sum(axis=1) + factors.shape[1] / 2)

        def log_density(gap: Array) -> Array:
            at, squares = h + gap, ((factors - gap[:, None] * along) ** 2).sum(axis=1)
            fit = gap * (slope - curvature * gap / 2) + at * (pull - diagonal * at / 2)
            return fit - (squares * jnp.exp(-at) + factors.shape[1] * at) / 2

        def step(gap: Array, luck: tuple[Array, Array]) -> tuple[Array, None]:
            tried = gap + size * luck[0]
            return jnp.where(moving & (jnp.log(luck[1]) < log_density(tried) - log_density(gap)), tried, gap), None

        luck = jax.random.normal(keys[1], (self.steps, len(h))), jax.random.uniform(keys[2], (self.steps, len(h)))
        gap = lax.scan(step, jnp.zeros_like(h), luck)[0]
        ratio = (log_density(0 * gap) - log_density(gap)).sum()
        return {VOLATILITY: h + gap, "factors": factors - gap[:, None] * along}, ratio


def _listed(tree: _Tree) -> _Tree:
    """With one axis of series for those of units and variables."""
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:]), tree)


def _loadings(point: Point) -> Array:
    return jnp.where(point.kwargs["anchored"], point.kwargs["anchor_values"], point.values["free_loadings"])
