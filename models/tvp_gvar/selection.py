"""The move that chooses which regressors drift."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from macrozoo.kernels import FlooredGamma, RandomWalk
from macrozoo.kernels.blocks.equations import normal_prior, scalars
from macrozoo.kernels.point import Point, Values
from macrozoo.kernels.selection import Drifts, Group, Selection, Terms
from macrozoo.kernels.smoother import simulation_smoother
from macrozoo.kernels.switches import Switches
from macrozoo.models.definition import OBSERVED, VOLATILITY

KINDS, LEVELS = ("constant", "drift"), ("mean", "deviation")


@dataclass(frozen=True)
class DriftSelection:
    """For each variable, a few terms' drifts and prior variances move, with their walks and constants integrated out.

    Series are standardised, so the same variances count as negligible in any data.
    """

    selection: Selection = Selection(Switches(12, 1e-4, 1.0), Switches(5, 1e-8, 3e-3), 24)
    every: int = 3

    name = "choice of the drifts with their walks integrated out"
    phase = 2

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        values, x, observed = point.values, point.kwargs["x"], scalars(point, OBSERVED)
        (units, variables, _), keys = observed.weight.shape, jax.random.split(key, 4)
        design = jnp.dstack([x, jnp.tile(values[VOLATILITY], (units, 1))]).mT
        rows = jnp.arange(variables)[:, None]

        def terms(kind: str, switches: Switches, key: Array) -> Terms:
            names = [f"{kind}_{level}_variance" for level in LEVELS]
            start, priors = jnp.stack([values[name] for name in names], 1), [point.sites[k].family for k in names]
            prior = jnp.array([[jnp.mean(each.concentration), jnp.mean(each.rate)] for each in priors])
            chosen = jax.vmap(switches.choose)(jax.random.split(key, variables), start)
            return Terms(start, chosen, *(jnp.tile(part, (variables, 1)) for part in prior.T))

        both = dict(zip(KINDS, map(terms, KINDS, self.selection[:2], keys[:2]), strict=True))
        constant_slots, slots = (both[kind].chosen for kind in KINDS)
        # Each site's entries that move.
        places = {"impact": ..., "volatility_level": ..., "walk": (slice(None), rows, slots)}
        for kind, found in both.items():
            names = f"{kind}_mean", f"{kind}_mean_variance", f"{kind}_deviation_variance"
            places |= dict.fromkeys(names, (rows, found.chosen))
            places[f"{kind}_deviation"] = slice(None), rows, found.chosen
        now = {name: values[name][place] for name, place in places.items()}
        columns = design[:, jnp.column_stack([constant_slots, jnp.full(variables, x.shape[-1])])]
        moving, floor = design[:, slots], jnp.broadcast_to(point.kwargs["floor"][..., None], observed.weight.shape)
        course = jnp.exp(values["volatility_scale"][..., None] * values["volatility_walk"])
        impact_sd, level_prior = normal_prior(point, "impact")[1], normal_prior(point, "volatility_level")

        def steady(at: Values) -> Array:
            return (
                jnp.dstack([at["constant_mean"] + at["constant_deviation"], at["impact"]])[..., None] * columns
            ).sum(2)

        def fitted(at: Values) -> Array:
            return steady(at) + ((at["drift_mean"] + at["drift_deviation"])[..., None] * at["walk"] * moving).sum(2)

        def variance(at: Values) -> Array:
            return floor + jnp.exp(at["volatility_level"])[..., None] * course

        target = observed.residual + fitted(now)

        def followed(at: Values) -> Array:
            errors = observed.weight * ((target - fitted(at)) ** 2 / variance(at) + jnp.log(variance(at)))
            total = (
                jnp.where(observed.weight == 0, 0, errors).sum() + RandomWalk(1, x.shape[1]).squares(at["walk"]).sum()
            )
            total += (
                (at["impact"] / impact_sd) ** 2 + ((at["volatility_level"] - level_prior[0]) / level_prior[1]) ** 2
            ).sum()
            for kind, found in both.items():
                for index, level in enumerate(LEVELS):
                    value, spread = at[f"{kind}_{level}"], at[f"{kind}_{level}_variance"]
                    prior = FlooredGamma(found.shape[0, index], found.rate[0, index], validate_args=False)
                    total += (value**2 / spread + jnp.log(spread)).sum() - 2 * prior.log_prob(spread).sum()
            return -total / 2

        def by_variable(*parts: Array) -> list[Array]:
            return [part.swapaxes(0, 1) for part in parts]

        variances = [jnp.stack([now[f"{kind}_{level}_variance"] for level in LEVELS], 1) for kind in KINDS]
        standard = jnp.stack(jnp.broadcast_arrays(now["drift_mean"], now["drift_deviation"]), 2) / jnp.sqrt(
            variances[1]
        )
        fixed = (
            jnp.concatenate([columns, target[:, :, None]], 2),
            impact_sd[..., None],
            moving,
            course,
            observed.weight,
            floor,
        )
        groups = Group(*by_variable(*fixed), tuple(by_variable(*level_prior)), *both.values())
        drifts = Drifts(variances[1], *by_variable(standard, now["volatility_level"]))
        variances[0], drifts, (own, common) = self.selection.run(keys[2], groups, variances[0], drifts)

        variances[1] = drifts.variances
        own, parts, level = by_variable(own, drifts.parts, drifts.level)
        new = {
            f"{kind}_{level}_variance": found[:, index]
            for kind, found in zip(KINDS, variances, strict=True)
            for index, level in enumerate(LEVELS)
        }
        new.update(constant_mean=common, constant_deviation=own[..., :-1], impact=own[..., -1])
        new.update(drift_mean=parts[0, :, 0], drift_deviation=parts[:, :, 1], volatility_level=level)
        sizes, noise = parts.sum(axis=2), variance(new) / observed.weight
        new["walk"] = simulation_smoother(keys[3], target - steady(new), moving, noise, 0 * sizes, sizes)[1]
        # The steps are reversible for the model as it was read, so the final test counts only what that leaves out.
        return {name: values[name].at[place].set(new[name]) for name, place in places.items()}, followed(
            now
        ) - followed(new)
