"""The move that chooses which series' own volatilities drift."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from macrozoo.kernels.blocks.equations import normal_prior, scalars
from macrozoo.kernels.steps.log_variance import Errors, Volatility
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.models.tvp_gvar.sampler import TURN
from macrozoo.record.names import OBSERVED

_SITES = "volatility_level", "volatility_scale", "volatility_scale_variance"
_CANDIDATES = 12


@dataclass(frozen=True)
class VolatilityChoice:
    """Each series chooses its scale and that scale's variance among the current pair and some from the prior.

    So a drift can leap between negligible and not. The level moves with it, to keep the log variance's mean.
    """

    name = "choice of the volatilities that drift"
    every, phase = TURN, TURN - 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        level, scale, variance = (point.values[name] for name in _SITES)
        walk, keys = point.values["volatility_walk"], jax.random.split(key, 3)
        # The model is read with all that moves blank, so that after any edit it is the same from both ends.
        blank = point.at(dict.fromkeys(_SITES, jnp.ones_like(level)))
        observed, (centre, sd) = scalars(blank, OBSERVED), normal_prior(blank, "volatility_level")
        errors = Errors(observed.residual, observed.weight, point.kwargs["floor"][..., None], jnp.ones(()))
        prior = blank.sites["volatility_scale_variance"].family.expand(variance.shape)

        variances = jnp.concatenate([variance[None], prior.sample(keys[0], (_CANDIDATES,))])
        scales = (jnp.sqrt(variances) * jax.random.normal(keys[1], variances.shape)).at[0].set(scale)
        levels = level + (scale - scales) * walk.mean(axis=-1)
        fit = errors.log_likelihood(Volatility(levels, scales, walk).path) - ((levels - centre) / sd) ** 2 / 2
        chosen = jax.random.categorical(keys[2], jnp.where(jnp.isfinite(fit), fit, -jnp.inf), axis=0)

        # The step is reversible for this density, so the final test counts only what it leaves out.
        density = fit + prior.log_prob(variances) - (scales**2 / variances + jnp.log(variances)) / 2
        *new, after = (jnp.take_along_axis(part, chosen[None], 0)[0] for part in (levels, scales, variances, density))
        return dict(zip(_SITES, new, strict=True)), (density[0] - after).sum()
