"""A gamma distribution for variances that may be too small for a float."""

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln

from macrozoo.kernels.sampling import draws

# Below this, the square of a draw with that variance could underflow.
FLOOR = 1e-290


class FlooredGamma(dist.Gamma):
    """`Gamma(concentration, rate)`, with every value below 1e-290 stored as 1e-290, which takes their probability.

    With a concentration of 0.005, that is one value in thirty. No likelihood can tell such variances apart, but
    ruling them out would bias the concentration.
    """

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        shape = jnp.broadcast_to(jnp.asarray(self.concentration, float), self.shape(sample_shape))
        return jnp.maximum(jnp.exp(draws.log_gamma(key, shape)) / self.rate, FLOOR)

    def log_prob(self, value: Array) -> Array:
        below = self.concentration * (jnp.log(self.rate) + jnp.log(FLOOR)) - gammaln(self.concentration + 1)
        return jnp.where(value == FLOOR, below, super().log_prob(value))
