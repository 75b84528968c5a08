"""A move out of the mirrored mode, in which regime 1 takes most of a unit's time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax

from macrozoo.kernels import InteractingChains, ffbs, log_marginal_likelihood, trees
from macrozoo.kernels.blocks import WishartBlock
from macrozoo.kernels.blocks.regimes import regime_table
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.infer.planner import Planner
from macrozoo.kernels.infer.sampler import Move
from macrozoo.kernels.sampling import draws
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.xla.compiling import remembered
from macrozoo.models.panel_ms_var.sampler import COEFS
from macrozoo.record.names import PATH

_ALL_AT_ONCE = 0.3
_CENTRE = 0.15


def moves(planner: Planner, arguments: Mapping[str, Any], points: Values) -> tuple[Move, ...]:
    """The move, if the model still has the sites for it."""
    sites, latent = planner.structure.sites, planner.structure.latent
    if not {*COEFS.sites, "precision", "logits"} <= set(latent) or sites[PATH].family is not InteractingChains:
        return ()
    units, regimes = sites[PATH].shape[0], sites[PATH].regimes
    usual = (
        sites["intercept"].shape[:2] == (units, regimes)
        and sites["precision"].shape[:-2] in ((units,), (units, regimes))
        and sites["logits"].shape[:-1] == (units, regimes, regimes - 1)
        and sites["logits"].family is dist.Normal
    )
    move = Mirror()
    try:
        if usual:
            remembered(partial(_try, move, planner.point), latent)
    except NotApplicable:
        return ()
    return (move,) if usual else ()


def _try(move: Move, point: Point, values: Values) -> None:
    move.propose(point.at(values), jax.random.key(0))


@dataclass(frozen=True)
class Mirror:
    """Swap regime 1's label with another's, for one unit or for all, and redraw what must suit the new labels.

    A plain swap would break the ordering and the minimum duration. So the swapped point only guides fresh draws of
    the precisions, the coefficients and then the paths. One unit takes new logits from their prior; when all swap,
    the logits and the common parameters are mirrored with them.
    """

    every: int = 5

    name = "label swap"

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        kind_key, unit_key, regime_key, draw_key = jax.random.split(key, 4)
        regimes, path = point.sites[PATH].family.regimes, point.values[PATH]
        other = jax.random.randint(regime_key, (), 1, regimes)
        order = jnp.arange(regimes).at[0].set(other).at[other].set(0)
        everyone, unit = (
            jax.random.bernoulli(kind_key, _ALL_AT_ONCE),
            jax.random.categorical(unit_key, _suspicion(path)),
        )
        chosen = everyone | (jnp.arange(len(path)) == unit)

        def leg(values: Values, back: Array) -> tuple[Values, tuple[Values, Array]]:
            """One pass draws the proposal, and the next scores the way back, so that this is compiled once."""
            guide = point.at(values).at(_mirrored(point.at(values), order, chosen, everyone))
            reached, log_density = _redraw(guide, draw_key, chosen, everyone, point.values, back)
            return reached, (reached, log_density + jnp.where(everyone, 0, _suspicion(values[PATH])[unit]))

        names = _mirrored(point, order, chosen, everyone).keys()
        reached, log_density = lax.scan(leg, dict(point.values), jnp.array([False, True]))[1]
        return {name: reached[name][0] for name in names}, log_density[1] - log_density[0]


def _suspicion(path: Array) -> Array:
    """Log chances of picking each unit: mostly, one that spends long in regime 1."""
    weights = (path == 0).mean(axis=1, dtype=float) ** 2 + 0.01
    return jnp.log(weights / weights.sum())


def _mirrored(point: Point, order: Array, chosen: Array, everyone: Array) -> Values:
    """The sites that the move changes, with labels swapped. Doing it twice undoes it, and it keeps volumes."""
    values, groups = point.values, point.sites[PATH].family.weights.shape[1]

    def odds(logits: Array) -> Array:
        full = jnp.concatenate([logits, jnp.zeros_like(logits[..., :1, :])], axis=-2)[..., order, :, :][..., order, :]
        swapped = full[..., :-1, :] - full[..., -1:, :]
        slopes = swapped[..., 1 : 1 + groups]  # Each share s becomes 1 - s.
        return swapped.at[..., 1 : 1 + groups].set(-slopes).at[..., 0].add((1 - 2 * _CENTRE) * slopes.sum(axis=-1))

    moved = {PATH: trees.where(chosen, order[values[PATH]], values[PATH])}
    for name, rank in (("intercept", 3), ("lag_coefs", 4), ("precision", 4)):
        own = values[name]
        moved[name] = trees.where(chosen, own[:, order], own) if own.ndim == rank else own
    common = {"logits": odds(values["logits"])}
    if jnp.shape(values.get("logit_mean", 0)) == values["logits"].shape[1:]:
        common["logit_mean"] = odds(values["logit_mean"])
    for name, rank in (("intercept_mean", 2), ("lag_mean", 3), ("precision_rate", 3)):
        if jnp.ndim(values.get(name, 0)) == rank and len(values[name]) == len(order):
            common[name] = values[name][order]
    return {**moved, **{name: jnp.where(everyone, value, values[name]) for name, value in common.items()}}


def _redraw(
    point: Point, key: Array, chosen: Array, everyone: Array, original: Values, back: Array
) -> tuple[Values, Array]:
    """The chosen units' fresh values, or on the way `back` their original ones, and the log density of drawing them."""
    logit_key, precision_key, coefs_key, path_key = jax.random.split(key, 4)

    def settle(at: Point, drawn: Values, units: Array) -> Point:
        return at.at({k: trees.where(units, jnp.where(back, original[k], v), at.values[k]) for k, v in drawn.items()})

    def counted(log_density: Array, units: Array) -> Array:
        return trees.where(units, log_density, jnp.zeros_like(log_density)).sum()

    prior, alone = point.sites["logits"].family, chosen & ~everyone
    drawn = prior.loc + prior.scale * jax.random.normal(logit_key, original["logits"].shape)
    point = settle(point, {"logits": drawn}, alone)
    total = counted(prior.log_prob(point.values["logits"]), alone)

    df, rate, _ = WishartBlock("precision").parameters(point)
    point = settle(point, {"precision": draws.wishart(precision_key, df, rate)}, chosen)
    total += counted(draws.wishart_log_prob(point.values["precision"], df, rate), chosen)

    normals = COEFS.uncut(point)[1]
    point = settle(
        point, COEFS.unflatten(normals.value(jax.random.normal(coefs_key, normals.origin.shape)), original), chosen
    )
    total += counted(normals.log_prob(COEFS.flatten(point.values)), chosen)

    chains, guide, table = point.sites[PATH].family, point.values[PATH], regime_table(point, PATH)[0]

    def unit_path(unit: Array, unit_key: Array) -> tuple[Array, Array]:
        likelihood, transition, initial = chains.given_others(guide, unit, table[unit])
        states = jnp.where(
            back, chains.states_of(original[PATH][unit]), ffbs(unit_key, likelihood, transition, initial)
        )
        dates = jnp.arange(len(states))
        joint = likelihood[dates, states].sum() + jnp.log(transition[dates[:-1], states[:-1], states[1:]]).sum()
        joint += jnp.log(initial[states[0]])
        return chains.regimes_of(states), joint - log_marginal_likelihood(likelihood, transition, initial)

    def if_chosen(item: tuple[Array, Array]) -> tuple[Array, Array]:
        return lax.cond(chosen[item[0]], unit_path, lambda unit, _: (guide[unit], jnp.zeros(())), *item)

    paths, log_densities = lax.map(if_chosen, (jnp.arange(len(guide)), jax.random.split(path_key, len(guide))))
    return point.at({PATH: paths}).values, total + log_densities.sum()
