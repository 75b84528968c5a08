"""An ensemble: some of a fit's draws as state spaces over its data, and their results labelled again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.thinning import chosen_draws, draw_seeds, rows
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

    @staticmethod
    def of(record: Record) -> "InformationSet":
        tables = {name: record.table(name) for name in record.settings["tables"]}
        design = {str(name): values.values for name, values in record.groups.get("design", {}).items()}
        return InformationSet(record.definition, record.data, tables, design, record.options, record.periods)

    @property
    def units(self) -> list[str]:
        return units_of(self.data)

    @property
    def variables(self) -> list[str]:
        return list(self.data.columns)

    def ahead(self, horizon: int) -> pd.PeriodIndex:
        return pd.period_range(self.periods[-1] + 1, periods=horizon, name="time")

    def observed(self) -> xr.DataArray:
        """(time, [unit,] variable), presample included."""
        coords = {"time": self.data.index.unique(0).to_timestamp().rename("time"), **self.across()}
        return xr.DataArray(self.data.to_numpy().reshape(*map(len, coords.values())), coords, name="observed")

    def across(self) -> dict[str, Any]:
        return {**({"unit": self.units} if self.units else {}), "variable": self.variables}


class Ensemble:
    """`parameters` and `path` have a row for each of the `kept` draws of each chain.

    They are the stored reduced form's; or, with a `function` and its use, the draws of its sites.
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
    ) -> None:
        self.information, self.kept, self.rng, self.d = information, kept, rng, np.arange(len(path))
        dates, periods = information.data.index.unique(0), information.periods
        timeline = Timeline(
            series=information.data.to_numpy().reshape(len(dates), -1),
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
        # Other data than the fit's have no paths yet.
        own = path if information.data is record.data else path[..., :0]
        rng, source = np.random.default_rng(seed), (function, use) if function else None
        return Ensemble(information, parameters, own, kept, rng, horizon, seeds, record.padding, source)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for state_space in self.state_spaces for note in state_space.notes))

    def labelled(self, values: np.ndarray, periods: pd.PeriodIndex, name: str, **more: Sequence[Any]) -> xr.DataArray:
        """From (draw, time, ...), with the labels of the further axes."""
        coords = {"chain": np.arange(len(self.d) // len(self.kept)), "draw": self.kept}
        coords.update(time=periods.to_timestamp().rename("time"), **{k: np.asarray(v) for k, v in more.items()})
        return xr.DataArray(values.reshape(*map(len, coords.values())), coords, name=name)

    def by_series(self, parts: Sequence[np.ndarray], periods: pd.PeriodIndex, name: str, **more: Any) -> xr.DataArray:
        """From each state space's (draw, time, series, ...). A series that no state space has is NaN."""
        across, whole = self.information.across(), parts[0]
        if whole.shape[2] < (count := int(np.prod([*map(len, across.values())]))):
            whole = np.full((*whole.shape[:2], count, *whole.shape[3:]), np.nan)
            for state_space, part in zip(self.state_spaces, parts, strict=True):
                whole[:, :, state_space.columns] = part
        return self.labelled(whole, periods, name, **across, **more)

    def by_unit(self, parts: Sequence[np.ndarray], periods: pd.PeriodIndex, name: str, **more: Any) -> xr.DataArray:
        """From each state space's (draw, time, unit, ...)."""
        units = {"unit": self.information.units} if self.information.units else {}
        return self.labelled(np.concatenate(parts, axis=2), periods, name, **units, **more)


def present_series(data: pd.DataFrame) -> int:
    """How many series have a value, over all units."""
    return int(data.notna().to_numpy().reshape(len(data.index.unique(0)), -1).any(axis=0).sum())


def with_tables(information: InformationSet, tables: Mapping[str, pd.DataFrame]) -> InformationSet:
    return replace(information, tables={**information.tables, **tables})
