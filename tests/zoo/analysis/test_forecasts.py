"""Forecasts and scenarios on copies of one planted draw, against enumeration, dense algebra and other simulators."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from monte_carlo import LIMIT, assert_independent_mean
from planted import CASES, MONTHLY, OUTSIDE, PANEL, SERIES, first, fit_of, pooled, scattered, tables
from scipy import signal, stats

import macrozoo as mz
from macrozoo.kernels import InteractingChains
from macrozoo.models.panel_ms_midas.indicators import Indicator
from macrozoo.models.threshold_var.motion import State, step

H, COPIES = 4, 6000
TRANSITION = np.array([[0.7, 0.3], [0.1, 0.9]])
ROOT = np.array([[1, 0, 0], [0.5, 1, 0], [-0.3, 0.4, 1]]) * np.array([[2.5, 1.5, 2], [1, 1, 1]])[:, None]
COEFS = np.random.default_rng(0).normal(0, 0.25, (2, 3, 8))


def switching(copies=COPIES, last=1):
    return fit_of("ms_svar", copies, np.r_[[1 - last] * 37, last], transition=TRANSITION, root=ROOT, coefs=COEFS)


def dense(path):
    """The mean and covariance of all future values given their regimes, by solving one linear system."""
    left, right, noise = (
        np.eye(3 * (H + 2)),
        np.r_[SERIES.to_numpy()[-2:].ravel(), np.zeros(3 * H)],
        np.zeros((3 * (H + 2), 3 * H)),
    )
    for t, k in enumerate(path):
        rows = slice(3 * t + 6, 3 * t + 9)
        left[rows, 3 * t + 3 : 3 * t + 6], left[rows, 3 * t : 3 * t + 3] = -COEFS[k, :, 1:4], -COEFS[k, :, 4:7]
        right[rows], noise[rows, 3 * t : 3 * t + 3] = COEFS[k, :, 0] + COEFS[k, :, 7] * OUTSIDE.iat[40 + t, 0], ROOT[k]
    spread = np.linalg.solve(left, noise)[6:]
    return np.linalg.solve(left, right)[6:], spread @ spread.T


def enumerated(values, regime):
    """First and second moments, and regime 1's probabilities, given some values and regimes."""
    seen, weights, moments = ~np.isnan(values), [], []
    for path in itertools.product(*([k - 1] if k else (0, 1) for k in regime)):
        (mean, covariance), weight = dense(path), TRANSITION[[1, *path[:-1]], path].prod()
        if seen.any():
            weight *= stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).pdf(values[seen])
            gain = np.linalg.solve(covariance[seen][:, seen], covariance[seen]).T
            mean, covariance = mean + gain @ (values - mean)[seen], covariance - gain @ covariance[seen]
        weights.append(weight)
        moments.append(np.r_[mean, (covariance + np.outer(mean, mean)).ravel(), np.equal(path, 0)])
    return np.average(moments, 0, weights)


@pytest.mark.parametrize(
    ("conditions", "regime"),
    [
        ({}, None),
        ({"a": [None, 2.0, None, -3.0], "<c>": [1.0]}, [1, 2, 2, 1]),
        ({"a": [None, 2.0, None, -5.0], "<c>": [1.0]}, None),
        ({"$b$": [None, None, 4.0]}, [None, None, None, 1]),
        ({}, [None, None, 1, None]),
    ],
)
def test_forecasts_and_scenarios_match_dense_conditioning_over_every_path_of_regimes(conditions, regime):
    found = switching().forecast(H, conditions=conditions or None, regime=regime, exogenous=OUTSIDE, draws=COPIES)
    values = np.array([np.array((conditions.get(name, []) + [None] * H)[:H], float) for name in SERIES]).T.ravel()
    y = pooled(found).reshape(COPIES, -1)
    moments = np.hstack([y, (y[:, None] * y[..., None]).reshape(COPIES, -1), pooled(found["regime_path"]) == 1])
    assert_independent_mean(moments, enumerated(values, regime or [None] * H))
    assert found.dims == ("chain", "draw", "time", "variable") and found["time"][0] == np.datetime64("2000-01-01")


def test_each_draw_starts_from_its_own_last_regime():
    last = np.array([0, 1, 1, 0, 0, 1])
    fit = fit_of("student", path=np.column_stack([np.zeros((6, 37), int), last]), transition=np.eye(2))
    found = fit.forecast(3)
    assert (pooled(found["regime_path"]) == last[:, None] + 1).all()
    assert mz.forecasts.regimes(found).dims == ("time", "regime") and (mz.forecasts.regimes(found) == 0.5).all()
    assert found.identical(fit.forecast(3)) and not found.equals(fit.forecast(3, seed=1))


def test_student_errors_have_their_tails_and_weigh_their_scale():
    fit = fit_of("student", COPIES, coefs=0, root=ROOT[1], df=5)
    assert stats.kstest(pooled(fit.forecast(1))[:, 0, 0], stats.t(5).cdf).pvalue > 1e-3
    # Given one component, another is Student-t with one more degree of freedom and a wider scale.
    given = pooled(fit.forecast(1, conditions={"a": 3}, draws=COPIES, paths=300))[:, 0, 1]
    assert stats.kstest(given, stats.t(6, 1.5, np.sqrt((5 + 9) / 6)).cdf).pvalue > 1e-3


def by_its_own_step(count):
    """Futures of the first threshold draw, from the step that its responses use."""
    own = jax.tree.map(jnp.asarray, first("threshold_var"))

    def advance(state, key):
        state, (y, regime) = step(1, own, state, key, jnp.zeros(4), jnp.array(-1))
        return state, jnp.r_[y, regime, state.volatility[0]]

    start = State(jnp.asarray(SERIES.to_numpy()[:-4:-1]), own["log_volatility"][:-3:-1], jnp.zeros(0))
    keys = jax.random.split(jax.random.key(0), (count, H))
    return np.asarray(jax.jit(jax.vmap(lambda row: jax.lax.scan(advance, start, row)[1]))(keys))


def test_a_threshold_var_matches_its_own_step_and_rejection_sampling(x64):
    fit, every = fit_of("threshold_var", 3000), by_its_own_step(400_000)
    value, level = np.quantile(every[:, 2, 1], 0.85), np.quantile(every[:, 2, 4], 0.9)
    near = [np.abs(every[:, 2, k] - x) < 0.03 * every[:, 2, k].std() for k, x in ((1, value), (4, level))]
    scenarios = [{}, {"conditions": {"$b$": [None, None, value]}, "paths": 200}, {"uncertainty": [None, None, level]}]
    for scenario, kept in zip(scenarios, [every, every[near[0]], every[near[1]]], strict=True):
        found = fit.forecast(H, **scenario, draws=3000)
        ours = np.dstack([pooled(found), pooled(found["regime_path"]) - 1, pooled(found["uncertainty"])])
        for a, b in ((ours, kept), (ours**2, kept**2)):
            error = np.sqrt(a.var(axis=0) / len(a) + b.var(axis=0) / len(b))
            assert (np.abs(a.mean(axis=0) - b.mean(axis=0)) <= LIMIT * error)[ours.std(axis=0) > 1e-9].all()
        assert ("approximate" in found.attrs["notes"]) == ("conditions" in scenario)
    imposed = fit.forecast(2, regime=["stress", "calm"])
    assert (imposed["regime_path"] == [2, 1]).all() and "imposed" in imposed.attrs["notes"]


def test_a_panels_regimes_follow_its_chains_with_their_ages_weights_and_covariates(x64):
    path = np.ones((3, 28), int)
    path[0, -1], path[1, -3:] = 0, 0
    fit, own = fit_of("panel_ms_var", COPIES, path), first("panel_ms_var")
    arguments = scattered("panel_ms_var").request.problem.arguments
    found = fit.forecast(3, covariates=OUTSIDE)
    futures = np.array(list(itertools.product((0, 1), repeat=9))).reshape(-1, 3, 3)
    weights = np.concatenate([arguments["group_weights"], arguments["group_weights"][[-1] * 3]])
    chains = InteractingChains(
        own["logits"], weights, OUTSIDE.values[2:33] - OUTSIDE.values[2:30].mean(), centre=0.15, min_duration=3
    )
    probabilities = np.exp(jax.jit(chains.log_prob)(np.dstack([np.stack([path] * len(futures)), futures])))
    assert_independent_mean(pooled(found["regime_path"]).mT - 1, np.average(futures, 0, probabilities))
    assert (
        found.dims[2:] == ("time", "unit", "variable") and mz.forecasts.regimes(found).sel(unit="A", regime=1)[1] == 1
    )

    given = fit.forecast(3, regime={"C": [None, None, 1]}, covariates=OUTSIDE, draws=COPIES, paths=200)
    assert_independent_mean(
        pooled(given["regime_path"]).mT - 1, np.average(futures, 0, probabilities * (futures[:, 2, 2] == 0))
    )
    with pytest.warns(mz.FitWarning, match="In 100.0% of draws no path reaches"):
        fit.forecast(1, regime=2, covariates=OUTSIDE, draws=2)


def test_a_nowcast_takes_the_months_that_are_known_and_simulates_the_rest():
    fit, own = fit_of("panel_ms_midas", 4000, 0, transition=np.eye(2)), first("panel_ms_midas")
    data, full = fit._record.data, fit.forecast(1, indicators=MONTHLY)

    def mean(row, unit, name, period, lag=None):
        y, z = data.xs(unit, level="unit")[name], MONTHLY[: str(period.asfreq("M"))].to_numpy()[:-5:-1].T.ravel()
        return own["coefs"][row, 0] @ np.r_[1, y[period - 1] if lag is None else lag, y[period - 2], z]

    now = pd.Period("1997Q3")
    assert_independent_mean(pooled(full.sel(unit="A", variable="output")), mean(0, "A", "output", now))
    # C lacks its last quarter, which is drawn on the way.
    earlier = mean(4, "C", "prices", now - 1)
    assert_independent_mean(pooled(full.sel(unit="C", variable="prices")), mean(4, "C", "prices", now, earlier))
    assert full.sel(unit="B", variable="jobs").isnull().all() and "autoregression" not in full.attrs["notes"]

    partly, slopes = fit.forecast(1), own["coefs"][0, 0, 3:].reshape(2, 4)[:, :2]
    assert "fear is known to 1997-07" in partly.attrs["notes"]
    variance = own["error_sd"][0, 0] ** 2 + (slopes**2).sum(axis=1) @ MONTHLY[:"1997-07"].var()
    assert partly.sel(unit="A", variable="output").var() == pytest.approx(variance, rel=0.2)
    later = MONTHLY.copy()
    later["1997-10":] += 99
    assert fit.forecast(1, indicators=later).equals(full)


@pytest.mark.parametrize("frequency", ["M", "D"])
def test_an_indicator_goes_on_by_its_own_autoregression(frequency):
    rng, dates = np.random.default_rng(0), pd.period_range(end="2020-01-31", periods=4000, freq=frequency)
    series = pd.Series(5 + signal.lfilter([1], [1, -0.5, -0.3], rng.normal(size=4000)), dates, name="x")
    series = series.where((dates.day_of_week < 5) | (frequency == "M"))
    series.iloc[-2:] = 9, 11
    found = Indicator(series, pd.period_range("2019Q4", "2020Q1", freq="Q"), 3, 0, 4000, rng)
    assert found.simulated == {"M": 2, "D": 42}[frequency]
    values = found.values(np.arange(4000), 1)
    if frequency == "M":
        assert (values[:, 2] == 11).all()
        np.testing.assert_allclose([values[:, 1].mean(), values[:, 1].std()], [5 + 0.5 * 6 + 0.3 * 4, 1], rtol=0.05)
    else:
        np.testing.assert_allclose(values.mean(axis=0), 5, atol=0.3)


def test_a_drifting_panels_coefficients_and_volatilities_go_on_walking():
    fit, own = fit_of("tvp_gvar", 3000, volatility_scale=0.3, drift=0.2), first("tvp_gvar")
    design, found = fit._record.groups["design"], fit.forecast(2, draws=3000)
    scale, y, h = (
        design["scale"].values,
        design["y"].values,
        pooled(found["uncertainty"]) + own["log_volatility"].mean(),
    )
    raw = design["location"].values[..., None] + scale[..., None] * y
    foreign = [design["weights"].values[-lag] @ raw[..., -lag] for lag in (1, 2)]
    foreign = (foreign - design["foreign_location"].values) / design["foreign_scale"].values
    x = np.column_stack([np.ones(3), y[..., -1], *foreign])
    x = np.concatenate([np.tile(x, (3000, 1, 1)), np.tile(h[:, :1, None], (1, 3, 1))], axis=-1)[:, :, None]
    errors = (pooled(found)[:, 0] - design["location"].values) / scale - (
        pooled(fit.coefficients(draws=3000))[:, :, 0] * x
    ).sum(-1)
    walked = (np.exp(own["log_variance"][..., -1]) - design["floor"].values) * np.exp(0.3**2 / 2) + design[
        "floor"
    ].values
    variance = 0.2**2 * (x**2).sum(axis=-1) + np.exp(h[:, :1, None]) * (own["loadings"] ** 2).sum(axis=-1) + walked
    assert_independent_mean(np.stack([errors, errors**2 / variance], 1).reshape(3000, 2, 6)[..., :5], [[0], [1]])
    assert_independent_mean((h - own["log_volatility"][-1]) ** 2, [0.2, 0.4])

    held = fit.forecast(2, conditions={("C", "spread"): 1}, uncertainty=[None, 2], draws=20)
    np.testing.assert_allclose(held.sel(variable="spread", unit=["A", "C"]), 1)
    np.testing.assert_allclose(held["uncertainty"][..., 1], 2)
    with pytest.raises(mz.InputError, match="'spread' of 'C' .*repeats 'spread' of 'A'"):
        fit.forecast(1, conditions={("C", "spread"): 1, ("A", "spread"): 2}, draws=20)


def test_conditions_come_in_every_usual_form():
    fit, dates = fit_of("student"), pd.period_range("2000Q1", periods=3, freq="Q")
    table = pd.DataFrame({"a": [np.nan, 2, np.nan], "<c>": 1.0}, dates)
    expected = fit.forecast(3, conditions={"a": [None, 2], "<c>": 1})
    forms = [
        table,
        table.to_timestamp(how="end"),
        table.reset_index(drop=True),
        table.reset_index(names="date").astype({"date": str}),
    ]
    for given in (*forms, {"a": {"2000Q2": 2}, "<c>": np.ones(3)}, dict(table.items())):
        assert fit.forecast(3, conditions=given).equals(expected)
    fit, rows = fit_of("cross"), pd.DataFrame({"date": ["1997Q4"], "unit": ["B"], "output": [3.0]})
    expected = fit.forecast(2, conditions={("B", "output"): [None, 3]}, covariates={"oil": 1})
    assert expected.sel(unit="B", variable="output")[0, 0, 1] == 3
    for given in (rows, rows.set_index(["date", "unit"]), rows.set_index(["unit", "date"])):
        assert fit.forecast(2, conditions=given, covariates={"oil": [1, 1]}).equals(expected)


@pytest.mark.parametrize(
    ("case", "arguments", "message"),
    [
        ("student", {"horizon": 0}, "horizon must be"),
        ("student", {"conditions": {"aa": 1}}, "Did you mean 'a'"),
        ("student", {"conditions": {"a": [1, 2, 3]}}, "3 values .* covers 2000Q1 to 2000Q2"),
        ("student", {"conditions": {"a": {"1999Q4": 1}}}, "a value for 1999Q4"),
        ("student", {"conditions": {"a": {"2000-01": 1}}}, "frequency"),
        ("student", {"conditions": {"a": np.inf}}, "not a finite number"),
        ("student", {"conditions": {"a": [None]}}, "hold no value"),
        ("student", {"conditions": [1, 2]}, "Cannot use a list"),
        ("student", {"regime": 0}, "count from 1 to 2"),
        ("student", {"uncertainty": 1}, "no path of uncertainty"),
        ("student", {"condition": {}}, "Did you mean 'conditions'"),
        ("ms_svar", {"exogenous": None}, "needs their values for 2000Q1 to 2000Q2"),
        ("ms_svar", {"exogenous": OUTSIDE[:41]}, "no value of 'oil' for 2000Q2"),
        ("cross", {"conditions": {"output": 1}}, "Whose 'output'"),
        ("cross", {"regime": {"Z": 1}}, "Unknown unit"),
        ("tvp_gvar", {"regime": 1}, "no regimes"),
        ("panel_ms_midas", {"conditions": {("B", "jobs"): 1}}, "no series for the condition on 'jobs' of 'B'"),
        ("panel_ms_midas", {"indicators": MONTHLY.add_prefix("x")}, "Unknown indicator"),
        ("panel_ms_midas", {"indicators": PANEL}, "common to all units"),
    ],
)
def test_a_mistake_is_named(case, arguments, message):
    with pytest.raises(mz.InputError, match=message):
        fit_of(case).forecast(**{"horizon": 2, **tables(case), **arguments})


def test_a_scenario_far_in_the_tails_says_that_few_paths_count():
    with pytest.warns(mz.FitWarning, match="paths count"):
        fit_of("student").forecast(8, conditions={"a": [300, -300] * 4})


def test_events_and_quantiles():
    values = np.array([[[1, -1, -1], [-1, 1, -1]], [[1, 1, 1], [-1, -1, 1]]])[..., None] * [1, 2]
    coords = {"chain": [0, 1], "draw": [0, 1], "time": pd.date_range("2000", periods=3), "variable": ["r and d", "a<b"]}
    draws, probability = xr.DataArray(values, coords), mz.forecasts.probability
    assert list(probability(draws, "r and d < 0")) == [0.5, 0.5, 0.5]
    assert list(probability(draws, "a<b<=-2 and r and d>-1e3", by_then=True)) == [0.5, 0.75, 0.75]
    assert list(probability(draws, "r and d < 0", lasting=2)) == [0, 0.25, 0.25]
    assert probability(draws, lambda f: f.sel(variable="a<b").sum("time") > 0) == 0.25
    assert list(mz.forecasts.table(draws, [0, 1]).loc["a<b"].iloc[0]) == [-2, 2]
    for event, message in (
        ("gdp < 0", "Unknown variable"),
        ("a<b == 1", "Cannot read"),
        (lambda f: f, "true or false"),
    ):
        with pytest.raises(mz.InputError, match=message):
            probability(draws, event)


@pytest.mark.parametrize("case", CASES)
def test_replicates_cover_the_series_that_the_model_explains(case):
    found = fit_of(case).predictive()
    assert (found.draws.notnull() == found.observed.notnull()).all() and found.draws.sizes["draw"] == 3
    table, series = found.summary(), found.observed.isel(variable=0, unit=0, missing_dims="ignore").to_series()
    assert table["observed"].iloc[:2].tolist() == pytest.approx([series.mean(), series.std(ddof=0)])


def test_the_prior_predictive_follows_the_prior_and_its_cuts():
    priors = {"coefs": dist.Normal(np.eye(3, 4) * 5, 1e-9), "precision": dist.Wishart(1e6, np.eye(3) / 4e6).expand([2])}
    found = mz.prior_predictive("ms_svar", SERIES, lags=1, priors=priors, draws=200)
    mean = np.array([5, 5 * SERIES.iat[0, 0], 5 * SERIES.iat[0, 1]])
    assert_independent_mean((pooled(found.draws)[:, 0] - mean)[..., None] ** [1, 2], [0, 4])
    assert "200 data sets from the prior" in repr(found) and found.plot().axes
