"""Rung 1 for choosing among drifts: the filter against dense algebra, and jumps that must keep their prior."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from monte_carlo import assert_independent_mean
from scipy import stats

from macrozoo.kernels import FlooredGamma
from macrozoo.kernels.distributions.floored_gamma import FLOOR
from macrozoo.kernels.sampling.smoother import filtered_products
from macrozoo.kernels.steps.marginal import Evidence, integrated
from macrozoo.kernels.steps.switches import UNIFORMS, Switches

pytestmark = pytest.mark.usefixtures("x64")
KEYS = jax.random.split(jax.random.key(0), 40_000)


@pytest.mark.parametrize(("count", "periods"), [(1, 9), (4, 8), (5, 11), (2, 3)])
@pytest.mark.usefixtures("either_form")
def test_filtered_products_match_dense_algebra(count, periods):
    rng = np.random.default_rng(0)
    columns, x = rng.normal(size=(periods, count, 3)), rng.normal(size=(periods, 2, 3))
    drift, precision = np.array([[0.3, 0, 1e-150], [-2, 0, 40]]), rng.lognormal(0, 3, (periods, 3))
    precision[:5:4] = 0
    products, growth = filtered_products(*map(jnp.asarray, (columns, x, drift, precision)))
    seen, steps = precision[:, 0] > 0, 1 + np.minimum.outer(range(periods), range(periods))
    for k in range(3):
        scaled, own = x[seen, :, k] * drift[:, k], columns[seen, :, k]
        covariance = scaled @ scaled.T * steps[seen][:, seen] + np.diag(1 / precision[seen, k])
        np.testing.assert_allclose(products[k], own.T @ np.linalg.solve(covariance, own), rtol=1e-7)
        expected = np.linalg.slogdet(covariance)[1] + np.log(precision[seen, k]).sum()
        np.testing.assert_allclose(growth[k], expected, atol=1e-9)


def test_integrating_columns_out_matches_dense_algebra():
    rng = np.random.default_rng(0)
    columns, variances = rng.normal(size=(2, 1, 9, 5)), np.array([[1e-300, 2, 1e6], [0.3, 1e-9, 0.1]])
    found = integrated(Evidence(columns.mT @ columns, np.ones((2, 1))), variances)
    for i, j in np.ndindex(2, 2):
        own = columns[i, 0]
        covariance = np.eye(9) + own[:, :3] * variances[j] @ own[:, :3].T
        np.testing.assert_allclose(found.products[i, j], own.T @ np.linalg.solve(covariance, own), atol=1e-8)
        expected = stats.multivariate_normal(cov=covariance).logpdf(own[:, -1]) + 4.5 * math.log(2 * math.pi) + 1
        np.testing.assert_allclose(found.at_zero[i, j], expected, atol=1e-8)


@pytest.mark.parametrize("on", [[], [4], [3, 5], [1, 2, 3, 5]])
def test_slots_go_to_the_leading_terms_and_then_evenly_to_those_that_are_on(on):
    variances = np.full((2, 7), 1e-9)
    variances[np.arange(len(on)) % 2, on] = 1
    chosen, probabilities = jax.vmap(
        lambda key: Switches(4, 1e-3, 1).choose(key, jnp.array(variances), np.array([0, 3]))
    )(KEYS)
    assert (chosen[:, :2] == np.array([0, 3])).all()
    sets = list(itertools.combinations([1, 2, 4, 5, 6], 2))
    weights = np.array([1e4 ** len(set(each) & set(on)) for each in sets])
    matches = (np.sort(chosen[:, 2:])[:, None] == np.array(sets)).all(axis=-1)
    assert matches.sum() == len(KEYS)
    pairs = zip(matches.sum(axis=0), weights / weights.sum(), strict=True)
    assert min(stats.binomtest(k, len(KEYS), p).pvalue for k, p in pairs) > 1e-5
    stated = probabilities[np.arange(len(KEYS)), np.isin(chosen[:, 2:], on).sum(axis=1)]
    np.testing.assert_allclose(np.exp(stated), matches @ weights / weights.sum())


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.slow
def test_jumps_keep_the_prior(balanced):
    """A third of one level's values are at the floor, and more terms are often on than have slots."""
    switches = Switches(3, 1e-3, 0.5, (2, 1, 2, 2, 1.5), 3) if balanced else Switches(3, 1e-3, 0.5)
    shape, rate = np.array([0.0015, 0.15]), np.array([1, 3.0])
    effect = (np.arange(1.0, 7).reshape(2, 3),) * 2 if balanced else None

    def visit(variances, key):
        keys = jax.random.split(key, 3)
        chosen, probabilities = switches.choose(keys[0], variances, jax.random.permutation(keys[2], 6)[:2])

        def step(now, uniform):
            new, ratio = switches.jumped(uniform, switches.pick(uniform, now), now, shape, effect)
            before, after = (switches.log_density(each, probabilities, shape, rate) for each in (now, new))
            return jnp.where(jnp.log(uniform[-1]) < after - before + ratio, new, now), None

        found = lax.scan(step, variances[:, chosen], jax.random.uniform(keys[1], (5, UNIFORMS + 1)))[0]
        return variances.at[:, chosen].set(found), None

    start = FlooredGamma(shape[:, None], rate[:, None]).expand([2, 6]).sample(jax.random.key(1), KEYS.shape)
    end = jax.jit(jax.vmap(lambda each, key: lax.scan(visit, each, jax.random.split(key, 12))[0]))(start, KEYS)
    assert (start != end)[:, 1].mean() > 0.5
    for edge in (FLOOR, math.sqrt(FLOOR), 1e-5, switches.low, 0.02, 0.2, 1):
        expected = stats.gamma(shape, scale=1 / rate).cdf(edge)[:, None]
        rare = np.minimum(expected, 1 - expected) < 1e-3
        assert_independent_mean(np.where(rare, expected, end <= edge), expected)
