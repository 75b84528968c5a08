"""The exact draw of a threshold, and of the delay that goes with it."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.blocks.single import choose, possible_values
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.sampling.scalar import first_true
from macrozoo.kernels.trace.gaussian import log_density_by_event
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.trace.structure import support_bounds

_SYMMETRIC = (dist.Normal, dist.StudentT, dist.Laplace, dist.Logistic, dist.Cauchy)


@dataclass(frozen=True)
class ThresholdBlock(Block):
    """A threshold z, where period t is in one regime if `signal[t] <= z` and in the other if not.

    `signal` names a deterministic site. The likelihood is flat between its sorted values, so a gap is drawn by
    likelihood times prior mass, and z within it by the prior's own distribution function. Ties make gaps of no
    mass. `delay` names a discrete site on which the signal depends, to be drawn jointly.
    """

    signal: str = "signal"
    delay: str | None = None

    method = "threshold block"

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.site,) if self.delay is None else (self.site, self.delay)

    def conditional(self, point: Point) -> Conditional:
        if jnp.ndim(point.values[self.site]) or jnp.ndim(point.deterministic.get(self.signal, 0)) != 1:
            raise NotApplicable(f"it is not one number, compared with a deterministic site {self.signal!r}")
        prior = _Mass(point.sites[self.site].family)
        periods = len(point.deterministic[self.signal])
        dated = tuple(name for name in point.children[self.site] if point.sites[name].weight.shape[:1] == (periods,))

        def all_on_one_side(threshold: Array) -> Array:
            held = point.at({self.site: threshold})
            terms = (log_density_by_event(held.sites[name]).reshape(periods, -1).sum(axis=1) for name in dated)
            return sum(terms, start=jnp.zeros(periods))

        below, above = jax.vmap(all_on_one_side)(jnp.array([jnp.inf, -jnp.inf]))

        def signal_and_prior(values: Values) -> tuple[Array, Array]:
            moved = point.at(values)
            return moved.deterministic[self.signal], moved.log_density(self.sites[1:])

        def log_prob(values: Values) -> Array:
            signal, log_prior = signal_and_prior(values)
            likelihood = jnp.where(signal > values[self.site], above, below).sum()
            return prior.log_density(values[self.site]) + log_prior + likelihood

        def gaps(values: Values) -> tuple[Array, Array]:
            signal, log_prior = signal_and_prior(values)
            order, zero, far = jnp.argsort(signal), jnp.zeros(1), jnp.full(1, jnp.inf)
            edges = jnp.clip(jnp.concatenate([-far, signal[order], far]), *prior.bounds)
            lower, upper = jnp.cumsum(below[order]), jnp.cumsum(above[order][::-1])[::-1]
            likelihood = jnp.concatenate([zero, lower]) + jnp.concatenate([upper, zero])
            log_weights = log_prior + likelihood + jnp.log(prior.between(edges[:-1], edges[1:]))
            return edges, jnp.where(jnp.isneginf(log_prior), -jnp.inf, log_weights)

        delays = {} if self.delay is None else {self.delay: possible_values(point.sites[self.delay])}

        def sample(key: Array) -> Values:
            gap_key, place_key = jax.random.split(key)
            edges, log_weights = jax.vmap(gaps)(delays) if delays else (part[None] for part in gaps({}))
            index = choose(gap_key, log_weights.ravel())
            row, gap = jnp.divmod(index, periods + 1)
            threshold = prior.within(place_key, edges[row, gap], edges[row, gap + 1])
            return {self.site: jnp.where(index < 0, jnp.nan, threshold), **{k: v[row] for k, v in delays.items()}}

        return Conditional(sample, log_prob, dated)


class _Mass:
    """A prior, known by its distribution function alone. The planner thereby checks the function that draws use."""

    def __init__(self, family: dist.Distribution) -> None:
        self._family = family
        self.bounds = support_bounds(family.support)
        try:
            jax.eval_shape(self.log_density, jnp.zeros(()))
        except NotImplementedError:
            raise NotApplicable(f"its prior, {type(family).__name__}, has no distribution function (cdf)") from None

    def _cdf(self, value: Array) -> Array:
        low, high = self.bounds
        return jnp.where(value <= low, 0, jnp.where(value >= high, 1, self._family.cdf(value)))

    def _level(self, value: Array, start: Array) -> Array:
        """The distribution function, less 1 if `start` is in the upper tail, where it would round to 1."""
        if type(self._family) not in _SYMMETRIC:
            return self._cdf(value)
        return jnp.where(start > self._family.loc, -self._cdf(2 * self._family.loc - value), self._cdf(value))

    def log_density(self, value: Array) -> Array:
        return jnp.log(jax.jvp(lambda z: self._level(z, value), (value,), (jnp.ones(()),))[1])

    def between(self, low: Array, high: Array) -> Array:
        return jnp.maximum(self._level(high, low) - self._level(low, low), 0)

    def within(self, key: Array, low: Array, high: Array) -> Array:
        """A draw from the prior truncated to (low, high)."""
        level = self._level(low, low) + jax.random.uniform(key) * self.between(low, high)
        return first_true(lambda z: self._level(z, low) >= level, jnp.nextafter(low, high), jnp.nextafter(high, low))
