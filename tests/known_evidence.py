"""Models whose modes' weights and marginal likelihoods are known."""

import itertools

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from monte_carlo import LIMIT
from samples import switching_data
from scipy import special, stats

from macrozoo.kernels import MarkovChain

QUIET = {"lags": 1, "progress": False}
# Three clusters, and two regimes: the middle one must join either.
LEVELS = np.repeat([-1, 0.004, 1], [5, 5, 5]) + 0.05 * np.cos(np.arange(15) * 2.3)
CLUSTERS = pd.DataFrame({"y": np.r_[0, LEVELS]}, pd.period_range("2000Q1", periods=16, freq="Q"))
MOVES, ERROR = np.array([[0.8, 0.2], [0.2, 0.8]]), 0.15


def two_means(y):
    level = numpyro.sample("level", dist.Normal(0, 1).expand([2]))
    regime = numpyro.sample("regime", MarkovChain(jnp.array(MOVES), len(y)))
    numpyro.sample("y", dist.Normal(level[regime][:, None], ERROR), obs=y)


def enumerated():
    """The log marginal likelihood, and the probability that the middle cluster joins the last."""
    paths = np.array(list(itertools.product([0, 1], repeat=len(LEVELS))))
    joint = np.log(MOVES[paths[:, :-1], paths[:, 1:]]).sum(axis=1) + np.log(0.5)
    joint += stats.norm.logpdf(LEVELS, 0, ERROR).sum()
    for inside in (paths, 1 - paths):
        precision = 1 + inside.sum(axis=1) / ERROR**2
        joint += (inside @ LEVELS / ERROR**2) ** 2 / precision / 2 - np.log(precision) / 2
    return special.logsumexp(joint), special.softmax(joint) @ (paths[:, 7] == paths[:, -1])


def assert_marginal(fit, exact, error=0.0):
    estimate, own = fit.marginal_likelihood()
    assert abs(estimate - exact) < LIMIT * np.hypot(own, error) < 0.5, (estimate, own, exact, error)


SERIES = switching_data(41, ["a"])


def squared(y):
    root = numpyro.sample("root", dist.Normal(0.3, 1))
    numpyro.sample("y", dist.Normal(root**2, 0.5), obs=y - y.mean() + 2)


def regression(y, x, least=-np.inf):
    coefs = numpyro.sample("coefs", dist.Normal(0, 1).expand([1, 2]))
    numpyro.factor("cut", jnp.where(coefs[0, 1] > jnp.asarray(np.array([least]))[0], 0, -jnp.inf))
    numpyro.sample("y", dist.MultivariateNormal(x @ coefs.T, scale_tril=jnp.full((1, 1), 2.5)), obs=y)


def regression_evidences():
    """Free, and with the slope cut at 0.3."""
    y, x = SERIES["a"].to_numpy()[1:], np.column_stack([np.ones(40), SERIES["a"].to_numpy()[:-1]])
    free = stats.multivariate_normal.logpdf(y, cov=x @ x.T + 6.25 * np.eye(40))
    covariance = np.linalg.inv(np.eye(2) + x.T @ x / 6.25)
    kept = stats.norm.logsf(0.3, (covariance @ x.T @ y / 6.25)[1], covariance[1, 1] ** 0.5)
    return free, free + kept - stats.norm.logsf(0.3)


def squared_by_quadrature():
    """The log marginal likelihood, and the probability of a positive root."""
    grid, y = np.linspace(-4, 4, 20_001), SERIES["a"].to_numpy()[1:, None]
    density = stats.norm.logpdf(grid, 0.3) + stats.norm.logpdf(y - y.mean() + 2, grid**2, 0.5).sum(axis=0)
    return special.logsumexp(density) + np.log(grid[1] - grid[0]), special.softmax(density) @ (grid > 0)
