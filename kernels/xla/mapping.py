"""Apply a compiled function to many items, in batches."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrozoo.kernels.memory import is_out_of_memory
from macrozoo.kernels.trees import join, length, take
from macrozoo.kernels.xla.compiling import compiled, peak_bytes
from macrozoo.kernels.xla.hardware import accelerated, cores, current_device, device_memory
from macrozoo.kernels.xla.heap import trim

_BATCH, _LANES, _AT_ONCE = 32, 256, 1024
_BATCH_BYTES = 32_000_000
# Of an accelerator's memory, what one call may take.
_SHARE = 0.7


class Mapped:
    """`function` applied along the first axis of a tree of arrays, in batches, giving NumPy arrays.

    A CPU's cores each take a batch, item by item. An accelerator takes all of a batch's items at once.
    """

    def __init__(self, function: Callable[[Any], Any], batch: int = _BATCH) -> None:
        self._function, self._batch = function, batch
        self._compiled: Callable[..., Any] | None = None
        self._at_once: InParts | None = None

    def __call__(self, stacked: Any) -> Any:
        count, x64 = length(stacked), jax.config.values["jax_enable_x64"]
        if accelerated():
            size = min(_AT_ONCE, max(self._batch, 1 << (count - 1).bit_length()))
            self._at_once = self._at_once or InParts(functools.partial(_vectorised, self._function), size)
            return self._at_once(stacked)
        most = how_many(sum(np.asarray(leaf[0]).nbytes for leaf in jax.tree.leaves(stacked)), 1)
        size = min(most, self._batch)
        starts = range(0, count, size)

        def batch(start: int) -> tuple[Any, np.ndarray]:
            return _padded(stacked, start, size), np.array(min(size, count - start), "int32")

        self._compiled = call = self._compiled or compiled(functools.partial(_each, self._function), *batch(0))

        def run(start: int) -> Any:
            with jax.enable_x64(x64):  # The setting belongs to each thread.
                return jax.device_get(call(*batch(start)))

        # Each thread has its own scratch memory, which for large items is many times their size.
        large = most < _BATCH
        pool = ThreadPoolExecutor(1 if large else min(cores(), len(starts)))
        try:
            return take(join(list(pool.map(run, starts))), slice(count))
        finally:
            pool.shutdown(cancel_futures=True)
            if large:
                trim()


def _each(function: Callable[[Any], Any], items: Any, count: Any) -> Any:
    """Of the first `count` items. The others' results are 0."""
    # Traced once. Under `jit`, its arrays would become constants of the code, and new values would compile again.
    program, shapes = jax.make_jaxpr(lambda item: function(item), return_shape=True)(take(items, 0))

    def step(index: Any, found: Any) -> Any:
        item = [lax.dynamic_index_in_dim(leaf, index, keepdims=False) for leaf in jax.tree.leaves(items)]
        own = jax.tree.unflatten(jax.tree.structure(shapes), jax.core.eval_jaxpr(program.jaxpr, program.consts, *item))
        return jax.tree.map(lambda whole, part: lax.dynamic_update_index_in_dim(whole, part, index, 0), found, own)

    return lax.fori_loop(0, count, step, jax.tree.map(lambda x: jnp.zeros((length(items), *x.shape), x.dtype), shapes))


def _vectorised(function: Callable[[Any], Any], items: Any) -> Any:
    return jax.vmap(function)(items)


class InParts:
    """A function of stacked items, for `most` of them at a time, or for as many as the device's memory allows."""

    def __init__(self, function: Callable[..., Any], most: int) -> None:
        self._function, self.size = function, most
        self._compiled: Callable[..., Any] | None = None

    def compile(self, stacked: Any, *shared: Any) -> Callable[..., Any]:
        most = self.size
        while not self._compiled:
            room = _SHARE * device_memory(current_device())
            try:
                call = compiled(self._function, _padded(stacked, 0, self.size), *shared)
                need: float = peak_bytes(call)
            except RuntimeError as error:  # The compiler tries out kernels on arrays of their full size.
                if not is_out_of_memory(error) or self.size == 1:
                    raise
                need = 4 * room
            if need <= room or self.size == 1:
                self._compiled = call
            else:
                self.size = math.ceil(most / math.ceil(most / max(1, int(self.size * room / need))))
        return self._compiled

    def __call__(self, stacked: Any, *shared: Any) -> Any:
        """The `shared` arguments go to every part."""
        call, count = self.compile(stacked, *shared), length(stacked)
        if count == self.size:
            return jax.device_get(call(stacked, *shared))
        starts = range(0, count, self.size)
        return take(join([jax.device_get(call(_padded(stacked, k, self.size), *shared)) for k in starts]), slice(count))


def _padded(stacked: Any, start: int, size: int) -> Any:
    """The last item fills any spare places."""
    return take(stacked, np.minimum(np.arange(start, start + size), length(stacked) - 1))


class Vectorised:
    """`function(item, shared)` for many small items at once, giving NumPy arrays. It computes in float64."""

    def __init__(self, function: Callable[[Any, Any], Any], made: int = 0) -> None:
        """`made` is how many numbers it makes for an item, if they are many more than it is given."""
        self._function, self._made = jax.vmap(function, (0, None)), made
        self._compiled: dict[Any, Callable[..., Any]] = {}

    def __call__(self, items: Any, shared: Any) -> Any:
        count = length(items)
        each = 8 * (8 * self._made + sum(leaf[0].nbytes for leaf in jax.tree.leaves(items)))
        size = max(1, min(_LANES, _BATCH_BYTES // each))
        with jax.enable_x64():
            parts, shared = [], jax.device_put(shared)
            for start in range(0, count, size):
                batch = _padded(items, start, size)
                if (kind := jax.tree.structure(batch)) not in self._compiled:
                    self._compiled[kind] = compiled(self._function, batch, shared)
                parts.append(self._compiled[kind](batch, shared))
            return take(join(jax.device_get(parts)), slice(count))


def how_many(size: int, fewest: int) -> int:
    """How many items of this many bytes to hold at once."""
    return max(fewest, min(_BATCH, _BATCH_BYTES // max(size, 1)))
