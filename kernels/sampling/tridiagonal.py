"""Normal draws with a tridiagonal precision matrix, as a random walk's is. Time is the last axis."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Shaped

from macrozoo.kernels.sampling import draws
from macrozoo.kernels.xla.loops import joined_scan

Series = Float[Array, "*#batch #time"]


def shifted(values: Shaped[Array, "*batch time"], by: int) -> Shaped[Array, "*batch time"]:
    """Each period's value of `by` periods before, and 0 beyond the ends."""
    return lax.pad(values, jnp.zeros((), values.dtype), [(0, 0, 0)] * (values.ndim - 1) + [(by, -by, 0)])


def tridiagonal_normal(
    diagonal: Series, left: Series, shift: Series, noise: Series | float | int
) -> Float[Array, "*batch time"]:
    """A draw from N(inverse(Q) @ shift, inverse(Q)), made of standard normal `noise`, by a banded factorisation of Q.

    Q has this `diagonal`, and these entries `left` of it, with a 0 for the first row's. A `noise` of 0 gives the mean.
    """

    def forward(last: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        factor = row[1] / last[0]
        now = row[0] - factor * row[1], row[2] - factor * last[1]
        return now, now

    def backward(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[0] - row[1] * later
        return value, value

    parts = diagonal, left, shift, noise, shifted(left, -1)
    *rows, noise, right = (jnp.moveaxis(part, -1, 0) for part in jnp.broadcast_arrays(*parts))
    pivot, solved = joined_scan(forward, (jnp.ones_like(noise[0]),) * 2, tuple(rows))[1]
    inputs = solved / pivot + noise / jnp.sqrt(pivot), right / pivot
    return jnp.moveaxis(joined_scan(backward, jnp.zeros_like(noise[0]), inputs, reverse=True)[1], 0, -1)


def stretch(
    key: Array, squares: Float[Array, " *batch"], steps: int, log_prior: Callable[[Array], Array]
) -> Float[Array, " *batch"]:
    """Signed factors by which to multiply scales and divide their walks, so that each product stays as it is.

    This is the centred step of interweaving (Yu and Meng 2011), with a change of sign, as a reversible Metropolis step.
    Each walk has `steps` standardised steps with this sum of `squares`. `log_prior(factor)` is the scales' prior with
    its log Jacobian.
    """
    gamma_key, uniform_key = jax.random.split(key)
    sign, test = jax.random.uniform(uniform_key, (2, *squares.shape))
    chi_square = 2 * jnp.exp(draws.log_gamma(gamma_key, jnp.full(squares.shape, steps / 2)))
    factor = jnp.where(sign < 0.5, -1, 1) * jnp.sqrt(squares / chi_square)
    return jnp.where(jnp.log(test) < log_prior(factor) - log_prior(jnp.ones_like(factor)), factor, 1)
