"""Identification by order and by signs, on planted draws."""

import numpy as np
import pytest
from monte_carlo import assert_independent_mean
from planted import first, fit_of
from rotating import restrictions_of
from samples import planted_draws, planted_fit
from scipy import stats

import macrozoo as mz
from macrozoo.kernels.statespace import restrictions

CASES = ["ms_svar", "threshold_var", "panel_ms_var", "cross", "tvp_gvar"]


def test_rotations_are_uniform_among_those_that_meet_the_signs():
    """In two dimensions the first column is an angle, and the signs leave an arc of it."""
    root, count = np.array([[1, 0], [-1, 1.0]]), 4000
    wanted = restrictions_of({"s": {"v0": "+", "v1": "+"}}, 2)
    drawn = restrictions.draw(np.tile(root, (count, 1, 2, 1, 1)), wanted, 1000, np.random.default_rng(0))
    turns, share = drawn.rotations[:, 0], drawn.shares[:, 0]
    angles = np.arctan2(turns[:, 1, 0], turns[:, 0, 0])
    assert stats.kstest(angles, stats.uniform(np.pi / 4, np.pi / 4).cdf).pvalue > 1e-3
    np.testing.assert_allclose(turns @ turns.mT, np.tile(np.eye(2), (count, 1, 1)), atol=1e-12)
    assert_independent_mean(np.c_[share, np.linalg.det(turns)], [0.25, 0])


def own_shocks(fit, horizon):
    held = {} if fit.settings["model"] == "tvp_gvar" else {"switching": False, "pairs": 1}
    return fit.irf(horizon, shocks=fit._record.shocks[-fit._record.data.shape[1] :], **held)


@pytest.mark.parametrize("case", CASES)
def test_every_reduced_form_takes_an_order_and_signs(case):
    fit = fit_of(case)
    names = list(fit._record.data.columns)
    backwards = own_shocks(fit.identified(names[::-1]), 0).values
    np.testing.assert_allclose(np.tril(backwards, -1), 0, atol=1e-12)
    assert (np.diagonal(backwards, 0, -2, -1) > 0).all()

    signed = fit.identified({"<supply>": {names[0]: "+", names[1]: -1}}, horizon=int(case == "ms_svar"))
    found = own_shocks(signed, int(case == "ms_svar"))
    met = found.dropna("draw").sel(shock="<supply>")
    assert met.size and (met.isel(variable=0) > 0).all() and (met.isel(variable=1) < 0).all()
    impact = found.isel(horizon=[0]).values
    gap = impact @ impact.mT - backwards @ backwards.mT
    assert np.nanmax(np.abs(gap)) < 1e-9 and (signed.restrictions().iloc[:, 1] < 1).all()
    total = signed.decomposition().sum("shock", skipna=False) - fit.decomposition().sum("shock")
    assert (abs(total) / abs(fit.decomposition()).sum("shock")).max() < 1e-8 and "<supply>" in signed.shocks()["shock"]


def test_a_drifting_panels_shocks_make_up_each_units_covariance():
    fit, own = fit_of("tvp_gvar", 2), first("tvp_gvar")
    impact, scale = own_shocks(fit.identified("cholesky"), 0).sel(unit="B").values[0, 0, 0, 0], own["scale"][1]
    covariance = np.exp(own["log_volatility"][-1]) * own["loadings"][1] @ own["loadings"][1].T
    covariance += np.diag(np.exp(own["log_variance"][1, :, -1]))
    np.testing.assert_allclose(impact, np.linalg.cholesky(covariance * np.outer(scale, scale)), atol=1e-12)


def test_draws_that_cannot_meet_the_signs_are_counted_and_left_out(tmp_path):
    coefs, covariance, *_ = planted_draws(lags=1)
    coefs[:] = np.eye(3, 4, 1) * np.where(np.arange(40) % 4, 0.5, -0.5)[:, None, None]
    fit = planted_fit(coefs, covariance).identified({"lasting": {"v0": "+"}}, horizon=1, tries=50)
    table, responses = fit.restrictions(), fit.irf(1)
    assert (table.to_numpy() == 0.75).all() and table.shape == (2, 3) and responses["met_share"] == 0.75
    assert responses.isnull().mean() == 0.25 and any("Only 75% of draws meet" in line for line in fit.warnings)
    assert np.isfinite(fit.plot.irf(1).axes[0].lines[1].get_ydata()).all()
    assert mz.load(fit.save(tmp_path)).irf(1).identical(responses)
    with pytest.raises(mz.InputError, match="No draw meets"):
        planted_fit(-abs(coefs), covariance).identified({"lasting": {"v0": "+"}}, horizon=1, tries=50)


def test_an_order_survives_only_if_it_is_true():
    coefs, covariance, impact, relative = planted_draws(200)
    lower = np.tril(impact) + np.triu(impact - impact.mean(axis=0), 1)
    fit = planted_fit(coefs, (lower[:, None] * relative[:, :, None]) @ lower[:, None].mT)
    assert fit.restrictions()["survives"].all()
    assert not fit.identified(["v2", "v1", "v0"]).restrictions()["survives"].all()
    assert not planted_fit(coefs, covariance).restrictions()["survives"].all()
    # No column of the planted impact matrix has one sign throughout.
    for signs, share in (("+-+", 1), ("+++", 0)):
        table = (
            planted_fit(coefs, covariance)
            .identified({"s": dict(zip(["v0", "v1", "v2"], signs, strict=True))})
            .restrictions()
        )
        assert (table["draws whose shocks by volatility meet them"] == share).all()


@pytest.mark.parametrize(
    ("case", "scheme", "message"),
    [
        ("student", "recursive", "The scheme is 'cholesky'"),
        ("student", ["a", "<c>"], "an order of all the variables"),
        ("student", {"s": {"aa": "+"}}, "Did you mean 'a'"),
        ("student", {"s": {"a": 2}}, "Give '\\+' or '-'"),
        ("student", {"a": "+"}, "needs signs by variable"),
        ("threshold_var", {"uncertainty": {"a": 1}}, "Another shock"),
        ("panel_ms_midas", "cholesky", "no reduced form"),
    ],
)
def test_a_mistake_is_named(case, scheme, message):
    with pytest.raises(mz.InputError, match=message):
        fit_of(case).identified(scheme)
