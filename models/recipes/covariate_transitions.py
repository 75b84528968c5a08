"""A Markov-switching VAR whose transition probabilities depend on covariates (Filardo 1994).

The log odds of staying in a regime into period t are linear in the standardised covariates of period t, so lag any that
is not known beforehand. A regime that is left gives way to each other with equal probability. Give `covariates=`.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array, nn

from macrozoo.kernels import Centred
from macrozoo.models import minnesota, regime_errors


def covariate_transitions(
    y: Array,  # (time, variable)
    x: Array,  # (time, regressor): 1, lag 1 of every variable, lag 2, ..., exogenous series
    regressor_means: Array,
    scale: Array,  # each variable's residual standard deviation in an AR(1)
    exogenous_scale: Array,
    lags: int,
    tightness: float,
    decay: float,
    own_lag: Array,
    centred_covariates: Array,  # (time, covariate), less their means
    covariate_scale: Array,  # their standard deviations
    regimes: int = 2,
) -> None:
    mean, sd = minnesota(scale, lags, tightness, decay, own_lag, exogenous_scale)
    coefs = numpyro.sample("coefs", Centred(dist.Normal(mean, sd), regressor_means))

    staying = numpyro.sample("staying", dist.Normal(2, 1).expand([regimes]))
    slopes = numpyro.sample("staying_slopes", dist.Normal(0, 1).expand([regimes, len(covariate_scale)]))
    odds = (staying + (centred_covariates[1:] / covariate_scale) @ slopes.T)[..., None]
    transition = jnp.where(jnp.eye(regimes) == 1, nn.sigmoid(odds), nn.sigmoid(-odds) / max(regimes - 1, 1))

    _, root = regime_errors(scale, len(y), regimes, transition)
    numpyro.sample("y", dist.MultivariateNormal(x @ coefs.T, scale_tril=root), obs=y)
