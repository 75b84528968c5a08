"""The data as they stood at each origin, and the outcomes that followed."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.data import panel
from macrozoo.data.dates import to_periods
from macrozoo.data.layouts import INDICATORS
from macrozoo.data.notices import History
from macrozoo.data.table import numeric
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.limits import whole_number

# Transforms whose value in one period depends on later ones.
_TWO_SIDED = ("hp", "hamilton", "demean", "standardise")


class Windows:
    """`prepare` makes the model's data from the rows of `data` that had been published."""

    def __init__(self, data: Any, prepare: Callable[[pd.DataFrame], Any] | None, lead: int) -> None:
        if prepare is not None and not callable(prepare):
            raise InputError(
                "prepare takes a function of a table, such as lambda raw: mz.prepare(raw, transform='hp')."
            )
        cure = "Give the raw series, and prepare=lambda raw: mz.prepare(raw, ...), which runs for each window."
        check_one_sided(data, "the data", cure)
        self._raw, self._prepare, self._lead = _tidy(data, "the data"), prepare, whole_number("lead", lead, 0)
        self._whole = _tidy(prepare(self._raw.copy()), "what prepare returns") if prepare else self._raw
        self.periods: pd.PeriodIndex = self._whole.index.unique(0)
        self._released: dict[pd.Period, pd.DataFrame] = {}

    def origins(self, start: Any, end: Any, every: int) -> pd.PeriodIndex:
        first = self._period("start", start)
        last = self.periods[-2] if end is None else self._period("end", end)
        if last < first:
            raise InputError(f"end={end!r} comes before start={start!r}. Swap them.")
        return pd.period_range(first, last)[:: whole_number("every", every, 1)]

    def _period(self, name: str, date: Any) -> pd.Period:
        found = pd.Period(date, "D") if hasattr(date, "isoformat") else to_periods(pd.Index([date]))[0]
        found = found.asfreq(self.periods.freq, name)
        if not self.periods[0] <= found < self.periods[-1]:
            raise InputError(
                f"{name}={date!r} is where a window ends, and leaves nothing to fit or to predict: the data run from "
                f"{self.periods[0]} to {self.periods[-1]}. Choose a date within them."
            )
        return found

    def data(self, origin: pd.Period) -> pd.DataFrame:
        known = _until(self._raw, origin)
        found = _tidy(self._prepare(known), "what prepare returns") if self._prepare else known
        if (last := found.index.unique(0)[-1]) != origin:
            raise InputError(
                f"The data up to {origin} give a table that ends in {last}. Every origin needs a row, and prepare must "
                "use only the table that it is given."
            )
        return found

    def options(self, given: Mapping[str, Any], origin: pd.Period) -> dict[str, Any]:
        """Other tables are read for the window's dates alone, but a forecast would take all the indicators."""
        if not isinstance(given.get(INDICATORS), pd.DataFrame | pd.Series):
            if self._lead:
                raise InputError("lead counts periods of the indicators, and this model has none. Leave it out.")
            return dict(given)
        table = _tidy(given[INDICATORS], "the indicators")
        newest = (origin + 1).asfreq("D", "start").asfreq(table.index.unique(0).freq) - 1
        return {**given, INDICATORS: _until(table, newest + self._lead)}

    def outcomes(self, periods: pd.PeriodIndex, units: list[str], variables: list[str]) -> np.ndarray:
        """(time, series), each as `prepare` first gave it. NaN where there is none."""
        found = np.full((len(periods), len(units) or 1, len(variables)), np.nan)
        for row, period in enumerate(periods):
            if period in self.periods:
                if period not in self._released:
                    table = self.data(period) if self._prepare else self._whole
                    self._released[period] = table[table.index.get_level_values(0) == period]
                rows = self._released[period]
                rows = rows.droplevel(0).reindex(units) if units and rows.index.nlevels > 1 else rows
                found[row] = numeric(rows[variables], holes=True).to_numpy()
        return found.reshape(len(periods), -1)


def check_one_sided(table: Any, what: str, cure: str = "Leave that transform out.") -> None:
    for name, made in History.of(table).get("transforms", {}).items():
        for kind in (
            step[0] for step in made["steps"] if step[0] in _TWO_SIDED and name in getattr(table, "columns", [name])
        ):
            raise InputError(
                f"{name!r} in {what} was made by {kind} over the whole sample, so its early values have seen the "
                f"future. {cure}"
            )


def _tidy(table: Any, what: str) -> pd.DataFrame:
    units = panel.by_unit(table, what, gaps=True)
    found = panel.stacked(units) if panel.is_panel(table) else units[panel.LONE_UNIT]
    found.attrs = dict(table.attrs)
    return found


def _until(table: pd.DataFrame, last: pd.Period) -> pd.DataFrame:
    return table[table.index.get_level_values(0).end_time <= last.end_time].copy()
