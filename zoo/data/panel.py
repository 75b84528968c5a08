"""Checks that turn a user's panel, and the tables that go with it, into what a model can trust."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from macrozoo.data.dates import without_gaps
from macrozoo.data.table import check_informative, dated, numeric, split
from macrozoo.kernels.errors import InputError, unknown

LONE_UNIT = "all"


def is_panel(data: Any) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series) and (
        isinstance(data.index, pd.MultiIndex) or "unit" in map(_lower, [data.index.name, *getattr(data, "columns", ())])
    )


def _lower(name: Any) -> str:
    return str(name).lower()


def by_unit(data: Any, what: str = "the data", gaps: bool = False) -> dict[str, pd.DataFrame]:
    """Each unit's `dated` table, in the order of their names. A table with no units is one unit."""
    if not is_panel(data):
        return {LONE_UNIT: dated(data, what, gaps)}
    table = data.to_frame("y" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    index = table.index
    if isinstance(index, pd.MultiIndex):
        if index.nlevels != 2:
            raise InputError(f"The index of {what} has {index.nlevels} levels. A panel has two: time and unit.")
        level = int(
            _lower(index.names[0]) != "unit" and not isinstance(index.levels[1], pd.PeriodIndex | pd.DatetimeIndex)
        )
        units, table = index.get_level_values(level), table.droplevel(level)
    elif _lower(index.name) == "unit":
        units, table = index, table.reset_index(drop=True)
    else:
        named = [_lower(name) == "unit" for name in table.columns]
        units, table = pd.Index(table.iloc[:, named.index(True)]), table.loc[:, [not flag for flag in named]]
    if not len(table):
        raise InputError(f"There are no rows in {what}. Check the sample that you selected.")
    if units.isna().any():
        raise InputError(
            f"Row {units.isna().argmax() + 1} of {what} has no unit. Give it one, or remove the row. "
            "(pandas reads the code NA as missing; mz.read does not.)"
        )
    rows = pd.Series(range(len(units))).groupby(units.astype(object).map(str).to_numpy(object)).indices
    return {unit: dated(table.iloc[rows[unit]], f"{what} for {unit!r}", gaps) for unit in sorted(rows)}


def stacked(units: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table with a (time, unit) index, sorted by time, and then in the order given."""
    table = pd.concat(units, names=["unit", "time"]).swaplevel()
    return table.iloc[table.index.get_level_values("time").argsort(kind="stable")]


def unstacked(data: Any, what: str) -> pd.DataFrame:
    """A panel of one series, with a column for each unit."""
    units = by_unit(data, what)
    if any(table.shape[1] != 1 for table in units.values()):
        raise InputError(f"As a panel, {what} must have one column of numbers. Select it, as in data['ip'].")
    return pd.concat({unit: table.iloc[:, 0] for unit, table in units.items()}, axis=1)


def balanced(data: Any, what: str = "the data", holes: bool = False) -> dict[str, pd.DataFrame]:
    """With `holes`, a unit gets an empty row for each date that it lacks."""
    units = by_unit(data, what, holes)
    (first, table), *others = units.items()
    for unit, other in others:
        if other.index.freq != table.index.freq:
            raise InputError(
                f"In {what}, {unit!r} has the frequency {other.index.freqstr} and {first!r} has "
                f"{table.index.freqstr}. Give every unit the same dates."
            )
    starts, ends = ([table.index[end] for table in units.values()] for end in (0, -1))
    periods = without_gaps(table.index.append([other.index for _, other in others]).unique().sort_values())
    if holes:
        return {unit: table.reindex(periods) for unit, table in units.items()}
    for unit, table in units.items():
        for lacking in periods.difference(table.index):
            cut = max(starts) < min(ends) and not max(starts) < lacking < min(ends)
            cure = f"cut the sample to {max(starts)} to {min(ends)}" if cut else "add its rows"
            raise InputError(
                f"There is no row for {unit!r} in {lacking} in {what}, and every unit needs the same dates. "
                f"Drop the unit, or {cure}."
            )
    return units


def separate(
    data: Any, sides: Mapping[str, Any], weights: Mapping[str, Any], holes: bool = False
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The balanced panel as finite numbers, or with NaN for any `holes`, and the tables that were given as options."""
    units, tables = balanced(data, holes=holes), {}
    for option, given in sides.items():
        what = f"the {option} data"
        own = balanced(given, what) if is_panel(given) else dict.fromkeys(units, given)
        if lacking := [unit for unit in units if unit not in own]:
            raise InputError(f"There are no rows for {', '.join(map(repr, lacking))} in {what}. Add them.")
        common = isinstance(given, pd.DataFrame | pd.Series) and not is_panel(given)
        parts = {k: split(units[k], own[k], option, "" if common else f" for {k!r}") for k in units}
        units, side = ({unit: part[i] for unit, part in parts.items()} for i in (0, 1))
        tables[option] = next(iter(side.values())) if common else stacked(side)
    units = {unit: numeric(table, f"the data for {unit!r}", holes) for unit, table in units.items()}
    periods = next(iter(units.values())).index
    tables.update({option: unit_weights(given, list(units), periods, option) for option, given in weights.items()})
    return stacked(units), tables


def check_units(data: pd.DataFrame, exogenous: pd.DataFrame | None = None) -> None:
    for unit, table in data.groupby("unit"):
        own = [] if exogenous is None else [exogenous.xs(unit, level="unit") if is_panel(exogenous) else exogenous]
        try:
            check_informative(table.droplevel("unit"), own)
        except InputError as error:
            raise InputError(f"In {unit!r}: {error}") from None


def unit_weights(given: Any, units: Sequence[str], periods: pd.PeriodIndex, option: str) -> pd.DataFrame:
    """A row for each period and a column for each unit that has a weight, from fixed or dated weights."""
    what = f"the {option}"
    if is_panel(given) and (
        isinstance(given.index, pd.MultiIndex) or "date" in map(_lower, getattr(given, "columns", ()))
    ):
        given = unstacked(given, what)
    if isinstance(given, pd.DataFrame) and is_panel(given):
        given = given.set_index([name for name in given if _lower(name) == "unit"] or given.index).squeeze(axis=1)
    if isinstance(given, Mapping | pd.Series):
        given = pd.DataFrame([[value for _, value in given.items()]] * len(periods), periods, list(given.keys()))
    if not isinstance(given, pd.DataFrame):
        raise InputError(
            f"{option} are matched to units by label, and a {type(given).__name__} has none. Give a dictionary by "
            "unit, or a dated DataFrame with a column for each unit."
        )
    table = dated(given, what)
    for name in table.columns.difference(units):
        raise unknown(f"unit in {what}:", name, units)
    # Each period takes the row that covers it, so yearly weights serve monthly data.
    rows = periods.asfreq(table.index.freq, "start")
    if (rows != periods.asfreq(table.index.freq, "end")).any():
        raise InputError(
            f"The frequency of {what} is {table.index.freqstr}, finer than the data's, {periods.freqstr}. Convert it."
        )
    for period in periods[~rows.isin(table.index)]:
        raise InputError(f"There is no row for {period} in {what}. Cover {periods[0]} to {periods[-1]}.")
    table = numeric(table.loc[rows].set_axis(periods), what).sort_index(axis=1)
    for name in table.columns[(table < 0).any()]:
        raise InputError(
            f"The weight of {name!r} in {what} is negative in {(table[name] < 0).idxmax()}. Make it 0 or more."
        )
    return table
