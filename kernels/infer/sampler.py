"""A planned model's whole sweep: blocks and NUTS composed by NumPyro's `Gibbs`, then any Metropolis moves."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax
from numpyro.infer import Gibbs
from numpyro.infer.gibbs import GibbsState

from macrozoo.kernels.infer.mixed import ConditionalMixedHMC
from macrozoo.kernels.infer.nuts import ConditionalNUTS
from macrozoo.kernels.infer.planner import Assignment
from macrozoo.kernels.infer.sweep import COUNT_KWARG, POWER_KWARG, TRANSITIONS_KWARG, PointKernel, Sweep, metropolis
from macrozoo.kernels.trace.point import Point, Values

_EARLY = 0.4
_FIRST_POWER = 0.05


class Move(Protocol):
    """A proposal for any sites. It is accepted against the model's own density, so no edit can make it wrong.

    One with a true attribute `early` is a search, which need not be exact. It runs only early in the warm-up.
    An attribute `phase` says in which sweep of each `every` it is tried; by default, the first.
    """

    @property
    def name(self) -> str: ...

    @property
    def every(self) -> int:
        """It is tried in one sweep of this many."""

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        """New values, and the log of the reverse proposal's density over this one's."""


class SamplerState(NamedTuple):
    """`z` holds every site's value, constrained. `diverging`, `steps` and `accepted` describe the last sweep.

    `failure` is (index into `Sampler.updaters`, sweep) for the first draw that was not finite, else (-1, -1).
    """

    z: Values
    gibbs: GibbsState
    diverging: Array
    steps: Array
    accepted: dict[str, Array]
    sweeps: Array
    failure: Array
    rng_key: Array


class Sampler(PointKernel):
    """If `tempered`, the likelihood is brought in by degrees over the first part of the warm-up."""

    def __init__(
        self, point: Point, assignment: Assignment, moves: Sequence[Move] = (), tempered: bool = False
    ) -> None:
        super().__init__(point)
        self._tempered, self._early = tempered, 0
        self._counted = any(update.block.every > 1 for update in assignment.updates)
        self._moves, self._integrated = tuple(moves), assignment.integrated
        self._parts: list[Sweep | ConditionalNUTS] = []
        self.updaters = [f"the {u.block.method} for {u.block.site!r}" for u in assignment.updates]
        if assignment.updates:
            self._parts.append(Sweep(point, assignment.updates))
        if assignment.smooth:
            part = ConditionalNUTS(point, assignment.smooth, assignment.integrated)
            if assignment.mixed:
                part = ConditionalMixedHMC(point, assignment.smooth, assignment.mixed, assignment.hard_truncations)
            self._parts.append(part)
            self.updaters.append(f"{part.method} for {', '.join(map(repr, part.sites))}")
        self._gibbs = Gibbs([(part, part.sites) for part in self._parts])

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Values, model_args: Any, model_kwargs: Any
    ) -> SamplerState:
        """`init_params` gives every site a constrained value."""
        self._early = int(_EARLY * num_warmup)
        # Gibbs draws from the prior only to learn the sites. Under jit that work is dropped as unused.
        with numpyro.validation_enabled(False):
            gibbs = self._gibbs.init(rng_key, num_warmup, init_params, model_args, model_kwargs)
        accepted = {move.name: jnp.array(False) for move in self._moves if not is_search(move)}
        return self._state(gibbs, accepted, jnp.zeros((), int), jnp.full(2, -1, int), rng_key)

    def sample(self, state: SamplerState, model_args: Any, model_kwargs: Any) -> SamplerState:
        # As an array, the length is an argument of compiled code, which warm-ups of all lengths can then share.
        length = jnp.asarray(np.full(1, self._early))[0]
        early = state.sweeps < length
        if self._tempered and self._early:
            power = jnp.where(early, _FIRST_POWER ** (1 - state.sweeps / length), 1)
            model_kwargs = {**model_kwargs, POWER_KWARG: power}
        if self._counted:
            model_kwargs = {**model_kwargs, COUNT_KWARG: state.sweeps}
        if isinstance(self._parts[-1], ConditionalNUTS):
            # Under `vmap`, `Gibbs` gives each chain its own copy of a part's state, and so of a count that all share.
            model_kwargs = {**model_kwargs, TRANSITIONS_KWARG: state.gibbs.block_states[-1].hmc.i}
        # Every key comes from the state's own, so a key given on resuming takes effect.
        count = len(self._parts) + bool(self._integrated) + 2 * len(self._moves)
        next_key, *keys = jax.random.split(state.rng_key, 1 + count)
        parts = tuple(
            part_state._replace(z={name: state.z[name] for name in part.sites}, rng_key=keys.pop())
            for part, part_state in zip(self._parts, state.gibbs.block_states, strict=True)
        )
        gibbs = self._gibbs.sample(state.gibbs._replace(block_states=parts), model_args, model_kwargs)

        point, accepted = self.locate(gibbs.z, model_args, model_kwargs), {}
        if self._integrated:
            point = point.at(self._integrated.conditional(point).sample(keys.pop()))
        for move in self._moves:
            tried = partial(attempt, move, point, keys.pop(), keys.pop())
            if move.every > 1 or is_search(move):
                due = state.sweeps % move.every == getattr(move, "phase", 0) % move.every
                due &= early & (state.sweeps > 0) if is_search(move) else True
                stay = partial(lambda values: (values, jnp.array(False)), point.values)
                tried = partial(lax.cond, due, tried, stay)
            moved, flag = tried()
            accepted.update({} if is_search(move) else {move.name: flag})
            point = point.at(moved)

        sweeps = state.sweeps + 1
        valid = jnp.concatenate([jnp.atleast_1d(part.valid) for part in gibbs.block_states])
        failure = jnp.where((state.failure[0] < 0) & ~valid.all(), jnp.stack([valid.argmin(), sweeps]), state.failure)
        # Under NumPyro's MCMC nothing can stop the run, so a failure must show in every later draw.
        z = {name: jnp.where(failure[0] < 0, value, _spoiled(value)) for name, value in point.values.items()}
        return self._state(gibbs._replace(z=z), accepted, sweeps, failure, next_key)

    def clocked(self, state: SamplerState, sweeps: Array) -> SamplerState:
        """With its counters set. Under `vmap`, occasional work is skipped only if the batch shares one count."""
        parts = tuple(
            own if isinstance(part, Sweep) else own._replace(hmc=own.hmc._replace(i=sweeps.astype(own.hmc.i.dtype)))
            for part, own in zip(self._parts, state.gibbs.block_states, strict=True)
        )
        return state._replace(sweeps=sweeps, gibbs=state.gibbs._replace(block_states=parts))

    def _state(
        self, gibbs: GibbsState, moved: dict[str, Array], sweeps: Array, failure: Array, key: Array
    ) -> SamplerState:
        diverging, steps, accepted = jnp.array(False), jnp.zeros((), int), dict(moved)
        for part, state in zip(self._parts, gibbs.block_states, strict=True):
            if isinstance(part, Sweep):
                accepted.update(state.accepted)
            else:
                diverging, steps = state.hmc.diverging, state.hmc.num_steps
        return SamplerState(gibbs.z, gibbs, diverging, steps, accepted, sweeps, failure, key)


def is_search(move: Move) -> bool:
    return getattr(move, "early", False)


def attempt(move: Move, point: Point, draw_key: Array, test_key: Array) -> tuple[Values, Array]:
    """Every site's value after the move's Metropolis test, and whether it passed."""
    proposed, log_ratio = move.propose(point, draw_key)
    terms = point.touching(proposed)
    log_ratio += point.at(proposed).log_density(terms) - point.log_density(terms)
    moved, accepted = metropolis(test_key, point.values, proposed, log_ratio)
    return {**point.values, **moved}, accepted


def _spoiled(value: Array) -> float | int:
    return jnp.nan if jnp.issubdtype(value.dtype, jnp.floating) else -1
