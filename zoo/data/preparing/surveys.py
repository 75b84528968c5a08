"""`mz.disagreement`."""

import pandas as pd

from macrozoo.data.dates import to_periods
from macrozoo.data.notices import notice
from macrozoo.data.table import numeric
from macrozoo.kernels.errors import InputError, unknown


def disagreement(surveys: pd.DataFrame, *, current: str = "current", following: str = "following") -> pd.DataFrame:
    """The standard deviation, across forecasters, of forecasts for the next twelve months: a monthly indicator.

    A forecast for the next twelve months gives this year's a weight of k / 12 and next year's the rest, where k
    months are left in the year, the survey's own included (Dovern, Fritsche and Slacalek 2012).

    Args:
        surveys: a row for each forecaster and survey, with the survey's month or day as `date`, and perhaps a `unit`.
            Both may be columns or in the index.
        current, following: the columns of forecasts for the survey's calendar year, and for the next.
    """
    if not isinstance(surveys, pd.DataFrame) or not len(surveys):
        raise InputError("mz.disagreement takes a DataFrame with a row for each forecaster and survey. Give one.")
    dated = isinstance(surveys.index, pd.PeriodIndex | pd.DatetimeIndex)
    table = (surveys.rename_axis("date") if dated else surveys).reset_index(
        drop=not dated and surveys.index.names == [None], allow_duplicates=True
    )
    keys = {"time" if str(name).lower() == "date" else str(name).lower(): i for i, name in enumerate(table.columns)}
    for name in (current, following):
        if name not in table.columns:
            raise unknown("column of forecasts (name it with current= or following=):", name, map(str, table.columns))
    if "time" not in keys:
        raise InputError("The surveys have no dates. Give them a column named 'date'.")
    months = _months(table.iloc[:, keys["time"]])
    forecasts = numeric(table[[current, following]].set_axis(months), "the surveys", holes=True)
    share = (13 - months.month.to_numpy()) / 12
    # January's forecast needs no figure for the following year.
    ahead = share * forecasts.iloc[:, 0] + ((1 - share) * forecasts.iloc[:, 1]).where(share < 1, 0)
    if lacking := int(ahead.isna().sum()):
        notice(f"{lacking:,} of {len(ahead):,} answers lack a forecast for one of the two years, and are left out.")
    groups = [months.rename("time")]
    if "unit" in keys:
        groups.append(pd.Index(table.iloc[:, keys["unit"]], name="unit"))
        if groups[1].hasnans:
            raise InputError(
                f"Row {groups[1].isna().argmax() + 1} of the surveys has no unit. Give it one, or remove it."
            )
    found = ahead.groupby(groups).std().to_frame("disagreement")
    if lone := int(found.isna().sum(axis=None)):
        notice(f"{lone:,} surveys have fewer than two full answers, so their disagreement is missing.")
    return found


def _months(dates: pd.Series) -> pd.PeriodIndex:
    """A day gives its month, however far apart the surveys are."""
    if (
        dates.dtype.kind != "M"
        and not isinstance(dates.dtype, pd.PeriodDtype)
        and dates.astype(str).str.match(r"\d{4}-\d\d-\d\d").all()
    ):
        dates = dates.astype(str).str[:7]
    stamped = dates.dtype.kind == "M" and dates.notna().all()
    periods = pd.DatetimeIndex(dates).tz_localize(None).to_period("M") if stamped else to_periods(pd.Index(dates))
    if periods.freqstr[0] in "QY":
        raise InputError(
            "The weights of the two years depend on the survey's month. Give its month or day as the date."
        )
    return periods.asfreq("M")
