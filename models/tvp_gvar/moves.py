"""Which moves suit a model function, and those along the directions that the likelihood leaves free."""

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
from macrozoo.kernels.infer.moves import RidgeMove
from macrozoo.kernels.infer.planner import Planner
from macrozoo.kernels.infer.sampler import Move
from macrozoo.kernels.sampling.tridiagonal import stretch
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.models.tvp_gvar.common import WithoutFactors
from macrozoo.models.tvp_gvar.sampler import SHRUNK, TURN
from macrozoo.models.tvp_gvar.searches import FromFactors, OwnDynamics, OwnErrors
from macrozoo.models.tvp_gvar.selection import DriftPooling, DriftSelection
from macrozoo.models.tvp_gvar.shapes import Shapes
from macrozoo.models.tvp_gvar.slots import LEVELS
from macrozoo.models.tvp_gvar.vanishing import CompensatedUncertainty, OwnParts
from macrozoo.models.tvp_gvar.volatility import VolatilityChoice
from macrozoo.record.names import OBSERVED, VOLATILITY

_DRIFT = ("drift_mean", "drift_deviation")
_ANCHORS = {"anchored", "anchor_values"}
_POOLED = 1e-4


def moves(planner: Planner, arguments: Mapping[str, Any], points: Values) -> tuple[Move, ...]:
    sites, latent = planner.structure.sites, planner.structure.latent
    (units, variables, periods), terms = arguments["y"].shape, arguments["x"].shape[-1]
    rows = units, variables

    def usual(name: str, family: type, *shape: int) -> bool:
        return name in latent and sites[name].family is family and sites[name].shape == shape

    def pooled(kind: str, count: int) -> bool:
        shapes = (variables, count), (*rows, count)
        return all(usual(f"{kind}_{level}", dist.Normal, *shape) for level, shape in zip(LEVELS, shapes, strict=True))

    def shrunk(kind: str, count: int, levels: tuple[str, ...] = LEVELS) -> bool:
        return all(usual(f"{kind}_{level}_variance", FlooredGamma, variables, count) for level in levels)

    def learnt(name: str) -> bool:
        scalars = all(part in latent and sites[part].shape == () for part in (f"{name}_shape", f"{name}_rate"))
        if not (scalars and name in latent and f"{name}_variance" in latent):
            return False
        shape = sites[f"{name}_variance"].shape
        return usual(f"{name}_variance", FlooredGamma, *shape) and sites[name].shape[-len(shape) :] == shape

    moving, given, observed = terms + arguments["drifting_impact"], set(planner.point.kwargs), sites[OBSERVED]
    normal = "x" in given and observed.family is dist.Normal and observed.shape == (*rows, periods)
    drifts = usual("walk", RandomWalk, *rows, moving, periods) and pooled("drift", moving)
    steady = (
        usual(VOLATILITY, RandomWalk, periods) and usual("impact", dist.Normal, *rows) and pooled("constant", terms)
    )
    common = steady and usual("factors", dist.Normal, periods, arguments["factors"])
    loaded = common and usual("free_loadings", dist.Normal, *arguments["anchored"].shape)
    volatile = "floor" in given and usual("volatility_walk", RandomWalk, *rows, periods)
    volatile &= usual("volatility_level", dist.Normal, *rows) and usual("volatility_scale", dist.Normal, *rows)
    selecting = drifts and steady and volatile and shrunk("constant", terms) and shrunk("drift", moving)
    lagged = units > 1 and arguments["lags"] > 1

    offered: list[tuple[Move, bool]] = [
        (DriftStretch(), drifts),
        (WithoutFactors(shrunk("constant", terms, ("mean",)), drifts), loaded and normal and given >= _ANCHORS),
        (RidgeMove("level of uncertainty", _raised, 6 / periods**0.5, (OBSERVED,), TURN), loaded),
        (DriftSelection(arguments["lags"]), selecting and normal),
        (DriftPooling(), selecting and normal and units > 1),
        (OwnParts(drifts), loaded and volatile and normal and given >= _ANCHORS),
        (CompensatedUncertainty(drifts), loaded and normal and given >= _ANCHORS),
        (Shapes(tuple(filter(learnt, SHRUNK))), any(map(learnt, SHRUNK))),
        (VolatilityChoice(), volatile and normal and usual("volatility_scale_variance", FlooredGamma, *rows)),
        (FromFactors(), common),
        (OwnErrors(), drifts and volatile and normal),
        (OwnDynamics(arguments["lags"]), steady and lagged and shrunk("constant", terms, ("deviation",))),
    ]
    return tuple(move for move, suits in offered if suits)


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
    every = TURN

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        # Priors are read with all that moves blank, so that after any edit they are the same from both ends of a move.
        walk, blank = point.values["walk"], point.at({k: jnp.ones_like(point.values[k]) for k in (*_DRIFT, "walk")})
        priors, squares = [normal_prior(blank, name) for name in _DRIFT], blank.sites["walk"].family.squares(walk)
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
