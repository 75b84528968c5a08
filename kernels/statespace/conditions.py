"""Linear conditions on a path of series, and the normal algebra that meets them (Waggoner and Zha 1999)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from macrozoo.kernels.statespace.system import System


class Conditions(NamedTuple):
    """Each weighted sum of the path lies from `low` to `high`. They are independent, and in order of `ends`."""

    weights: np.ndarray  # (condition, time, series)
    low: np.ndarray
    high: np.ndarray
    names: np.ndarray  # for messages

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.low)

    @property
    def ends(self) -> np.ndarray:
        """The last period that each reads."""
        return self.weights.shape[1] - 1 - np.argmax(np.abs(self.weights).sum(axis=2)[:, ::-1] > 0, axis=1)

    @property
    def points(self) -> np.ndarray:
        return self.low == self.high

    @property
    def cells(self) -> np.ndarray:
        """Whether each reads one value alone."""
        return np.count_nonzero(self.weights, axis=(1, 2)) == 1

    def some(self, index: np.ndarray) -> "Conditions":
        return Conditions(*(part[index] for part in self))

    def values(self, y: np.ndarray) -> np.ndarray:
        """(item, condition), for paths that may stop sooner, or overflow later."""
        weights = self.weights[:, : y.shape[1]]
        return (
            y[:, read] @ weights[:, read].T if (read := weights.any(axis=0)).any() else np.zeros((len(y), self.count))
        )

    def without_rounding(self, y: np.ndarray) -> np.ndarray:
        """The paths, with exactly the values that single conditions give them. A lost path stays NaN."""
        single = self.some(self.points & self.cells)
        index, t, series = np.nonzero(single.weights)
        y[:, t, series] = np.where(np.isnan(y[:, :1, 0]), np.nan, single.low / single.weights[index, t, series])
        return y


def effects(systems: Sequence[System], recent: np.ndarray, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
    """The conditioned sums' means, (item, condition), and their loadings on every period's shocks.

    It goes backwards, so its cost grows with the number of conditions and not with the number of shocks.
    """
    ends, (count, n, width) = conditions.ends, systems[0].lags.shape
    mean, slope = np.zeros((count, len(ends))), np.zeros((count, len(ends), n * len(systems) + width))
    slope[..., : n * len(systems)] = conditions.weights[:, len(systems) - 1 :: -1].reshape(len(ends), -1)
    loadings = np.zeros((count, len(ends), len(systems), systems[0].impact.shape[-1]))
    for t in reversed(range(len(systems))):
        later, top = slice(np.searchsorted(ends, t), None), n * (len(systems) - t)
        now = slope[:, later, top - n : top]
        mean[:, later] += np.einsum("bci,bi->bc", now, systems[t].constant)
        loadings[:, later, t] = now @ systems[t].impact
        slope[:, later, top : top + width] += now @ systems[t].lags
    mean += np.einsum("bcj,bj->bc", slope[..., n * len(systems) :], recent[:, :width])
    return mean, loadings.reshape(count, len(ends), -1)


class Targets(NamedTuple):
    values: np.ndarray  # (item, condition)
    standard: np.ndarray  # the same, as independent standard normal values, in no set order
    log_weight: np.ndarray  # (item,): the density of the points, times an estimate of the ranges' probability


def targets(
    conditions: Conditions, mean: np.ndarray, loadings: np.ndarray, rng: np.random.Generator | None, copies: int = 1
) -> Targets:
    """A value for each condition, `copies` times for each item. Ranges take theirs in turn, given all before.

    They are drawn as by Geweke, Hajivassiliou and Keane's simulator; or with no `rng`, are the nearest to their means.
    """
    order, fixed = np.argsort(~conditions.points, kind="stable"), int(conditions.points.sum())
    low, high, mean, root = conditions.low[order], conditions.high[order], mean[:, order], _triangle(loadings[:, order])
    sd, standard = np.diagonal(root, 0, -2, -1), np.zeros((len(mean), copies, len(order)))
    standard[..., :fixed] = np.linalg.solve(root[:, :fixed, :fixed], (low - mean)[:, :fixed, None]).mT
    log_weight = -(standard**2).sum(axis=-1) / 2 - np.log(sd[:, None, :fixed]).sum(axis=-1)
    for k in range(fixed, len(order)):
        centre = mean[:, k, None] + (standard @ root[:, k, :, None])[..., 0]
        below, above = (low[k] - centre) / sd[:, k, None], (high[k] - centre) / sd[:, k, None]
        if rng is None:
            standard[..., k] = np.clip(0, below, above)
        else:
            standard[..., k], log_mass = _truncated(below, above, rng)
            log_weight += log_mass
    values = np.clip(mean[:, None] + standard @ root.mT, low, high)[..., np.argsort(order)]
    return Targets(values.reshape(-1, len(order)), standard.reshape(-1, len(order)), log_weight.ravel())


def _truncated(low: np.ndarray, high: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal draws within these bounds, and the log of their probability. It works in the lower tail."""
    side = np.where(low > -high, -1, 1)
    below, above = log_ndtr(np.minimum(side * low, side * high)), log_ndtr(np.maximum(side * low, side * high))
    with np.errstate(divide="ignore"):
        log_mass = above + np.log(-np.expm1(below - above))
    return side * ndtri_exp(np.logaddexp(below, log_mass + np.log1p(-rng.random(low.shape)))), log_mass


def _triangle(loadings: np.ndarray) -> np.ndarray:
    """A lower root of `loadings @ loadings.T`. QR serves where explosive dynamics make that too ill-conditioned."""
    try:
        return np.linalg.cholesky(loadings @ loadings.mT)
    except np.linalg.LinAlgError:
        root = np.linalg.qr(loadings.mT).R.mT
        return root * np.sign(np.diagonal(root, 0, -2, -1))[..., None, :]


def least_change(loadings: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """The smallest shocks that move the conditioned sums by `gap`. Added to free ones, they give a conditional draw."""
    basis, triangle = np.linalg.qr(loadings.mT)
    return (basis @ np.linalg.solve(triangle.mT, gap[..., None]))[..., 0]
