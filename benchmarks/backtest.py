"""Backtest `ms_svar` and `threshold_var` on FRED-MD against an AR, a VAR with one regime, and statsmodels' VAR."""

import argparse
import time
from pathlib import Path

import pandas as pd

import macrozoo as mz

SERIES = {
    "production": {"from": "INDPRO", "transform": "growth"},
    "unemployment": {"from": "UNRATE"},
    "inflation": {"from": "CPIAUCSL", "transform": "growth"},
    "funds rate": {"from": "FEDFUNDS"},
}
MODELS = {
    "ms_svar": {"own_lag": {"unemployment": 1, "funds rate": 1}, "thin": 2},
    "threshold_var": {"threshold": "inflation", "benchmarks": ["AR"], "thin": 2},
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="a FRED-MD vintage, as published")
    parser.add_argument("--model", choices=MODELS, default="ms_svar")
    parser.add_argument("--out", type=Path, default=Path("runs/backtest.html"))
    given = parser.parse_args()
    data = mz.prepare(given.file, series=SERIES, start=1965, end=2019)
    settings = {"benchmarks": ["AR", "one regime", "VAR"], "lags": 6, "chains": 2, "draws": 500, "warmup": 400}
    began = time.monotonic()
    found = mz.backtest(given.model, data, start="1994-12", end="2018-12", every=5, **settings | MODELS[given.model])
    print(
        f"{len(found.r_hat)} windows in {(time.monotonic() - began) / 60:.1f} minutes", found.r_hat.describe(), sep="\n"
    )
    with pd.option_context("display.max_rows", None, "display.max_columns", None, "display.width", 120):
        print(found.summary([1, 12]).round(3))
    print(found.report(given.out))
