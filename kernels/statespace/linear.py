"""Responses and variance shares of linear VARs, for whole stacks of draws, in NumPy.

`lag_coefs` is `(..., n, n * lags)`: lag 1 of every variable, then lag 2, and so on.
"""

import math
from collections.abc import Mapping

import numpy as np

from macrozoo.kernels.memory import require_memory

# So many draws go through all horizons at a time, while they are in the processor's cache.
_CACHED = 64


def responses(lag_coefs: np.ndarray, impact: np.ndarray, horizon: int) -> np.ndarray:
    """`(..., horizon + 1, variable, shock)` responses to shocks whose effects on impact are `impact`'s columns."""
    n, width = lag_coefs.shape[-2:]
    shocks = impact.shape[-1]
    batch = np.broadcast_shapes(lag_coefs.shape[:-2], impact.shape[:-2])
    lag_coefs, impact = np.broadcast_to(lag_coefs, (*batch, n, width)), np.broadcast_to(impact, (*batch, n, shocks))
    if horizon and len(batch) > 1 and (lag_coefs == lag_coefs[..., :1, :, :]).all():
        # Regimes that share their lags stand side by side in one product.
        joined = responses(lag_coefs[..., 0, :, :], impact.swapaxes(-3, -2).reshape(*batch[:-1], n, -1), horizon)
        return np.moveaxis(joined.reshape(*joined.shape[:-1], batch[-1], shocks), -2, -4)
    need = 8 * math.prod(batch) * (int(horizon) + 1) * n * shocks
    require_memory(f"Responses to horizon {horizon:,}", need, "Use a shorter horizon.")
    # Newest first, so that each step multiplies by one contiguous slice.
    history = np.empty((*batch, (horizon + 1) * n, shocks))
    history[..., horizon * n :, :] = impact
    for some in [slice(start, start + _CACHED) for start in range(0, batch[0], _CACHED)] if batch else [slice(None)]:
        coefs, rows = lag_coefs[some], history[some]
        for top in range(horizon * n, 0, -n):
            past = rows[..., top : top + width, :]
            np.matmul(coefs[..., : past.shape[-2]], past, out=rows[..., top - n : top, :])
    return history.reshape(*batch, horizon + 1, n, shocks)[..., ::-1, :, :]


def with_long_run(lag_coefs: np.ndarray, impact: np.ndarray, horizon: int, wanted: bool) -> np.ndarray:
    """`responses`, and as one more horizon their sum over all time. That is NaN unless it is `wanted`."""
    paths, n = responses(lag_coefs, impact, horizon), lag_coefs.shape[-2]
    total = np.full_like(paths[..., 0, :, :], np.nan)
    if wanted:
        total = np.linalg.solve(np.eye(n) - lag_coefs.reshape(*lag_coefs.shape[:-1], -1, n).sum(axis=-2), impact)
    return np.concatenate([paths, total[..., None, :, :]], axis=-3)


def variance_shares(paths: np.ndarray) -> np.ndarray:
    """Each shock's share of forecast error variance, from `responses` to orthogonal shocks of unit variance.

    From generalised responses, these are the shares of Lanne and Nyberg (2016).
    """
    variance = np.cumsum(paths**2, axis=-3)
    return variance / variance.sum(axis=-1, keepdims=True)


def is_stable(lag_coefs: np.ndarray) -> np.ndarray:
    """Whether every root of the companion matrix is inside the unit circle."""
    n, width = lag_coefs.shape[-2:]
    shift = np.broadcast_to(np.eye(width - n, width), (*lag_coefs.shape[:-2], width - n, width))
    return np.abs(np.linalg.eigvals(np.concatenate([lag_coefs, shift], axis=-2))).max(axis=-1) < 1


def panel_lags(parameters: Mapping[str, np.ndarray]) -> np.ndarray:
    """Lag coefficients as (draw, regime, system, variable, lag): a VAR for each unit, or one for them all."""
    lagged = parameters["coefs"][..., 1:].swapaxes(1, 2)
    apart = lagged.shape[-1] == lagged.shape[-2] * int(np.max(parameters["lags"]))
    return lagged if apart else lagged.reshape(*lagged.shape[:2], 1, -1, lagged.shape[-1])


def stacked_lags(coefs: np.ndarray, weights: np.ndarray, lags: int) -> np.ndarray:
    """One VAR's `lag_coefs` for all units' series, from each unit's on its own lags and on its foreign averages'.

    `coefs` is `(..., unit, variable, regressor)`, with the own `lags` first, and `weights` is `(unit, partner)`,
    or differs by variable along a third axis.
    """
    *batch, units, variables, _ = coefs.shape
    by_lag = coefs.reshape(*batch, units, variables, -1, variables)
    whole = np.zeros((*batch, units, variables, max(lags, by_lag.shape[-2] - lags), units, variables))
    for part, links in ((by_lag[..., :lags, :], np.eye(units)), (by_lag[..., lags:, :], weights)):
        whole[..., : part.shape[-2], :, :] += part[..., None, :] * links.reshape(units, 1, 1, units, -1)
    return whole.reshape(*batch, units * variables, -1)
