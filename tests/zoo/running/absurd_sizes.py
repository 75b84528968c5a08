"""Run by test_limits.py, under caps on memory and processor time. Prints how long each refusal takes."""

import re
import resource
import sys
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import psutil
import pytest
from samples import monthly_indicators, panel_data, planted_draws, planted_fit, switching_data

import macrozoo as mz
from macrozoo.cli.arguments import main
from macrozoo.kernels.xla import compiling

ROOM, SECONDS = 2_000_000_000, 120
MEMORY = ".* would need at least [\\d,.]+ [GTP]B of memory, and [\\d,.]+ [MG]B is all there is\\. \\w"


def means(y):
    numpyro.sample("y", dist.Normal(numpyro.sample("mean", dist.Normal().expand([20]))), obs=y)


def geweke(**counts):
    with jax.enable_x64():
        mz.kernels.geweke(means, np.zeros(20), **counts)


def cases(folder):
    fit, data, panel = planted_fit(*planted_draws(4000)[:2]), switching_data(), panel_data()
    dates = pd.period_range("1900-01", periods=1500, freq="M")
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(1500, 30)), dates).add_prefix("y")
    indicators = {"indicators": monthly_indicators(), "indicator_lags": 10_000}
    yield "horizon=1,000,000,000" + MEMORY, lambda: fit.irf(10**9)
    yield "horizon=50,000" + MEMORY, lambda: fit.irf(np.int32(50_000), switching=True)
    yield "horizon=50,000" + MEMORY, lambda: fit.fevd(50_000)
    yield "Responses to horizon" + MEMORY, lambda: fit.identified({"up": {"v0": "+"}}, horizon=50_000)
    yield "Responses to horizon" + MEMORY, lambda: fit.irf(match_horizon=50_000)
    yield "pairs=.* its limit", lambda: fit.irf(switching=True, pairs=10**10)
    yield "Forecasts" + MEMORY, lambda: fit.forecast(10_000)
    yield "forecast horizon=.* its limit", lambda: fit.forecast(10**9)
    yield "A scenario" + MEMORY, lambda: fit.forecast(conditions={"v0": 1.0}, paths=10**7)
    yield "simulated data sets" + MEMORY, lambda: mz.prior_predictive("ms_svar", data, draws=10**8)
    yield "chains=.* its limit", lambda: mz.fit("ms_svar", data, chains=10**6)
    yield "draws=100,000,000" + MEMORY, lambda: mz.fit("ms_svar", data, draws=10**8, out=folder / "run")
    yield "replicas" + MEMORY, lambda: mz.fit("ms_svar", data, chains=10_000, tempering=1000, max_minutes=1)
    yield "precision matrix" + MEMORY, lambda: mz.fit("threshold_var", wide, lags=50)
    yield "precision matrix" + MEMORY, lambda: mz.fit("ms_svar", wide, lags=150)
    yield "lags of indicators" + MEMORY, lambda: mz.simulate("panel_ms_midas", periods=9, **long_indicators())
    yield "regressors" + MEMORY, lambda: mz.simulate("panel_ms_midas", periods=100, units=200, **indicators)
    yield "regressors" + MEMORY, lambda: mz.simulate("ms_svar", periods=10**6, lags=300, start="1970-01-01")
    yield "volatility_lags=.* its limit", lambda: mz.fit("threshold_var", data, volatility_lags=10**9)
    yield "regimes=.* its limit", lambda: mz.fit("panel_ms_var", panel, regimes=10**6)
    for name in ("ms_svar", "threshold_var", "panel_ms_var", "panel_ms_midas", "tvp_gvar"):
        yield "periods=10,000,000,000" + MEMORY, lambda name=name: mz.simulate(name, periods=10**10)
        yield "stability" + MEMORY, lambda name=name: mz.simulate(name, periods=10**5, lags=5000)
    yield "stability" + MEMORY, lambda: mz.simulate("tvp_gvar", units=5000)
    yield "units=.* its limit", lambda: mz.simulate("panel_ms_var", units=10**9)
    yield "past the last date", lambda: mz.simulate("ms_svar", periods=10**6, start="1970")
    yield "draws=" + MEMORY, lambda: mz.backtest("ms_svar", data, start="2011Q4", draws=10**8)
    yield "A backtest" + MEMORY, lambda: mz.backtest("ms_svar", data, start="2011Q4", horizon=10_000, draws=5000)
    yield "more cells than its limit", lambda: mz.batch("ms_svar", data, grid={"seed": range(10**20)}, out=folder)
    yield "draws=" + MEMORY, lambda: mz.batch("ms_svar", data, grid={"draws": [10**11]}, out=folder)
    yield "replicates=" + MEMORY, lambda: geweke(replicates=10**7)
    yield "sweeps=.* its limit", lambda: geweke(sweeps=10**9)
    yield "draws=" + MEMORY, lambda: command(folder, data, "--draws", str(10**11))


def long_indicators():
    days = pd.period_range("1930-01-01", "1975-01-01", freq="D")
    values = np.random.default_rng(0).normal(size=(len(days), 2))
    return {"indicators": pd.DataFrame(values, days, ["a", "b"]), "indicator_lags": 10_000}


def command(folder, data, *flags):
    data.rename_axis("date").to_csv(file := folder.parent / "data.csv")
    sys.argv = ["macrozoo", "fit", str(file), "--model", "ms_svar", "--out", str(folder / "run"), *flags]
    with pytest.raises(SystemExit, match="2") as stop:
        main()
    raise stop.value.__context__


def refuse_all(folder):
    warnings.simplefilter("ignore")
    every = list(cases(folder))
    compiling._compile = lambda _: pytest.fail("It compiled before it refused.")
    for kind, cap in ((resource.RLIMIT_AS, psutil.Process().memory_info().vms + ROOM), (resource.RLIMIT_CPU, SECONDS)):
        resource.setrlimit(kind, (cap, cap))
    for message, call in every:
        began = time.perf_counter()
        with pytest.raises(mz.InputError, match=re.compile(message)) as refusal:
            call()
        print(f"{time.perf_counter() - began:.2f} s: {refusal.value}")
    assert not folder.exists()


if __name__ == "__main__":
    refuse_all(Path(sys.argv[1]) / "out")
