"""Recessions in one form, whatever they come from: a table of 0 and 1, with a column for each unit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.analysis import dating
from macrozoo.data import panel
from macrozoo.data.dates import to_periods
from macrozoo.data.table import dated, numeric
from macrozoo.kernels.errors import InputError, unknown

# The one column of something that has no units.
LONE = ""

Spells = list[tuple[pd.Period, pd.Period]]


def wide(given: Any, what: str) -> pd.DataFrame:
    """Dated numbers with a column for each unit. Values may be missing at a column's ends only."""
    if isinstance(given, Mapping):
        given = pd.concat({str(unit): wide(series, what).iloc[:, 0] for unit, series in given.items()}, axis=1)
    elif panel.is_panel(given):
        given = panel.unstacked(given, what)
    elif isinstance(given, pd.Series):
        given = given.to_frame(LONE)
    table, columns = dated(given, what), {}
    for name, column in table.items():
        if column.isna().all():
            raise InputError(f"Column {name!r} of {what} is empty. Drop it.")
        known = column.loc[column.first_valid_index() : column.last_valid_index()]
        columns[name] = numeric(known.to_frame(name or "values"), what).iloc[:, 0]
    return pd.DataFrame(columns, table.index).dropna(how="all")


def of_series(given: Any, what: str, **rule: int | None) -> pd.DataFrame:
    """A series of 0 and 1 marks its own recessions. Any other is a level, and is dated by its turning points."""
    table = wide(given, what)
    for name in table:
        column = table[name].dropna()
        if column.isin((0, 1)).all():
            continue
        if column.between(0, 1).all():
            raise InputError(
                f"The values of {what} lie between 0 and 1, so they may be probabilities or a level. Pass "
                "probabilities as `series > 0.5`, and multiply a level by 100."
            )
        table.loc[column.index, name] = 1.0 * dating.contracting(column.to_numpy(), dating.rule(column.index, **rule))
    return table


def spells(flags: pd.Series) -> Spells:
    """The first and last period of each run of 1."""
    edges = np.flatnonzero(np.diff(flags.to_numpy() == 1, prepend=False, append=False))
    return [(flags.index[start], flags.index[end - 1]) for start, end in edges.reshape(-1, 2)]


def of_reference(given: Any, periods: pd.PeriodIndex, units: Sequence[str]) -> pd.DataFrame:
    """Reference recessions at `periods`, missing where they are not known, for those of `units` that have them."""
    if isinstance(given, pd.DataFrame) and {"start", "end"} <= set(given.columns):
        parts = given.groupby("unit") if "unit" in given else [(LONE, given)]
        pairs = {str(unit): zip(part["start"], part["end"], strict=True) for unit, part in parts}
        # In a table of spells, a unit with no row had no recession.
        listed = dict.fromkeys(units if "unit" in given and LONE not in units else (), ())
        table = pd.DataFrame({unit: _of_spells(rows, periods) for unit, rows in {**listed, **pairs}.items()})
    elif isinstance(given, list | tuple):
        table = _of_spells(given, periods).to_frame(LONE)
    else:
        table = _at(of_series(given, "the reference"), periods)
    if list(table) == [LONE] or (table.shape[1] == 1 and LONE in units):
        return pd.DataFrame({unit: table.iloc[:, 0] for unit in units})
    if LONE in units:
        raise InputError(f"The reference has several columns: {', '.join(table)}. Select one.")
    for name in table.columns.difference(units):
        raise unknown("unit in the reference (for one that all units share, pass a Series):", name, units)
    return table[[unit for unit in units if unit in table]]


def _at(table: pd.DataFrame, periods: pd.PeriodIndex) -> pd.DataFrame:
    """At another frequency, a period is in recession if half of it is, or the period that holds it."""
    rows = periods.asfreq(table.index.freq, "start")
    if (rows == periods.asfreq(table.index.freq, "end")).all():
        found = table.reindex(rows).set_axis(periods)
    else:
        share = table.groupby(table.index.asfreq(periods.freq)).mean().reindex(periods)
        found = (1.0 * (share >= 0.5)).where(share.notna())
    if found.isna().all().any():
        raise InputError(f"The reference shares no date with {periods[0]} to {periods[-1]}. Check its dates.")
    return found


def _of_spells(pairs: Any, periods: pd.PeriodIndex) -> pd.Series:
    flags = pd.Series(0.0, periods)
    for pair in pairs:
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise InputError(f"A reference recession is a pair such as ('2008-01', '2009-06'), not {pair!r}.")
        first, last = (end if isinstance(end, pd.Period) else to_periods(pd.Index([end]))[0] for end in pair)
        if last.end_time < first.start_time:
            raise InputError(f"The reference recession {first} to {last} ends before it starts. Swap the dates.")
        flags[(periods.end_time >= first.start_time) & (periods.start_time <= last.end_time)] = 1.0
    return flags


def recession_table(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each run of 1, in each unit."""
    rows = []
    for unit in table:
        flags = table[unit].dropna()
        for start, end in spells(flags):
            rows.append((unit, start, end, len(flags[start:end]), flags.index[0] < start and end < flags.index[-1]))
    found = pd.DataFrame(rows, columns=["unit", "start", "end", "periods", "complete"])
    return found.drop(columns="unit") if LONE in table else found


def concordance_table(table: pd.DataFrame) -> pd.DataFrame:
    """For each pair of units, the share of their common periods that they spend in the same phase."""
    return pd.DataFrame({unit: 1 - table.sub(table[unit], axis=0).abs().mean() for unit in table})
