"""Array-level draws behind the conjugate blocks. Each takes a bounded amount of work."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import multigammaln
from jaxtyping import Array, Float

# A proposal is accepted at least 95% of the time, so all of these fail less than once in 1e15 draws.
_PROPOSALS = 12
# More draws than this get one proposal each. Later rounds serve only those that failed, up to one in `_PART` of all.
_FEW = 64
_PART = 16
# Taylor's series for sin(x) / x in powers of x**2, highest first. Within a quarter turn it is exact to rounding.
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1)]


def log_gamma(key: Array, shape: Float[Array, " *batch"]) -> Float[Array, " *batch"]:
    """Logarithms of Gamma(shape, rate 1) draws, by Marsaglia and Tsang (2000).

    `jax.random.gamma` loops without bound and is slow to compile. This takes the first accepted of a
    fixed number of proposals, and gives NaN if there is none or the shape is not positive.
    """
    tiny = jnp.finfo(shape.dtype).tiny
    # Below shape 1, draw at shape + 1 and multiply by U^(1 / shape).
    d = jnp.where(shape < 1, shape + 1, shape) - 1 / 3
    first_key, later_key, power_key = jax.random.split(key, 3)
    few = shape.size <= _FEW
    log_v = _proposed(first_key, d, _PROPOSALS if few else 1)
    if not few:
        size = max(_FEW, shape.size // _PART)

        def again(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            count, flat = carry
            (left,) = jnp.nonzero(jnp.isnan(flat), size=size, fill_value=flat.size)
            drawn = _proposed(jax.random.fold_in(later_key, count), d.ravel()[left], 2)
            return count + 1, flat.at[left].set(drawn, mode="drop")

        start = jnp.array(0), jnp.where(shape > 0, log_v, 0).ravel()
        log_v = lax.while_loop(lambda c: (c[0] < _PROPOSALS) & jnp.isnan(c[1]).any(), again, start)[1].reshape(d.shape)
    power = jnp.log(jax.random.uniform(power_key, shape.shape, shape.dtype, minval=tiny)) / shape
    return jnp.where(shape > 0, jnp.log(d) + log_v + jnp.where(shape < 1, power, 0), jnp.nan)


def _proposed(key: Array, d: Array, count: int) -> Array:
    """The first accepted of `count` proposals for log(draw / d), or NaN."""
    uniform = jax.random.uniform(key, (2, count, *d.shape), d.dtype, minval=jnp.finfo(d.dtype).tiny)
    normal = jnp.sqrt(2.0) * lax.erf_inv(2 * uniform[0] - 1)
    log_v = 3 * jnp.log1p(normal / jnp.sqrt(9 * d))
    accepted = jnp.log(uniform[1]) < normal**2 / 2 + d * (log_v - jnp.expm1(log_v))
    first = jnp.take_along_axis(log_v, accepted.argmax(axis=0)[None], axis=0)[0]
    return jnp.where(accepted.any(axis=0), first, jnp.nan)


def student_weight(key: Array, df: Float[Array, " *batch"]) -> Float[Array, " *batch"]:
    """Weights on a normal error's precision that make it Student-t. They are 1 where `df` is infinite."""
    half = jnp.where(jnp.isinf(df), 1, df / 2)
    return jnp.where(jnp.isinf(df), 1, jnp.exp(log_gamma(key, half)) / half)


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


def wishart_log_prob(
    value: Float[Array, "*batch n n"], df: Float[Array, " *batch"], rate: Float[Array, "*batch n n"]
) -> Float[Array, " *batch"]:
    n = rate.shape[-1]
    kernel = (df - n - 1) * _log_det(value) - (rate * value).sum(axis=(-2, -1))
    return kernel / 2 + df * (_log_det(rate) - n * math.log(2)) / 2 - multigammaln(df / 2, n)


def _log_det(matrix: Array) -> Array:
    return 2 * jnp.log(jnp.diagonal(jnp.linalg.cholesky(matrix), axis1=-2, axis2=-1)).sum(axis=-1)


def normal(key: Array, root: Float[Array, "d d"], shift: Float[Array, " d"]) -> Float[Array, " d"]:
    """A normal draw with precision Q = `root @ root.T` and mean `inverse(Q) @ shift`; `root` is lower triangular."""
    noise = jax.random.normal(key, shift.shape, shift.dtype)
    return solve_triangular(root, solve_triangular(root, shift, lower=True) + noise, lower=True, trans=1)


def standard_normal(key: Array, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Standard normal draws by Box and Muller (1958). On a CPU, many take half the time of `jax.random.normal`."""
    # Outside a loop, the compiler would make each uniform number again for each use of it.
    radius, turn = lax.map(
        lambda own: jax.random.uniform(own, ((shape[0] + 1) // 2, *shape[1:])), jax.random.split(key)
    )
    turn = turn + np.reshape([0, 0.25], (2, *[1] * len(shape)))
    # This angle's sine is the turn's cosine. Unlike a call of the C library, its series is vectorised.
    angle = math.pi * (2 * jnp.abs(turn - jnp.floor(turn) - 0.5) - 0.5)
    pairs = jnp.sqrt(-2 * jnp.log(1 - radius)) * angle * functools.reduce(lambda a, b: a * angle**2 + b, _SINE)
    return pairs.reshape(2 * len(radius), *shape[1:])[: shape[0]]
