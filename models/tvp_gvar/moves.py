"""Moves along the directions that the likelihood leaves free."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels import FlooredGamma, RandomWalk
from macrozoo.kernels.blocks.equations import normal_prior
from macrozoo.kernels.moves import RidgeMove
from macrozoo.kernels.planner import Planner
from macrozoo.kernels.point import Point, Values
from macrozoo.kernels.random_walk import stretch
from macrozoo.kernels.sampler import Move
from macrozoo.models.definition import OBSERVED, VOLATILITY
from macrozoo.models.tvp_gvar.common import WithoutFactors
from macrozoo.models.tvp_gvar.searches import FromFactors, OwnDynamics
from macrozoo.models.tvp_gvar.selection import LEVELS, DriftSelection

_DRIFT = ("drift_mean", "drift_deviation")
_POOLED = 1e-4


def moves(planner: Planner, arguments: Mapping[str, Any], points: Values) -> tuple[Move, ...]:
    sites, latent = planner.structure.sites, planner.structure.latent
    (units, variables, periods), terms = arguments["y"].shape, arguments["x"].shape[-1]

    def usual(name: str, family: type, *shape: int) -> bool:
        return name in latent and sites[name].family is family and sites[name].shape == shape

    def pooled(kind: str, count: int) -> bool:
        return usual(f"{kind}_mean", dist.Normal, variables, count) and usual(
            f"{kind}_deviation", dist.Normal, units, variables, count
        )

    def shrunk(kind: str, count: int, levels: tuple[str, ...] = LEVELS) -> bool:
        return all(usual(f"{kind}_{level}_variance", FlooredGamma, variables, count) for level in levels)

    found: list[Move] = []
    moving, given = terms + arguments["drifting_impact"], set(planner.point.kwargs)
    drifts = usual("walk", RandomWalk, units, variables, moving, periods) and pooled("drift", moving)
    steady = (
        usual(VOLATILITY, RandomWalk, periods)
        and usual("impact", dist.Normal, units, variables)
        and pooled("constant", terms)
    )
    normal = (
        "x" in given and sites[OBSERVED].family is dist.Normal and sites[OBSERVED].shape == (units, variables, periods)
    )
    if drifts:
        found.append(DriftStretch())
    common = steady and usual("factors", dist.Normal, periods, arguments["factors"])
    if common and usual("free_loadings", dist.Normal, *arguments["anchored"].shape):
        if normal and {"anchored", "anchor_values"} <= given:
            found.append(WithoutFactors(shrunk("constant", terms, ("mean",)), drifts))
        found.append(RidgeMove("level of uncertainty", _raised, 6 / periods**0.5, (OBSERVED,)))
    if (
        drifts
        and steady
        and normal
        and "floor" in given
        and shrunk("constant", terms)
        and shrunk("drift", moving)
        and usual("volatility_level", dist.Normal, units, variables)
        and usual("volatility_scale", dist.Normal, units, variables)
        and usual("volatility_walk", RandomWalk, units, variables, periods)
    ):
        found.append(DriftSelection())
    if common:
        found.append(FromFactors())
    if steady and units > 1 and arguments["lags"] > 1 and shrunk("constant", terms, ("deviation",)):
        found.append(OwnDynamics(arguments["lags"]))
    return tuple(found)


def _raised(values: Values, step: Array) -> tuple[Values, Array]:
    """Factors grow with uncertainty, and the loadings and the intercepts make up for it, where their priors allow."""
    impact, variance = values["impact"], values.get("constant_deviation_variance", jnp.ones((1, 1)))
    free = variance[:, 0] > _POOLED if variance.shape == values["constant_mean"].shape else True
    moved = {
        VOLATILITY: values[VOLATILITY] + step,
        "factors": values["factors"] * jnp.exp(step / 2),
        "free_loadings": values["free_loadings"] * jnp.exp(-step / 2),
        "constant_mean": values["constant_mean"].at[:, 0].add(-step * impact.mean(axis=0)),
        "constant_deviation": values["constant_deviation"].at[..., 0].add(step * free * (impact.mean(axis=0) - impact)),
    }
    return moved, step * (values["factors"].size - values["free_loadings"].size) / 2


@dataclass(frozen=True)
class DriftStretch:
    """Each drift takes a new size and sign, with its walk scaled to match: in each unit, and in all at once."""

    name = "interweaving and signs of the drifts"
    every = 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        walk, prior = point.values["walk"], point.sites["walk"].family
        priors, squares = [normal_prior(point, name) for name in _DRIFT], prior.squares(walk)
        (units, *_, periods), start = walk.shape, [point.values[name] for name in _DRIFT]

        def density(index: int, value: Array) -> Array:
            return -(((value - priors[index][0]) / priors[index][1]) ** 2) / 2

        def in_each(mean: Array, deviation: Array, factor: Array) -> Array:
            return jnp.log(jnp.abs(factor)) + density(1, deviation + (factor - 1) * (mean + deviation))

        def in_all(mean: Array, deviation: Array, factor: Array) -> Array:
            own = density(1, factor * deviation).sum(axis=0)
            return (units + 1) * jnp.log(jnp.abs(factor)) + density(0, factor * mean) + own

        (mean, deviation), total = start, jnp.ones_like(squares)
        for together, step_key in zip((False, True, False), jax.random.split(key, 3), strict=True):
            if together:
                summed = (squares / total**2).sum(axis=0)
                factor = stretch(step_key, summed, units * periods, partial(in_all, mean, deviation))
                mean, deviation = factor * mean, factor * deviation
            else:
                factor = stretch(step_key, squares / total**2, periods, partial(in_each, mean, deviation))
                deviation += (factor - 1) * (mean + deviation)
            total *= factor

        # The steps are reversible for these priors, so the final test counts only what else has changed.
        change = density(0, mean).sum() + density(1, deviation).sum() - (squares / total**2).sum() / 2
        change -= density(0, start[0]).sum() + density(1, start[1]).sum() - squares.sum() / 2
        return {_DRIFT[0]: mean, _DRIFT[1]: deviation, "walk": walk / total[..., None]}, -change
