"""Non-reversible parallel tempering (Syed, Bouchard-Côté, Deligiannidis and Doucet 2022).

Replica k runs the ordinary sweep with the observed sites' densities raised to `powers[k]`. The last power is 1.
Neighbours then trade values: the even pairs after one sweep, and the odd pairs after the next.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfinv

from macrozoo.kernels.infer.sampler import Sampler, SamplerState, attempt
from macrozoo.kernels.infer.sweep import POWER_KWARG, all_valid
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.trace.starts import prior_draw

# The ladder is tuned over this share of the warm-up, so that NUTS can adapt to it in the rest.
_TUNED = 0.75
_SHORTEST_ROUND = 4
# The ladder is interpolated in this root of the power, since rungs crowd together near the prior.
_ROOT = 5
# Where a replica's values have last been, of the ladder's two ends.
_NEITHER, _HOTTEST, _POSTERIOR = range(3)


class TemperedState(NamedTuple):
    """`rejection` and `round_trips` are of the last sweep. The properties are those of a `SamplerState`."""

    replicas: SamplerState
    powers: Array
    log_likelihood: Array
    rejection: Array  # the probability that each pair's swap fails, whether or not it was tried
    round_trips: Array
    tuning: Array  # `rejection`, summed over this round of the warm-up
    heading: Array
    rng_key: Array

    @property
    def z(self) -> Values:
        return {name: value[-1] for name, value in self.replicas.z.items()}

    @property
    def failed(self) -> Array:
        """The replica that failed first, if any did."""
        sweep = self.replicas.failure[:, 1]
        return (sweep + (sweep < 0) * (sweep.max() + 2)).argmin()

    @property
    def failure(self) -> Array:
        return self.replicas.failure[self.failed]


class Tempered:
    """Replicas run under `vmap` if `vectorised`, and else in turn, so that none waits for another's loops."""

    def __init__(self, sampler: Sampler, point: Point, replicas: int, lowest: float, vectorised: bool) -> None:
        self._sampler, self._point, self._vectorised = sampler, point, vectorised
        self._powers = np.linspace(lowest ** (1 / _ROOT), 1, replicas) ** _ROOT
        self._powers[0] = lowest
        self.updaters = sampler.updaters

    def init(self, key: Array, num_warmup: int, start: Values, args: Any, kwargs: Any) -> TemperedState:
        """All replicas share the start. Had they several, ladders that never mix would seem to agree on weights."""
        rounds = int(np.log2(max(_TUNED * num_warmup / _SHORTEST_ROUND, 0.5)) + 1)
        self._round_ends = np.array([-1, *(int(_TUNED * num_warmup / 2**k) for k in reversed(range(rounds)))])
        count = len(self._powers)
        keys = jax.random.split(key, count + 1)
        replicas = lax.map(lambda own: self._sampler.init(own, num_warmup, start, args, kwargs), keys[1:])
        gaps, trips = jnp.zeros(count - 1), jnp.zeros((), int)
        return TemperedState(
            replicas, jnp.asarray(self._powers), jnp.zeros(count), gaps, trips, gaps, jnp.zeros(count, int), keys[0]
        )

    def sample(self, state: TemperedState, args: Any, kwargs: Any) -> TemperedState:
        next_key, draw_key, test_key, swap_key = jax.random.split(state.rng_key, 4)
        point, sweeps = replace(self._point, args=tuple(args), kwargs=kwargs), state.replicas.sweeps[0]

        def sweep(item: tuple[SamplerState, Array]) -> SamplerState:
            return self._sampler.sample(self._sampler.clocked(item[0], sweeps), args, {**kwargs, POWER_KWARG: item[1]})

        replicas = self._each(sweep, (state.replicas, state.powers))
        values = replicas.z
        if self._powers[0] == 0:
            first = replace(point, values={name: value[0] for name, value in values.items()}, power=jnp.zeros(()))
            fresh = attempt(PriorDraw(), first, draw_key, test_key)[0]
            values = {name: value.at[0].set(fresh[name]) for name, value in values.items()}

        fits = self._each(lambda own: point.at(own).log_likelihood(), values)
        order, rejection = swaps(swap_key, state.powers, fits, sweeps % 2)
        values, heading = {name: value[order] for name, value in values.items()}, state.heading[order]
        trips = (heading[0] == _POSTERIOR).astype(int)
        heading = heading.at[0].set(_HOTTEST).at[-1].set(jnp.where(heading[-1] == _NEITHER, _NEITHER, _POSTERIOR))

        ends, tuning = jnp.asarray(self._round_ends), state.tuning + rejection
        due, length = (ends == sweeps).any(), sweeps - jnp.where(ends < sweeps, ends, -1).max()
        return TemperedState(
            replicas=replicas._replace(z=values, gibbs=replicas.gibbs._replace(z=values)),
            powers=jnp.where(due, tuned(state.powers, tuning / length), state.powers),
            log_likelihood=fits[order],
            rejection=rejection,
            round_trips=trips,
            tuning=jnp.where(due, 0, tuning),
            heading=jnp.where(due, _NEITHER, heading),
            rng_key=next_key,
        )

    def _each(self, function: Any, items: Any) -> Any:
        return jax.vmap(function)(items) if self._vectorised else lax.map(function, items)


def swaps(key: Array, powers: Array, log_likelihood: Array, parity: Array) -> tuple[Array, Array]:
    """Which replica's values each one takes, and every pair's probability of rejection."""
    log_ratio = -jnp.diff(powers) * jnp.diff(log_likelihood)
    probability = jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))
    swapped = (
        (jnp.arange(len(probability)) % 2 == parity) & (jax.random.uniform(key, probability.shape) < probability)
    ).astype(int)
    return jnp.arange(len(powers)) + jnp.pad(swapped, (0, 1)) - jnp.pad(swapped, (1, 0)), 1 - probability


def distances(rejection: Any) -> Array:
    """Each pair's part of the communication barrier, if log-likelihoods are normal.

    Small rates of rejection are their own distances, but these go on growing where the rates level off near 1.
    """
    return 2 / np.sqrt(np.pi) * erfinv(jnp.clip(rejection, 1e-4, 1 - 1e-4))


def tuned(powers: Array, rejection: Array) -> Array:
    """Powers between the same ends, at which all pairs should be rejected equally often."""
    reached = jnp.cumsum(jnp.pad(distances(rejection), (1, 0)))
    inner = jnp.interp(jnp.linspace(0, reached[-1], len(powers)), reached, powers ** (1 / _ROOT))[1:-1] ** _ROOT
    return jnp.asarray(powers).at[1:-1].set(inner)


class PriorDraw:
    """Every site afresh from its prior. Blocks alone creep through a hierarchical prior, or a path's."""

    name = "draw from the prior"
    every = 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        def log_density(values: Values) -> Array:
            sites = point.at(values).sites
            return sum((replace(sites[name], scale=None).log_density() for name in values), start=jnp.zeros(()))

        drawn = prior_draw(point, point.values, key)
        return drawn, jnp.where(all_valid(drawn), log_density(point.values) - log_density(drawn), -jnp.inf)
