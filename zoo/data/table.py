"""Checks that turn a user's DataFrame into a table that a model can trust."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.data.dates import check_regular, is_weekdays, to_periods, without_gaps
from macrozoo.kernels.errors import InputError, unknown

# Of the standardised series. Totals rounded to six digits are still caught.
_COLLINEAR = 1e-5
_LARGEST = 1e100


def dated(data: Any, what: str = "the data", gaps: bool = False) -> pd.DataFrame:
    """A copy with text column names and a sorted, regular `PeriodIndex`, taken from the index or a `date` column."""
    if isinstance(data, pd.Series):
        data = data.to_frame("y" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"Expected a dated DataFrame for {what}, not {type(data).__name__}. To read a file, use mz.read."
        )
    if isinstance(data.columns, pd.MultiIndex):
        raise InputError(
            f"The columns of {what} are a MultiIndex. Flatten them, or for a panel, stack the units into the rows."
        )
    if isinstance(data.index, pd.MultiIndex):
        if data.index.nlevels > 2 or len(data.index.unique(1)) > 1:
            raise InputError(
                f"This model takes one row for each date, but {what} has a MultiIndex. Select one unit, as in "
                "data.xs('USA', level='unit') or with --units, or fit a panel model."
            )
        data = data.droplevel(1)
    table = data.set_axis([str(name) for name in data.columns], axis=1)
    if table.columns.has_duplicates:
        raise InputError(
            f"Two columns of {what} are named {table.columns[table.columns.duplicated()][0]!r}. Rename one."
        )
    if not len(table):
        raise InputError(f"There are no rows in {what}. Check the sample that you selected.")
    named = [name for name in table.columns if name.lower() == "date"]
    if named and not isinstance(table.index, pd.PeriodIndex | pd.DatetimeIndex):
        table = table.set_index(named[0])
    elif pd.api.types.is_numeric_dtype(table.index) and not 1000 <= table.index.min() <= table.index.max() < 3000:
        raise InputError(f"There are no dates in {what}. Give it a date or period index, or a column named 'date'.")
    table = table.set_axis(to_periods(table.index).rename("time")).sort_index(kind="stable")
    if not gaps and table.index.freqstr == "D" and is_weekdays(traded := table.dropna(how="all").index):
        table = table.loc[table.index.isin(without_gaps(traded))]  # A holiday may have an empty row.
    check_regular(table.index, what, gaps)
    return table


def numeric(table: pd.DataFrame, what: str = "the data", holes: bool = False) -> pd.DataFrame:
    """The table as finite floats, or NaN if it may have `holes`."""
    if not table.shape[1]:
        raise InputError(f"There are no series in {what}. Give at least one column of numbers.")
    for name, column in table.items():
        if column.dtype.kind in "mMc":
            raise InputError(f"Column {name!r} of {what} holds {column.dtype} values, not real numbers. Drop it.")
        if not pd.api.types.is_numeric_dtype(column):
            text = column[pd.to_numeric(column.astype(object), errors="coerce").isna() & column.notna()]
            if len(text):
                raise InputError(
                    f"Column {name!r} of {what} holds text: {text.iloc[0]!r} at {text.index[0]}. "
                    "Correct the value, or drop the column."
                )
    values = table.apply(lambda column: pd.to_numeric(column.astype(object))).astype(float)
    for name, column in values.items():
        missing, infinite = column.index[column.isna()], column.index[column.abs() > _LARGEST]
        if len(missing) and not holes:
            more = f" and at {len(missing) - 1} later dates" if len(missing) > 1 else ""
            raise InputError(
                f"Column {name!r} of {what} has a missing value at {missing[0]}{more}. {_complete(values)}"
            )
        if len(infinite):
            raise InputError(
                f"Column {name!r} of {what} has an infinite or absurdly large value at {infinite[0]}. "
                "Correct it; the usual cause is the log of zero or a division by zero."
            )
    return values


def _complete(values: pd.DataFrame) -> str:
    full = values.notna().all(axis=1)
    if not full.any():
        return "No date has every series, so drop or fill that column."
    longest = full.index[full & ((spell := (~full).cumsum()) == spell[full].mode()[0])]
    return (
        f"Fill it in, drop the column, or cut the sample: all series are complete from {longest[0]} to {longest[-1]}."
    )


def split(table: pd.DataFrame, given: Any, option: str, whose: str = "") -> tuple[pd.DataFrame, pd.DataFrame]:
    """The data and a side table, given either as names of the data's own columns or as a dated table."""
    what = f"the {option} data{whose}"
    if isinstance(given, str) or (isinstance(given, Sequence) and all(isinstance(name, str) for name in given)):
        names = [given] if isinstance(given, str) else list(dict.fromkeys(given))
        for name in names:
            if name not in table.columns:
                raise unknown(f"column in {option}", name, table.columns)
        return table.drop(columns=names), numeric(table[names], what)
    side = dated(given, what)
    if side.index.freq != table.index.freq:
        raise InputError(
            f"The frequency of {what} is {side.index.freqstr}, not {table.index.freqstr}. Convert it first."
        )
    lacking = table.index.difference(side.index)
    if len(lacking):
        raise InputError(f"There is no row for {lacking[0]} in {what}. Cover {table.index[0]} to {table.index[-1]}.")
    for name in side.columns.intersection(table.columns):
        raise InputError(f"{name!r} is a column of both the data and {what}. Keep it in one.")
    return table, numeric(side.loc[table.index], what)


def separate(data: Any, sides: Mapping[str, Any], holes: bool = False) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The data as finite numbers, or with NaN for any `holes`, and the tables that were given as options."""
    table, tables = dated(data, gaps=holes), {}
    table = table.reindex(without_gaps(table.index)) if holes else table
    for option, given in sides.items():
        table, tables[option] = split(table, given, option)
    return numeric(table, holes=holes), tables


def check_informative(data: pd.DataFrame, sides: Sequence[pd.DataFrame]) -> None:
    """Refuse a series that is constant, or that others determine exactly. Its shock would have no variance."""
    current = pd.concat([data, *sides], axis=1)
    for side in sides:
        check_regressors(side)
    for name in current.columns[current.std() <= 1e-13 * current.abs().max()]:
        raise InputError(f"Column {name!r} is constant. Drop it: the model already has an intercept.")
    # On the rows that have every series, such as each quarter's last month, seasonal dummies would be collinear.
    current = data if data.isna().any(axis=None) else current
    if found := _dependent(current):
        raise InputError(f"These series are collinear: {found}. One is a linear function of the others, so drop it.")
    # A series that moves only in its first row is constant wherever it is explained.
    for name in data.columns[data.iloc[1:].nunique() == 1]:
        raise InputError(f"Column {name!r} is constant after its first row. Drop it.")
    lagged = data.shift().add_suffix(" (lagged)")
    if found := _dependent(pd.concat([current, lagged.loc[:, lagged.nunique() > 1]], axis=1).iloc[1:]):
        raise InputError(
            f"These series are collinear: {found}. One is a trend, a lag or a difference of the others, and has no "
            "shock of its own. Drop it, or pass it as exogenous."
        )


def check_regressors(table: pd.DataFrame) -> None:
    """Refuse outside series that the intercept and the others determine."""
    for name in table.columns[table.std() <= 1e-13 * table.abs().max()]:
        raise InputError(f"Column {name!r} is constant. Drop it: the model already has an intercept.")
    if found := _dependent(table):
        raise InputError(
            f"These series are collinear: {found}. One is a linear function of the others and the intercept, so drop "
            "it."
        )


def _dependent(table: pd.DataFrame) -> str:
    table = table.dropna()
    table = table.loc[:, table.nunique() > 1]
    if not table.shape[1] or len(table) <= table.shape[1] + 1:
        return ""
    standard = (table - table.mean()) / table.std()
    _, sizes, directions = np.linalg.svd(standard.to_numpy() / np.sqrt(len(table)), full_matrices=False)
    if sizes[-1] > _COLLINEAR:
        return ""
    return ", ".join(repr(name) for name in table.columns[np.abs(directions[-1]) > 1e-3])
