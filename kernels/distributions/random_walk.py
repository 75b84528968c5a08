"""Random walks: their distribution, and draws with a tridiagonal precision. Time is the last axis."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from macrozoo.kernels.sampling import draws
from macrozoo.kernels.xla.loops import joined_scan


class RandomWalk(Distribution):
    """Paths of `w[t] = w[t - 1] + scale * e[t]`, with `w[0] = first_scale * e[0]`.

    Args:
        scale: the standard deviation of a step. An array makes a batch.
        periods: the length of a path.
        first_scale: the standard deviation of the first value; by default, that of a step.
    """

    arg_constraints = {"scale": constraints.positive, "first_scale": constraints.positive}
    support = constraints.real_vector

    def __init__(
        self, scale: ArrayLike, periods: int, first_scale: ArrayLike | None = None, *, validate_args: bool | None = None
    ) -> None:
        given = (jnp.asarray(x, float) for x in (scale, scale if first_scale is None else first_scale))
        self.scale, self.first_scale = jnp.broadcast_arrays(*given)
        super().__init__(self.scale.shape, (periods,), validate_args=validate_args)

    @property
    def step_scales(self) -> Array:
        return jnp.where(jnp.arange(self.event_shape[0]) == 0, self.first_scale[..., None], self.scale[..., None])

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return jnp.cumsum(self.step_scales * jax.random.normal(key, self.shape(sample_shape)), axis=-1)

    @validate_sample
    def log_prob(self, value: Array) -> Array:
        periods = self.event_shape[0]
        constant = jnp.log(self.first_scale) + (periods - 1) * jnp.log(self.scale) + periods * math.log(2 * math.pi) / 2
        return -self.squares(value) / 2 - constant

    def squares(self, value: Array) -> Array:
        """The sum of squares of a path's standardised steps."""
        return (value[..., 0] / self.first_scale) ** 2 + (jnp.diff(value) ** 2).sum(axis=-1) / self.scale**2

    def precision(self) -> tuple[Array, Array]:
        """The precision matrix's diagonal, and its entries left of that, with a 0 for the first row's."""
        inverse = self.step_scales**-2
        return inverse + shifted(inverse, -1), -inverse.at[..., 0].set(0)


def shifted(values: Array, by: int) -> Array:
    """Each period's value of `by` periods before, and 0 beyond the ends."""
    return lax.pad(values, jnp.zeros((), values.dtype), [(0, 0, 0)] * (values.ndim - 1) + [(by, -by, 0)])


def tridiagonal_normal(diagonal: Array, left: Array, shift: Array, noise: ArrayLike) -> Array:
    """The mean `inverse(Q) @ shift`, plus standard normal `noise` given the precision Q, as in `precision`."""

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


def stretch(key: Array, squares: Array, steps: int, log_prior: Callable[[Array], Array]) -> Array:
    """Signed factors by which to multiply scales and divide their walks, so that each product stays as it is.

    This is interweaving's centred step, with a change of sign, as a reversible Metropolis step. Each walk has `steps`
    standardised steps with this sum of `squares`. `log_prior(factor)` is the scales' prior with its log Jacobian.
    """
    gamma_key, uniform_key = jax.random.split(key)
    sign, test = jax.random.uniform(uniform_key, (2, *squares.shape))
    chi_square = 2 * jnp.exp(draws.log_gamma(gamma_key, jnp.full(squares.shape, steps / 2)))
    factor = jnp.where(sign < 0.5, -1, 1) * jnp.sqrt(squares / chi_square)
    return jnp.where(jnp.log(test) < log_prior(factor) - log_prior(jnp.ones_like(factor)), factor, 1)
