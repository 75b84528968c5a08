"""Where a run computes."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import jax
import scipy.linalg  # noqa: F401  (JAX uses SciPy's BLAS, which must be loaded before it can be limited)

from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.xla.hardware import platform

KINDS = ("cpu", "gpu")
Devices = str | Sequence[Any] | None


def check_kind(device: object) -> None:
    if device is not None and device not in KINDS:
        raise unknown("device", device, KINDS)


@contextmanager
def computing_on(device: Devices) -> Iterator[tuple[Any, ...]]:
    """Yields the devices over which chains are to be vectorised; none, if each is to have a thread on the CPU.

    All else is computed on the host, where the many small programs that plan a sampler and read its draws are quicker.
    """
    usual = jax.config.values["jax_default_device"]
    if isinstance(device, list | tuple) and device and all(isinstance(each, jax.Device) for each in device):
        found, vectorised = list(dict.fromkeys(device)), True
    else:
        check_kind(device)
        kind = str(device or platform())
        found = [usual] if device is None and isinstance(usual, jax.Device) else _found(kind)
        vectorised = kind != "cpu"
    host = usual if device is None else found[0]
    if found[0].platform != "cpu":
        with suppress(RuntimeError):  # JAX_PLATFORMS may rule it out.
            host = jax.local_devices(backend="cpu")[0]
    with jax.default_device(host), numerics():
        yield tuple(found) if vectorised else ()


def accelerators(device: Devices) -> tuple[Any, ...]:
    with computing_on(device) as devices:
        return devices


def _found(kind: str) -> list[Any]:
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError:
        cure = (
            'Install its CUDA build with pip install "macrozoo[cuda]", and check that nvidia-smi shows one. '
            "On a cluster, ask the scheduler for one. Or use the device cpu."
        )
        if sys.platform != "linux":
            cure = "Its CUDA build is for Linux alone, which on Windows means WSL 2. Use the device cpu, or run there."
        raise InputError(
            f"JAX finds no {kind.upper()} on this machine. {cure if kind == 'gpu' else 'Unset JAX_PLATFORMS.'}"
        ) from None
