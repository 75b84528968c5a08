"""Analysis and self-checks on planted draws."""

import itertools

import numpy as np
import pytest
from samples import planted_draws, planted_fit

import macrozoo as mz
from macrozoo.models.ms_svar.shocks import canonical, margins

COEFS, COVARIANCE, IMPACT, RELATIVE = planted_draws()
FIT = planted_fit(COEFS, COVARIANCE)


def by_plain_loop(coefs, impact, horizon):
    lags = [coefs[:, 1 + 3 * lag : 4 + 3 * lag] for lag in range(4)]
    path = [impact]
    for h in range(1, horizon + 1):
        path.append(sum(lags[lag - 1] @ path[h - lag] for lag in range(1, min(h, 4) + 1)))
    return np.array(path)


def test_responses_and_shares_match_a_plain_loop():
    responses, shares = FIT.irf(24), FIT.fevd(24)
    assert responses.dims == shares.dims == ("chain", "draw", "regime", "horizon", "variable", "shock")
    for regime in (1, 2):
        expected = by_plain_loop(COEFS[27], IMPACT[27] * np.sqrt(RELATIVE[27, regime - 1]), 24)
        where = {"chain": 1, "draw": 7, "regime": regime}
        np.testing.assert_allclose(responses.sel(where), expected, atol=1e-10)
        variance = (expected[:7] ** 2).sum(axis=0)
        np.testing.assert_allclose(shares.sel(where).sel(horizon=6), variance / variance.sum(axis=1, keepdims=True))


def test_cumulated_and_scaled_responses():
    plain, changed = FIT.irf(5), FIT.irf(5, cumulative="v1", scale={"v2": -0.25})
    np.testing.assert_allclose(changed.sel(variable="v2", shock="v2", horizon=0), -0.25)
    np.testing.assert_allclose(changed.sel(variable="v0", shock="v1"), plain.sel(variable="v0", shock="v1"))
    np.testing.assert_allclose(
        changed.sel(variable="v1", shock="v0"), plain.sel(variable="v1", shock="v0").cumsum("horizon")
    )
    factor = -0.25 / plain.sel(variable="v2", shock="v2", horizon=0)
    np.testing.assert_allclose(changed.sel(variable="v0", shock="v2"), plain.sel(variable="v0", shock="v2") * factor)
    np.testing.assert_allclose(FIT.irf(5, cumulative=True), plain.cumsum("horizon"))
    np.testing.assert_allclose(np.diagonal(FIT.irf(0, scale=2), axis1=-2, axis2=-1), 2)


@pytest.mark.parametrize("variances", [((1, 1, 1), (0.3, 0.31, 0.29)), ((1, 1, 1), (0.5, 0.5, 0.1), (0.1, 0.4, 0.4))])
def test_shocks_are_named_rightly_when_their_variances_overlap(variances):
    coefs, covariance, impact, relative = planted_draws(variances=variances)
    found = planted_fit(coefs, covariance).identification()
    np.testing.assert_allclose(found.impact.values.reshape(impact.shape), impact, atol=1e-8)
    np.testing.assert_allclose(found.relative_variance.values.reshape(relative.shape), relative, atol=1e-8)
    assert found.pairs["told_apart"].tolist() == [len(variances) == 3] * 3


def test_permuting_and_flipping_half_the_draws_changes_nothing():
    draws = {"mean_impact": IMPACT, "log_variance": np.log(RELATIVE).mT}
    mixed = {name: values.copy() for name, values in draws.items()}
    mixed["mean_impact"][::2] = IMPACT[::2, :, [2, 0, 1]] * [-1, 1, -1]
    mixed["log_variance"][::2] = draws["log_variance"][::2, [2, 0, 1]]
    for name, values in canonical(mixed).items():
        np.testing.assert_array_equal(values, draws[name])


def test_shocks_can_be_matched_at_a_later_horizon():
    impact = np.array([[1, 0.8], [-0.8, 1]])
    # A period later, each shock moves the other variable alone, and strongly.
    lag = np.array([[0, 9], [9, 0]]) @ np.linalg.inv(impact)
    covariance = (impact * np.array([[[1, 1]], [[0.2, 0.5]]])) @ impact.T
    fit = planted_fit(np.tile(np.column_stack([[0, 0], lag]), (4, 1, 1)), np.tile(covariance, (4, 1, 1, 1)))
    np.testing.assert_allclose(fit.identification().impact[0, 0], impact)
    np.testing.assert_allclose(fit.identification(match_horizon=1).impact[0, 0], [[0.8, -1], [1, 0.8]])


def test_margins_match_enumeration():
    shares = np.random.default_rng(0).dirichlet(np.ones(4), size=(30, 4))
    totals = np.sort([shares[:, range(4), order].sum(axis=1) for order in itertools.permutations(range(4))], axis=0)
    np.testing.assert_allclose(margins(shares), totals[-1] - totals[-2])


def test_traded_labels_are_reported_and_do_not_hide_identification():
    path, covariance = np.tile(np.arange(60) // 30, (40, 1)), COVARIANCE.copy()
    path[::5], covariance[::5] = 1 - path[::5], covariance[::5, ::-1]
    fit = planted_fit(COEFS, covariance, path)
    assert fit.regimes().dims == ("time", "regime")
    np.testing.assert_allclose(fit.regimes()[[0, -1]], [[0.8, 0.2], [0.2, 0.8]])
    np.testing.assert_allclose(fit.identification().pairs["median"], FIT.identification().pairs["median"])
    assert any("in 20% of draws they trade" in warning for warning in fit.warnings)


def test_covariances_with_no_common_impact_are_refused():
    root = np.random.default_rng(0).normal(size=(40, 3, 3, 5))
    with pytest.raises(mz.InputError, match="do not share one impact matrix"):
        planted_fit(COEFS, root @ root.mT).irf(2)


def healthy(**changes):
    coefs, covariance, *_ = planted_draws(2000, lags=1)
    return {"coefs": coefs, "covariance": covariance, "chains": 4, **changes}


def rotated(angle=np.pi / 4):
    impact = np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    return (impact * planted_draws(2000)[3][:, :, None, :]) @ impact.T


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coefs": healthy()["coefs"] + (np.arange(2000) < 500)[:, None, None] * 0.15}, "The chains disagree"),
        ({"coefs": healthy()["coefs"] + (np.arange(2000) < 500)[:, None, None] * 0.04}, "have not quite converged"),
        ({"coefs": np.repeat(healthy()["coefs"][:200], 10, axis=0)}, "effective draws of coefs"),
        ({"chains": 1}, "One chain cannot show"),
        ({"statistics": {"divergences": np.arange(2000) // 1997}, "nuts": True}, "diverged in 3 sweeps"),
        ({"statistics": {"accepted": {"coefs": np.arange(2000) % 50 == 0}}}, "rejects most draws of 'coefs'"),
        ({"path": np.tile(np.arange(60) < 2, (2000, 1)).astype(int)}, "Regime 2 is nearly empty"),
        ({"coefs": healthy()["coefs"] + np.eye(3, 4, 1)}, "give a stable VAR"),
        ({"covariance": rotated()}, "names are uncertain"),
    ],
)
def test_each_self_check_fires(changes, message):
    fit = planted_fit(**healthy(**changes))
    assert any(message in warning for warning in fit.warnings), fit.warnings
    assert repr(fit.summary()).startswith("Warning: ")
    assert repr(fit).startswith("Warning: ")


def test_a_healthy_fit_has_no_warnings_and_suits_arviz():
    import arviz

    fit = planted_fit(**healthy())
    assert fit.warnings == ()
    ours, theirs = fit.summary(), arviz.summary(fit.idata, round_to="none")
    for column in ("mean", "r_hat", "ess_bulk"):
        np.testing.assert_allclose(ours.loc["coefs[v1, v2(-1)]", column], theirs.loc["coefs[v1, v2(-1)]", column])
    assert arviz.plot_trace(fit.idata, var_names=["covariance"], coords={"variable": ["v0"]}) is not None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FIT.irf(-1), "horizon must be a whole number"),
        (lambda: FIT.irf(4, cumulative="v11"), "Did you mean 'v1'"),
        (lambda: FIT.irf(4, scale=0), "other than 0"),
        (lambda: FIT.irf(4, scale={"oil": 1}), "Unknown shock 'oil'"),
        (lambda: FIT.plot.irf(4, level=68), "such as 0.68"),
        (lambda: planted_fit(COEFS, COVARIANCE[:, :1]).identification(), "Cholesky"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(mz.InputError, match=message):
        call()
