"""What state spaces' filters share: densities, the exact filter for one chain, and the resampling of particles."""

from typing import Any

import jax
import numpy as np
from scipy.special import gammaln, logsumexp

from macrozoo.kernels.sampling import hmm
from macrozoo.kernels.statespace.system import REGIME, Filtered
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.kernels.xla.prng import PHILOX


def log_density(errors: np.ndarray, root: np.ndarray, df: Any = np.inf) -> np.ndarray:
    """(..., time): multivariate normal or Student-t, of (..., time, series) errors with one triangular root."""
    n, df = errors.shape[-1], np.asarray(df)[..., None]
    square = (np.linalg.solve(root, errors.mT) ** 2).sum(axis=-2)
    nu = np.where(np.isfinite(df), df, 1)
    student = (
        gammaln((nu + n) / 2) - gammaln(nu / 2) - n / 2 * np.log(nu * np.pi) - (nu + n) / 2 * np.log1p(square / nu)
    )
    standard = np.where(np.isfinite(df), student, -(square + n * np.log(2 * np.pi)) / 2)
    return standard - np.log(np.abs(np.diagonal(root, 0, -2, -1))).sum(axis=-1)[..., None]


def hamilton_filter(
    table: np.ndarray, transition: np.ndarray, initial: np.ndarray, rng: np.random.Generator
) -> Filtered:
    """Hamilton's filter for each draw's (time, regime) log-likelihoods."""

    def one(item: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        key = jax.random.wrap_key_data(item[0], impl=PHILOX)
        return hmm.regime_probabilities(*item[1:]).filtered, hmm.ffbs(key, *item[1:])

    probabilities, path = np.ones(table.shape), np.zeros(table.shape[:2], int)
    if table.shape[-1] > 1:
        with jax.enable_x64():
            probabilities, path = Mapped(one)(
                (rng.integers(2**32, size=(len(table), 2), dtype="u4"), table, transition, initial)
            )
    predicted = np.concatenate([initial[:, None], probabilities[:, :-1] @ transition], axis=1)
    return Filtered(logsumexp(table, -1, predicted), probabilities[:, :, None], {REGIME: path[:, -1:]}, path[..., None])


def normalised(log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights that sum to 1 along the last axis, and the log of their mean before. If all are 0, they are equal."""
    peak = log_weights.max(axis=-1, keepdims=True)
    possible = np.isfinite(peak)
    weights = np.exp(np.where(possible, log_weights - np.where(possible, peak, 0), 0))
    total = weights.sum(axis=-1, keepdims=True)
    return weights / total, (peak + np.log(total / weights.shape[-1]))[..., 0]


def resampled(rng: np.random.Generator, weights: np.ndarray) -> np.ndarray:
    """Systematic resampling of (draw, particle) weights, as flat positions. Equal weights change nothing."""
    draws, particles = weights.shape
    edges = np.floor(weights.cumsum(axis=1) * particles + rng.uniform(1e-6, 1 - 1e-6, (draws, 1))).astype(int)
    return np.repeat(np.arange(weights.size), np.diff(edges, axis=1, prepend=0).ravel())
