"""Over long samples and at extreme arguments, the forms that are parallel in time give the sequential ones' draws."""

import re

import jax
import numpy as np
import pytest

from macrozoo.kernels import RandomWalk, ffbs, regime_probabilities, simulation_smoother
from macrozoo.kernels.sampling.smoother import filtered_products
from macrozoo.kernels.sampling.tridiagonal import tridiagonal_normal
from macrozoo.kernels.xla.hardware import emulating_accelerator

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)


def assert_alike(function, *given, tolerance=1e-9):
    expected = jax.jit(lambda *args: function(*args))(*given)
    with emulating_accelerator():
        parallel = jax.jit(lambda *args: function(*args))
        found, text = parallel(*given), str(parallel.trace(*given).jaxpr)
    assert all(int(steps) <= 12 for steps in re.findall(r"length=(\d+)", text))
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max(), equal_nan=False)


@pytest.mark.parametrize("periods", [1, 2, 3000])
def test_regimes_with_forbidden_moves_and_underflow(periods):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(periods, 3)) * rng.choice([1, 2000], (periods, 1), p=[0.9, 0.1]) - 5000
    table[5::7, 1] = -np.inf
    moves = np.array([[0.9, 0.1, 0], [0, 0.7, 0.3], [1e-200, 0.2, 0.8]])
    assert_alike(lambda *given: (ffbs(KEY, *given), regime_probabilities(*given)), table, moves)


def test_walks_of_which_the_data_say_everything_or_nothing():
    rng = np.random.default_rng(0)
    diagonal, left = RandomWalk(np.array([1e-3, 1, 30]), 3000).precision()
    information = rng.choice([0, 1e-6, 1, 1e12], (3, 3000), p=[0.9, 0.05, 0.049, 0.001])
    level, noise = rng.normal(size=(2, 3, 3000))
    assert_alike(tridiagonal_normal, diagonal + information, left, information * level, noise)


@pytest.mark.parametrize("noise", [1e-4, 1, 1e6])
def test_drifting_regressions_with_holes_and_drifts_of_zero(noise):
    rng = np.random.default_rng(0)
    y, x, variance = rng.normal(size=(3, 300)), rng.normal(size=(4, 300)), noise * rng.lognormal(size=300)
    variance[::9] = np.inf
    drift = np.array([[0.5, -0.01, 0, 1e-150], [0, 0, 0, 0], [1, 1, 1, 1]])
    assert_alike(simulation_smoother, KEY, y, x, variance, np.array([2, 0, 0.5, 10]), drift, tolerance=1e-7)
    columns, precision = rng.normal(size=(300, 5, 3)), np.tile(1 / variance[:, None], 3)
    assert_alike(filtered_products, columns, np.tile(x.T[..., None], 3), drift.T, precision)
