"""What a model's folder gives the rest of the package."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator

from macrozoo.kernels.blocks import Block
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.infer.planner import Planner
from macrozoo.kernels.infer.sampler import Move
from macrozoo.kernels.limits import LIMITS
from macrozoo.kernels.statespace.generalised_irf import Dynamics
from macrozoo.kernels.statespace.system import Course
from macrozoo.kernels.trace.point import Model, Point, Values
from macrozoo.kernels.trace.structure import SiteInfo

OBSERVED = "y"
PATH = "regime"
VOLATILITY = "log_volatility"
UNCERTAINTY = "uncertainty"  # the shock to it
INDICATORS = "indicators"
WEIGHTS = "weights"
# What became of each row of a ragged panel.
ROW_STATES = ("used", "no value", "no lags", "no indicators")

# The uses of a course. Each needs all of a law of motion's claims, and filters need `EVIDENCE` too.
COURSE_USES = ("forecasts", "decompositions", "filters")
EVIDENCE = "evidence"

_EVIDENCE = {EVIDENCE: "it masks or scales 'y', or something other than 'y' depends on the hidden states"}
_TOLERANCE = 1e-7
# Of the default priors. Runs that record none have version 1, which lacks each model's `Correction`.
PRIOR_VERSION = 2


class Options(BaseModel):
    """Base of every model's options."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any) -> Any:
        if isinstance(value, pd.Series):
            return value.to_dict()
        return value.tolist() if hasattr(value, "tolist") else value

    @field_validator("*")
    @classmethod
    def _within_limit(cls, value: Any, info: ValidationInfo) -> Any:
        if (name := info.field_name) in LIMITS and value is not None and value > LIMITS[name]:
            raise ValueError(f"its limit is {LIMITS[name]:,}")
        return value


@dataclass(frozen=True)
class Problem:
    """Data made ready for a model function: its arguments, the labels of their axes, and the options as resolved."""

    arguments: dict[str, Any]
    coords: dict[str, Any]
    options: dict[str, Any]
    warnings: tuple[str, ...] = ()
    # Whether the early warm-up is tempered, so that the prior can lead chains out of minor modes.
    tempered: bool = False
    # The dimensions of sites whose shapes the options decide.
    dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # Arrays, with their dimensions, that results need and that are saved with the data.
    constants: Mapping[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    # What turns the log density of the standardised `y` into that of the data.
    log_jacobian: float = 0.0


@dataclass(frozen=True)
class Correction:
    """What frees the default prior of a `site` from the data's origin and units: one `argument` of the function.

    Filling that with the value `before` gives the prior of version 1.
    """

    site: str
    argument: str
    before: float
    # Warnings, if the prior would mislead without it: (data, tables, options).
    doubts: Callable[[pd.DataFrame, Mapping[str, pd.DataFrame], Mapping[str, Any]], Iterator[str]]

    def earlier_run(
        self, data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: Mapping[str, Any]
    ) -> list[str]:
        cure = "This run has such a prior, from an earlier version. Fit it again, for the corrected one."
        return [f"{doubt} {cure}" for doubt in self.doubts(data, tables, options)]

    def edited_function(
        self, data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: Mapping[str, Any]
    ) -> list[str]:
        cure = f"If your prior for {self.site!r} is such, use the argument {self.argument} as mz.source does."
        return [f"{doubt} {cure}" for doubt in self.doubts(data, tables, options)]


class Shocks(NamedTuple):
    """Labelled structural shocks of a model that is linear within each regime, for a stack of draws."""

    lag_coefs: np.ndarray  # (draw, regime, variable, variable * lags)
    impact: np.ndarray  # (draw, regime, variable, shock)
    # By how much the best matching of shocks to variables beats the next, if they were matched by volatility.
    margin: Callable[[], np.ndarray] | None


class Timeline(NamedTuple):
    """What a model's courses are built from, beside the law of motion's parameters."""

    series: np.ndarray  # (presample + known periods, unit * variable)
    presample: int
    periods: pd.PeriodIndex  # after the presample, and on into the future
    units: list[str]
    variables: list[str]
    tables: Mapping[str, pd.DataFrame]  # those that the model cannot do without reach as far
    design: Values  # the problem's constants
    options: Mapping[str, Any]
    path: np.ndarray  # (draw, unit, time): the draws' own regimes, counted from 0
    # For a drifting model: from some draws and periods to its (draw, period, ...) coefficients.
    coefficients: Callable[[np.ndarray, np.ndarray], np.ndarray] | None


class LawOfMotion(Protocol):
    """The model as a rule for moving forward one period. Its parameters are read from the model function."""

    dims: Mapping[str, tuple[str, ...]]

    def read(self, point: Point, arguments: Mapping[str, Any]) -> tuple[Values, Values]:
        """One draw's parameters, and by how much each claim about them misses the model's own density."""

    def require(self, misses: Mapping[str, float], use: str) -> None:
        """Raise `NotApplicable` if an edit broke a claim that a use needs, such as "responses" or "forecasts"."""

    def volatility(self, parameters: Values) -> np.ndarray | None:
        """`(draw, regime)`, if it can be told. Arbitrary labels are given in falling order of it."""

    def derived(self, parameters: Values) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Quantities to report beside the sites, with their dimensions."""

    def is_stable(self, parameters: Values) -> np.ndarray:
        """One flag for each draw."""

    def dynamics(self, series: np.ndarray, names: list[str], tables: Values, options: Mapping[str, Any]) -> Dynamics:
        """The step and its starting states, for a fit's data (presample included), tables and options."""

    def simulate(self, parameters: Values, arguments: Mapping[str, Any], key: Array) -> tuple[Array, Values]:
        """New data, presample first, and the hidden states behind them."""


def other_evidence(point: Point, hidden: Sequence[str], observed: Any = 1.0) -> Array:
    """The miss of the claim `EVIDENCE`, given the sites that a filter sums out."""
    states, site = [name for name in hidden if name in point.values], point.sites[OBSERVED]
    if any(set(point.children.get(name, ())) - {OBSERVED} for name in states):
        return jnp.ones(())
    flags = [(site.weight != observed).any(), *((point.sites[name].weight != 1).any() for name in states)]
    return jnp.array(flags).any().astype(float)


def require_claims(claims: Mapping[str, str], misses: Mapping[str, float], use: str) -> None:
    """Refuse `use` if any of `claims` is missed. Each claim's text says what is then wrong."""
    for claim, fault in {**claims, **(_EVIDENCE if use == "filters" else {})}.items():
        if not misses.get(claim, 0) <= _TOLERANCE:
            raise NotApplicable(
                f"The law of motion cannot give {use} for the edited model: {fault}. "
                "Work from the draws in fit.idata, or undo that edit."
            )


@dataclass(frozen=True)
class Definition:
    name: str
    title: str
    citation: str
    function: Model
    options: type[Options]
    # Dated tables that the model takes beside its data, each an option of `fit`.
    tables: tuple[str, ...]
    # Options that shape the data, and so matter even to a model function that does not take them.
    data_options: tuple[str, ...]
    dims: Mapping[str, tuple[str, ...]]
    # (data, tables, options), and the same with no values yet, for simulation.
    problem: Callable[[pd.DataFrame, Mapping[str, pd.DataFrame], Any], Problem]
    blank_problem: Callable[[pd.DataFrame, Mapping[str, pd.DataFrame], Any], Problem]
    # In the order of a sweep. Where two name the same site, the second is a fallback.
    blocks: Sequence[Block]
    # A scattered start, given the function's arguments.
    guess: Callable[[Mapping[str, Any], np.random.Generator], Values]
    motion: LawOfMotion
    # The law of motion through time, for each group of series that goes its own way.
    courses: Callable[[Values, Timeline, np.random.Generator], list[Course]]
    # The function's arguments that have an axis of time, and which it is. A backtest pads them.
    dated: Mapping[str, int]
    # Removes arbitrary labels other than the regimes'. Its result is used only if the density is unchanged.
    canonical: Callable[[Values], Values] | None = None
    # For a model that is linear within regimes: (law of motion's parameters, horizon at which shocks are matched
    # to variables). Any other model's responses are simulated.
    shocks: Callable[[Values, int], Shocks] | None = None
    # Metropolis moves after each sweep: (planner, the function's arguments, points at which to test blocks).
    moves: Callable[[Planner, Mapping[str, Any], Values], tuple[Move, ...]] | None = None
    # Raises for an edit that would go wrong in silence: (model, its sites, the options).
    check: Callable[[Point, Mapping[str, SiteInfo], Mapping[str, Any]], None] | None = None
    # Given if the data set the regimes by a rule. The path is then a deterministic site, and is never relabelled.
    regime_names: tuple[str, ...] = ()
    # Deterministic sites that only blocks read. They are not stored.
    hidden: tuple[str, ...] = ()
    # Sites whose prior takes its bounds from the data, so that a simulation may give them any value.
    data_bounded: tuple[str, ...] = ()
    # Whether the data have a (time, unit) index. The path is then (unit, time), and its labels are the prior's.
    panel: bool = False
    # Options that give each unit a weight, fixed or dated. `problem` gets them among its tables.
    weights: tuple[str, ...] = ()
    # For a panel: from the law of motion's parameters to (draw, regime, system, variable, lag) coefficients, where
    # a system is one unit, or all of them.
    systems: Callable[[Values], np.ndarray] | None = None
    # Sites that are stored beside the path, and left out of the summary.
    states: tuple[str, ...] = ()
    # For derived quantities, the sites that they sum up, and replace in the summary.
    parts: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # Whether the panel is of single equations that may lack any value. It then takes the table `INDICATORS`.
    ragged: bool = False
    # Options that give a matrix of weights between units, fixed or dated. `problem` gets them among its tables.
    links: tuple[str, ...] = ()
    # Sites that are too large to store. The law of motion reads each draw as it is made.
    transient: tuple[str, ...] = ()
    # Priors for a simulation, where the model's own are too vague: (its sites, the function's arguments).
    tame: Callable[[Mapping[str, SiteInfo], Mapping[str, Any]], Mapping[str, Any]] | None = None
    # For a model that is no VAR, its benchmark with one regime: (the function's arguments, draws) to parameters.
    one_regime: Callable[[Mapping[str, Any], int, np.random.Generator], Values] | None = None
    correction: Correction | None = None
    # The site whose normal draw has the largest precision matrices, and how many of its first axes number them.
    jointly_normal: Mapping[str, int] = field(default_factory=dict)

    @property
    def drifting(self) -> bool:
        """Whether it is a panel with no regimes, whose results are by date instead."""
        return bool(self.links)

    @property
    def sources(self) -> tuple[str, ...]:
        """The options that a spec gives as files."""
        return (*self.weights, *self.links, *[INDICATORS] * self.ragged)
