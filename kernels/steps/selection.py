"""Which regressors take a drift, in groups of regressions whose units share means and prior variances.

Given the walks, a drift that matters can neither go nor pass to a similar regressor. So this chain runs with a few
terms' walks and constants integrated out. A larger drift leaves less to the errors, so their variance moves with it.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from macrozoo.kernels import trees
from macrozoo.kernels.steps import regressions
from macrozoo.kernels.steps.drifting import TRADE_OFF, Drifts, Equations
from macrozoo.kernels.steps.marginal import Evidence, integrated
from macrozoo.kernels.steps.regressions import Slope
from macrozoo.kernels.steps.switches import LEADING, UNIFORMS, Jump, Switches
from macrozoo.kernels.xla.hardware import accelerated

# The probability that a drift's start or stop on a leading term brings a switch of that term's constants with it.
_LINKED = 0.7
_CHOICES = 4
# About how many regressions' filters stay in a core's cache. Many more are taken a few groups at a time.
_CACHED = 64


class Terms(NamedTuple):
    """The probabilities from `Switches.choose`, and each level's gamma prior."""

    probabilities: Array
    shape: Array
    rate: Array


class Group(NamedTuple):
    """What stays fixed. The equations' first columns are the constants' slots."""

    equations: Equations
    constants: Terms
    drifts: Terms


class RandomNumbers(NamedTuple):
    """One group's random numbers for a step. They are drawn together, since each call of the generator is slow to
    compile."""

    drift_jump: Array
    constant_jump: Array
    choices: Array
    tests: Array
    standard: Array
    common: Array


class Selection(NamedTuple):
    constants: Switches
    drifts: Switches
    steps: int

    def run(self, key: Array, groups: Group, variances: Array, drifts: Drifts) -> tuple[Array, Drifts, list[Array]]:
        """Reversible steps for the constants' variances and the drifts, and then the own and common constants.

        All arrays have a first axis of groups.
        """
        count, units = drifts.level.shape
        if count * units <= 2 * _CACHED or accelerated():
            return self._run(key, groups, variances, drifts)
        size = max(k for k in range(1, count + 1) if k == 1 or (count % k == 0 and k * units <= _CACHED))
        parts = jax.tree.map(lambda part: part.reshape(-1, size, *part.shape[1:]), (groups, variances, drifts))
        found = lax.map(lambda part: self._run(*part), (jax.random.split(key, count // size), *parts))
        return jax.tree.map(lambda part: part.reshape(count, *part.shape[2:]), found)

    def _run(self, key: Array, groups: Group, variances: Array, drifts: Drifts) -> tuple[Array, Drifts, list[Array]]:
        count, units = drifts.level.shape

        filtered, reach = groups.equations.filter(), groups.equations.reach()

        def step(carry: tuple[Array, Drifts, Evidence], row: tuple[Array, RandomNumbers]) -> tuple[tuple, None]:
            (variances, now, seen), (first, noise) = carry, row
            jump = jax.vmap(self.drifts.pick)(noise.drift_jump, now.variances)
            new, ratio = jax.vmap(self._proposed)(noise, jump, groups.drifts.shape, reach, now)
            # The first pass filters the start, so that the filter is compiled once.
            new = trees.where(first, now, new)
            found = filtered(new.sizes, new.level)
            after = jax.vmap(self._chosen)(noise, jump, groups, ratio, variances, (now, new), (seen, found))
            return trees.where(first, (variances, now, found), after), None

        keys, size, moving = jax.random.split(key, 3), (self.steps + 1, count), 4 * drifts.standard[0].size
        uniform = jax.random.uniform(keys[0], (*size, 2 * UNIFORMS + _CHOICES + units))
        normal = jax.random.normal(keys[1], (*size, moving + variances.shape[-1]))
        drift_jump, constant_jump, choices, tests = jnp.split(
            uniform, [UNIFORMS, 2 * UNIFORMS, 2 * UNIFORMS + _CHOICES], axis=-1
        )
        standard = normal[..., :moving].reshape(*size, 4, *drifts.standard.shape[1:])
        noise = RandomNumbers(drift_jump, constant_jump, choices, tests, standard, normal[..., moving:])
        blank = Evidence(jnp.zeros((count, units, *[groups.equations.columns.shape[2]] * 2)), jnp.zeros((count, units)))
        variances, drifts, seen = lax.scan(step, (variances, drifts, blank), (jnp.arange(size[0]) == 0, noise))[0]
        return variances, drifts, jax.vmap(_constants)(jax.random.split(keys[2], count), groups, variances, seen)

    def _proposed(
        self, noise: RandomNumbers, jump: Jump, shape: Array, reach: Array, now: Drifts
    ) -> tuple[Drifts, Array]:
        """New drifts, and each unit's share of the log ratio, with the standard normals' prior.

        In a spare step, each unit moves on its own.
        """
        uniform, normal, units = noise.choices, noise.standard, len(now.level)
        deviations = jnp.arange(2)[:, None] == 1

        # Half the time, new deviations are alike in size: each is the root mean square of four normals.
        alike = deviations & jump.entering & (uniform[0] < 0.5)
        fresh = jnp.where(alike, jnp.sign(normal[0]) * jnp.sqrt((normal**2).mean(axis=0)), normal[0])
        handed = (jump.leaving.any(axis=1) & jump.entering.any(axis=1)).any()
        fresh = jnp.where(handed & jump.entering, (now.standard * jump.leaving).sum(axis=(1, 2), keepdims=True), fresh)
        standard = jnp.where(jump.leaving | jump.entering, fresh, now.standard)

        def favoured(standard: Array, where: Array) -> Array:
            """The log of the proposal's density over the prior's."""
            odds = (math.log(4 * math.sqrt(2 * math.pi)) + 3 * jnp.log(jnp.abs(standard)) - 1.5 * standard**2).sum(0)
            return jnp.where(where & deviations & ~handed, jnp.logaddexp(odds, 0) - math.log(2), 0).sum()

        def effect(standard: Array) -> Array:
            return (Drifts(jnp.ones((1, 1)), standard, now.level).parts ** 2).mean(axis=0) * scale

        scale = jnp.exp(jnp.log(reach + 1e-300).mean(axis=0) - jnp.log(reach[:, 0] + 1e-300).mean())
        effects = effect(now.standard), effect(standard)
        variances, ratio = self.drifts.jumped(noise.drift_jump, jump, now.variances, shape, effects)
        ratio += favoured(now.standard, jump.leaving) - favoured(standard, jump.entering)

        by_unit = jump.spare
        nearby = now.standard + (deviations & (now.variances > self.drifts.low)) * 0.7 * 0.2 ** uniform[1] * normal[0]
        ratio = jnp.where(by_unit, (now.standard**2 - nearby**2).sum(axis=(1, 2)) / 2, ratio / units)
        new = Drifts(*trees.where(by_unit, (now.variances, nearby), (variances, standard)), now.level)

        old_size, new_size = (jnp.sqrt((each.sizes**2 * reach).sum(axis=1)) for each in (now, new))
        factor = 1 + TRADE_OFF * (old_size - new_size) * jnp.exp(-now.level / 2)
        rise = jnp.log(jnp.where(factor > 0, factor, 1))
        return new._replace(level=now.level + 2 * rise), jnp.where(factor > 0, ratio - rise, -jnp.inf)

    def _constant_jump(self, noise: RandomNumbers, drift_jump: Jump, variances: Array) -> Jump:
        """A drift and the units' deviations on one term can stand in for each other, so often both are switched."""
        switched = (drift_jump.leaving | drift_jump.entering).any(axis=0)[:LEADING]
        which = jnp.zeros(variances.shape, bool).at[1, switched[1].astype(int)].set(True)
        linked = switched.any() & (noise.choices[3] < _LINKED)
        jumps = self.constants.toggled(which, variances), self.constants.pick(noise.constant_jump, variances)
        return trees.where(linked, *jumps)

    def _chosen(
        self,
        noise: RandomNumbers,
        drift_jump: Jump,
        group: Group,
        ratio: Array,
        variances: Array,
        drifts: tuple[Drifts, Drifts],
        seen: tuple[Evidence, Evidence],
    ) -> tuple[Array, Drifts, Evidence]:
        """The constants' variances get a jump too, since drifts can stand in for them. One of four pairs is drawn."""
        by_unit, jump = drift_jump.spare, self._constant_jump(noise, drift_jump, variances)
        other, other_ratio = self.constants.jumped(noise.constant_jump, jump, variances, group.constants.shape)
        common, own = jax.vmap(partial(_prior_variances, group))(jnp.stack([variances, other]))
        left = integrated(jax.tree.map(lambda *pair: jnp.stack(pair)[:, None], *seen), own)
        pooled = Evidence(*(part.sum(axis=2) for part in left))
        ratio += group.equations.log_prior(drifts[1].level) - group.equations.log_prior(drifts[0].level)

        def prior_ratio(switches: Switches, terms: Terms, old: Array, new: Array) -> Array:
            return switches.log_density(new, *terms) - switches.log_density(old, *terms)

        first = ratio.sum() + prior_ratio(self.drifts, group.drifts, *(each.variances for each in drifts))
        second = other_ratio + prior_ratio(self.constants, group.constants, variances, other)
        scores = integrated(pooled, common).at_zero.at[1].add(first).at[:, 1].add(second)
        total = jnp.cumsum(jax.nn.softmax(jnp.where(jnp.isnan(scores), -jnp.inf, scores).ravel()))
        moved, jumped = jnp.divmod((total < noise.choices[2] * total[-1]).sum(), 2)

        # Given the common constants, the units are independent.
        sd, slope = jnp.sqrt(common[0]), Slope(*(part[:, 0] for part in left.slope))
        tier = regressions.integrate(Slope(slope.gram[0], slope.shift[0]).pooled(len(sd)), sd, 0 * sd)[0]
        standard = solve_triangular(tier.root, tier.centre + noise.common, lower=True, trans=1)
        mean = jnp.pad(sd * standard, (0, group.equations.own_sd.shape[-1]))
        given = left.at_zero[:, 0] + (slope.shift - slope.gram @ mean / 2) @ mean
        kept = jnp.log(noise.tests) < given[1] - given[0] + ratio
        kept = jnp.where(by_unit, kept, moved == 1)
        standard, level, found = trees.where(kept, (*drifts[1][1:], seen[1]), (*drifts[0][1:], seen[0]))
        now = Drifts(jnp.where(kept[0], drifts[1].variances, drifts[0].variances), standard, level)
        return jnp.where(~by_unit & (jumped == 1), other, variances), now, found


def _constants(key: Array, group: Group, variances: Array, seen: Evidence) -> list[Array]:
    common, own = map(jnp.sqrt, _prior_variances(group, variances))
    lower, left = regressions.integrate(seen.slope, own, 0 * own)
    upper = regressions.integrate(left.pooled(len(common)), common, 0 * common)[0]
    return regressions.draw(key, [lower, upper], [own, common], [0 * own, 0 * common])


def _prior_variances(group: Group, variances: Array) -> tuple[Array, Array]:
    """Of the common constants, and of each unit's own."""
    own_sd = group.equations.own_sd
    return variances[0], jnp.hstack([jnp.tile(variances[1], (len(own_sd), 1)), own_sd**2])
