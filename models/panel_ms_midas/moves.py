"""Moves for what the blocks do slowly: changing dates and labels, and the ridges among the errors' scales."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax

from macrozoo.kernels import MarkovChain, trees
from macrozoo.kernels.blocks import HierarchyBlock, SharedRegimeBlock
from macrozoo.kernels.infer.labels import Labels
from macrozoo.kernels.infer.moves import RidgeMove
from macrozoo.kernels.infer.planner import Planner
from macrozoo.kernels.infer.sampler import Move
from macrozoo.kernels.sampling import hierarchy
from macrozoo.kernels.steps.windows import Groups, grouped, update_paths
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.models.panel_ms_midas.sampler import EFFECTS
from macrozoo.record.names import PATH

_OWN = HierarchyBlock("series_effect")
_OWN_AND_UNIT = HierarchyBlock("series_effect", ("unit_effect",))
_ALL = replace(EFFECTS, restricted=False)


def moves(planner: Planner, arguments: Mapping[str, Any], points: Values) -> tuple[Move, ...]:
    """Those that the model still has the sites for. All are exact under any edit, but some would be of no use."""
    sites, latent = planner.structure.sites, planner.structure.latent
    found: list[Move] = [
        RidgeMove(f"rescaling of {name}", partial(_rescaled, name), 4 / latent[name].size ** 0.5)
        for name in ("unit_precision", "series_precision")
        if {name, "variance"} <= set(latent)
    ]
    whole = planner.holds(EFFECTS, points)
    if sites[PATH].family is not MarkovChain or not (whole or planner.holds(_OWN, points)):
        return tuple(found)
    units, regimes = sites[PATH].shape[0], sites[PATH].regimes

    def axes(shapes: Mapping[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
        """The regimes' axes, marked -1, of the sites that begin with these shapes."""
        return {
            name: tuple(axis for axis, size in enumerate(shape) if size < 0)
            for name, shape in shapes.items()
            if name in latent and latent[name].shape[: len(shape)] == tuple(regimes if n < 0 else n for n in shape)
        }

    own = axes({"transition": (units, -1, -1)})
    spreads = axes({"series_variance": (arguments["pools"], -1)})
    if arguments["pool_by"] == "unit" and (whole or planner.holds(_OWN_AND_UNIT, points)):
        found += [UnitSwap(Labels(PATH, regimes, {**own, **spreads}), _OWN_AND_UNIT), UnitRestart()]
    else:
        found.append(UnitSwap(Labels(PATH, regimes, own), _OWN))
    if whole:
        labels = Labels(
            PATH, regimes, {**own, **spreads, **axes({"unit_variance": (-1,), "transition_mean": (-1, -1)})}
        )
        found.append(PanelSwap(labels))
    if planner.sampler == "gibbs":
        found.append(Windows(grouped(np.asarray(arguments["unit"]), units)))
    return tuple(found)


def _rescaled(name: str, values: Values, step: Array) -> tuple[Values, Array]:
    return {site: values[site] * jnp.exp(step) for site in ("variance", name)}, step * (
        values["variance"].size + values[name].size
    )


@dataclass(frozen=True)
class Windows:
    """New paths, a few dates at a time with the series effects integrated out, and then new series effects."""

    groups: Groups | None = None

    name = "dates with series effects integrated out"
    every = 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        path_key, effect_key = jax.random.split(key)
        found, chain, old = _OWN.read(point), _OWN.blank(point).sites[PATH].family, point.values[PATH]
        initial = jnp.broadcast_to(chain.initial, (len(old), chain.regimes))
        moves = chain.moves((len(old),))
        path = update_paths(path_key, old, found.rows, found.priors[0], found.unit, moves, initial, self.groups)
        tiers = found.climb(path)[0]
        (effects,) = hierarchy.descend(tiers, [], hierarchy.standard_normals(effect_key, tiers))

        def followed(path: Array, effects: Array) -> Array:
            fit = found.rows.log_likelihood(path[found.unit], effects)
            return fit + found.priors[0].log_density(effects) + chain.log_prob(path).sum()

        # The step is reversible for the model as it was read, so the final test counts only what that leaves out.
        return {PATH: path, _OWN.site: effects}, followed(old, point.values[_OWN.site]) - followed(path, effects)


@dataclass(frozen=True)
class UnitSwap:
    """Each unit keeps or swaps two labels, by its odds with `block`'s effects integrated out. Those are then redrawn.

    Every site of `labels` has a row for each unit.
    """

    labels: Labels
    block: HierarchyBlock
    every: int = 10

    name = "label swap by unit"

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        pair_key, choice_key, effect_key = jax.random.split(key, 3)
        order, units = _exchange(pair_key, self.labels.regimes), len(point.values[PATH])
        found, names = self.block.read(point), (PATH, *self.labels.axes, *self.block.sites)

        def weighed(values: Values) -> tuple[list[hierarchy.Tier], Array]:
            at = point.at(values)
            tiers, evidence = self.block.read(at).climb(values[PATH])
            evidence = evidence if self.block.above else jax.ops.segment_sum(evidence, found.unit, units)
            if "transition" in self.labels.axes and type(prior := at.sites["transition"].family) is dist.Dirichlet:
                evidence += prior.log_prob(values["transition"]).sum(axis=1)
            return tiers, evidence

        def leg(carry: tuple[Values, Array], back: Array) -> tuple[tuple[Values, Array], tuple[Values, Array]]:
            """One pass draws the proposal, and the next scores the way back, so that this is compiled once."""
            values, swaps = carry
            other = self.labels.permute(values, order)
            both, evidence = lax.map(weighed, {name: jnp.stack([values[name], other[name]]) for name in other})
            odds = evidence[1] - evidence[0]
            swaps = jnp.where(back, swaps, jax.random.bernoulli(choice_key, jax.nn.sigmoid(odds)))
            tiers = _chosen(both, swaps, found.unit)
            drawn = hierarchy.descend(tiers, found.parents, hierarchy.standard_normals(effect_key, tiers))
            effects = [jnp.where(back, *each) for each in zip(self.block.stacked(point.values), drawn, strict=True)]
            reached = {name: trees.where(swaps, other[name], values[name]) for name in other}
            reached.update(self.block.unstacked(effects, values))
            probability = jax.nn.log_sigmoid(jnp.where(swaps, odds, -odds)).sum()
            return (reached, swaps), (reached, probability + hierarchy.log_prob(tiers, found.parents, effects))

        start = {name: point.values[name] for name in names}, jnp.zeros(units, bool)
        reached, log_density = lax.scan(leg, start, jnp.array([False, True]))[1]
        return {name: reached[name][0] for name in names}, log_density[1] - log_density[0]


@dataclass(frozen=True)
class UnitRestart:
    """Each unit takes a path drawn under the common coefficients alone, if that is likelier than its own.

    A unit can stick with its labels swapped on some dates only, such as those when an indicator is negative.
    The move is greedy, so it waits for the common coefficients to settle.
    """

    name = "each unit's path afresh, from the common coefficients"
    every = 100
    early = True

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        path_key, effect_key = jax.random.split(key)
        found, blank, old = _OWN_AND_UNIT.read(point), _OWN_AND_UNIT.blank(point), point.values[PATH]
        new = SharedRegimeBlock(PATH).conditional(blank).sample(path_key)[PATH]
        chain, paths = blank.sites[PATH].family, jnp.stack([old, new])
        both, evidence = lax.map(found.climb, paths)
        better = (evidence[1] + chain.log_prob(new) > evidence[0] + chain.log_prob(old)) & (new >= 0).all()
        tiers = _chosen(both, better, found.unit)
        effects = hierarchy.descend(tiers, found.parents, hierarchy.standard_normals(effect_key, tiers))
        path = trees.where(better, new, old)
        return {PATH: path, **_OWN_AND_UNIT.unstacked(effects, point.values)}, jnp.array(jnp.inf)


@dataclass(frozen=True)
class PanelSwap:
    """All units swap two labels at once, and every effect is redrawn."""

    labels: Labels
    every: int = 5

    name = "label swap of all units"

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        pair_key, effect_key = jax.random.split(key)
        other = self.labels.permute(point.values, _exchange(pair_key, self.labels.regimes))
        swapped = {name: other[name] for name in (PATH, *self.labels.axes)}

        def leg(inputs: tuple[Values, Array]) -> tuple[Values, Array]:
            conditional = _ALL.conditional(point.at(inputs[0]))
            drawn = {k: jnp.where(inputs[1], point.values[k], v) for k, v in conditional.sample(effect_key).items()}
            return drawn, conditional.log_prob(drawn)

        ends = {name: jnp.stack([swapped[name], point.values[name]]) for name in swapped}
        effects, log_density = lax.map(leg, (ends, jnp.array([False, True])))
        return {**swapped, **{name: effect[0] for name, effect in effects.items()}}, log_density[1] - log_density[0]


def _exchange(key: Array, regimes: int) -> Array:
    pair = jax.random.choice(key, regimes, (2,), replace=False)
    return jnp.arange(regimes).at[pair].set(pair[::-1])


def _chosen(both: list[hierarchy.Tier], second: Array, unit: Array) -> list[hierarchy.Tier]:
    """From two stacked sets of tiers, for series and perhaps units, the second's for the units that are flagged."""
    pairs = zip(both, (second[unit], second), strict=False)
    return [hierarchy.Tier(*(trees.where(rows, part[1], part[0]) for part in tier)) for tier, rows in pairs]
