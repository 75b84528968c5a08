"""Data, edits and planted fits that several test files share."""

import os
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import macrozoo as mz
from macrozoo.kernels.infer.plan import Plan, Step
from macrozoo.models.registry import definition
from macrozoo.running.posterior import Posterior
from macrozoo.running.recording import make_record
from macrozoo.running.request import prepare
from macrozoo.running.schedule import Schedule

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("MACROZOO_DATA", ROOT.parent / "shared" / "data" / "tidy"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the studies' data are absent; set MACROZOO_DATA")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def posterior(*values):
    return pytest.param(*values, marks=pytest.mark.posterior)


def switching_data(periods=90, names=("output", "prices"), seed=0):
    """A VAR(1) with two volatile spells, made by a plain loop."""
    rng, n = np.random.default_rng(seed), len(names)
    volatile = (np.arange(periods) // (periods // 6)) % 3 == 1
    impact = np.eye(n) + 0.4 * np.eye(n, k=-1) - 0.2 * np.eye(n, k=1)
    lag = 0.5 * np.eye(n) + 0.2 * np.eye(n, k=1)
    y = np.zeros((periods, n))
    for t in range(1, periods):
        y[t] = 0.3 + lag @ y[t - 1] + impact @ (rng.normal(size=n) * (np.linspace(4, 1.8, n) if volatile[t] else 1))
    return pd.DataFrame(y, pd.period_range("1990Q1", periods=periods, freq="Q", name="time"), list(names))


def edited(*replacements, name="ms_svar"):
    """The function that a user gets by changing lines of `macrozoo source NAME`."""
    text = mz.source(name)
    for old, new in replacements:
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    namespace = {}
    exec(text, namespace)
    return namespace[name]


def before(line, new):
    return f"    {line}", f"    {new}\n    {line}"


def planted_fit(coefs, covariance, path=None, chains=2, names=None, statistics=None, nuts=False):
    """A `Fit` with these draws and no sampling: coefs (draw, n, 1 + n * lags), covariance (draw, K, n, n)."""
    draws, regimes, n = covariance.shape[:3]
    lags = (coefs.shape[-1] - 1) // n
    path = np.tile(np.arange(60) * regimes // 60, (draws, 1)) if path is None else path
    data = switching_data(path.shape[1] + lags, names or [f"v{i}" for i in range(n)])
    with jax.enable_x64():
        request = prepare(definition("ms_svar"), data, None, None, {"lags": lags, "regimes": regimes}, verbs_own=())
    transition = np.tile((0.8 * np.eye(regimes) + 0.2 / regimes), (draws, 1, 1))
    motion = {
        "coefs": np.repeat(coefs[:, None], regimes, axis=1),
        "root": np.linalg.cholesky(covariance),
        "df": np.full((draws, regimes), np.inf),
        "transition": transition,
        "initial": np.full((draws, regimes), 1 / regimes),
        "lags": np.full(draws, lags),
    }
    posterior = Posterior(
        sites={"coefs": coefs, **({"transition": transition, "regime": path} if regimes > 1 else {})},
        deterministic={},
        motion=motion,
        violations={},
        statistics={
            "divergences": np.zeros(draws, int),
            "steps": np.full(draws, 7),
            "accepted": {},
            **(statistics or {}),
        },
        plan=Plan([Step("coefs", "NUTS" if nuts else "normal block", "planted")], []),
        labelling="volatility" if regimes > 1 else "",
        regime_axes={},
    )
    settings = {"sampler": "gibbs", "edited": False, "model_source": None, "priors": {}}
    return mz.Fit(make_record(request, posterior, Schedule(draws // chains, 0, chains, 1, 0), settings))


def planted_draws(draws=40, variances=((1, 1, 1), (0.1, 0.3, 0.9)), lags=4, seed=0):
    """Coefficients, covariances and the impact matrices and variances behind them, each scattered a little."""
    rng = np.random.default_rng(seed)
    impact = np.array([[1.0, 0.3, -0.2], [-0.4, 2.0, 0.1], [0.1, -0.1, 0.5]]) + 0.02 * rng.normal(size=(draws, 3, 3))
    relative = np.array(variances) * np.exp(0.1 * rng.normal(size=(draws, len(variances), 3)))
    relative = relative / relative[:, :1]
    covariance = (impact[:, None] * relative[:, :, None, :]) @ impact[:, None].mT
    return 0.08 * rng.normal(size=(draws, 3, 1 + 3 * lags)), covariance, impact, relative


def panel_data(periods=40, units=("C", "A", "B", "D"), names=("output", "spread"), seed=0):
    """Units of different origins and scales, with a (time, unit) index in no particular order."""
    parts = {k: (1 + i) * switching_data(periods, names, seed + i) - 3 * i for i, k in enumerate(units)}
    return pd.concat(parts, names=["unit"]).swaplevel()


def panel_options(data):
    """Two groups, dated weights and a covariate."""
    rng, periods, units = np.random.default_rng(1), data.index.unique("time"), sorted(data.index.unique("unit"))
    return {
        "groups": {"many": units[1:], "one": units[:1]},
        "weights": pd.DataFrame(rng.uniform(1, 3, (len(periods), len(units) - 1)), periods, units[1:]),
        "covariates": pd.DataFrame({"oil": rng.normal(2, 1, len(periods))}, periods),
    }


def ragged_data(periods=30):
    """Three units with six series between them, a late start, an early end and a hole."""
    data = panel_data(periods, "CAB", ("output", "prices", "jobs")).sort_index()
    dates, units = (data.index.get_level_values(level) for level in (0, 1))
    data.loc[units == "B", ["prices", "jobs"]] = np.nan
    data.loc[units == "C", "output"] = np.nan
    data.loc[(units == "A") & (dates < "1990Q3"), "prices"] = np.nan
    data.loc[(units == "A") & (dates == dates[-1] - 6), "jobs"] = np.nan
    return data[(units != "C") | (dates < dates[-1])]


def monthly_indicators(names=("fear", "oil"), seed=0):
    months = pd.period_range("1989-01", "2019-12", freq="M")
    noise = np.random.default_rng(seed).normal(size=(len(months), len(names)))
    return pd.DataFrame(20 + noise * 7.0 ** np.arange(1, 1 - len(names), -1), months, list(names))


def trade(units="ABCD", seed=0):
    """A matrix of weights whose rows do not sum to 1."""
    values = np.random.default_rng(seed).uniform(1, 3, (len(units), len(units))) * (1 - np.eye(len(units)))
    return pd.DataFrame(values, list(units), list(units))
