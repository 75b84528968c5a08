"""Compile a closure once for each distinct computation."""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax

_KEPT = 64
_executables: dict[bytes, Any] = {}

# Code that runs a few thousand times at most is not worth optimising.
_QUICK = {"xla_backend_optimization_level": 0}
_BATCH = 32


def compiled(function: Callable[..., Any], *example: Any, quick: bool = False) -> Callable[..., Any]:
    """`function`, compiled for arguments like `example`.

    It is traced afresh each time, and the cache is keyed by the traced program with its arrays taken out
    as arguments. So new data of the same shape compiles nothing, while a model that reads a notebook's
    global variable can never be served code built for that variable's old value, as `jax.jit` would.
    """
    program, shapes = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*example)
    constants = jax.device_put(program.consts)
    lowered = jax.jit(lambda held, flat: jax.core.eval_jaxpr(program.jaxpr, held, *flat), keep_unused=True).lower(
        constants, jax.tree.leaves(example)
    )
    key = hashlib.sha256(f"{quick}{jax.config.jax_default_device}{lowered.as_text()}".encode()).digest()
    executable = _executables.pop(key, None) or lowered.compile(_QUICK if quick else None)
    _executables[key] = executable
    if len(_executables) > _KEPT:
        del _executables[next(iter(_executables))]
    layout = jax.tree.structure(shapes)
    return lambda *args: jax.tree.unflatten(layout, executable(constants, jax.tree.leaves(args)))


class Mapped:
    """`function` applied along the first axis of a tree of arrays, in batches of one size, giving NumPy arrays."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, stacked: Any) -> Any:
        count = length(stacked)
        parts = []
        for start in range(0, count, _BATCH):
            batch = take(stacked, np.minimum(np.arange(start, start + _BATCH), count - 1))
            if self._compiled is None:
                self._compiled = compiled(lambda items: lax.map(self._function, items), batch, quick=True)
            parts.append(jax.device_get(self._compiled(batch)))
        return take(join(parts), slice(count))


def length(stacked: Any) -> int:
    return len(jax.tree.leaves(stacked)[0])


def take(stacked: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], stacked)


def join(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def stack(items: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *items)
