"""Many chains as one program on an accelerator. They may belong to several fits that differ only in their arrays."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from macrozoo.kernels.trees import stack, take
from macrozoo.kernels.xla.mapping import InParts
from macrozoo.running.program import CHUNK, Program, State, clock

# The most that one call's draws may take, since all come back to the host.
_DRAWS_BYTES = 100_000_000
# More chains than this fill any accelerator, and gain nothing from being in one call.
_WIDEST = 8192


class DeviceProgram:
    """Advances a chain for each of `programs`. If there are several, they have one `Program.traced` key."""

    def __init__(self, programs: Sequence[Program], device: Any) -> None:
        self.device, self._programs = device, programs
        # How many draws a call has room for.
        self.slots = int(np.clip(_DRAWS_BYTES // (len(programs) * programs[0].row_bytes), 1, CHUNK))

    def compile(self, states: Sequence[State]) -> None:
        own, call = self._parts
        with jax.default_device(self.device):
            call.compile((stack(list(states)), own), clock(states[0]), np.zeros(self.slots, int))

    def __call__(self, states: Sequence[State], now: State, sweeps: np.ndarray) -> tuple[State, Any]:
        """All chains run by the clock `now`. The results are stacked."""
        own, call = self._parts
        return call((stack(list(states)), own), now, sweeps)

    @cached_property
    def _parts(self) -> tuple[dict[int, np.ndarray], InParts]:
        """The arrays in which the fits differ, by their places. Any other is held once."""
        width = -(-len(self._programs) // -(-len(self._programs) // _WIDEST))
        if len(distinct := dict.fromkeys(self._programs)) == 1:
            return {}, InParts(vectorised(self._programs[0]), width)
        arrays = {program: program.traced(self.device).arrays for program in distinct}
        call, common = self._programs[0].traced(self.device).call, arrays[self._programs[0]]
        own = {
            place: np.stack([arrays[program][place] for program in self._programs])
            for place, array in enumerate(common)
            if not all(np.array_equal(each[place], array, equal_nan=True) for each in arrays.values())
        }

        def chunk(differing: dict[int, Array], state: State, sweeps: Array) -> Any:
            held = [differing.get(place, array) for place, array in enumerate(common)]
            state, draws = lax.scan(partial(call, held), state, sweeps[:, None])
            return state, take(draws, np.s_[:, 0])

        return own, InParts(partial(in_step, chunk), width)


def vectorised(program: Program) -> Callable[[tuple[State, Any], State, Array], Any]:
    """`in_step` for chains of one fit, which have no arrays of their own."""
    return partial(in_step, partial(_alone, program.chunk))


def _alone(chunk: Callable[[State, Array], Any], _: Any, state: State, sweeps: Array) -> Any:
    return chunk(state, sweeps)


def in_step(chunk: Callable[[Any, State, Array], Any], items: tuple[State, Any], now: State, sweeps: Array) -> Any:
    """`chunk(arrays, state, sweeps)` for stacked states and arrays.

    With one clock for all, a step that is not due is skipped. With one for each, `vmap` would run it in every sweep.
    """
    return jax.vmap(lambda state, arrays: chunk(arrays, {**state, **now}, sweeps))(*items)
