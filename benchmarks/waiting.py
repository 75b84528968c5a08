"""What a user waits for, in seconds on the clock."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from harness import Row, apart, in_new_process, planned, simulated

from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.xla.hardware import cores

# From the call to the end of the first sweep: for a first fit, and then for one to revised data.
_FIRST_SWEEPS = """
from macrozoo.running.chains import Lane
turn, found = Lane.turn, []

class Swept(Exception):
    pass

def once(*given):
    turn(*given)
    raise Swept(time.perf_counter())

Lane.turn = once
for revision in (1, 1.01):
    began = time.perf_counter()
    try:
        mz.fit(name, revision * data, draws=1000, progress=False, **keywords)
    except Swept as swept:
        found.append(swept.args[0] - began)
"""


def first_sweep(name: str, release: Path | None) -> Iterator[Row]:
    case = (_FIRST_SWEEPS, name, *apart(simulated, name))
    with tempfile.TemporaryDirectory() as folder:
        (cold, again), (warm, _) = (in_new_process(*case, cache=folder) for _ in range(2))
    yield Row(name, f"{cold:.1f} s cold, {again:.2f} s again in that process, {warm:.1f} s in a new one")
    if release:
        first, second = in_new_process(*case, release)
        found = f"{second:.1f} s. Ours takes {again / second:.2f} of that (target 0.10)"
        yield Row("  the release, again", found, again / second <= 0.1)
        found = f"{first:.1f} s. Ours in a new process takes {warm / first:.2f} of that (target 0.33)"
        yield Row("  the release, cold", found, warm / first < 1 / 3)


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
