"""The tables that series are taken from, each split by unit and laid on one calendar."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.data import panel
from macrozoo.data.notices import History, notice
from macrozoo.data.preparing.aggregation import Calendar
from macrozoo.kernels.errors import InputError, unknown


class Source:
    def __init__(self, data: Any, number: int) -> None:
        self.name, self.is_panel = f"source {number}", panel.is_panel(data)
        self.tables = panel.by_unit(data, self.name, gaps=True)
        first = next(iter(self.tables.values()))
        self.columns, self.frequency = list(first.columns), first.index.freqstr
        if len({table.index.freqstr for table in self.tables.values()}) > 1:
            raise InputError(f"The units of {self.name} have different frequencies. Give it a PeriodIndex.")
        history = History.of(data)
        self.codes = history.get("codes", {})
        self.earlier = history.transforms(data) if isinstance(data, pd.DataFrame) else {}
        self.levels = history.levels(data) if isinstance(data, pd.DataFrame) else {}
        self._calendars: dict[str, Calendar] = {}
        self._slower: set[str] = set()

    def series(self, column: str, unit: str, frequency: str, how: str) -> tuple[int, np.ndarray]:
        """The first period's ordinal, and a value or NaN for each period from there. Without units, it serves all."""
        unit = unit if self.is_panel else panel.LONE_UNIT
        if unit not in self.tables:
            raise InputError(f"{column!r} has no rows for {unit!r}. Choose units that every source has, with units=.")
        table = self.tables[unit]
        if unit not in self._calendars:
            self._calendars[unit] = Calendar(table.index, frequency)
        values = table[column]
        if values.dtype.kind not in "fiub":
            numbers = pd.to_numeric(values.astype(object), errors="coerce")
            for date in values.index[numbers.isna() & values.notna()]:
                raise InputError(
                    f"Column {column!r} holds text: {values[date]!r} at {date}. Correct it, or leave it out of series."
                )
            values = numbers
        calendar, found = self._calendars[unit], values.to_numpy(float, na_value=np.nan)
        if calendar.holds_slower(found) and column not in self._slower:
            self._slower.add(column)
            notice(f"{column!r} has one value in each period of the frequency {frequency}, which is kept as it is.")
        return calendar.first, calendar.convert(found, how)


def owners(sources: Sequence[Source], wanted: Sequence[str] | None) -> dict[str, Source]:
    """The source of each wanted column; by default, of every column."""
    found: dict[str, list[Source]] = {}
    for source in sources:
        for column in source.columns:
            found.setdefault(column, []).append(source)
    for column in found if wanted is None else wanted:
        if column not in found:
            raise unknown("series", column, found)
        if len(found[column]) > 1:
            raise InputError(
                f"{column!r} is a column of both {found[column][0].name} and {found[column][1].name}. Rename one as it "
                f'is read, with rename="{column}=another name".'
            )
    if not found:
        raise InputError("There are no series in the data. Give at least one column of numbers.")
    return {column: found[column][0] for column in (found if wanted is None else wanted)}
