"""Time ms_svar's sweep at the size of the study: 5 variables, 12 lags, 193 months, 2 regimes.

    python benchmarks/ms_svar.py [--data DIR]

The sweep's cost does not depend on the data's values, so they are simulated unless DIR holds the study's.
The exit status is 1 if a sweep takes more than the target.
"""

import argparse
import os
import platform
import statistics
import sys
import time
from pathlib import Path

# One core, as the rivals are timed. This must come before JAX starts its threads.
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import jax
import numpy as np

import macrozoo as mz
from macrozoo.kernels.planner import Assignment, Planner
from macrozoo.models.registry import definition
from macrozoo.running.devices import numerics
from macrozoo.running.planning import make_planner, make_sampler
from macrozoo.running.program import CHUNK, Program
from macrozoo.running.request import prepare
from macrozoo.studies.epu_spillovers import STUDY

TARGET_MS = 1.0
REPEATS, SWEEPS = 15, 500


def milliseconds(planner: Planner, assignment: Assignment) -> list[float]:
    """CPU time for each sweep, in each of several runs of the very program that `mz.fit` runs."""
    start = planner.scatterer.start(np.random.default_rng(0))
    program = Program(make_sampler(planner, assignment, None), planner.point, 0, start)
    state, times = program.init(np.zeros(2, np.uint32), start), []
    for _ in range(REPEATS + 1):
        began = time.process_time()
        state, _ = jax.block_until_ready(program.advance(state, np.full(CHUNK, SWEEPS // CHUNK)))
        times.append(1000 * (time.process_time() - began) / SWEEPS)
    assert program.opened(state).failure[0] < 0
    return times[1:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="DIR")
    folder = parser.parse_args().data
    data = STUDY.job("draws", folder).data if folder else mz.simulate("ms_svar", periods=205, variables=5, lags=1).data
    with numerics():
        planner = make_planner(prepare(definition("ms_svar"), data, None, None, {"lags": 12}, verbs_own=()), "gibbs")
        times = milliseconds(planner, planner.assign(planner.probes()))
    median = statistics.median(times)
    print(f"{platform.machine()}, Python {platform.python_version()}, JAX {jax.__version__}")
    print(f"sweep: median {median:.2f} ms, range {min(times):.2f} to {max(times):.2f} (target {TARGET_MS:.2f})")
    sys.exit(median > TARGET_MS)


if __name__ == "__main__":
    main()
