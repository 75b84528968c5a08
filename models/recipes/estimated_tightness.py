"""A VAR whose Minnesota prior learns its own tightness (Giannone, Lenza and Primiceri 2015).

The hyperprior is theirs, with mode 0.2 and standard deviation 0.4. The prior here is not scaled by the errors'
covariance.
"""

import numpyro
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels import Centred
from macrozoo.models import minnesota, regime_errors


def estimated_tightness(
    y: Array,  # (time, variable)
    x: Array,  # (time, regressor): 1, lag 1 of every variable, lag 2, ..., exogenous series
    regressor_means: Array,
    scale: Array,  # each variable's residual standard deviation in an AR(1)
    exogenous_scale: Array,
    lags: int,
    decay: float,
    own_lag: Array,
    regimes: int = 1,
) -> None:
    tightness = numpyro.sample("tightness", dist.Gamma(1.64, 3.2))
    mean, sd = minnesota(scale, lags, tightness, decay, own_lag, exogenous_scale)
    coefs = numpyro.sample("coefs", Centred(dist.Normal(mean, sd), regressor_means))
    _, root = regime_errors(scale, len(y), regimes)
    numpyro.sample("y", dist.MultivariateNormal(x @ coefs.T, scale_tril=root), obs=y)
