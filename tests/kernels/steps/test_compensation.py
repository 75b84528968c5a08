"""Steps of a volatility in the mean must keep the joint distribution of states and data, and survive an exact fit."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from monte_carlo import LIMIT
from scipy import stats

from macrozoo.kernels import RandomWalk
from macrozoo.kernels.steps import compensation
from macrozoo.kernels.steps.compensation import Means, States, compensated

pytestmark = pytest.mark.usefixtures("x64")
COUNT, PERIODS = 6000, 7
# The first series has all but no error and no factor, and the second lacks a period.
LOADINGS, DRIFT = np.array([[0, 0], [0.9, 0.3], [-0.4, 1]]), np.array([0.5, -0.2, 0])
RNG = np.random.default_rng(0)
IMPACT, SD = RNG.normal(0.7, 0.2, (3, PERIODS)), np.array([[1e-6], [0.5], [0.3]]) * RNG.lognormal(0, 0.3, (3, PERIODS))
SEEN = np.arange(3 * PERIODS).reshape(3, PERIODS) != 9


def fitted(states):
    return IMPACT * states.h[:, None] + LOADINGS @ states.factors.swapaxes(1, 2) + DRIFT[:, None] * states.walk


def parts(states, y):
    """The independent standard normals behind the states and the data."""
    steps = np.diff(states.h, prepend=0) / np.r_[0.8, np.full(PERIODS - 1, 0.5)]
    factors, errors = states.factors * np.exp(-states.h / 2)[..., None], (y - fitted(states)) / SD
    found = steps, factors, np.diff(states.walk, prepend=0), errors[:, SEEN]
    return np.hstack([part.reshape(COUNT, -1) for part in found])


def run():
    """An exact draw of states and data, the states after some steps, and the claimed change in log density."""
    rng, prior = np.random.default_rng(1), RandomWalk(0.5, PERIODS, 0.8)
    h = (rng.normal(size=(COUNT, PERIODS)) * np.asarray(prior.step_scales)).cumsum(axis=1)
    factors = np.exp(h / 2)[..., None] * rng.normal(size=(COUNT, PERIODS, 2))
    start = States(h, factors, rng.normal(size=(COUNT, 3, PERIODS)).cumsum(axis=-1))
    y = fitted(start) + SD * rng.normal(size=(COUNT, *SD.shape))

    def chain(keys, y, states):
        means = jax.tree.map(jnp.asarray, Means(y, SEEN / SD**2, IMPACT, LOADINGS, DRIFT))
        end, changes = lax.scan(lambda now, key: compensated(key, means, prior, now), states, keys)
        return end, changes.sum()

    keys = jax.random.split(jax.random.key(0), (COUNT, 3))
    return y, start, *jax.device_get(jax.jit(jax.vmap(chain))(keys, y, start))


def largest_score(y, start, end):
    before, after = parts(start, y), parts(end, y)
    change = np.hstack([after - before, after**2 - before**2, end.h**2 - start.h**2])
    change = change[:, change.any(axis=0)]
    return np.abs(stats.ttest_1samp(change, 0).statistic).max()


def test_steps_keep_the_posterior_and_move_though_an_error_has_vanished():
    y, start, end, claimed = run()
    assert largest_score(y, start, end) < LIMIT
    assert (end.h - start.h).std(axis=0).min() > 0.2

    def log_density(states):
        return -(parts(states, y) ** 2).sum(axis=1) / 2 - states.h.sum(axis=1)

    np.testing.assert_allclose(claimed, log_density(end) - log_density(start), atol=1e-6)


def test_neighbours_that_pull_too_weakly_are_seen(monkeypatch):
    right = compensation._pull
    monkeypatch.setattr(compensation, "_pull", lambda *given: 0.95 * right(*given))
    assert largest_score(*run()[:3]) > LIMIT
