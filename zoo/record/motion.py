"""The law of motion: the one interface to a model's reduced form and its state space."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.statespace.generalised_irf import Dynamics
from macrozoo.kernels.statespace.system import StateSpace
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.record.names import OBSERVED

# The uses of a state space. Each needs all of a law of motion's assumptions, and filters need `EVIDENCE` too.
STATE_SPACE_USES = ("forecasts", "decompositions", "filters")
EVIDENCE = "evidence"

_EVIDENCE = {EVIDENCE: "it masks or scales 'y', or something other than 'y' depends on the hidden states"}
_TOLERANCE = 1e-7


class Timeline(NamedTuple):
    """What a state space is built from, beside the reduced form's parameters."""

    series: np.ndarray  # (presample + known periods, unit * variable)
    presample: int
    periods: pd.PeriodIndex  # after the presample, and on into the future
    units: list[str]
    variables: list[str]
    tables: Mapping[str, pd.DataFrame]  # those that the model cannot do without reach as far
    design: Values  # the problem's constants
    options: Mapping[str, Any]
    path: np.ndarray  # (draw, unit, time): the draws' own regimes, counted from 0
    # (draw, 2): keys with which to draw again any paths that are not stored. Draws from the prior have none.
    seeds: np.ndarray | None
    padding: int  # as a record's


class LawOfMotion(ABC):
    """The model as a rule for moving forward one period. Its parameters are read from the model function."""

    # Of each parameter.
    dims: ClassVar[Mapping[str, tuple[str, ...]]]
    # What it assumes of the function, each with what is wrong if an edit violates it; and those that each use needs.
    assumptions: ClassVar[Mapping[str, str]]
    needs: ClassVar[Mapping[str, tuple[str, ...]]]
    # How many draws its state space usually takes: at most, and in a filter.
    most_draws: ClassVar[int | None] = None
    filter_draws: ClassVar[int] = 1000
    # If they are random walks, fresh hidden states soon leave the data behind.
    stationary_states: ClassVar[bool] = True

    @abstractmethod
    def read(self, point: Point, arguments: Mapping[str, Any]) -> tuple[Values, Values]:
        """One draw's reduced form, and by how much the model's own density violates each assumption."""

    @abstractmethod
    def derived(self, parameters: Values) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Quantities to report beside the sites, with their dimensions."""

    @abstractmethod
    def is_stable(self, parameters: Values) -> np.ndarray:
        """One flag for each draw."""

    @abstractmethod
    def simulate(self, parameters: Values, arguments: Mapping[str, Any], key: Array) -> tuple[Array, Values]:
        """New data, presample first, and the hidden states behind them."""

    @abstractmethod
    def state_spaces(self, parameters: Values, timeline: Timeline, rng: np.random.Generator) -> list[StateSpace]:
        """One for each group of series that moves independently of the others."""

    def dynamics(self, series: np.ndarray, names: list[str], tables: Values, options: Mapping[str, Any]) -> Dynamics:
        """The step of generalised impulse responses, for a fit's data (presample included), tables and options."""
        raise NotApplicable("This model has no generalised impulse responses.")

    def require(self, violations: Mapping[str, float], use: str) -> None:
        """Raise `NotApplicable` if an edit violates an assumption of a `use`, such as "responses" or "forecasts"."""
        needed = {name: self.assumptions[name] for name in self.needs[use]}
        for name, fault in {**needed, **(_EVIDENCE if use == "filters" else {})}.items():
            if not violations.get(name, 0) <= _TOLERANCE:
                raise NotApplicable(
                    f"The law of motion cannot give {self.called(use)} for the edited model: {fault}. "
                    "Work from the draws in fit.idata, or undo that edit."
                )

    def called(self, use: str) -> str:
        return use

    def shocks(self, variables: list[str], sizes: Mapping[Any, int], identified: list[str] | None) -> list[str]:
        """The structural shocks' names, given the sizes of `dims`, and any shocks that a user has `identified`."""
        return identified or variables

    def volatility(self, parameters: Values) -> np.ndarray | None:
        """`(draw, regime)`, if it can be told. Arbitrary labels are given in falling order of it."""
        return None

    def companions(self, variables: int, units: int, lags: int, options: Mapping[str, Any]) -> tuple[int, int]:
        """How many companion matrices `is_stable` holds for one draw, and their side."""
        return units, variables * lags


def other_evidence(point: Point, hidden: Sequence[str], observed: Any = 1.0) -> Array:
    """The violation of `EVIDENCE`, given the sites that a filter sums out."""
    states, site = [name for name in hidden if name in point.values], point.sites[OBSERVED]
    if any(set(point.children.get(name, ())) - {OBSERVED} for name in states):
        return jnp.ones(())
    flags = [(site.weight != observed).any(), *((point.sites[name].weight != 1).any() for name in states)]
    return jnp.array(flags).any().astype(float)
