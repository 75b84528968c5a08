"""Dates and spans of dates that an option names, as in leave_out=["2020-03:2020-06", "2021Q1"]."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.data.dates import to_periods
from macrozoo.kernels.errors import InputError


def texts(given: Any) -> list[str]:
    """From one date, several, or text with commas between them."""
    items = given.split(",") if isinstance(given, str) else given if pd.api.types.is_list_like(given) else [given]
    found = [item.isoformat()[:10] if isinstance(item, datetime.date) else str(item).strip() for item in items]
    for text in found:
        try:
            _ends(text)
        except InputError:
            raise ValueError(f"{text!r} should be a date or a span, such as 2020Q2 or 2020-03:2020-06") from None
    return found


def _ends(text: str) -> tuple[pd.Period, pd.Period]:
    first, _, last = text.partition(":")
    return to_periods(pd.Index([first]))[0], to_periods(pd.Index([last or first]))[0]


def periods(text: str, frequency: Any) -> pd.PeriodIndex:
    """Every period that it touches."""
    first, last = _ends(text)
    return pd.period_range(first.asfreq(frequency, "start"), last.asfreq(frequency, "end"))


def flags(given: Sequence[str] | None, dates: pd.PeriodIndex) -> np.ndarray:
    return dates.isin([period for text in given or () for period in periods(text, dates.freq)])


def require_within(given: Sequence[str] | None, dates: pd.PeriodIndex, option: str) -> None:
    for text in given or ():
        if not flags([text], dates).any():
            raise InputError(
                f"{text!r} in {option} has no period from {dates[0]} to {dates[-1]}. Correct it, or drop it."
            )
