"""Time panel_ms_midas on the study's data, and its sweep at 13 and 130 units.

    python benchmarks/panel_ms_midas.py [--data DIR] [--modes FIRST LAST]

Without DIR, only the sweeps are timed, on simulated data. --modes instead runs 12 chains on those years, and shows
where each ends. The exit status is 1 if a target is missed.
"""

import argparse
import statistics
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import macrozoo as mz
from macrozoo.analysis.effects import mirrored
from macrozoo.kernels.sampler import Sampler
from macrozoo.models.registry import definition
from macrozoo.running.devices import numerics
from macrozoo.running.planning import make_moves, make_planner
from macrozoo.running.program import CHUNK, Program
from macrozoo.running.request import prepare
from macrozoo.studies.uncertainty_panel import STUDY, series

FIT_SECONDS = 300
MOST_RATIO = 12


def meets_target(folder: Path) -> bool:
    job = STUDY.job("defaults", folder)
    began = time.perf_counter()
    fit = job.run(progress=False)
    seconds, table = time.perf_counter() - began, fit.summary().filter(regex=r"^effect\[", axis=0)
    r_hat, effective = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min(axis=None)
    print(f"fit: {seconds:.0f} s (target {FIT_SECONDS}), R-hat {r_hat:.4f}, {effective:.0f} effective draws")
    return seconds <= FIT_SECONDS and r_hat < 1.01 and effective >= 400


def sweep_time(units: int) -> float:
    """Milliseconds of CPU time for what `mz.fit` runs at the defaults, at about the study's size for each unit."""
    months = pd.period_range("1969-01", "1989-12", freq="M")
    indicators = pd.DataFrame(np.random.default_rng(0).normal(size=(len(months), 2)), months, ["a", "b"])
    data = mz.simulate("panel_ms_midas", periods=76, variables=9, units=units, indicators=indicators).data
    with numerics():
        request = prepare(definition("panel_ms_midas"), data, None, None, {"indicators": indicators}, verbs_own=())
        planner = make_planner(request, "gibbs")
        points, start = planner.probes(), planner.scatterer.start(np.random.default_rng(0))
        sampler = Sampler(planner.point, planner.assign(points), make_moves(request, planner, points))
        program = Program(sampler, planner.point, 2 * CHUNK, start)
        state, times = program.init(np.zeros(2, np.uint32), start), []
        for _ in range(7):
            began = time.process_time()
            state, _ = jax.block_until_ready(program.advance(state, np.ones(CHUNK, int)))
            times.append(1000 * (time.process_time() - began) / CHUNK)
    print(f"{units} units: {statistics.median(times[2:]):.1f} ms of CPU time a sweep")
    return statistics.median(times[2:])


def escapes(folder: Path, first: int, last: int) -> bool:
    spec = series.spec([series.FINANCIAL, series.MACRO], {}, first, last, chains=12, draws=200)
    fit = replace(STUDY, specs={"only": spec}).job("only", folder).run(progress=False)
    inside, stuck = (fit._record.path == 1).mean(("draw", "unit")), mirrored(fit._record).mean("draw") > 0.5
    for chain, row in inside.to_pandas().set_axis(fit._record.periods, axis=1).iterrows():
        print(
            f"chain {chain + 1}: {int(stuck[chain].sum())} mirrored units; regime 1 takes {row.mean():.0%} of the "
            f"time, and over 80% of units in {' '.join(map(str, row.index[row > 0.8]))}"
        )
    print(*fit.warnings, sep="\n")
    return not stuck.any()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="DIR")
    parser.add_argument("--modes", type=int, nargs=2, metavar=("FIRST", "LAST"))
    given = parser.parse_args()
    warnings.simplefilter("ignore", mz.FitWarning)
    if given.modes:
        sys.exit(not escapes(given.data, *given.modes) if given.data else "--modes needs --data.")
    met = meets_target(given.data) if given.data else True
    ratio = sweep_time(130) / sweep_time(13)
    print(f"ratio: {ratio:.1f} (target {MOST_RATIO})")
    sys.exit(not met or ratio > MOST_RATIO)


if __name__ == "__main__":
    main()
