"""A sampler as two compiled functions of plain arrays: one starts a chain, and one advances it."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from macrozoo.kernels.infer.sampler import Sampler, SamplerState
from macrozoo.kernels.infer.tempering import Tempered, TemperedState
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.xla.compiling import Traced, compiled, remembered, traced
from macrozoo.kernels.xla.hardware import accelerated
from macrozoo.kernels.xla.prng import COMPACT_PHILOX, PHILOX, is_key

# Draws to a compiled call. Each has its own count of sweeps, so one program serves any warm-up and thinning.
CHUNK = 50
# With fewer, a quicker compilation is not worth the few per cent that compact code adds to a short sweep.
_MANY_BLOCKS = 15
_SEED = np.zeros(2, np.uint32)
# A count of accepted proposals, for a draw from a sampler that made none of that kind.
NOT_COUNTED = -1
_ACCEPTED = "[1]['accepted']"
# A tempered chain's statistics that are not sums over sweeps.
_LATEST = ("powers", "log_likelihood")

# A `SamplerState`'s arrays by their paths, with random keys as integers.
State = dict[str, Any]


@dataclass(frozen=True)
class _Functions:
    """What is traced. Each trace builds its own sampler, so that this holds no state, and can be a cache's key."""

    build: Callable[[], Sampler | Tempered]
    point: Point
    warmup: int
    example: Values
    keep: Callable[[Values], Any]

    def describe(self) -> tuple[list[str], Any, Any, State]:
        """The updaters' names, and a state's layout, and the shapes of a draw and of a state in plain arrays."""
        sampler = self.build()
        state = jax.eval_shape(partial(self._begin, sampler), _SEED, self.example)
        output = jax.eval_shape(lambda state: (self.keep(state.z), {**_statistics(state), **_latest(state)}), state)
        return sampler.updaters, jax.tree.map(lambda _: 0, state), output, jax.eval_shape(_plain, state)

    def init(self, seed: Array, start: Values) -> State:
        return _plain(self._begin(self.build(), seed, start))

    def chunk(self, kept: Any, plain: State, sweeps: Array) -> tuple[State, Any]:
        """`kept` has the shapes of what `keep` gives."""
        sampler = self.build()
        shapes = jax.eval_shape(partial(self._begin, sampler), _SEED, self.example)  # NumPyro's kernels need this call.

        def sweep(_: Array, carry: tuple[Any, Values]) -> tuple[Any, Values]:
            state = sampler.sample(carry[0], self.point.args, self.point.kwargs)
            return state, jax.tree.map(jnp.add, carry[1], _statistics(state))

        def draw(state: Any, count: Array) -> tuple[Any, Any]:
            nothing, zeros = jax.tree.map(jnp.zeros_like, (kept, _statistics(state)))
            state, totals = lax.fori_loop(0, count, sweep, (state, zeros))
            return state, (lax.cond(count > 0, self.keep, lambda _: nothing, state.z), {**totals, **_latest(state)})

        def typed(like: Any, leaf: Array) -> Array:
            return jax.random.wrap_key_data(leaf, impl=_generator(sampler)) if is_key(like) else leaf

        state, output = lax.scan(draw, jax.tree.map(typed, shapes, _opened(shapes, plain)), sweeps)
        return _plain(state), output

    def _begin(self, sampler: Sampler | Tempered, seed: Array, start: Values) -> SamplerState | TemperedState:
        key = jax.random.wrap_key_data(seed, impl=_generator(sampler))
        return sampler.init(key, self.warmup, start, self.point.args, self.point.kwargs)


class Program:
    """`keep` gives what to store of a draw. With it go the statistics, summed over the sweeps since the draw before.

    Nothing compiles until it is needed.
    """

    def __init__(
        self,
        build: Callable[[], Sampler | Tempered],
        point: Point,
        warmup: int,
        example: Values,
        keep: Callable[[Values], Any] = dict,
    ) -> None:
        shapes = {name: jax.ShapeDtypeStruct(value.shape, value.dtype) for name, value in example.items()}
        self._functions = _Functions(build, point, warmup, shapes, keep)
        self.updaters, self._state, self._output, self.shapes = remembered(self._functions.describe)
        self.chunk = partial(self._functions.chunk, self._output[0])
        self.row = row_type(self.layout)
        self._traced: Traced | None = None

    @cached_property
    def layout(self) -> list[str]:
        """What a checkpoint must share with this program, for it to go on from its state."""
        arrays = {**self.shapes, **_named(self._output)}
        return [*self.updaters, *(f"{name} {leaf.dtype} {leaf.shape}" for name, leaf in arrays.items())]

    @property
    def row_bytes(self) -> int:
        return self.row.itemsize

    @cached_property
    def init(self) -> Callable[[np.ndarray, Values], State]:
        return compiled(self._functions.init, _SEED, blank(self._functions.example))

    @cached_property
    def advance(self) -> Callable[[State, np.ndarray], tuple[State, Any]]:
        """`(state, the sweeps before each of CHUNK draws)` to the next state and those draws."""
        return compiled(self.chunk, blank(self.shapes), np.zeros(CHUNK, int))

    def traced(self, device: Any) -> Traced:
        """One draw on such a device, with its arrays on the host."""
        if self._traced is None:
            with jax.default_device(device):
                found = traced(self.chunk, blank(self.shapes), np.zeros(1, int))
            self._traced = replace(found, arrays=jax.device_get(found.arrays)) if found.key else found
        return self._traced

    def failure(self, state: State) -> Any:
        """As in `SamplerState`."""
        return state[".failure"] if ".failure" in state else self.opened(state).failure

    def opened(self, plain: State) -> SamplerState | TemperedState:
        return _opened(self._state, plain)

    def packed(self, output: Any, count: int) -> np.ndarray:
        """The first draws of a chunk, as a row of bytes each."""
        rows = np.empty(count, self.row)
        for name, leaf in zip(self.row.names or (), jax.tree.leaves(output), strict=True):
            rows[name] = leaf[:count]
        return rows.view(np.uint8).reshape(count, -1)

    def lacking(self, row: np.dtype) -> list[str]:
        """What this program keeps of a draw, and another's rows do not hold."""
        held = {(name, row[name].shape) for name in row.names or ()}
        needed = {name: leaf for name, leaf in _named(self._output).items() if not name.startswith(_ACCEPTED)}
        return [name for name, leaf in needed.items() if (name, leaf.shape) not in held]

    def converted(self, rows: np.ndarray) -> np.ndarray:
        """Any program's rows, with named fields, as `packed` would give them."""
        if rows.dtype != self.row:
            given, rows = rows, np.empty(len(rows), self.row)
            for name in _named(self._output):
                rows[name] = given[name] if name in (given.dtype.names or ()) else NOT_COUNTED
        return rows.view(np.uint8).reshape(len(rows), self.row_bytes)

    def restarted(self, seed: np.ndarray, values: Values, settled: bool) -> State:
        """A state at `values`, with NUTS yet to adapt. If they are `settled`, the early warm-up's search is skipped."""
        state = jax.device_get(self.init(seed, values))
        if settled and isinstance(self._state, SamplerState):
            state[".sweeps"] = state[".sweeps"] + self._functions.warmup
        return state

    def unpacked(self, rows: np.ndarray) -> Any:
        fields = rows.reshape(-1).view(self.row)
        leaves = [fields[name].copy() for name in self.row.names or ()]
        return jax.tree.unflatten(jax.tree.structure(self._output), leaves)


def blank(shapes: Any) -> Any:
    return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)


def row_type(layout: Sequence[str]) -> np.dtype:
    """The fields of a stored draw, from a program's `layout`."""
    fields = filter(None, (re.fullmatch(r"(\[[01]\].*) (\w+) \(([\d, ]*)\)", line, re.DOTALL) for line in layout))
    return np.dtype([(field[1], field[2], tuple(map(int, re.findall(r"\d+", field[3])))) for field in fields])


def merged(rows: np.ndarray, row: np.dtype, bounds: np.ndarray) -> np.ndarray:
    """The last of each stretch of packed rows, with its statistics summed over the stretch."""
    fields = rows.reshape(-1).view(row)
    found = fields[bounds[1:] - 1]
    for name in (name for name in row.names or () if name.startswith("[1]") and name[5:-2] not in _LATEST):
        found[name] = np.add.reduceat(fields[name], bounds[:-1])
        if name.startswith(_ACCEPTED):
            found[name][np.minimum.reduceat(fields[name], bounds[:-1]) == NOT_COUNTED] = NOT_COUNTED
    return found.view(np.uint8).reshape(len(found), -1)


def last_values(state: State, sites: Iterable[str]) -> Values:
    """Where a chain stands. Checkpoints hold these paths, so any sampler must keep them."""
    return {
        name: state[f".z[{name!r}]"] if f".z[{name!r}]" in state else state[f".replicas.z[{name!r}]"][-1]
        for name in sites
    }


def _generator(sampler: Sampler | Tempered) -> Any:
    """On a CPU, many draws by Philox are straight-line code, where JAX's default generator is a loop."""
    return COMPACT_PHILOX if not accelerated() and len(sampler.updaters) > _MANY_BLOCKS else PHILOX


def clock(state: State) -> State:
    """The counters that decide which occasional steps a sweep takes."""
    return {name: value for name, value in state.items() if name.endswith((".sweeps", ".hmc.i"))}


def _opened(like: Any, plain: State) -> Any:
    return jax.tree.unflatten(jax.tree.structure(like), [plain[name] for name in _named(like)])


def _named(tree: Any) -> dict[str, Any]:
    return {jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}


def _plain(state: SamplerState | TemperedState) -> State:
    return {name: jax.random.key_data(leaf) if is_key(leaf) else leaf for name, leaf in _named(state).items()}


def _latest(state: SamplerState | TemperedState) -> Values:
    tempered = isinstance(state, TemperedState)
    return {name: getattr(state, name) for name in _LATEST if tempered}


def _statistics(state: SamplerState | TemperedState) -> Values:
    if isinstance(state, TemperedState):
        own = jax.tree.map(lambda leaf: leaf[-1], _statistics(state.replicas))
        return {**own, "rejection": state.rejection, "round_trips": state.round_trips}
    accepted = {name: flag.astype(int) for name, flag in state.accepted.items()}
    return {"divergences": state.diverging.astype(int), "steps": state.steps, "accepted": accepted}
