"""What vector autoregressions share: regressors, the data's scale, and the Minnesota prior."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from jax import Array, lax
from jax.typing import ArrayLike
from pydantic import BeforeValidator

from macrozoo.kernels import MarkovChain
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.xla.jaxpr import is_traced
from macrozoo.models.inputs import Correction

Names = Annotated[list[str], BeforeValidator(lambda given: given.split(",") if isinstance(given, str) else given)]

_SQUARINGS = 50
# The intercept's prior standard deviation, in units of its equation's scale.
_VAGUE = 100.0
# In posterior standard deviations.
_NOTICEABLE = 0.1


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

    The hyperparameters may be sampled values. The intercept's prior is flat only for series near 0, so wrap the
    distribution in `Centred`, from `macrozoo.kernels`.
    """
    sigma = jnp.asarray(scale, float)
    n = len(sigma)
    outside = jnp.zeros(0) if exogenous_scale is None else jnp.asarray(exogenous_scale, float)
    by_lag = tightness / (jnp.arange(1.0, lags + 1)[:, None] ** decay * sigma)
    sd = sigma[:, None] * jnp.concatenate([jnp.full(1, _VAGUE), by_lag.ravel(), _VAGUE / outside])
    return jnp.reshape(own_lag, (-1, 1)) * jnp.eye(n, sd.shape[1], 1), sd


def regime_errors(scale: Array, periods: int, regimes: int, transition: Array | None = None) -> tuple[Array, Array]:
    """Sample `ms_svar`'s covariances and regimes, under its priors and its names for those sites.

    Returns each period's regime, and the Cholesky factor of its errors' covariance: (time, variable, variable).
    `transition` replaces the site of that name, with a matrix for each period after the first.
    """
    n, regime = len(scale), jnp.zeros(periods, int)
    if regimes <= 2:
        wishart = dist.Wishart(n + 1, rate_matrix=jnp.diag(scale**2))
        covariance = jnp.linalg.inv(numpyro.sample("precision", wishart.expand([regimes])))
    else:
        impact = numpyro.sample("mean_impact", dist.Normal(0, scale[:, None]).expand([n, n]))
        log_variance = numpyro.sample("log_variance", dist.ZeroSumNormal(1.5, (regimes,)).expand([n]))
        covariance = (impact * jnp.exp(log_variance.T)[:, None, :]) @ impact.T
    if transition is not None and regimes == 1:
        raise InputError("One regime has no transitions. Set regimes to 2 or more.")
    if regimes > 1:
        moves = (
            numpyro.sample("transition", dist.Dirichlet(1 + 4 * jnp.eye(regimes))) if transition is None else transition
        )
        regime = numpyro.sample("regime", MarkovChain(moves, periods, time_varying=transition is not None))
    return regime, jnp.linalg.cholesky(covariance)[regime]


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
    if not is_traced(delay) and np.asarray(delay).item() not in range(1, history.shape[1] + 1):
        raise InputError(
            f"The delay is fixed at {delay}, but delays are whole numbers from 1 to max_delay={history.shape[1]}. "
            "Raise max_delay, or fix another delay."
        )
    index = jnp.asarray(delay, int) - 1
    return jnp.where((index >= 0) & (index < history.shape[1]), history[:, index], jnp.nan)


def usual_lags(periods: pd.PeriodIndex) -> int:
    return {"M": 12, "Q": 4}.get(periods.freqstr.split("-")[0], 1)


def regressors(series: np.ndarray, lags: int, exogenous: np.ndarray) -> np.ndarray:
    """A row for each period after the first `lags`, in `minnesota`'s order of columns."""
    lagged = [series[lags - lag : len(series) - lag] for lag in range(1, lags + 1)]
    return np.column_stack([np.ones(len(series) - lags), *lagged, exogenous[lags:]])


def regressor_means(series: np.ndarray, lags: int, exogenous: np.ndarray) -> np.ndarray:
    """What `Centred` takes: 0 for the intercept, and each series' mean for all its lags."""
    return np.concatenate([[0], np.tile(np.nanmean(series, axis=0), lags), exogenous.mean(axis=0)])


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
    if np.isnan(series).any():
        slopes, scales = zip(*map(_ar1_with_holes, series.T), strict=True)
        return np.array(slopes), np.array(scales)
    before, after = series[:-1] - series[:-1].mean(axis=0), series[1:] - series[1:].mean(axis=0)
    spread = (before**2).sum(axis=0)
    slope = (before * after).sum(axis=0) / np.where(spread > 0, spread, 1)
    return slope, np.sqrt(((after - slope * before) ** 2).sum(axis=0) / (len(after) - 2))


def _ar1_with_holes(values: np.ndarray) -> tuple[float, float]:
    """From pairs of values at their usual distance. If that is over one period, the values are taken to be means.

    The errors of one period are then larger than theirs for white noise, and smaller for a random walk.
    """
    known = np.flatnonzero(~np.isnan(values))
    gap = int(np.bincount(np.diff(known), minlength=2)[1:].argmax()) + 1 if len(known) else 1
    pairs = np.column_stack([values[:-gap], values[gap:]])
    if len(pairs := pairs[~np.isnan(pairs).any(axis=1)]) < 4:
        return 0.0, float(values[known].std()) if len(known) else 1.0
    before, after = (pairs - pairs.mean(axis=0)).T
    slope = before @ after / (before @ before or 1)
    scale, persistence = np.sqrt(((after - slope * before) ** 2).sum() / (len(after) - 2)), np.clip(slope, 0, 1)
    return (slope, scale) if gap == 1 else (persistence ** (1 / gap), scale * gap ** (0.5 - persistence))


def exogenous_block(world: list[str] | None, variables: list[str], lags: int, width: int) -> np.ndarray:
    """(variable, regressor) flags, which are false for the other series' lags in the `world`'s equations."""
    free, count = np.ones((len(variables), width), bool), len(set(world or ()))
    for name in world or ():
        if name not in variables:
            raise unknown("variable in block_exogenous:", name, variables)
    if count == len(variables):
        raise InputError("block_exogenous names every series, so it rules nothing out. Name the world's alone.")
    if set(world or ()) != set(variables[:count]):
        order = sorted(variables, key=lambda name: name not in (world or ()))
        raise InputError(
            "The series in block_exogenous must come first, so that the others' shocks do not move them on impact. "
            f"Put the columns in this order: {', '.join(order)}."
        )
    free[:count, 1 : 1 + len(variables) * lags] = np.tile(np.arange(len(variables)) < count, lags)
    return free


def _far_from_zero(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: Mapping[str, Any]) -> Iterator[str]:
    """A warning, if a vague prior around an intercept of 0 would move the slopes or narrow them.

    Each equation is taken alone, with a known variance and the Minnesota prior on its slopes.
    """
    series, lags = data.interpolate(limit_direction="both").to_numpy(), options["lags"]
    exogenous = tables.get("exogenous", data[[]]).to_numpy()
    slopes, scale = ar1(series)
    means = regressor_means(series, lags, exogenous)[1:]
    # The prior standard deviations of the slopes, for an equation of unit scale.
    by_lag = options.get("tightness", 0.2) / np.outer(np.arange(1, lags + 1), scale)
    widths = np.concatenate([by_lag.ravel(), _VAGUE / exogenous.std(axis=0)])
    x = (regressors(series, lags, exogenous)[:, 1:] - means) * widths
    along = np.linalg.solve(x.T @ x + np.eye(len(widths)), means * widths)
    changes = series[lags:] - series.mean(axis=0) - slopes * (series[lags - 1 : -1] - series.mean(axis=0))
    # The intercepts' posterior means and variance under a flat prior, in units of each equation's scale.
    intercept = ((1 - slopes) * series.mean(axis=0) - along @ x.T @ changes) / scale
    variance = 1 / len(x) + along @ (means * widths)
    pull = np.maximum(np.abs(intercept) * np.sqrt(variance), variance) / (variance + _VAGUE**2)
    if (pull > _NOTICEABLE).any():
        yield (
            "Some series are far from 0, so a prior that centres the intercepts on 0 is not flat, and pulls on the "
            f"lag coefficients of: {', '.join(data.columns[pull > _NOTICEABLE])}."
        )


CENTRING = Correction("coefs", "regressor_means", 0.0, _far_from_zero)
