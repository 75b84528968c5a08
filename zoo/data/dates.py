"""From whatever holds a table's dates to a regular `PeriodIndex`."""

import datetime
import re

import numpy as np
import pandas as pd

from macrozoo.kernels.errors import InputError

# Only forms with one reading. 01/02/2020 has two, and is refused.
_FORMS = {"Y": r"\d{4}", "Q": r"\d{4}-?Q[1-4]", "M": r"\d{4}-\d{2}", "D": r"\d{4}-\d{2}-\d{2}([ T]00:00(:00)?)?"}
FREQUENCIES = "DWMQY"  # finest first

_DAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_EXAMPLES = "2020, 2020Q1, 2020-01 or 2020-01-31"
# Markets have closed for this many days on end, weekends included.
LONGEST_BREAK = 6
# Data on weekdays have at least this share of them. Dates of decisions have far fewer.
_TRADED = 0.7


def is_weekdays(index: pd.PeriodIndex) -> bool:
    """Whether sorted days leave out weekends and few others. Monday then follows Friday, and a holiday is no gap."""
    if index.freqstr != "D" or len(index) < 2 or (index.day_of_week > 4).any():
        return False
    first, last = index.asi8[[0, -1]].astype("datetime64[D]")
    weekdays = np.busday_count(first, last) + 1
    return bool(weekdays <= index.asi8[-1] - index.asi8[0] and len(index) >= _TRADED * weekdays)


def following(index: pd.PeriodIndex, count: int) -> pd.PeriodIndex:
    """The next periods. Holidays to come are not known."""
    if not is_weekdays(index):
        return pd.period_range(index[-1] + 1, periods=count, name="time")
    days = np.busday_offset(index.asi8[-1].astype("datetime64[D]"), np.arange(1, count + 1))
    return pd.PeriodIndex.from_ordinals(days.astype(np.int64), freq="D", name="time")


def without_gaps(index: pd.PeriodIndex) -> pd.PeriodIndex:
    """Every period from the first of these sorted ones to the last, but for any weekends and holidays."""
    every = pd.period_range(index[0], index[-1], name="time")
    if not is_weekdays(index):
        return every
    after = np.searchsorted(index.asi8, every.asi8)
    in_gap = index.asi8[after] - index.asi8[np.maximum(after - 1, 0)] > LONGEST_BREAK + 1
    return every[every.isin(index) | (in_gap & (every.day_of_week < 5))]


def to_periods(dates: pd.Index) -> pd.PeriodIndex:
    """Periods for a period or datetime index, or for dates in ISO form. Order and gaps are left as they are."""
    missing = np.asarray(pd.isna(dates))
    if missing.any():
        raise InputError(f"Row {missing.argmax() + 1} of the data has no date. Give it one, or remove the row.")
    if isinstance(dates, pd.PeriodIndex):
        return dates.asfreq("D") if dates.freqstr == "B" else dates
    if isinstance(dates, pd.DatetimeIndex) or all(isinstance(date, datetime.date) for date in dates):
        return _from_timestamps(pd.DatetimeIndex(dates).tz_localize(None))
    texts = [str(date).strip().upper() for date in dates]
    frequency = next((code for code, form in _FORMS.items() if re.fullmatch(form, texts[0])), None)
    periods = []
    for row, text in enumerate(texts):
        try:
            if frequency is None or not re.fullmatch(_FORMS[frequency], text):
                raise ValueError(text)
            periods.append(pd.Period(datetime.datetime.fromisoformat(text) if frequency == "D" else text, frequency))
        except ValueError:
            raise InputError(
                f"Cannot read {str(dates[row])!r}, in row {row + 1} of the data, as a date. "
                f"Write every date in one of these forms: {_EXAMPLES}."
            ) from None
    index = pd.PeriodIndex(periods)
    return _from_timestamps(index.to_timestamp()) if frequency == "D" else index


def usual_frequency(stamps: pd.DatetimeIndex) -> str | None:
    """That of the usual step, so that a gap or a repeat is then reported as such. A week ends on the usual day."""
    ordered = stamps.unique().sort_values()
    if len(ordered) < 2:
        return "D"
    days = float(np.sort((ordered[1:] - ordered[:-1]).days)[(len(ordered) - 2) // 2])
    week = f"W-{_DAYS[np.bincount(ordered.day_of_week).argmax()]}"
    for code, shortest, longest in (("D", 1, 4), (week, 5, 9), ("M", 25, 35), ("Q", 85, 95), ("Y", 360, 370)):
        if shortest <= days <= longest:
            # A holiday may move a week's date past its usual day.
            return "W" if code == week and ordered.to_period(code).has_duplicates else code
    return None


def _from_timestamps(stamps: pd.DatetimeIndex) -> pd.PeriodIndex:
    frequency = usual_frequency(stamps)
    if frequency is None:
        raise InputError(
            "The dates are not usually a day, a week, a month, a quarter or a year apart. Give the data a pandas "
            "PeriodIndex."
        )
    return stamps.to_period(frequency)


def check_regular(index: pd.PeriodIndex, what: str, gaps: bool = False) -> None:
    """Refuse repeats in sorted periods, and gaps unless they are allowed."""
    if index.has_duplicates:
        repeated = index[index.duplicated()][0]
        raise InputError(
            f"The date {repeated} is repeated in {what}. Keep one row for each date; "
            "if the rows belong to several countries, select one, or for a panel model name their column 'unit'."
        )
    missing = without_gaps(index).difference(index)
    if len(missing) and not gaps:
        more = f" and {len(missing) - 1} later dates" if len(missing) > 1 else ""
        raise InputError(
            f"There is a gap in {what}: no row for {missing[0]}{more}. Lags would reach across it. "
            'Add the missing rows, or use the sample on one side of the gap. Convert events with frequency="M" '
            "in mz.prepare or a spec."
        )
