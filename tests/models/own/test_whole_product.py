"""A model of one's own, and a recipe, from the call to the saved run and the command line."""

import pickle

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_independent_mean
from planted import PANEL, SERIES, from_prior, pooled
from samples import edited, switching_data

import macrozoo as mz
from macrozoo.models import recipes

DATA = switching_data()
SHORT = {"lags": 1, "draws": 100, "warmup": 30, "chains": 2, "progress": False}
FILE = """
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

def calming(y, x, dates, ratio=2.0):
    coefs = numpyro.sample("coefs", dist.Normal(0, 10).expand([y.shape[1], x.shape[1]]))
    variance = numpyro.sample("variance", dist.InverseGamma(2, 1).expand([y.shape[1]]))
    size = jnp.where(dates < 20000101, ratio, 1)[:, None]
    numpyro.sample("y", dist.Normal(x @ coefs.T, size * jnp.sqrt(variance)), obs=y)
"""


def calming():
    exec(FILE, namespace := {})
    return namespace["calming"]


@pytest.mark.posterior
def test_a_run_is_saved_resumed_and_opened_with_its_function(tmp_path):
    mz.fit(calming(), DATA, out=tmp_path, **{**SHORT, "draws": 60})
    fit = mz.resume(tmp_path, draws=100, model=calming(), progress=False)
    assert [step.updater for step in fit.plan.values()] == ["normal block", "gamma block"]
    weights = np.where(DATA.index[1:].year < 2000, 0.5, 1)[:, None]
    least = np.linalg.lstsq(weights * np.c_[np.ones(89), DATA[:-1]], weights * DATA[1:].to_numpy())[0].T
    assert_independent_mean(pooled(fit.idata["posterior"]["coefs"]), least)
    early, late = fit.irf(3, dates=["1999Q4", "2000Q1"]).transpose("time", ...)
    np.testing.assert_allclose(early, 2 * late)
    assert fit.plot.irf(3, dates=["1999Q4", "2000Q1"]).axes and fit.plot.fevd(3, dates="2000Q1").axes

    for other in (mz.load(tmp_path, model=calming()), pickle.loads(pickle.dumps(fit))):
        assert other.forecast(2).equals(fit.forecast(2))
    with pytest.raises(mz.InputError, match=r"mz.load\(run, model=function\)"):
        mz.load(tmp_path).forecast(2)
    exec(FILE.replace("20000101", "20010101"), changed := {})
    with pytest.raises(mz.InputError, match="function that made the run"):
        mz.load(tmp_path, model=changed["calming"])
    update = fit.update(DATA[-2:].set_axis(DATA.index[-2:] + 2))
    assert np.isfinite(update.log_score).all() and np.isfinite(update.forecast(1)).all()


@pytest.mark.posterior
def test_the_command_line_takes_a_model_file_alone_and_a_recipe_by_name(cli, tmp_path):
    (tmp_path / "mine.py").write_text(FILE)
    short = "--columns", "a,b", "--set", "lags=1", "--draws", "100", "--warmup", "30", "--chains", "2", "--quiet"
    assert cli("fit", "data.csv", "--model-file", "mine.py", "--set", "ratio=3.0", "--out", "mine", *short)[0] == 0
    page = (tmp_path / "mine" / "report.html").read_text("utf-8")
    assert all(part in page for part in ("those of 2012Q2", "What moved each series", "the paths ahead", "def calming"))
    code, _, said = cli("forecast", "mine")
    assert code == 2 and "--model-file" in said
    assert cli("forecast", "mine", "--model-file", "mine.py")[0] == 0

    (tmp_path / "spec.toml").write_text('model = "common_volatility"\nseries = ["a", "b"]\nsources = "data.csv"')
    assert cli("fit", "spec.toml", "--out", "recipe", *short[2:])[0] == 0
    assert mz.load("recipe").irf(2, dates="1995Q1").sizes["time"] == 1
    code, table, _ = cli("compare", "mine", "recipe", "--model-file", "mine.py")
    assert code == 0 and "recipe: A particle filter integrates out 'log_volatility'" in table
    # The data have volatile spells, which the recipe follows.
    assert table.index("\nrecipe") < table.index("\nmine")


@pytest.mark.slow
def test_a_backtest_and_a_batch_take_it(tmp_path):
    found = mz.backtest(calming(), DATA, start="2011Q3", horizon=2, benchmarks="AR", **SHORT)
    assert np.isfinite(found.scores.to_numpy()).all() and "own" in found.scores.index.unique("model")
    table = mz.batch(calming(), DATA, grid={"ratio": [1.0, 2.0]}, out=tmp_path, workers=1, **SHORT)
    assert (table["status"] == "done").all()


@pytest.mark.posterior
@pytest.mark.parametrize("name", ["own", "own_panel"])
def test_the_start_that_is_printed_runs(name, tmp_path):
    exec(mz.source(name), namespace := {})
    fit = mz.fit(namespace["model"], PANEL if name == "own_panel" else DATA, **SHORT)
    assert all(step.updater != "NUTS" for step in fit.plan.values())
    page = mz.load(fit.save(tmp_path / "run"), model=namespace["model"]).report(tmp_path / "r.html").read_text("utf-8")
    assert "Responses to" in page and "What moved each series" in page and "cannot give" not in page


@pytest.mark.posterior
def test_simulation_follows_the_function_and_returns_its_paths():
    coefs = np.array([[1, 0.5, 0], [0, 0.2, -0.3]])
    params = {"coefs": coefs, "precision": np.eye(2)[None], "persistence": 0.8, "volatility_variance": 0.5}
    data, truth = mz.simulate(
        recipes.common_volatility, periods=3000, start="1800-01", variables=2, lags=1, params=params
    )
    h, y = truth["log_volatility"].values, data.to_numpy()
    shocks = np.c_[
        (y[1:] - np.c_[np.ones(2999), y[:-1]] @ coefs.T)[1:] / np.exp(h[1:, None] / 2), np.diff(h) + 0.2 * h[:-1]
    ]
    assert_independent_mean(shocks[:, :, None] * shocks[:, None], np.diag([1, 1, 0.5]))
    with pytest.raises(mz.InputError, match="period by period"):
        mz.simulate("common_volatility", params={"log_volatility": np.zeros(196)})


def growing(y, x):
    mean = numpyro.sample("mean", dist.Normal(0, 3))
    numpyro.sample("y", dist.Normal(mean, 1 + np.arange(len(y))[:, None]), obs=y)


def test_the_prior_predictive_follows_the_function():
    draws = pooled(mz.prior_predictive(growing, DATA[:12], lags=1, draws=2000).draws)
    assert_independent_mean(draws**2, 9 + (1 + np.arange(11))[:, None] ** 2)


def test_a_global_variable_that_changes_after_the_fit_does_not_change_its_results():
    model = edited(("scale_tril=root)", "scale_tril=root * (1 + SLOPE * jnp.arange(periods))[:, None, None])"))
    model.__globals__["SLOPE"] = 0.1
    fit = from_prior("ms_svar", SERIES, 0, model, lags=1)[0]
    model.__globals__["SLOPE"] = 0.5
    first, last = fit.irf(0, dates=["1990Q2", "1999Q4"]).transpose("time", ...)
    np.testing.assert_allclose(last, 4.8 * first)
    with pytest.raises(mz.InputError, match="global variable"):
        fit.forecast(2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mz.fit(growing, DATA, model=growing), "Give one of them"),
        (lambda: mz.fit(growing, DATA, regimes=2), "Unknown option 'regimes'"),
        (lambda: mz.fit(lambda y, z: None, DATA), "needs an argument 'z'"),
        (lambda: mz.fit(growing, DATA, covariates="prices"), "'covariates' would have no effect"),
        (lambda: mz.fit(recipes.covariate_transitions, DATA), "Give covariates="),
        (lambda: mz.fit("covariate_transitions", DATA.assign(z=1.0), covariates="z"), "'z' is constant"),
        (lambda: mz.fit("comon_volatility", DATA), "Did you mean 'common_volatility'"),
        (lambda: mz.source(growing), "give 'own'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(mz.InputError, match=message):
        call()


def test_a_released_edit_keeps_its_own_arguments_of_the_names_that_are_now_offered(x64):
    model = edited(("    df: float,", "    df: float, covariates, dates=None,"))
    given = mz.bind("ms_svar", DATA, model=model, covariates=[1, 2]).kwargs
    assert given["covariates"] == [1, 2] and "dates" not in given
