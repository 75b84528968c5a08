"""Panel Markov-switching VAR with interacting chains (Billio, Casarin, Ravazzolo and van Dijk 2015).

    y[i, t] = intercept[i, s] + lag_coefs[i] @ x[i, t] + e[i, t],    s = regime[i, t],    0 is recession

With standardise=True, y, x and so every prior here are in standardised units. Edit any line, and keep the names of
the sites "y" and "regime". Arguments that you do not use may go.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels import InteractingChains, restrict


def panel_ms_var(
    y: Array,  # (unit, time, variable)
    x: Array,  # (unit, time, regressor): lag 1 of every variable (with cross_lags, every unit's), lag 2, ..., exogenous
    own: Array,  # (unit, own regressor, regressor): 1 where each of a unit's own lags and exogenous series stands in x
    group_weights: Array,  # (time, group, unit)
    centred_covariates: Array,  # (unit, time, covariate)
    term_scale: Array,  # (unit, term): 1, but with standardise=True each covariate's standard deviation
    lag_sd: float,  # 1, but smaller in simulations
    regimes: int,
    min_duration: int,
    switching_covariance: bool,
    switching_lags: bool,
    cross_sd: float,
    anchor: bool,
    sticky: bool,
    precision_df: float,
    precision_scale: float,
    errors: str,
    df: float,
) -> None:
    units, periods, n = y.shape
    eye, unit, vague = jnp.eye(n), jnp.arange(units)[:, None], jnp.sqrt(10)

    sets = [regimes] if switching_lags else []
    lag_mean = numpyro.sample("lag_mean", dist.Normal(0, vague * lag_sd).expand([*sets, n, own.shape[1]]))
    sd = jnp.where(own.any(axis=1), lag_sd, cross_sd).reshape(units, *[1] * len(sets), 1, -1)
    lag_coefs = numpyro.sample("lag_coefs", dist.Normal(jnp.einsum("...vo,uor->u...vr", lag_mean, own), sd))

    mean, sd = jnp.zeros((regimes, n)), jnp.full(n, 0.1)
    if pooled := (n - 1) * switching_covariance if anchor else n:
        common = numpyro.sample("intercept_mean", dist.Normal(0, vague).expand([regimes, pooled]))
        mean, sd = mean.at[:, -pooled:].set(common), jnp.ones(n)
    if anchor:  # This says what a recession is.
        growth = 0.15 + 0.4 * (jnp.arange(regimes) - regimes / 2)
        mean, sd = mean.at[:, 0].set(growth.at[0].set(-0.7)), sd.at[0].set(0.2)
    intercept = numpyro.sample("intercept", dist.Normal(mean, sd).expand([units, regimes, n]))
    restrict("ordering", jnp.column_stack([-intercept[:, 0, 0], jnp.diff(intercept[..., 0])]))

    if switching_covariance:
        nu = n + precision_df
        rate = numpyro.sample("precision_rate", dist.Wishart(nu, precision_scale * eye).expand([regimes]))
        precision = numpyro.sample("precision", dist.Wishart(nu, rate_matrix=rate).expand([units, regimes]))
    else:
        precision = numpyro.sample("precision", dist.Wishart(n + 3, rate_matrix=eye).expand([units]))[:, None]

    terms = 1 + group_weights.shape[1] + centred_covariates.shape[2]
    staying = 3 * (jnp.eye(regimes)[:, :-1] - jnp.eye(regimes)[:, -1:])[..., None] * jnp.eye(terms)[0]
    logit_mean = numpyro.sample(
        "logit_mean", dist.Normal(staying, 1) if sticky else dist.Normal(jnp.zeros(terms), vague)
    )
    step = 1 / term_scale[:, None, None]
    logits = numpyro.sample("logits", dist.Normal(logit_mean * step, step).expand([units, regimes, regimes - 1, terms]))
    chains = InteractingChains(logits, group_weights, centred_covariates, centre=0.15, min_duration=min_duration)
    regime = numpyro.sample("regime", chains)

    root = jnp.linalg.cholesky(jnp.linalg.inv(precision))[unit, regime * switching_covariance]
    if errors == "student":  # Normal errors with gamma weights on their precision are Student-t.
        mixing = numpyro.sample("mixing", dist.Gamma(df / 2, df / 2).expand([units, periods]))
        root = root / jnp.sqrt(mixing)[..., None, None]

    lagged = jnp.einsum("u...vr,utr->u...tv", lag_coefs, x)
    fitted = intercept[unit, regime] + (lagged[unit, regime, jnp.arange(periods)] if switching_lags else lagged)
    numpyro.sample("y", dist.MultivariateNormal(fitted, scale_tril=root), obs=y)
