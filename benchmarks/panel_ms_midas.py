"""Time panel_ms_midas on the study's data.

    python benchmarks/panel_ms_midas.py --data DIR [--modes FIRST LAST]

--modes instead runs 12 chains on those years, and shows where each ends. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import macrozoo as mz
from macrozoo.models.panel_ms_midas.effects import mirrored
from macrozoo.studies.uncertainty_panel import STUDY, series

FIT_SECONDS = 300


def meets_target(folder: Path) -> bool:
    job = STUDY.job("defaults", folder)
    began = time.perf_counter()
    fit = mz.Fit(job.run(progress=False))
    seconds, table = time.perf_counter() - began, fit.summary().filter(regex=r"^effect\[", axis=0)
    r_hat, effective = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min(axis=None)
    print(f"fit: {seconds:.0f} s (target {FIT_SECONDS}), R-hat {r_hat:.4f}, {effective:.0f} effective draws")
    return seconds <= FIT_SECONDS and r_hat < 1.01 and effective >= 400


def escapes(folder: Path, first: int, last: int) -> bool:
    spec = series.spec([series.FINANCIAL, series.MACRO], {}, first, last, chains=12, draws=200)
    fit = mz.Fit(replace(STUDY, specs={"only": spec}).job("only", folder).run(progress=False))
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
    parser.add_argument("--data", type=Path, metavar="DIR", required=True)
    parser.add_argument("--modes", type=int, nargs=2, metavar=("FIRST", "LAST"))
    given = parser.parse_args()
    warnings.simplefilter("ignore", mz.FitWarning)
    sys.exit(not (escapes(given.data, *given.modes) if given.modes else meets_target(given.data)))


if __name__ == "__main__":
    main()
