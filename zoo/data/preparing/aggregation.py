"""From a finer frequency to a coarser one. A period that is not complete is missing, never a partial figure."""

import numpy as np
import pandas as pd

from macrozoo.data.dates import LONGEST_BREAK


class Calendar:
    """A table's rows laid on every period of its frequency, out to whole periods of `frequency`."""

    def __init__(self, index: pd.PeriodIndex, frequency: str) -> None:
        # A week belongs to the period in which it ends.
        first, last = index[[0, -1]].asfreq(frequency, "end")
        fine = pd.period_range(first.asfreq(index.freq, "start"), last.asfreq(index.freq, "end"))
        coarse = fine.asfreq(frequency, "end")
        inside = (coarse >= first) & (coarse <= last)
        self._fine, self.first = fine[inside], first.ordinal
        self._rows = index.asi8 - self._fine[0].ordinal
        self._starts = np.flatnonzero(np.diff(coarse.asi8[inside], prepend=self.first - 1))
        self.coarsens = index.freqstr[0] != frequency[0]

    def holds_slower(self, column: np.ndarray) -> bool:
        """Whether a column has its own figure for each coarse period, always in the same row of it."""
        rows = self._rows[~np.isnan(column)]
        if not self.coarsens or self._fine.freqstr[0] not in "MQ" or len(rows) < 2:
            return False
        periods = np.searchsorted(self._starts, rows, "right") - 1
        return bool(np.ptp(rows - self._starts[periods]) == 0 and np.median(np.diff(periods)) == 1)

    def convert(self, column: np.ndarray, how: str) -> np.ndarray:
        values = np.full(len(self._fine), np.nan)
        values[self._rows] = column
        known, starts = ~np.isnan(values), self._starts
        if not self.coarsens or not known.any():
            return values[starts]
        if self.holds_slower(column):
            return np.fmax.reduceat(values, starts)
        sizes, count = np.diff(starts, append=len(values)), np.add.reduceat(known.astype(int), starts)
        latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), np.repeat(starts - 1, sizes)))
        ends, waits = starts + sizes - 1, np.arange(len(values)) - latest
        complete = waits[ends] == 0 if how == "last" else count == sizes
        if self._fine.freqstr == "D":
            weekday = self._fine.day_of_week < 5
            if not (how == "sum" and (known & ~weekday).any()):
                longest = waits[ends] if how == "last" else np.maximum.reduceat(waits, starts)
                complete = (longest <= LONGEST_BREAK) & (count > 0)
            # At the series' own ends, a break may be no holiday. One is allowed at the start, for New Year's Day.
            first, last = np.flatnonzero(known)[[0, -1]]
            opening, closing = np.searchsorted(starts, [first, last], "right") - 1
            complete[opening] &= how == "last" or weekday[starts[opening] : first].sum() <= 1
            complete[closing] &= not weekday[last + 1 : ends[closing] + 1].any()
        total = np.add.reduceat(np.where(known, values, 0), starts)
        found = {"last": values[latest[ends]], "sum": total, "mean": total / np.maximum(count, 1)}[how]
        return np.where(complete, found, np.nan)
