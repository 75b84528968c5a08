"""Each model's course against its own function; and filters and decompositions against enumeration and plain loops."""

import itertools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_independent_mean
from planted import CASES, MONTHLY, OUTSIDE, SERIES, first, fit_of, pooled, scattered
from samples import before, edited
from scipy import signal, stats
from scipy.special import logsumexp

import macrozoo as mz
from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.kernels import InteractingChains
from macrozoo.kernels.statespace.filtering import resampled
from macrozoo.kernels.trees import take
from macrozoo.kernels.xla.compiling import compiled
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_planner
from macrozoo.running.request import prepare


def systems(case):
    """Each state space's means and covariances along the planted draws' own states: (draw, time, ...)."""
    request, posterior, *_ = scattered(case)
    record, own = fit_of(case)._record, posterior.motion

    def coefficients(d, dates):
        return np.moveaxis(
            (own["coefs"][..., None] + own["drift"][..., None] * posterior.sites["walk"])[d][..., dates], -1, 1
        )

    path = pooled(record.path).reshape(6, -1, len(record.periods)) - 1
    ensemble = Ensemble(InformationSet.of(record), own, path, np.arange(3), np.random.default_rng(0))
    for state_space in ensemble.state_spaces:
        state_space._redraw = coefficients  # The planted walks, for the one model that would draw them again.
        each = [state_space.system(ensemble.d, t, state_space.own(ensemble.d, t)) for t in range(state_space.periods)]
        means = np.stack([system.mean(state_space.recent(t, np.arange(6))) for t, system in enumerate(each)], axis=1)
        yield state_space, means, np.stack([system.impact for system in each], axis=1)


@pytest.mark.parametrize("case", ["ms_svar", "threshold_var"])
def test_a_var_has_the_functions_own_means_and_covariances(case):
    ((_, means, impact),) = systems(case)
    np.testing.assert_allclose(means, scattered(case).mean)
    np.testing.assert_allclose(impact, scattered(case).scale, atol=1e-12)


@pytest.mark.parametrize("case", ["panel_ms_var", "cross"])
def test_a_panel_has_them_in_the_datas_units(case):
    ((_, means, impact),), (request, posterior, mean, root) = systems(case), scattered(case)
    location, scale = (request.problem.arguments[name][:, None] for name in ("location", "scale"))
    np.testing.assert_allclose(means, (location + scale * mean).swapaxes(1, 2).reshape(means.shape))
    root = root * scale[..., None] * np.sqrt(posterior.sites.get("mixing", np.ones(())))[..., None, None]
    expected = np.einsum("dutij,uv->dtuivj", root, np.eye(3)).reshape(impact.shape)
    np.testing.assert_allclose(impact, expected, atol=1e-12)


def test_a_ragged_panel_has_them_on_the_rows_that_it_uses():
    request, _, mean, sd = scattered("panel_ms_midas")
    arguments = request.problem.arguments
    for unit, (state_space, means, impact) in enumerate(systems("panel_ms_midas")):
        mine = arguments["unit"] == unit
        location, scale, used = arguments["location"][mine], arguments["scale"][mine], arguments["observed"][mine].T
        assert (state_space.used == used).all()
        np.testing.assert_allclose(means[:, used], (location + scale * mean[:, mine].mT)[:, used])
        np.testing.assert_allclose(impact.sum(axis=-1)[:, 0], scale * sd[:, mine, 0])


def test_a_drifting_panel_has_them_with_its_factors_put_back():
    ((state_space, means, impact),), (request, posterior, mean, sd) = systems("tvp_gvar"), scattered("tvp_gvar")
    location, scale = (request.problem.arguments[name].ravel() for name in ("location", "scale"))
    factors = posterior.sites["factors"] * np.exp(-posterior.sites["log_volatility"][..., None] / 2)
    means, seen = means + (impact[..., :2] @ factors[..., None])[..., 0], state_space.outcomes
    assert not seen[-1, 5] and seen[0].all()
    np.testing.assert_allclose(means[:, seen], (location + scale * mean.reshape(6, 6, -1).mT)[:, seen])
    np.testing.assert_allclose(impact[..., 2:].sum(axis=-1)[:, seen], (scale * sd.reshape(6, 6, -1).mT)[:, seen])
    assert (impact[:, -1, 5] == impact[:, -1, 1]).all()


def hamilton(table, transition, probabilities):
    densities, filtered = [], []
    for row in table:
        joint = probabilities * np.exp(row)
        densities.append(np.log(joint.sum()))
        filtered.append(joint / joint.sum())
        probabilities = filtered[-1] @ transition
    return np.array(densities), np.array(filtered)


def switching_table(own, data, outside):
    y = data.to_numpy()
    x = np.column_stack([np.ones(len(y) - 2), y[1:-1], y[:-2], outside[2 : len(y)]])
    laws = [stats.multivariate_t(shape=root @ root.T, df=df) for root, df in zip(own["root"], own["df"], strict=True)]
    return np.column_stack([law.logpdf(y[2:] - x @ coefs.T) for law, coefs in zip(laws, own["coefs"], strict=True)])


@pytest.mark.parametrize("case", ["ms_svar", "student"])
def test_the_filter_is_hamiltons_and_an_update_carries_it_on(case):
    fit, own, outside = fit_of(case, 2), first(case), OUTSIDE.to_numpy()[:, : int(case == "ms_svar")]
    longer = pd.concat([SERIES, SERIES[-3:].set_axis(SERIES.index[-3:] + 3)])
    densities, filtered = hamilton(switching_table(own, longer, outside), own["transition"], own["initial"])
    np.testing.assert_allclose(fit.log_likelihood()[1, 0], densities[:-3])
    np.testing.assert_allclose(fit.regimes(filtered=True), filtered[:-3], atol=1e-12)
    # As people have them: overlapping the sample, dated by time stamps, with the exogenous series as a column.
    update = fit.update(longer.join(OUTSIDE)[-5:].to_timestamp().iloc[:, ::-1])
    np.testing.assert_allclose(update.regimes(), filtered, atol=1e-12)
    np.testing.assert_allclose(update.log_score, densities[-3:])
    assert str(update.log_score.index[-1]) == "2000Q3" and "2000Q3" in repr(update)


def test_an_update_forecasts_from_the_filtered_regime_and_the_new_values():
    fit, own, new = fit_of("student", 4000), first("student"), SERIES[-1:].set_axis(SERIES.index[-1:] + 1)
    update = fit.update(new, draws=2)
    ahead, probabilities = update.forecast(1, draws=4000), update.regimes().values[-1] @ own["transition"]
    assert ahead["time"].values[0] == np.datetime64("2000-04-01")
    assert_independent_mean(pooled(ahead["regime_path"]) == 1, probabilities[0])
    assert_independent_mean(pooled(ahead)[:, 0], probabilities @ (own["coefs"] @ np.r_[1, new.iloc[0], new.iloc[0]]))


def test_a_ragged_panels_filter_passes_over_holes():
    fit, own, (request, *_) = fit_of("panel_ms_midas", 2), first("panel_ms_midas"), scattered("panel_ms_midas")
    found, arguments = fit.log_likelihood()[0, 0], request.problem.arguments
    for number, unit in enumerate("ABC"):
        table = np.zeros((found.sizes["time"], 2))
        for row in np.flatnonzero(arguments["unit"] == number):
            y = request.data.xs(unit, level="unit").iloc[:, arguments["variable_of"][row]]
            for t, period in enumerate(y.index[2:]):
                z = MONTHLY[: str(period.asfreq("M"))].to_numpy()[:-5:-1].T.ravel()
                means = own["coefs"][row] @ np.r_[1, y[period - 1], y[period - 2], z]
                table[t] += np.nan_to_num(stats.norm.logpdf(y[period], means, own["error_sd"][row]))
        densities, filtered = hamilton(table, own["transition"][number], own["initial"][number])
        np.testing.assert_allclose(found.sel(unit=unit).fillna(0), densities, atol=1e-9)
        np.testing.assert_allclose(fit.regimes(filtered=True).sel(unit=unit), filtered, atol=1e-9)
    assert found.sel(unit="C")[-1].isnull() and found.sel(unit="A").notnull().all()


@pytest.mark.parametrize("case", ["panel_ms_var", "cross"])
def test_a_panels_particle_filter_matches_the_enumeration_of_its_first_periods(case, x64):
    fit, own, arguments, steps = fit_of(case, 400), first(case), scattered(case).request.problem.arguments, 5
    rows, table = fit._record.data.to_numpy().reshape(30, 3, 2), np.zeros((3, steps, 2))
    for unit, t, k in np.ndindex(table.shape):
        lagged = rows[t : t + 2][::-1].ravel() if case == "cross" else rows[t : t + 2, unit][::-1].ravel()
        root = own["root"][unit, k]
        law = stats.multivariate_t(own["coefs"][unit, k] @ np.r_[1, lagged], root @ root.T, own["df"][unit, k])
        table[unit, t, k] = law.logpdf(rows[t + 2, unit])
    paths = np.array(list(itertools.product((0, 1), repeat=3 * steps))).reshape(-1, 3, steps)
    given = arguments["group_weights"][:steps], arguments["centred_covariates"][:, :steps]
    chains = InteractingChains(own["logits"], *given, centre=0.15, min_duration=3)
    joint = np.asarray(jax.jit(chains.log_prob)(paths)) + np.where(paths, table[..., 1], table[..., 0]).sum(axis=(1, 2))

    ensemble = Ensemble.of(fit._record, "filters", None, None, 0)
    found = ensemble.state_spaces[0].filter(ensemble.d, ensemble.rng, 30)
    # The filter's estimates of these two integrals are unbiased.
    ratio = np.exp(found.log_density[:, :steps].sum(axis=1) - logsumexp(joint))
    assert_independent_mean(ratio, 1)
    assert_independent_mean(
        ratio[:, None] * found.probabilities[:, steps - 1, :, 1], np.exp(joint - logsumexp(joint)) @ paths[..., -1]
    )
    assert ratio.std() < 1 and fit.regimes(filtered=True).dims == ("time", "unit", "regime")


def test_the_volatility_filter_matches_quadrature():
    fit, own = fit_of("threshold_var", 400, persistence=0.8, volatility_sd=0.6), first("threshold_var")
    grid, y, path = np.linspace(-7, 7, 141), SERIES.to_numpy(), pooled(fit._record.path)[0] - 1
    probabilities, move = stats.norm.pdf(grid, 0, 1) * 0.1, stats.norm.pdf(grid, 0.8 * grid[:, None], 0.6) * 0.1
    total = 0
    for t, k in enumerate(path):
        coefs, inverse = own["coefs"][k], np.linalg.inv(own["root"][k])
        error = y[t + 3] - coefs[:, :7] @ np.r_[1, y[t + 2], y[t + 1]]
        error = error - coefs[:, 7] * grid[:, None] - coefs[:, 8] * grid[:, None, None]
        density = stats.norm.pdf(error @ inverse.T, 0, np.exp(grid / 2)[:, None]).prod(axis=-1) * np.linalg.det(inverse)
        probabilities = (probabilities[:, None] * move * density).sum(axis=0)
        total, probabilities = total + np.log(probabilities.sum()), probabilities / probabilities.sum()
    ratio = np.exp(pooled(fit.log_likelihood()).sum(axis=1) - total)
    assert_independent_mean(ratio, 1)
    assert ratio.std() < 2 and (fit.regimes(filtered=True) == fit.regimes()).all()


def test_resampling_keeps_each_particle_in_proportion():
    weights, rng = np.array([[0.5, 0, 0.3, 0.2], [0.25] * 4]), np.random.default_rng(0)
    assert_independent_mean(
        [np.bincount(resampled(rng, weights), minlength=8) for _ in range(500)], 4 * weights.ravel()
    )


def test_a_drifting_panels_likelihood_is_that_of_its_dic():
    fit = fit_of("tvp_gvar")
    assert -2 * fit.log_likelihood().sum("time").mean() == pytest.approx(fit.dic()["mean deviance"])


@pytest.mark.parametrize("case", CASES)
def test_contributions_sum_to_the_data(case):
    fit = fit_of(case)
    parts, data = fit.decomposition(), InformationSet.of(fit._record).observed()
    total = parts.sum("shock", skipna=False)
    data = data.sel(time=total["time"]).broadcast_like(total)
    assert ((abs(total - data) < 1e-12 * abs(parts).max(parts.dims[2:])) == data.notnull()).all()
    assert (
        parts["shock"][0] == "baseline" and abs(parts).max(parts.dims[:-1]).drop_sel(shock="oil", errors="ignore").all()
    )
    assert parts["explosive"].any() == (case == "tvp_gvar")
    assert ("other units" in parts["shock"]) == (case in ("cross", "tvp_gvar"))
    assert fit.shocks().dims == (*parts.dims[:-2], "shock")


@pytest.mark.parametrize("scheme", [None, ["<c>", "a", "$b$"]])
def test_a_contribution_is_the_sum_of_past_shocks_responses(scheme):
    fit = fit_of("ms_svar") if scheme is None else fit_of("ms_svar").identified(scheme)
    shocks, responses, path = fit.shocks()[1, 2].values, fit.irf(40)[1, 2].values, fit._record.path[1, 2].values - 1
    expected = [sum(responses[path[s], t - s] * shocks[s] for s in range(t + 1)) for t in range(len(path))]
    np.testing.assert_allclose(fit.decomposition()[1, 2].sel(shock=list(SERIES)), expected, atol=1e-9)


def test_an_exogenous_series_contributes_through_the_lags():
    coefs = np.hstack([np.ones((3, 1)), 0.5 * np.eye(3, 6), [[1], [2], [3]]])
    expected = signal.lfilter([1], [1, -0.5], OUTSIDE[2:40] * 1.0, axis=0) * [1, 2, 3]
    np.testing.assert_allclose(fit_of("ms_svar", coefs=coefs).decomposition()[0, 0].sel(shock="oil"), expected)


def test_uncertainty_contributes_through_the_mean():
    fit, own = fit_of("threshold_var", 2), first("threshold_var")
    h, effects = own["log_volatility"], [np.zeros(3)] * 2
    for t, k in enumerate(fit._record.path[0, 0].values - 1):
        effects.append(own["coefs"][k] @ np.r_[0, effects[-1], effects[-2], h[t + 1], h[t]])
    np.testing.assert_allclose(fit.decomposition()[0, 0].sel(shock="uncertainty"), effects[2:], atol=1e-12)
    steps = (h[1:] - own["persistence"] * h[:-1]) / own["volatility_sd"]
    np.testing.assert_allclose(fit.shocks()[0, 0].sel(shock="uncertainty"), steps)


OBSERVED = 'numpyro.sample("y", dist.MultivariateNormal(x @ coefs.T, scale_tril=root), obs=y)'


@pytest.mark.parametrize(
    ("edit", "refused"),
    [
        (before("root = jnp", 'numpyro.sample("extra", dist.Normal(0, 1))'), []),
        (("scale_tril=root)", "scale_tril=root).mask(jnp.arange(periods) != 5)"), ["filters"]),
        (before(OBSERVED, 'numpyro.sample("survey", dist.Normal(regime, 1), obs=y[:, 0])'), ["filters"]),
        (("x @ coefs.T", "jnp.tanh(x @ coefs.T)"), ["filters", "forecasts", "decompositions"]),
    ],
    ids=["harmless", "mask", "second observation", "nonlinear"],
)
def test_without_its_function_an_edit_is_followed_or_refused(edit, refused, x64):
    model = definition("ms_svar")
    request = prepare(model, SERIES, edited(edit), None, {"lags": 2}, verbs_own=())
    planner = make_planner(request, "gibbs")
    values = {**take(scattered("student").posterior.sites, 0), "extra": jnp.zeros(())}
    values = {name: value for name, value in values.items() if name in request.sites}
    violations = compiled(lambda v: model.motion.read(planner.point.at(v), request.problem.arguments)[1], values)(
        values
    )
    fit = mz.Fit(replace(fit_of("student")._record, violations=violations))
    for use, call in {"filters": fit.log_likelihood, "forecasts": fit.forecast, "decompositions": fit.shocks}.items():
        if use in refused:
            with pytest.raises(mz.InputError, match=f"stored draws cannot give {use}"):
                call()
        else:
            assert np.isfinite(call()).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda new: new[1:], "no value of 'a' for 2000Q1 .* follow on from 1999Q4"),
        (lambda new: new.drop(columns="a"), "no column 'a'"),
        (lambda new: SERIES, "nothing new"),
        (lambda new: new.set_axis(pd.period_range("2000-01", periods=3, freq="M")), "frequency .* is M"),
        (lambda new: new.assign(a=["1", "x", "2"]), "holds text: 'x'"),
    ],
)
def test_an_update_names_what_is_wrong_with_its_data(change, message):
    with pytest.raises(mz.InputError, match=message):
        fit_of("student").update(change(SERIES[-3:].set_axis(SERIES.index[-3:] + 3)))


def test_an_update_tells_of_revisions_and_of_data_in_other_units():
    with pytest.warns(mz.DataNotice, match="revise 3 "):
        fit_of("student").update(100 * SERIES[-3:].set_axis(SERIES.index[-3:] + 2))
    spread = np.linspace(0.5, 2, 200)[:, None, None, None] * np.eye(3)
    with pytest.warns(mz.FitWarning, match="would move the parameters"):
        fit_of("ms_svar", 200, root=spread).update(100 * SERIES[-1:].set_axis(SERIES.index[-1:] + 1), exogenous=OUTSIDE)
