"""The move that chooses which regressors drift."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from macrozoo.kernels import FlooredGamma, RandomWalk
from macrozoo.kernels.blocks.equations import normal_prior, scalars
from macrozoo.kernels.point import Point, Values
from macrozoo.kernels.selection import Drifts, Group, Selection, Terms
from macrozoo.kernels.smoother import simulation_smoother
from macrozoo.kernels.switches import Switches
from macrozoo.models.definition import OBSERVED, VOLATILITY

LEVELS = ("mean", "deviation")
_KINDS = ("constant", "drift")


@dataclass(frozen=True)
class DriftSelection:
    """For each variable, a few terms' drifts and prior variances move, with their walks and constants integrated out.

    Series are standardised, so the same variances count as negligible in any data.
    """

    lags: int
    selection: Selection = Selection(
        constants=Switches(12, 1e-4, 1.0), drifts=Switches(5, 1e-8, 3e-3, kinds=(2, 1, 2, 2, 1.5), tilt=3), steps=14
    )

    name = "choice of the drifts with their walks integrated out"
    every = 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        keys, chosen, chances = jax.random.split(key, 5), {}, {}
        leading = self._leading(keys[4], *point.values["constant_mean"].shape)
        for kind, switches, own in zip(_KINDS, self.selection[:2], keys[:2], strict=True):
            rows = jax.random.split(own, len(leading)), _variances(point.values, kind), leading
            chosen[kind], chances[kind] = jax.vmap(switches.choose)(*rows)
        slots = _Slots(point, chosen)
        now = slots.now

        variances = _variances(now, "drift")
        parts = jnp.stack(jnp.broadcast_arrays(now["drift_mean"], now["drift_deviation"]), axis=2)
        drifts = Drifts(variances, _swapped(parts / jnp.sqrt(variances)), now["volatility_level"].T)
        variances, drifts, (own, common) = self.selection.run(
            keys[2], slots.groups(chances), _variances(now, "constant"), drifts
        )

        own, parts = _swapped(own), _swapped(drifts.parts)
        new = {
            "constant_mean": common,
            "constant_deviation": own[..., :-1],
            "impact": own[..., -1],
            "drift_mean": parts[0, :, 0],
            "drift_deviation": parts[:, :, 1],
            "volatility_level": drifts.level.T,
        }
        for kind, found in zip(_KINDS, (variances, drifts.variances), strict=True):
            new.update({f"{kind}_{level}_variance": found[:, index] for index, level in enumerate(LEVELS)})
        new["walk"] = slots.walks(keys[3], new)
        # The steps are reversible for the model as it was read, so the final test counts only what that leaves out.
        return slots.whole(new), slots.log_density(now) - slots.log_density(new)

    def _leading(self, key: Array, variables: int, terms: int) -> Array:
        """For each variable, the intercept and one more term: mostly an own lag, and the later the less often."""
        odds = np.tile((np.arange(terms) > 0) / (4 * terms), (variables, 1))
        for lag in range(self.lags):
            odds[np.arange(variables), 1 + lag * variables + np.arange(variables)] += 0.5 ** (1 + lag)
        return jnp.pad(jax.random.categorical(key, jnp.log(odds))[:, None], ((0, 0), (1, 0)))


class _Slots:
    """The model as a function of the chosen terms' entries.

    It is read with those entries blank. So after any edit it is the same from both ends of a move, as the test needs.
    """

    def __init__(self, point: Point, chosen: dict[str, Array]) -> None:
        self._values, self._chosen, x = point.values, chosen, point.kwargs["x"]
        rows = jnp.arange(len(chosen["drift"]))[:, None]
        self._places: dict[str, Any] = {"impact": ..., "volatility_level": ...}
        for kind, terms in chosen.items():
            names = f"{kind}_mean", f"{kind}_mean_variance", f"{kind}_deviation_variance"
            self._places |= {**dict.fromkeys(names, (rows, terms)), f"{kind}_deviation": (slice(None), rows, terms)}
        self._places["walk"] = self._places["drift_deviation"]
        self.now = {name: point.values[name][place] for name, place in self._places.items()}

        self._blank = point.at(self.whole({name: float(name.endswith("variance")) for name in self._places}))
        self._observed = scalars(self._blank, OBSERVED)
        design = jnp.dstack([x, jnp.tile(point.values[VOLATILITY], (len(x), 1))]).mT
        self._steady = design[:, jnp.hstack([chosen["constant"], jnp.full_like(rows, x.shape[-1])])]
        self._moving = design[:, chosen["drift"]]
        self._course = jnp.exp(point.values["volatility_scale"][..., None] * point.values["volatility_walk"])
        self._floor = jnp.broadcast_to(point.kwargs["floor"][..., None], self._course.shape)
        self._impact_sd = normal_prior(self._blank, "impact")[1]
        self._level_prior = normal_prior(self._blank, "volatility_level")

    def whole(self, entries: Values) -> Values:
        return {name: self._values[name].at[place].set(entries[name]) for name, place in self._places.items()}

    def groups(self, chances: dict[str, Array]) -> Group:
        def terms(kind: str) -> Terms:
            priors = jnp.array([self._gamma(f"{kind}_{level}_variance") for level in LEVELS])
            shape, rate = jnp.tile(priors.T[:, None], (len(self._chosen[kind]), 1))
            return Terms(chances[kind], shape, rate)

        columns = jnp.concatenate([self._steady, self._observed.residual[:, :, None]], axis=2)
        fixed = columns, self._impact_sd[..., None], self._moving, self._course, self._observed.weight, self._floor
        return Group(*jax.tree.map(_swapped, (*fixed, self._level_prior)), *map(terms, _KINDS))

    def walks(self, key: Array, at: Values) -> Array:
        drift, variance = at["drift_mean"] + at["drift_deviation"], self._variance(at) / self._observed.weight
        return simulation_smoother(key, self._left(at), self._moving, variance, 0 * drift, drift)[1]

    def log_density(self, at: Values) -> Array:
        drift, variance, weight = at["drift_mean"] + at["drift_deviation"], self._variance(at), self._observed.weight
        errors = self._left(at) - (drift[..., None] * at["walk"] * self._moving).sum(axis=2)
        fit = jnp.where(weight == 0, 0, weight * (errors**2 / variance + jnp.log(variance))).sum()
        fit += RandomWalk(1, errors.shape[-1]).squares(at["walk"]).sum() + ((at["impact"] / self._impact_sd) ** 2).sum()
        fit += (((at["volatility_level"] - self._level_prior[0]) / self._level_prior[1]) ** 2).sum()
        for name in (f"{kind}_{level}" for kind in _KINDS for level in LEVELS):
            spread, prior = at[f"{name}_variance"], FlooredGamma(*self._gamma(f"{name}_variance"), validate_args=False)
            fit += (at[name] ** 2 / spread + jnp.log(spread)).sum() - 2 * prior.log_prob(spread).sum()
        return -fit / 2

    def _gamma(self, name: str) -> tuple[Array, Array]:
        prior = self._blank.sites[name].family
        return jnp.mean(prior.concentration), jnp.mean(prior.rate)

    def _left(self, at: Values) -> Array:
        """What the constants and impacts leave."""
        constants = jnp.dstack([at["constant_mean"] + at["constant_deviation"], at["impact"]])
        return self._observed.residual - (constants[..., None] * self._steady).sum(axis=2)

    def _variance(self, at: Values) -> Array:
        return self._floor + jnp.exp(at["volatility_level"])[..., None] * self._course


def _variances(values: Values, kind: str) -> Array:
    """(variable, level, term)."""
    return jnp.stack([values[f"{kind}_{level}_variance"] for level in LEVELS], axis=1)


def _swapped(array: Array) -> Array:
    """Between units first and variables first."""
    return array.swapaxes(0, 1)
