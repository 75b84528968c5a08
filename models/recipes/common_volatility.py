"""A VAR with common stochastic volatility (Carriero, Clark and Marcellino 2016).

y[t] = coefs @ x[t] + exp(h[t] / 2) e[t], h a stationary AR(1) around 0
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels import Autoregression, Centred
from macrozoo.models import minnesota, regime_errors


def common_volatility(
    y: Array,  # (time, variable)
    x: Array,  # (time, regressor): 1, lag 1 of every variable, lag 2, ..., exogenous series
    regressor_means: Array,
    scale: Array,  # each variable's residual standard deviation in an AR(1)
    exogenous_scale: Array,
    lags: int,
    tightness: float,
    decay: float,
    own_lag: Array,
    regimes: int = 1,
) -> None:
    mean, sd = minnesota(scale, lags, tightness, decay, own_lag, exogenous_scale)
    coefs = numpyro.sample("coefs", Centred(dist.Normal(mean, sd), regressor_means))

    persistence = numpyro.sample("persistence", dist.TruncatedNormal(0.9, 0.1, low=0, high=1))
    variance = numpyro.sample("volatility_variance", dist.InverseGamma(2.5, 0.15))
    h = numpyro.sample("log_volatility", Autoregression(persistence, jnp.sqrt(variance), len(y)))

    _, root = regime_errors(scale, len(y), regimes)
    root = root * jnp.exp(h / 2)[:, None, None]
    numpyro.sample("y", dist.MultivariateNormal(x @ coefs.T, scale_tril=root), obs=y)
