"""A VAR with the sum-of-coefficients and single-unit-root priors (Doan, Litterman and Sims 1984; Sims 1993).

Each is a set of dummy observations in which the series stand still at their first values. They update the Minnesota
prior before the data do. Their errors have the standard deviations `scale`, and smaller options hold them tighter.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels import Centred
from macrozoo.models import minnesota, regime_errors


def dummy_observations(
    y: Array,  # (time, variable)
    x: Array,  # (time, regressor): 1, lag 1 of every variable, lag 2, ..., exogenous series
    first_x: Array,  # its first row, with the next value in place of any that is missing
    regressor_means: Array,
    scale: Array,  # each variable's residual standard deviation in an AR(1)
    exogenous_scale: Array,
    lags: int,
    tightness: float,
    decay: float,
    own_lag: Array,
    regimes: int = 1,
    sum_of_coefficients: float = 1.0,
    single_unit_root: float = 1.0,
) -> None:
    n, width = len(scale), x.shape[1]
    first = first_x[1 : 1 + n * lags].reshape(lags, n).mean(axis=0)
    one_by_one = jnp.pad(jnp.tile(jnp.diag(first), lags), ((0, 0), (1, width - 1 - n * lags)))
    together = jnp.concatenate([jnp.ones(1), jnp.tile(first, lags), first_x[1 + n * lags :]]) - regressor_means
    dummy_x = jnp.vstack([one_by_one / sum_of_coefficients, together / single_unit_root])
    dummy_y = jnp.vstack(
        [jnp.diag(first) / sum_of_coefficients, (first - regressor_means[1 : 1 + n]) / single_unit_root]
    )

    mean, sd = minnesota(scale, lags, tightness, decay, own_lag, exogenous_scale)
    precision = jnp.eye(width) / sd[..., None] ** 2 + dummy_x.T @ dummy_x / scale[:, None, None] ** 2
    shift = mean / sd**2 + dummy_y.T @ dummy_x / scale[:, None] ** 2
    prior = dist.MultivariateNormal(jnp.linalg.solve(precision, shift[..., None])[..., 0], precision_matrix=precision)
    coefs = numpyro.sample("coefs", Centred(prior, regressor_means))

    _, root = regime_errors(scale, len(y), regimes)
    numpyro.sample("y", dist.MultivariateNormal(x @ coefs.T, scale_tril=root), obs=y)
