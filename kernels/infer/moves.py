"""Moves of several sites at once, for directions in which blocks creep. The sampler gives each a Metropolis test."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from macrozoo.kernels.blocks import Block
from macrozoo.kernels.blocks.single import possible_values
from macrozoo.kernels.infer.sweep import metropolis
from macrozoo.kernels.sampling.scalar import slice_step
from macrozoo.kernels.trace.point import Point, Values

_TRIES = 4


@dataclass(frozen=True)
class RidgeMove:
    """A slice-sampling step along a curve through several sites.

    `along(values, t)` gives the sites' new values and the log Jacobian. Steps must add up: t and then u is t + u.
    The step follows the sites' own priors and the densities in `following`; the Metropolis test sees to the rest.
    """

    name: str
    along: Callable[[Values, Array], tuple[Values, Array]]
    width: float
    following: tuple[str, ...] = ()
    every: int = 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        def followed(values: Values) -> Array:
            return point.at(values).log_density([*values, *self.following])

        def log_density(step: Array) -> Array:
            values, log_jacobian = self.along(point.values, step)
            return followed(values) + log_jacobian

        proposed = self.along(point.values, slice_step(key, log_density, self.width))[0]
        return proposed, point.log_density([*proposed, *self.following]) - followed(proposed)


@dataclass(frozen=True)
class CollapsedThreshold:
    """Metropolis steps of a threshold and its delay with `block`'s site integrated out, then a fresh draw of that site.

    The block must be valid and `normalised`, and the threshold's prior must not depend on the delay.
    Truncations are left to the final test, which rejects the move whole.
    """

    block: Block
    threshold: str
    delay: str | None
    every: int = 1

    name = "threshold move"

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        own = [self.threshold, *([self.delay] if self.delay else [])]
        held = {self.block.site: point.values[self.block.site]}
        terms = [*own, self.block.site, *self.block.conditional(point).absorbed]

        def step(carry: tuple[Values, Array], inputs: tuple[Array, Array]) -> tuple[tuple[Values, Array], None]:
            (values, marginal), (first, step_key) = carry, inputs
            jump_key, test_key = jax.random.split(step_key)
            jumped, log_ratio = self._jump(point.at(values), jump_key)
            # The first pass scores the start, so that the marginal density is compiled once.
            jumped = {name: jnp.where(first, values[name], value) for name, value in jumped.items()}
            moved = point.at(jumped)
            score = moved.log_density(terms) - self.block.conditional(moved).log_prob(held)
            values, accept = metropolis(test_key, values, jumped, jnp.where(first, 0, score - marginal + log_ratio))
            return (values, jnp.where(accept, score, marginal)), None

        keys = jax.random.split(key, _TRIES + 2)
        start = {name: point.values[name] for name in own}, jnp.zeros(())
        values = lax.scan(step, start, (jnp.arange(_TRIES + 1) == 0, keys[1:]))[0][0]
        proposed = {**values, **self.block.conditional(point.at(values)).sample(keys[0])}
        # Those steps are reversible for `terms`, so the final test must count only what they leave out.
        return proposed, point.log_density(terms) - point.at(proposed).log_density(terms)

    def _jump(self, point: Point, key: Array) -> tuple[Values, Array]:
        """A new threshold from its prior or from nearby, perhaps a new delay, and the proposal's log ratio."""
        prior_key, delay_key, uniform_key = jax.random.split(key, 3)
        uniform, current = jax.random.uniform(uniform_key, (3,)), point.values[self.threshold]
        prior = point.sites[self.threshold].family
        drawn, other = prior.sample(prior_key, (2,))
        # The gap between two draws from the prior is a symmetric step of the prior's own scale.
        nearby = current + (drawn - other) * 0.03 ** uniform[1]
        afresh = uniform[0] < 0.5
        values = {self.threshold: jnp.where(afresh, drawn, nearby)}
        if self.delay:
            delay = jax.random.choice(delay_key, possible_values(point.sites[self.delay]))
            values[self.delay] = jnp.where(uniform[2] < 0.5, delay, point.values[self.delay])
        return values, jnp.where(afresh, prior.log_prob(current) - prior.log_prob(drawn), 0)
