"""A VAR with a horseshoe prior on its lags' coefficients (Carvalho, Polson and Scott 2010).

Each Minnesota standard deviation is multiplied by a global and a local scale, both half-Cauchy. Their squares are
written as mixtures of inverse gammas (Makalic and Schmidt 2016), so that every draw is exact.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels import Centred
from macrozoo.models import minnesota, regime_errors


def horseshoe(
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
    n = len(scale)

    def half_cauchy(name: str, shape: tuple[int, ...]) -> Array:
        auxiliary = numpyro.sample(f"{name}_auxiliary", dist.InverseGamma(0.5, 1).expand(shape))
        return jnp.sqrt(numpyro.sample(f"{name}_variance", dist.InverseGamma(0.5, 1 / auxiliary)))

    mean, sd = minnesota(scale, lags, tightness, decay, own_lag, exogenous_scale)
    sd = sd.at[:, 1 : 1 + n * lags].multiply(half_cauchy("global", ()) * half_cauchy("local", (n, n * lags)))
    coefs = numpyro.sample("coefs", Centred(dist.Normal(mean, sd), regressor_means))
    _, root = regime_errors(scale, len(y), regimes)
    numpyro.sample("y", dist.MultivariateNormal(x @ coefs.T, scale_tril=root), obs=y)
