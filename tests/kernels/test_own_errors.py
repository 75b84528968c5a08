"""Levels of a factor model's own errors, against quadrature of the dense likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from monte_carlo import assert_independent_mean
from scipy.special import softmax

from macrozoo.kernels import own_errors
from macrozoo.kernels.own_errors import Series, levels_and_factors

pytestmark = pytest.mark.usefixtures("x64")
COUNT, PERIODS = 4000, 9
GRID = np.linspace(-26, 14, 101)


def problem(floor):
    """Three series and two factors, with a period left out, and a tempered series."""
    rng, weight = np.random.default_rng(0), np.ones((3, PERIODS))
    weight[0, 2], weight[1] = 0, 0.6
    loadings, sd = np.array([[1, 0.1], [0.9, 0.3], [-0.4, 1]]), rng.lognormal(0, 0.3, (PERIODS, 2))
    y = loadings @ rng.normal(0, sd).T + rng.normal(0, 0.4, weight.shape)
    prior = np.array([-4.0, -1, -2]), np.array([4, 1, 1e-4])
    return Series(loadings, y, rng.lognormal(0, 0.5, y.shape), weight, np.full(y.shape, floor), prior), sd


def exact_moments(series, sd):
    """The third level's prior holds it still."""
    levels = np.stack(np.broadcast_arrays(GRID[:, None], GRID, -2), axis=-1).reshape(-1, 3)
    log_density, means, squares = -(((levels - series.level_prior[0]) / series.level_prior[1]) ** 2).sum(1) / 2, [], []
    for t in range(PERIODS):
        seen = series.weight[:, t] > 0
        scaled, y, weight = series.loadings[seen] * sd[t], series.y[seen, t], series.weight[seen, t]
        variance = (series.floor[:, t] + np.exp(levels) * series.course[:, t])[:, seen]
        covariance = scaled @ scaled.T + (variance / weight)[:, None] * np.eye(len(y))
        inverse = np.linalg.inv(covariance)
        log_density -= (y @ inverse @ y + np.linalg.slogdet(covariance)[1] + np.log(variance) @ (weight - 1)) / 2
        means.append(inverse @ y @ scaled)
        squares.append(means[-1] ** 2 + 1 - np.einsum("ia,nij,ja->na", scaled, inverse, scaled))
    return softmax(log_density) @ np.hstack([levels[:, :2], levels[:, :2] ** 2, *means, *squares])


def drawn_moments(series, sd):
    def chain(key):
        def step(level, key):
            return levels_and_factors(key, jax.tree.map(jnp.asarray, series), level, sd)

        level, factors = lax.scan(step, jnp.array([-25.0, 3, -2]), jax.random.split(key, 40))
        standard = (factors[-1] / sd).ravel()
        return jnp.concatenate([level[:2], level[:2] ** 2, standard, standard**2])

    return jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), COUNT))


@pytest.mark.parametrize("floor", [0, 0.01])
def test_chains_reach_the_posterior_from_an_error_that_has_vanished(floor):
    assert_independent_mean(drawn_moments(*problem(floor)), exact_moments(*problem(floor)))


@pytest.mark.slow
def test_the_comparison_fails_if_the_factors_uncertainty_is_understated(monkeypatch):
    right = own_errors._predicted
    monkeypatch.setattr(own_errors, "_predicted", lambda *given: (right(*given)[0], 0.8 * right(*given)[1]))
    with pytest.raises(AssertionError):
        assert_independent_mean(drawn_moments(*problem(0)), exact_moments(*problem(0)))
