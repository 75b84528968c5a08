"""Measure what checkpoints cost, and a command's peak memory as a run grows tenfold.

    python benchmarks/long_runs.py

The model is ms_svar with 5 variables and 12 lags, whose draws are large for the time they take. The exit status is 1
if a target is missed.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import macrozoo as mz
from macrozoo.kernels.numerics import numerics
from macrozoo.running.journal import Journal
from macrozoo.running.progress import Reporter
from macrozoo.running.sampling import Sampling
from macrozoo.running.task import Task

MOST_COST, MOST_GROWTH = 0.05, 0.1
ROUNDS, DRAWS = 7, 2000


def cost(data: pd.DataFrame, folder: Path) -> float:
    """Chains in memory and on disk take turns, so that a change in the machine's speed falls on both."""
    task, ratios = Task.of("ms_svar", data, {"lags": 12, "warmup": 0}), []
    with numerics():
        pair = [
            Sampling(task.request(), "gibbs", task.schedule, (), Reporter(False), journal)
            for journal in (None, lambda: Journal(folder))
        ]
        for number in range(ROUNDS + 1):
            seconds = []
            for sampling in pair:
                began = time.perf_counter()
                sampling.advance(1 + number * DRAWS)
                seconds.append(time.perf_counter() - began)
            ratios += [seconds[1] / seconds[0] - 1] * bool(number)
    print(f"checkpoints cost {statistics.median(ratios):.1%} ({min(ratios):.1%} to {max(ratios):.1%}); target 5%")
    return statistics.median(ratios)


def peak(folder: Path, draws: int) -> float:
    run = folder / f"run-{draws}"
    flags = ["--model", "ms_svar", "--set", "lags=12", "--draws", str(draws), "--out", str(run), "--quiet"]
    command = [sys.executable, "-m", "macrozoo", "fit", str(folder / "data.csv"), *flags]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The fit failed.")
    size = (run / "draws.nc").stat().st_size
    print(f"{draws:,} draws a chain: a peak of {usage.ru_maxrss / 1e3:.0f} MB, for a file of {size / 1e6:.0f} MB")
    return usage.ru_maxrss


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, data = Path(scratch), mz.simulate("ms_svar", periods=205, variables=5, lags=1).data
        data.rename_axis("date").to_csv(folder / "data.csv")
        growth = peak(folder, 10_000) / peak(folder, 1000) - 1
        sys.exit(cost(data, folder / "journal") > MOST_COST or growth > MOST_GROWTH)


if __name__ == "__main__":
    main()
