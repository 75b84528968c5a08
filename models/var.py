"""What vector autoregressions share: regressors, the data's scale, and the Minnesota prior."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from macrozoo.kernels.errors import InputError

_SQUARINGS = 50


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


def is_stable(lag_coefs: Array) -> Array:
    """Whether a VAR is stable, for `(..., variable, variable * lags)` coefficients: lag 1 of each, lag 2, ...

    It squares the companion matrix until its norm falls below 1 or explodes. Unlike an eigendecomposition, that
    runs on any device, and is fast enough for every sweep.
    """
    n, width = lag_coefs.shape[-2:]
    shift = jnp.broadcast_to(jnp.eye(width - n, width), (*lag_coefs.shape[:-2], width - n, width))

    def norm(power: Array) -> Array:
        return jnp.abs(power).sum(axis=-1).max(axis=-1)

    def undecided(carry: tuple[Array, Array]) -> Array:
        return (carry[0] < _SQUARINGS) & ((norm(carry[1]) >= 1) & (norm(carry[1]) < 1e100)).any()

    companion = lax.stop_gradient(jnp.concatenate([lag_coefs, shift], axis=-2))
    return norm(lax.while_loop(undecided, lambda c: (c[0] + 1, c[1] @ c[1]), (jnp.array(0), companion))[1]) < 1


def delayed(history: Array, delay: ArrayLike) -> Array:
    """The column of a `(time, delay)` table for a delay counted from 1. There is no wrapping round at its ends."""
    if not isinstance(delay, jax.core.Tracer) and np.asarray(delay).item() not in range(1, history.shape[1] + 1):
        raise InputError(
            f"The delay is fixed at {delay}, but delays are whole numbers from 1 to max_delay={history.shape[1]}. "
            "Raise max_delay, or fix another delay."
        )
    index = jnp.asarray(delay, int) - 1
    return jnp.where((index >= 0) & (index < history.shape[1]), history[:, index], jnp.nan)


def regressors(series: np.ndarray, lags: int, exogenous: np.ndarray) -> np.ndarray:
    """A row for each period after the first `lags`, in `minnesota`'s order of columns."""
    lagged = [series[lags - lag : len(series) - lag] for lag in range(1, lags + 1)]
    return np.column_stack([np.ones(len(series) - lags), *lagged, exogenous[lags:]])


def regressor_names(variables: list[str], lags: int, exogenous: list[str]) -> list[str]:
    return ["intercept", *(f"{name}(-{lag})" for lag in range(1, lags + 1) for name in variables), *exogenous]


def scattered_coefs(y: np.ndarray, x: np.ndarray, scale: np.ndarray, lags: int, rng: np.random.Generator) -> np.ndarray:
    """Random coefficients in the data's units, mostly stable, with an intercept that is about right."""
    n = y.shape[1]
    coefs, width = np.zeros((n, x.shape[1])), n * lags
    distance = np.repeat(np.arange(1, lags + 1), n)
    spread = rng.uniform(0.02, 0.3) / np.sqrt(n) * scale[:, None] / (distance * np.tile(scale, lags))
    coefs[:, 1 : 1 + width] = spread * rng.normal(size=(n, width)) + np.eye(n, width) * rng.uniform(0, 0.9)
    coefs[:, 0] = (y - x @ coefs.T).mean(axis=0) + scale * rng.normal(size=n)
    return coefs


def ar1(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's slope and residual standard deviation in a least-squares AR(1) with an intercept."""
    before, after = series[:-1] - series[:-1].mean(axis=0), series[1:] - series[1:].mean(axis=0)
    spread = (before**2).sum(axis=0)
    slope = (before * after).sum(axis=0) / np.where(spread > 0, spread, 1)
    return slope, np.sqrt(((after - slope * before) ** 2).sum(axis=0) / (len(after) - 2))
