"""A few terms' constants and drifts, as the moves that integrate them out see them."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from macrozoo.kernels import FlooredGamma, RandomWalk
from macrozoo.kernels.blocks.equations import normal_prior, scalars
from macrozoo.kernels.sampling.smoother import simulation_smoother
from macrozoo.kernels.steps.drifting import Drifts, Equations
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.record.names import OBSERVED, VOLATILITY

KINDS, LEVELS = ("constant", "drift"), ("mean", "deviation")


class Slots:
    """The model as a function of the chosen terms' entries.

    It is read with those entries blank. So after any edit it is the same from both ends of a move, as the test needs.
    """

    def __init__(self, point: Point, chosen: dict[str, Array]) -> None:
        self._values, self._chosen, x = point.values, chosen, point.argument("x")
        rows = jnp.arange(len(chosen["drift"]))[:, None]
        self._places: dict[str, Any] = {"impact": ..., "volatility_level": ...}
        for kind, terms in chosen.items():
            names = f"{kind}_mean", f"{kind}_mean_variance", f"{kind}_deviation_variance"
            self._places |= {**dict.fromkeys(names, (rows, terms)), f"{kind}_deviation": (slice(None), rows, terms)}
        self._places["walk"] = self._places["drift_deviation"]
        self.now = {name: point.values[name][place] for name, place in self._places.items()}

        self._blank = point.at(self._whole({name: float(name.endswith("variance")) for name in self._places}))
        self._observed = scalars(self._blank, OBSERVED)
        design = jnp.dstack([x, jnp.tile(point.values[VOLATILITY], (len(x), 1))]).mT
        self._steady = design[:, jnp.hstack([chosen["constant"], jnp.full_like(rows, x.shape[-1])])]
        self._moving = design[:, chosen["drift"]]
        self._course = jnp.exp(point.values["volatility_scale"][..., None] * point.values["volatility_walk"])
        self._floor = jnp.broadcast_to(point.kwargs["floor"][..., None], self._course.shape)
        self._impact_sd = normal_prior(self._blank, "impact")[1]
        self._level_prior = normal_prior(self._blank, "volatility_level")

    @property
    def variances(self) -> Array:
        """The constants'. Here and in what follows, variables come before units."""
        return variances_of(self.now, "constant")

    @property
    def drifts(self) -> Drifts:
        now, variances = self.now, variances_of(self.now, "drift")
        parts = jnp.stack(jnp.broadcast_arrays(now["drift_mean"], now["drift_deviation"]), axis=2)
        return Drifts(variances, _swapped(parts / jnp.sqrt(variances)), now["volatility_level"].T)

    @property
    def equations(self) -> Equations:
        columns = jnp.concatenate([self._steady, self._observed.residual[:, :, None]], axis=2)
        fixed = columns, self._impact_sd[..., None], self._moving, self._course, self._observed.weight, self._floor
        return Equations(*jax.tree.map(_swapped, (*fixed, self._level_prior)))

    def prior(self, kind: str) -> tuple[Array, Array]:
        """Each level's gamma shape and rate."""
        shape, rate = jnp.array([self._gamma(f"{kind}_{level}_variance") for level in LEVELS]).T
        return shape, rate

    def proposal(self, key: Array, variances: Array, drifts: Drifts, own: Array, common: Array) -> tuple[Values, Array]:
        """With new walks, after steps that are reversible for the model as it was read.

        So the final test counts only what that leaves out.
        """
        own, parts = _swapped(own), _swapped(drifts.parts)
        new = {
            "constant_mean": common,
            "constant_deviation": own[..., :-1],
            "impact": own[..., -1],
            "drift_mean": parts[0, :, 0],
            "drift_deviation": parts[:, :, 1],
            "volatility_level": drifts.level.T,
        }
        for kind, found in zip(KINDS, (variances, drifts.variances), strict=True):
            new.update({f"{kind}_{level}_variance": found[:, index] for index, level in enumerate(LEVELS)})
        new["walk"] = self._walks(key, new)
        return self._whole(new), self._log_density(self.now) - self._log_density(new)

    def _whole(self, entries: Values) -> Values:
        return {name: self._values[name].at[place].set(entries[name]) for name, place in self._places.items()}

    def _walks(self, key: Array, at: Values) -> Array:
        drift, variance = at["drift_mean"] + at["drift_deviation"], self._variance(at) / self._observed.weight
        return simulation_smoother(key, self._left(at), self._moving, variance, 0 * drift, drift)[1]

    def _log_density(self, at: Values) -> Array:
        drift, variance, weight = at["drift_mean"] + at["drift_deviation"], self._variance(at), self._observed.weight
        errors = self._left(at) - (drift[..., None] * at["walk"] * self._moving).sum(axis=2)
        fit = jnp.where(weight == 0, 0, weight * (errors**2 / variance + jnp.log(variance))).sum()
        fit += RandomWalk(1, errors.shape[-1]).squares(at["walk"]).sum() + ((at["impact"] / self._impact_sd) ** 2).sum()
        fit += (((at["volatility_level"] - self._level_prior[0]) / self._level_prior[1]) ** 2).sum()
        for name in (f"{kind}_{level}" for kind in KINDS for level in LEVELS):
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


def variances_of(values: Values, kind: str) -> Array:
    """(variable, level, term)."""
    return jnp.stack([values[f"{kind}_{level}_variance"] for level in LEVELS], axis=1)


def _swapped(array: Array) -> Array:
    """Between units first and variables first."""
    return array.swapaxes(0, 1)
