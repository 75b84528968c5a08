"""On real data: how often bands cover hidden values, and what each cure for 2020 does to a panel.

    python benchmarks/real_samples.py DIR [coverage] [2020]

DIR holds the studies' data.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import macrozoo as mz
from macrozoo.kernels.errors import kind_of
from macrozoo.studies import emerging_markets, epu_spillovers, euro_us_cycles

PANDEMIC = "2020Q1:2020Q4"
# The lines of the recipe pandemic_volatility.
SCALING = """
    peaks = numpyro.sample("pandemic_scale", dist.Pareto(1, 1).expand([3]))
    rate = numpyro.sample("pandemic_decay", dist.Beta(3.04, 1.51))
    since = jnp.cumsum(dates >= 20200301) - 1
    excess = (peaks[jnp.clip(since, 0, 2)] - 1) * rate ** jnp.maximum(since - 2.0, 0)
    root = root * jnp.where(since < 0, 1, 1 + excess)[:, None, None]
"""


def scaled_model() -> Any:
    text = mz.source("panel_ms_var").replace("    df: float,\n", "    df: float,\n    dates: Array,\n")
    exec(text.replace("\n    lagged = ", f"{SCALING}\n    lagged = "), namespace := {})
    return namespace["panel_ms_var"]


CURES = {
    "the default: Student-t errors": {},
    "normal errors": {"errors": "normal"},
    "left out": {"leave_out": PANDEMIC},
    "left out, as missing": {"leave_out": PANDEMIC, "as_missing": True},
    "errors scaled from 2020": {"model": scaled_model()},
}


def coverage(folder: Path) -> None:
    for study in (epu_spillovers.STUDY, emerging_markets.STUDY, euro_us_cycles.STUDY):
        job = study.job(next(iter(study.specs)), folder)
        hidden = np.random.default_rng(0).random(job.data.shape) < 0.1
        fit = mz.fit(
            job.spec.model, job.data.mask(hidden), missing="impute", draws=500, thin=2, progress=False, **job.keywords
        )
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
