"""Panel Markov-switching MIDAS (Casarin, Foroni, Marcellino and Ravazzolo 2016).

    y[n, t] = design[n, t] @ (common[s] + unit_effect[pool[n], s] + series_effect[n, s]) + e[n, t]
    s = regime[unit[n], t],    0 is contraction

y, x, z and so every prior here are in standardised units. Edit any line. Keep the names of the sites "y" and
"regime", and for speed "design" and the arguments unit and pool. Other arguments that you do not use may go.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array, nn

from macrozoo.kernels import MarkovChain, restrict


def panel_ms_midas(
    y: Array,  # (series, time), for every series of every unit
    observed: Array,  # (series, time): false where a row lacks its value, a lag or an indicator
    x: Array,  # (series, time, lag): the series' own lags
    z: Array,  # (series, time, indicator, lag): high-frequency values, newest first
    basis: Array,  # (indicator, lag, term): from an indicator's terms to its lags' coefficients
    unit: Array,  # (series,): each series' unit, of `units`
    pool: Array,  # (series,): the same, or with pool_by="variable" its variable, of `pools`
    family: Array,  # (term,): 0 for the intercept, 1 for own lags, 2 for indicators
    ordering: Array,  # (term,): the combination of common coefficients that rises with the regime
    units: int,
    pools: int,
    lag_sd: float,  # 1, but smaller in simulations
    regimes: int,
    preset: str,
    opposite_signs: bool,
    lag_weights: str,
    errors: str,
    df: float,
) -> None:
    series, periods, indicators, lags = z.shape

    mean, sd = jnp.zeros((regimes, len(family))), jnp.where(family == 1, lag_sd, 1.0)
    spread = dist.InverseGamma(2, jnp.full(3, 0.05))
    if preset == "anchored":  # This says what a contraction is, and pools firmly.
        growth = 0.2 + 0.4 * (jnp.arange(regimes) - regimes / 2)
        mean, sd = mean.at[:, 0].set(growth.at[0].set(-1)), sd.at[0].set(0.05)
        spread = dist.InverseGamma(200, jnp.array([4, 2, 0.2]))
    common = numpyro.sample("common", dist.Normal(mean, sd))
    rank = common @ ordering
    restrict("order", jnp.hstack([jnp.diff(rank), -rank[0], rank[-1]]) if opposite_signs else jnp.diff(rank))

    r = numpyro.sample("unit_variance", spread.expand([regimes, 3]))
    q = numpyro.sample("series_variance", spread.expand([pools, regimes, 3]))
    unit_effect = numpyro.sample("unit_effect", dist.Normal(0, jnp.sqrt(r)[:, family]).expand([pools, *mean.shape]))
    series_effect = numpyro.sample("series_effect", dist.Normal(0, jnp.sqrt(q)[..., family][pool]))
    coefs = common + unit_effect[pool] + series_effect

    age = (jnp.arange(lags) + 0.5) / lags
    if lag_weights == "exp_almon":
        shape = numpyro.sample("lag_shape", dist.Normal(0, 4).expand([indicators, 2]))
        basis = jnp.sqrt(lags) * nn.softmax(shape @ jnp.stack([age, age**2]))[..., None]
    elif lag_weights == "beta":
        shape = numpyro.sample("lag_shape", dist.LogNormal(0, 1).expand([indicators, 2]))
        basis = jnp.sqrt(lags) * nn.softmax((shape - 1) @ jnp.log(jnp.stack([age, 1 - age])))[..., None]
    weighted = z if lag_weights == "unrestricted" else jnp.einsum("ntil,ilm->ntim", z, basis)
    design = jnp.dstack([jnp.ones((series, periods, 1)), x, weighted.reshape(series, periods, -1)])
    numpyro.deterministic("design", design)

    centre = numpyro.sample("transition_mean", dist.Dirichlet(jnp.full((regimes, regimes), 1 / regimes)))
    concentration = numpyro.sample("transition_concentration", dist.Gamma(2, 0.2))
    transition = numpyro.sample("transition", dist.Dirichlet(concentration * centre).expand([units, regimes]))
    regime = numpyro.sample("regime", MarkovChain(transition, periods))

    # Only the ratio of these three is identified.
    variance = numpyro.sample("variance", dist.InverseGamma(2, 1))
    unit_precision = numpyro.sample("unit_precision", dist.Gamma(2, 2).expand([units]))
    series_precision = numpyro.sample("series_precision", dist.Gamma(2, 2).expand([series]))
    scale = jnp.sqrt(variance / (unit_precision[unit] * series_precision))[:, None]
    if errors == "student":  # Normal errors with gamma weights on their precision are Student-t.
        scale = scale / jnp.sqrt(numpyro.sample("mixing", dist.Gamma(df / 2, df / 2).expand([series, periods])))

    fitted = jnp.take_along_axis(coefs @ design.mT, regime[unit][:, None], axis=1)[:, 0]
    numpyro.sample("y", dist.Normal(fitted, scale).mask(observed), obs=y)
