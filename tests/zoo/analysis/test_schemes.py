"""Zeros, the long run, narratives, instruments and variance shares, against closed forms and rejection sampling."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import statsmodels.api as sm
from planted import fit_of, from_prior, pooled
from rotating import COEFS, IMPACT, NAMES, known_fit, responses, simulated
from samples import switching_data
from scipy import stats

import macrozoo as mz
from macrozoo.models import recipes

ROOT = np.linalg.cholesky(IMPACT @ IMPACT.T)
ZERO_AND_SIGN = {"mp": {"v2": "+", "v0": 0}}


def impacts(fit, shock, horizon=0):
    return pooled(fit.irf(horizon).sel(shock=shock, regime=1, horizon=horizon))


def uniform_rotations(count):
    return stats.ortho_group.rvs(3, count, random_state=1)


def assert_same_means(found, reference, weights, effective):
    """Of the values and their squares. `effective` is how many independent draws `found` is worth."""
    found, reference = (np.column_stack([each, each**2]) for each in (found, reference))
    mean = np.average(reference, 0, weights)
    sd = np.sqrt(np.average((reference - mean) ** 2, 0, weights))
    error = sd * np.sqrt(1 / effective + (weights**2).sum() / weights.sum() ** 2)
    assert (np.abs(found.mean(axis=0) - mean) < 4 * error + 1e-12).all()


@pytest.mark.parametrize("weighted", [None, False])
def test_a_zero_leaves_a_circle_whose_points_are_weighted_by_the_impacts_length(weighted):
    fit = known_fit(4000).identified(ZERO_AND_SIGN, weighted=weighted)
    angles = np.linspace(0, 2 * np.pi, 20_000)
    circle = (ROOT @ np.stack([0 * angles, np.cos(angles), np.sin(angles)])).T
    weights = np.linalg.norm(circle, axis=1) * (circle[:, 2] > 0)
    assert_same_means(impacts(fit, "mp"), circle, weights, 3000)
    with pytest.raises(AssertionError):
        assert_same_means(impacts(fit, "mp"), circle, 1.0 * (weights > 0), 3000)


def test_weights_reach_the_reduced_form_and_results_say_so(tmp_path):
    """A draw whose shocks are three times as large has three times the weight."""
    fit = known_fit(2000, impacts=[IMPACT, 3 * IMPACT]).identified(ZERO_AND_SIGN)
    weights, found = fit.importance_weights().values.ravel(), fit.irf(2)
    assert weights[1::2].sum() == pytest.approx(0.75, abs=0.01)
    assert float((found["source_draw"] % 2).mean()) == pytest.approx(0.75, abs=0.03)
    assert fit.restrictions()["effective draws"].item() == found["effective_draws"] == 1 / (weights**2).sum()
    assert "resampled" in found.attrs["notes"] and found.notnull().all()
    assert mz.load(fit.save(tmp_path)).irf(2).identical(found)
    np.testing.assert_allclose(impacts(fit.identified("cholesky"), "v0")[:2], np.outer([1, 3], ROOT[:, 0]))


def test_each_restriction_has_its_own_horizons_and_a_ratio_its_bounds():
    signs = {"s": {"v0": "+", "v1": [{"sign": "-", "horizons": range(2)}, {"sign": "+", "horizons": 4}]}}
    ratio = {"shock": "s", "numerator": "v2", "denominator": "v0", "min": 0.2, "max": 0.9}
    fit, paths = (
        known_fit(2000).identified(signs, ratios=[ratio], tries=20_000),
        responses(4, ROOT) @ uniform_rotations(200_000)[:, None, :, :1],
    )
    v0, v1, v2 = paths[..., 0].T
    meets = (v0[0] > 0) & (v1[:2] < 0).all(axis=0) & (v1[4] > 0) & (v2[0] > 0.2 * v0[0]) & (v2[0] < 0.9 * v0[0])
    assert_same_means(impacts(fit, "s", 3), paths[:, 3, :, 0], 1.0 * meets, 2000)
    assert fit.restrictions()["rotations that meet them"].item() == pytest.approx(2 * meets.mean(), rel=0.15)


def test_the_long_run_is_triangular_and_its_zeros_give_the_same_shocks():
    fit, total = known_fit(), np.linalg.inv(np.eye(3) - COEFS[:, 1:4] - COEFS[:, 4:])
    expected = np.linalg.cholesky(total @ IMPACT @ IMPACT.T @ total.T)
    found = fit.identified("long-run")
    np.testing.assert_allclose(found.irf(400, cumulative=True)[0, 0, 0, -1], expected, atol=1e-10)
    zero = {"sign": 0, "horizons": "long-run"}
    last = fit.identified({"demand": {"v0": zero, "v1": zero, "v2": {"sign": "+", "horizons": "long-run"}}})
    np.testing.assert_allclose(impacts(last, "demand"), impacts(found, "v2"), atol=1e-12)
    assert (last.importance_weights() == 1 / 4).all()
    shares = found.fevd(400, cumulative="v0").sel(variable="v0", shock="v0", regime=1)
    assert shares[0, 0, -1] > 0.99 > shares[0, 0, 0]


@pytest.mark.parametrize("cumulative", [False, True])
def test_no_shock_explains_more_than_that_of_max_share(cumulative):
    fit = known_fit().identified(max_share={"variable": "v1", "horizons": [2, 6], "cumulative": cumulative})

    def variance(paths):
        return (np.cumsum(paths, -1) ** 2 if cumulative else paths**2).cumsum(axis=-1)[..., [2, 6]].sum(axis=-1)

    ours = fit.irf(6).sel(variable="v1", shock="v1").values[0, 0, 0]
    best = variance(uniform_rotations(20_000)[:, 0] @ responses(6, ROOT)[:, 1].T).max()
    assert best <= variance(ours) < 1.001 * best and ours.sum() > 0


@pytest.mark.parametrize("size", ["most", "overwhelming", "least"])
def test_a_narrative_gives_the_weighted_rejection_sample(size):
    (data, shocks), rng = simulated(), np.random.default_rng(2)
    last = (shocks @ IMPACT[0]).abs().idxmax()  # the largest surprise in v0
    dates = [shocks.index[0], last - 1, last]
    narrative = [
        {"shock": "s", "date": dates[0], "sign": "+"},
        {"shock": "s", "date": dates[1], "end": dates[2], "variable": "v0", "contribution": size},
    ]
    fit = known_fit(2000, data).identified({"s": {"v0": "+"}}, narrative=narrative)
    rotations = uniform_rotations(20_000)
    paths = (responses(1, ROOT) @ rotations[:, None])[:, ::-1, 0]
    orthogonal = shocks.loc[dates].to_numpy() @ np.linalg.solve(ROOT, IMPACT).T

    def holds(paths, shocks):
        own, *others = np.moveaxis(np.abs((paths * shocks[..., 1:, :]).sum(axis=-2)), -1, 0)
        large = {"most": own > np.max(others, 0), "overwhelming": own > sum(others), "least": own < np.min(others, 0)}
        return (shocks[..., 0, 0] > 0) & large[size]

    kept = holds(paths, orthogonal @ rotations) & (paths[:, 1, 0] > 0)
    chance = holds(paths[kept, None], rng.normal(size=(4000, 3, 3))).mean(axis=1)
    effective = fit.restrictions()["effective draws"].item()
    assert_same_means(impacts(fit, "s"), (ROOT @ rotations[kept])[..., 0], 1 / (chance + 1 / 4000), effective / 2)
    assert (fit.shocks().sel(shock="s", time=dates[0].start_time) > 0).all()


def instruments(shocks, mixing, noise):
    rng = np.random.default_rng(3)
    found = shocks.to_numpy() @ np.array(mixing).T + noise * rng.normal(size=(len(shocks), len(mixing))) + 5
    found[rng.random(len(found)) < 0.2] = np.nan
    return [pd.Series(column, shocks.index)[len(shocks) // 3 :] for column in found.T]


def test_an_instrument_gives_the_estimate_and_the_errors_of_two_stage_least_squares():
    data, shocks = simulated(900)
    (z,) = instruments(shocks, [[0, 0, -1]], 1.0)
    fit, z = known_fit(1000, data).identified(instruments={"v2": z}), z.dropna()
    errors, centred = (shocks @ IMPACT.T).loc[z.index].to_numpy(), z.to_numpy() - z.mean()
    estimate = centred @ errors[:, :2] / (centred @ errors[:, 2])
    left = errors[:, :2] - np.outer(errors[:, 2], estimate)
    sd = np.linalg.norm(centred[:, None] * (left - left.mean(axis=0)), axis=0) / abs(centred @ errors[:, 2])
    ours = pooled(fit.irf(0, scale=1))[:, 0, 0, :2, 0]
    np.testing.assert_allclose(np.median(ours, axis=0), estimate, atol=0.2 * sd.max())
    np.testing.assert_allclose(ours.std(axis=0), sd, rtol=0.15)
    assert (np.abs(estimate - IMPACT[:2, 2] / IMPACT[2, 2]) < 3 * sd).all() and (impacts(fit, "v2")[:, 2] > 0).all()
    np.testing.assert_allclose(np.linalg.norm(np.linalg.solve(ROOT, impacts(fit, "v2").T), axis=0), 1)
    regression = sm.OLS(errors[:, 2], sm.add_constant(z))
    expected = [len(z), regression.fit().fvalue, regression.fit(cov_type="HC1").fvalue]
    np.testing.assert_allclose(fit.restrictions().loc["v2", ["periods", "F", "robust F"]], expected)
    assert not any("weak" in line for line in fit.warnings)
    with pytest.warns(mz.FitWarning, match="The instrument is weak for v2"):
        assert any(
            "weak" in line
            for line in fit.identified(instruments={"v2": instruments(shocks, [[0, 0, 1]], 30)[0]}).warnings
        )


def test_two_instruments_span_their_shocks_which_are_then_recursive_given_the_rest():
    data, shocks = simulated(900)
    first, second = instruments(shocks, [[1, 0, 1], [0.5, 0, -1]], 0.1)
    found = pooled(known_fit(400, data).identified(instruments={"v2": first, "v0": second}).irf(0))[:, 0, 0]
    # Rows of the inverse of the impact matrix are the structural equations.
    np.testing.assert_allclose((found.mT @ np.linalg.inv(IMPACT @ IMPACT.T))[:, 0, 0], 0, atol=1e-12)
    assert (
        np.abs(np.linalg.solve(IMPACT, found)[:, 1].mean(axis=0)).max() < 0.15 and (found[:, [2, 0], [0, 1]] > 0).all()
    )


def every_scheme(fit):
    record = fit._record
    (a, b, *_), dates = record.data.columns, record.periods
    unit = {"unit": record.units[0]} if record.units else {}
    event = {"shock": "mp", "date": dates[5], "end": dates[6], "variable": a, "sign": "+", **unit}
    return {
        "zeros": {"scheme": {"mp": {a: 0, b: "+"}}},
        "narrative": {"scheme": {"mp": {a: "+"}}, "narrative": [event]},
        "instrument": {"instruments": {b: pd.Series(np.cos(np.arange(len(dates))), dates)}},
        "max share": {"max_share": {"variable": a, "horizons": 3, "shock": "mp"}},
    }


def assert_whole_results(fit, plain):
    """One named shock and a remainder, which make up the variance and the data."""
    dated = fit.settings["model"] == "tvp_gvar"
    held, (named,) = {} if dated else {"switching": False, "pairs": 2}, fit.settings["identification"]["shocks"][:1]
    paths, shares, parts = fit.irf(2, **held), fit.fevd(2, **held), fit.decomposition()
    assert paths["shock"].values[-1] == fit.shocks()["shock"].values[-1] == named and paths.notnull().any()
    for each in (shares, parts):
        assert {named, "remainder"} <= set(each["shock"].values) and "other 1" not in each["shock"]
    assert abs(shares.sum("shock", skipna=False) - 1).max() < 1e-9
    gap = parts.sum("shock", skipna=False) - plain._record.groups["observed_data"]["y"]
    assert (abs(gap) / abs(parts).sum("shock")).max() < 1e-8


@pytest.mark.parametrize("kind", ["zeros", "narrative", "instrument", "max share"])
@pytest.mark.parametrize("case", ["ms_svar", "threshold_var", "cross", "tvp_gvar"])
def test_every_reduced_form_takes_every_scheme(case, kind):
    plain = fit_of(case)
    assert_whole_results(plain.identified(**every_scheme(plain)[kind]), plain)


def drifting_correlation(y, x, dates):
    coefs = numpyro.sample("coefs", dist.Normal(0, 0.2).expand([3, x.shape[1]]))
    root = jnp.eye(3) + jnp.tri(3, k=-1) * ((dates - 20000000) / 200_000)[:, None, None]
    numpyro.sample("y", dist.MultivariateNormal(x @ coefs.T, scale_tril=root), obs=y)


@pytest.mark.parametrize("model", [recipes.common_volatility, drifting_correlation])
def test_so_does_a_function_whose_var_varies_by_date(model):
    name, model = ("ms_svar", model) if model is not drifting_correlation else (model, None)
    plain = from_prior(name, switching_data(24, NAMES), model=model, lags=1)[0]
    for given in every_scheme(plain).values():
        assert_whole_results(plain.identified(**given), plain)
    zeros = plain.identified(**every_scheme(plain)["zeros"])
    assert abs(zeros.irf(0, dates=["1991Q1", "1995Q1"]).sel(variable="v0")).max() < 1e-12
    assert abs(zeros.decomposition().sel(variable="v0", shock="mp").isel(time=0)).max() < 1e-12


def test_a_drifting_panels_variance_shares_are_its_responses_squared():
    fit = fit_of("tvp_gvar").identified("cholesky")
    paths, shares = (fit.irf(3) ** 2).cumsum("horizon"), fit.fevd(3)
    first, second = (each.sel(shock="output") / each.sel(shock="spread") for each in (paths, shares))
    np.testing.assert_allclose(first[..., 1:, :], second[..., 1:, :])
    assert list(shares["shock"].values) == ["uncertainty", "output", "spread", "other units"]
    assert (
        abs(shares.sel(shock="other units", horizon=0)).max() < 1e-12 < shares.sel(shock="other units", horizon=3).min()
    )


_LATE = pd.Series([1.0, 2, 3], pd.period_range("2004Q2", periods=3, freq="Q"))
_EVENT = {"shock": "s", "date": "1995Q1", "sign": "+"}
_RATIO = {"shock": "s", "numerator": "v1", "denominator": "v0"}
_UP = {"s": {"v0": "+"}}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "Give one of a scheme, instruments and max_share"),
        ({"scheme": "long-run", "narrative": [_EVENT]}, "narrative is for sign restrictions"),
        ({"scheme": {"s": {"v0": [{"sign": 0}, {"sign": "+"}]}}}, "of 's' on 'v0' on impact contradict"),
        ({"scheme": {"s": {"v0": {"sign": "+", "horizon": 3}}}}, "Did you mean 'horizons'"),
        ({"scheme": {"s": {"v0": {"sign": "+", "horizons": -1}}}}, "whole numbers from 0"),
        ({"scheme": {"s": dict.fromkeys(NAMES, 0)}}, "'s' has 3 zeros, and 3 variables allow it 2"),
        ({"scheme": {k: {"v0": 0, "v1": 0} for k in "st"}}, "'t' has 2 zeros"),
        ({"scheme": {"s": {"v0": 0, "v1": 0}, "t": {"v2": "+"}, "u": {"v0": 0, "v1": "+"}}, "seed": -1}, "seed must"),
        ({"scheme": {"s": {"v0": "+", "v1": "+"}}, "ratios": [{**_RATIO, "max": -1}]}, "contradict its signs"),
        ({"scheme": _UP, "ratios": [{**_RATIO, "min": 2, "max": 1}]}, "Leave room"),
        (
            {
                "scheme": {k: {"v0": "+", "v2": "+"} for k in "stu"}
                | {"u": {"v0": 0, "v1": 0, "v2": {"sign": "-", "horizons": 0}}},
                "horizon": 30,
                "tries": 20,
            },
            "The first that fails, given those before it, is that ",
        ),
        ({"scheme": _UP, "narrative": [{**_EVENT, "date": "1979Q4"}]}, "1979Q4 is not one of the sample's periods"),
        ({"scheme": _UP, "narrative": [{**_EVENT, "shock": "z"}]}, "Unknown shock in a narrative"),
        ({"scheme": _UP, "narrative": [_EVENT, {**_EVENT, "sign": "-"}]}, "on 's' in 1995Q1 contradicts"),
        ({"scheme": {"s": {"v0": 0}}, "narrative": [_EVENT]}, "means nothing until a response has one"),
        ({"instruments": {"v0": _LATE}}, "has values in 3 periods"),
        ({"instruments": {"v0": _LATE.reindex(simulated()[0].index) * 0 + 1}}, "has values in 3 periods"),
        ({"instruments": {"v0": 0 * simulated()[0]["v0"]}}, "constant or collinear"),
        (
            {"instruments": {"v0": _LATE.to_timestamp().resample("MS").ffill().to_period()}},
            "frequency of the instrument",
        ),
        ({"instruments": {"v0": [1, 2]}}, "Give a pandas Series"),
        ({"max_share": {"variable": "v9", "horizons": 4}}, "Unknown variable in max_share"),
    ],
)
def test_a_mistake_is_named(given, message):
    with pytest.raises(mz.InputError, match=message):
        known_fit().identified(**given)
