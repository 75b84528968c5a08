"""Time threshold_var on one country of the study, and its generalised responses.

    python benchmarks/threshold_var.py [--data DIR] [--country BRA] [--compare]

Without DIR, the data are simulated at the study's size. --compare sets the volatility block against NUTS instead.
The exit status is 1 if a target is missed.
"""

import argparse
import sys
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import sampled

import macrozoo as mz
from macrozoo.analysis.arviz_bridge import convergence
from macrozoo.kernels.blocks import VolatilityBlock
from macrozoo.kernels.infer.sampler import Sampler
from macrozoo.kernels.numerics import numerics
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_moves, make_planner
from macrozoo.running.program import Program
from macrozoo.running.request import prepare
from macrozoo.running.schedule import Schedule
from macrozoo.studies.emerging_markets import STUDY, series

FIT_SECONDS, RESPONSE_SECONDS = 180, 30


def meets_targets(data: pd.DataFrame) -> bool:
    began = time.perf_counter()
    fit = mz.fit("threshold_var", data, thin=10, progress=False)
    fitted = time.perf_counter()
    fit.irf(36, shocks="uncertainty", draws=1000, pairs=100)
    one = time.perf_counter()
    fit.irf(36, draws=1000, pairs=100)
    fitting, responding, every = fitted - began, one - fitted, time.perf_counter() - one
    table = fit.summary().filter(regex=r"^(threshold|persistence|log_volatility)", axis=0)
    r_hat, effective = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min(axis=None)
    print(f"fit: {fitting:.0f} s (target {FIT_SECONDS}), R-hat {r_hat:.4f}, {effective:.0f} effective draws")
    print(f"responses: {responding:.1f} s to uncertainty, {every:.1f} s to every shock (target {RESPONSE_SECONDS})")
    return fitting <= FIT_SECONDS and r_hat < 1.01 and effective >= 400 and every <= RESPONSE_SECONDS


def effective_per_second(data: pd.DataFrame, block: bool) -> tuple[float, float]:
    """Of the worst and the median month's log-volatility, in CPU time, warm-up included and compilation not."""
    model, schedule = definition("threshold_var"), Schedule(draws=1000, warmup=1000, chains=4, thin=8, seed=0)
    blocks = [each for each in model.sampler.blocks if block or not isinstance(each, VolatilityBlock)]
    with numerics():
        request = prepare(
            replace(model, sampler=replace(model.sampler, blocks=blocks)), data, None, None, {}, verbs_own=()
        )
        planner, rng = make_planner(request, "gibbs"), np.random.default_rng(0)
        points = planner.probes()
        sampler = partial(Sampler, planner.point, planner.assign(points), make_moves(request, planner, points))
        starts = [(rng.integers(2**32, size=2, dtype="u4"), planner.scatterer.start(rng)) for _ in range(4)]
        program = Program(sampler, planner.point, schedule.warmup, starts[0][1])
        assert program.init and program.advance
        began = time.process_time()
        draws = sampled(program, starts, schedule)["log_volatility"]
        seconds = time.process_time() - began
    rates = convergence(draws)["ess_bulk"] / seconds
    return rates.min(), np.median(rates)


def block_wins(data: pd.DataFrame) -> bool:
    rates = {name: effective_per_second(data, name == "block") for name in ("block", "NUTS")}
    for name, (worst, median) in rates.items():
        print(f"{name}: {worst:.1f} effective draws a second in the worst month, {median:.1f} in the median")
    return rates["block"][1] > rates["NUTS"][1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="DIR")
    parser.add_argument("--country", choices=series.COUNTRIES, default="BRA")
    parser.add_argument("--compare", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", mz.FitWarning)
    if given.data:
        data = STUDY.job(given.country, given.data).data
    else:
        data = mz.simulate("threshold_var", periods=223, variables=6, start="2003-04").data
    sys.exit(not (block_wins if given.compare else meets_targets)(data))


if __name__ == "__main__":
    main()
