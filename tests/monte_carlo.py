"""Comparisons whose tolerances come from Monte Carlo error."""

import numpy as np

from macrozoo.analysis.arviz_bridge import convergence

# A right sampler passes 100 such comparisons at once 999 times in 1,000.
LIMIT = 4.5


def mean_and_error(draws):
    """Of each column of (chain, draw, ...), allowing for autocorrelation."""
    flat = np.asarray(draws, float).reshape(*draws.shape[:2], -1)
    return flat.mean(axis=(0, 1)), flat.std(axis=(0, 1)) / np.sqrt(convergence(flat)["ess_bulk"])


def z_scores(first, second):
    """Two samples' differences in mean and in spread, in standard errors."""
    centre = np.asarray(second).mean(axis=(0, 1))
    scores = []
    for transform in (lambda x: x, lambda x: np.abs(x - centre)):
        (a, a_error), (b, b_error) = (mean_and_error(transform(np.asarray(x))) for x in (first, second))
        scores.append((a - b) / np.hypot(a_error, b_error))
    return np.concatenate(scores)


def assert_same(first, second):
    scores = np.abs(z_scores(first, second))
    assert scores.max() < LIMIT, scores.round(1)


def assert_independent_mean(draws, expected):
    """For independent draws along the first axis."""
    draws = np.asarray(draws, float)
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert (np.abs(draws.mean(axis=0) - expected) <= LIMIT * error + 1e-12).all()


def columns(*arrays):
    return np.concatenate([np.asarray(a).reshape(*a.shape[:2], -1) for a in arrays], axis=-1)
