"""The checks of `devices.py`. Each runs in a process of its own, and returns rows of its table."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import jax
import numpy as np
from harness import Row, simulated
from scipy import stats

import macrozoo as mz
from macrozoo.analysis.results import record_of
from macrozoo.analysis.summary import flatten
from macrozoo.kernels.xla.hardware import device_memory
from macrozoo.running.chains import run, spread
from macrozoo.running.devices import Devices, accelerators, computing_on
from macrozoo.running.progress import Reporter
from macrozoo.running.sampling import Sampling
from macrozoo.running.task import Task

ROOT = Path(__file__).parent.parent
SECONDS, FALSE_ALARMS, ROUNDING = 3, 1e-3, 1e-4
# Periods, variables and units at which a CPU can run many chains in a minute.
SMALL = {
    "ms_svar": (120, 3, 0),
    "threshold_var": (120, 3, 0),
    "panel_ms_var": (80, 2, 3),
    "panel_ms_midas": (60, 2, 3),
    "tvp_gvar": (50, 2, 2),
}
GEWEKE = {
    "ms_svar": "test_geweke.py",
    "threshold_var": "test_joint_distribution.py",
    "panel_ms_var": "test_panel_geweke.py",
    "panel_ms_midas": "test_midas_geweke.py",
    "tvp_gvar": "test_gvar_geweke.py",
}
# Entered once a check is ready to be timed. It waits until nothing else is running.
Quiet = Callable[[], AbstractContextManager[Any]]


def draws_of(fit: mz.Fit) -> np.ndarray:
    return flatten(record_of(fit).summarised)[1]


def largest_shift(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The largest |t| for a shift in any scalar's ranks or in their spread, and its limit.

    Each chain gives one figure, and chains are independent, so this needs no estimate of autocorrelation.
    """
    both = np.concatenate([first, second])
    ranks = stats.rankdata(both.reshape(-1, both.shape[-1]), axis=0).reshape(both.shape) / both[..., 0].size - 0.5
    means = np.concatenate([ranks, ranks**2], axis=-1).mean(axis=1)
    means = means[:, np.ptp(means, axis=0) > 1e-12]
    scores = stats.ttest_ind(means[: len(first)], means[len(first) :]).statistic
    return np.abs(scores).max(), stats.t.isf(FALSE_ALARMS / 2 / len(scores), len(both) - 2)


def agreement(name: str, device: Devices, on_cpu: Quiet, chains: int = 32) -> list[Row]:
    """Independent fits on the two devices; and the CPU's, resumed on the device and then on the CPU again."""
    data, options = simulated(name, SMALL[name])
    given = {**options, "lags": 1, "chains": chains, "warmup": 200, "draws": 100, "progress": False}
    with tempfile.TemporaryDirectory() as folder:
        stayed, moved = Path(folder, "stayed"), Path(folder, "moved")
        with on_cpu():
            expected = mz.fit(name, data, device="cpu", out=stayed, **given)
        found = mz.fit(name, data, device=device, seed=1, **given)
        shutil.copytree(stayed, moved)
        mz.resume(moved, draws=103, device=device, progress=False)
        with on_cpu():
            unbroken, resumed = (
                draws_of(mz.resume(each, draws=106, device="cpu", progress=False)) for each in (stayed, moved)
            )
    shift, limit = largest_shift(draws_of(expected), draws_of(found))
    gap = (np.abs(resumed - unbroken) / (unbroken.std(axis=(0, 1)) + 1e-9)).max()
    rows = [
        Row("agreement", f"largest |t| {shift:.1f}; limit {limit:.1f}", shift < limit),
        Row("resuming", f"largest difference {gap:.0e} sd; limit {ROUNDING:.0e}", gap < ROUNDING),
    ]
    if name == "threshold_var":
        with jax.default_device(accelerators(device)[0]):
            ours = expected.irf(12, draws=64).values
        with on_cpu():
            gap = np.abs(ours - expected.irf(12, draws=64).values).max() / ours.std()
        rows.append(
            Row("simulated responses", f"largest difference {gap:.0e} sd; limit {ROUNDING:.0e}", gap < ROUNDING)
        )
    return rows


def geweke(name: str, device: str) -> list[Row]:
    test = f"{ROOT / 'tests' / 'models' / name / GEWEKE[name]}::test_the_sampler_is_right"
    command = [sys.executable, "-m", "pytest", "-s", "-p", "no:cacheprovider", "-m", "not slow", test]
    settings = {"XLA_FLAGS": "", **os.environ, "GEWEKE_DEVICE": device}
    ended = subprocess.run(command, env=settings, cwd=ROOT, capture_output=True, text=True, check=False)
    if not (found := re.search(r"largest of (\d+) scores: (\S+)", ended.stdout)):
        raise RuntimeError(ended.stdout[-2000:] + ended.stderr[-2000:])
    return [Row("Geweke's test", f"largest |z| of {found[1]} is {found[2]}", ended.returncode == 0)]


def speed(name: str, device: Devices, quiet: Quiet, chains: int, fits: int = 1) -> dict[str, float]:
    """Sweeps a second over all chains, after a short warm-up, with one draw stored in twelve."""
    data, options = simulated(name)
    lengths = {"chains": chains, "warmup": 24 if name == "tvp_gvar" else 150, "thin": 12}
    with computing_on(device) as devices:
        tasks = [Task.of(name, data * (1 + k / 100), {**options, **lengths, "seed": k}) for k in range(fits)]
        samplings = [Sampling(t.request(), t.sampler, t.schedule, devices, Reporter(False)) for t in tasks]
        first, last = ([next(each.advancing(draws)) for each in samplings] for draws in (1, 10**9))
        lanes = spread({chain: leg.program for leg in first for chain in leg.chains}, devices)
        run(lanes, {chain: leg.schedule for leg in first for chain in leg.chains})
        goals = {chain: leg.schedule for leg in last for chain in leg.chains}
        with quiet():
            began, made = time.monotonic(), list[int]()
            run(lanes, goals, made.append, began + SECONDS)
            rate = sum(made) / (time.monotonic() - began)
    limited = devices and np.isfinite(device_memory(devices[0]))
    return {"rate": rate, "peak": devices[0].memory_stats()["peak_bytes_in_use"] if limited else np.nan}


def batch_seconds(fits: int, device: str) -> float:
    """Of a whole batch of `ms_svar` with no settings, from its start to its reports."""
    data, options = simulated("ms_svar")
    grid = {"data": {str(k): data * (1 + k / 100) for k in range(fits)}}
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        table = mz.batch("ms_svar", grid=grid, out=folder, device=device, **options)
        if (table["status"] != "done").any():
            raise RuntimeError(table["error"].max())
        return time.monotonic() - began
