"""A Bayesian VAR, as a start for a model of your own.

Keep the name of the site "y". A MarkovChain of regimes is named "regime". Arguments that you do not use may go. You may
add `dates` (each period's last day, as 20200331), `covariates`, and options of your own.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels import Centred
from macrozoo.models import minnesota


def model(
    y: Array,  # (time, variable)
    x: Array,  # (time, regressor): 1, lag 1 of every variable, lag 2, ..., exogenous series
    regressor_means: Array,  # with Centred, the intercept's prior is that of the series less their means
    scale: Array,  # each variable's residual standard deviation in an AR(1)
    exogenous_scale: Array,  # each exogenous series' standard deviation
    lags: int,
) -> None:
    mean, sd = minnesota(scale, lags, exogenous_scale=exogenous_scale)
    coefs = numpyro.sample("coefs", Centred(dist.Normal(mean, sd), regressor_means))
    precision = numpyro.sample("precision", dist.Wishart(len(scale) + 1, rate_matrix=jnp.diag(scale**2)))
    numpyro.sample("y", dist.MultivariateNormal(x @ coefs.T, precision_matrix=precision), obs=y)
