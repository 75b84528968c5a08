"""Run a sampler's chains side by side, in chunks, and stop on a draw that is not finite."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from macrozoo.kernels.compiling import compiled, cores, join, stack, take
from macrozoo.kernels.errors import SamplingError
from macrozoo.kernels.point import Point, Values
from macrozoo.kernels.sampler import Sampler, SamplerState

# Draws to a compiled call. Each has its own count of sweeps, so one program serves any warm-up and thinning.
CHUNK = 50
_WHOLE = 3


@dataclass(frozen=True)
class Schedule:
    draws: int
    warmup: int
    chains: int
    thin: int
    seed: int

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin

    def chunks(self) -> Iterator[tuple[np.ndarray, bool]]:
        """The sweeps before each draw of a chunk, and whether its draws are kept."""
        for count, sweeps, kept in ((self.warmup, 1, False), (self.draws, self.thin, True)):
            for start in range(0, count, CHUNK):
                yield np.where(np.arange(start, start + CHUNK) < count, sweeps, 0), kept


class Chains(NamedTuple):
    """`(chain, draw, ...)` arrays. Each statistic is summed over the sweeps since the draw before.

    `values` are what the program keeps of a draw. `whole` has every site, at a few draws spread over each chain.
    """

    values: Any
    statistics: Values
    whole: Values


class Program:
    """A sampler compiled for one model and data set. `keep` gives what to store of a draw."""

    def __init__(
        self, sampler: Sampler, point: Point, warmup: int, example: Values, keep: Callable[[Values], Any] = dict
    ) -> None:
        def init(seed: Array, start: Values) -> SamplerState:
            # On a CPU, Philox is straight-line code where JAX's default generator is a loop.
            key = jax.random.wrap_key_data(seed, impl="philox4x32")
            return sampler.init(key, warmup, start, point.args, point.kwargs)

        def sweep(_: Array, carry: tuple[SamplerState, Values]) -> tuple[SamplerState, Values]:
            state = sampler.sample(carry[0], point.args, point.kwargs)
            return state, jax.tree.map(jnp.add, carry[1], _statistics(state))

        def draw(state: SamplerState, sweeps: Array) -> tuple[SamplerState, Any]:
            state, totals = lax.fori_loop(0, sweeps, sweep, (state, jax.tree.map(jnp.zeros_like, _statistics(state))))
            return state, (keep(state.z), totals)

        seed = np.zeros(2, np.uint32)
        self.updaters = sampler.updaters
        self.init = compiled(init, seed, example)
        self.advance = compiled(
            lambda state, sweeps: lax.scan(draw, state, sweeps), self.init(seed, example), np.zeros(CHUNK, int)
        )


def _statistics(state: SamplerState) -> Values:
    accepted = {name: flag.astype(int) for name, flag in state.accepted.items()}
    return {"divergences": state.diverging.astype(int), "steps": state.steps, "accepted": accepted}


def run(
    program: Program,
    starts: Sequence[tuple[np.ndarray, Values]],
    schedule: Schedule,
    advance: Callable[[int], None],
) -> Chains:
    """One thread for each core; compiled code releases Python's lock. `advance(sweeps)` reports progress."""
    stop, sampled = threading.Event(), np.linspace((schedule.draws - 1) // CHUNK, 0, _WHOLE).astype(int)

    def chain(index: int) -> Any:
        with jax.enable_x64():  # The setting belongs to each thread.
            state, whole = program.init(*starts[index]), []
            kept: list[Any] = []
            for sweeps, keep in schedule.chunks():
                if stop.is_set():
                    return None
                state, output = program.advance(state, sweeps)
                updater, sweep = np.asarray(state.failure)
                if updater >= 0:
                    stop.set()
                    raise SamplingError(
                        f"In chain {index + 1}, sweep {sweep}, {program.updaters[updater]} gave a value that is not "
                        "finite, so the run was stopped. Look for extreme values or nearly collinear series in the "
                        "data, and for a prior that is improper, extremely loose, or undefined at some values."
                    )
                if keep:
                    whole += [jax.device_get(state.z)] * (len(kept) in sampled)
                    kept.append(take(jax.device_get(output), sweeps > 0))
                advance(int(sweeps.sum()))
            return *join(kept), stack(whole)

    with ThreadPoolExecutor(min(cores(), len(starts))) as pool:
        try:
            return Chains(*stack(list(pool.map(chain, range(len(starts))))))
        finally:
            stop.set()  # On Ctrl-C, let the threads end with their chunks.
