"""On real data: how often bands cover hidden values, and what each cure for 2020 does to a panel.

    python benchmarks/real_samples.py DIR [coverage] [2020]

DIR holds the studies' data.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import macrozoo as mz
from macrozoo.kernels.errors import kind_of
from macrozoo.studies import emerging_markets, epu_spillovers, euro_us_cycles

PANDEMIC = "2020Q1:2020Q4"
CURES = {
    "the default: Student-t errors": {},
    "normal errors": {"errors": "normal"},
    "left out": {"leave_out": PANDEMIC},
    "left out, as missing": {"leave_out": PANDEMIC, "as_missing": True},
}


def coverage(folder: Path) -> None:
    for study in (epu_spillovers.STUDY, emerging_markets.STUDY, euro_us_cycles.STUDY):
        job = study.job(next(iter(study.specs)), folder)
        hidden = np.random.default_rng(0).random(job.data.shape) < 0.1
        fit = mz.fit(job.spec.model, job.data.mask(hidden), missing="impute", draws=500, thin=2, **job.keywords)
        low, high = fit.imputed().quantile([0.05, 0.95], ("chain", "draw")).values.reshape(2, *hidden.shape)
        inside = ((low <= job.data) & (job.data <= high)).to_numpy()[hidden]
        print(f"{job.spec.model}: the 90% bands hold {inside.mean():.1%} of {len(inside)} hidden values", flush=True)


def pandemic(folder: Path) -> None:
    data = mz.prepare(folder / "midas_quarterly.csv", series={"gdp": "growth"}, end="2021Q4")
    for name, options in CURES.items():
        fit = mz.fit("panel_ms_var", data, draws=500, thin=2, progress=False, **options)
        shares = fit.regimes().sel(regime=1).mean("time").to_series()
        print(f"{name}: R-hat {fit.summary()['r_hat'].max():.2f}; regime 1's share {shares.round(2).to_dict()}")
        for message in fit.warnings:
            if kind_of(message) in ("mirrored", "extreme periods"):
                print(f"  {message}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[2:] or ("coverage", "2020"):
        {"coverage": coverage, "2020": pandemic}[part](Path(sys.argv[1]))
