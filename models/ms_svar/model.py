"""Markov-switching structural VAR, identified by changes in volatility (Netsunajev and Glass 2016).

    y[t] = coefs @ x[t] + B e[t],    e[t] ~ N(0, Lambda[regime[t]]),    Lambda diagonal

Edit any line, and keep the names of the sites "y" and "regime". Arguments that you do not use may go.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels import Centred, MarkovChain
from macrozoo.models import minnesota


def ms_svar(
    y: Array,  # (time, variable)
    x: Array,  # (time, regressor): 1, lag 1 of every variable, lag 2, ..., exogenous series
    regressor_means: Array,  # with Centred, the intercept's prior is that of the series less their means
    scale: Array,  # each variable's residual standard deviation in an AR(1)
    exogenous_scale: Array,  # each exogenous series' standard deviation
    lags: int,
    regimes: int,
    tightness: float,
    decay: float,
    own_lag: Array,
    errors: str,
    df: float,
) -> None:
    periods, n = y.shape

    mean, sd = minnesota(scale, lags, tightness, decay, own_lag, exogenous_scale)
    coefs = numpyro.sample("coefs", Centred(dist.Normal(mean, sd).to_event(2), regressor_means))

    if regimes <= 2:  # Any two covariance matrices share a B, so they can be drawn freely.
        wishart = dist.Wishart(n + 1, rate_matrix=jnp.diag(scale**2))
        covariance = jnp.linalg.inv(numpyro.sample("precision", wishart.expand([regimes])))
    else:  # A common B is now a restriction. Each shock's log variance averages 0 over the regimes.
        impact = numpyro.sample("mean_impact", dist.Normal(0, scale[:, None]).expand([n, n]))
        log_variance = numpyro.sample("log_variance", dist.ZeroSumNormal(1.5, (regimes,)).expand([n]))
        covariance = (impact * jnp.exp(log_variance.T)[:, None, :]) @ impact.T

    regime = jnp.zeros(periods, int)
    if regimes > 1:
        transition = numpyro.sample("transition", dist.Dirichlet(1 + 4 * jnp.eye(regimes)))
        regime = numpyro.sample("regime", MarkovChain(transition, periods))

    root = jnp.linalg.cholesky(covariance)[regime]
    if errors == "student":  # Normal errors with gamma weights on their precision are Student-t.
        mixing = numpyro.sample("mixing", dist.Gamma(df / 2, df / 2).expand([periods]))
        root = root / jnp.sqrt(mixing)[:, None, None]

    numpyro.sample("y", dist.MultivariateNormal(x @ coefs.T, scale_tril=root), obs=y)
