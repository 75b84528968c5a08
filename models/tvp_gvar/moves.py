"""Moves along the directions that the likelihood leaves free."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import block_diag, solve_triangular

from macrozoo.kernels import RandomWalk, draws
from macrozoo.kernels.blocks.equations import normal_prior, scalars
from macrozoo.kernels.moves import RidgeMove
from macrozoo.kernels.planner import Planner
from macrozoo.kernels.point import Point, Values
from macrozoo.kernels.random_walk import stretch
from macrozoo.kernels.sampler import Move
from macrozoo.models.definition import OBSERVED, VOLATILITY

_DRIFT = ("drift_mean", "drift_deviation")
_POOLED = 1e-4


def moves(planner: Planner, arguments: Mapping[str, Any], points: Values) -> tuple[Move, ...]:
    sites, latent = planner.structure.sites, planner.structure.latent
    (units, variables, periods), terms = arguments["y"].shape, arguments["x"].shape[-1]

    def usual(name: str, family: type, *shape: int) -> bool:
        return name in latent and sites[name].family is family and sites[name].shape == shape

    found: list[Move] = []
    moving = terms + arguments["drifting_impact"]
    if (
        usual("walk", RandomWalk, units, variables, moving, periods)
        and usual(_DRIFT[0], dist.Normal, variables, moving)
        and usual(_DRIFT[1], dist.Normal, units, variables, moving)
    ):
        found.append(DriftStretch())
    if (
        usual(VOLATILITY, RandomWalk, periods)
        and usual("factors", dist.Normal, periods, arguments["factors"])
        and usual("free_loadings", dist.Normal, *arguments["anchored"].shape)
        and usual("constant_mean", dist.Normal, variables, terms)
        and usual("constant_deviation", dist.Normal, units, variables, terms)
        and usual("impact", dist.Normal, units, variables)
    ):
        given = {"x", "anchored", "anchor_values"} <= set(planner.point.kwargs)
        if given and sites[OBSERVED].family is dist.Normal and sites[OBSERVED].shape == (units, variables, periods):
            found.append(WithoutFactors())
        found.append(RidgeMove("level of uncertainty", _raised, 6 / periods**0.5, (OBSERVED,)))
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
class WithoutFactors:
    """Common constants, intercepts and impacts with the factors integrated out, and then new factors.

    A series that is nearly all factor pins these down given the factors, and the factors given these.
    """

    every: int = 2

    name = "constants and impacts with the factors integrated out"

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        x, anchored, anchor_values = (point.kwargs[name] for name in ("x", "anchored", "anchor_values"))
        (units, periods, terms), (own_key, factor_key) = x.shape, jax.random.split(key)

        def packed(parts: Mapping[str, Array]) -> Array:
            """A row for each variable."""
            return jnp.hstack([parts["constant_mean"], parts["constant_deviation"][..., 0].T, parts["impact"].T])

        def unpacked(rows: Array, factors: Array) -> Values:
            mean, intercept, impact = jnp.split(rows, [terms, terms + units], axis=1)
            deviation = point.values["constant_deviation"].at[..., 0].set(intercept.T)
            return {"constant_mean": mean, "constant_deviation": deviation, "impact": impact.T, "factors": factors}

        now = packed(point.values), point.values["factors"]
        zeros = unpacked(*map(jnp.zeros_like, now))
        blank = point.at(zeros)
        priors = {name: normal_prior(blank, name) for name in zeros}
        (centre, sd), (usual, spread) = (
            (packed({k: v[i] for k, v in priors.items()}) for i in (0, 1)),
            priors["factors"],
        )
        observed, loadings = (
            scalars(blank, OBSERVED),
            jnp.where(anchored, anchor_values, point.values["free_loadings"]),
        )
        own = jnp.column_stack([jnp.ones(periods), point.values[VOLATILITY]])
        design = jnp.dstack([x, jnp.tile(own, (units, 1, 1))])
        # Where each unit's coefficients stand in a row.
        places = np.array([[*range(terms), terms + unit, terms + units + unit] for unit in range(units)])

        def errors(rows: Array, factors: Array) -> Array:
            return observed.residual - rows[:, places].swapaxes(0, 1) @ design.mT - loadings @ factors.T

        def followed(rows: Array, factors: Array) -> Array:
            fit = (observed.precision * errors(rows, factors) ** 2).sum()
            return -(fit + (((rows - centre) / sd) ** 2).sum() + (((factors - usual) / spread) ** 2).sum()) / 2

        pulls, weighted = (
            observed.precision * errors(centre, usual),
            observed.precision[..., None] * loadings[:, :, None],
        )
        inner = jnp.einsum("ijta,ijb->tab", weighted, loadings) + jnp.eye(usual.shape[1]) / spread[:, None] ** 2
        inverse = solve_triangular(
            jnp.linalg.cholesky(inner), jnp.broadcast_to(jnp.eye(usual.shape[1]), inner.shape), lower=True
        )
        whitened = jnp.einsum("tab,ijtb->ijta", inverse, weighted)
        apart = jnp.einsum("ijta,tq->tajqi", whitened, own).reshape(*usual.shape, len(sd), -1)
        cross = jnp.concatenate([jnp.einsum("ijta,itq->tajq", whitened, x), apart], axis=-1)
        cross = (cross * sd).reshape(usual.size, -1)
        towards = jnp.einsum("ijta,ijt->ta", whitened, errors(centre, usual)).ravel()

        grams = jnp.einsum("ijpt,itq->jipq", observed.precision[:, :, None] * design.mT[:, None], design)
        gram = jnp.zeros((*sd.shape, sd.shape[1])).at[:, places[:, :, None], places[:, None]].add(grams)
        precision = block_diag(*(sd[..., None] * gram * sd[:, None])) - cross.T @ cross + jnp.eye(sd.size)
        shift = (sd * jnp.zeros_like(sd).at[:, places].add((pulls @ design).swapaxes(0, 1))).ravel() - towards @ cross
        standard = draws.normal(own_key, jnp.linalg.cholesky(precision), shift)
        noise = (towards - cross @ standard).reshape(usual.shape) + jax.random.normal(factor_key, usual.shape)
        drawn = centre + sd * standard.reshape(sd.shape), usual + (inverse * noise[..., None]).sum(axis=1)
        # The draw is exact for the model as it was read, so the final test counts only what that leaves out.
        return unpacked(*drawn), followed(*now) - followed(*drawn)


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
