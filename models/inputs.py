"""How a model gets its function's arguments from data and options."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    ValidationInfo,
    field_validator,
)

from macrozoo.data import spans
from macrozoo.data.mixed import Aggregation
from macrozoo.kernels.errors import InputError, Message
from macrozoo.kernels.infer.planner import PATH_BLOCKS
from macrozoo.kernels.limits import LIMITS
from macrozoo.kernels.trace.point import Point
from macrozoo.kernels.trace.structure import SiteInfo
from macrozoo.models.holes import Lagged
from macrozoo.record.function import Dated
from macrozoo.record.names import PATH

# Of the default priors. Runs that record none have version 1, which lacks each model's `Correction`. Before version 3,
# each model's `earlier_options` were in force.
PRIOR_VERSION = 3


class Options(BaseModel):
    """Base of every model's options."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    # The options that each value of `preset` sets, unless they are given.
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}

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


Dates = Annotated[list[str], BeforeValidator(spans.texts)]


class SampleOptions(Options):
    """Those of every model. They are no arguments of its function, so `model_dump` leaves them out."""

    missing: Literal["impute"] | None = Field(
        None, exclude=True, description="'impute' draws missing values with the parameters"
    )
    aggregated: dict[str, Aggregation] | None = Field(
        None, exclude=True, description="slower series, each a 'mean', 'sum' or 'growth' of the data's periods"
    )
    leave_out: Dates | None = Field(None, exclude=True, description="dates to leave out, such as '2020-03:2020-06'")
    as_missing: StrictBool = Field(False, exclude=True, description="whether their values act as no lags either")

    @property
    def imputes(self) -> bool:
        return bool(self.missing or self.aggregated)

    def chosen(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        return {
            k: getattr(self, k) for k, field in type(self).model_fields.items() if field.exclude and getattr(self, k)
        }

    def counted(self, dates: pd.PeriodIndex) -> np.ndarray:
        """Flags for the dates that have a term in the likelihood."""
        return ~spans.flags(None if self.as_missing else self.leave_out, dates)

    def typical(self, data: pd.DataFrame) -> pd.DataFrame:
        """With NaN for the dates that are left out, which must not scale the prior either."""
        if not self.leave_out:
            return data
        kept = data.mul(np.where(spans.flags(self.leave_out, data.index.get_level_values(0)), np.nan, 1), axis=0)
        if kept.notna().any(axis=1).mean() < 0.5:
            raise InputError("leave_out takes over half of the dates. Cut the sample instead.")
        return kept


class VAROptions(SampleOptions):
    """Those of every VAR."""

    exogenous_lags: StrictInt = Field(0, ge=0, exclude=True, description="lags of the exogenous series")
    trend: StrictBool = Field(False, exclude=True, description="whether each equation has a linear trend")
    seasonal: StrictBool = Field(False, exclude=True, description="whether it has seasonal dummies")
    dummies: Dates | None = Field(None, exclude=True, description="dates that each get a dummy")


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
    # With these, results can be read from an edited function.
    dated: Dated | None = None
    # With this, missing values can be imputed. The arguments that it makes may hold NaN.
    lagged: Lagged | None = None
    # (variable, regressor) flags, if the options hold some coefficients at 0.
    free: np.ndarray | None = None
    # A scheme of identification that the options call for.
    scheme: Mapping[str, Any] | None = None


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
        return [Message("earlier prior", f"{doubt} {cure}") for doubt in self.doubts(data, tables, options)]

    def edited_function(
        self, data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: Mapping[str, Any]
    ) -> list[str]:
        cure = f"If your prior for {self.site!r} is such, use the argument {self.argument} as mz.source does."
        return [Message("earlier prior", f"{doubt} {cure}") for doubt in self.doubts(data, tables, options)]


Builder = Callable[[pd.DataFrame, Mapping[str, pd.DataFrame], Any], Problem]


@dataclass(frozen=True, kw_only=True)
class Inputs:
    options: type[Options]
    # Options that shape the data, and so matter even to a model function that does not take them.
    data_options: tuple[str, ...]
    # Options whose names a user's function may have had first. If it takes one, it is that function's own.
    newer_options: tuple[str, ...] = ()
    # From (data, tables, options); and the same with no values yet, for simulation.
    problem: Builder
    blank_problem: Builder
    # The function's arguments that have an axis of time, and which it is. A backtest pads them.
    dated: Mapping[str, int]
    # Raises if an edited function lacks what results are read from, or would go wrong in silence.
    check: Callable[[Point, Mapping[str, SiteInfo], Problem], None]
    correction: Correction | None = None
    earlier_options: Mapping[str, Any] = field(default_factory=dict)
    # Arguments that a function gets only if it names them with no default, each with the table that it comes from.
    offered: Mapping[str, str | None] = field(default_factory=dict)
    # For a simulation, the tables that the options lack: (dates, options).
    simulated_tables: Callable[[pd.PeriodIndex, Mapping[str, Any], np.random.Generator], dict[str, Any]] | None = None
    # And priors, where the model's own are too vague: (its sites, the function's arguments).
    simulation_priors: Callable[[Mapping[str, SiteInfo], Mapping[str, Any]], Mapping[str, Any]] | None = None


def _chains(sites: Mapping[str, SiteInfo]) -> list[str]:
    """The sites that are paths of regimes."""
    return [name for name, site in sites.items() if site.family in PATH_BLOCKS]


def require_one_chain(point: Point, sites: Mapping[str, SiteInfo], problem: Problem) -> None:
    """Or none, for one regime."""
    found = _chains(sites)
    if (found or PATH in sites) and not (PATH in found and sites[PATH].latent and len(sites[PATH].shape) == 1):
        raise InputError(
            f"The path of regimes must be one unobserved MarkovChain site named {PATH!r}, since results are read "
            "from it. Rename it."
        )


def require_chain_for_each_unit(point: Point, sites: Mapping[str, SiteInfo], problem: Problem) -> None:
    shape = len(problem.coords["unit"]), len(problem.coords["time"])
    if PATH not in _chains(sites) or not sites[PATH].latent or sites[PATH].shape != shape:
        raise InputError(
            f"The paths of regimes must be one unobserved site named {PATH!r}, of shape (unit, time) = {shape}: "
            "InteractingChains, or a batch of MarkovChain. For a model of another form, use mz.kernel."
        )


def require_no_chain(point: Point, sites: Mapping[str, SiteInfo], problem: Problem) -> None:
    if _chains(sites) or PATH in sites:
        raise InputError("The results of this model know no regimes. For a model with some, use mz.kernel.")
