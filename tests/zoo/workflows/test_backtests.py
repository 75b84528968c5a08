"""Backtests: their scores, what they may not see, what they compile, and whether the bands cover."""

import numpy as np
import pandas as pd
import pytest
from monte_carlo import LIMIT, assert_independent_mean, assert_same, columns
from planted import CASES, MONTHLY
from samples import before, edited, slow, switching_data
from scipy import stats
from statsmodels.tsa.ar_model import AutoReg

import macrozoo as mz
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.xla import compiling
from macrozoo.models.panel_ms_midas.motion import one_regime
from macrozoo.results.backtest import _diebold_mariano
from macrozoo.running.legs import alone
from macrozoo.running.task import Task
from macrozoo.workflows.backtests import padding, scores
from macrozoo.workflows.backtests.origin import ForecastOrigin, _autoregression
from macrozoo.workflows.backtests.windows import Windows

DATA = switching_data(70)
SHORT = {"lags": 1, "draws": 100, "warmup": 50, "chains": 2, "progress": False}


def test_scores_of_draws_are_those_of_their_distribution():
    rng, outcome = np.random.default_rng(0), np.array([-1.0, 0.5, 4.0])
    means = np.tile(1 + 1.2 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None], 3)
    draws = means + 1.6 * rng.normal(size=means.shape)
    found, exact = scores.of_draws(draws, means, 1.6, outcome), scores.of_normal(np.ones(3), 2, outcome)
    np.testing.assert_allclose(found[:, 2:], exact[:, 2:], atol=1e-4)
    np.testing.assert_allclose(found[:, :2], exact[:, :2], atol=LIMIT * 2.5 / 20_000**0.5)
    few = draws[:50]
    pairs = np.abs(few - outcome).mean(axis=0) - np.abs(few - few[:, None]).mean(axis=(0, 1)) / 2
    np.testing.assert_allclose(scores.of_draws(few, few, 1, outcome)[:, 1], pairs)


def test_the_ar_benchmark_is_least_squares_and_forecasts_past_a_ragged_end():
    series = DATA["output"].to_numpy()
    fit = AutoReg(series, 3).fit()
    expected = fit.get_prediction(70, 75)
    for missing in (0, 2):
        mean, sd = _autoregression(np.r_[series, [np.nan] * (missing + 4)], np.ones(74 + missing, bool), 3)[:, -4:]
        np.testing.assert_allclose(mean, expected.predicted_mean[missing:][:4])
        np.testing.assert_allclose(sd, expected.se_mean[missing:][:4] * (67 / 63) ** 0.5)


def test_the_midas_benchmark_is_each_series_conjugate_regression_on_its_observed_rows():
    request = Task.of(*CASES["panel_ms_midas"][:2], {**CASES["panel_ms_midas"][2], "lags": 1}).request()
    given = request.problem.arguments
    with numerics():
        drawn = one_regime(given, 20_000, np.random.default_rng(0))
    assert not given["observed"].all()
    for series, seen in enumerate(given["observed"]):
        y, x, z = (given[name][series, seen] for name in "yxz")
        design = np.column_stack([np.ones(len(y)), x, z.reshape(len(y), -1)])
        spread = np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
        mean = spread @ design.T @ y
        variance = (1 + (y @ y - y @ design @ mean) / 2) / (1 + len(y) / 2)
        own_lag, sd = drawn["coefs"][:, series, 0, 1], drawn["error_sd"][:, series, 0] / given["scale"][series]
        moments = np.column_stack([own_lag, sd**2, ((own_lag - mean[1]) / sd) ** 4])
        assert_independent_mean(moments, [mean[1], variance, 3 * spread[1, 1] ** 2])


def test_the_test_of_equal_scores_allows_for_overlap():
    gaps = np.random.default_rng(0).normal(0.3, 1, 30)
    index = pd.MultiIndex.from_product(
        [[4], pd.period_range("2000", periods=60, freq="M")[::2]], names=["horizon", "origin"]
    )
    centred = gaps - gaps.mean()
    assert _diebold_mariano(pd.Series(gaps, index)) == pytest.approx(
        gaps.sum() / np.sqrt(centred @ centred + centred[1:] @ centred[:-1])
    )


@pytest.mark.slow
def test_a_backtest_sees_no_future_and_compiles_once(monkeypatch, tmp_path):
    def run(data, **more):
        prepare = lambda raw: mz.prepare(raw, series={"output": "hp", "prices": "standardise"})  # noqa: E731
        keywords = {"benchmarks": ["AR", "one regime", "VAR"], "prepare": prepare, **SHORT, **more}
        return mz.backtest("ms_svar", data, horizon=3, end="2007Q1", **keywords)

    run(DATA, start="2007Q1")
    monkeypatch.setattr(compiling, "_compile", lambda _: pytest.fail("it compiled again"))
    later = DATA.copy()
    later["2003Q1":] *= 50
    found, other = (run(data, start="2002Q4", every=17) for data in (DATA, later))
    ours, theirs = (each.scores.xs("2002Q4", level="origin")["forecast"] for each in (found, other))
    assert len(ours) == 4 * 2 * 3 and ours.equals(theirs)

    released = (DATA["prices"][:"2003Q2"].iloc[-1] - DATA["prices"][:"2003Q2"].mean()) / DATA["prices"][:"2003Q2"].std()
    assert found.scores.loc[("AR", "prices", 2, "2002Q4"), "outcome"] == pytest.approx(released)
    table, own = found.summary(), found.scores.sort_index().loc["VAR", "output", 1]
    assert table.loc[("output", 1, "VAR"), "rmse"] == pytest.approx(
        np.sqrt(((own["forecast"] - own["outcome"]) ** 2).mean())
    )
    assert list(table["forecasts"].loc["output"]) == [2] * 4 + [1] * 8 and found.r_hat.shape == (2, 2)
    assert "Scores by horizon" in found.report(tmp_path / "b.html").read_text("utf-8") and "rmse" in repr(found)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": mz.prepare(DATA, transform="hp")}, "'output' in the data was made by hp over the whole sample"),
        ({"exogenous": mz.prepare(DATA.add_prefix("x"), transform="demean")}, "made by demean"),
        ({"prepare": lambda raw: DATA}, "use only the table that it is given"),
        ({"start": "1990Q4"}, "In the window to 1990Q4: Too few rows"),
        ({"start": "2007Q2"}, "nothing to fit or to predict"),
        ({"end": 1995}, "comes before"),
        ({"benchmarks": "ARMA"}, "Unknown benchmark"),
        ({"benchmarks": "VAR", "lags": 20}, "VAR needs"),
        ({"out": "run"}, "takes no out"),
        ({"lead": 1}, "has none"),
    ],
)
def test_a_mistake_is_named_before_anything_compiles(arguments, message, monkeypatch):
    monkeypatch.setattr(compiling, "_compile", lambda _: pytest.fail("it compiled"))
    with pytest.raises(mz.InputError, match=message):
        mz.backtest("ms_svar", **{"data": DATA, "start": 2000, **arguments})


def test_indicators_are_cut_at_the_origin_and_its_lead():
    for lead, last in ((0, "1995-06"), (2, "1995-08")):
        options = Windows(DATA, None, lead).options({"indicators": MONTHLY}, pd.Period("1995Q2"))
        assert str(options["indicators"].index[-1]) == last


@pytest.mark.parametrize(
    ("edit", "harmless"),
    [
        slow(before("coefs = numpyro", 'sd = sd * numpyro.sample("more", dist.LogNormal())'), True),
        (before("coefs = numpyro", "sd = sd * y.std()"), False),
        slow(before("coefs = numpyro", "sd = sd / periods"), False),
    ],
    ids=["hyperprior", "reads the data", "reads their length"],
)
def test_padding_is_used_only_where_it_leaves_an_edited_model_as_it_is(edit, harmless):
    assert padding.is_harmless(Task.of("ms_svar", DATA, {"model": edited(edit), "lags": 1}), 9) == harmless


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sites"), [("ms_svar", ["coefs", "transition"]), ("threshold_var", ["variance", "persistence"])]
)
def test_a_padded_window_has_the_windows_own_posterior(name, sites):
    task = Task.of(name, DATA, {"lags": 1, "draws": 1000, "thin": 5})
    padded, plain = (alone(padding.fitted(task, extra, None)) for extra in (40, None))
    assert padded.posterior.sizes == plain.posterior.sizes
    assert_same(*(columns(*(record.posterior[site] for site in sites)) for record in (padded, plain)))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["threshold_var", "panel_ms_var", "panel_ms_midas", "tvp_gvar"])
def test_every_model_is_backtested_with_one_program(case, monkeypatch):
    name, data, options = CASES[case]
    programs, compile_ = [], compiling._compile
    monkeypatch.setattr(compiling, "_compile", lambda lowered: programs.append(1) or compile_(lowered))
    counts, call = [], ForecastOrigin.__call__

    def counted(origin, device):
        found = yield from call(origin, device)
        counts.append(len(programs))
        return found

    monkeypatch.setattr(ForecastOrigin, "__call__", counted)
    start = data.index.unique(0).max() - 5
    found = mz.backtest(name, data, start=start, every=2, horizon=2, **{**SHORT, **options})
    assert len(counts) == 3 and counts[0] == counts[-1] and np.isfinite(found.scores).all(axis=None)
    assert list(found.scores.index.unique("model")) == [name, "AR", "one regime"] and found.plot()._repr_png_()


@pytest.mark.slow
def test_workers_give_the_same_scores():
    here, there = (
        mz.backtest("ms_svar", DATA, start="2006Q3", horizon=2, **SHORT, **more) for more in ({}, {"workers": 2})
    )
    pd.testing.assert_frame_equal(here.scores, there.scores)


@pytest.mark.parametrize(
    ("name", "options", "fits"),
    [
        slow("ms_svar", {}, 4),
        slow("ms_svar", {"errors": "student"}, 20),
        slow("threshold_var", {}, 6),
        slow("panel_ms_var", {"units": 3}, 4),
    ],
)
def test_bands_cover_at_their_rates_on_simulated_data(name, options, fits):
    """Each fit forecasts from 49 dates after its sample, far enough apart that their errors are independent."""
    inside, own = [], {key: value for key, value in options.items() if key != "units"}
    for seed in range(fits):
        data = mz.simulate(name, periods=700, variables=2, start="1900-01", lags=1, seed=seed, **options).data
        dates = data.index.get_level_values(0)
        months = dates.unique()
        fit = mz.fit(name, data[dates <= months[399]], **{**SHORT, "draws": 200, "warmup": 300, **own})
        for origin in months[403:-4:6]:
            draws = fit.update(data[(dates > months[399]) & (dates <= origin)], draws=2, particles=20).forecast(4)
            outcome = data[(dates > origin) & (dates <= origin + 4)].to_numpy().reshape(draws.shape[2:])
            away = abs((draws < outcome).mean(("chain", "draw")).values[[0, 3]] - 0.5).reshape(2, -1)
            inside.append([(away <= level / 2).mean(axis=1) for level in (0.68, 0.9)])
    print(name, options, len(inside), np.mean(inside, axis=0).round(3).tolist())
    assert_independent_mean(inside, [[0.68], [0.9]])
