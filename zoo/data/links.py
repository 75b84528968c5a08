"""A labelled matrix of weights between a panel's units, fixed or dated."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.data import panel
from macrozoo.kernels.errors import InputError, unknown


def links(given: Any, units: Sequence[str], periods: pd.PeriodIndex, option: str) -> pd.DataFrame:
    """A (time, unit) row for every period, with a column for each partner, in the data's order. Rows sum to 1."""
    what = f"the {option}"
    if isinstance(given, dict) and all(isinstance(row, dict) for row in given.values()):
        given = pd.DataFrame([{**dict.fromkeys(units, 0), **row} for row in given.values()], list(given))
    if not isinstance(given, pd.DataFrame):
        raise InputError(
            f"{option} are matched to units by label, and a {type(given).__name__} has none. Give a DataFrame with a "
            "row and a column for each unit, or with a (time, unit) index if they change."
        )
    columns = [str(name).lower() for name in given.columns]
    dates = isinstance(given.index, pd.MultiIndex | pd.PeriodIndex | pd.DatetimeIndex) or "date" in columns
    if dates and not panel.is_panel(given):
        raise InputError(f"Dated {option} need a row for each date and unit. Add a column named 'unit'.")
    rows: dict[str, Any] = dict(panel.by_unit(given, what)) if dates else _fixed(given, columns, what)
    for name in rows:
        if name not in units:
            error = unknown(f"unit in the rows of {what}:", name, units)
            raise InputError(f"{error} If the data leave it out on purpose, drop its row and its column.")
    tables = {}
    for unit in units:
        if unit not in rows:
            raise InputError(f"There is no row for {unit!r} in {what}. Add one.")
        own = rows[unit].rename(str, axis=int(dates))
        partners = list(own.columns if dates else own.index)
        for name in (name for name in units if name not in partners):
            raise InputError(f"There is no column for {name!r} in {what}, which has {', '.join(partners)}. Add one.")
        own = own.fillna({unit: 0})  # A diagonal is often left empty.
        used = own[own.index.isin(periods.asfreq(own.index.freq, "start"))] if dates else own.to_frame().T
        for date, row in used[used[list(units)].isna().any(axis=1)].iterrows():
            blank, when = [name for name in units if pd.isna(row[name])], f" in {date}" if dates else ""
            if len(blank) == len(units) - 1:
                raise InputError(f"The row of {unit!r} in {what} is empty{when}. Give it a partner.")
            raise InputError(f"The row of {unit!r} in {what} is blank for {blank[0]!r}{when}. Give a weight, or 0.")
        table = panel.unit_weights(own, units, periods, f"{option} of {unit!r}")[list(units)]
        for fault, flags, cure in (
            ("gives a weight to itself", table[unit] != 0, "Set the diagonal to 0"),
            ("is all zeros", table.sum(axis=1) == 0, "Give it a partner"),
        ):
            if flags.any():
                raise InputError(f"The row of {unit!r} in {what} {fault}{f' in {flags.idxmax()}' * dates}. {cure}.")
        tables[unit] = table.div(table.sum(axis=1), axis=0)
    return panel.stacked(tables)


def _fixed(given: pd.DataFrame, columns: list[str], what: str) -> dict[str, pd.Series]:
    table = given.set_index(given.columns[columns.index("unit")]) if "unit" in columns else given
    labels = table.index.map(str)
    for name in np.r_[labels[labels.duplicated()], table.columns[table.columns.duplicated()]]:
        raise InputError(f"{name!r} is listed twice in {what}. Keep one.")
    return {label: row for label, (_, row) in zip(labels, table.iterrows(), strict=True)}
