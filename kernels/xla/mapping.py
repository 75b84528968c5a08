"""Apply a compiled function to many items, in batches."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import lax

from macrozoo.kernels.trees import join, length, take
from macrozoo.kernels.xla.compiling import compiled, cores
from macrozoo.kernels.xla.heap import trim

_BATCH, _LANES = 32, 256
_BATCH_BYTES = 32_000_000


class Mapped:
    """`function` applied along the first axis of a tree of arrays, in batches, giving NumPy arrays."""

    def __init__(self, function: Callable[[Any], Any], batch: int = _BATCH) -> None:
        self._function, self._batch = function, batch
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, stacked: Any) -> Any:
        count, x64 = length(stacked), jax.config.values["jax_enable_x64"]
        most = how_many(sum(np.asarray(leaf[0]).nbytes for leaf in jax.tree.leaves(stacked)), 1)
        size = min(most, self._batch)
        starts = range(0, count, size)

        def batch(start: int) -> Any:
            return take(stacked, np.minimum(np.arange(start, start + size), count - 1))

        self._compiled = call = self._compiled or compiled(functools.partial(_each, self._function), batch(0))

        def run(start: int) -> Any:
            with jax.enable_x64(x64):  # The setting belongs to each thread.
                return jax.device_get(call(batch(start)))

        # Each thread has its own scratch memory, which for large items is many times their size.
        large = most < _BATCH
        pool = ThreadPoolExecutor(1 if large else min(cores(), len(starts)))
        try:
            return take(join(list(pool.map(run, starts))), slice(count))
        finally:
            pool.shutdown(cancel_futures=True)
            if large:
                trim()


def _each(function: Callable[[Any], Any], items: Any) -> Any:
    return lax.map(function, items)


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
                batch = take(items, np.minimum(np.arange(start, start + size), count - 1))
                if (kind := jax.tree.structure(batch)) not in self._compiled:
                    self._compiled[kind] = compiled(self._function, batch, shared)
                parts.append(self._compiled[kind](batch, shared))
            return take(join(jax.device_get(parts)), slice(count))


def how_many(size: int, fewest: int) -> int:
    """How many items of this many bytes to hold at once."""
    return max(fewest, min(_BATCH, _BATCH_BYTES // max(size, 1)))
