"""Rotations that identify a VAR's shocks exactly: by an order, by the long run, by a variance, or by instruments.

A rotation's columns are the structural shocks, in terms of any orthogonal ones.
"""

from collections.abc import Sequence

import numpy as np


def recursive(root: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """The impact in which no variable's shock moves one that comes before it in `order`. Columns keep their places."""
    back = np.argsort(order)
    ordered = root[..., order, :]
    return np.linalg.cholesky(ordered @ ordered.mT)[..., back, :][..., back]


def triangular(effects: np.ndarray) -> np.ndarray:
    """The rotation that makes these effects lower triangular, with a positive diagonal (Blanchard and Quah 1989)."""
    basis, triangle = np.linalg.qr(effects.mT)
    return basis * np.sign(np.diagonal(triangle, 0, -2, -1))[..., None, :]


def completed(columns: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
    """A rotation that begins with these orthonormal columns. Normal `others` make the rest uniform. NaN stays NaN."""
    count, lost = columns.shape[-1], np.isnan(columns).any(axis=(-2, -1), keepdims=True)
    start = np.nan_to_num(columns)
    whole = np.linalg.qr(start, "complete")[0] if others is None else triangular(np.concatenate([start, others], -1).mT)
    whole[..., :count] = columns
    return np.where(lost, np.nan, whole)


def max_share(responses: np.ndarray, horizons: Sequence[int]) -> np.ndarray:
    """Its first shock explains most of a variable's forecast error variance, summed over `horizons` (Uhlig 2004).

    `responses` is that variable's (..., horizon, shock). The shock raises it, on average up to the last horizon.
    """
    counts = (np.arange(responses.shape[-2])[:, None] <= np.array(horizons)).sum(axis=1)
    first = np.linalg.eigh(responses.mT @ (counts[:, None] * responses))[1][..., -1:]
    total = (responses[..., counts > 0, :] @ first).sum(axis=-2, keepdims=True)
    return completed(np.where(total < 0, -first, first))


def by_instruments(root: np.ndarray, moments: np.ndarray, variables: Sequence[int]) -> np.ndarray:
    """From the errors' (..., variable, instrument) covariances with instruments for shocks to these `variables`.

    Several shocks are told apart as by Mertens and Ravn (2013): given the other variables, none moves an earlier one
    of `variables`. Each raises its own.
    """
    inverse = np.linalg.inv(root)
    span = np.linalg.qr(inverse @ moments)[0]
    backwards = (span.mT @ inverse[..., variables])[..., ::-1]
    columns = span @ np.linalg.qr(backwards)[0][..., ::-1]
    own = np.diagonal((root @ columns)[..., variables, :], 0, -2, -1)
    return completed(columns * np.where(own < 0, -1, 1)[..., None, :])
