"""Missing values: their block against dense algebra and statsmodels, and the results that rest on them."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from holey import SITE, conditioned, planted, punched, stacked_normal, with_presample
from monte_carlo import LIMIT, assert_independent_mean
from planted import CASES, GLOBAL, OUTSIDE, PANEL, SERIES, pooled
from samples import edited, posterior, switching_data
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import macrozoo as mz
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.sampling.banded import block_tridiagonal_normal
from macrozoo.kernels.xla.compiling import compiled
from macrozoo.models import recipes
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_planner
from macrozoo.running.request import prepare

IMPUTE = {"missing": "impute"}
HOLEY = punched(SERIES, 0.15)
HOLEY.iloc[2:9, 1] = np.nan


@cache
def plain(draws=4000):
    return planted("ms_svar", HOLEY, draws, lags=2, regimes=1, **IMPUTE)[0]


def reduced_form(fit):
    motion = fit._record.motion("responses")
    return motion["coefs"][0, 0], motion["root"][0]


def assert_normal(draws, mean, covariance):
    draws, sd = draws.reshape(len(draws), -1), np.sqrt(np.diag(covariance).clip(0))
    open_ = sd > 1e-5 * sd.max()
    np.testing.assert_allclose(draws[0, ~open_], mean[~open_], atol=1e-6)
    standard = (draws - mean)[:, open_] / sd[open_]
    assert_independent_mean(standard, 0)
    correlation = (covariance / np.outer(sd, sd).clip(1e-300))[open_][:, open_]
    for gap in range(3):
        assert_independent_mean(standard[:, gap:] * standard[:, : open_.sum() - gap], np.diag(correlation, gap))


def test_the_banded_draw_is_the_dense_one(x64):
    rng = np.random.default_rng(0)
    root = np.tril(np.triu(rng.normal(size=(12, 12)), -3)) + 3 * np.eye(12)
    blocks, shift, noise = (root @ root.T).reshape(4, 3, 4, 3).swapaxes(1, 2), *rng.normal(size=(2, 4, 3))
    found = block_tridiagonal_normal(
        *jax.device_put([blocks[range(4), range(4)], blocks[[1, 2, 3, 0], range(4)], shift, noise])
    )
    lower = np.linalg.cholesky(root @ root.T)
    np.testing.assert_allclose(
        found.ravel(), np.linalg.solve(lower.T, np.linalg.solve(lower, shift.ravel()) + noise.ravel())
    )


def test_holes_are_drawn_from_the_stacked_normal_given_the_regimes():
    fit = planted("ms_svar", HOLEY, 4000, lags=2, **IMPUTE)[0]
    (coefs, roots), path = reduced_form(fit), fit._record.path.values[0, 0] - 1
    assert len(set(path)) == 2 and fit.imputed().dims == ("chain", "draw", "time", "variable")
    assert_normal(
        pooled(fit.imputed()), *conditioned(*stacked_normal(coefs, roots[path], HOLEY.to_numpy()[:2]), HOLEY, 2)
    )
    np.testing.assert_array_equal(fit.imputed()["imputed"], HOLEY.isna())


def kalman(fit, data, presample):
    (coefs, root), n = reduced_form(fit), data.shape[1]
    smoother = KalmanSmoother(n, 2 * n, n, design=np.eye(n, 2 * n), selection=np.eye(2 * n, n))
    smoother["transition"], smoother["state_cov"] = np.vstack([coefs[:, 1:], np.eye(n, 2 * n)]), root[0] @ root[0].T
    smoother["state_intercept"] = np.r_[coefs[:, 0], np.zeros(n)]
    smoother.bind(np.ascontiguousarray(data.to_numpy()[2:]))
    first = smoother["state_intercept"] + smoother["transition"] @ presample[::-1].ravel()
    smoother.initialize_known(first, np.pad(smoother["state_cov"], (0, n)))
    return smoother.smooth()


def test_draws_and_the_likelihood_are_those_of_statsmodels_smoother():
    found, draws = kalman(plain(), HOLEY, HOLEY.to_numpy()[:2]), pooled(plain().imputed())[:, 2:]
    hidden = HOLEY.isna().to_numpy()[2:]
    mean, variance = found.smoothed_state[:3].T[hidden], np.diagonal(found.smoothed_state_cov)[:, :3][hidden]
    assert_independent_mean(draws[:, hidden], mean)
    assert_independent_mean((draws[:, hidden] - mean) ** 2, variance)
    np.testing.assert_allclose(np.nan_to_num(plain().log_likelihood(draws=2)[0, 0]), found.llf_obs, atol=1e-8)


def test_a_series_that_starts_late_has_a_prior_for_its_presample_alone():
    late = SERIES.copy()
    late.iloc[:7, 2] = np.nan
    fit, point = planted("ms_svar", late, lags=2, regimes=1, **IMPUTE)
    with numerics():
        assert point.sites[SITE].family.holes.explained.tolist() == [False] * 2 + [True] * 5
    presample = with_presample(fit)
    np.testing.assert_allclose(fit.log_likelihood()[1, 1], kalman(fit, late, presample).llf_obs)


def test_with_regimes_the_filter_agrees_with_hamiltons_until_the_first_hole():
    data = SERIES.copy()
    data.iloc[-1, 0] = np.nan
    fit = planted("ms_svar", data, 40, lags=2, **IMPUTE)[0]
    whole = planted("ms_svar", SERIES, 40, lags=2)[0]
    for name, values in fit._record.groups["motion"].items():
        whole._record.groups["motion"][name].values[:] = values.values
    ratios = (fit.log_likelihood(particles=2000) - whole.log_likelihood())[..., :-1].sum("time")
    assert_independent_mean(np.exp(pooled(ratios)), 1)
    assert abs(fit.regimes(filtered=True) - whole.regimes(filtered=True))[:-1].max() < 0.1


def holey_case(case):
    name, data, options = CASES[case]
    data = data if name == "panel_ms_midas" else punched(data.sort_index())
    if name == "threshold_var":
        data = data.assign(**{"$b$": SERIES["$b$"]})
    if case == "panel_ms_var":  # Its units have different spans.
        data = data.drop([(date, "B") for date in data.index.unique(0)[:6]])
    return name, data, {**options, **IMPUTE}


@pytest.mark.parametrize(
    "case", ["student", "threshold_var", "panel_ms_var", *map(posterior, ("cross", "panel_ms_midas", "tvp_gvar"))]
)
def test_every_model_draws_from_its_own_density_and_results_use_each_draws_data(case):
    name, data, options = holey_case(case)
    fit, point = planted(name, data, 2000, **options)
    assert max(fit._record.violations.values()) < 1e-7

    def quadratic(values):
        density = lambda own: point.at({**values, SITE: own}).log_density()  # noqa: E731
        return jax.grad(density)(values[SITE]), jax.hessian(density)(values[SITE])

    with numerics():
        gradient, curvature = map(np.asarray, compiled(quadratic, point.values)(point.values))
    covariance = np.linalg.inv(-curvature)
    assert_normal(fit._record.draws([SITE])[SITE], point.values[SITE] + covariance @ gradient, covariance)
    parts = fit.decomposition(draws=4)
    known = fit.imputed().sel(draw=parts["draw"], time=parts["time"])
    np.testing.assert_allclose(parts.sum("shock", min_count=1), known, rtol=1e-6, atol=1e-6)
    assert known.std("draw").max() > 0 and np.isfinite(fit.log_likelihood(draws=2).sum("time")).all()


def test_forecasts_start_from_each_draws_own_data_and_a_ragged_end_is_a_nowcast():
    coefs, root = reduced_form(plain())
    mean, covariance = conditioned(*stacked_normal(coefs, [root[0]] * 40, HOLEY.to_numpy()[:2]), HOLEY, 2)
    found = plain().nowcast(2)
    assert found.indexes["time"][0] == HOLEY.index[-4].to_timestamp() and HOLEY[-4:].isna().all().any()
    np.testing.assert_array_equal(found[:, :, 4:], plain().forecast(2))
    assert_normal(pooled(found), mean[-18:], covariance[-18:, -18:])


def newer():
    """A late release, a revision, and a new period with one series."""
    new = pd.concat([HOLEY[-3:], pd.DataFrame({"<c>": [0.7]}, HOLEY.index[-1:] + 1)])
    new.iloc[1, 0], new.iloc[2, 2] = 2.5, new.iloc[2, 2] + 1
    return new, pd.concat([HOLEY[:-3], new])


def test_an_update_takes_ragged_data_and_says_what_each_release_did():
    (new, whole), (coefs, root) = newer(), reduced_form(plain())
    normal = stacked_normal(coefs, [root[0]] * 41, HOLEY.to_numpy()[:2])
    update, (mean, covariance) = plain().update(new), conditioned(*normal, whole, 2)
    assert_normal(pooled(update.nowcast(2, draws=4000)), mean[-12:], covariance[-12:, -12:])
    np.testing.assert_allclose(update.log_score, kalman(plain(), whole, HOLEY.to_numpy()[:2]).llf_obs[-1:], atol=1e-5)

    table, revised = update.news("a", HOLEY.index[-1] + 3), HOLEY.copy()
    revised.iloc[-1, 2] += 1
    released = revised.copy()
    released.iloc[-2, 0] = 2.5
    means = [conditioned(*normal, each, 2)[0].reshape(-1, 3) for each in (HOLEY, revised, released, whole)]
    assert table.index.tolist() == [("before", ""), ("revisions", ""), ("1999Q3", "a"), ("2000Q1", "<c>")]
    np.testing.assert_allclose(table["forecast"], [each[-1, 0] for each in means], atol=1e-5)
    np.testing.assert_allclose(table["expected"][2:], [means[1][38, 0], means[2][40, 2]], atol=1e-5)
    np.testing.assert_allclose(table["impact"].sum(), means[3][-1, 0] - means[0][-1, 0], atol=1e-5)
    assert update.news("a").columns.name == "a in 1999Q4" and len(update.regimes()) == 39


def test_a_complete_fit_takes_ragged_data_when_asked():
    fit = planted("threshold_var", SERIES, 400, threshold="a")[0]
    new = pd.DataFrame({"a": [np.nan, np.nan], "$b$": [0.5, 1], "<c>": [-1, np.nan]}, SERIES.index[-2:] + 2)
    with pytest.raises(mz.InputError, match='missing="impute"'):
        fit.update(new)
    found = pooled(fit.update(new, missing="impute").nowcast(0))[:, :, 0]
    wanted = pooled(fit.forecast(2, conditions=new, draws=400))[:, :, 0]
    assert (abs(found.mean(0) - wanted.mean(0)) < LIMIT * np.sqrt((found.var(0) + wanted.var(0)) / 400)).all()


def test_levels_go_on_from_each_draws_own_growth():
    levels = np.exp(SERIES.cumsum() / 100)
    levels.iloc[-2:, 0] = np.nan
    fit = planted("ms_svar", mz.prepare(levels, transform="growth", trim=False), lags=2, regimes=1, **IMPUTE)[0]
    growth = fit.imputed()[:, :, -2:, 0].sum("time") + fit.forecast(1)[:, :, 0, 0]
    np.testing.assert_allclose(fit.forecast(1, levels=True)[:, :, 0, 0], levels.iloc[-3, 0] * np.exp(growth / 100))


def test_an_edited_function_reads_each_draws_data():
    fit = planted("ms_svar", HOLEY, 2000, recipes.common_volatility, lags=2, regimes=1, **IMPUTE)[0]
    coefs, known = fit.idata["posterior"]["coefs"].values[0, 0], pooled(fit.imputed())
    assert fit._record.function is not None
    errors = pooled(fit.forecast(1))[:, 0] - coefs[:, 0] - known[:, :-3:-1].reshape(-1, 6) @ coefs[:, 1:].T
    assert_independent_mean(np.sign(errors * (known[:, -1, :1] - known[:, -1, :1].mean())), 0)
    parts = fit.decomposition(draws=4)
    np.testing.assert_allclose(parts.sum("shock"), fit.imputed().sel(draw=parts["draw"])[:, :, 2:], atol=1e-8)


def updaters(name, data, model=None, **options):
    with numerics():
        planner = make_planner(prepare(definition(name), data, model, None, options | IMPUTE, verbs_own=()), "gibbs")
        planner._blocks = [block for block in planner._blocks if block.site.startswith("missing")]
        points = planner.probes()
        return [(b.site, b.method, b.apart) for b in planner._blocks if planner.holds(b, points)]


@pytest.mark.posterior
def test_the_planner_gives_the_normal_block_only_what_is_linear_and_local():
    banded, metropolis = "banded normal block", "Metropolis block"
    found = updaters("threshold_var", HOLEY, threshold="$b$")
    assert [each[:2] for each in found] == [(SITE, banded), (SITE, metropolis), ("missing_signals", metropolis)]
    floor = edited(("x @ coefs.T", "jnp.maximum(x @ coefs.T, -1e9)"))
    assert updaters("ms_svar", HOLEY, floor, lags=2) == [(SITE, metropolis, False)]
    memory = edited(("x @ coefs.T", "x @ coefs.T + 0.1 * jnp.cumsum(x[:, 1:2], axis=0)"))
    assert updaters("ms_svar", HOLEY, memory, lags=2) == []
    assert (SITE, banded, False) in updaters("ms_svar", HOLEY, recipes.dummy_observations, lags=2)


def test_a_run_with_holes_is_saved_drawn_and_reported(tmp_path):
    fit = planted("ms_svar", HOLEY, 20, lags=2, exogenous=OUTSIDE, trend=True, leave_out="1995", **IMPUTE)[0]
    again = mz.load(fit.save(tmp_path / "run"))
    assert again.imputed().equals(fit.imputed())
    assert again.forecast(2, exogenous=OUTSIDE).equals(fit.forecast(2, exogenous=OUTSIDE))
    assert [axis.get_title("left") for axis in fit.plot.imputed(variables="a").axes] == ["a"]
    page = again.report(tmp_path / "page.html").read_text("utf-8")
    for text in ("Missing values", "yet to be published", "Dynamic multipliers", "Left out: 1995", "trend=True"):
        assert text in page


@pytest.mark.parametrize(
    "name, data",
    [
        ("ms_svar", HOLEY),
        ("ms_svar", SERIES.drop(SERIES.index[9])),
        ("threshold_var", HOLEY),
        ("panel_ms_var", PANEL.sort_index()[1:]),
        ("tvp_gvar", punched(GLOBAL)),
    ],
)
def test_a_hole_is_refused_with_an_offer_that_works(name, data):
    with pytest.raises(mz.InputError, match='missing="impute"'):
        mz.bind(name, data, lags=1)
    assert all(
        np.isfinite(value).all() for key, value in mz.bind(name, data, lags=1, **IMPUTE).kwargs.items() if key in "xy"
    )


@pytest.mark.parametrize(
    "data, options, message",
    [
        (SERIES.assign(a=np.nan), {}, "'a' has no value at all"),
        (HOLEY, {"exogenous": "a"}, "'a' of the exogenous data has a missing value"),
        (HOLEY, {"missing": "drop"}, "should be 'impute'"),
        (
            HOLEY,
            {"model": edited(("T, scale_tril=root), obs=y", "T, scale_tril=root[0]), obs=y[1:]"), ("x @", "x[1:] @"))},
            "mask them",
        ),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises(mz.InputError, match=message) as error:
        mz.bind("ms_svar", data, **{"lags": 2, **IMPUTE, **options})
    assert "Or pass" not in str(error.value)


def test_a_functions_own_argument_keeps_the_name_of_a_new_option():
    model = edited(("    stationary: bool,", "    stationary: bool, trend=0.0, exogenous=None,"), name="threshold_var")
    given = mz.bind("threshold_var", switching_data(), model=model, trend=2.0, exogenous=np.ones(3)).kwargs
    assert given["trend"] == 2 and given["exogenous"].shape == (3,) and given["x"].shape[1] == 5
