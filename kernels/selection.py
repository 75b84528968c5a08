"""Which regressors take a drift, in groups of regressions whose units share means and prior variances.

Given the walks, a drift that matters can neither go nor pass to a similar regressor. So this chain runs with a few
terms' walks and constants integrated out. A larger drift leaves less to the errors, so their variance moves with it.
"""

import math
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from macrozoo.kernels import regressions
from macrozoo.kernels.hierarchy import Tier
from macrozoo.kernels.regressions import Slope
from macrozoo.kernels.smoother import filtered_products
from macrozoo.kernels.switches import UNIFORMS, Switches

# About how far the errors' standard deviation falls as that of the coefficients' steps rises.
_TRADE_OFF = 0.8
# The share of steps in which each unit's deviations move on their own.
_BY_UNIT = 0.2

_Tree = TypeVar("_Tree")


class Terms(NamedTuple):
    """All terms' variances at the start, (level, term); the terms in the slots; and each level's gamma prior."""

    start: Array
    chosen: Array
    shape: Array
    rate: Array


class Group(NamedTuple):
    """What stays fixed. An error's variance is `floor + exp(level) * course`, and `weight` scales its log density."""

    columns: Array  # (unit, column, time): the constants' slots, regressors with no common mean, and the outcome
    own_sd: Array  # (unit, regressor): the prior's, for those regressors
    x: Array  # (unit, slot, time), of the drifts
    course: Array  # (unit, time), as are the next two
    weight: Array
    floor: Array
    level_prior: tuple[Array, Array]
    constants: Terms
    drifts: Terms


class Drifts(NamedTuple):
    """Levels are the common mean and then the deviations. The mean uses the first unit's standard normal."""

    variances: Array  # (level, slot)
    standard: Array  # (unit, level, slot)
    level: Array  # (unit,), of the errors' log variance

    @property
    def parts(self) -> Array:
        shared = self.standard.at[..., 0, :].set(self.standard[..., :1, 0, :])
        return shared * jnp.sqrt(self.variances)[..., None, :, :]

    @property
    def sizes(self) -> Array:
        return self.parts.sum(axis=-2)


class Filtered(NamedTuple):
    """For each unit: the columns' products, and the rest of the log-likelihood."""

    products: Array
    rest: Array


class Luck(NamedTuple):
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

        def flat(part: Array) -> Array:
            return part.reshape(count * units, *part.shape[2:]).T

        columns, x = flat(groups.columns), flat(groups.x)
        counts = jnp.maximum((groups.weight > 0).sum(axis=-1, keepdims=True), 1)
        typical = jnp.where(groups.weight > 0, groups.course**-0.5, 0) / counts
        reach = (jnp.abs(groups.x) * typical[:, :, None]).sum(axis=-1) ** 2

        def step(carry: tuple[Array, Drifts, Filtered], row: tuple[Array, Luck]) -> tuple[tuple, None]:
            (variances, now, seen), (first, luck) = carry, row
            by_unit, new, ratio = jax.vmap(self._proposed)(luck, groups.drifts.shape, reach, now)
            # The first pass filters the start, so that the filter is compiled once.
            new = _where(first, now, new)
            variance = groups.floor + jnp.exp(new.level)[..., None] * groups.course
            precision, logs = (
                jnp.where(groups.weight > 0, groups.weight * v, 0) for v in (1 / variance, jnp.log(variance))
            )
            products, growth = filtered_products(columns, x, flat(new.sizes), flat(precision))
            found = Filtered(
                products.reshape(seen.products.shape), -(growth.reshape(count, units) + logs.sum(axis=-1)) / 2
            )
            after = jax.vmap(self._chosen)(luck, groups, by_unit, ratio, variances, (now, new), (seen, found))
            return _where(first, (variances, now, found), after), None

        keys, size, moving = jax.random.split(key, 3), (self.steps + 1, count), 4 * drifts.standard[0].size
        uniform = jax.random.uniform(keys[0], (*size, 2 * UNIFORMS + 4 + units))
        normal = jax.random.normal(keys[1], (*size, moving + variances.shape[-1]))
        drift_jump, constant_jump, choices, tests = jnp.split(
            uniform, [UNIFORMS, 2 * UNIFORMS, 2 * UNIFORMS + 4], axis=-1
        )
        standard = normal[..., :moving].reshape(*size, 4, *drifts.standard.shape[1:])
        luck = Luck(drift_jump, constant_jump, choices, tests, standard, normal[..., moving:])
        blank = Filtered(jnp.zeros((count, units, *[columns.shape[1]] * 2)), jnp.zeros((count, units)))
        variances, drifts, seen = lax.scan(step, (variances, drifts, blank), (jnp.arange(size[0]) == 0, luck))[0]

        def constants(key: Array, group: Group, variances: Array, seen: Filtered) -> list[Array]:
            tiers, sds, *_ = _integrated(group, variances, seen)
            return regressions.draw(key, tiers, sds, [jnp.zeros_like(sd) for sd in sds])

        return variances, drifts, jax.vmap(constants)(jax.random.split(keys[2], count), groups, variances, seen)

    def _proposed(self, luck: Luck, shape: Array, reach: Array, now: Drifts) -> tuple[Array, Drifts, Array]:
        """Whether each unit moves on its own, the new drifts, and each unit's share of the log ratio.

        That ratio includes the standard normals' prior.
        """
        uniform, normal, units = luck.choices, luck.standard, len(now.level)
        jump, deviations = self.drifts.pick(luck.drift_jump, now.variances), jnp.arange(2)[:, None] == 1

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
        variances, ratio = self.drifts.jumped(luck.drift_jump, jump, now.variances, shape, effects)
        ratio += favoured(now.standard, jump.leaving) - favoured(standard, jump.entering)

        by_unit = uniform[1] < _BY_UNIT
        nearby = now.standard + (deviations & (now.variances > self.drifts.low)) * 0.7 * 0.2 ** uniform[2] * normal[0]
        ratio = jnp.where(by_unit, (now.standard**2 - nearby**2).sum(axis=(1, 2)) / 2, ratio / units)
        new = Drifts(*_where(by_unit, (now.variances, nearby), (variances, standard)), now.level)

        old_size, new_size = (jnp.sqrt((each.sizes**2 * reach).sum(axis=1)) for each in (now, new))
        factor = 1 + _TRADE_OFF * (old_size - new_size) * jnp.exp(-now.level / 2)
        rise = jnp.log(jnp.where(factor > 0, factor, 1))
        return by_unit, new._replace(level=now.level + 2 * rise), jnp.where(factor > 0, ratio - rise, -jnp.inf)

    def _chosen(
        self,
        luck: Luck,
        group: Group,
        by_unit: Array,
        ratio: Array,
        variances: Array,
        drifts: tuple[Drifts, Drifts],
        seen: tuple[Filtered, Filtered],
    ) -> tuple[Array, Drifts, Filtered]:
        """The constants' variances get a jump too, since drifts can stand in for them. One of four pairs is drawn."""
        (centre, spread), jump = group.level_prior, self.constants.pick(luck.constant_jump, variances)
        other, other_ratio = self.constants.jumped(luck.constant_jump, jump, variances, group.constants.shape)
        both, filtered = jnp.stack([variances, other]), jax.tree.map(lambda *pair: jnp.stack(pair), *seen)
        tiers, sds, left, own = jax.vmap(jax.vmap(partial(_integrated, group), (0, None)), (None, 0))(both, filtered)
        ratio += (((drifts[0].level - centre) / spread) ** 2 - ((drifts[1].level - centre) / spread) ** 2) / 2

        def prior_ratio(switches: Switches, terms: Terms, old: Array, new: Array) -> Array:
            return switches.log_density(new, *terms) - switches.log_density(old, *terms)

        first = ratio.sum() + prior_ratio(self.drifts, group.drifts, *(each.variances for each in drifts))
        second = other_ratio + prior_ratio(self.constants, group.constants, variances, other)
        scores = (own.sum(axis=-1) + _evidence(tiers[1])).at[1].add(first).at[:, 1].add(second)
        total = jnp.cumsum(jax.nn.softmax(jnp.where(jnp.isnan(scores), -jnp.inf, scores).ravel()))
        moved, jumped = jnp.divmod((total < luck.choices[3] * total[-1]).sum(), 2)

        # Given the common constants, the units are independent.
        standard = solve_triangular(tiers[1].root[0, 0], tiers[1].centre[0, 0] + luck.common, lower=True, trans=1)
        mean = jnp.pad(sds[1][0, 0] * standard, (0, group.own_sd.shape[-1]))
        given = own[:, 0] + (left.shift[:, 0] - left.gram[:, 0] @ mean / 2) @ mean
        kept = jnp.log(luck.tests) < given[1] - given[0] + ratio
        kept = jnp.where(by_unit, kept, moved == 1)
        standard, level, found = _where(kept, (*drifts[1][1:], seen[1]), (*drifts[0][1:], seen[0]))
        now = Drifts(jnp.where(kept[0], drifts[1].variances, drifts[0].variances), standard, level)
        return jnp.where(~by_unit & (jumped == 1), other, variances), now, found


def _integrated(group: Group, variances: Array, seen: Filtered) -> tuple[list[Tier], list[Array], Slope, Array]:
    """The own and common constants' conditionals and prior sds; and each unit's likelihood of the common ones, as a
    slope and its value at 0."""
    common, own = jnp.sqrt(variances)
    own = jnp.hstack([jnp.tile(own, (len(group.own_sd), 1)), group.own_sd])
    lower, left = regressions.integrate(Slope(seen.products[:, :-1, :-1], seen.products[:, :-1, -1]), own, 0 * own)
    upper = regressions.integrate(left.pooled(len(common)), common, 0 * common)[0]
    return [lower, upper], [own, common], left, seen.rest - seen.products[:, -1, -1] / 2 + _evidence(lower)


def _evidence(tier: Tier) -> Array:
    return (tier.centre**2).sum(axis=-1) / 2 - tier.log_root


def _where(flags: Array, chosen: _Tree, otherwise: _Tree) -> _Tree:
    """Between trees of arrays, whose first axes are those of the flags."""
    return jax.tree.map(
        lambda a, b: jnp.where(flags.reshape(flags.shape + (1,) * (a.ndim - flags.ndim)), a, b), chosen, otherwise
    )
