"""An ensemble: some of a fit's draws as state spaces over its data, and their results labelled again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.thinning import chosen_draws, draw_seeds, rows
from macrozoo.data import mixed, spans
from macrozoo.data.dates import following
from macrozoo.data.layouts import units_of
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.statespace.system import StateSpace
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.trees import take
from macrozoo.record.function import FittedFunction
from macrozoo.record.motion import Timeline
from macrozoo.record.record import Record, Specification


@dataclass(frozen=True)
class InformationSet:
    """What a forecast is given. `periods` are those that it explains, and `tables` may reach beyond them."""

    definition: Specification
    data: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    design: Values
    options: Mapping[str, Any]
    periods: pd.PeriodIndex
    sample_options: Mapping[str, Any] = field(default_factory=dict)
    # For newer data than the fit's: where those ended, and whether the filter is to fill in holes.
    last_fitted: pd.Period | None = None
    imputes: bool = False

    @staticmethod
    def of(record: Record) -> "InformationSet":
        tables = {name: record.table(name) for name in record.settings["tables"]}
        design = {str(name): values.values for name, values in record.groups.get("design", {}).items()}
        return InformationSet(
            record.definition, record.data, tables, design, record.options, record.periods, record.sample_options
        )

    @property
    def dates(self) -> pd.PeriodIndex:
        """The data's, presample included."""
        return self.data.index.unique(0)

    @cached_property
    def slower(self) -> mixed.Weights:
        return mixed.weights_of(self.data, self.sample_options.get("aggregated", {}))

    @property
    def sums(self) -> dict[int, np.ndarray]:
        """The same, by place among the series of all units."""
        names = self.variables * (len(self.units) or 1)
        return {column: self.slower[name] for column, name in enumerate(names) if name in self.slower}

    @property
    def left_out(self) -> np.ndarray:
        """Flags for the periods that have no term in the likelihood."""
        masked = None if self.sample_options.get("as_missing") else self.sample_options.get("leave_out")
        return spans.flags(masked, self.periods)

    def known(self) -> np.ndarray:
        """(date, series): each period's own values, of which a slower series has none."""
        values = self.data.to_numpy().reshape(len(self.dates), -1)
        return np.where(np.isin(np.arange(values.shape[1]), list(self.sums)), np.nan, values)

    @property
    def units(self) -> list[str]:
        return units_of(self.data)

    @property
    def variables(self) -> list[str]:
        return list(self.data.columns)

    def ahead(self, horizon: int) -> pd.PeriodIndex:
        return following(self.periods, horizon)

    def observed(self) -> xr.DataArray:
        """(time, [unit,] variable), presample included."""
        coords = {"time": self.data.index.unique(0).to_timestamp().rename("time"), **self.across()}
        return xr.DataArray(self.data.to_numpy().reshape(*map(len, coords.values())), coords, name="observed")

    def across(self) -> dict[str, Any]:
        return {**({"unit": self.units} if self.units else {}), "variable": self.variables}


class Ensemble:
    """`parameters` and `path` have a row for each of the `kept` draws of each chain.

    They are the stored reduced form's; or, with a `function` and its use, the draws of its sites. If some
    values are imputed, each draw has its own `completed` data: (draw, date, series).
    """

    def __init__(
        self,
        information: InformationSet,
        parameters: Values,
        path: np.ndarray,
        kept: np.ndarray,
        rng: np.random.Generator,
        horizon: int = 0,
        seeds: np.ndarray | None = None,
        padding: int = 0,
        function: tuple[FittedFunction, str] | None = None,
        completed: np.ndarray | None = None,
    ) -> None:
        self.completed = completed
        self.information, self.kept, self.rng, self.d = information, kept, rng, np.arange(len(path))
        dates, periods = information.data.index.unique(0), information.periods
        timeline = Timeline(
            series=information.data.to_numpy().reshape(len(dates), -1) if completed is None else completed.mean(axis=0),
            presample=len(dates) - len(periods),
            periods=periods.append(information.ahead(horizon)),
            units=information.units,
            variables=information.variables,
            tables=information.tables,
            design=information.design,
            options=information.options,
            path=path,
            seeds=seeds,
            padding=padding,
        )
        self.state_spaces: Sequence[StateSpace] = (
            [function[0].state_space(function[1], parameters, timeline, rng)]
            if function
            else information.definition.motion.state_spaces(parameters, timeline, rng)
        )
        for state_space in self.state_spaces:
            state_space.left_out = np.flatnonzero(information.left_out)
            if completed is not None:  # A state space may have fewer rows than the data, or one more.
                rows = np.arange(len(dates) - len(state_space.series), len(dates)).clip(0)
                whole = state_space.series.shape == completed.shape[1:]
                state_space.completed = completed if whole else completed[:, rows[:, None], state_space.columns]

    @staticmethod
    def of(
        record: Record,
        use: str,
        draws: int | None,
        usual: int | None,
        seed: int,
        horizon: int = 0,
        information: InformationSet | None = None,
    ) -> "Ensemble":
        """`usual` is how many draws to use if `draws` does not say, or None for all."""
        seed, sizes = whole_number("seed", seed, 0), record.posterior.sizes
        if most := record.definition.motion.most_draws:
            usual = min(usual or most, most)
        count = (usual or sizes["chain"] * sizes["draw"]) if draws is None else whole_number("draws", draws, 1)
        places = rows(record, kept := chosen_draws(record, count))
        # A simulation holds its values, their means and their spreads.
        need = 24 * len(places) * int(horizon) * present_series(record.data) if horizon else 0
        require_memory(f"Forecasts to horizon {horizon:,}", need, "Use a shorter horizon, or fewer draws.")
        function, information = record.function_for(use), information or InformationSet.of(record)
        parameters = take(record.draws(function.probes) if function else record.motion(use), places)
        path = record.path.values[:, kept].reshape(len(places), -1, len(record.periods)) - 1
        seeds = draw_seeds(record, seed)[places]
        completed = record.completed(places)
        if information.imputes:
            completed = _continued(completed, information, len(places))
        elif information.data is not record.data:  # Other data than the fit's have no paths yet.
            path, completed = path[..., :0], None
        rng, source = np.random.default_rng(seed), (function, use) if function else None
        return Ensemble(information, parameters, path, kept, rng, horizon, seeds, record.padding, source, completed)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for state_space in self.state_spaces for note in state_space.notes))

    def labelled(self, values: np.ndarray, periods: pd.PeriodIndex, name: str, **more: Sequence[Any]) -> xr.DataArray:
        """From (draw, time, ...), with the labels of the further axes."""
        coords = {"chain": np.arange(len(self.d) // len(self.kept)), "draw": self.kept}
        coords.update(time=periods.to_timestamp().rename("time"), **{k: np.asarray(v) for k, v in more.items()})
        return xr.DataArray(values.reshape(*map(len, coords.values())), coords, name=name)

    def joined(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """From each state space's (draw, time, series, ...). A series that no state space has is NaN."""
        count = (len(self.information.units) or 1) * len(self.information.variables)
        if parts[0].shape[2] == count:
            return parts[0]
        whole = np.full((*parts[0].shape[:2], count, *parts[0].shape[3:]), np.nan)
        for state_space, part in zip(self.state_spaces, parts, strict=True):
            whole[:, :, state_space.columns] = part
        return whole

    def by_series(self, parts: Sequence[np.ndarray], periods: pd.PeriodIndex, name: str, **more: Any) -> xr.DataArray:
        return self.labelled(self.joined(parts), periods, name, **self.information.across(), **more)

    def by_unit(self, parts: Sequence[np.ndarray], periods: pd.PeriodIndex, name: str, **more: Any) -> xr.DataArray:
        """From each state space's (draw, time, unit, ...)."""
        units = {"unit": self.information.units} if self.information.units else {}
        return self.labelled(np.concatenate(parts, axis=2), periods, name, **units, **more)


def _continued(completed: np.ndarray | None, information: InformationSet, count: int) -> np.ndarray:
    """The newer data. Where they lack a value, each draw has its own, or until the filter draws one, the last."""
    known = information.known()
    found = np.tile(pd.DataFrame(known).ffill().to_numpy(), (count, 1, 1))
    if completed is not None:
        old = completed.shape[1]
        found[:, :old] = np.where(np.isnan(known[:old]), completed, known[:old])
        found[:, old:] = np.where(np.isnan(known[old:]), found[:, old - 1 : old], known[old:])
    return found


def present_series(data: pd.DataFrame) -> int:
    """How many series have a value, over all units."""
    return int(data.notna().to_numpy().reshape(len(data.index.unique(0)), -1).any(axis=0).sum())


def with_tables(information: InformationSet, tables: Mapping[str, pd.DataFrame]) -> InformationSet:
    return replace(information, tables={**information.tables, **tables})
