"""Outside series, deterministic terms, block exogeneity, and dates that are left out."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from holey import planted
from monte_carlo import assert_same
from planted import CASES, OUTSIDE, PANEL, SERIES, pooled
from samples import posterior, switching_data

import macrozoo as mz
from macrozoo.analysis import extremes
from macrozoo.analysis.forecasting.ensemble import Ensemble
from macrozoo.kernels.blocks import NormalBlock, RotatedVARBlock, VARBlock
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.xla.compiling import compiled
from macrozoo.models import minnesota, recipes
from macrozoo.running.planning import make_planner

TERMS = {"exogenous": OUTSIDE, "exogenous_lags": 1, "trend": True, "seasonal": True, "dummies": "1994Q2:1994Q3"}
VARS = ["ms_svar", "threshold_var", "panel_ms_var", posterior("cross"), posterior("tvp_gvar")]


def in_own_units(fit, point):
    """(time, series): the mean of the function's `y`."""
    with numerics():
        mean = np.asarray(compiled(lambda values: point.at(values).sites["y"].family.loc, point.values)(point.values))
    if not fit._record.units:
        return mean
    location, scale = (fit._record.groups["design"][name].values for name in ("location", "scale"))
    if "factors" in point.values:
        mean = (mean - fit._record.motion("responses")["loadings"][0] @ point.values["factors"].T).swapaxes(1, 2)
    return (location + scale * mean.swapaxes(0, 1)).reshape(mean.shape[1], -1)


@pytest.mark.parametrize("case", VARS)
def test_the_state_space_has_the_functions_mean_and_terms_go_on_by_themselves(case):
    name, data, options = CASES[case]
    steady = {"drift": False, "drifting_impact": False, "keep_repeats": True} if name == "tvp_gvar" else {}
    fit, point = planted(name, data, **{**options, **steady, **TERMS})
    assert max(fit._record.violations.values()) < 1e-7
    (space,), d = Ensemble.of(fit._record, "forecasts", None, None, 0).state_spaces, np.zeros(1, int)
    means = [space.system(d, t, space.own(d, t)).mean(space.recent(t, d))[0] for t in range(space.periods)]
    np.testing.assert_allclose(means, in_own_units(fit, point), rtol=1e-7, atol=1e-7)
    assert list(fit.decomposition()["shock"].values[:5]) == ["baseline", "oil", "trend", "seasons", "dummies"]

    given = {key: OUTSIDE for key in ("exogenous", "covariates") if key in fit.settings["tables"]}
    held = {} if name == "tvp_gvar" else {"regime": 2}
    raised = OUTSIDE + 2.0 * (OUTSIDE.index == fit._record.periods[-1] + 1)[:, None]
    found = fit.multipliers(3, size=2).isel(regime=-1, shock=0)
    gap = fit.forecast(4, **held, **{**given, "exogenous": raised}) - fit.forecast(4, **held, **given)
    np.testing.assert_allclose(found.transpose("chain", "draw", "horizon", ...), gap, atol=1e-7)
    assert abs(found).max() > 1e-6
    np.testing.assert_allclose(fit.multipliers(3, persistent=True), fit.multipliers(3).cumsum("horizon"), atol=1e-7)


def test_terms_and_multipliers_are_the_closed_forms():
    fit = planted("ms_svar", SERIES, lags=1, regimes=1, **TERMS)[0]
    coefs = fit._record.groups["motion"]["coefs"]
    names = ["oil", "oil(-1)", "trend", "quarter 2", "quarter 3", "quarter 4", "dummy 1994Q2", "dummy 1994Q3"]
    assert list(coefs["regressor"].values[4:]) == names
    coefs.values[..., 4:] = 0
    plain = fit.forecast(2, exogenous=OUTSIDE)
    coefs.values[..., 4:] = terms = np.random.default_rng(0).normal(size=(3, 8))
    lag, oil = coefs.values[0, 0, 0, :, 1:4], OUTSIDE["oil"].to_numpy()
    first, second = terms @ [oil[40], oil[39], 40, 0, 0, 0, 0, 0], terms @ [oil[41], oil[40], 41, 1, 0, 0, 0, 0]
    np.testing.assert_allclose((fit.forecast(2, exogenous=OUTSIDE) - plain)[0, 0], [first, lag @ first + second])
    later = lag @ terms[:, 0] + terms[:, 1]
    np.testing.assert_allclose(fit.multipliers(2)[0, 0, 0, ..., 0], [terms[:, 0], later, lag @ later])
    assert planted("ms_svar", SERIES, lags=1, regimes=1, trend=True)[0].forecast(3).notnull().all()


@pytest.mark.posterior
@pytest.mark.parametrize(
    "name, site, shape",
    [
        ("threshold_var", "coefs", (2, 2, 6)),
        ("panel_ms_var", "lag_coefs", (3, 2, 3)),
        ("tvp_gvar", "constant_mean", (2, 8)),
    ],
)
def test_a_simulation_follows_its_exogenous_series(name, site, shape):
    oil = pd.DataFrame({"oil": np.cos(np.arange(60) ** 2)}, pd.period_range("1970Q1", periods=60, freq="Q"))
    coefs, units = np.zeros(shape), {} if name == "threshold_var" else {"units": 3}
    coefs[..., -1 if units else 3] = 1e4
    data = mz.simulate(name, periods=60, variables=2, lags=1, exogenous=oil, params={site: coefs}, **units).data
    assert all(np.corrcoef(column, oil["oil"][2:])[0, 1] > 0.9 for column in data.to_numpy().reshape(60, -1)[2:].T)


@pytest.mark.parametrize("block", [VARBlock("coefs"), NormalBlock("coefs")])
def test_the_coefficients_given_their_zeros_have_the_restricted_regressions_posterior(block):
    _, point = planted("ms_svar", SERIES, lags=2, regimes=1, block_exogenous="a", intercept=False)
    free = np.ones((3, 7), bool)
    free[:, 0], free[0, [2, 3, 5, 6]] = False, False

    def sample(values):
        return jax.vmap(block.conditional(point.at(values)).sample)(jax.random.split(jax.random.key(0), 4000))["coefs"]

    with numerics():
        draws = np.asarray(compiled(sample, point.values)(point.values))
        sd = np.asarray(minnesota(point.kwargs["scale"], 2)[1])
    x, y, precision = np.asarray(point.kwargs["x"]), np.asarray(point.kwargs["y"]), point.values["precision"][0]
    whole = (np.kron(precision, x.T @ x) + np.diag(sd.ravel() ** -2))[free.ravel()][:, free.ravel()]
    covariance = np.linalg.inv(whole)
    exact = np.random.default_rng(0).multivariate_normal(covariance @ (precision @ y.T @ x)[free], covariance, 4000)
    assert (draws[:, ~free] == 0).all()
    assert_same(draws[:, free].reshape(2, 2000, -1), exact.reshape(2, 2000, -1))


def test_a_block_that_knows_no_zeros_is_refused():
    bound = mz.bind("ms_svar", SERIES, lags=2, block_exogenous="a")
    with numerics():
        planner = make_planner(bound._request, "gibbs")
        assert not planner.holds(RotatedVARBlock("coefs", regime="regime", fewest=0), planner.probes())


@pytest.mark.posterior
@pytest.mark.parametrize("name", ["ms_svar", "threshold_var"])
def test_the_home_economy_does_not_move_the_exogenous_block(name):
    options = {"threshold": "a"} if name == "threshold_var" else {}
    data = switching_data(90, "abc")
    fit = mz.fit(name, data, lags=2, block_exogenous=["a"], draws=60, warmup=60, chains=2, progress=False, **options)
    coefs = fit.idata["posterior"]["coefs"]
    ruled_out = coefs.sel(variable="a", regressor=["b(-1)", "c(-1)", "b(-2)", "c(-2)"])
    assert fit.plan["coefs"].updater == "normal block" and (ruled_out == 0).all()
    assert (coefs != 0).sum() == coefs.size - ruled_out.size
    assert abs(fit.irf(6, shocks=["b", "c"], draws=8).sel(variable="a")).max() < 1e-12


@pytest.mark.slow
def test_nuts_keeps_the_zeros_and_agrees():
    options = {"lags": 1, "regimes": 1, "block_exogenous": "a", "missing": "impute", "draws": 1000, "progress": False}
    data = switching_data(60, "ab").mask(np.random.default_rng(0).random((60, 2)) < 0.1)
    fits = [mz.fit("ms_svar", data, sampler=sampler, **options) for sampler in ("gibbs", "nuts")]
    assert all((fit.idata["posterior"]["coefs"][:, :, 0, 2] == 0).all() for fit in fits)
    assert_same(*(fit.idata["posterior"]["coefs"].values.reshape(4, 1000, 6)[..., [0, 1, 3, 4, 5]] for fit in fits))
    assert_same(*(fit.imputed().values[..., data.isna().to_numpy()] for fit in fits))


@pytest.mark.parametrize("case", ["ms_svar", "threshold_var", "panel_ms_var", "panel_ms_midas", posterior("tvp_gvar")])
def test_a_date_that_is_left_out_has_no_say(case):
    """The last date is no lag, so its values must change nothing at all."""
    name, data, options = CASES[case]
    last = (dates := data.index.get_level_values(0)).max()
    (fit, point), wild = planted(name, data, leave_out=str(last), **options), data.add(99 * (dates == last), axis=0)
    other = mz.bind(name, wild, leave_out=str(last), **options)._request
    with numerics():
        densities = [compiled(each.terms_at, point.values)(point.values) for each in (point, other.point)]
    assert densities[0].keys() == densities[1].keys() and jax.tree.all(jax.tree.map(np.isclose, *densities))
    found = fit, mz.Fit(replace(fit._record, data=other.data))
    pointwise = [fit.log_likelihood(draws=2) for fit in found]
    np.testing.assert_allclose(*pointwise)
    assert pointwise[0].isel(time=-1).isnull().all() and pointwise[0].isel(time=-3).notnull().all()
    if name != "tvp_gvar":
        np.testing.assert_allclose(*(each.regimes(filtered=True) for each in found))


def test_dates_that_count_as_missing_are_no_lags_either():
    wild = SERIES.add(99 * (SERIES.index.year == 1995), axis=0)
    options = {"lags": 2, "leave_out": 1995}
    lagged, missing = (
        [planted("ms_svar", each, as_missing=flag, **options)[0] for each in (SERIES, wild)] for flag in (False, True)
    )
    assert not np.allclose(*(fit.idata["sample_stats"]["lp"] for fit in lagged))
    assert missing[0].imputed().equals(missing[1].imputed()) and missing[0].imputed()["imputed"].sum() == 12
    new = pd.concat([wild, SERIES[-1:].set_axis(SERIES.index[-1:] + 1)])
    assert np.allclose(*(fit.update(each).log_score for fit, each in zip(missing, (new[-1:], new), strict=True)))


def test_an_edited_function_leaves_the_dates_out_too():
    fit = planted("ms_svar", SERIES, 4, recipes.common_volatility, lags=2, regimes=1, leave_out="1995Q1")[0]
    assert fit.log_likelihood(draws=2).isnull().any(("chain", "draw")).values.nonzero()[0].tolist() == [18]
    assert np.isfinite(pooled(fit.forecast(2))).all()


def test_extreme_periods_that_take_a_regime_or_the_volatility_are_named():
    calm = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 2)), switching_data(120).index, ["a", "b"])
    wild = calm.copy()
    wild.loc["2010Q2":"2010Q3", "a"] = [-25, 22]

    def warnings(name, data, spell, **options):
        record = planted(name, data, lags=1, **options)[0]._record
        inside = (record.periods >= spell[0]) & (record.periods <= spell[1])
        record.path.values[:] = 2 - inside
        if name == "threshold_var":
            record.posterior["log_volatility"].values[..., 1:] = 6.0 * inside
        return list(extremes.captured(record))

    (found,) = warnings("ms_svar", wild, ("2010Q2", "2010Q4"))
    for text in (
        "regime 1",
        "2010Q2 to 2010Q3",
        "leave_out=['2010Q2:2010Q3']",
        "errors='student'",
        "pandemic_volatility",
    ):
        assert text in found
    assert "the volatility" in warnings("threshold_var", wild, ("2010Q2", "2010Q3"))[0]
    assert not warnings("ms_svar", wild, ("2000Q1", "2012Q4")) and not warnings("ms_svar", calm, ("2010Q2", "2010Q4"))
    assert not warnings("ms_svar", wild, ("2010Q2", "2010Q4"), leave_out="2010Q2:2010Q3")


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("threshold_var", {"exogenous": OUTSIDE.assign(oil=2.0)}, "'oil' is constant.*intercept"),
        (
            "panel_ms_var",
            {"exogenous": OUTSIDE.assign(a=lambda t: t["oil"] > 0, b=lambda t: t["oil"] <= 0)},
            "and the intercept",
        ),
        ("tvp_gvar", {"exogenous": OUTSIDE.where(OUTSIDE < 0.9)}, "'oil' of the exogenous data has a missing value"),
        ("ms_svar", {"exogenous": OUTSIDE.assign(oil=range(60)), "trend": True}, "collinear: 'oil', 'trend'"),
        ("ms_svar", {"exogenous": OUTSIDE.rename(columns={"oil": "trend"}), "trend": True}, "Rename it"),
        ("ms_svar", {"exogenous": OUTSIDE, "exogenous_lags": 3}, "reaches back past the 2 rows"),
        ("ms_svar", {"exogenous_lags": 1}, "needs exogenous series"),
        ("ms_svar", {"dummies": "2020Q2"}, "'2020Q2' in dummies has no period from 1990Q1 to 1999Q4"),
        ("ms_svar", {"leave_out": "spring"}, "should be a date or a span"),
        ("ms_svar", {"leave_out": "1990:1998"}, "over half"),
        ("ms_svar", {"as_missing": True}, "there are none"),
        ("ms_svar", {"block_exogenous": "<c>"}, r"in this order: <c>, a, \$b\$"),
        ("ms_svar", {"block_exogenous": "z"}, "Unknown variable in block_exogenous"),
        ("ms_svar", {"block_exogenous": "a", "model": recipes.dummy_observations}, "a Normal prior"),
    ],
)
def test_bad_input_names_its_cause(name, options, message):
    with pytest.raises(mz.InputError, match=message):
        mz.bind(name, PANEL if name in ("panel_ms_var", "tvp_gvar") else SERIES, lags=2, **options)
