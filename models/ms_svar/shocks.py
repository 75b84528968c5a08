"""From each draw's covariance matrices to structural shocks named after the variables."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.statespace.linear import responses, variance_shares
from macrozoo.kernels.trace.point import Values
from macrozoo.models.ms_svar.motion import lag_coefs


class Shocks(NamedTuple):
    """Labelled structural shocks of a model that is linear within each regime, for a stack of draws."""

    lag_coefs: np.ndarray  # (draw, regime, variable, variable * lags)
    impact: np.ndarray  # (draw, regime, variable, shock)
    # By how much the best matching of shocks to variables beats the next, if they were matched by volatility.
    margin: Callable[[], np.ndarray] | None


def shocks(parameters: Values, horizon: int) -> Shocks:
    """Identified by volatility, or with one regime by Cholesky in the order of the variables."""
    lagged, root = lag_coefs(parameters), parameters["root"]
    if root.shape[1] == 1:
        return Shocks(lagged, root, None)
    impact = common_impact(root)
    shares = _mean_shares(lagged, impact, horizon)
    order, signs = _labels(shares, impact)
    labelled = np.take_along_axis(impact, order[:, None, None, :], axis=-1) * signs[:, None, None, :]
    return Shocks(lagged, labelled, partial(margins, shares))


def common_impact(root: np.ndarray) -> np.ndarray:
    """B Λ(k)^½ for each draw and regime k, from Cholesky factors of Σ(k) = B Λ(k) B'. Columns are in no set order."""
    first = root[:, :1]
    # Dividing rows by the variables' sizes first makes the result independent of their units.
    size = np.linalg.norm(first, axis=-1, keepdims=True)
    relative = np.linalg.solve(first / size, root / size)
    relative = relative @ relative.mT
    # Matrices with common eigenvectors share them with any mixture. Irrational weights avoid chance ties.
    weights = np.sqrt(np.arange(root.shape[1]) * np.pi)
    rotation = np.linalg.eigh(np.einsum("k,dkij->dij", weights, relative))[1][:, None]
    rotated = rotation.mT @ relative @ rotation
    sd = np.sqrt(np.diagonal(rotated, axis1=-2, axis2=-1))
    if not np.abs(rotated / sd[..., None] / sd[..., None, :] - np.eye(sd.shape[-1])).max() < 1e-5:
        raise NotApplicable(
            "The edited model's covariance matrices do not share one impact matrix, so it has no shocks identified "
            "by volatility. With more than two regimes, build each covariance as B Λ B'."
        )
    return (first @ rotation) * sd[..., None, :]


def margins(shares: np.ndarray) -> np.ndarray:
    """For each draw, the best assignment's total share less the second best's."""
    if shares.shape[-1] == 1:
        return np.full(len(shares), np.inf)
    result = np.empty(len(shares))
    for draw, table in enumerate(shares):
        rows, columns = linear_sum_assignment(table, maximize=True)
        rivals = []
        # Any other assignment lacks at least one of the best one's pairs.
        for row, column in zip(rows, columns, strict=True):
            barred = table.copy()
            barred[row, column] = -np.inf
            rivals.append(barred[linear_sum_assignment(barred, maximize=True)].sum())
        result[draw] = table[rows, columns].sum() - max(rivals)
    return result


def canonical(draws: Values) -> Values:
    """With more than two regimes B is a site itself: order and sign its columns as `shocks` does on impact."""
    if not {"mean_impact", "log_variance"} <= set(draws):
        return {}
    impact, log_variance = draws["mean_impact"], draws["log_variance"]
    if log_variance.ndim != 3 or impact.shape[1:] != log_variance.shape[1:2] * 2:
        return {}
    by_regime = impact[:, None] * np.exp(log_variance.mT / 2)[:, :, None, :]
    order, signs = _labels(variance_shares(by_regime[:, :, None])[:, :, 0].mean(axis=1), by_regime)
    return {
        "mean_impact": np.take_along_axis(impact, order[:, None, :], axis=-1) * signs[:, None, :],
        "log_variance": np.take_along_axis(log_variance, order[:, :, None], axis=1),
    }


def log_copies(arguments: Mapping[str, Any]) -> float:
    """B's columns may have any order, and any signs."""
    return float(np.log(2 * np.arange(1, arguments["y"].shape[1] + 1)).sum())


def _mean_shares(lagged: np.ndarray, impact: np.ndarray, horizon: int) -> np.ndarray:
    return variance_shares(responses(lagged, impact, horizon))[:, :, -1].mean(axis=1)


def _labels(shares: np.ndarray, impact: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The column that goes with each variable, and the sign that makes its own impact positive."""
    order = np.array([linear_sum_assignment(table, maximize=True)[1] for table in shares])
    own = np.take_along_axis(impact[:, 0], order[:, :, None], axis=-1)[..., 0]
    return order, np.where(own < 0, -1.0, 1.0)
