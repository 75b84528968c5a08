"""Normal draws with a tridiagonal precision matrix, as a random walk's is. Time is the last axis."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Shaped

from macrozoo.kernels.sampling import draws, parallel
from macrozoo.kernels.xla.hardware import accelerated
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
    if accelerated():
        pivot, solved = _eliminated(*(row.astype(float) for row in rows))
    else:
        pivot, solved = joined_scan(forward, (jnp.ones_like(noise[0]),) * 2, tuple(rows))[1]
    inputs = solved / pivot + noise / jnp.sqrt(pivot), right / pivot
    if accelerated():
        drawn = parallel.affine_recursion(-inputs[1][..., None, None], inputs[0][..., None, None], reverse=True)
        return jnp.moveaxis(drawn[..., 0, 0], 0, -1)
    return jnp.moveaxis(joined_scan(backward, jnp.zeros_like(noise[0]), inputs, reverse=True)[1], 0, -1)


def _eliminated(diagonal: Array, left: Array, shift: Array) -> tuple[Array, Array]:
    """The factorisation's pivots and forward solution, parallel in time, which is the first axis.

    A span of periods is a quadratic in its last value and the one before its first, with those between eliminated.
    """

    def combine(before: tuple[Array, ...], after: tuple[Array, ...]) -> tuple[Array, ...]:
        (first, link, last, first_shift, last_shift), (opening, next_link, end, opening_shift, end_shift) = (
            before,
            after,
        )
        pivot, middle = last + opening, last_shift + opening_shift
        back, on = link / pivot, next_link / pivot
        return (
            first - back * link,
            -link * on,
            end - on * next_link,
            first_shift - back * middle,
            end_shift - on * middle,
        )

    nothing = jnp.zeros_like(diagonal)
    spans = parallel.prefixes(combine, (nothing, left, diagonal, nothing, shift))
    return spans[2], spans[4]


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
