"""The state space that is read from a model function: against the function, the stored laws of motion, and loops."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from monte_carlo import LIMIT, assert_independent_mean, assert_same, z_scores
from planted import CASES, OUTSIDE, PANEL, SERIES, fit_of, from_prior, pooled, scattered, tables
from samples import before, edited, posterior
from scipy import stats

import macrozoo as mz
from macrozoo.analysis.forecasting.ensemble import Ensemble
from macrozoo.kernels import Autoregression, MarkovChain, RandomWalk
from macrozoo.kernels.statespace.forecasting import Start, unconditional
from macrozoo.kernels.statespace.function import Lagging, SeriesFunction, lengthened
from macrozoo.kernels.statespace.general import FunctionStateSpace
from macrozoo.kernels.statespace.reading import Reading
from macrozoo.kernels.trees import take
from macrozoo.running.functions import with_function

Y = SERIES.to_numpy()
X = np.column_stack([np.ones(38), Y[1:-1], Y[:-2]])


def both(case, copies=0):
    """A planted fit of the zoo, and the same one with every result read from its function."""
    stored = fit_of(case, copies)
    violated = replace(stored._record, violations={"nonlinear": 1.0})
    return stored, mz.Fit(with_function(violated, replace(scattered(case).request, edited=True)))


@pytest.mark.parametrize("case", ["ms_svar", "student", *map(posterior, ["threshold_var", "panel_ms_var", "cross"])])
def test_a_stored_law_of_motion_gives_what_the_function_does(case):
    stored, read = both(case)
    for result in ("shocks", "decomposition", *["irf"] * (case != "threshold_var")):
        ours, theirs = (getattr(fit, result)() for fit in (read, stored))
        np.testing.assert_allclose(ours.sel(shock=theirs["shock"]), theirs, rtol=1e-6, atol=1e-7)
    if CASES[case][0] == "ms_svar":
        np.testing.assert_allclose(read.log_likelihood(), stored.log_likelihood())
        np.testing.assert_allclose(read.regimes(filtered=True), stored.regimes(filtered=True), atol=1e-12)


@pytest.mark.parametrize("case", [*map(posterior, ["student", "threshold_var", "panel_ms_var"])])
def test_and_its_simulations_have_the_same_distributions(case):
    fits, first = both(case, 1000), ("A", "output") if case == "panel_ms_var" else "a"

    def same(result):
        assert_same(*(pooled(result(fit))[None] for fit in fits))

    same(lambda fit: fit.forecast(3, **tables(case)))
    same(lambda fit: fit.forecast(3, conditions={first: [1.0]}, regime=[None, 1], paths=20, **tables(case))[:, :, 1:])
    totals = [pooled(fit.log_likelihood(particles=2000, draws=100))[:, :4].sum(axis=1)[None] for fit in fits]
    assert np.ptp(totals) < 1e-8 or abs(z_scores(*totals)[0]) < LIMIT
    ours, theirs = (pooled(fit.irf(3, switching=True, pairs=10, draws=400))[..., -1, :, :] for fit in fits)
    assert_independent_mean((ours - theirs).round(9), 0)


def test_the_global_vars_law_of_motion_is_its_functions(x64):
    request, planted, *_ = scattered("tvp_gvar")
    given, record = request.problem.arguments, fit_of("tvp_gvar", 2000)._record
    sd = "jnp.sqrt(floor[..., None] + jnp.exp(log_variance))"
    by_period = edited((f"(fitted, {sd}).mask(observed), obs=y", f"(fitted.mT, {sd}.mT), obs=y.mT"), name="tvp_gvar")

    def arguments(dated):
        series = (dated["(series)"].reshape(-1, 3, 2) - given["location"]) / given["scale"]
        foreign = dated["weights"] @ dated["(series)"].reshape(-1, 3, 2)
        foreign = (foreign - given["foreign_location"]) / given["foreign_scale"]
        x = jnp.dstack([jnp.ones((len(series) - 2, 3, 1)), series[1:-1], foreign[1:-1], foreign[:-2]])
        return {"y": jnp.moveaxis(series[2:], 0, -1), "x": x.swapaxes(0, 1)}

    lagging = Lagging(arguments, 2, given["location"], given["scale"], True)
    function = SeriesFunction(replace(request.point, model=by_period), lagging)
    sample = {
        "(series)": request.data.values.reshape(30, 6),
        "weights": request.tables["weights"].values.reshape(30, 3, 3),
    }
    dated, draws = lengthened(sample, 1), take(planted.sites, np.zeros(2000, int))
    reading = Reading(function, dated, planted.sites, Reading(function, sample, planted.sites))
    reading.require(paths=True)
    read = FunctionStateSpace(reading, draws, dated, 28, 1, (), True)
    stored = Ensemble.of(record, "forecasts", 2000, None, 0, 1).state_spaces[0]
    own, d, seen = take(planted.motion, 0), np.arange(2000), stored.outcomes[-1]
    path = np.moveaxis(own["coefs"][..., None] + own["drift"][..., None] * draws["walk"][0], -1, 0)
    stored._redraw = lambda d, dates: np.tile(path[dates], (len(d), 1, 1, 1, 1))  # The planted walks.
    for t in range(28):
        ours, theirs = (each.system(d[:1], t, each.own(d[:1], t)).lags[:, seen] for each in (read, stored))
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
    starts = [(each, Start(28, d, each.own(d, 27), each.recent(28, d))) for each in (read, stored)]
    assert_same(*(unconditional(*each, 1, np.random.default_rng(0)).y[None, :, 0][..., seen] for each in starts))


def own(mean=lambda x, y, coefs: x @ coefs.T, size=lambda y, residual: 1.0, family=dist.Normal):
    def model(y, x):
        coefs = numpyro.sample("coefs", dist.Normal(0, 1).expand([3, 7]))
        fitted = mean(x, y, coefs)
        numpyro.sample("y", family(fitted, jnp.array([1.0, 2, 3]) * size(y, y - fitted)), obs=y)

    return model


def loop(draw, sizes, floor=-np.inf, noise=lambda rng, shape: rng.normal(size=shape), copies=2000):
    """`sizes(step, last residuals, rng)` scales each period's errors."""
    rng, recent, paths = np.random.default_rng(0), np.tile(Y[:-3:-1].ravel(), (copies, 1)), []
    residual = np.tile(Y[-1] - np.maximum(X[-1] @ draw["coefs"].T, floor), (copies, 1))
    for step in range(3):
        residual = sizes(step, residual, rng) * np.array([1, 2, 3]) * noise(rng, (copies, 3))
        paths.append(np.maximum(np.c_[np.ones(copies), recent] @ draw["coefs"].T, floor) + residual)
        recent = np.hstack([paths[-1], recent[:, :3]])
    return np.stack(paths, axis=1)[None]


def summed_steps(y, _):
    return jnp.exp(0.3 * numpyro.sample("steps", dist.Normal(0, 1).expand(y.shape)).cumsum(axis=0))


def test_a_path_may_be_any_recursion_on_independent_steps():
    fit, draw, _ = from_prior(own(size=summed_steps), SERIES, 2000, lags=2)
    walks = 0.3 * (draw["steps"].sum(axis=0) + np.random.default_rng(1).normal(size=(3, 2000, 3)).cumsum(axis=0))
    assert_same(pooled(fit.forecast(3))[None], loop(draw, lambda step, *_: np.exp(walks[step])))
    dated = fit.irf(0, dates=["1991Q1", "1999Q4"])[0, 0, 0]
    assert dated.dims == ("time", "horizon", "variable", "shock") and fit.irf(0)["time"] == pd.Timestamp("1999-10")
    np.testing.assert_allclose(
        dated.sum("shock")[:, 0], [1, 2, 3] * np.exp(0.3 * draw["steps"].cumsum(axis=0)[[2, -1]])
    )


def garch(y, residual):
    return jnp.sqrt(jax.lax.scan(lambda v, e: (0.5 + 0.3 * v + 0.02 * e**2, v), jnp.ones(3), residual)[1])


def test_a_variance_may_follow_past_errors_and_errors_may_be_laplace():
    fit, draw, _ = from_prior(own(size=garch, family=dist.Laplace), SERIES, 2000, lags=2)
    residuals, variances = Y[2:] - X @ draw["coefs"].T, [np.ones(3)]
    for row in residuals[:-1]:
        variances.append(0.5 + 0.3 * variances[-1] + 0.02 * row**2)
    expected = stats.laplace.logpdf(residuals, 0, np.sqrt(variances) * [1, 2, 3]).sum(axis=1)
    np.testing.assert_allclose(fit.log_likelihood(draws=2)[0, 0], expected)

    def sizes(step, residual, rng):
        variances.append(0.5 + 0.3 * variances[-1] + 0.02 * residual**2)
        return np.sqrt(variances[-1])

    assert_same(pooled(fit.forecast(3))[None], loop(draw, sizes, noise=lambda rng, shape: rng.laplace(size=shape)))


def test_a_floor_that_never_binds_in_the_sample_binds_in_a_scenario_and_a_response():
    floored = edited(("x @ coefs.T, scale", "jnp.maximum(x @ coefs.T, -50), scale"))
    fit, draw, _ = from_prior("ms_svar", SERIES, 400, floored, lags=2, regimes=1)
    assert (X @ draw["coefs"].T).min() > -20
    row = np.abs(draw["coefs"][:, 1]).argmax()
    far = -1e6 * np.sign(draw["coefs"][row, 1])
    assert_independent_mean(pooled(fit.forecast(2, conditions={"a": [far]}, paths=2))[:, 1, row], -50)
    small, large = (fit.irf(1, size=size, shocks="<c>", pairs=4, draws=2)[0, 0, 0, ..., 0] / size for size in (1, 1e6))
    np.testing.assert_allclose(small[1], draw["coefs"][:, 1:4] @ small[0].values)
    np.testing.assert_allclose(large[1], np.maximum(small[1], 0), atol=1e-3)
    with pytest.warns(mz.DataNotice, match="tangent"):
        np.testing.assert_allclose(fit.decomposition(draws=2).sum("shock")[0, 0], Y[2:])


def test_a_break_after_the_samples_end_reaches_the_forecast():
    broken = edited(
        ("    df: float,", "    df: float, dates,"),
        ("x @ coefs.T,", "x @ coefs.T + 1e4 * (dates > 20000401)[:, None],"),
    )
    fit = from_prior("ms_svar", SERIES, 0, broken, lags=2)[0]
    assert (abs(fit.forecast(2).mean(("chain", "draw", "variable")) - [0, 1e4]) < 100).all()
    assert "time" not in fit.irf(2).coords


def structural(y, x):
    coefs = numpyro.sample("coefs", dist.Normal(0, 1).expand([3, 7]))
    within = jnp.eye(3) + jnp.tril(numpyro.sample("within", dist.Normal(0, 1).expand([3, 3])), -1)
    numpyro.sample("y", dist.Normal(0, 2).mask(jnp.arange(len(y))[:, None] != 5), obs=y @ within.T - x @ coefs.T)


def test_a_structural_form_is_solved_and_a_mask_is_honoured():
    fit, draw, _ = from_prior(structural, SERIES, lags=2)
    inverse = np.linalg.inv(np.eye(3) + np.tril(draw["within"], -1))
    np.testing.assert_allclose(
        fit.irf(1)[0, 0, 0], [2 * inverse, 2 * inverse @ draw["coefs"][:, 1:4] @ inverse], atol=1e-12
    )
    densities = stats.multivariate_normal(cov=4 * inverse @ inverse.T).logpdf(Y[2:] - X @ (inverse @ draw["coefs"]).T)
    np.testing.assert_allclose(fit.log_likelihood()[0, 0], densities * (np.arange(38) != 5))


def picked(y, x):
    """Picking by period hides from the traced program that a period's mean has only its own regressors."""
    coefs = numpyro.sample("coefs", dist.Normal(0, 1).expand([2, 3, 7]))
    stay = jax.nn.sigmoid(x[1:, 1])[:, None, None]
    regime = numpyro.sample("regime", MarkovChain(jnp.where(jnp.eye(2), stay, 1 - stay), len(y), time_varying=True))
    numpyro.sample("y", dist.Normal((x @ coefs.mT)[regime, jnp.arange(len(y))], 1), obs=y)


def test_transitions_may_follow_the_series_while_responses_within_a_regime_stay_exact():
    fit, draw, _ = from_prior(picked, SERIES, 2000, lags=2)
    np.testing.assert_allclose(fit.irf(1)[0, 0, :, 1], draw["coefs"][..., 1:4], atol=1e-12)
    ahead = fit.forecast(2)
    path = pooled(ahead["regime_path"]) - 1
    assert_independent_mean(path[:, 0] == draw["regime"][-1], stats.logistic.cdf(Y[-1, 0]))
    assert_independent_mean((path[:, 1] == path[:, 0]) - stats.logistic.cdf(pooled(ahead)[:, 0, 0]), 0)


def test_the_particle_filter_matches_quadrature_and_a_scenario_meets_its_volatility():
    volatility = own(
        size=lambda y, _: jnp.exp(numpyro.sample("log_volatility", Autoregression(0.8, 0.6, len(y))) / 2)[:, None]
    )
    fit, draw, _ = from_prior(volatility, SERIES, 400, lags=2)
    grid, total = np.linspace(-7, 7, 141), 0
    probabilities, move = stats.norm.pdf(grid, 0, 1) * 0.1, stats.norm.pdf(grid, 0.8 * grid[:, None], 0.6) * 0.1
    for row in Y[2:] - X @ draw["coefs"].T:
        joint = probabilities @ move * stats.norm.pdf(row, 0, np.exp(grid / 2)[:, None] * [1, 2, 3]).prod(axis=1)
        total, probabilities = total + np.log(joint.sum()), joint / joint.sum()
    ratio = np.exp(pooled(fit.log_likelihood()).sum(axis=1) - total)
    assert_independent_mean(ratio, 1)
    assert ratio.std() < 1
    h, last = pooled(fit.forecast(2, uncertainty=[None, 3])["uncertainty"]), draw["log_volatility"][-1]
    np.testing.assert_allclose(h[:, 1], 3)
    assert_independent_mean(
        np.c_[h[:, 0], (h[:, 0] - 0.8 * (last + 3) / 1.64) ** 2], [0.8 * (last + 3) / 1.64, 0.36 / 1.64]
    )


@pytest.mark.posterior
def test_shocks_are_identified_in_each_period_where_correlations_drift():
    drifting = before(
        'numpyro.sample("y"',
        'root = root * jnp.exp(numpyro.sample("h", RandomWalk(0.2, periods).expand([n]))).T[:, None]',
    )
    model = edited(("Centred, MarkovChain", "Centred, MarkovChain, RandomWalk"), drifting)
    fit = from_prior("ms_svar", SERIES, 0, model, lags=2, exogenous=OUTSIDE)[0]
    for each in (fit, fit.identified(["<c>", "a", "$b$"])):
        t, regime = 20, fit._record.path.values[0, 1, 20] - 1
        impact, shocks = (
            each.irf(0, dates=SERIES.index[t + 2])[0, 1, regime, 0, 0].values,
            each.shocks()[0, 1, t].values,
        )
        coefs = fit.idata["posterior"]["coefs"].values[0, 1]
        np.testing.assert_allclose(impact @ shocks, Y[t + 2] - coefs @ np.r_[X[t], OUTSIDE["oil"].iloc[t + 2]])
    parts = fit.identified({"demand": {"a": "+"}}).decomposition()
    np.testing.assert_allclose(parts.sum("shock")[0, 1], Y[2:], atol=1e-6)


def spillovers(y, x):
    coefs = numpyro.sample("coefs", dist.Normal(0, 1).expand([3, 2, 3]))
    numpyro.sample("y", dist.Normal(x @ coefs.mT + 0.5 * x.mean(axis=0)[:, 1:], 1), obs=y)


def test_a_panel_of_ones_own_may_tie_its_units_together():
    fit, draw, _ = from_prior(spillovers, PANEL, lags=1)
    found = fit.irf(1, origin="B")[0, 0, 0, :, 1]
    np.testing.assert_allclose(
        found, np.eye(2) / 6 + draw["coefs"][..., 1:] * np.array([0, 1, 0])[:, None, None], atol=1e-12
    )
    assert "other units" in fit.fevd(2)["shock"]
    np.testing.assert_allclose(
        fit.decomposition().sum("shock")[0, 0], PANEL.sort_index().to_numpy().reshape(30, 3, 2)[1:]
    )


def walk(y, _):
    return jnp.exp(numpyro.sample("h", RandomWalk(0.1, len(y))))[:, None]


def reweighted(y, _):
    numpyro.factor("smooth", -(size := walk(y, _)).sum())
    return size


@pytest.mark.parametrize(
    ("edit", "result", "message"),
    [
        ({"family": dist.Cauchy}, "irf", "'y' is Cauchy"),
        ({"size": lambda y, _: y.std(axis=0)}, "irf", r"later data.*y\.std\(\)"),
        ({"size": lambda y, _: (size := walk(y, _)) / size.mean()}, "forecast", "later values of the path 'h'"),
        ({"size": reweighted}, "forecast", "factor 'smooth' reweights the path 'h'"),
        ({"size": lambda y, _: jnp.linspace(1, 2, len(y))[:, None]}, "forecast", "longer sample changes .* 'y'"),
        ({"size": lambda y, _: np.arange(1, 39)[:, None]}, "forecast", "any number of periods"),
        (
            {"size": lambda y, _: jnp.exp(numpyro.sample("h", dist.ZeroSumNormal(0.1, (len(y),))))[:, None]},
            "forecast",
            "'h' grows with the sample",
        ),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(edit, result, message):
    fit = from_prior(own(**edit), SERIES, lags=2)[0]
    with pytest.raises(mz.InputError, match=message):
        getattr(fit, result)()
    assert result == "irf" or np.isfinite(fit.irf(2)).all()
