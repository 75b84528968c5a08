"""High-frequency values for each low-frequency period, found by the calendar."""

import numpy as np
import pandas as pd

# Days on end without a value that are still a holiday, and not a hole. China's markets close for up to ten.
LONGEST_BREAK = 10


def recent_values(indicator: pd.Series, periods: pd.PeriodIndex, count: int, skip: int) -> np.ndarray:
    """(period, lag): the last `count` values up to each period's end, newest first, after leaving out `skip`.

    A week, month or quarter that ends after the period is not among them. One that has no value gives NaN. Days
    are counted as they were observed, passing over weekends and holidays.
    """
    known, frequency = indicator.dropna(), indicator.index.freq
    newest = (periods + 1).asfreq("D", "start").asfreq(frequency).asi8 - 1
    dates, back = known.index.asi8, skip + np.arange(count)
    if indicator.index.freqstr != "D":
        return (
            pd.Series(known.to_numpy(), dates).reindex((newest[:, None] - back).ravel()).to_numpy().reshape(-1, count)
        )
    if not len(known):
        return np.full((len(periods), count), np.nan)
    rows = np.searchsorted(dates, newest, "right")[:, None] - 1 - np.arange(skip + count)
    reached = np.column_stack([newest + 1, dates[np.maximum(rows, 0)]])
    whole = (rows[:, -1] >= 0) & (-np.diff(reached) - 1 <= LONGEST_BREAK).all(axis=1)
    # After the series' last value, an empty weekday may be no holiday.
    whole &= np.busday_count(np.datetime64(int(dates[-1]) + 1, "D"), (newest + 1).astype("datetime64[D]")) <= 0
    return np.where(whole[:, None], known.to_numpy()[np.maximum(rows[:, skip:], 0)], np.nan)
