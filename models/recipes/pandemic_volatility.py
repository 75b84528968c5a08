"""A VAR whose errors are scaled up from March 2020, with a decay (Lenza and Primiceri 2022).

The period that holds `onset` and the next two have scales of their own. The excess over 1 then decays geometrically,
into any forecast too. The priors are theirs: Pareto(1, 1) scales, and a decay with mode 0.8 and standard deviation 0.2.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels import Centred
from macrozoo.models import minnesota, regime_errors


def pandemic_volatility(
    y: Array,  # (time, variable)
    x: Array,  # (time, regressor): 1, lag 1 of every variable, lag 2, ..., exogenous series
    regressor_means: Array,
    scale: Array,  # each variable's residual standard deviation in an AR(1)
    exogenous_scale: Array,
    lags: int,
    tightness: float,
    decay: float,
    own_lag: Array,
    dates: Array,  # (time,): each period's last day, as 20200331
    regimes: int = 1,
    onset: int = 20200301,
) -> None:
    mean, sd = minnesota(scale, lags, tightness, decay, own_lag, exogenous_scale)
    coefs = numpyro.sample("coefs", Centred(dist.Normal(mean, sd), regressor_means))

    peaks = numpyro.sample("pandemic_scale", dist.Pareto(1, 1).expand([3]))
    rate = numpyro.sample("pandemic_decay", dist.Beta(3.04, 1.51))
    since = jnp.cumsum(dates >= onset) - 1
    excess = (peaks[jnp.clip(since, 0, 2)] - 1) * rate ** jnp.maximum(since - 2.0, 0)

    _, root = regime_errors(scale, len(y), regimes)
    root = root * jnp.where(since < 0, 1, 1 + excess)[:, None, None]
    numpyro.sample("y", dist.MultivariateNormal(x @ coefs.T, scale_tril=root), obs=y)
