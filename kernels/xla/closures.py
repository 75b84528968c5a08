"""Tell, without tracing it, that a function is one that has been traced before, but for the values of its arrays.

The function is pickled with its real-valued arrays taken out, and the bytes are its key. What gets traced is rebuilt
from those bytes, so it can depend on nothing else. A pickle holds functions and classes by name, which serves only
for code that stays as it is while a process runs: ours and our libraries'. A user's code has to be `Fingerprinted`.
"""

import functools
import io
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import FunctionType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution

_UNCHANGING = {"macrozoo", "numpyro", "jax", "numpy", "builtins", "collections", "copyreg", "functools"}


class Fingerprinted:
    """A function with a digest of what it computes. Keep one no longer than the function's globals stay as they are."""

    def __init__(self, function: Callable[..., Any], digest: bytes) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function, self.digest = function, digest

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)


@dataclass(frozen=True)
class Closure:
    key: bytes
    arrays: list[Any]
    fingerprinted: dict[bytes, Fingerprinted]

    def rebuilt(self, arrays: Sequence[Any]) -> Any:
        """A copy with other arrays, of the same types."""
        functions = self.fingerprinted

        class Reader(pickle.Unpickler):
            def persistent_load(self, name: Any) -> Any:
                return functions[name] if isinstance(name, bytes) else arrays[name]

        return Reader(io.BytesIO(self.key)).load()


def closure_of(item: Any) -> Closure | None:
    """None if it holds a local function, or a user's code that is not fingerprinted."""
    stream, places = io.BytesIO(), dict[int, int]()
    arrays: list[Any] = []
    fingerprinted: dict[bytes, Fingerprinted] = {}

    class Writer(pickle.Pickler):
        def persistent_id(self, part: Any) -> int | bytes | None:
            if isinstance(part, Fingerprinted):
                fingerprinted[part.digest] = part
                return part.digest
            if isinstance(part, type | FunctionType) and str(part.__module__).split(".")[0] not in _UNCHANGING:
                raise pickle.PicklingError
            if not _is_variable(part):
                return None
            if id(part) not in places:
                places[id(part)] = len(arrays)
                arrays.append(part)
            return places[id(part)]

        def reducer_override(self, part: Any) -> Any:
            """NumPyro rebuilds a distribution's attributes in an order that varies by process."""
            if not isinstance(part, Distribution):
                return NotImplemented
            return object.__new__, (type(part),), dict(sorted(vars(part).items()))

    writer = Writer(stream)
    writer.fast = True  # Otherwise the bytes depend on which equal strings are one object.
    try:
        writer.dump(item)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, NotImplementedError, RecursionError):
        return None
    return Closure(stream.getvalue(), arrays, fingerprinted)


def _is_variable(part: Any) -> bool:
    """Arrays of whole numbers and of flags give a model its structure, so their values stay in the key."""
    is_array = type(part) is np.ndarray or isinstance(part, jax.Array)
    return isinstance(part, jax.core.Tracer) or (is_array and jnp.issubdtype(part.dtype, jnp.floating))
