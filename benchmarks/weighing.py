"""Weigh the modes of real posteriors by bridge sampling.

    python benchmarks/weighing.py DIR CASE... [--seeds 0 1]

A case is a country of the study `emerging_markets`, such as PER, for its six delays; or a panel model, for its paper's
prior. Times are on the clock, and include the fit.
"""

import argparse
import time
import warnings
from pathlib import Path

import macrozoo as mz
from macrozoo.studies import study

PANELS = {"panel_ms_var": ("euro_us_cycles", "paper_prior"), "panel_ms_midas": ("uncertainty_panel", "paper")}


def weigh(case: str, folder: Path, seed: int, options: dict[str, bool]) -> None:
    name, which = PANELS.get(case, ("emerging_markets", f"{case}_delay6"))
    job, began = study(name).job(which, folder), time.monotonic()
    lengths = {"draws": 1000, "warmup": 500, "seed": seed, "progress": False}
    fit = mz.fit(job.spec.model, job.data, **job.keywords | options | lengths)
    print(f"\n{case}, seed {seed}: R-hat {fit.summary()['r_hat'].max():.2f}, {len(fit.modes())} modes")
    try:
        fit = fit.weighed(progress=False)
    except mz.InputError as refusal:
        print(refusal)
    else:
        table = fit.modes().table.iloc[:, :8]
        print(table.assign(log_evidence=table["log_evidence"] - table["log_evidence"].max()).round(3).to_string())
    print(f"R-hat {fit.summary()['r_hat'].max():.2f}; {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--unrestricted", action="store_true", help="stationary=False")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for case in given.cases:
        for seed in given.seeds:
            weigh(case, given.data, seed, {"stationary": False} if given.unrestricted else {})
