"""Mixed frequencies: tables from two files, imputed months, nowcasts, and backtests with ragged edges."""

import numpy as np
import pandas as pd
import pytest
from holey import conditioned, planted, stacked_normal, with_presample
from monte_carlo import assert_independent_mean
from planted import pooled
from samples import switching_data
from scipy.stats import multivariate_normal

import macrozoo as mz
from macrozoo.workflows.backtests.windows import Windows

MONTHS = switching_data(74, ("gdp", "jobs")).set_axis(pd.period_range("2000-01", periods=74, freq="M", name="time"))
WEIGHTS = {"mean": np.ones(3) / 3, "sum": np.ones(3), "growth": np.array([1, 2, 3, 2, 1]) / 3}


def table(kind="growth"):
    """One quarter is missing, and the last is not yet published."""
    sums = MONTHS["gdp"].rolling(len(WEIGHTS[kind])).apply(lambda values: values @ WEIGHTS[kind])
    return MONTHS.assign(
        gdp=sums.where(
            (MONTHS.index.month % 3 == 0) & ~MONTHS.index.isin(pd.PeriodIndex(["2003-06", "2005-12"], freq="M"))
        )
    )


@pytest.mark.parametrize("kind", WEIGHTS)
def test_the_months_meet_each_quarter_and_have_their_conditional_distribution(kind):
    data, weights = table(kind), WEIGHTS[kind]
    fit = planted("ms_svar", data, 3000, lags=2, regimes=1, aggregated={"gdp": kind})[0]
    draws, known = pooled(fit.imputed())[..., 0], np.flatnonzero(data["gdp"].notna())
    sums = np.stack([draws[:, t + 1 - len(weights) : t + 1] @ weights for t in known], axis=1)
    assert abs(sums - data["gdp"].to_numpy()[known]).max() < 1e-10

    motion, nowcast = fit._record.motion("responses"), pooled(fit.nowcast())[..., 0]
    presample = with_presample(fit)
    normal = stacked_normal(motion["coefs"][0, 0], [motion["root"][0, 0]] * 73, presample)
    mean, covariance = conditioned(*normal, data, 2, {0: weights})
    mean, covariance = mean[::2], covariance[::2, ::2]
    # The presample, which the reference holds fixed, is long forgotten by then.
    assert_independent_mean(draws[:, 30:], mean[30:74])
    assert_independent_mean((draws[:, 30:] - mean[30:74]) ** 2, np.diag(covariance)[30:74])
    assert np.isnan(nowcast).all(axis=0).tolist() == [True, True, False] * 2
    last = slice(75 - len(weights), 75)
    assert_independent_mean(nowcast[:, -1], weights @ mean[last])
    assert_independent_mean((nowcast[:, -1] - weights @ mean[last]) ** 2, weights @ covariance[last, last] @ weights)

    loadings = np.zeros((len(known), 75, 2))
    for row, t in zip(loadings, known, strict=True):
        row[t + 1 - len(weights) : t + 1, 0] = weights
    loadings = np.vstack([loadings.reshape(len(known), -1), np.eye(150)[5:148:2]])
    values = np.r_[data["gdp"].dropna(), data["jobs"][2:]]
    exact = multivariate_normal(loadings @ normal[0], loadings @ normal[1] @ loadings.T).logpdf(values)
    np.testing.assert_allclose(fit.log_likelihood(draws=2)[0, 0].sum(), exact)

    assert fit.predictive(draws=4).summary().loc["gdp"].notna().all(axis=None)
    assert ("measure" in fit.imputed().coords) == (kind != "mean") and "measure" not in fit.nowcast().coords

    released = data.assign(gdp=data["gdp"].fillna(pd.Series({pd.Period("2005-12"): 4.0})))
    news = fit.update(released[-3:]).news("gdp", "2006Q1")
    after = conditioned(*normal, released, 2, {0: weights})[0][::2]
    np.testing.assert_allclose(news["forecast"], [weights @ mean[last], weights @ after[last]], atol=1e-4)


def quarterly():
    return pd.DataFrame({"gdp": 100 + np.arange(24.0) ** 1.5}, pd.period_range("2000Q1", periods=24, freq="Q"))


@pytest.mark.parametrize(
    "series, kind",
    [
        ("annualised", "growth"),
        ("log", "mean"),
        ("yoy", "mean"),
        ({"aggregate": "sum"}, "sum"),
        ({"aggregate": "growth"}, "growth"),
        ({"aggregate": "last", "transform": "diff"}, "sum"),
        ({"aggregate": "last"}, None),
    ],
)
def test_prepare_transforms_a_slower_series_at_its_own_frequency(series, kind):
    data = mz.prepare(MONTHS[["jobs"]], quarterly(), series={"gdp": series, "jobs": "diff"}, frequency="M", trim=False)
    steps = series.get("transform", ()) if isinstance(series, dict) else series
    alone = mz.prepare(quarterly(), transform=steps)["gdp"]
    pd.testing.assert_series_equal(data["gdp"].dropna(), alone.set_axis(alone.index.asfreq("M", "end")))
    assert data.index[-1] == MONTHS.index[-1]
    with pytest.raises(mz.InputError, match='missing="impute"'):
        mz.bind("ms_svar", data, lags=2)
    request = mz.bind("ms_svar", data["2001":], lags=2, missing="impute")._request
    assert request.sample_options.get("aggregated") == (kind and {"gdp": kind})


@pytest.mark.parametrize(
    "data, options, message",
    [
        (table().assign(gdp=table()["gdp"].shift(-2)), {}, "2000-04, which is not the end of a quarter.*here 2000-06"),
        (MONTHS, {}, "2000-01, which is not the end of a quarter"),
        (table(), {"aggregated": {"gpd": "mean"}}, "Unknown series in aggregated"),
        (table(), {"aggregated": {"gdp": "median"}}, "'mean', 'sum' or 'growth'"),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises(mz.InputError, match=message):
        mz.bind("ms_svar", data, **{"lags": 2, "aggregated": {"gdp": "growth"}, **options})


def test_a_slower_series_that_is_not_declared_is_noticed():
    with pytest.warns(mz.DataNotice, match="'gdp' never has two values in a row"):
        mz.bind("ms_svar", table(), lags=2, missing="impute")


def test_a_window_has_the_ragged_edge_that_the_data_end_with():
    data = MONTHS.copy()
    data.iloc[-2:, 0] = np.nan
    for given, lacking in ((None, [2, 0]), ({"jobs": 1}, [2, 1])):
        window = Windows(data, None, 0, given, True).data(pd.Period("2003-05"))
        assert window.isna().sum().tolist() == lacking and window[:-2].equals(data[:"2003-03"])
    options = Windows(data, None, 0).options(
        {"leave_out": ["2003", "2004"], "dummies": "2005-01"}, pd.Period("2003-05")
    )
    assert options == {"leave_out": ["2003"], "dummies": None}


@pytest.mark.posterior
def test_a_backtest_scores_nowcasts_against_a_quarterly_autoregression():
    keywords = {"lags": 3, "regimes": 1, "aggregated": {"gdp": "growth"}, "draws": 200, "warmup": 50, "chains": 2}
    keywords |= {"start": "2005-06", "end": "2005-06", "horizon": 3, "publication_lags": {"gdp": 1}, "benchmarks": "AR"}
    scores = mz.backtest("ms_svar", table(), progress=False, **keywords).scores
    assert scores.loc["AR"].index.droplevel("origin").tolist() == [
        ("gdp", 0),
        ("gdp", 3),
        *(("jobs", h) for h in (1, 2, 3)),
    ]
    quarters = table()["gdp"][:"2005-03"].iloc[2::3]
    pairs = pd.concat([quarters.shift(), quarters], axis=1).dropna().to_numpy()
    line = np.polynomial.Polynomial.fit(*pairs.T, 1)
    np.testing.assert_allclose(scores.loc["AR"].loc["gdp", "forecast"], [first := line(quarters.iloc[-1]), line(first)])
    changed = table().copy()
    changed.loc["2005-06", "gdp"] += 50  # It was not yet published, so it moves no forecast.
    again = mz.backtest("ms_svar", changed, progress=False, **keywords).scores
    assert again["forecast"].equals(scores["forecast"]) and not again["crps"].equals(scores["crps"])


@pytest.mark.posterior
def test_a_spec_joins_a_monthly_and_a_quarterly_file(cli, tmp_path):
    MONTHS[["jobs"]].rename_axis("date").to_csv("monthly.csv")
    np.exp(table()[["gdp"]].fillna(0).cumsum().iloc[2::3] / 100).set_axis(quarterly().index).to_csv(
        "gdp.csv", index_label="date"
    )
    (tmp_path / "spec.toml").write_text(
        """
        model = "ms_svar"
        sources = ["monthly.csv", "gdp.csv"]
        data = { frequency = "M" }
        series = { gdp = "growth", jobs = [] }
        sampler = { draws = 40, warmup = 40, chains = 2 }
        [options]
        lags = 2
        regimes = 1
        missing = "impute"
        seasonal = true
        leave_out = "2003-01:2003-02"
        as_missing = true
        """
    )
    status, _, errors = cli("fit", "spec.toml", "--out", "run")
    assert status == 0, errors
    fit = mz.load("run")
    assert fit.settings["sample_options"]["aggregated"] == {"gdp": "growth"}
    assert fit.imputed()["imputed"].sel(variable="jobs").sum() == 2 and fit.nowcast()[..., -1, :].notnull().all()
