"""Time panel_ms_var on the study's data.

    python benchmarks/panel_ms_var.py --data DIR [--mirror]

--mirror instead counts the chains that end in the mirrored mode on DIR/g6.csv, with and without each remedy. The exit
status is 1 if a target is missed.
"""

import argparse
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import sampled

import macrozoo as mz
from macrozoo.kernels.infer.sampler import Sampler
from macrozoo.kernels.numerics import numerics
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_moves, make_planner
from macrozoo.running.program import Program
from macrozoo.running.request import prepare
from macrozoo.running.schedule import Schedule
from macrozoo.studies.euro_us_cycles import STUDY

FIT_SECONDS = 300


def meets_target(folder: Path) -> bool:
    job = STUDY.job("defaults", folder)
    began = time.perf_counter()
    fit = mz.Fit(job.run(progress=False))
    seconds, table = time.perf_counter() - began, fit.summary().filter(regex=r"^(intercept|logit)", axis=0)
    r_hat, effective = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min(axis=None)
    print(f"fit: {seconds:.0f} s (target {FIT_SECONDS}), R-hat {r_hat:.4f}, {effective:.0f} effective draws")
    return seconds <= FIT_SECONDS and r_hat < 1.01 and effective >= 400


def program(data: pd.DataFrame, schedule: Schedule, swaps: bool, tempered: bool) -> tuple[Program, Any]:
    """What `mz.fit` runs at the defaults, and each chain's start."""
    request = prepare(definition("panel_ms_var"), data, None, None, {}, verbs_own=())
    planner, rng = make_planner(request, "gibbs"), np.random.default_rng(schedule.seed)
    points = planner.probes()
    moves = make_moves(request, planner, points) if swaps else ()
    starts = [(rng.integers(2**32, size=2, dtype="u4"), planner.scatterer.start(rng)) for _ in range(schedule.chains)]
    sampler = partial(Sampler, planner.point, planner.assign(points), moves, tempered)
    return Program(sampler, planner.point, schedule.warmup, starts[0][1]), starts


def escapes(folder: Path) -> bool:
    data = mz.prepare(folder / "g6.csv", series={"ip": "growth", "unemployment": "diff"}, start="1991-02", end="2020")
    schedule = Schedule(draws=50, warmup=1000, chains=12, thin=1, seed=0)
    for name, remedies in {"neither": (False, False), "label swaps": (True, False), "both": (True, True)}.items():
        with numerics():
            paths = sampled(*program(data, schedule, *remedies), schedule)["regime"]
        stuck = ((paths == 0).mean(axis=(1, 3)) > 0.5).any(axis=1).sum()
        print(f"{name}: {stuck} of {schedule.chains} chains have a mirrored unit")
    return not stuck


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="DIR", required=True)
    parser.add_argument("--mirror", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", mz.FitWarning)
    sys.exit(not (escapes if given.mirror else meets_target)(given.data))


if __name__ == "__main__":
    main()
