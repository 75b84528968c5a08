"""Blocks for a site that holds one number. They use the model's own density, so they suit any prior."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.distributions import biject_to, constraints

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.sampling.scalar import slice_step
from macrozoo.kernels.trace.point import Point, Site, Values
from macrozoo.kernels.xla.jaxpr import is_traced

_MOST_VALUES = 100
_WIDTH = 4.0
_ENDS = ("lower", "upper")


def possible_values(site: Site) -> Array:
    """The support of a site that holds one whole number between fixed bounds."""
    support = site.family.support
    bounds: Any = (0, 1) if support is constraints.boolean else [getattr(support, f"{k}_bound", None) for k in _ENDS]
    fixed = all(bound is not None and not is_traced(bound) for bound in bounds)
    if jnp.ndim(site.value) or not support.is_discrete or not fixed or int(bounds[1]) - int(bounds[0]) >= _MOST_VALUES:
        raise NotApplicable(f"{site.name!r} is not one whole number from a short, fixed range")
    return jnp.arange(int(bounds[0]), int(bounds[1]) + 1)


def choose(key: Array, log_weights: Array) -> Array:
    """An index drawn by its weight, or -1 if the weights are not usable."""
    total = jnp.cumsum(jnp.exp(log_weights - log_weights.max()))
    index = (total < (1 - jax.random.uniform(key)) * total[-1]).sum()
    return jnp.where(jnp.isfinite(total[-1]), index, -1)


@dataclass(frozen=True)
class EnumerationBlock(Block):
    """A small discrete parameter, drawn from the model's density at each of its values."""

    method = "enumeration"

    def conditional(self, point: Point) -> Conditional:
        site = point.sites[self.site]
        options = possible_values(site)

        def log_prob(values: Values) -> Array:
            moved = point.at(values)
            ruled_out = jnp.isneginf(moved.log_density([self.site]))
            return jnp.where(ruled_out, -jnp.inf, moved.log_density(point.touching(self.sites)))

        def sample(key: Array) -> Values:
            index = choose(key, lax.map(lambda value: log_prob({self.site: value}), options))
            return {self.site: jnp.where(index < 0, -1, options[index])}

        return Conditional(sample, log_prob, point.children[self.site])


@dataclass(frozen=True)
class SliceBlock(Block):
    """A slice-sampling step in the site's unconstrained scale, for a number whose spread there is about 1 or less."""

    method = "slice block"
    independent = False

    def conditional(self, point: Point) -> Conditional:
        support, current = point.sites[self.site].fn.support, point.values[self.site]
        if jnp.ndim(current) or support.is_discrete:
            raise NotApplicable("it is not one real number")
        to_support = biject_to(support)
        free = to_support.inv(current)

        def log_prob(values: Values) -> Array:
            return point.at(values).log_density(point.touching(self.sites))

        def along(step: Array) -> Array:
            value = to_support(free + step)
            return log_prob({self.site: value}) + to_support.log_abs_det_jacobian(free + step, value)

        return Conditional(
            lambda key: {self.site: to_support(free + slice_step(key, along, _WIDTH))},
            log_prob,
            point.children[self.site],
        )
