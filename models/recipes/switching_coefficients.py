"""A VAR whose intercepts and lags switch with the regime, as its errors' covariance does (Krolzig 1997)."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels import Centred
from macrozoo.models import minnesota, regime_errors


def switching_coefficients(
    y: Array,  # (time, variable)
    x: Array,  # (time, regressor): 1, lag 1 of every variable, lag 2, ..., exogenous series
    regressor_means: Array,
    scale: Array,  # each variable's residual standard deviation in an AR(1)
    exogenous_scale: Array,
    lags: int,
    tightness: float,
    decay: float,
    own_lag: Array,
    regimes: int = 2,
) -> None:
    mean, sd = minnesota(scale, lags, tightness, decay, own_lag, exogenous_scale)
    # Under flat priors an empty regime's mean is drawn far from the data, and no period returns to it.
    wide = 3 * scale[:, None]
    sd = sd.at[:, :1].set(wide).at[:, 1 + lags * len(scale) :].set(wide / exogenous_scale)
    coefs = numpyro.sample("coefs", Centred(dist.Normal(mean, sd).expand([regimes, *mean.shape]), regressor_means))
    regime, root = regime_errors(scale, len(y), regimes)
    fitted = jnp.einsum("tvr,tr->tv", coefs[regime], x)
    numpyro.sample("y", dist.MultivariateNormal(fitted, scale_tril=root), obs=y)
