"""The law of motion: the reduced form that a model stores, and the state space that it builds from that."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from macrozoo.kernels.distributions.missing import LeftOut
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.statespace import linear
from macrozoo.kernels.statespace.function import EXOGENOUS
from macrozoo.kernels.statespace.generalised_irf import Dynamics
from macrozoo.kernels.statespace.system import StateSpace
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.record.names import OBSERVED

# The uses of a state space. Each needs all of a law of motion's assumptions, and filters need `EVIDENCE` too.
STATE_SPACE_USES = ("forecasts", "decompositions", "filters")
EVIDENCE, NONLINEAR, AHEAD, UNSTORED = "evidence", "nonlinear", "ahead", "unstored"
DRAWS_ALONE = "Work from the draws in fit.idata, or undo that edit."

# What every law of motion assumes, with the uses that rest on it.
_SHARED = {
    EVIDENCE: ("it masks or scales 'y', or something other than 'y' depends on the hidden states", ("filters",)),
    NONLINEAR: (
        "the distribution of 'y' depends on its past other than through a linear mean",
        ("responses", "generalised responses", "simulation", *STATE_SPACE_USES),
    ),
    AHEAD: ("it changes after the sample's end", ("generalised responses", "forecasts", "filters")),
}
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

    @property
    def exogenous(self) -> np.ndarray:
        """(presample + periods, unit, series), with no series if the model has none."""
        shape = self.presample + len(self.periods), len(self.units) or 1
        if (table := self.tables.get(EXOGENOUS)) is None:
            return np.zeros((*shape, 0))
        rows = table.to_numpy().reshape(len(table.index.unique(0)), -1, table.shape[1])
        return np.broadcast_to(rows, (len(rows), shape[1], table.shape[1]))


class LawOfMotion:
    """The reduced form that a model stores with its draws, and what it does fast with that alone.

    A subclass reads its parameters from the model function. Results that it cannot serve, because an edit violates its
    assumptions, are read from the function itself. This class stores nothing, so all are.
    """

    # Of each parameter.
    dims: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    # What it assumes of the function, each with what is wrong if an edit violates it; and those that each use needs,
    # if not all.
    assumptions: ClassVar[Mapping[str, str]] = {UNSTORED: "it is a model of your own"}
    needs: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    # What a user can do about a violation.
    cure: ClassVar[str] = (
        "They need its function, which a saved run does not hold. Open it with mz.load(run, model=function), with "
        "its priors= if it had any, or add --model-file FILE to the command."
    )
    # How many draws its state space usually takes: at most, and in a filter.
    most_draws: ClassVar[int | None] = None
    filter_draws: ClassVar[int] = 1000
    # Whether its log-volatility is a random walk whose level nothing identifies.
    free_level: ClassVar[bool] = False

    def read(self, point: Point, arguments: Mapping[str, Any]) -> tuple[Values, Values]:
        """One draw's reduced form, and by how much the model's own density violates each assumption."""
        return {}, {UNSTORED: jnp.ones(())}

    def derived(self, parameters: Values) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Quantities to report beside the sites, with their dimensions."""
        return {}

    def is_stable(self, parameters: Values) -> np.ndarray:
        """One flag for each draw."""
        coefs = parameters["coefs"]
        width = coefs.shape[-2] * int(np.max(parameters["lags"]))
        lagged = linear.panel_lags(parameters) if coefs.ndim == 5 else coefs[..., 1 : 1 + width]
        stable = linear.is_stable(lagged[:, :1] if (lagged == lagged[:, :1]).all() else lagged)
        return np.asarray(stable.reshape(len(coefs), -1).all(axis=1))

    def simulate(self, parameters: Values, arguments: Mapping[str, Any], key: Array) -> tuple[Array, Values]:
        """New data, presample first, and the hidden states behind them."""
        raise NotApplicable("This model simulates from its function alone.")

    def state_spaces(self, parameters: Values, timeline: Timeline, rng: np.random.Generator) -> list[StateSpace]:
        """One for each group of series that moves independently of the others."""
        raise NotApplicable("This model's state space is read from its function alone.")

    def dynamics(self, series: np.ndarray, names: list[str], tables: Values, options: Mapping[str, Any]) -> Dynamics:
        """The step of generalised impulse responses, for a fit's data (presample included), tables and options."""
        raise NotApplicable("This model has no generalised impulse responses.")

    def fault(self, violations: Mapping[str, float], use: str) -> str | None:
        """The first assumption of a `use`, such as "responses" or "forecasts", that an edit violates."""
        needed = {name: self.assumptions[name] for name in self.needs.get(use, self.assumptions)}
        needed |= {name: fault for name, (fault, uses) in _SHARED.items() if use in uses}
        return next((fault for name, fault in needed.items() if not violations.get(name, 0) <= _TOLERANCE), None)

    def require(self, violations: Mapping[str, float], use: str) -> None:
        if fault := self.fault(violations, use):
            raise NotApplicable(f"The stored draws cannot give {use} for this model: {fault}. {self.cure}")

    def shocks(self, variables: list[str], sizes: Mapping[Any, int], identified: list[str] | None) -> list[str]:
        """The structural shocks' names, given the sizes of `dims`, and any shocks that a user has `identified`."""
        return identified or variables

    def factors(self, sizes: Mapping[Any, int]) -> list[str]:
        """The shocks of its state space that come before the series' own, and belong to no unit."""
        return []

    def volatility(self, parameters: Values) -> np.ndarray | None:
        """`(draw, regime)`, if it can be told. Arbitrary labels are given in falling order of it."""
        return None

    def companions(self, variables: int, units: int, lags: int, options: Mapping[str, Any]) -> tuple[int, int]:
        """How many companion matrices `is_stable` holds for one draw, and their side."""
        return units, variables * lags


def other_evidence(point: Point, hidden: Sequence[str], observed: Any = 1.0) -> Array:
    """The violation of `EVIDENCE`, given the sites that a filter sums out."""
    states, site = [name for name in hidden if name in point.values], point.sites[OBSERVED]
    site = replace(site, fn=site.fn.base_dist) if isinstance(site.fn, LeftOut) else site
    if any(set(point.children.get(name, ())) - {OBSERVED} for name in states):
        return jnp.ones(())
    flags = [(site.weight != observed).any(), *((point.sites[name].weight != 1).any() for name in states)]
    return jnp.array(flags).any().astype(float)
