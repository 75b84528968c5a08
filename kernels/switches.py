"""Reversible jumps for prior variances with a gamma prior of tiny shape, which act as switches.

A variance is off if it is at most `low`. Such a value matters little, so a jump draws it afresh, from a density
proportional to `variance ** (shape - 1)`. Densities here are over that draw if off, and over the logarithm if on.
Arrays of variances are (level, term), such as common means and units' deviations.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logsumexp

from macrozoo.kernels.floored_gamma import FLOOR

UNIFORMS = 9

_PREFERENCE = math.log(1e4)
# The chances of a birth, a death, an exchange and a rescaling. The first two must be equal.
_KINDS = np.array([0.2, 0.2, 0.4, 0.2])
_FIRST_TERM = 3.0


class Jump(NamedTuple):
    """Masks of the one variance that goes off, the one that comes on, and the one that is rescaled, if any."""

    leaving: Array
    entering: Array
    rescaled: Array
    log_ratio: Array


class Switches(NamedTuple):
    """A move works on `slots` of the terms: the first, nearly always all that are on, and others at random.

    A variance is born between `low` and `high`.
    """

    slots: int
    low: float
    high: float

    def _weights(self, terms: int) -> np.ndarray:
        """By how many terms after the first are on, the log weight of each number of those that get a slot."""
        rest, room = terms - 1, min(self.slots, terms) - 1
        ways = [[math.comb(on, k) * math.comb(rest - on, room - k) for k in range(room + 1)] for on in range(terms)]
        with np.errstate(divide="ignore"):
            return np.log(np.array(ways, float)) + _PREFERENCE * np.arange(room + 1)

    def _on(self, variances: Array) -> Array:
        return (variances[:, 1:] > self.low).any(axis=0)

    def choose(self, key: Array, variances: Array) -> Array:
        """The terms that get a slot."""
        count_key, order_key = jax.random.split(key)
        on, weights = self._on(variances), jnp.asarray(self._weights(variances.shape[1]))
        taken, places = jax.random.categorical(count_key, weights[on.sum()]), jnp.arange(weights.shape[1] - 1)
        order = jnp.argsort(jax.random.uniform(order_key, on.shape) - on)
        return jnp.append(0, 1 + order[jnp.where(places < taken, places, on.sum() + places - taken)])

    def log_density(self, slotted: Array, start: Array, chosen: Array, shape: Array, rate: Array) -> Array:
        """Of the slots' variances, and of choosing those slots. `start` has all terms' variances."""
        shape, rate, on = shape[:, None], rate[:, None], self._on(slotted).sum()
        outside = self._on(start).sum() - self._on(start[:, chosen]).sum()
        prior = jnp.where(slotted > self.low, shape * jnp.log(slotted), shape * math.log(self.low) - jnp.log(shape))
        totals = jnp.asarray(logsumexp(self._weights(start.shape[1]), axis=1))
        return (prior - rate * slotted).sum() + _PREFERENCE * on - totals[outside + on]

    def pick(self, uniform: Array, variances: Array) -> Jump:
        """It takes the first three of `UNIFORMS` uniform numbers, and `jumped` takes the rest."""
        on = variances > self.low
        weights = np.broadcast_to(np.where(np.arange(on.shape[1]), 1, _FIRST_TERM), on.shape)

        def one_of(among: Array, luck: Array) -> Array:
            total = jnp.cumsum((weights * among).ravel())
            return among & (jnp.arange(on.size) == (total <= luck * total[-1]).sum()).reshape(on.shape)

        def chance(picked: Array, among: Array) -> Array:
            return jnp.where(picked.any(), jnp.log((weights * picked).sum() / (weights * among).sum()), 0)

        birth, death, exchange, rescaling = np.arange(4) == (np.cumsum(_KINDS) <= uniform[0]).sum()
        exchange &= on.any() & ~on.all()
        old, new = one_of(on, uniform[1]), one_of(~on, uniform[2])
        leaving, entering = old & (death | exchange), new & (birth | exchange)
        after = (on | entering) & ~leaving
        ratio = chance(entering, after) + chance(leaving, ~after) - chance(leaving, on) - chance(entering, ~on)
        return Jump(leaving, entering, old & rescaling, ratio)

    def jumped(
        self, uniform: Array, jump: Jump, variances: Array, shape: Array, effect: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array]:
        """New variances, and the proposal's log ratio.

        `effect` is that of a unit of each variance, before and after. If it is given, an exchange keeps the total
        effect about level, and half the time so do the other jumps, by rescaling the others that are on.
        """
        uniform, span = uniform[3:], math.log(self.high / self.low)
        before, after = effect or (jnp.ones_like(variances),) * 2
        leaves, enters = jump.leaving.any(), jump.entering.any()
        jitter = jnp.exp((uniform[4] - uniform[5]) * 5 * 0.15 ** uniform[0])
        handed = jitter * (jump.leaving * variances * before).sum() / after
        moved = jnp.where(jump.entering, jnp.where(leaves, handed, self.low * jnp.exp(span * uniform[1])), variances)
        moved = jnp.where(jump.rescaled, jitter * variances, moved)
        moved = jnp.where(jump.leaving, jnp.maximum(self.low * uniform[2] ** (1 / shape[:, None]), FLOOR), moved)
        on, ratio = variances > self.low, jump.log_ratio + math.log(span) * (1.0 * enters - leaves)
        stays_on = (on | jump.entering) & ~jump.leaving
        if effect:
            others = on & ~jump.leaving & ~jump.rescaled
            lost = (on * variances * before).sum() - (stays_on * moved * after).sum()
            wanted = others.any() & (uniform[3] < 0.5) & ~(leaves & enters)
            factor = jnp.where(wanted, 1 + lost / (others * variances * before).sum(), 1)
            moved, ratio = jnp.where(others, factor * moved, moved), ratio - jnp.log(factor)
        possible = ((moved > self.low) == stays_on).all() & (enters | ~(jump.leaving & (variances > self.high)).any())
        return jnp.where(possible, moved, variances), jnp.where(possible, ratio, -jnp.inf)
