"""A model function evaluated at given values: what blocks, the planner and laws of motion read."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from numpyro import handlers

from macrozoo.kernels.distributions.centred import Centred, centre
from macrozoo.kernels.distributions.zeros import WithZeros
from macrozoo.kernels.errors import NotApplicable

Values = dict[str, Any]
Model = Callable[..., Any]

# Before an argument's name, the deterministic site that holds it with the missing values filled in.
COMPLETED = "(completed) "

_WRAPPERS = (dist.Independent, dist.ExpandedDistribution, dist.MaskedDistribution, Centred, WithZeros)


@dataclass(frozen=True)
class Site:
    """One `numpyro.sample` or `numpyro.factor` statement.

    `family` is its distribution without the wrappers that `expand`, `to_event`, `mask` and `Centred` add.
    `weight` is mask times scale, with one entry for each of the family's events.
    """

    name: str
    fn: dist.Distribution
    value: Array
    scale: Any

    @cached_property
    def _layers(self) -> list[dist.Distribution]:
        layers = [self.fn]
        while isinstance(layers[-1], _WRAPPERS):
            layers.append(layers[-1].base_dist)
        return layers

    @property
    def family(self) -> dist.Distribution:
        return self._layers[-1]

    @cached_property
    def given_weight(self) -> Array:
        """`weight`, with only the axes that the masks and the scale have themselves."""
        weight = jnp.asarray(1.0 if self.scale is None else self.scale, float)
        for fn in self._layers:
            if isinstance(fn, dist.Independent):
                weight = weight.reshape(weight.shape + (1,) * fn.reinterpreted_batch_ndims)
            elif isinstance(fn, dist.MaskedDistribution):
                weight = weight * fn._mask
        return weight

    @cached_property
    def weight(self) -> Array:
        shape = lax.broadcast_shapes(self.fn.shape(), jnp.shape(self.value))
        events = lax.broadcast_shapes(shape[: len(shape) - self.family.event_dim], self.given_weight.shape)
        return jnp.broadcast_to(self.given_weight, events)

    @property
    def is_weighted(self) -> bool:
        """Whether it has a mask or a scale."""
        return self.scale is not None or any(isinstance(fn, dist.MaskedDistribution) for fn in self._layers)

    @property
    def family_value(self) -> Array:
        """What `family` describes: the value, centred if the prior is."""
        centred = any(isinstance(fn, Centred) for fn in self._layers)
        return centre(self.value, self.regressor_means) if centred else self.value

    @property
    def regressor_means(self) -> Array:
        """Those of a `Centred` prior, or else zeros along the last axis."""
        means = (fn.regressor_means for fn in self._layers if isinstance(fn, Centred))
        return sum(means, jnp.zeros(jnp.shape(self.value)[-1]))

    @property
    def free(self) -> np.ndarray:
        """Flags for the entries that are not held at 0."""
        held = [fn.free for fn in self._layers if isinstance(fn, WithZeros)]
        return held[0] if held else np.ones(jnp.shape(self.value), bool)

    def prior(self, *families: type) -> dist.Distribution:
        """The family, which a block needs to be one of `families`."""
        if type(self.family) not in families:
            wanted = " or ".join(family.__name__ for family in families)
            raise NotApplicable(f"its prior is {type(self.family).__name__}, not {wanted}")
        return self.family

    def log_density(self) -> Array:
        """This site's term of the joint log density, by NumPyro's own `log_prob`."""
        terms = self.fn.log_prob(self.value)
        total = jnp.sum(terms if self.scale is None else jnp.where(self.scale == 0, 0, self.scale * terms))
        # Validation is off while tracing, and only a support with bounds can be left behind by a move.
        if jax.tree.leaves(self.family.support):
            total = jnp.where(jnp.all(self.family.support(self.family_value) | (self.weight == 0)), total, -jnp.inf)
        return total


@dataclass(frozen=True)
class Point:
    """A model, its arguments, and a value for every latent site.

    `children[a]` lists the other sites whose densities depend on site a. `power` tempers the observed sites.
    """

    model: Model
    args: tuple[Any, ...] = ()
    kwargs: Mapping[str, Any] = field(default_factory=dict)
    values: Values = field(default_factory=dict)
    children: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    power: Array | None = None

    def at(self, values: Values) -> "Point":
        """The same point with some values replaced."""
        return replace(self, values={**self.values, **values})

    def run(self, fill: Callable[[dict[str, Any]], Any] | None = None) -> dict[str, dict[str, Any]]:
        """NumPyro's trace. `fill` gives a value to each latent site that has none, from its message."""

        def value(message: dict[str, Any]) -> Any:
            if message["type"] != "sample" or message["is_observed"]:
                return None
            if message["name"] in self.values or fill is None:
                return self.values[message["name"]]
            return fill(message)

        # Validation would put an eigendecomposition in every sweep, and fails on badly scaled matrices.
        with numpyro.validation_enabled(False):
            model = handlers.substitute(self.model, substitute_fn=value)
            return dict(handlers.trace(model).get_trace(*self.args, **self.kwargs))

    @cached_property
    def trace(self) -> dict[str, dict[str, Any]]:
        return self.run()

    @cached_property
    def sites(self) -> dict[str, Site]:
        def scale(message: dict[str, Any]) -> Any:
            if self.power is None or not _is_data(message):
                return message["scale"]
            return self.power if message["scale"] is None else self.power * message["scale"]

        return {
            name: Site(name, message["fn"], message["value"], scale(message))
            for name, message in self.trace.items()
            if message["type"] == "sample"
        }

    @property
    def deterministic(self) -> Values:
        return {name: site["value"] for name, site in self.trace.items() if site["type"] == "deterministic"}

    def log_density(self, names: Iterable[str] | None = None) -> Array:
        """The sum of the named sites' terms; by default, the joint log density."""
        with numpyro.validation_enabled(False):
            terms = [self.sites[name].log_density() for name in (self.sites if names is None else names)]
        return sum(terms, start=jnp.zeros(()))

    def terms_at(self, values: Values) -> Values:
        """Each site's term of the joint log density, with these values."""
        moved = self.at(values)
        return {name: moved.log_density([name]) for name in moved.sites}

    def log_likelihood(self) -> Array:
        """The sum of the terms that `power` tempers. Factors count as part of the prior."""
        return self.log_density(name for name in self.sites if _is_data(self.trace[name]))

    def touching(self, sites: Iterable[str]) -> tuple[str, ...]:
        """The sites whose terms change when any of `sites` does."""
        return tuple(dict.fromkeys(term for name in sites for term in (name, *self.children[name])))

    def argument(self, name: str) -> Array:
        """One of the model function's arguments, however it was passed, with any missing values as they now are."""
        if COMPLETED + name in self.trace:
            return self.trace[COMPLETED + name]["value"]
        bound = inspect.signature(self.model).bind(*self.args, **self.kwargs)
        bound.apply_defaults()
        given = {**bound.arguments, **self.kwargs}
        if name not in given:
            raise NotApplicable(f"the model function has no argument {name!r}")
        return jnp.asarray(given[name], float)


def _is_data(message: dict[str, Any]) -> bool:
    return message["is_observed"] and not isinstance(message["fn"], dist.Unit)
