"""The move for normal-gamma priors' shapes and rates, with their negligible variances integrated out."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from macrozoo.kernels import FlooredGamma, trees
from macrozoo.kernels.distributions.floored_gamma import FLOOR
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.models.tvp_gvar.sampler import TURN

_STEPS = 80
# The range of the steps' sizes, for the logs of the shape and the rate. Under a tiny shape the rate is very vague.
_LEAST, _MOST = np.array([0.1, 0.1]), np.array([1.5, 100])


@dataclass(frozen=True)
class Shapes:
    """A shape sets how many of a site's entries are in use. Hundreds of variances below `low` would pin it down.

    Those are drawn afresh afterwards, and their coefficients are scaled to match.
    """

    sites: tuple[str, ...]
    low: float = 1e-14

    name = "shapes and rates of the priors, with negligible variances integrated out"
    every, phase = TURN, TURN - 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        # The model is read with all else that moves blank, so that after any edit it is the same from both ends.
        names = [f"{site}{end}" for site in self.sites for end in ("", "_variance", "_shape", "_rate")]
        blank, ratio = point.at({name: jnp.ones_like(point.values[name]) for name in names}), jnp.zeros(())
        moved: Values = {}
        for site, own in zip(self.sites, jax.random.split(key, len(self.sites)), strict=True):
            values, part = self._one(site, point.values, blank, own)
            moved, ratio = {**moved, **values}, ratio + part
        return moved, ratio

    def _one(self, site: str, values: Values, blank: Point, key: Array) -> tuple[Values, Array]:
        names, spread = [f"{site}_shape", f"{site}_rate"], f"{site}_variance"
        variance, keys = values[spread], jax.random.split(key, 3)
        off, start = variance <= self.low, jnp.stack([values[name] for name in names])

        def read(pair: Array) -> tuple[Array, Array, Array]:
            at = blank.at(dict(zip(names, pair, strict=True)))
            gamma = at.sites[spread].family
            return at.log_density(names), jnp.mean(gamma.concentration), jnp.mean(gamma.rate)

        log_total, total = jnp.log(jnp.where(off, self.low, variance)).sum(), jnp.where(off, 0, variance).sum()

        def integrated(logs: Array) -> Array:
            prior, shape, rate = read(jnp.exp(logs))
            each = variance.size * (shape * jnp.log(rate) - gammaln(shape)) - off.sum() * jnp.log(shape)
            return prior + logs.sum() + each + shape * log_total - rate * total

        def step(carry: tuple[Array, Array], noise: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
            tried = carry[0] + noise[0]
            score = integrated(tried)
            return trees.where(jnp.isfinite(score) & (noise[1] < score - carry[1]), (tried, score), carry), None

        uniform = jax.random.uniform(keys[0], (_STEPS, 3))
        steps = jax.random.normal(keys[1], (_STEPS, 2)) * _LEAST * (_MOST / _LEAST) ** uniform[:, :2]
        first = jnp.log(start), integrated(jnp.log(start))
        end = jnp.exp(lax.scan(step, first, (steps, jnp.log(uniform[:, 2])))[0][0])
        fresh = self.low * jax.random.uniform(keys[2], variance.shape) ** (1 / read(end)[1])
        new = jnp.where(off, jnp.maximum(fresh, FLOOR), variance)

        def log_density(pair: Array, variance: Array) -> Array:
            """The one for which the steps are reversible. It leaves out the rate's pull on negligible variances."""
            prior, shape, rate = read(pair)
            gamma = FlooredGamma(shape, rate, validate_args=False)
            return prior + (gamma.log_prob(variance) + off * rate * variance).sum()

        factor = jnp.broadcast_to(jnp.sqrt(new) / jnp.sqrt(variance), values[site].shape)
        moved = {**dict(zip(names, end, strict=True)), spread: new, site: factor * values[site]}
        return moved, log_density(start, variance) - log_density(end, new) + jnp.log(factor).sum()
