"""NumPyro's own tools on the zoo's models."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
import pandas as pd
import pytest
import statsmodels.api as sm
from monte_carlo import assert_same, columns
from numpyro.infer import MCMC, NUTS, SVI, HMCGibbs, Predictive, Trace_ELBO
from numpyro.infer.autoguide import AutoDelta
from numpyro.infer.util import log_density
from planted import CASES, MODELS, scattered
from samples import monthly_indicators, posterior, slow, switching_data, trade

import macrozoo as mz
from macrozoo.analysis.arviz_bridge import convergence
from macrozoo.kernels import MarkovChain
from macrozoo.kernels.trees import take
from macrozoo.kernels.xla.compiling import compiled

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)
FLAT = dist.ImproperUniform(dist.constraints.real, (), ())


@pytest.mark.parametrize("name", [MODELS[0], *map(slow, MODELS[1:])])
def test_predictive_and_log_density_take_a_bound_model(name):
    bound, values = (
        mz.bind(name, CASES[name][1], **CASES[name][2]),
        jax.device_put(take(scattered(name).posterior.sites, 0)),
    )

    def both():
        prior = Predictive(bound.model, num_samples=3)(KEY, **bound.kwargs)
        return (
            prior,
            log_density(bound.model, (), bound.kwargs, values)[0],
            scattered(name).request.point.at(values).log_density(),
        )

    with numpyro.validation_enabled(False):
        prior, theirs, ours = compiled(both)()
    assert theirs == pytest.approx(ours)
    assert all(len(np.unique(prior[site], axis=0)) == 3 for site in list(values)[:1])


def hamilton(y, x):
    coefs = numpyro.sample("coefs", FLAT.expand([2]))
    variance = numpyro.sample("variance", dist.InverseGamma(1e-9, 1e-9).expand([2]))
    numpyro.factor("flat", jax.numpy.log(variance).sum())
    transition = numpyro.sample("transition", dist.Dirichlet(np.ones((2, 2))))
    leaving = transition[(1, 0), (0, 1)]
    regime = numpyro.sample("regime", MarkovChain(transition, len(y), leaving / leaving.sum()))
    numpyro.sample("y", dist.Normal(x @ coefs, variance[regime] ** 0.5), obs=y[:, 0])


@pytest.mark.posterior
def test_the_mode_under_a_flat_prior_is_statsmodels_maximum_likelihood():
    data = switching_data(180)[["output"]]
    y, bound = data["output"].to_numpy(), mz.bind(hamilton, data, lags=1)
    regression = {"switching_trend": False, "switching_exog": False, "switching_variance": True}
    theirs = sm.tsa.MarkovRegression(y[1:], 2, exog=y[:-1], **regression).fit(gtol=1e-9, maxiter=500)
    mode = bound.mode()
    order, their_order = np.argsort(mode["variance"]), np.argsort(theirs.params[4:])
    np.testing.assert_allclose(mode["coefs"], theirs.params[2:4], rtol=1e-3)
    np.testing.assert_allclose(mode["variance"][order], theirs.params[4:][their_order], rtol=1e-3)
    stay = np.array([theirs.params[0], 1 - theirs.params[1]])
    np.testing.assert_allclose(np.diag(mode["transition"])[order], stay[their_order], rtol=1e-3)
    assert mode.log_density == pytest.approx(theirs.llf + 2 * np.log(1e-9), abs=1e-4)


@pytest.mark.slow
def test_svi_finds_the_mode_of_the_marginal():
    bound = mz.bind("ms_svar", switching_data(), lags=1)
    mode = bound.mode()
    guide = AutoDelta(
        bound.marginal,
        init_loc_fn=numpyro.infer.init_to_value(
            values={k: v for k, v in mode.items() if k != "coefs"} | {"coefs": 0 * mode["coefs"]}
        ),
    )
    svi = SVI(bound.marginal, guide, optax.adam(optax.cosine_decay_schedule(0.03, 3000)), Trace_ELBO())
    found = svi.run(KEY, 3000, progress_bar=False, **bound.kwargs)
    np.testing.assert_allclose(found.params["coefs_auto_loc"], mode["coefs"], atol=1e-3)
    assert -found.losses[-1] == pytest.approx(mode.log_density, abs=1e-3)


def deep_recessions(periods=60):
    """A panel whose regimes can be told at a glance. With shallow ones, their mirror image is a second mode."""
    rng, dates = np.random.default_rng(0), pd.period_range("1995Q1", periods=periods, freq="Q", name="time")
    units = {}
    for lead, unit in enumerate("ABC"):
        recession = ((np.arange(periods) + lead) // 5) % 3 == 1
        mean = np.where(recession[:, None], [-0.7, -1.0], [0.3, 0.5])
        units[unit] = pd.DataFrame(mean + 0.2 * rng.normal(size=(periods, 2)), dates, ["output", "jobs"])
    return pd.concat(units, names=["unit"]).swaplevel()


def one_stormy_spell(periods=80):
    """A panel whose uncertainty shows in its factor's size. Where it shows in the mean, there is a second mode."""
    rng, dates = np.random.default_rng(0), pd.period_range("1995Q1", periods=periods, freq="Q", name="time")
    factor = np.exp(np.sin(np.linspace(-2, 5, periods)))[:, None] * rng.normal(size=(periods, 1))
    units = {unit: pd.DataFrame(factor + rng.normal(size=(periods, 2)), dates, ["output", "jobs"]) for unit in "ABC"}
    return pd.concat(units, names=["unit"]).swaplevel()


def small(name):
    """Data and options with one mode, and the sites to compare."""
    if name in ("ms_svar", "threshold_var"):
        narrow = {"threshold_range": (0.45, 0.55)} if name == "threshold_var" else {}
        return switching_data(), {"lags": 1, **narrow}, ["coefs"]
    if name == "panel_ms_var":
        return deep_recessions(), {"lags": 1, "errors": "normal"}, ["intercept", "lag_coefs"]
    if name == "tvp_gvar":
        options = {"lags": 1, "foreign_lags": 1, "factors": 1, "weights": trade("ABC"), "drift": False}
        return one_stormy_spell(), options, ["impact", "free_loadings"]
    options = {"lags": 1, "indicator_lags": 2, "indicators": monthly_indicators(["fear"])}
    data = mz.simulate(name, periods=50, variables=2, units=list("ABC"), start="1995Q1", **options).data
    return data, options, ["common"]


@pytest.mark.parametrize(
    ("name", "how"),
    [
        *(posterior("ms_svar", how) for how in ("HMCGibbs", "kernel")),
        *(slow(name, "HMCGibbs") for name in MODELS[1:]),
        slow("threshold_var", "mixed"),
        slow("panel_ms_var", "kernel"),
    ],
)
def test_numpyros_mcmc_agrees_with_fit(name, how):
    data, options, sites = small(name)
    options |= {"max_delay": 2} if how == "mixed" else {}
    bound = mz.bind(name, data, **options)
    if how == "HMCGibbs":
        update = bound.gibbs_fn()
        kernel = HMCGibbs(NUTS(bound.model), update, update.sites)
    else:
        kernel = bound.kernel("mixed" if how == "mixed" else "gibbs")
    mcmc = MCMC(kernel, num_warmup=500, num_samples=4000, progress_bar=False)
    mcmc.run(KEY, **bound.kwargs)
    ours = mz.fit(name, data, draws=2000, warmup=500, chains=2, progress=False, **options).idata["posterior"]
    theirs = mcmc.get_samples(group_by_chain=True)
    theirs, ours = (columns(*(draws[site] for site in sites)) for draws in (theirs, ours))
    assert convergence(ours)["r_hat"].max() < 1.05, "The case has several modes, so Monte Carlo errors mislead."
    assert_same(theirs, ours)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "message"), [("threshold_var", "'threshold' moves"), ("panel_ms_var", "'regime' is")])
def test_a_model_with_no_exact_marginal_says_so(name, message):
    with pytest.raises(mz.InputError, match=message):
        mz.bind(name, CASES[name][1], **CASES[name][2]).mode()
