"""While a series has no error of its own, it ties h, the factors and that error to one another. These moves free them.

Each reads the model with its sites blank, so that after any edit it is the same from both ends. Its steps are
reversible for the model as it was read, and the final test counts only what that leaves out.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from macrozoo.kernels.blocks.equations import normal_prior, scalars
from macrozoo.kernels.own_errors import Series, levels_and_factors
from macrozoo.kernels.point import Point, Values
from macrozoo.kernels.random_walk import shifted
from macrozoo.models.definition import OBSERVED, VOLATILITY
from macrozoo.models.tvp_gvar.sweep import TURN

_LEVEL = "volatility_level"


@dataclass(frozen=True)
class ErrorLevels:
    """Each series' level in turn, with the factors integrated out, and then new factors."""

    name = "levels of the own errors with the factors integrated out"
    every, phase = TURN, TURN - 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        values, given = point.values, point.kwargs
        blank = point.at({name: jnp.zeros_like(values[name]) for name in (_LEVEL, "factors")})
        observed, (usual, sd), rows = scalars(blank, OBSERVED), normal_prior(blank, "factors"), values[_LEVEL].shape
        loadings = _loadings(point)
        course = jnp.exp(values["volatility_scale"][..., None] * values["volatility_walk"])
        floor = jnp.broadcast_to(given["floor"][..., None], course.shape)
        parts = loadings, observed.residual - loadings @ usual.T, course, observed.weight, floor
        series = jax.tree.map(
            lambda part: part.reshape(-1, *part.shape[2:]), Series(*parts, normal_prior(blank, _LEVEL))
        )

        def log_density(level: Array, gaps: Array) -> Array:
            variance, (centre, spread) = series.variance(level), series.level_prior
            fit = series.weight * ((series.y - series.loadings @ gaps.T) ** 2 / variance + jnp.log(variance))
            priors = ((gaps / sd) ** 2).sum() + (((level - centre) / spread) ** 2).sum()
            return -(jnp.where(series.weight > 0, fit, 0).sum() + priors) / 2

        level, gaps = levels_and_factors(key, series, values[_LEVEL].ravel(), sd)
        ratio = log_density(values[_LEVEL].ravel(), values["factors"] - usual) - log_density(level, gaps)
        return {_LEVEL: level.reshape(rows), "factors": usual + gaps}, ratio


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
        along = cho_solve((jnp.linalg.cholesky(gram), True), jnp.einsum("ijta,ijt->ta", weighted, impact)[..., None])[
            ..., 0
        ]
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


def _loadings(point: Point) -> Array:
    return jnp.where(point.kwargs["anchored"], point.kwargs["anchor_values"], point.values["free_loadings"])
