"""Rung 1: array-level draws against SciPy and dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from monte_carlo import assert_independent_mean
from scipy import stats

from macrozoo.kernels.sampling import draws
from macrozoo.kernels.xla.compiling import compiled

pytestmark = pytest.mark.usefixtures("x64")
COUNT = 50_000


def many(draw, *arguments):
    keys = jax.random.split(jax.random.key(0), COUNT)
    return np.asarray(jax.jit(jax.vmap(lambda key: draw(key, *map(jnp.asarray, arguments))))(keys))


def test_standard_normals_are_box_and_mullers_to_rounding():
    key = jax.random.key(0)
    radius, turn = (np.asarray(jax.random.uniform(own, (COUNT, 2))) for own in jax.random.split(key))
    expected = np.sqrt(-2 * np.log1p(-radius)) * np.stack([np.cos(2 * np.pi * turn), -np.sin(2 * np.pi * turn)])
    np.testing.assert_allclose(draws.standard_normal(key, (2 * COUNT - 1, 2)), expected.reshape(-1, 2)[:-1], atol=1e-14)


def test_standard_normals_are_independent_and_normal():
    drawn = many(lambda key: draws.standard_normal(key, (3, 2))).reshape(COUNT, -1)
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 1e-4
    assert_independent_mean(drawn[:, :, None] * drawn[:, None], np.eye(6))
    assert_independent_mean(drawn[:, :, None] ** 2 * drawn[:, None] ** 2, 1 + 2 * np.eye(6))


def test_gamma_at_extreme_shapes():
    shapes = np.array([1e-3, 0.3, 0.999, 1, 2.5, 80, 1e7])
    for shape, drawn in zip(shapes, many(draws.log_gamma, shapes).T, strict=True):
        assert stats.kstest(drawn, stats.loggamma(shape).cdf).pvalue > 1e-4, shape


def test_gamma_with_a_bad_shape_is_nan():
    assert np.isnan(draws.log_gamma(jax.random.key(0), jnp.array([0.0, -0.5, -3, np.nan]))).all()


def test_dirichlet():
    concentration = np.array([[5, 1, 0.4], [1e-3, 2e-3, 1e-3]])
    drawn = many(draws.dirichlet, concentration)
    np.testing.assert_allclose(drawn.sum(axis=-1), 1)
    assert_independent_mean(drawn, concentration / concentration.sum(axis=1, keepdims=True))
    assert stats.kstest(drawn[:, 0, 2], stats.beta(0.4, 6).cdf).pvalue > 1e-4


def test_wishart_with_wildly_different_units():
    units = np.array([1e-6, 1, 1e8])
    rate = np.array([[2, 0.9, -0.5], [0.9, 1, 0.2], [-0.5, 0.2, 3]])
    df = np.array([2.5, 40.0])
    drawn = many(draws.wishart, df, np.stack([rate * units * units[:, None]] * 2)) * units * units[:, None]
    scale, direction = np.linalg.inv(rate), np.array([1, -2, 0.5])
    assert_independent_mean(drawn, df[:, None, None] * scale)
    for k in range(2):
        quadratic = direction @ drawn[:, k] @ direction / (direction @ scale @ direction)
        assert stats.kstest(quadratic, stats.chi2(df[k]).cdf).pvalue > 1e-4
        theirs = stats.wishart(df[k], scale).rvs(COUNT, random_state=0)
        assert stats.ks_2samp(drawn[:, k, 0, 2], theirs[:, 0, 2]).pvalue > 1e-4


def test_normal_from_its_precision():
    precision, shift = np.array([[4, 1.8, 0], [1.8, 1, 0.2], [0, 0.2, 9]]), np.array([1.0, -2, 3])
    centred = many(draws.normal, np.linalg.cholesky(precision), shift) - np.linalg.solve(precision, shift)
    assert_independent_mean(centred, 0)
    assert_independent_mean(centred[:, :, None] * centred[:, None, :], np.linalg.inv(precision))


def test_compiled_code_never_keeps_a_stale_global():
    held = {"number": 2.0, "array": np.arange(3.0)}

    def function(x):
        return x * held["number"] + held["array"]

    assert compiled(function, np.ones(3))(np.ones(3)).tolist() == [2, 3, 4]
    held["array"] = np.zeros(3)
    assert compiled(function, np.ones(3))(np.ones(3)).tolist() == [2, 2, 2]
    held["number"] = 5.0
    assert compiled(function, np.ones(3))(np.ones(3)).tolist() == [5, 5, 5]
