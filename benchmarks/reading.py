"""Time the reader on tables of FRED-MD's shape, at 1, 10 and 100 times its size, wider and longer.

    python benchmarks/reading.py

The exit status is 1 if a cell costs over twice as much, in time or memory, at 100 times as at 10.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import macrozoo as mz


def write(path: Path, rows: int, columns: int) -> None:
    values = np.random.default_rng(0).uniform(1, 999, (rows, columns)).round(4)
    pd.DataFrame(values, pd.period_range("1800-01-01", periods=rows, freq="D", name="date")).add_prefix("x").to_csv(
        path
    )


def cost(path: Path) -> tuple[float, float]:
    """CPU seconds, and the rise in peak memory in MB, to read a file and take growth rates."""
    read, prepare = mz.read, mz.prepare
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    prepare(read(path), transform="growth")
    return time.process_time() - began, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def main() -> None:
    linear = True
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        path = Path(folder) / "data.csv"
        for way in ("wider", "longer"):
            costs = []
            for times in (1, 10, 100):
                pool.submit(write, path, *((800, 126 * times) if way == "wider" else (800 * times, 126))).result()
                costs.append(pool.submit(cost, path).result())
                print(f"{times:3} times {way}: {costs[-1][0]:.1f} s, {costs[-1][1]:.0f} MB")
            linear &= bool((np.divide(costs[2], costs[1]) < 20).all())
    sys.exit(not linear)


if __name__ == "__main__":
    main()
