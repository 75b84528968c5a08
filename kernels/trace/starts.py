"""Scattered values of a model's latent sites: where chains start and where the planner probes."""

import zlib
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import biject_to

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.trace.structure import Structure
from macrozoo.kernels.trees import join, stack, take
from macrozoo.kernels.xla.mapping import Mapped, how_many

InitialValues = Callable[[np.random.Generator], Values]

_ROUNDS = 32
_FEWEST = 8


def scatter(point: Point, key: Array, given: Values, plain: Any = False) -> Values:
    """A value for every latent site, taken from `given` where it has one.

    Any other site takes the median of three prior draws. If `plain`, or if its prior cannot be drawn from,
    it is uniform on (-2, 2) in unconstrained space, which is what a vague prior's own draws never are.
    """

    def fill(message: dict[str, Any]) -> Array:
        fn, shape = message["fn"], message["kwargs"]["sample_shape"]
        prior_key, plain_key = jax.random.split(jax.random.fold_in(key, zlib.crc32(message["name"].encode())))
        if fn.support.is_discrete:
            return jnp.asarray(fn.sample(prior_key, shape), int)
        to_support = biject_to(fn.support)
        free = jax.random.uniform(plain_key, to_support.inverse_shape(fn.shape(shape)), minval=-2, maxval=2)
        try:
            median = jnp.median(to_support.inv(fn.sample(prior_key, (3, *shape))), axis=0)
        except NotImplementedError:
            return to_support(free)
        return to_support(jnp.where(plain | ~jnp.isfinite(median), free, median))

    trace = point.at(given).run(fill)
    return {name: trace[name]["value"] for name in point.children}


def drawn_from(name: str, fn: Any, key: Array, shape: tuple[int, ...] = ()) -> Array:
    try:
        return jnp.asarray(fn.sample(key, shape), int if fn.support.is_discrete else float)
    except NotImplementedError:
        raise InputError(
            f"Site {name!r} is improper, or cannot be drawn from. Give it a proper distribution."
        ) from None


def prior_draw(point: Point, names: Collection[str], key: Array) -> Values:
    """The latent sites, which are `names`, drawn in the model's order. Truncations are ignored."""
    keys = dict(zip(names, jax.random.split(key, len(names)), strict=True))

    def fill(message: dict[str, Any]) -> Array:
        return drawn_from(message["name"], message["fn"], keys[message["name"]], message["kwargs"]["sample_shape"])

    trace = replace(point, values={}).run(fill)
    return {name: trace[name]["value"] for name in names}


def _scatter_item(point: Point, item: tuple[Array, Values, Array]) -> Values:
    return scatter(point, jax.random.key(item[0]), *item[1:])


class Scatterer:
    """Draws scattered points of one model, from its own `initial_values` for the sites that those suit."""

    def __init__(self, point: Point, structure: Structure, initial_values: InitialValues | None = None) -> None:
        self._point, self._initial_values = point, initial_values or (lambda rng: {})
        self.terms = Mapped(point.terms_at)
        latent = structure.latent
        # How many points are drawn at once: fewer of a very large model's.
        self.count = how_many(sum(8 * site.size for site in latent.values()), _FEWEST)
        offered = self._initial_values(np.random.default_rng(0))
        self._use({name for name, value in offered.items() if name in latent and value.shape == latent[name].shape})
        if self._initialised:
            # An edited prior may have a narrower support than the one that the initial values were written for.
            terms = self.terms(self.draw(np.random.default_rng(0), self.count))
            suited = {name for name in self._initialised if np.isfinite(terms[name]).mean() > 0.5}
            if suited != self._initialised:
                self._use(suited)

    def _use(self, offered: set[str]) -> None:
        self._initialised = offered
        self._scatter = Mapped(partial(_scatter_item, self._point))

    def draw(self, rng: np.random.Generator, count: int, *, mixed: bool = False) -> Values:
        """`count` points, stacked. With `mixed`, the second half are `plain`."""
        given = stack(
            [{k: v for k, v in self._initial_values(rng).items() if k in self._initialised} for _ in range(count)]
        )
        if self._initialised == set(self._point.children):
            return given
        return self._scatter((rng.integers(2**32, size=count), given, mixed & (np.arange(count) >= count / 2)))

    def starts(self, rng: np.random.Generator, count: int) -> Values:
        """Up to `count` scattered points of positive density, and at least one."""
        points = self.draw(rng, count)
        valid = np.isfinite(sum(self.terms(points).values()))
        return join([stack([self.start(rng) for _ in range(max(1, _FEWEST - valid.sum()))]), take(points, valid)])

    def start(self, rng: np.random.Generator) -> Values:
        """One scattered point of positive density."""
        for attempt in range(_ROUNDS):
            points = self.draw(rng, self.count, mixed=attempt > 0)
            terms = self.terms(points)
            valid = np.isfinite(sum(terms.values()))
            if valid.any():
                return take(points, valid.argmax())
        worst = min(terms, key=lambda name: np.isfinite(terms[name]).sum())
        if np.isnan(terms[worst]).any():
            raise InputError(
                f"The density of {worst!r} is not a number at any of {_ROUNDS * self.count} starting points. Check its "
                "parameters: standard deviations must be positive, and covariances positive definite."
            )
        raise InputError(
            f"The density of {worst!r} is zero at all of {_ROUNDS * self.count} starting points. If it is a truncation "
            "of the prior, loosen it, or build the restriction into the prior, with a truncated distribution for "
            "instance."
        )
