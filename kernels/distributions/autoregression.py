"""A stationary first-order autoregression as one NumPyro distribution."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from macrozoo.kernels.errors import InputError


class Autoregression(Distribution):
    """Paths of `h[t] = persistence * h[t - 1] + scale * e[t]`, begun from their stationary distribution.

    Args:
        persistence: one number in (-1, 1).
        scale: the standard deviation of an innovation.
        periods: the length of a path.
    """

    arg_constraints = {"persistence": constraints.interval(-1, 1), "scale": constraints.positive}
    support = constraints.real_vector

    def __init__(
        self, persistence: ArrayLike, scale: ArrayLike, periods: int, *, validate_args: bool | None = None
    ) -> None:
        self.persistence, self.scale = jnp.asarray(persistence, float), jnp.asarray(scale, float)
        if self.persistence.ndim or self.scale.ndim:
            raise InputError("Autoregression takes one number for its persistence and one for its scale, not arrays.")
        super().__init__((), (periods,), validate_args=validate_args)

    def innovations(self, path: Array) -> Array:
        """The independent standard normal numbers behind a path."""
        first = path[..., :1] * jnp.sqrt(1 - self.persistence**2)
        return jnp.concatenate([first, path[..., 1:] - self.persistence * path[..., :-1]], axis=-1) / self.scale

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        noise = self.scale * jax.random.normal(key, (*self.event_shape, *sample_shape))

        def step(last: Array, innovation: Array) -> tuple[Array, Array]:
            return self.persistence * last + innovation, last

        first = noise[-1] / jnp.sqrt(1 - self.persistence**2)
        return jnp.moveaxis(lax.scan(step, first, noise.at[-1].set(0))[1], 0, -1)

    @validate_sample
    def log_prob(self, value: Array) -> Array:
        constant = self.event_shape[0] * (jnp.log(self.scale) + math.log(2 * math.pi) / 2)
        density = (jnp.log1p(-(self.persistence**2)) - (self.innovations(value) ** 2).sum(axis=-1)) / 2 - constant
        return jnp.where(jnp.abs(self.persistence) < 1, density, -jnp.inf)
