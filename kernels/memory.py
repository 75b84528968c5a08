"""Refuse work that cannot fit in the memory that this process may have."""

import contextlib
import math
import posixpath
import warnings
from collections.abc import Iterator

import psutil

from macrozoo.kernels.errors import InputError

# Any process that has loaded JAX has this much, so smaller needs are not worth a look at the system.
_SMALL = 50_000_000
_MEMBERSHIP = "/proc/self/cgroup"
# For each version of Linux's control groups, by the name of its controller: its folder, and the file with the cap.
_CGROUPS = {"": ("/sys/fs/cgroup", "memory.max"), "memory": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")}


def require_memory(what: str, need: int, cure: str, *, processes: bool = False) -> None:
    """`need` is a lower bound in bytes, so that nothing that could work is refused. It may be that of other
    `processes`, each of which has an address space of its own."""
    if need > _SMALL and need > (room := machine_memory() if processes else min(machine_memory(), _address_space())):
        raise InputError(
            f"{what} would need at least {_in_words(need)} of memory, and {_in_words(room)} is all there is. {cure}"
        )


def require_device_memory(what: str, need: int, room: float, cure: str) -> None:
    if need > room:
        raise InputError(
            f"{what} would need at least {_in_words(need)} of the GPU's memory, and JAX may take {_in_words(room)}. "
            f"{cure}"
        )


@contextlib.contextmanager
def memory_errors() -> Iterator[None]:
    """For work that passes its lower bound, and still does not fit."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        cause = str(error).partition("\n")[0].rstrip(".") or "an allocation failed"
        raise InputError(f"Memory ran out ({cause}). Ask for fewer draws, periods or series.") from None


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)  # XLA's status


def machine_memory() -> float:
    """Physical memory, or a container's or a batch job's cap on it, plus swap."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of statistics that some sandboxes lack
        return min([psutil.virtual_memory().total, *_cgroup_caps()]) + psutil.swap_memory().total


def _cgroup_caps() -> Iterator[int]:
    """Of this process's control groups, and of all those above them."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controller, group = line.split(":", 2)
        if controller not in _CGROUPS:
            continue
        (folder, file), parts = _CGROUPS[controller], group.split("/")
        for depth in range(len(parts) + 1):
            if (cap := _text(posixpath.join(folder, *parts[:depth], file))).isdigit():
                yield int(cap)


def _text(path: str) -> str:
    try:
        with open(path, encoding="utf-8") as file:  # noqa: PTH123  (kernels do not import pathlib)
            return file.read().strip()
    except OSError:
        return ""


def _address_space() -> float:
    """What is left under `ulimit -v`, on systems that enforce it."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process = psutil.Process()
    cap = process.rlimit(psutil.RLIMIT_AS)[0]
    return math.inf if cap == psutil.RLIM_INFINITY else max(0, cap - process.memory_info().vms)


def _in_words(size: float) -> str:
    for unit, scale in (("PB", 1e15), ("TB", 1e12), ("GB", 1e9)):
        if size >= scale:
            return f"{min(size, 1e21) / scale:,.1f} {unit}"
    return f"{size / 1e6:,.0f} MB"
