"""From whatever holds a table's dates to a regular `PeriodIndex`."""

import datetime
import re

import numpy as np
import pandas as pd

from macrozoo.kernels.errors import InputError

# Only forms with one reading. 01/02/2020 has two, and is refused.
_FORMS = {"Y": r"\d{4}", "Q": r"\d{4}-?Q[1-4]", "M": r"\d{4}-\d{2}", "D": r"\d{4}-\d{2}-\d{2}([ T]00:00(:00)?)?"}
_EXAMPLES = "2020, 2020Q1, 2020-01 or 2020-01-31"


def to_periods(dates: pd.Index) -> pd.PeriodIndex:
    """Periods for a period or datetime index, or for dates in ISO form. Order and gaps are left as they are."""
    missing = np.asarray(pd.isna(dates))
    if missing.any():
        raise InputError(f"Row {missing.argmax() + 1} of the data has no date. Give it one, or remove the row.")
    if isinstance(dates, pd.PeriodIndex):
        return dates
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


def _from_timestamps(stamps: pd.DatetimeIndex) -> pd.PeriodIndex:
    """The frequency is that of the usual step, so that a gap or a repeat is then reported as such."""
    ordered = stamps.unique().sort_values()
    if len(ordered) < 2:
        return stamps.to_period("D")
    days = float(np.sort((ordered[1:] - ordered[:-1]).days)[(len(ordered) - 2) // 2])
    for code, shortest, longest in (("D", 1, 1), ("W", 5, 9), ("M", 25, 35), ("Q", 85, 95), ("Y", 360, 370)):
        if shortest <= days <= longest:
            return stamps.to_period(code)
    raise InputError(
        f"The dates are usually {days:.0f} days apart, which is not daily, weekly, monthly, quarterly or yearly. "
        "Give the data a pandas PeriodIndex."
    )


def check_regular(index: pd.PeriodIndex, what: str) -> None:
    """Refuse repeats and gaps in sorted periods."""
    if index.has_duplicates:
        repeated = index[index.duplicated()][0]
        raise InputError(
            f"The date {repeated} is repeated in {what}. Keep one row for each date; "
            "if the rows belong to several countries, select one, or for a panel model name their column 'unit'."
        )
    missing = pd.period_range(index[0], index[-1], freq=index.freq).difference(index)
    if len(missing):
        more = f" and {len(missing) - 1} later dates" if len(missing) > 1 else ""
        raise InputError(
            f"There is a gap in {what}: no row for {missing[0]}{more}. Lags would reach across it. "
            "Add the missing rows, or use the sample on one side of the gap."
        )
