"""A panel of VARs whose coefficients are pooled, as a start for a model of your own. It suits series of unit scale.

Keep the name of the site "y". Paths of regimes, (unit, time), are named "regime". Arguments that you do not use may go.
You may add `dates` (each period's last day, as 20200331), `covariates`, and options of your own.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array


def model(
    y: Array,  # (unit, time, variable)
    x: Array,  # (unit, time, regressor): 1, lag 1 of each of the unit's variables, lag 2, ..., exogenous series
    scale: Array,  # (unit, variable): residual standard deviations in an AR(1)
) -> None:
    units, _, n = y.shape
    mean = numpyro.sample("coefs_mean", dist.Normal(0, 0.3).expand([n, x.shape[-1]]))
    coefs = numpyro.sample("coefs", dist.Normal(mean, 0.1).expand([units, *mean.shape]))
    precision = numpyro.sample("precision", dist.Wishart(n + 1, rate_matrix=scale[..., None] ** 2 * jnp.eye(n)))
    numpyro.sample("y", dist.MultivariateNormal(x @ coefs.mT, precision_matrix=precision[:, None]), obs=y)
