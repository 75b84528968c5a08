"""Scenarios by chosen shocks, ranges and averages, levels and counterfactuals: against dense algebra and rejection."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from monte_carlo import assert_independent_mean
from planted import MODELS, SERIES, fit_of, from_prior, pooled, tables
from rotating import COEFS, IMPACT, NAMES, known_fit, responses, simulated
from samples import before, edited
from scipy import stats

import macrozoo as mz

ROOT, (DATA, SHOCKS) = np.linalg.cholesky(IMPACT @ IMPACT.T), simulated()


def dense(horizon, impact=ROOT, data=DATA):
    """The mean of the (time * variable) path ahead, and its loadings on every period's shocks."""
    rows, paths = list(data.to_numpy()[-2:]), responses(horizon, impact)
    for _ in range(horizon):
        rows.append(COEFS @ np.r_[1, rows[-1], rows[-2]])
    return np.ravel(rows[2:]), np.block([[paths[t - s] * (s <= t) for s in range(horizon)] for t in range(horizon)])


def assert_moments(found, mean, covariance):
    free = np.diag(covariance) > 1e-12
    np.testing.assert_allclose(found[:, ~free], np.tile(mean[~free], (len(found), 1)))
    centred = (found - mean)[:, free]
    assert_independent_mean(np.c_[centred, centred**2], np.r_[0 * mean[free], np.diag(covariance)[free]])


def assert_like(found, reference):
    for ours, theirs in zip(found.reshape(len(found), -1).T, reference.reshape(len(reference), -1).T, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-4


@pytest.mark.parametrize("shocks", [["v2"], ["v1", "v2"]])
def test_the_chosen_shocks_meet_the_conditions_and_the_others_keep_their_distribution(shocks):
    fit, order = known_fit(4000).identified(["v1", "v2", "v0"]), [1, 2, 0]
    impact = np.linalg.cholesky((IMPACT @ IMPACT.T)[np.ix_(order, order)])[np.ix_(*[np.argsort(order)] * 2)]
    found = fit.forecast(4, conditions={"v2": [1.0, None, 2.0]}, shocks=shocks, draws=4000)
    (mean, loadings), rows = dense(4, impact), [2, 8]
    solver = np.linalg.pinv(loadings[rows] * np.tile(np.isin(NAMES, shocks), 4))
    needed, left = solver @ ([1, 2] - mean[rows]), loadings @ (np.eye(12) - solver @ loadings[rows])
    assert_moments(pooled(found).reshape(4000, -1), mean + loadings @ needed, left @ left.T)
    q = (1 + np.sqrt(1 - np.exp(-needed @ needed / 12))) / 2
    expected = [np.linalg.norm(needed), stats.chi2.sf(needed @ needed, 2), q]
    np.testing.assert_allclose(mz.forecasts.plausibility(found), expected)


def test_an_absurd_scenario_says_so_and_a_range_that_holds_the_mean_takes_no_shock():
    with pytest.warns(mz.FitWarning, match="implausible"):
        known_fit().forecast(4, conditions={"v2": 9}, shocks="v2")
    assert list(mz.forecasts.plausibility(known_fit().forecast(4, conditions={"v2": {"min": -9}}))) == [0, 1, 0.5]


def test_ranges_and_averages_give_the_rejection_sample():
    given = {"v2": {"min": [1.0, 1.0], "max": [None, 1.8]}, "v0": {"mean": {"2005": {"max": -0.5}}}}
    found = pooled(known_fit(2000).forecast(5, conditions=given, draws=2000))
    mean, loadings = dense(5)
    free = (mean + np.random.default_rng(0).normal(size=(400_000, 15)) @ loadings.T).reshape(-1, 5, 3)
    kept = (free[:, :2, 2] > 1).all(axis=1) & (free[:, 1, 2] < 1.8) & (free[:, :4, 0].mean(axis=1) < -0.5)
    assert found[:, :2, 2].min() >= 1 and found[:, :4, 0].mean(axis=1).max() <= -0.5 + 1e-12
    assert_like(found, free[kept])


def test_a_range_by_one_shock_leaves_the_others_as_they_were():
    found = pooled(known_fit(2000).forecast(1, conditions={"v2": {"min": 2}}, shocks="v2", draws=2000))[:, 0]
    shocks = np.linalg.solve(ROOT, (found - dense(1)[0]).T)
    least = (2 - dense(1)[0][2] - ROOT[2, :2] @ shocks[:2]) / ROOT[2, 2]
    uniform = [*stats.norm.cdf(shocks[:2]), stats.truncnorm.cdf(shocks[2], least, np.inf)]
    assert min(stats.kstest(each, "uniform").pvalue for each in uniform) > 1e-3


def test_a_years_mean_counts_the_periods_that_are_known():
    found = known_fit(4, DATA[:-2]).forecast(4, conditions={"v0": {"mean": {2004: 3, "2005Q1:2005Q2": -1}}})
    own = found.sel(variable="v0").values
    np.testing.assert_allclose(own[..., :2].sum(axis=-1) + DATA["v0"][-4:-2].sum(), 12)
    np.testing.assert_allclose(own[..., 2:].mean(axis=-1), -1)


@pytest.mark.parametrize("case", ["student", "threshold_var"])
def test_with_regimes_a_mean_and_a_range_give_the_rejection_sample(case):
    free = pooled(fit_of(case, 100_000).forecast(3))
    mean, floor = np.quantile(free[:, :, 1].mean(axis=1), [0.68, 0.72, 0.7]), np.median(free[:, 1, 0])
    kept = (free[:, :, 1].mean(axis=1) > mean[0]) & (free[:, :, 1].mean(axis=1) < mean[1]) & (free[:, 1, 0] > floor)
    given = {"$b$": {"mean": {"2000Q1:2000Q3": mean[2]}}, "a": {"min": [None, floor]}}
    found = pooled(fit_of(case, 1000).forecast(3, conditions=given))
    np.testing.assert_allclose(found[:, :, 1].mean(axis=1), mean[2])
    assert_like(found, free[kept])


def first_series(fit):
    record = fit._record
    name = "output" if record.units else record.data.columns[1]
    return name, (record.units[0], name) if record.units else name, {"unit": record.units[0]} if record.units else {}


def assert_scenario_and_counterfactual(fit, **known):
    (name, key, place), data = first_series(fit), fit._record.groups["constant_data"]["data"]
    found = fit.forecast(3, conditions={key: [1.0, 0.5]}, shocks=[name], **known)
    assert (found.sel(variable=name, **place)[..., :2] == [1, 0.5]).all() and "alone" in found.attrs["notes"]
    start, real = fit._record.periods[-5], data.sel(variable=name, **place).values[-5:]
    same = fit.counterfactual(start, conditions={key: real}, shocks=[name])
    assert abs(same - data).max() < 1e-7 and same.sizes["time"] == 5
    other = fit.counterfactual(start, conditions={key: real + 2}, shocks=[name])
    assert (
        abs(other.sel(variable=name, **place) - real - 2).max() < 1e-9 and other.notnull().sum() == same.notnull().sum()
    )
    assert fit.plot.counterfactual(other)._repr_png_()


@pytest.mark.parametrize("case", MODELS)
def test_every_model_has_scenarios_by_shocks_and_counterfactuals(case):
    assert_scenario_and_counterfactual(fit_of(case), **tables(case))


@pytest.mark.parametrize("case", ["cross", "tvp_gvar"])
def test_so_does_an_identified_panel_whose_other_shocks_stay(case):
    fit = fit_of(case).identified(["spread", "output"])
    assert_scenario_and_counterfactual(fit, **tables(case))
    off = fit.counterfactual(fit._record.periods[0], shocks=[("A", "output")]).sel(unit="A")
    parts = fit.decomposition().sel(unit="A")
    np.testing.assert_allclose(off, parts.drop_sel(shock="output").sum("shock"), atol=1e-7)


def test_so_does_a_function_whose_series_set_its_regime():
    model = edited(before("regime = numpyro", "x = x + 1e-13 * jnp.tanh(x)"), name="threshold_var")
    fit = from_prior("threshold_var", SERIES, model=model, lags=2, threshold="$b$", stationary=False)[0]
    given = {"start": "1997Q1", "conditions": {"$b$": 3.0}, "shocks": "$b$"}
    assert fit._record.function_for("decompositions")
    read, stored = fit.counterfactual(**given), mz.Fit(replace(fit._record, violations={})).counterfactual(**given)
    xr.testing.assert_allclose(read.drop_vars("uncertainty"), stored.drop_vars("uncertainty"))
    assert (stored["regime_path"][..., -1] == 2).all() and (stored["regime_path"] != fit._record.path).any()


def test_a_counterfactual_adds_the_responses_to_the_shocks_that_change():
    fit, start = known_fit().identified(instruments={"v2": SHOCKS[2]}), DATA.index[-6]
    paths, shocks = pooled(fit.irf(5))[0, 0, :, :, 0], pooled(fit.shocks())[0, -6:, 0]
    effect = np.array([sum(paths[t - s] * shocks[s] for s in range(t + 1)) for t in range(6)])
    np.testing.assert_allclose(fit.counterfactual(start, shocks="v2")[0, 0], DATA[-6:] - effect)
    imposed = fit.counterfactual(start, end=start + 3, conditions={"v2": [DATA["v2"][start] + 1]}, shocks="v2")
    np.testing.assert_allclose(imposed[0, 0], DATA[-6:-2] + paths[:4] / paths[0, 2])
    floored = fit.counterfactual(start, conditions={"v2": {"min": DATA["v2"][-6:].median()}}, shocks="v2")
    assert floored.sel(variable="v2").min() == pytest.approx(DATA["v2"][-6:].median())
    nothing = fit.counterfactual(DATA.index[2], shocks=["v2", "remainder"])
    np.testing.assert_allclose(nothing, fit.decomposition().sel(shock="baseline"))


LEVELS = pd.DataFrame(
    {
        "v0": 50 * np.exp(DATA["v0"].cumsum() / 100),
        "v1": 8 * (1 + DATA["v1"] / 100).cumprod(),
        "v2": DATA["v2"].cumsum(),
    }
)
SERIES_OF = {"v0": ["annualised", "standardise"], "v1": "pct", "v2": ["diff", "demean", "diff(4)"]}
PREPARED = mz.prepare(LEVELS, series=SERIES_OF)


@pytest.mark.parametrize("twice", [False, True])
def test_the_true_path_of_what_was_fitted_gives_the_true_levels_and_back(twice, tmp_path):
    halves = (
        {"v0": ["annualised"], "v1": [], "v2": ["diff", "demean"]},
        {"v0": "standardise", "v1": "pct", "v2": "diff(4)"},
    )
    data = mz.prepare(mz.prepare(LEVELS, series=halves[0]), series=halves[1]) if twice else PREPARED
    fit = mz.load(known_fit(4, data[3:-6]).save(tmp_path))
    found = fit.forecast(6, conditions=LEVELS[-6:], levels=True)
    np.testing.assert_allclose(found[0, 0], LEVELS[-6:])
    update = fit.update(data[-6:-3]).forecast(3, conditions=LEVELS[-3:], levels=True)
    np.testing.assert_allclose(update[0, 0], LEVELS[-3:])
    np.testing.assert_allclose(
        fit.counterfactual("2002Q1", conditions=LEVELS["2002Q1":"2002Q1"], levels=True)[0, 0], LEVELS["2002Q1":][:-6]
    )
    growth, levels = fit.forecast(6)[0, 0].to_pandas(), fit.forecast(6, levels=True)[0, 0].to_pandas()
    np.testing.assert_allclose(levels["v1"], LEVELS["v1"].iloc[-7] * (1 + growth["v1"] / 100).cumprod())
    yearly = mz.forecasts.table(found, 0.5, rates="year-on-year")
    np.testing.assert_allclose(yearly.loc["v0", "median"], 100 * LEVELS["v0"].pct_change(4)[-6:])
    annual, means = mz.forecasts.table(found, 0.5, rates="annual"), LEVELS.groupby(LEVELS.index.year).mean()
    np.testing.assert_allclose(annual.loc["v1", "median"], 100 * means["v1"].pct_change()[-2:])
    np.testing.assert_allclose(annual.loc["v2", "median"], means["v2"][-2:])
    assert list(annual["measure"][::2]) == ["% on the year before"] * 2 + ["the year's mean"]
    np.testing.assert_allclose(fit.plot.forecast(found).axes[0].lines[0].get_ydata(), LEVELS["v0"][-24:-6])


def test_a_series_fitted_year_on_year_is_drawn_but_rates_made_from_levels_are_not():
    fit = known_fit(4, data := mz.prepare(LEVELS, series={"v0": "yoy", "v1": "yoy", "v2": "diff"}))
    np.testing.assert_allclose(fit.plot.forecast(4).axes[0].lines[0].get_ydata(), data["v0"][-16:])
    with pytest.raises(mz.InputError, match="does not draw rates"):
        fit.plot.forecast(mz.forecasts.rates(fit.forecast(4, levels=True)))


def test_a_level_at_one_date_or_in_a_range_is_a_condition_on_all_the_growth_before_it():
    given = {"v0": {"value": {"2005Q3": 60.0}, "min": {"2005Q4": 60.5}}, "v2": {"mean": {"2005": 30}}}
    found = known_fit(40, PREPARED).forecast(4, conditions=given, levels=True)
    assert abs(found[..., 2, 0] - 60).max() < 1e-9 and found[..., 3, 0].min() > 60.5 and found[..., 0, 0].std() > 0.01
    np.testing.assert_allclose(found[..., 2].mean("time"), 30)


def test_scenarios_are_saved_and_reported(tmp_path):
    path = pd.Series([1.0, 2.0], pd.period_range("2005Q1", periods=2, freq="Q"))
    ahead = {
        "horizon": 4,
        "conditions": {"v2": path, "v0": {"mean": {2005: 58}}},
        "shocks": ["mp", "remainder"],
        "levels": True,
    }
    past = {"start": pd.Period("2003Q1"), "shocks": "mp"}
    fit = known_fit(20, mz.prepare(LEVELS, transform="diff")).identified({"mp": {"v2": "+", "v0": 0}})
    loaded = mz.load(fit.with_scenarios({"<up>": ahead, "quiet": past}).save(tmp_path / "run"))
    assert loaded.scenario("<up>").identical(fit.forecast(**ahead))
    assert loaded.scenario("quiet").identical(fit.counterfactual(**past))
    page = loaded.report(tmp_path / "page.html").read_text("utf-8")
    for words in (
        "Scenario: &lt;up&gt;",
        "Annual rates",
        "history runs without the shock mp",
        "does not move v0 on impact",
    ):
        assert words in page
    assert "other 1" not in page and "remainder" in page


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"conditions": {"v2": 1}, "shocks": ["policy"]}, "Unknown shock 'policy'"),
        ({"shocks": "v2"}, "Give conditions"),
        ({"conditions": {"v1": 1, "v2": 1}, "shocks": "v2"}, "more conditions than .* the one on 'v2' in 2005Q1"),
        ({"conditions": {"v0": [1]}, "shocks": "v2"}, "cannot meet the condition on 'v0' in 2005Q1"),
        ({"conditions": {"v2": {"min": 2, "max": [None, 1]}}}, "'v2' in 2005Q2 leave no room"),
        ({"conditions": {"v2": {"minimum": 2}}}, "Did you mean 'min'"),
        ({"conditions": {"v2": {"mean": {"2006": 1}}}}, "mean of 'v2' over 2006, and the path covers"),
        ({"conditions": {"v2": {"value": 1, "mean": {"2005": 2}}}}, "all have conditions already"),
        ({"conditions": {"v0": -1}, "levels": True}, "it is positive"),
        ({"conditions": {"v0": {"mean": {"2005": 60}}}, "levels": True}, "fitted in logs"),
        ({"conditions": {"v1": [None, 9]}, "levels": True}, "fitted in per cent changes"),
    ],
)
def test_a_mistake_is_named(given, message):
    with pytest.raises(mz.InputError, match=message):
        known_fit(4, PREPARED).forecast(4, **given)


def test_so_is_one_in_a_counterfactual_or_in_levels():
    fit = known_fit()
    with pytest.raises(mz.InputError, match="2008Q3 is not one of the sample's periods"):
        fit.counterfactual("2008Q3", shocks="v2")
    with pytest.raises(mz.InputError, match="would repeat the data"):
        fit.counterfactual("2000Q1")
    with pytest.raises(mz.InputError, match="holds no levels"):
        fit.forecast(4, levels=True)
    with pytest.raises(mz.InputError, match="with levels=True"):
        mz.forecasts.table(fit.forecast(4), rates="annual")
