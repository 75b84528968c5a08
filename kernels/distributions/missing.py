"""The latent sites behind missing values, and the mask on periods that are left out."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints


@dataclass(frozen=True, eq=False)
class Holes:
    """Each direction in which the series are free, and the terms of the likelihood that it reaches.

    The likelihood is the site `observed`, with time along its `time_axis`. Any axes before that are of units and their
    series, and the first of them has `groups` entries. If those are `linked`, a direction reaches every group.
    """

    first: np.ndarray
    last: np.ndarray  # the periods that it reaches, its effect as a lag included
    group: np.ndarray
    # Whether the likelihood gives its values a density. If not, as in the presample, its prior does.
    explained: np.ndarray
    # About what it changes by from one period to the next.
    step: np.ndarray
    observed: str
    periods: int
    time_axis: int
    groups: int
    linked: bool


class MissingValues(dist.Normal):
    """A standard normal for each direction of the `holes`. A `Cancelled` site takes it back where they are explained.

    Those would have a flat prior. Written so, the posterior is the same, and every tempered one is proper too.
    """

    pytree_aux_fields = ("holes",)

    def __init__(self, holes: Holes) -> None:
        super().__init__(jnp.zeros(len(holes.first)), 1.0)
        self.holes = holes


class Cancelled(dist.Distribution):
    """One over the standard normal density. It counts as part of the likelihood."""

    arg_constraints: dict[str, Any] = {}
    support = constraints.real

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return jnp.zeros(self.shape(sample_shape))

    def log_prob(self, value: Array) -> Array:
        return -dist.Normal().log_prob(value)


class LeftOut(dist.MaskedDistribution):
    """A mask that state spaces know of, unlike one that an edit adds."""
