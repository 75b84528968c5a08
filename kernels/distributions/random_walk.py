"""A random walk as one NumPyro distribution. Time is the last axis."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from macrozoo.kernels.sampling.tridiagonal import shifted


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
