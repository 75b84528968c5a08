"""Global VAR with drifting coefficients and factor stochastic volatility in the mean (Pfarrhofer 2019).

    y[i, j, t] = x[i, t] @ (constant + drift * walk[t])[i, j] + impact[i, j] h[t] + loadings[i, j] @ factors[t] + e

y, x and so every prior here are in standardised units. Edit any line: for another prior, replace a call of
normal_gamma by any standard deviation. Keep the sites' names, since blocks and results look for them.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels import FlooredGamma, RandomWalk


def normal_gamma(name: str, size: tuple[int, ...]) -> Array:
    """Standard deviations, most of them tiny and a few large."""
    shape = numpyro.sample(f"{name}_shape", dist.Exponential(1))
    rate = numpyro.sample(f"{name}_rate", dist.Gamma(0.01, 0.01))
    return jnp.sqrt(numpyro.sample(f"{name}_variance", FlooredGamma(shape, shape * rate / 2).expand(size)))


def tvp_gvar(
    y: Array,  # (unit, variable, time)
    observed: Array,  # the same: false where a series only repeats another unit's
    x: Array,  # (unit, time, regressor): 1, the unit's own lags, lags of its foreign averages, and exogenous series
    anchored: Array,  # (unit, variable, factor): true for the loadings that the anchors fix,
    anchor_values: Array,  # at 0 or 1
    floor: Array,  # (unit, variable): added to each error's variance, or a rate that stays put would drive it to 0
    uncertainty_variance: float,
    drift: bool,
    drifting_impact: bool,
) -> None:
    units, variables, periods = y.shape

    def shrunk(name: str, size: tuple[int, ...], copies: tuple[int, ...] = ()) -> Array:
        return numpyro.sample(name, dist.Normal(0, normal_gamma(name, size)).expand(copies + size))

    def pooled(name: str, terms: int) -> Array:
        """Each unit's coefficients are a common mean plus its own deviation."""
        mean = shrunk(f"{name}_mean", (variables, terms))
        return numpyro.deterministic(name, mean + shrunk(f"{name}_deviation", (variables, terms), (units,)))

    h = numpyro.sample("log_volatility", RandomWalk(jnp.sqrt(uncertainty_variance), periods, first_scale=10))
    factors = numpyro.sample("factors", dist.Normal(0, jnp.exp(h / 2)[:, None]).expand([periods, anchored.shape[-1]]))
    loadings = jnp.where(anchored, anchor_values, shrunk("free_loadings", anchored.shape))
    impact = numpyro.sample("impact", dist.Normal(0, jnp.sqrt(10)).expand([units, variables]))
    fitted = pooled("constant", x.shape[-1]) @ x.mT + impact[..., None] * h
    fitted += numpyro.deterministic("loadings", loadings) @ factors.T

    if drift:  # A drift is the signed standard deviation of a coefficient's steps.
        moving = jnp.dstack([x, jnp.tile(h, (units, 1))]) if drifting_impact else x
        walk = numpyro.sample("walk", RandomWalk(1, periods).expand([units, variables, moving.shape[-1]]))
        fitted += (pooled("drift", moving.shape[-1])[..., None] * walk * moving.mT[:, None]).sum(axis=2)

    level = numpyro.sample("volatility_level", dist.Normal(0, 10).expand([units, variables]))
    path = numpyro.sample("volatility_walk", RandomWalk(1, periods).expand([units, variables]))
    log_variance = level[..., None] + shrunk("volatility_scale", (units, variables))[..., None] * path
    numpyro.sample("y", dist.Normal(fitted, jnp.sqrt(floor[..., None] + jnp.exp(log_variance))).mask(observed), obs=y)
