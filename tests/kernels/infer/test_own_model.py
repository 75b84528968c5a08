"""The public kernels in a model that is not the zoo's: a switching regression, against statsmodels."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import LIMIT, assert_same, columns, mean_and_error
from numpyro.infer import MCMC, NUTS, HMCGibbs
from scipy import special, stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import macrozoo as mz
from macrozoo.kernels import MarkovChain, gibbs_fn, regime_probabilities


def regression_data(periods=300):
    rng = np.random.default_rng(0)
    regime = np.cumsum(rng.random(periods) < 0.05) % 2
    x = np.column_stack([np.ones(periods), rng.normal(size=periods)])
    return x, (x * np.array([[0, 1.0], [1.5, -0.5]])[regime]).sum(axis=1) + rng.normal(size=periods) * np.array(
        [0.5, 1]
    )[regime]


def switching_regression(x, y):
    beta = numpyro.sample("beta", dist.Normal(0, 10).expand([2, 2]))
    sd = numpyro.sample("sd", dist.HalfNormal(5).expand([2]))
    transition = numpyro.sample("transition", dist.Dirichlet(jnp.ones((2, 2))))
    regime = numpyro.sample("regime", MarkovChain(transition, len(y)))
    numpyro.deterministic("variance", sd**2)
    numpyro.sample("y", dist.Normal((x * beta[regime]).sum(axis=1), sd[regime]), obs=y)


def in_statsmodels_order(mcmc):
    """Draws as statsmodels lists its parameters, with the calm regime first."""
    draws = {name: np.asarray(value) for name, value in mcmc.get_samples(group_by_chain=True).items()}
    order = np.argsort(draws["sd"], axis=-1)
    beta = np.take_along_axis(draws["beta"], order[..., None], axis=-2)
    to_first = np.take_along_axis(
        np.take_along_axis(draws["transition"], order[..., None], -2), order[..., None, :1], -1
    )
    return columns(to_first, beta.mT, np.sort(draws["variance"]))


def posterior_by_statsmodels(x, y):
    """Importance sampling around the maximum likelihood estimate, with statsmodels' own likelihood."""
    model = MarkovRegression(y, 2, exog=x[:, 1], switching_variance=True)
    best = model.fit(start_params=[0.9, 0.1, 0, 1, 1, 0, 0.5, 1])
    proposal = stats.multivariate_t(best.params, 1.5 * best.cov_params(), df=8, seed=0)
    draws = proposal.rvs(6000)
    draws = draws[(draws[:, [0, 1, 6, 7]] > 0).all(axis=1) & (draws[:, :2] < 1).all(axis=1)]
    sd = np.sqrt(draws[:, 6:])
    logs = stats.norm(0, 10).logpdf(draws[:, 2:6]).sum(axis=1) + (stats.halfnorm(0, 5).logpdf(sd) - np.log(sd)).sum(
        axis=1
    )
    for index, params in enumerate(draws):
        result = model.smooth(params, cov_type="none")
        # statsmodels starts from the stationary distribution, and our chain from the uniform one.
        first = result.smoothed_marginal_probabilities[0] / result.predicted_marginal_probabilities[0]
        logs[index] += result.llf + np.log(first.mean())
    weights = special.softmax(logs - proposal.logpdf(draws))
    assert 1 / (weights**2).sum() > 1000
    return draws, weights


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_kernel_and_gibbs_fn_match_statsmodels():
    x, y = regression_data()
    kernel = mz.kernel(switching_regression)
    mcmc = MCMC(kernel, num_warmup=300, num_samples=1500, num_chains=2, chain_method=jax.vmap, progress_bar=False)
    mcmc.run(jax.random.key(0), x, y)
    assert [step.updater for step in kernel.plan.values()] == ["normal block", "Dirichlet block", "FFBS", "NUTS"]
    ours = in_statsmodels_order(mcmc)

    theirs, weights = posterior_by_statsmodels(x, y)
    for moment in (lambda draws: draws, lambda draws: np.abs(draws - weights @ theirs)):
        (mean, error), expected = mean_and_error(moment(ours)), weights @ moment(theirs)
        their_error = np.sqrt(weights**2 @ (moment(theirs) - expected) ** 2)
        assert (np.abs(mean - expected) < LIMIT * np.hypot(error, their_error)).all()

    function = gibbs_fn(switching_regression, x, y)
    literal = MCMC(
        HMCGibbs(NUTS(switching_regression), function, function.sites),
        num_warmup=300,
        num_samples=2000,
        progress_bar=False,
    )
    literal.run(jax.random.key(1), x, y)
    assert_same(in_statsmodels_order(literal), ours)
    with pytest.raises(mz.InputError, match="Pass this function's `sites`"):
        function(jax.random.key(0), {"beta": 0, "sd": 0}, {})


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("time_varying", [False, True])
def test_filter_and_smoother_equal_statsmodels(time_varying):
    x, y = regression_data(80)
    model = MarkovRegression(y, 2, exog=x[:, 1], switching_variance=True, exog_tvtp=x if time_varying else None)
    params = np.array([*([2, -1.5, 0.8, -0.6] if time_varying else [0.9, 0.2]), 0, 1.4, 1, -0.4, 0.3, 1.1])
    theirs = model.smooth(params)
    # statsmodels keeps [to, from, t] for the move into period t.
    moves = model.regime_transition_matrix(params).T
    table = stats.norm.logpdf(y[:, None], x @ params[-6:-2].reshape(2, 2), np.sqrt(params[-2:]))
    ours = regime_probabilities(
        table, moves[1:] if time_varying else moves[0], theirs.predicted_marginal_probabilities[0]
    )
    np.testing.assert_allclose(ours.log_marginal, theirs.llf, rtol=1e-10)
    np.testing.assert_allclose(ours.filtered, theirs.filtered_marginal_probabilities, atol=1e-10)
    np.testing.assert_allclose(ours.smoothed, theirs.smoothed_marginal_probabilities, atol=1e-10)


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_nuts_takes_the_supports_that_numpyros_gibbs_refuses():
    def model():
        centre = numpyro.sample("centre", dist.Normal(1, 1))
        numpyro.sample("bounded", dist.Uniform(jnp.array([0.0, 2]), jnp.array([1.0, 6])))
        numpyro.sample("shifted", dist.TransformedDistribution(dist.Beta(3, 1), dist.transforms.AffineTransform(-1, 2)))
        numpyro.sample("near", dist.Uniform(centre - 2, centre + 4))
        numpyro.sample("y", dist.Normal(numpyro.sample("mean", dist.Normal(0, 1)), 1), obs=3.0)

    mcmc = MCMC(mz.kernel(model), num_warmup=300, num_samples=4000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    draws = mcmc.get_samples(group_by_chain=True)
    mean, error = mean_and_error(columns(*(draws[name] for name in ("centre", "bounded", "shifted", "near", "mean"))))
    assert (np.abs(mean - [1, 0.5, 4, 0.5, 2, 1.5]) < LIMIT * error).all()


@pytest.mark.usefixtures("x64")
@pytest.mark.posterior
def test_a_kernel_follows_new_data_and_a_new_key():
    def model(y):
        numpyro.sample("y", dist.Normal(numpyro.sample("mean", dist.Normal(0, 100)), 0.01), obs=y)

    kernel = mz.kernel(model, np.zeros(4))
    assert kernel.plan["mean"].updater == "normal block"
    mcmc = MCMC(kernel, num_warmup=2, num_samples=5, progress_bar=False)
    for level in (3.0, -7.0):
        mcmc.run(jax.random.key(0), np.full(4, level))
        np.testing.assert_allclose(mcmc.get_samples()["mean"], level, atol=0.05)
    mcmc.post_warmup_state, resumed, y = mcmc.last_state, [], np.ones(4)
    for seed in (1, 2):
        mcmc.run(jax.random.key(seed), y)
        resumed.append(mcmc.get_samples()["mean"])
    assert (resumed[0] != resumed[1]).all()


def test_float32_is_refused():
    with pytest.raises(mz.InputError, match="enable_x64"):
        gibbs_fn(switching_regression, *regression_data(20))


def cut_mean(y, impulse=0.0, prior=None):
    mean = numpyro.sample("mean", prior or dist.Normal(0, 1))
    numpyro.factor("cut", jnp.where(mean > -0.5, impulse and impulse * mean, -jnp.inf))
    numpyro.sample("y", dist.Normal(mean, 1), obs=y)


@pytest.mark.posterior
def test_gewekes_test_passes_a_right_sampler_and_fails_a_wrong_or_idle_one(x64):
    def step(sd):
        def sweep(key, values, data):
            return {"mean": dist.TruncatedNormal(data["y"].sum() / 4, sd, low=-0.5).sample(key)}

        return sweep

    y = np.zeros(3)
    planned = mz.kernels.geweke(cut_mean, y)
    assert planned.passed and 1900 < planned.replicates < 2250 and planned.plan["mean"].updater == "normal block"
    assert mz.kernels.geweke(cut_mean, y, sweep=step(0.5)).passed
    assert "Drifting" in mz.kernels.geweke(cut_mean, y, sweep=step(0.6), replicates=20_000).faults[0]
    assert "Hardly moving" in mz.kernels.geweke(cut_mean, y, sweep=lambda key, values, data: values).faults[0]
    for message, arguments in {
        "Only truncations": {"impulse": 1.0, "sweep": step(0.5)},
        "cannot be drawn": {"prior": dist.ImproperUniform(dist.constraints.real, (), ()), "sweep": step(0.5)},
        "some of: mean": {"sweep": lambda key, values, data: {"men": 0.0}},
    }.items():
        with pytest.raises(mz.InputError, match=message):
            mz.kernels.geweke(cut_mean, y, **arguments)
