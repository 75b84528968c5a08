"""Scores of a predictive distribution against an outcome."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

# In the last axis of what the functions here return.
COLUMNS = ("forecast", "crps", "log_score", "pit")


def of_draws(draws: np.ndarray, mean: np.ndarray, sd: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Each of the `draws` came from a normal with that `mean` and `sd`, so their mixture is the density.

    The point forecast is the median, since an explosive draw would take over a mean.
    """
    ordered, count = np.sort(draws, axis=0), len(draws)
    levels = ((np.arange(count) + 0.5) / count).reshape(-1, *[1] * outcome.ndim)
    crps = 2 * (((ordered > outcome) - levels) * (ordered - outcome)).mean(axis=0)
    log_score = logsumexp(norm.logpdf(outcome, mean, sd), axis=0) - np.log(count)
    return np.stack([np.median(ordered, axis=0), crps, log_score, norm.cdf(outcome, mean, sd).mean(axis=0)], axis=-1)


def of_bare_draws(draws: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """The density is a mixture of normal kernels, with Silverman's bandwidth, that keeps the draws' variance."""
    share, centre = min(1.06 * len(draws) ** -0.2, 1), draws.mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):  # of values that are known
        return of_draws(draws, centre + np.sqrt(1 - share**2) * (draws - centre), share * draws.std(axis=0), outcome)


def of_normal(mean: np.ndarray, sd: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    z = (outcome - mean) / sd
    crps = sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
    return np.stack([mean, crps, norm.logpdf(z) - np.log(sd), norm.cdf(z)], axis=-1)
