"""What JAX now computes on."""

import contextlib
import math
import os
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import jax

_emulating = ContextVar("emulating", default=False)


def current_device() -> Any:
    device = jax.config.values["jax_default_device"]
    return jax.local_devices(backend=device)[0] if isinstance(device, str | None) else device


def platform() -> str:
    """Such as "cpu" or "gpu"."""
    return str(current_device().platform)


def accelerated() -> bool:
    """Whether to trace the forms that suit a GPU, where steps in sequence cost, and wide ones are nearly free."""
    return is_accelerator(current_device())


def is_accelerator(device: Any) -> bool:
    return _emulating.get() or device.platform != "cpu"


@contextlib.contextmanager
def emulating_accelerator(wanted: bool = True) -> Iterator[None]:
    """Trace those forms on a CPU, to test them or to count their steps."""
    token = _emulating.set(wanted)
    try:
        yield
    finally:
        _emulating.reset(token)


def device_memory(device: Any) -> float:
    """The bytes that JAX may take on an accelerator. A CPU states no limit."""
    return (device.memory_stats() or {}).get("bytes_limit", math.inf)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
