"""Rungs 4 and 5, and the model's options, by whole fits."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from monte_carlo import LIMIT, assert_same, columns, mean_and_error
from samples import before, edited, switching_data
from statsmodels.tsa.api import VAR

import macrozoo as mz
from macrozoo.kernels.xla import compiling
from macrozoo.models import minnesota

DATA = switching_data(names=("a", "b", "c"))
IMPACT = np.array([[2.0, 0.5, -0.4], [0.6, 3, 0.3], [-0.3, 0.4, 1.5]])
COEFS = np.array([[0.5, 0.5, 0.1, 0, -0.2, 0, 0.1], [-1, 0, 0.3, 0.2, 0.1, 0.2, 0], [0, -0.1, 0, 0.6, 0, 0.05, -0.2]])


def fit(data=DATA, **settings):
    return mz.fit(
        "ms_svar", data, **{"lags": 2, "draws": 100, "warmup": 100, "chains": 2, "progress": False, **settings}
    )


def posterior(result):
    return result.idata["posterior"]


def assert_covers(draws, truth):
    assert (np.abs(draws.mean(("chain", "draw")).values - truth) <= LIMIT * draws.std(("chain", "draw")).values).all()


def test_minnesota_prior_entry_by_entry():
    mean, sd = minnesota(np.array([2.0, 5]), 3, 0.1, 2, np.array([1, 0.5]), np.array([4.0]))
    np.testing.assert_allclose(mean, [[0, 1, 0, 0, 0, 0, 0, 0], [0, 0, 0.5, 0, 0, 0, 0, 0]])
    np.testing.assert_allclose(sd[0], [200, 0.1, 0.04, 0.025, 0.01, 0.1 / 9, 0.04 / 9, 50], rtol=1e-6)
    np.testing.assert_allclose(sd[1, :3], [500, 0.25, 0.1], rtol=1e-6)


@pytest.mark.posterior
def test_one_regime_with_a_flat_prior_is_least_squares():
    data = switching_data(200, ("a", "b", "c", "oil"))
    result = fit(data, regimes=1, tightness=1e3, exogenous="oil", draws=2000)
    theirs = VAR(data.to_numpy()[:, :3], exog=data.to_numpy()[:, 3:]).fit(2)
    mean, error = mean_and_error(posterior(result)["coefs"].values)
    assert (np.abs(mean - theirs.params[[0, 2, 3, 4, 5, 6, 7, 1]].T.ravel()) < LIMIT * error).all()
    assert list(posterior(result)["regressor"].values[[0, 2, 6, 7]]) == ["intercept", "b(-1)", "c(-2)", "oil"]
    # With the coefficients integrated out, the covariance is inverse Wishart around the residuals' cross-products.
    rate = np.diag([np.sum(ar1_residuals(data[name]) ** 2) / 197 for name in "abc"]) + theirs.resid.T @ theirs.resid
    mean, error = mean_and_error(posterior(result)["covariance"].values)
    assert (np.abs(mean - rate.ravel() / (198 - 8)) < LIMIT * error).all()
    assert_covers(result.irf(6).sel(regime=1), theirs.irf(6).orth_irfs)
    assert (result.regimes() == 1).all()


def ar1_residuals(series):
    return series.to_numpy()[1:] - np.polyval(np.polyfit(series.iloc[:-1], series.iloc[1:], 1), series.iloc[:-1])


@pytest.mark.posterior
def test_two_regimes_recover_the_truth():
    relative = np.array([[1, 1, 1], [0.03, 0.15, 0.8]])
    covariance = (IMPACT * relative[:, None, :]) @ IMPACT.T
    params = {"coefs": COEFS, "precision": np.linalg.inv(covariance), "transition": [[0.93, 0.07], [0.04, 0.96]]}
    data, truth = mz.simulate("ms_svar", periods=700, variables=["a", "b", "c"], lags=2, params=params)
    result = fit(data, tightness=1, draws=500, chains=4, thin=3)
    for name in ("coefs", "covariance", "transition"):
        assert_covers(posterior(result)[name], truth[name].values)
    found = result.identification()
    assert_covers(found.impact, IMPACT)
    assert_covers(found.relative_variance, relative)
    assert found.impact.std(("chain", "draw")).max() < 0.4
    assert (result.regimes().idxmax("regime") == truth["regime_path"]).mean() > 0.9
    assert result.warnings == ()


@pytest.mark.slow
def test_three_regimes_recover_the_truth_and_both_samplers_agree():
    log_variance = np.array([[2.0, 0, -2], [1.8, -2.2, 0.4], [0.6, 0.9, -1.5]])
    params = {
        "coefs": COEFS,
        "mean_impact": IMPACT,
        "log_variance": log_variance,
        "transition": 0.01 + 0.97 * np.eye(3),
    }
    data, truth = mz.simulate("ms_svar", periods=500, lags=2, regimes=3, params=params)
    fits = [fit(data, regimes=3, tightness=1, draws=1000, warmup=400, sampler=name) for name in ("gibbs", "nuts")]
    assert fits[0].plan["coefs"].updater == "normal block"
    for name in ("coefs", "covariance", "mean_impact", "log_variance"):
        assert_covers(posterior(fits[0])[name], truth[name].values)
    assert_same(
        *(columns(*(posterior(f)[name].values for name in ("coefs", "mean_impact", "log_variance"))) for f in fits)
    )
    assert_covers(fits[0].identification().impact, IMPACT * np.exp(log_variance[:, 0] / 2))
    assert fits[0].identification().pairs["told_apart"].all()


@pytest.mark.posterior
def test_equal_changes_in_variance_are_not_told_apart():
    covariance = (IMPACT * np.array([[1, 1, 1], [0.05, 0.05, 0.9]])[:, None, :]) @ IMPACT.T
    params = {"coefs": COEFS, "precision": np.linalg.inv(covariance), "transition": [[0.93, 0.07], [0.04, 0.96]]}
    result = fit(mz.simulate("ms_svar", periods=700, variables=["a", "b", "c"], lags=2, params=params).data, draws=500)
    assert result.identification().pairs["told_apart"].to_dict() == {
        ("a", "b"): False,
        ("a", "c"): True,
        ("b", "c"): True,
    }
    assert any("does not tell these shocks apart: a and b." in warning for warning in result.warnings)


@pytest.mark.slow
def test_student_errors_keep_an_outlier_from_taking_a_regime():
    data = switching_data(240, ("a", "b", "c"))
    data.iloc[200] += [-150, 120, 90]
    spell = slice("2001", "2008")
    normal, student = (fit(data, draws=200, warmup=300, chains=6, errors=errors) for errors in ("normal", "student"))
    assert posterior(normal)["regime_share"].sel(regime=1).mean() < 0.05
    assert normal.regimes().sel(regime=1, time=spell).mean() < 0.2
    assert student.regimes().sel(regime=1, time=spell).mean() > 0.8
    assert posterior(student)["mixing"].mean(("chain", "draw")).idxmin().dt.year == data.index[200].year


@pytest.mark.posterior
def test_units_change_nothing_else_and_compile_nothing():
    units = np.array([1000, 1, 1e-9])
    plain = fit(draws=20, warmup=5)
    programs = set(compiling._executables)
    scaled = fit(DATA * units, draws=20, warmup=5)
    assert set(compiling._executables) == programs
    np.testing.assert_allclose(scaled.irf(5) / units[:, None], plain.irf(5), rtol=1e-5, atol=1e-8)
    np.testing.assert_array_equal(scaled.regimes(), plain.regimes())


@pytest.mark.posterior
def test_trending_levels_beside_an_interest_rate():
    levels = DATA.assign(a=400 + (0.5 + 0.1 * DATA["a"]).cumsum(), b=460 + (0.8 + 0.05 * DATA["b"]).cumsum())
    result = fit(levels, own_lag={"a": 1, "b": 1})
    assert "NUTS" not in repr(result.plan)
    assert np.isfinite(result.irf(40)).all()
    assert (
        abs(posterior(result)["coefs"].sel(variable="a", regressor=["a(-1)", "a(-2)"]).sum("regressor").mean() - 1)
        < 0.2
    )
    assert any("close to a random walk: a, b." in warning for warning in fit(levels).warnings)


@pytest.mark.posterior
def test_seeds_thinning_and_chains():
    every = posterior(fit(draws=120, warmup=7))["coefs"].values
    thinned = fit(draws=40, warmup=7, thin=3, chains=3)
    np.testing.assert_array_equal(posterior(thinned)["coefs"].values[:2], every[:, 2::3])
    assert thinned.fevd(4).shape == (3, 40, 2, 5, 3, 3)
    assert (every[0] != every[1]).all()
    assert (posterior(fit(draws=120, warmup=7, seed=1))["coefs"].values != every).all()
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
def test_one_series_with_a_date_column():
    frame = pd.DataFrame(
        {"date": DATA.index.to_timestamp(how="end").normalize()[::-1], "a": DATA["a"].to_numpy()[::-1]}
    )
    result = fit(frame, lags=None)
    assert result.settings["options"]["lags"] == 4
    assert result.regimes()["time"].values[0] == np.datetime64("1991-01-01")
    assert (result.fevd(2) == 1).all()


@pytest.mark.posterior
def test_an_edit_that_shows_only_in_the_posterior_is_caught(capsys):
    # The slope is ordinary at every scattered point, but doubles where these data put the coefficient.
    data = DATA[["a", "b"]].assign(b=DATA["b"] + 40 * DATA["a"].shift(fill_value=0.0))
    model = edited(("x @ coefs.T, scale", "x @ coefs.at[1, 1].add(jnp.maximum(coefs[1, 1] - 38, 0)).T, scale"))
    result = fit(data, model=model, lags=1, regimes=1, tightness=2, warmup=300, progress=True)
    assert "Sampling again" in capsys.readouterr().err
    assert result.plan["coefs"].updater == "NUTS"
    assert abs(posterior(result)["coefs"].sel(variable="b", regressor="a(-1)").median() - 39) < 0.3


@pytest.mark.slow
def test_cuts_and_narrow_priors_hold_in_every_draw():
    model = edited(
        before(
            "root = jnp.linalg",
            'numpyro.factor("order", jnp.where(covariance[0, 0, 0] < covariance[1, 0, 0], 0, -jnp.inf))',
        )
    )
    prior = dist.TruncatedNormal(np.zeros((3, 7)), 0.3, low=np.zeros((3, 7)))
    result = fit(model=model, priors={"coefs": prior})
    variance = posterior(result)["covariance"].values[..., 0, 0]
    assert (variance[..., 0] < variance[..., 1]).all()  # Relabelling by volatility would undo the user's order.
    assert (posterior(result)["coefs"] > 0).all()
    assert "Metropolis" in result.plan["precision"].reason


@pytest.mark.slow
def test_responses_follow_switching_coefficients_and_zero_restrictions():
    model = edited(
        (".to_event(2), regressor_means))", ".expand([2, *mean.shape]), regressor_means)).at[:, 0, 2].set(0)"),
        ("x @ coefs.T, scale", 'jnp.einsum("tim,tm->ti", coefs[regime], x), scale'),
    )
    result = fit(model=model)
    assert result.plan["coefs"].updater == "normal block"
    coefs, responses = posterior(result)["coefs"], result.irf(1).values
    assert coefs.dims[2] == "regime"
    first_lag = coefs.values[..., 1:4] * (np.arange(9).reshape(3, 3) != 1)
    np.testing.assert_allclose(responses[:, :, :, 1], first_lag @ responses[:, :, :, 0], atol=1e-10)


@pytest.mark.slow
def test_responses_are_generalised_after_a_nonlinear_edit(tmp_path):
    result = fit(model=edited(("x @ coefs.T, scale", "jnp.tanh(x / 9) @ coefs.T, scale")))
    responses = result.identified("cholesky").irf(1).isel(shock=-1)
    coefs = posterior(result)["coefs"].sel(chain=responses["chain"], draw=responses["draw"]).values
    # On impact the last shock moves one series. All then respond to one mean slope of tanh, which is below 1.
    impact, after = (responses.sel(horizon=h).transpose("chain", "draw", ..., "variable").values for h in (0, 1))
    slope = 9 * after / (coefs[:, :, None, :, 3] * impact[..., -1:])
    np.testing.assert_allclose(slope / slope[..., :1], 1, rtol=1e-6)
    assert ((slope > 0) & (slope < 1)).all()
    assert "undo that edit" not in result.report(tmp_path / "report.html").read_text("utf-8")


@pytest.mark.posterior
def test_nuts_copes_with_a_kinked_likelihood():
    def model(y, x, scale, lags):
        coefs = numpyro.sample("coefs", dist.Normal(*minnesota(scale, lags)))
        numpyro.sample("y", dist.Laplace(x @ coefs.T, numpyro.sample("sd", dist.HalfNormal(scale))), obs=y)

    result = fit(model=model, warmup=300, draws=400)
    assert result.summary()["r_hat"].max() < 1.1
    assert result.idata["sample_stats"]["n_steps"].mean() < 100


@pytest.mark.posterior
def test_a_draw_that_is_not_finite_stops_the_run():
    # Undefined only where the posterior lies, so that the start is fine.
    model = edited(
        before("root = jnp.linalg", 'numpyro.factor("f", jnp.where(jnp.abs(coefs[0, 1] - 0.4) < 0.05, jnp.nan, 0))')
    )
    with pytest.raises(mz.SamplingError, match=r"In chain \d, sweep \d+, the normal block for 'coefs' gave a value"):
        fit(model=model, regimes=1)
