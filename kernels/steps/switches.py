"""Reversible jumps (Green 1995) for prior variances with a gamma prior of tiny shape, which act as switches.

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

from macrozoo.kernels.distributions.floored_gamma import FLOOR

UNIFORMS = 9
LEADING = 2

_PREFERENCE = math.log(1e4)
_LEADING_WEIGHT = 3.0


class Jump(NamedTuple):
    """Masks of the one variance that goes off, the one that comes on, and the one that is rescaled, if any.

    A `spare` step leaves them all as they are, for the caller to move what the last level's variances govern.
    """

    leaving: Array
    entering: Array
    rescaled: Array
    log_ratio: Array
    spare: Array


class Switches(NamedTuple):
    """A move works on `slots` of the terms: two leading ones, nearly always all that are on, and others at random.

    A variance is born between `low` and `high`, and the higher the greater `tilt` is. `kinds` are the odds of a birth,
    a death, an exchange, a rescaling and a spare step, among those that are possible.
    """

    slots: int
    low: float
    high: float
    kinds: tuple[float, ...] = (1, 1, 2, 1, 0)
    tilt: float = 1

    def choose(self, key: Array, variances: Array, leading: Array) -> tuple[Array, Array]:
        """The terms that get a slot, and the log probability of that choice by how many of the later slots are on."""
        (count_key, order_key), rest = jax.random.split(key), variances.shape[1] - LEADING
        room, on = min(self.slots - LEADING, rest), (variances > self.low).any(axis=0).at[leading].set(False)
        ways = [[math.comb(n, k) * math.comb(rest - n, room - k) for k in range(room + 1)] for n in range(rest + 1)]
        with np.errstate(divide="ignore"):
            weights = np.log(np.array(ways, float)) + _PREFERENCE * np.arange(room + 1)
        taken, places = jax.random.categorical(count_key, jnp.asarray(weights)[on.sum()]), jnp.arange(room)
        order = jnp.argsort((jax.random.uniform(order_key, on.shape) - on).at[leading].set(2))
        chosen, counts = order[jnp.where(places < taken, places, on.sum() + places - taken)], jnp.arange(room + 1)
        totals = jnp.asarray(logsumexp(weights, axis=1))[on.sum() - taken + counts]
        return jnp.append(leading, chosen), _PREFERENCE * counts - totals

    def log_density(self, slotted: Array, probabilities: Array, shape: Array, rate: Array) -> Array:
        """Of the slots' variances, and of choosing those slots."""
        return self.log_prior(slotted, shape, rate) + probabilities[(slotted[:, LEADING:] > self.low).any(axis=0).sum()]

    def log_prior(self, variances: Array, shape: Array, rate: Array) -> Array:
        shape, rate, on = shape[:, None], rate[:, None], variances > self.low
        prior = jnp.where(on, shape * jnp.log(variances), shape * math.log(self.low) - jnp.log(shape))
        return (prior - rate * variances).sum()

    def off(self, uniform: Array, shape: Array) -> Array:
        """For each level, the value of a variance that goes off."""
        return jnp.maximum(self.low * uniform ** (1 / shape[:, None]), FLOOR)

    def toggled(self, which: Array, variances: Array) -> Jump:
        """The jump that turns one variance on if it is off, and off if it is on."""
        on = variances > self.low
        return Jump(which & on, which & ~on, jnp.zeros_like(on), jnp.zeros(()), jnp.array(False))

    def pick(self, uniform: Array, variances: Array) -> Jump:
        """It takes the first three of `UNIFORMS` uniform numbers, and `jumped` takes the rest."""
        on = variances > self.low
        weights = np.broadcast_to(np.where(np.arange(on.shape[1]) < LEADING, _LEADING_WEIGHT, 1), on.shape)

        def one_of(among: Array, noise: Array) -> Array:
            total = jnp.cumsum((weights * among).ravel())
            return among & (jnp.arange(on.size) == (total <= noise * total[-1]).sum()).reshape(on.shape)

        def probability(picked: Array, among: Array) -> Array:
            return jnp.where(picked.any(), jnp.log((weights * picked).sum() / (weights * among).sum()), 0)

        def kinds(on: Array) -> Array:
            some, room = on.any(), ~on.all()
            odds = np.array(self.kinds) * jnp.array([room, some, some & room, some, on[-1].any()])
            return odds / odds.sum()

        total = jnp.cumsum(kinds(on))
        kind = (total <= uniform[0] * total[-1]).sum()
        birth, death, exchange, rescaling, spare = np.arange(5) == kind
        old, new = one_of(on, uniform[1]), one_of(~on, uniform[2])
        leaving, entering = old & (death | exchange), new & (birth | exchange)
        after = (on | entering) & ~leaving
        ratio = (
            probability(entering, after)
            + probability(leaving, ~after)
            - probability(leaving, on)
            - probability(entering, ~on)
        )
        ratio += jnp.log(kinds(after)[kind + birth - death] / kinds(on)[kind])
        return Jump(leaving, entering, old & rescaling, ratio, spare)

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
        born = self.low * jnp.exp(span * uniform[1] ** (1 / self.tilt))
        moved = jnp.where(jump.entering, jnp.where(leaves, handed, born), variances)
        moved = jnp.where(jump.rescaled, jitter * variances, moved)
        moved = jnp.where(jump.leaving, self.off(uniform[2], shape), moved)
        size = jnp.log(jnp.where(leaves, (jump.leaving * variances).sum(), born) / self.low) / span
        probability = jnp.log(self.tilt * size ** (self.tilt - 1) / span)
        on, ratio = (
            variances > self.low,
            jump.log_ratio + jnp.where(leaves, probability, 0) - jnp.where(enters, probability, 0),
        )
        stays_on = (on | jump.entering) & ~jump.leaving
        if effect:
            others = on & ~jump.leaving & ~jump.rescaled
            lost = (on * variances * before).sum() - (stays_on * moved * after).sum()
            wanted = others.any() & (uniform[3] < 0.5) & ~(leaves & enters)
            factor = jnp.where(wanted, 1 + lost / (others * variances * before).sum(), 1)
            moved, ratio = jnp.where(others, factor * moved, moved), ratio - jnp.log(factor)
        possible = ((moved > self.low) == stays_on).all() & (enters | ~(jump.leaving & (variances > self.high)).any())
        return jnp.where(possible, moved, variances), jnp.where(possible, ratio, -jnp.inf)
