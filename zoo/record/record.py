"""Everything a fit knows, as labelled arrays and plain values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.data.layouts import INDICATORS, TimeSeries, units_of
from macrozoo.data.notices import SIMULATED
from macrozoo.data.outside import EXOGENOUS, Outside
from macrozoo.kernels.infer.plan import Plan
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.statespace.function import SERIES
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.trees import take
from macrozoo.record.function import NEEDS, Edits, FittedFunction
from macrozoo.record.motion import LawOfMotion
from macrozoo.record.names import (
    IMPUTED,
    IMPUTED_CELLS,
    PATH,
    PATH_VARIABLE,
    SAMPLE_OPTIONS,
    SCHEME,
    WEIGHTS,
    Labelling,
)

# An abridged record has at most this many draws in each chain, or in all, whichever is more.
_EACH, _IN_ALL = 1000, 4000
_SIMULATED = "generalised responses"


@dataclass(frozen=True, kw_only=True)
class Specification:
    """What a record's readers need to know of its model. A model's `Definition` adds the rest."""

    name: str
    title: str
    citation: str
    layout: TimeSeries
    # Of the sites.
    dims: Mapping[str, tuple[str, ...]]
    motion: LawOfMotion
    # What numbers the regimes, unless that is arbitrary and each run finds its own rule; and their names, if any.
    labelling: Labelling | None = None
    regime_names: tuple[str, ...] = ()
    # For derived quantities, the sites that they sum up, and replace in the summary.
    parts: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Record:
    """A finished fit.

    `groups` holds ArviZ's usual ones, `states` (the path), `motion` (the reduced form's parameters), and for some
    models `design` (what the model made of its tables, such as weights by group).
    """

    definition: Specification
    groups: Mapping[str, xr.Dataset]
    data: pd.DataFrame
    plan: Plan
    settings: Mapping[str, Any]
    # Of each of the law of motion's assumptions, the largest over the draws.
    violations: Mapping[str, float]
    labelling: Labelling
    data_warnings: tuple[str, ...]
    # The ends of the priors that take their range from the data.
    bounds: Mapping[str, tuple[float, float]]
    # Periods by which compiled analyses lengthen the sample, so that a backtest's windows share their code.
    padding: int = 0
    # The summary of all the run's draws, if it has been made. An abridged record could not make it again.
    summary: pd.DataFrame | None = None
    # Where an edit violates an assumption, results are read from the model function. It is never saved.
    function: FittedFunction | None = None
    # The period, counted from 0, whose responses are read from that. By default the last, or if generalised, all.
    date: int | None = None
    # Those that made it, if they are at hand. They are never saved.
    edits: Edits | None = None

    def with_settings(self, **settings: Any) -> "Record":
        return replace(self, settings={**self.settings, **settings})

    @property
    def options(self) -> Mapping[str, Any]:
        return self.settings["options"]

    @property
    def sample_options(self) -> dict[str, Any]:
        return self.settings.get(SAMPLE_OPTIONS, {})

    @property
    def scheme(self) -> Mapping[str, Any]:
        """How the user has identified the shocks. It is empty under the model's own scheme."""
        return self.settings.get(SCHEME) or {}

    @property
    def regimes(self) -> int:
        return self.groups["states"].sizes["regime"]

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def summarised(self) -> xr.Dataset:
        """The posterior, less the sites that a derived quantity stands for."""
        parts = [site for name, sites in self.definition.parts.items() if name in self.posterior for site in sites]
        return self.posterior.drop_vars(parts, errors="ignore")

    @property
    def statistics(self) -> xr.Dataset:
        """The sampler's, at this record's own draws. An abridged record keeps those of all."""
        return self.groups["sample_stats"].sel(draw=self.posterior["draw"])

    @property
    def simulated(self) -> bool:
        return bool(self.settings.get(SIMULATED))

    @property
    def superchains(self) -> int:
        """How many groups of short chains share a start. It is 0 if each chain has its own."""
        return self.settings.get("superchains", 0)

    @property
    def tempered(self) -> bool:
        return "power" in self.groups["sample_stats"]

    @property
    def weighed(self) -> bool:
        return bool(self.settings.get(WEIGHTS))

    @property
    def path(self) -> xr.DataArray:
        return self.groups["states"][PATH_VARIABLE]

    @property
    def periods(self) -> pd.PeriodIndex:
        """The periods that the model explains: the data's, less the presample."""
        return self.data.index.unique(0)[-self.path.sizes["time"] :]

    @property
    def units(self) -> list[str]:
        """Empty unless the data are a panel."""
        return units_of(self.data)

    @property
    def shocks(self) -> list[str]:
        variables, sizes = list(self.data.columns), self.groups["motion"].sizes
        return list(self.definition.motion.shocks(variables, sizes, self.scheme.get("shocks")))

    def table(self, name: str) -> pd.DataFrame:
        """One of the tables that the model was given beside its data."""
        values, frequency = self.groups["constant_data"][name], self.periods.freq
        if name == INDICATORS:
            values, frequency = values.rename(indicator_time="time"), self.settings["indicator_frequency"]
        return as_frame(values, frequency)

    def given_tables(self) -> dict[str, pd.DataFrame]:
        """All of them as the user gave them, without the columns that options added."""
        found = {name: self.table(name) for name in self.settings["tables"]}
        if EXOGENOUS in found:
            found[EXOGENOUS] = Outside.of(self.sample_options).given(found[EXOGENOUS], self.data.index.unique(0))
        return {name: table for name, table in found.items() if table.shape[1]}

    @property
    def has_imputed(self) -> bool:
        return IMPUTED in self.groups["states"]

    def completed(self, places: Any = slice(None)) -> np.ndarray | None:
        """(draw, date, unit * variable): the data with some draws' imputed values, if there are any."""
        if not self.has_imputed:
            return None
        drawn, values = self.draws([IMPUTED])[IMPUTED][places], self.data.to_numpy().ravel()
        require_memory("Each draw's completed data", 8 * len(drawn) * len(values), "Use fewer draws.")
        found = np.tile(values, (len(drawn), 1))
        found[:, self.groups["design"][IMPUTED_CELLS].values] = drawn
        return found.reshape(len(drawn), len(self.data.index.unique(0)), -1)

    def with_data(self, draws: Values, places: Any = slice(None)) -> Values:
        """Those of the `draws`, each with its own series if some values are imputed."""
        return {**take(draws, places), **({SERIES: self.completed(places)} if self.has_imputed else {})}

    def site(self, name: str) -> xr.DataArray | None:
        """Its draws as they are stored, with regimes counted from 1."""
        names = [PATH_VARIABLE] if name == PATH else [f"{name}_value", name]
        groups = self.posterior, self.groups["states"]
        return next((group[each] for each in names for group in groups if each in group.data_vars), None)

    def draws(self, names: Iterable[str]) -> Values:
        """(chain * draw, ...) values of these sites, as the model function takes them."""
        found = {name: cast(xr.DataArray, self.site(name)).values for name in names}
        found = {name: values.reshape(-1, *values.shape[2:]) for name, values in found.items()}
        return {k: v if v.dtype.kind == "f" else v.astype(int) - (k == PATH) for k, v in found.items()}

    def is_stored(self, use: str) -> bool:
        """Whether the stored reduced form serves a `use`, such as "responses" or "forecasts"."""
        return not self.definition.motion.fault(self.violations, use)

    @property
    def needs_function(self) -> bool:
        return not all(map(self.is_stored, NEEDS))

    def function_for(self, use: str) -> FittedFunction | None:
        """None if the stored reduced form serves. Raises `NotApplicable` if the function does not either."""
        if self.function is None or use not in self.function.uses or self.is_stored(use):
            self.definition.motion.require(self.violations, use)
            return None
        self.function.reading(use)
        return self.function

    def require(self, use: str) -> None:
        self.function_for(use)

    @property
    def is_linear(self) -> bool:
        """Whether each period is a VAR, given the hidden states."""
        return not (function := self.function_for("responses")) or function.reading("responses").is_linear

    @property
    def has_feedback(self) -> bool:
        """Whether an edit lets the series act on the hidden states, or on their own future other than linearly."""
        function = self.function_for(_SIMULATED)
        return function is not None and function.reading(_SIMULATED).has_feedback

    def motion(self, use: str) -> Values:
        """The reduced form's parameters as (chain * draw, ...) arrays, if it can serve `use`."""
        if use == "responses" and self.function_for(use):
            return dict(self._dated_form)
        self.definition.motion.require(self.violations, use)
        return {str(k): v.values.reshape(-1, *v.shape[2:]) for k, v in self.groups["motion"].items()}

    @cached_property
    def _dated_form(self) -> Values:
        function = cast(FittedFunction, self.function)
        return function.reduced_form(
            self.with_data(self.draws(function.probes)), len(self.periods) - 1 if self.date is None else self.date
        )

    def label(self, values: np.ndarray, dims: tuple[str, ...], name: str, own: Values | None = None) -> xr.DataArray:
        """A (chain * draw, ...) array with the fit's coordinates, or with its `own`."""
        known: Values = {str(k): v for group in ("posterior", "motion") for k, v in self.groups[group].coords.items()}
        known.update({"shock": self.shocks, **(own or {})})
        shaped = values.reshape(self.posterior.sizes["chain"], -1, *values.shape[1:])
        dims = ("chain", "draw", *dims)
        coords = {dim: np.asarray(known.get(dim, range(size))) for dim, size in zip(dims, shaped.shape, strict=True)}
        return xr.DataArray(shaped, coords, dims, name)


def as_frame(table: xr.DataArray, frequency: Any) -> pd.DataFrame:
    """From (time, [unit,] column)."""
    index = table.indexes["time"].to_period(frequency).rename("time")
    if "unit" in table.dims:
        index = pd.MultiIndex.from_product([index, table["unit"].values.tolist()], names=["time", "unit"])
    return pd.DataFrame(table.values.reshape(len(index), -1), index, table[table.dims[-1]].values.tolist())


def is_long(chains: int, draws: int) -> bool:
    return draws > max(_EACH, _IN_ALL // chains)


def abridged(record: Record) -> Record:
    """In memory, with evenly spaced draws if it is long. The sampler's statistics are small, and stay whole."""
    chains, draws = (record.posterior.sizes[dim] for dim in ("chain", "draw"))
    kept = slice(None, None, -(-draws // max(_EACH, _IN_ALL // chains)))
    groups = {
        name: group.isel({} if name == "sample_stats" else {"draw": kept}, missing_dims="ignore").compute()
        for name, group in record.groups.items()
    }
    return replace(record, groups=groups)


def of_draws(record: Record, chain: np.ndarray, draw: np.ndarray) -> Record:
    """The draws at these positions, each a (chain, draw) array. They say nothing of a ladder."""

    def chosen(group: xr.Dataset) -> xr.Dataset:
        if "draw" not in group.dims:
            return group
        picked = {name: (variable.dims, variable.values[chain, draw]) for name, variable in group.items()}
        others = {name: labels for name, labels in group.coords.items() if name not in ("chain", "draw")}
        return xr.Dataset(picked, {"chain": np.arange(len(chain)), "draw": np.arange(chain.shape[1]), **others})

    statistics = record.statistics.drop_dims(["replica", "replica_pair"], errors="ignore")
    groups = {name: chosen(group) for name, group in {**record.groups, "sample_stats": statistics}.items()}
    return replace(record, groups=groups, summary=None).with_settings(chains=len(chain), draws=chain.shape[1])
