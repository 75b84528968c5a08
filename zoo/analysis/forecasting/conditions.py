"""What a user says about the periods ahead: paths of regimes and of uncertainty, and a model's tables."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.analysis.forecasting.ensemble import InformationSet, with_tables
from macrozoo.data import panel, ragged
from macrozoo.data.dates import to_periods
from macrozoo.data.layouts import INDICATORS
from macrozoo.data.outside import EXOGENOUS, Outside
from macrozoo.data.table import numeric
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.statespace.generalised_irf import FREE
from macrozoo.kernels.statespace.system import Condition

ARGUMENTS = ("conditions", "regime", "uncertainty", "shocks", "levels", "paths", "draws", "seed")
_LARGEST = 1e100


def path(given: Any, periods: pd.PeriodIndex, what: str, spare: bool = False) -> np.ndarray:
    """A value or NaN for each period: from one number, a list that starts at the first, or dated values.

    Other dates are a mistake, unless there may be some to `spare`.
    """
    span = f"{periods[0]} to {periods[-1]}"
    if isinstance(given, Mapping):
        given = pd.Series(given, dtype=object)
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        values = pd.Series(_numbers(given.to_numpy(), what), _dates(given.index, periods, what)).dropna()
        for date in () if spare else values.index.difference(periods):
            cure = "Lengthen the horizon" if date > periods[-1] else "Drop that date"
            raise InputError(f"There is a value for {date} in {what}, and the forecast covers {span}. {cure}.")
        return values.reindex(periods).to_numpy()
    values = _numbers(given, what)
    if values.ndim > 1 or (values.size > len(periods) and not spare):
        raise InputError(
            f"There are {values.size} values in {what}, and the forecast covers {span}. Give one number, or a list "
            "with at most one for each period."
        )
    return (
        np.r_[values, np.full(len(periods), np.nan)][: len(periods)] if values.ndim else np.full(len(periods), values)
    )


def _numbers(given: Any, what: str) -> np.ndarray:
    items = np.array(given.tolist() if hasattr(given, "tolist") else given, object)
    for item in items.flat:
        if not (item is None or item is pd.NA or (isinstance(item, Real) and not abs(float(item)) > _LARGEST)):
            raise InputError(f"{item!r} in {what} is not a finite number. Give numbers, with None for a free period.")
    return np.where(pd.isna(items), np.nan, items).astype(float)


def _dates(index: pd.Index, periods: pd.PeriodIndex, what: str) -> pd.PeriodIndex:
    """A few time stamps have no frequency of their own, so they take the fit's."""
    if len(index) and all(hasattr(date, "isoformat") for date in index):
        index = pd.DatetimeIndex(index).tz_localize(None).to_period("D")
    found = to_periods(pd.Index(list(index))) if len(index) else periods[:0]
    if found.freqstr not in (periods.freqstr, "D"):
        raise InputError(f"The frequency of {what} is {found.freqstr}, not the fit's, {periods.freqstr}. Convert it.")
    found = found.asfreq(periods.freq)
    for date in found[found.duplicated()]:
        raise InputError(f"There are several values for {date} in {what}. Keep one.")
    return found


def entries(given: Any, what: str, units: Sequence[str] = ()) -> Iterator[tuple[str | None, str, Any]]:
    """(unit, name, path). A table's rows are dated by its index or its `date` column. One of the `units` may hold paths
    by name."""
    if isinstance(given, pd.Series) and given.name is not None:
        given = given.to_frame()
    if isinstance(given, pd.DataFrame):
        named = {str(column).lower(): column for column in given.columns}
        keys = [named[key] for key in ("date", "unit") if key in named]
        table = given.set_index(keys, append="date" not in named) if keys else given
        if table.index.nlevels == 1:
            yield from ((None, str(name), column) for name, column in table.items())
            return
        level = [str(name).lower() for name in table.index.names]
        place = level.index("unit") if "unit" in level else 1
        for unit, rows in table.groupby(level=place):
            yield from ((str(unit), str(name), column) for name, column in rows.droplevel(place).items())
    elif isinstance(given, Mapping):
        for key, values in given.items():
            unit, name = key if isinstance(key, tuple) and len(key) == 2 else (None, key)
            if unit is None and name in units and isinstance(values, Mapping):
                yield from ((name, str(inner), own) for inner, own in values.items())
            else:
                yield unit and str(unit), str(name), values
    else:
        raise InputError(
            f"Cannot use a {type(given).__name__} as {what}. Give a dated DataFrame, or a dictionary from names to "
            "values."
        )


def regimes(given: Any, information: InformationSet, periods: pd.PeriodIndex, count: int) -> np.ndarray:
    """(time, unit), counted from 0, or `FREE`. One path serves every unit, unless they are named."""
    units, names = information.units, information.definition.regime_names
    found = np.full((len(periods), len(units) or 1), np.nan)
    if given is not None and count == 1:
        raise InputError("This fit has no regimes to choose between. Leave regime out.")

    def numbered(values: Any) -> Any:
        if isinstance(values, str) and values in names:
            return names.index(values) + 1
        if isinstance(values, Mapping | pd.Series):
            return pd.Series(values, dtype=object).map(numbered)
        return [*map(numbered, values)] if isinstance(values, list | tuple) else values

    if units and isinstance(given, Mapping | pd.DataFrame):
        for unit, values in given.items():
            if unit not in units:
                raise unknown("unit in regime:", unit, units)
            found[:, units.index(unit)] = path(values, periods, f"the regimes of {unit!r}")
    elif given is not None:
        found[:] = path(numbered(given), periods, "regime")[:, None]
    for value in found[~np.isnan(found) & ~np.isin(found, np.arange(count) + 1)]:
        raise InputError(f"There is no regime {value:g}. They count from 1 to {count}.")
    return np.where(np.isnan(found), FREE, found - 1).astype(int)


def levels(given: Any, periods: pd.PeriodIndex) -> np.ndarray:
    found = path(given, periods, "uncertainty")
    for value in found[np.abs(found) > 50]:
        raise InputError(f"uncertainty is a log-volatility, as in fit.uncertainty(), so {value:g} is far too large.")
    return found


def state_conditions(regime: np.ndarray, level: np.ndarray) -> list[Condition]:
    gaps = [next(iter(np.flatnonzero(~np.isnan(level[t:]))), -1) for t in range(len(level))]
    return [Condition(regime[t], int(gap), level[t + gap] if gap >= 0 else 0.0) for t, gap in enumerate(gaps)]


def continued(
    information: InformationSet, given: Mapping[str, Any], periods: pd.PeriodIndex, hold: bool = False
) -> InformationSet:
    """With its tables carried on through these periods. With `hold`, one that is not given stays as it last was."""
    definition, tables = information.definition, {}
    known = [name for name in information.tables if name in (*definition.layout.tables, INDICATORS)]
    for name in given:
        if name not in known:
            raise unknown("argument", name, [*known, *ARGUMENTS])
    for name in known:
        table = information.tables[name]
        if name == INDICATORS:
            tables[name] = table if given.get(name) is None else _newer(information, given[name])
            continue
        own = table[own_columns(information, name)]
        if own.shape[1] and given.get(name) is None and len(periods) and not hold:
            raise InputError(
                f"The model takes {', '.join(own.columns)} as given, so it needs their values for {periods[0]} to "
                f"{periods[-1]}. Give {name} as a dated table, or as in {name}={{{own.columns[0]!r}: 0}}."
            )
        if not own.shape[1] and given.get(name) is not None:
            raise InputError(f"The fit's trend, seasons and dummies go on by themselves. Leave {name} out.")
        tables[name] = pd.concat([own, _stacked(own, given.get(name), periods, name)])
        if name == EXOGENOUS:
            tables[name] = Outside.of(information.sample_options).expanded(tables[name], _fitted(information))
    return with_tables(information, tables)


def _fitted(information: InformationSet) -> pd.PeriodIndex:
    """A span of dummies may go on past the fit's last date, and those after it have no coefficient."""
    return information.dates[information.dates <= (information.last_fitted or information.dates[-1])]


def own_columns(information: InformationSet, name: str) -> list[str]:
    """Of a table, those that the user gives, and no option adds."""
    table = information.tables[name]
    return list(
        Outside.of(information.sample_options).given(table, _fitted(information)) if name == EXOGENOUS else table
    )


def _stacked(table: pd.DataFrame, given: Any, periods: pd.PeriodIndex, option: str) -> pd.DataFrame:
    units: Sequence[str] = list(table.index.unique("unit")) if table.index.nlevels > 1 else []
    names, last = list(table.columns), table.to_numpy()[-(len(units) or 1) :]
    found = np.tile(last if given is None else np.nan * last, (len(periods), 1, 1))
    for unit, name, values in (
        () if given is None else entries(given, option, [unit for unit in units if unit not in names])
    ):
        if name in names and (unit is None or unit in units):
            rows = units.index(unit) if unit else slice(None)
            found.swapaxes(0, 2)[names.index(name), rows] = path(values, periods, f"{name!r} of {option}", spare=True)
    for t, row, column in np.argwhere(np.isnan(found)):
        whose = f" of {units[row]!r}" if units else ""
        raise InputError(
            f"There is no value of {names[column]!r}{whose} for {periods[t]} in {option}. Cover {periods[0]} to "
            f"{periods[-1]}."
        )
    index = pd.MultiIndex.from_product([periods, units], names=["time", "unit"]) if units else periods
    return pd.DataFrame(found.reshape(len(index), len(names)), index, names)


def _newer(information: InformationSet, given: Any) -> pd.DataFrame:
    """The fit's indicators, with these values added or in place of theirs."""
    old, what = information.tables[INDICATORS], "the new indicators"
    frequency, units = old.index.unique(0).freq, information.units if old.index.nlevels > 1 else []
    table, tables = ragged.stamped(given, frequency), {}
    if panel.is_panel(table) and not units:
        raise InputError("The fit's indicators are common to all units, so the new ones take no unit. Drop it.")
    if len(units) > 1 and not panel.is_panel(table):
        raise InputError("The fit has indicators for each unit, so the new ones need a unit. Add that column.")
    for unit, rows in panel.by_unit(table, what, gaps=True).items():
        if len(units) > 1 and unit not in units:
            continue
        if rows.index.freq != frequency:
            raise InputError(f"The frequency of {what} is {rows.index.freqstr}, not {frequency.freqstr}. Convert them.")
        for name in rows.columns.difference(old.columns):
            raise unknown("indicator", name, old.columns)
        tables[units[0] if len(units) == 1 else unit] = numeric(rows, what, holes=True)
    if not tables:
        raise InputError(f"None of the fit's units is in {what}. They are: {', '.join(units)}.")
    new = panel.stacked(tables) if units else tables[panel.LONE_UNIT]
    return new.combine_first(old)[old.columns]
