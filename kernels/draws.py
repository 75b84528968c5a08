"""Array-level draws behind the conjugate blocks. Each takes a fixed amount of work."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

# A proposal is accepted at least 95% of the time, so all of these fail less than once in 1e15 draws.
_PROPOSALS = 12


def log_gamma(key: Array, shape: Float[Array, " *batch"]) -> Float[Array, " *batch"]:
    """Logarithms of Gamma(shape, rate 1) draws, by Marsaglia and Tsang (2000).

    `jax.random.gamma` loops without bound and is slow to compile. This takes the first accepted of a
    fixed number of proposals, and gives NaN if there is none or the shape is not positive.
    """
    tiny = jnp.finfo(shape.dtype).tiny
    uniform = jax.random.uniform(key, (2 * _PROPOSALS + 1, *shape.shape), shape.dtype, minval=tiny)
    normal = jnp.sqrt(2.0) * lax.erf_inv(2 * uniform[:_PROPOSALS] - 1)
    # Below shape 1, draw at shape + 1 and multiply by U^(1 / shape).
    d = jnp.where(shape < 1, shape + 1, shape) - 1 / 3
    log_v = 3 * jnp.log1p(normal / jnp.sqrt(9 * d))
    accepted = jnp.log(uniform[_PROPOSALS:-1]) < normal**2 / 2 + d * (log_v - jnp.expm1(log_v))
    first = jnp.take_along_axis(log_v, accepted.argmax(axis=0)[None], axis=0)[0]
    draw = jnp.log(d) + first + jnp.where(shape < 1, jnp.log(uniform[-1]) / shape, 0)
    return jnp.where(accepted.any(axis=0) & (shape > 0), draw, jnp.nan)


def dirichlet(key: Array, concentration: Float[Array, "*batch k"]) -> Float[Array, "*batch k"]:
    """Dirichlet draws along the last axis. Normalising in logs keeps tiny concentrations finite."""
    return jax.nn.softmax(log_gamma(key, concentration), axis=-1)


def wishart(key: Array, df: Float[Array, " *batch"], rate: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """Wishart draws with mean `df * inverse(rate)`, by Bartlett's decomposition."""
    diagonal_key, lower_key = jax.random.split(key)
    n = rate.shape[-1]
    chi = jnp.sqrt(2.0) * jnp.exp(log_gamma(diagonal_key, (df[..., None] - jnp.arange(n)) / 2) / 2)
    bartlett = jnp.tril(jax.random.normal(lower_key, rate.shape, rate.dtype), -1) + chi[..., None] * jnp.eye(n)
    root = solve_triangular(jnp.linalg.cholesky(rate), bartlett, lower=True, trans=1)
    return root @ root.mT


def normal(key: Array, root: Float[Array, "d d"], shift: Float[Array, " d"]) -> Float[Array, " d"]:
    """A normal draw with precision Q = `root @ root.T` and mean `inverse(Q) @ shift`; `root` is lower triangular."""
    noise = jax.random.normal(key, shift.shape, shift.dtype)
    return solve_triangular(root, solve_triangular(root, shift, lower=True) + noise, lower=True, trans=1)
