"""Sort chains, or draws, into modes. Each function takes draws of many scalars, and numbers its groups from 0."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse.csgraph import connected_components

MOST = 8

_TAIL, _CROSSING = 0.1, 0.05
_COMPONENTS = 6
_DEPTH = 10
_FEWEST = 10


def by_chain(draws: np.ndarray) -> np.ndarray:
    """From (chain, draw, scalar). Chains share a group only if their 80% intervals overlap for every scalar."""
    if len(draws) == 1:
        return np.zeros(1, int)
    low, high = np.quantile(draws, [_TAIL, 1 - _TAIL], axis=1)
    gap = np.maximum(low[:, None] - high, low - high[:, None])
    apart = (gap > 1e-9 * np.abs(high).max(axis=0)).sum(axis=-1)
    return fcluster(linkage(apart[np.triu_indices(len(draws), 1)], "complete"), 0, "distance") - 1


def by_short_chain(draws: np.ndarray) -> np.ndarray:
    """The same for many short chains, some of whose intervals would miss each other by chance.

    Their draws are grouped. If chains often cross between those groups, the groups do not keep them apart.
    """
    labels = by_draw(draws.reshape(-1, draws.shape[-1])).reshape(draws.shape[:2])
    usual = np.array([np.bincount(own).argmax() for own in labels])
    return np.unique(usual * ((labels != usual[:, None]).mean() < _CROSSING), return_inverse=True)[1]


def by_passage(draws: np.ndarray) -> np.ndarray:
    """Each draw's group, from (chain, draw, scalar). Groups between which chains pass both ways are one."""
    labels = by_draw(draws.reshape(-1, draws.shape[-1])).reshape(draws.shape[:2])
    passes = np.zeros((labels.max() + 1,) * 2, bool)
    passes[labels[:, :-1], labels[:, 1:]] = True
    return connected_components(passes, connection="strong")[1][labels]


def by_draw(draws: np.ndarray) -> np.ndarray:
    """From (draw, scalar). Groups are cut at the deepest valley, along a scalar or a principal component, while one
    is at least ten times less dense than the peaks on both sides."""
    labels, window = np.zeros(len(draws), int), max(_FEWEST, len(draws) // 100)
    cuts = {0: _deepest(draws, window)}
    while len(cuts) < MOST and cuts[group := max(cuts, key=lambda each: cuts[each][0])][0] > _DEPTH:
        labels[np.flatnonzero(labels == group)[cuts[group][1]]] = len(cuts)
        cuts.update({each: _deepest(draws[labels == each], window) for each in (group, len(cuts))})
    return labels


def _components(standard: np.ndarray) -> np.ndarray:
    """The first principal components, by subspace iteration. Unlike ARPACK, it cannot fail to end with an answer."""
    basis = np.random.default_rng(0).normal(size=(standard.shape[1], 2 * _COMPONENTS))
    for _ in range(8):
        basis = np.linalg.qr(standard.T @ (standard @ basis))[0]
    return np.linalg.svd(standard @ basis, full_matrices=False)[0][:, :_COMPONENTS]


def _deepest(draws: np.ndarray, window: int) -> tuple[float, np.ndarray]:
    """The valley's depth, and which draws lie above it."""
    best = 0.0, np.zeros(len(draws), bool)
    if len(draws) <= 3 * window:
        return best
    low, middle, high = np.quantile(draws, [0.02, 0.5, 0.98], axis=0)
    moving = np.isfinite(high - low) & (high - low > 1e-9 * np.abs(middle))
    standard = draws[:, moving].clip(low[moving], high[moving])
    standard = (standard - standard.mean(axis=0)) / standard.std(axis=0)
    for line in (*draws[:, moving].T, *_components(standard).T):
        # Ties would pass for peaks.
        if len(values := np.unique(line)) <= max(3 * window, len(line) // 2):
            continue
        widths = values[window:] - values[:-window]
        below, above = np.minimum.accumulate(widths), np.minimum.accumulate(widths[::-1])[::-1]
        depths = widths[window:-window] / np.maximum(below[: -2 * window], above[2 * window :])
        if depths.max() > best[0]:
            inside = values[window + depths.argmax() :][: window + 1]
            best = depths.max(), line > inside[np.diff(inside).argmax()]
    return best
