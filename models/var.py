"""What vector autoregressions share: regressors, the data's scale, and the Minnesota prior."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike


def minnesota(
    scale: ArrayLike,
    lags: int,
    tightness: ArrayLike = 0.2,
    decay: ArrayLike = 1.0,
    own_lag: ArrayLike = 0.0,
    exogenous_scale: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """Means and standard deviations of a Minnesota prior, each of shape (variable, regressor).

    Columns are the intercept, lag 1 of every variable, lag 2, ..., then exogenous series. With σ = `scale`:

    - lag l of variable j in equation i has sd `tightness` σ_i / (l^`decay` σ_j), and mean `own_lag` if it
      is the variable's own first lag, else 0;
    - the intercept has sd 100 σ_i, and exogenous series j has sd 100 σ_i / `exogenous_scale[j]`.

    The hyperparameters may be sampled values.
    """
    sigma = jnp.asarray(scale, float)
    n = len(sigma)
    outside = jnp.zeros(0) if exogenous_scale is None else jnp.asarray(exogenous_scale, float)
    by_lag = tightness / (jnp.arange(1.0, lags + 1)[:, None] ** decay * sigma)
    sd = sigma[:, None] * jnp.concatenate([jnp.full(1, 100.0), by_lag.ravel(), 100 / outside])
    return jnp.reshape(own_lag, (-1, 1)) * jnp.eye(n, sd.shape[1], 1), sd


def regressors(series: np.ndarray, lags: int, exogenous: np.ndarray) -> np.ndarray:
    """A row for each period after the first `lags`, in `minnesota`'s order of columns."""
    lagged = [series[lags - lag : len(series) - lag] for lag in range(1, lags + 1)]
    return np.column_stack([np.ones(len(series) - lags), *lagged, exogenous[lags:]])


def regressor_names(variables: list[str], lags: int, exogenous: list[str]) -> list[str]:
    return ["intercept", *(f"{name}(-{lag})" for lag in range(1, lags + 1) for name in variables), *exogenous]


def ar1(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's slope and residual standard deviation in a least-squares AR(1) with an intercept."""
    before, after = series[:-1] - series[:-1].mean(axis=0), series[1:] - series[1:].mean(axis=0)
    spread = (before**2).sum(axis=0)
    slope = (before * after).sum(axis=0) / np.where(spread > 0, spread, 1)
    return slope, np.sqrt(((after - slope * before) ** 2).sum(axis=0) / (len(after) - 2))
