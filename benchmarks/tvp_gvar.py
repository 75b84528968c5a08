"""Time tvp_gvar's sweep, or run its study and measure the time, memory and convergence.

    python benchmarks/tvp_gvar.py [--data DIR --out RUN]

Without DIR, sweeps are timed on one core, on simulated data. The exit status is 1 if a target is missed.
"""

import argparse
import os
import resource
import statistics
import sys
import time
import warnings
from pathlib import Path

import jax
import numpy as np

import macrozoo as mz
from macrozoo.models.registry import definition
from macrozoo.running.devices import numerics
from macrozoo.running.planning import make_moves, make_planner, make_sampler
from macrozoo.running.program import CHUNK, Program
from macrozoo.running.request import prepare
from macrozoo.saving.folder import check_destination, write_run
from macrozoo.studies.global_uncertainty import STUDY

SWEEP_MS, MINUTES, GIGABYTES, R_HAT = 80, 30, 2, 1.05
SWEEPS = 10


def sweep_time(units: int, months: int) -> float:
    """With 8 variables, each equation has the paper's 34 regressors."""
    data = mz.simulate("tvp_gvar", periods=months + 2, variables=8, units=units, uncertainty_variance=0.01).data
    with numerics():
        request = prepare(definition("tvp_gvar"), data, None, None, {}, verbs_own=())
        planner = make_planner(request, "gibbs")
        points, start = planner.probes(), planner.scatterer.start(np.random.default_rng(0))
        sampler = make_sampler(planner, planner.assign(points), None, make_moves(request, planner, points))
        program = Program(sampler, planner.point, 0, start, lambda values: values["impact"])
        state, times = program.init(np.zeros(2, np.uint32), start), []
        for _ in range(7):
            began = time.process_time()
            state, _ = jax.block_until_ready(program.advance(state, 1 * (np.arange(CHUNK) < SWEEPS)))
            times.append(1000 * (time.process_time() - began) / SWEEPS)
    print(f"{units} units, {months} months: {statistics.median(times[2:]):.0f} ms of CPU time a sweep", flush=True)
    return statistics.median(times[2:])


def study(folder: Path, out: Path) -> bool:
    check_destination(out, overwrite=False)
    jobs, fits, minutes = STUDY.jobs(folder, {}), {}, {}
    for name, job in jobs.items():
        began = time.perf_counter()
        fits[name] = job.run(progress=False)
        minutes[name] = (time.perf_counter() - began) / 60
        print(f"{name}: {minutes[name]:.1f} minutes", flush=True)
    worst = 0.0
    for site in ("uncertainty", "impact_response"):
        table = fits["defaults"].summary().filter(regex=rf"^{site}\[", axis=0)
        worst, effective = max(worst, table["r_hat"].max()), table[["ess_bulk", "ess_tail"]].min(axis=1)
        print(
            f"{site}: R-hat {table['r_hat'].median():.3f} in the median and {table['r_hat'].max():.3f} at worst "
            f"(target {R_HAT}); {effective.median():.0f} and {effective.min():.0f} effective draws"
        )
    write_run(out, fits, lambda: STUDY.report(fits, "", folder), {name: job.spec for name, job in jobs.items()})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"peak memory: {peak:.2f} GB (target {GIGABYTES})")
    return worst < R_HAT and minutes["defaults"] <= MINUTES and peak <= GIGABYTES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="DIR")
    parser.add_argument("--out", type=Path, metavar="RUN", default=Path("runs/global_uncertainty"))
    given = parser.parse_args()
    warnings.simplefilter("ignore", mz.FitWarning)
    if given.data:
        sys.exit(not study(given.data, given.out))
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    usual = sweep_time(6, 326)
    ratios = sweep_time(6, 2 * 326) / usual, sweep_time(12, 326) / usual
    print(f"target {SWEEP_MS}; doubling the months multiplies it by {ratios[0]:.1f}, and the units by {ratios[1]:.1f}")
    sys.exit(usual > SWEEP_MS)


if __name__ == "__main__":
    main()
