"""Identification of a VAR's shocks by a recursive order, or by the signs of their responses."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

_AT_ONCE = 20
_NUMBERS = 4_000_000


def recursive(root: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """The impact in which no variable's shock moves one that comes before it in `order`. Columns keep their places."""
    back = np.argsort(order)
    ordered = root[..., order, :]
    return np.linalg.cholesky(ordered @ ordered.mT)[..., back, :][..., back]


def by_signs(
    responses: np.ndarray, signs: np.ndarray, tries: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each item, a rotation that is uniform among those that meet the signs, or NaN if none is found.

    `responses` is (item, horizon, variable, shock), to any orthogonal shocks. `signs` is (horizon, variable,
    restricted shock), with 0 for no restriction. Also gives each item's share of rotations that met them, among its
    first few (Rubio-Ramírez, Waggoner and Zha 2010).
    """
    (count, _, _, n), restricted = responses.shape, signs.shape[-1]
    found, share = np.full((count, n, n), np.nan), np.zeros(count)
    rows = signs.any(axis=-1)
    responses, signs = responses[:, rows], signs[rows]
    step = max(1, _NUMBERS // (_AT_ONCE * n * (n + len(signs))))
    for start in range(0, count, step):
        left = np.arange(start, min(start + step, count))
        for tried in range(0, tries, _AT_ONCE):
            # Flipping a column's sign is free, so the usual correction of QR's signs is needed only for the others.
            raw = rng.standard_normal((len(left), min(_AT_ONCE, tries - tried), n, n))
            basis = np.linalg.qr(raw[..., :restricted])[0]
            effects = (responses[left, None] @ basis) * signs
            up, down = (((side * effects > 0) | (signs == 0)).all(axis=-2) for side in (1, -1))
            meets = (up | down).all(axis=-1)
            share[left] = share[left] if tried else meets.mean(axis=1)
            hit = meets.any(axis=1)
            place = np.flatnonzero(hit), meets.argmax(axis=1)[hit]
            whole, triangle = np.linalg.qr(raw[place])
            whole *= np.sign(np.diagonal(triangle, 0, -2, -1))[:, None]
            whole[..., :restricted] = basis[place] * np.where(up[place], 1, -1)[:, None]
            found[left[hit]], left = whole, left[~hit]
            if not len(left):
                break
    return found, share


def have_signs(responses: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """For each item, whether different shocks of `responses`, each with either sign, meet each column of `signs`."""
    effects = responses[..., None] * signs[:, :, None, :]
    free = signs[:, :, None, :] == 0
    fits = np.any([((side * effects > 0) | free).all(axis=(1, 2)) for side in (1, -1)], axis=0)
    return np.array([table[linear_sum_assignment(table, maximize=True)].sum() == signs.shape[-1] for table in fits])
