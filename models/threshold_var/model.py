"""Threshold VAR with stochastic volatility in the mean (Llosa, Pérez Forero and Tuesta 2022).

    y[t] = coefs[r] @ (x[t], h[t], ..., h[t - J]) + inverse(C[r]) sqrt(variance) exp(h[t] / 2) e[t]

Regime r is 0 (calm) while the delayed threshold variable is at or below the threshold, and 1 (stress) above it.
Edit any line, and keep the names of the sites. Arguments that you do not use may go.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import solve_triangular

from macrozoo.kernels import Autoregression, Centred
from macrozoo.models import delayed, is_stable, minnesota


def threshold_var(
    y: Array,  # (time, variable)
    x: Array,  # (time, regressor): 1, lag 1 of every variable, lag 2, ..., exogenous series
    regressor_means: Array,  # with Centred, the intercept's prior is that of the series less their means
    history: Array,  # (time, delay): the threshold variable 1, ..., max_delay periods before
    bounds: Array,  # its quantiles at threshold_range
    scale: Array,  # each variable's residual standard deviation in an AR(1)
    own_lag: Array,  # and its slope there, clipped to [0, 0.98]
    exogenous_scale: Array,  # each exogenous series' standard deviation
    intercept_sd: float,  # in units of scale
    lags: int,
    volatility_lags: int,
    max_delay: int,
    tightness: float,
    stationary: bool,
) -> None:
    periods, n = y.shape

    mean, sd = minnesota(scale, lags, tightness, own_lag=own_lag, exogenous_scale=exogenous_scale)
    effects = jnp.ones((n, volatility_lags + 1))
    mean = jnp.hstack([mean, 0 * effects])
    sd = jnp.hstack([intercept_sd * scale[:, None], sd[:, 1:], tightness * scale[:, None] * effects])
    coefs = numpyro.sample("coefs", Centred(dist.Normal(mean, sd).expand([2, *mean.shape]), regressor_means))
    if stationary:
        numpyro.factor("stationarity", jnp.where(is_stable(coefs[..., 1 : 1 + n * lags]).all(), 0, -jnp.inf))

    eye = jnp.stack([jnp.eye(n)] * 2)
    i, j = jnp.tril_indices(n, -1)
    free = numpyro.sample("contemporaneous", dist.Normal(0, scale[i] / scale[j]).expand([2, len(i)]))
    variance = numpyro.sample("variance", dist.InverseGamma(2.5, 1.5 * scale**2))
    root = solve_triangular(eye.at[:, i, j].set(free), eye, lower=True) * jnp.sqrt(variance)

    persistence = numpyro.sample("persistence", dist.TruncatedNormal(0.8, 0.1, low=0, high=1))
    q = numpyro.sample("volatility_variance", dist.InverseGamma(2.5, 0.15))
    path = numpyro.sample("log_volatility", Autoregression(persistence, jnp.sqrt(q), volatility_lags + periods))
    h = jnp.stack([path[volatility_lags - lag :][:periods] for lag in range(volatility_lags + 1)], axis=1)

    threshold = numpyro.sample("threshold", dist.Uniform(bounds[0], bounds[1]))
    delay = numpyro.sample("delay", dist.DiscreteUniform(1, max_delay))
    signal = numpyro.deterministic("signal", delayed(history, delay))
    regime = numpyro.deterministic("regime", jnp.where(signal > threshold, 1, 0))

    design = numpyro.deterministic("design", jnp.hstack([x, h]))
    fitted = jnp.where(regime[:, None] == 0, design @ coefs[0].T, design @ coefs[1].T)
    errors = root[regime] * jnp.exp(h[:, 0] / 2)[:, None, None]
    numpyro.sample("y", dist.MultivariateNormal(fitted, scale_tril=errors), obs=y)
