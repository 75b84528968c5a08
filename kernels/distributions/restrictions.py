"""A truncation of the prior whose inequalities a block can read."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike


class Inequalities(dist.Unit):
    pytree_data_fields = ("margins",)

    def __init__(self, margins: ArrayLike) -> None:
        self.margins = jnp.asarray(margins, float)
        super().__init__(jnp.where((self.margins > 0).all(), 0.0, -jnp.inf))


def restrict(name: str, margins: ArrayLike) -> None:
    """Truncate the joint prior to where every one of `margins` is positive.

    It has the density of a `numpyro.factor` that is 0 or -inf. But where the margins are linear in a block's sites,
    the block can draw within them, instead of rejecting draws that fall outside.
    """
    numpyro.sample(name, Inequalities(margins), obs=jnp.zeros(0), infer={"is_auxiliary": True})
