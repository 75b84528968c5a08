"""Simulation by the law of motion, against its equations."""

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_independent_mean
from samples import before, edited
from scipy import stats

import macrozoo as mz

COEFS = np.array([[1, 0.4, 0.1, 0, -0.2, 0.15, 0, 2], [-2, 0, 0.3, 0.2, 0.1, 0, -0.25, 0]])
COVARIANCE = np.array([[[9, 3], [3, 4]], [[1, -0.5], [-0.5, 2]]])
TRANSITION = np.array([[0.7, 0.3], [0.1, 0.9]])
PARAMS = {"coefs": COEFS, "precision": np.linalg.inv(COVARIANCE), "transition": TRANSITION}
STUDENT = edited(("dist.MultivariateNormal(x @", "dist.MultivariateStudentT(4.0, x @"))


@pytest.mark.parametrize(
    ("options", "squares"),
    [
        ({}, stats.chi2(2)),
        ({"errors": "student", "df": 4}, stats.f(2, 4, scale=2)),
        ({"model": STUDENT}, stats.f(2, 4, scale=2)),
    ],
    ids=["normal", "student", "edited"],
)
def test_data_obey_the_model(options, squares):
    oil = pd.Series(np.sin(np.arange(6000)), pd.period_range("1700-01", periods=6000, freq="M"), name="oil")
    data, truth = mz.simulate(
        "ms_svar", periods=6000, variables=2, start="1700-01", lags=3, exogenous=oil, params=PARAMS, **options
    )
    assert (truth["time"].values == data.index[3:].to_timestamp()).all()
    y, path = data.to_numpy(), truth["regime_path"].values - 1
    residual = y[3:] - np.column_stack([np.ones(5997), y[2:-1], y[1:-2], y[:-3], oil.iloc[3:]]) @ COEFS.T
    assert (
        stats.kstest(np.einsum("ti,tij,tj->t", residual, PARAMS["precision"][path], residual), squares.cdf).pvalue
        > 1e-4
    )
    for regime in (0, 1):
        assert_independent_mean(path[1:][path[:-1] == regime], TRANSITION[regime, 1])


@pytest.mark.posterior
def test_an_edit_that_shows_only_in_the_chosen_draw_is_followed():
    # One prior draw in six meets the truncation, and only those have a trend.
    model = edited(
        before("root = jnp", 'numpyro.factor("cut", jnp.where(coefs[0, 1] > 0.2, 0, -jnp.inf))'),
        ("x @ coefs.T, scale", "x @ coefs.T + (coefs[0, 1] > 0.2) * jnp.linspace(0, 1e6, periods)[:, None], scale"),
    )
    data, truth = mz.simulate("ms_svar", model=model, lags=1)
    trend = data.to_numpy()[1:] - np.c_[np.ones(199), data[:-1]] @ truth["coefs"].values.T
    np.testing.assert_allclose(trend.mean(axis=1), np.linspace(0, 1e6, 199), atol=100)


def test_an_edit_that_vanishes_at_zero_is_followed():
    params = {"coefs": np.zeros((3, 4)), "precision": np.eye(3)[None]}
    data, _ = mz.simulate("ms_svar", model=edited(("obs=y", "obs=10 * y")), lags=1, regimes=1, params=params)
    assert_independent_mean((10 * data.to_numpy()) ** 2, 1)


@pytest.mark.posterior
def test_prior_draws_are_stable_and_within_cuts():
    model = edited(before("root = jnp", 'numpyro.factor("cut", jnp.where(coefs[0, 1] > 0.3, 0, -jnp.inf))'))
    first, second = (
        mz.simulate("ms_svar", periods=2000, model=model, lags=1, own_lag=0.9, seed=seed) for seed in (0, 1)
    )
    for _, truth in (first, second):
        assert truth["coefs"][0, 1] > 0.3
        assert np.abs(np.linalg.eigvals(truth["coefs"][:, 1:])).max() < 1
    assert (first.data != second.data).all(axis=None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": edited(("obs=y", "obs=jnp.sinh(y)"))}, "own other than linearly"),
        ({"params": {"coef": 0}}, "Did you mean 'coefs'"),
        ({"params": {"coefs": COEFS}}, r"site's shape, \(3, 13\)"),
        ({"params": {"transition": TRANSITION.T}}, "must sum to 1"),
        (
            {"model": edited(before("root = jnp", 'numpyro.factor("f", -coefs[0, 1] ** 2)'))},
            "reshapes the prior of 'coefs'",
        ),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(mz.InputError, match=message):
        mz.simulate("ms_svar", **arguments)
