"""What a user waits for, in seconds on the clock."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import jax
import pandas as pd
from harness import Row, apart, planned, simulated

from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.xla.compiling import cores

WARM, COLD = 3, {"ms_svar": 15}


def first_draw(name: str) -> Iterator[Row]:
    data, options = apart(simulated, name)
    with tempfile.TemporaryDirectory() as folder:
        (cold, again), (warm, _) = (apart(_first_sweeps, name, data, options, folder, pinned=False) for _ in range(2))
    yield Row(f"{name}, cold", f"{cold:.1f} s (target {COLD.get(name, 60)})", cold <= COLD.get(name, 60))
    yield Row("  warm, in a new process", f"{warm:.1f} s (target {WARM})", warm <= WARM)
    yield Row("  warm, in the same one", f"{again:.1f} s (target {WARM})", again <= WARM)


def _first_sweeps(name: str, data: pd.DataFrame, options: dict[str, Any], cache: str) -> list[float]:
    """From the call to the end of the first sweep, for a first fit and a second."""
    jax.config.update("jax_enable_compilation_cache", True)
    os.environ["MACROZOO_CACHE"] = cache
    times = []
    for _ in range(2):
        began = time.perf_counter()
        with numerics():
            sampling = planned(name, data, **options)
            sampling._lanes[0].compile()
            sampling._lanes[0].turn(sampling._schedule)
        times.append(time.perf_counter() - began)
    return times


def responsiveness() -> Iterator[Row]:
    times = []
    for _ in range(7):
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "macrozoo", "--help"], check=True, capture_output=True)
        times.append(time.perf_counter() - began)
    yield Row("macrozoo --help", f"{statistics.median(times):.2f} s (target 0.5)", statistics.median(times) <= 0.5)
    serial, spread = (apart(_four_chains, pinned=pinned) for pinned in (True, False))
    found = f"{serial:.1f} s on one core, {spread:.1f} on {cores()}: {spread / serial:.2f} (target 0.6)"
    yield Row("four chains of ms_svar", found, spread / serial <= 0.6)


def _four_chains() -> float:
    data, options = simulated("ms_svar")
    with numerics():
        sampling = planned("ms_svar", data, thin=5, **options)
        sampling.advance(1)
        began = time.perf_counter()
        sampling.advance(1000)
    return time.perf_counter() - began
