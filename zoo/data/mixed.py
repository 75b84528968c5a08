"""Mixed frequencies: a slower series stands in the last period of its own, as a weighted sum of the faster ones."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from macrozoo.kernels.errors import InputError, unknown

Aggregation = Literal["mean", "sum", "growth"]
# Each slower series' weights on its own period and those before, oldest first.
Weights = dict[str, np.ndarray]

_IN_A_YEAR = {"M": 12, "Q": 4}


def weights(kind: str, span: int) -> np.ndarray:
    """The growth of a mean is a triangular sum of the periods' growth rates (Mariano and Murasawa 2003)."""
    flat = np.ones(span)
    return {"sum": flat, "mean": flat / span, "growth": np.convolve(flat, flat) / span}[kind]


def spans(data: pd.DataFrame, aggregated: Mapping[str, str]) -> dict[str, int]:
    """How many of the data's periods each slower series' has: a quarter's, or a year's if its values are so rare."""
    dates, found = data.index.get_level_values(0), {}
    for name in aggregated:
        if name not in data:
            raise unknown("series in aggregated:", name, data.columns)
        if (year := _IN_A_YEAR.get(dates.freqstr[0])) is None:
            raise InputError(
                f"aggregated is for monthly or quarterly data, and these have the frequency {dates.freqstr}. Convert "
                "them with mz.prepare."
            )
        known = dates[data[name].notna()].unique().sort_values()
        found[name] = span = 3 if year == 12 and np.diff(known.asi8).min(initial=year) < year else year
        slower = "quarter" if span == 3 else "year"
        for date in known[(known.asi8 + 1) % span != 0]:
            last = date + (-1 - date.ordinal) % span
            raise InputError(
                f"{name!r} has a value in {date}, which is not the end of a {slower}. Each {slower}'s value stands in "
                f"its last period alone: here {last}. Move it, or join the files with mz.prepare(..., "
                f'frequency="{dates.freqstr[0]}").'
            )
    return found


def weights_of(data: pd.DataFrame, aggregated: Mapping[str, str]) -> Weights:
    return {name: weights(aggregated[name], span) for name, span in spans(data, aggregated).items()}


def span_of(own: np.ndarray) -> int:
    """From a series' weights."""
    return len(own) if np.ptp(own) == 0 else (len(own) + 1) // 2


def published(paths: np.ndarray, dates: pd.PeriodIndex, own: np.ndarray) -> np.ndarray:
    """From (..., time) values, the slower series' in the last period of each of its own, and NaN elsewhere."""
    padded = np.concatenate([np.full((*paths.shape[:-1], len(own) - 1), np.nan), paths], axis=-1)
    sums = np.lib.stride_tricks.sliding_window_view(padded, len(own), axis=-1) @ own
    return np.where((dates.asi8 + 1) % span_of(own) == 0, sums, np.nan)


def blanked(data: pd.DataFrame, dates: pd.PeriodIndex, slower: Weights) -> pd.DataFrame:
    """With no value for these dates, nor any slower one that rests on them."""
    rows, found = data.index.get_level_values(0), data.copy()
    for name in data:
        found.loc[np.isin(rows.asi8, dates.asi8[:, None] + np.arange(len(slower.get(name, [1])))), name] = np.nan
    return found
