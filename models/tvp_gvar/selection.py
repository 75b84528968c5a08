"""The moves that choose which regressors drift, and whether all units share a drift."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from macrozoo.kernels.steps.pooling import Pooling
from macrozoo.kernels.steps.selection import Group, Selection, Terms
from macrozoo.kernels.steps.switches import Switches
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.models.tvp_gvar.data import own_lags
from macrozoo.models.tvp_gvar.sampler import TURN
from macrozoo.models.tvp_gvar.slots import KINDS, Slots, variances_of

_DRIFTS = Switches(5, 1e-8, 3e-3, kinds=(2, 1, 2, 2, 1.5), tilt=3)


@dataclass(frozen=True)
class DriftSelection:
    """For each variable, a few terms' drifts and prior variances move, with their walks and constants integrated out.

    Series are standardised, so the same variances count as negligible in any data.
    """

    lags: int
    selection: Selection = Selection(Switches(12, 1e-4, 1.0), _DRIFTS, steps=18)

    name = "choice of the drifts with their walks integrated out"
    every = 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        keys, chosen, probabilities = jax.random.split(key, 5), {}, {}
        leading = self._leading(keys[4], *point.values["constant_mean"].shape)
        for kind, switches, own in zip(KINDS, self.selection[:2], keys[:2], strict=True):
            rows = jax.random.split(own, len(leading)), variances_of(point.values, kind), leading
            chosen[kind], probabilities[kind] = jax.vmap(switches.choose)(*rows)
        slots = Slots(point, chosen)

        def terms(kind: str) -> Terms:
            return Terms(probabilities[kind], *(jnp.tile(part, (len(leading), 1)) for part in slots.prior(kind)))

        groups = Group(slots.equations, *map(terms, KINDS))
        variances, drifts, constants = self.selection.run(keys[2], groups, slots.variances, slots.drifts)
        return slots.proposal(keys[3], variances, drifts, *constants)

    def _leading(self, key: Array, variables: int, terms: int) -> Array:
        """For each variable, the intercept and one more term: mostly an own lag, and the later the less often."""
        odds = np.tile((np.arange(terms) > 0) / (4 * terms), (variables, 1))
        odds[np.arange(variables)[:, None], own_lags(variables, self.lags)] += 0.5 ** (1 + np.arange(self.lags))
        return jnp.pad(jax.random.categorical(key, jnp.log(odds))[:, None], ((0, 0), (1, 0)))


@dataclass(frozen=True)
class DriftPooling:
    """For each variable, one drift that is on is drawn afresh, as common or as each unit's own.

    Its walks are integrated out, with the impacts and the units' deviations on the `constants` terms that vary most.
    """

    pooling: Pooling = Pooling(_DRIFTS)
    constants: int = 5

    name = "one drift for all units, or one for each"
    every, phase = TURN, 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        keys, spread = jax.random.split(key, 3), point.values["constant_deviation_variance"]
        on = (variances_of(point.values, "drift") > self.pooling.switches.low).any(axis=1)
        term = (on + jax.random.uniform(keys[0], on.shape)).argmax(axis=1, keepdims=True)
        slots = Slots(point, {"constant": jnp.argsort(-spread)[:, : self.constants], "drift": term})

        given, common = slots.equations, slots.now["constant_mean"]
        sd = jnp.tile(jnp.sqrt(slots.variances[:, 1:]), (1, given.own_sd.shape[1], 1))
        columns = given.columns.at[:, :, -1].add(-(common[:, None, :, None] * given.columns[:, :, :-2]).sum(axis=2))
        groups = given._replace(columns=columns, own_sd=jnp.dstack([sd, given.own_sd]))
        drifts, own = self.pooling.run(keys[1], groups, slots.prior("drift"), slots.drifts)
        return slots.proposal(keys[2], slots.variances, drifts, own, common)
