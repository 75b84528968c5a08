"""A model function as a function of its series, for a sample of any length, and the paths among its sites."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.statespace.names import PATH
from macrozoo.kernels.statespace.paths import Path, Rule, path_of
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.trace.structure import explain_failure, placeholder

# What is `given` is a dictionary of arrays whose first axis is time. The series have the presample too. No site
# can have their name.
SERIES, EXOGENOUS, DATES = "(series)", "exogenous", "dates"
# Rows of exogenous series that are simulated. A draw's own, among its parameters, replace those that are given.
SIMULATED = "(simulated exogenous)"

_LONGER = (
    "To forecast, it must take any number of periods. Take that number from y.shape, and give dated series as "
    "exogenous= or covariates=, or build them from the argument dates."
)


@dataclass(frozen=True)
class Lagging:
    """How a model function's dated arguments are made from what is given.

    `location` and `scale`, (unit, variable), take its `y` back to the data's units. A `panel`'s `y` has a first axis of
    units. If that axis is of single equations, several of which share a regime, `chains` gives each one's.
    """

    arguments: Callable[[Values], Values]
    presample: int
    location: np.ndarray
    scale: np.ndarray
    panel: bool = False
    chains: np.ndarray | None = None

    @property
    def chain_count(self) -> int:
        return len(self.scale) if self.chains is None else int(self.chains.max()) + 1


@dataclass(frozen=True)
class SeriesFunction:
    """A model function with its arguments for the sample. If it computes regimes by a rule, it has `ruled` of them."""

    point: Point
    lagging: Lagging
    ruled: int = 0

    def at(self, given: Values) -> Point:
        dated = self.lagging.arguments(given)
        return replace(self.point, kwargs={name: dated.get(name, value) for name, value in self.point.kwargs.items()})

    def periods(self, given: Values) -> int:
        return len(given[SERIES]) - self.lagging.presample

    def latent(self, given: Values) -> dict[str, jax.ShapeDtypeStruct]:
        def values(given: Values) -> Values:
            trace = self.at(given).run(placeholder)
            return {
                k: site["value"] for k, site in trace.items() if site["type"] == "sample" and not site["is_observed"]
            }

        try:
            return jax.eval_shape(values, given)
        except Exception as error:
            failure = explain_failure("For a longer sample, the model function", error)
            raise NotApplicable(f"{failure.removesuffix('Correct it and run again.')}{_LONGER}") from error


def lengthened(given: Values, extra: int) -> Values:
    """With every array held at its last row."""
    return {name: held(array, len(array) + extra) for name, array in given.items()}


def held(array: Any, length: int) -> Any:
    return array[np.minimum(np.arange(length), len(array) - 1)]


def find_paths(function: SeriesFunction, given: Values) -> dict[str, Path | None]:
    """The latent sites that grow with the sample, in the function's order. None marks one that cannot be continued."""
    periods, shapes = function.periods(given), {name: site.shape for name, site in function.latent(given).items()}
    try:
        longer = {name: site.shape for name, site in function.latent(lengthened(given, 1)).items()}
    except NotApplicable:  # It still has results within the sample.
        longer = {name: tuple(size + (size == periods) for size in shape) for name, shape in shapes.items()}
    found: dict[str, Path | None] = {}

    def record(given: Values) -> None:
        point = function.at(given).at({name: jnp.zeros(s.shape, s.dtype) for name, s in function.latent(given).items()})
        for name, message in point.run().items():
            if message["type"] == "deterministic" and name == PATH and function.ruled:
                found[name] = Rule(0, 0, function.ruled)
            elif name in shapes and longer.get(name) != shapes[name]:
                growth = np.subtract(longer.get(name, 0), shapes[name])
                axis, steady = int(growth.argmax()), np.abs(growth).sum() == growth.sum() == 1
                found[name] = path_of(point.sites[name], axis, shapes[name][axis] - periods) if steady else None

    jax.eval_shape(record, given)
    return found


def by_period(array: Array, panel: bool) -> Array:
    """(time, unit, ...), from an array whose first axes are those of the function's `y`."""
    return array.swapaxes(0, 1) if panel else array[:, None]
