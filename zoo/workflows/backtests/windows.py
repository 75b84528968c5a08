"""The data as they stood at each origin, and the outcomes that followed."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.analysis.forecasting.nowcast import LONGEST_EDGE
from macrozoo.data import panel, spans
from macrozoo.data.dates import following, to_periods, without_gaps
from macrozoo.data.layouts import INDICATORS
from macrozoo.data.notices import History
from macrozoo.data.table import numeric
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.limits import whole_number

# Options that name dates, of which a window takes those that it has reached.
_DATES = {"leave_out", "dummies"}
# Transforms whose value in one period depends on later ones.
_TWO_SIDED = ("hp", "hamilton", "demean", "standardise")


class Windows:
    """`prepare` makes the model's data from the rows of `data` that had been published.

    If the windows are `ragged`, each series is published so many periods late: its `delays`, or as at the data's end.
    """

    def __init__(
        self,
        data: Any,
        prepare: Callable[[pd.DataFrame], Any] | None,
        lead: int,
        delays: Any = None,
        ragged: bool = False,
    ) -> None:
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
        if delays is not None and not (ragged and isinstance(delays, Mapping)):
            raise InputError('publication_lags gives periods by series, as in {"gdp": 1}, and needs missing="impute".')
        self.delays = _delays(self._raw, delays or {}) if ragged else None

    def origins(self, start: Any, end: Any, every: int) -> pd.PeriodIndex:
        first = self._period("start", start)
        last = self.periods[-2] if end is None else self._period("end", end)
        if last < first:
            raise InputError(f"end={end!r} comes before start={start!r}. Swap them.")
        dates = without_gaps(self.periods)
        return dates[(dates >= first) & (dates <= last)][:: whole_number("every", every, 1)]

    def around(self, origin: pd.Period, back: int, horizon: int) -> pd.PeriodIndex:
        """So many periods up to the origin, and so many after it."""
        dates = without_gaps(self.periods)
        end = dates.get_loc(origin) + 1
        return dates.append(following(dates, horizon))[end - back : end + horizon]

    def _period(self, name: str, date: Any) -> pd.Period:
        found = pd.Period(date, "D") if hasattr(date, "isoformat") else to_periods(pd.Index([date]))[0]
        found = found.asfreq(self.periods.freq, name)
        if not self.periods[0] <= found < self.periods[-1]:
            raise InputError(
                f"{name}={date!r} is where a window ends, and leaves nothing to fit or to predict: the data run from "
                f"{self.periods[0]} to {self.periods[-1]}. Choose a date within them."
            )
        return found

    def data(self, origin: pd.Period, whole: bool = False) -> pd.DataFrame:
        """If it is `whole`, it has the values that were published later too."""
        known = _until(self._raw, origin)
        if self.delays is not None and not whole:
            dates = pd.PeriodIndex(known.index.get_level_values(0))
            late = self.delays.loc[_units(known)].to_numpy()
            known = known.mask((places := pd.factorize(dates)[0])[:, None] > places[-1] - late)
        found = _tidy(self._prepare(known), "what prepare returns") if self._prepare else known
        if (last := found.index.unique(0)[-1]) != origin:
            raise InputError(
                f"The data up to {origin} give a table that ends in {last}. Every origin needs a row, and prepare must "
                "use only the table that it is given."
            )
        return found

    def options(self, given: Mapping[str, Any], origin: pd.Period) -> dict[str, Any]:
        """Other tables are read for the window's dates alone, but a forecast would take all the indicators."""
        given = dict(given)
        for name in _DATES & given.keys():
            with suppress(ValueError):  # The fit says what is wrong.
                given[name] = [
                    k
                    for k in spans.texts(given[name])
                    if not origin < spans.periods(k, origin.freq).min() <= self.periods[-1]
                ] or None
        if "leave_out" in given and not given["leave_out"]:
            given.pop("as_missing", None)
        if not isinstance(given.get(INDICATORS), pd.DataFrame | pd.Series):
            if self._lead:
                raise InputError("lead counts periods of the indicators, and this model has none. Leave it out.")
            return given
        table = _tidy(given[INDICATORS], "the indicators")
        newest = (origin + 1).asfreq("D", "start").asfreq(table.index.unique(0).freq) - 1
        return {**given, INDICATORS: _until(table, newest + self._lead)}

    def outcomes(self, periods: pd.PeriodIndex, units: list[str], variables: list[str]) -> np.ndarray:
        """(time, series), each as `prepare` first gave it. NaN where there is none."""
        found = np.full((len(periods), len(units) or 1, len(variables)), np.nan)
        for row, period in enumerate(periods):
            if period in self.periods:
                if period not in self._released:
                    table = self.data(period, whole=True) if self._prepare else self._whole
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


def _units(table: pd.DataFrame) -> pd.Index:
    return table.index.get_level_values(1) if table.index.nlevels > 1 else pd.Index([panel.LONE_UNIT] * len(table))


def _delays(raw: pd.DataFrame, given: Mapping[str, int]) -> pd.DataFrame:
    """A row for each unit. A series that ended long before the data do was discontinued, and is not late."""
    dates = pd.PeriodIndex(raw.index.get_level_values(0)).asi8
    found = (dates.max() - raw.notna().mul(dates, axis=0).where(raw.notna()).groupby(_units(raw)).max()).fillna(0)
    found = found.where(found <= LONGEST_EDGE, 0).astype(int)
    for name, late in given.items():
        if name not in raw:
            raise unknown("series in publication_lags:", name, raw.columns)
        found[name] = whole_number("publication_lags", late, 0)
    return found


def _tidy(table: Any, what: str) -> pd.DataFrame:
    units = panel.by_unit(table, what, gaps=True)
    found = panel.stacked(units) if panel.is_panel(table) else units[panel.LONE_UNIT]
    found.attrs = dict(table.attrs)
    return found


def _until(table: pd.DataFrame, last: pd.Period) -> pd.DataFrame:
    return table[table.index.get_level_values(0).end_time <= last.end_time].copy()
