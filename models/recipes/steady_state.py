"""A VAR with a prior on its steady state (Villani 2009).

    y[t] - steady_state = lag_coefs @ (its lags, each less steady_state) + exogenous terms + e[t]

Give `steady_mean` and `steady_sd`, one number or one for each variable. By default the prior is weak: around the
sample's means, with ten times `scale`. The steady state is that of exogenous series at their means, and needs a stable
VAR.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from macrozoo.models import minnesota, regime_errors


def steady_state(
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
    steady_mean: ArrayLike | None = None,
    steady_sd: ArrayLike | None = None,
) -> None:
    n = len(scale)
    centre = regressor_means[1 : 1 + n] if steady_mean is None else jnp.asarray(steady_mean, float)
    spread = 10 * scale if steady_sd is None else jnp.asarray(steady_sd, float)
    steady = numpyro.sample("steady_state", dist.Normal(centre, spread).expand([n]))

    mean, sd = minnesota(scale, lags, tightness, decay, own_lag, exogenous_scale)
    coefs = numpyro.sample("coefs", dist.Normal(mean[:, 1:], sd[:, 1:]))
    gaps = x[:, 1:] - jnp.concatenate([jnp.tile(steady, lags), regressor_means[1 + n * lags :]])

    _, root = regime_errors(scale, len(y), regimes)
    numpyro.sample("y", dist.MultivariateNormal(steady + gaps @ coefs.T, scale_tril=root), obs=y)
