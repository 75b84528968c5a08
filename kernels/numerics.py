"""The precision and threading under which everything is computed."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
from threadpoolctl import threadpool_limits

from macrozoo.kernels.memory import memory_errors


@contextmanager
def numerics() -> Iterator[None]:
    """Float64, and one BLAS thread: on busy cores, threads make a small factorisation thirty times slower."""
    with jax.enable_x64(), threadpool_limits(1, "blas"), memory_errors():
        yield
