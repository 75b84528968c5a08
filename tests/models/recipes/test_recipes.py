"""Each recipe's responses and forecasts against a plain loop on planted draws, and its posterior against plain NUTS."""

import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
from monte_carlo import assert_same, columns
from numpyro.infer import MCMC, NUTS, Predictive
from planted import from_prior, pooled
from samples import posterior, slow, switching_data
from scipy.special import expit

import macrozoo as mz
from macrozoo.kernels.xla.compiling import compiled
from macrozoo.models import minnesota, recipes

# It ends in 2020Q2, so a forecast has the pandemic's third scale, and then its decay.
DATA = switching_data(40, ("a", "b", "c")).set_axis(pd.period_range(end="2020Q2", periods=40, freq="Q"))
SPREAD = pd.DataFrame({"spread": 3 + 2 * np.cos(np.arange(44.0))}, pd.period_range(DATA.index[0], periods=44))
COPIES, HORIZON = 2000, 4


def tables(name):
    return {"covariates": SPREAD} if name == "covariate_transitions" else {}


def by_regime(name, draw):
    """Coefficients, with the intercept first, and Cholesky factors."""
    coefs, root = draw["coefs"], np.linalg.cholesky(np.linalg.inv(draw["precision"]))
    if name == "steady_state":
        coefs = np.column_stack([draw[name] - coefs @ np.tile(draw[name], 2), coefs])
    return np.broadcast_to(coefs, (len(root), 3, 7)), root


def sizes(name, draw, rng):
    """(copy, period): what scales the errors in the sample's last period, and in each after it."""
    found = np.ones((COPIES, HORIZON + 1))
    if name == "pandemic_volatility":
        (_, second, third), decay = draw["pandemic_scale"], draw["pandemic_decay"]
        found *= [second, *(1 + (third - 1) * decay ** np.arange(HORIZON))]
    if name == "common_volatility":
        h = [np.full(COPIES, draw["log_volatility"][-1])]
        for _ in range(HORIZON):
            h.append(draw["persistence"] * h[-1] + np.sqrt(draw["volatility_variance"]) * rng.normal(size=COPIES))
        found = np.exp(np.column_stack(h) / 2)
    return found


def plain_forecast(name, draw, rng):
    (coefs, root), size, paths = by_regime(name, draw), sizes(name, draw, rng), []
    regime, recent = np.full(COPIES, draw.get("regime", [0])[-1]), np.tile(DATA[:-3:-1].to_numpy().ravel(), (COPIES, 1))
    spread = (SPREAD["spread"].to_numpy() - SPREAD["spread"][2:40].mean()) / SPREAD["spread"][2:40].std(ddof=0)
    for step in range(HORIZON):
        stay = np.diag(draw.get("transition", np.ones((1, 1))))
        if "staying" in draw:
            stay = expit(draw["staying"] + draw["staying_slopes"][:, 0] * spread[40 + step])
        regime = np.where(rng.random(COPIES) < stay[regime], regime, 1 - regime)
        errors = size[:, step + 1, None] * np.einsum("cij,cj->ci", root[regime], rng.normal(size=(COPIES, 3)))
        paths.append(coefs[regime, :, 0] + np.einsum("cij,cj->ci", coefs[regime, :, 1:], recent) + errors)
        recent = np.hstack([paths[-1], recent[:, :3]])
    return np.stack(paths, axis=1)


@pytest.mark.parametrize("name", recipes.__all__)
@pytest.mark.posterior
def test_responses_and_forecasts_are_those_of_a_plain_loop(name):
    fit, draw, _ = from_prior("ms_svar", DATA, COPIES, getattr(recipes, name), lags=2, **tables(name))
    (coefs, root), rng = by_regime(name, draw), np.random.default_rng(0)
    paths = [0 * root, root * sizes(name, draw, rng)[0, 0]]
    for _ in range(5):
        paths.append(coefs[..., 1:4] @ paths[-1] + coefs[..., 4:] @ paths[-2])
    np.testing.assert_allclose(fit.identified("cholesky").irf(5)[1, 7], np.stack(paths[1:], axis=1), atol=1e-12)
    assert_same(pooled(fit.forecast(HORIZON, **tables(name)))[None], plain_forecast(name, draw, rng)[None])
    assert f"def {name}(" in mz.source(name) == mz.source(getattr(recipes, name))


def test_the_dummy_prior_is_the_minnesota_prior_times_the_dummies_likelihood(x64):
    data = DATA + 50
    bound = mz.bind(recipes.dummy_observations, data, lags=2, sum_of_coefficients=0.5, single_unit_root=2.0)
    scale, means, first = np.array(bound.kwargs["scale"]), data.mean().to_numpy(), data[:2].mean().to_numpy()
    mean, sd = minnesota(scale, 2)

    def by_hand(coefs):
        centred = np.column_stack([coefs[:, 0] + coefs[:, 1:] @ np.tile(means, 2) - means, coefs[:, 1:]])
        one_by_one = (np.eye(3) - coefs[:, 1:4] - coefs[:, 4:]) * first / 0.5
        together = (first - coefs @ np.r_[1, first, first]) / 2
        return -(((centred - mean) / sd) ** 2).sum() / 2 - ((np.c_[one_by_one, together].T / scale) ** 2).sum() / 2

    def density(coefs):
        given = numpyro.handlers.substitute(bound.model, {"coefs": coefs, "precision": np.eye(3)[None]})
        return numpyro.handlers.trace(given).get_trace(**bound.kwargs)["coefs"]["fn"].log_prob(coefs)

    one, other = 0.1 * np.random.default_rng(0).normal(size=(2, 3, 7))
    assert jax.jit(lambda: density(one) - density(other))() == pytest.approx(by_hand(one) - by_hand(other))


def test_an_empty_regimes_mean_stays_within_reach_of_the_data(x64):
    bound = mz.bind("switching_coefficients", DATA + 700, lags=1, exogenous=50 * SPREAD)
    with numpyro.validation_enabled(False):
        prior = compiled(lambda: Predictive(bound.model, num_samples=200)(jax.random.key(0), **bound.kwargs))()
    y, x, scale = (np.asarray(bound.kwargs[name]) for name in ("y", "x", "scale"))
    errors = (np.einsum("dkvr,tr->dktv", prior["coefs"], x) - y) / scale
    # The intercept and the exogenous series add 3 each, in quadrature. A flat prior on either would add 100.
    assert 4 < errors.std() < 5


def in_order(draws):
    """With the more volatile regime first, and each site that is positive in logs."""
    precision, found = np.asarray(draws["precision"]), []
    order = np.argsort(np.linalg.det(precision), axis=-1)
    for name, values in sorted(draws.items()):
        values = np.asarray(values)
        if order.shape[-1] > 1 and (name != "coefs" or values.ndim == 5):
            values = np.diagonal(values, axis1=-2, axis2=-1) if name == "transition" else values
            values = np.take_along_axis(values, order.reshape(order.shape + (1,) * (values.ndim - 3)), axis=2)
        positive = name.endswith(("_variance", "_auxiliary", "_scale"))
        found.append(np.log(values) if positive else values[..., ::9] if name == "log_volatility" else values)
    return columns(*found)


# The recipes that have a block or a move which no model of the zoo uses are checked at every commit.
@pytest.mark.parametrize(
    "name", [(posterior if name in ("horseshoe", "common_volatility") else slow)(name) for name in recipes.__all__]
)
def test_the_posterior_is_that_of_plain_nuts(name, x64):
    data = switching_data().set_axis(pd.period_range(end="2022Q4", periods=90, freq="Q"))
    options = {"lags": 1, **{k: pd.Series(np.cos(np.arange(90.0)), data.index, name="spread") for k in tables(name)}}
    fit = mz.fit(name, data, draws=2500, warmup=500, chains=2, thin=2, progress=False, **options)
    assert fit.plan["coefs"].updater == "normal block"
    assert name != "horseshoe" or all(step.updater != "NUTS" for step in fit.plan.values())
    bound = mz.bind(name, data, **options)
    kernel = NUTS(bound.marginal, target_accept_prob=0.97)
    mcmc = MCMC(kernel, num_warmup=700, num_samples=5000, progress_bar=False)
    with numpyro.validation_enabled(False):
        theirs = compiled(lambda: mcmc.run(jax.random.key(0), **bound.kwargs) or mcmc.get_samples(True))()
    assert_same(in_order({site: fit.idata["posterior"][site].values for site in theirs}), in_order(theirs))
