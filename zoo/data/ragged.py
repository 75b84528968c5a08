"""Checks that turn a ragged panel, and its indicators at another frequency, into what a model can trust."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from macrozoo.data import panel
from macrozoo.data.dates import FREQUENCIES
from macrozoo.data.table import numeric
from macrozoo.kernels.errors import InputError


def separate(data: Any, indicators: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables with a row for every date and unit, NaN where they had none. Common indicators have no unit."""
    units, what = panel.by_unit(data, gaps=True), "the indicators"
    if not isinstance(indicators, pd.DataFrame | pd.Series):
        given = "none were given" if indicators is None else f"a {type(indicators).__name__} will not do"
        raise InputError(
            f"This model needs indicators, and {given}. Pass one dated table or panel, as in "
            "indicators=mz.read('monthly.csv'); mz.prepare joins several. In a command, use --set indicators=FILE."
        )
    own = panel.by_unit(indicators, what, gaps=True)
    # One unit's indicators serve data that name no unit.
    common = not panel.is_panel(indicators) or (len(own) == 1 and not panel.is_panel(data))
    if not common and (lacking := [unit for unit in units if unit not in own]):
        raise InputError(
            f"There are no rows for {', '.join(map(repr, lacking))} in {what}, whose units are {', '.join(own)}. Add "
            "them, or drop those units. Indicators that all units share need no unit column."
        )
    table, side = _filled(units, "the data"), _filled(own if common else {unit: own[unit] for unit in units}, what)
    slow, fast = (frame.index.unique("time").freqstr for frame in (table, side))
    if FREQUENCIES.index(fast[0]) > FREQUENCIES.index(slow[0]):
        raise InputError(
            f"The indicators have the frequency {fast}, which is lower than the data's, {slow}. The slower series "
            "are the data, and the faster ones the indicators: swap them."
        )
    for name in table.columns[table.isna().all()]:
        raise InputError(f"Column {name!r} of the data is empty. Drop it.")
    return table, side.droplevel("unit") if common else side


def stamped(given: Any, frequency: Any) -> Any:
    """A table of further rows, with any time stamps as periods: a few rows do not show their frequency."""
    if not isinstance(given, pd.DataFrame | pd.Series):
        return given

    def periods(dates: Any) -> Any:
        if isinstance(dates, pd.DatetimeIndex) or (isinstance(dates, pd.PeriodIndex) and dates.freqstr in ("B", "D")):
            return (
                dates.asfreq(frequency)
                if isinstance(dates, pd.PeriodIndex)
                else dates.tz_localize(None).to_period(frequency)
            )
        return dates

    given = given.copy()
    for name in (name for name in getattr(given, "columns", ()) if str(name).lower() == "date"):
        given[name] = periods(pd.Index(given[name]))
    levels = [periods(given.index.get_level_values(level)) for level in range(given.index.nlevels)]
    return given.set_axis(pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0])


def _filled(units: Mapping[str, pd.DataFrame], what: str) -> pd.DataFrame:
    tables = {
        unit: table.set_axis(table.index.asfreq("D")) if table.index.freqstr == "B" else table
        for unit, table in units.items()
    }
    found = {table.index.freqstr: unit for unit, table in tables.items()}
    if len(found) > 1:
        listed = " and ".join(f"{unit!r} has {frequency}" for frequency, unit in found.items())
        raise InputError(f"The units of {what} have different frequencies: {listed}. Give them one PeriodIndex.")
    if (frequency := next(iter(found))).split("-")[0] not in tuple(FREQUENCIES):
        raise InputError(f"The frequency of {what} is {frequency}. Give days, weeks, months, quarters or years.")
    starts, ends = ([table.index[end] for table in tables.values()] for end in (0, -1))
    periods = pd.period_range(min(starts), max(ends), name="time")
    named = {unit: what if unit == panel.LONE_UNIT else f"{what} for {unit!r}" for unit in tables}
    return panel.stacked({k: numeric(table, named[k], holes=True).reindex(periods) for k, table in tables.items()})
