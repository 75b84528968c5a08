"""From a row for each observation to a column for each series: which columns are units, series and values."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from macrozoo.data.notices import notice
from macrozoo.data.reading import calendar, vocabulary
from macrozoo.data.reading.body import Body
from macrozoo.data.reading.grid import Grid, check_size, folded, quoted, some, text
from macrozoo.data.reading.numbers import Numbers, placeholder
from macrozoo.data.reading.options import ReadOptions
from macrozoo.data.reading.spellings import reading
from macrozoo.kernels.errors import InputError, unknown


def table(grid: Grid, body: Body, numbers: Numbers, options: ReadOptions) -> pd.DataFrame:
    for name in (*options.where, *options.series, *filter(None, [options.unit])):
        if name not in body.columns:
            raise unknown("column", name, body.columns)
    keys, values = _roles(grid, body, numbers, options)
    labels = pd.DataFrame({name: _labels(body.columns[name]) for name in keys}, range(len(body.columns[values[0]])))
    unit = _unit_column(labels, options, body)
    rows = _selected(labels, options)
    index = None
    if body.dates is not None:
        index, kept = calendar.periods(body.dates[rows], options, lambda row: body.place(rows[row]))
        rows = rows[kept]
    labels, body = labels.iloc[rows].reset_index(drop=True), _subset(body, rows)
    series = options.series or _series_columns(labels, unit, body)
    for name in (name for name in (unit, *series) if name and (labels[name] == "").any()):
        raise InputError(f"There is no {name} in {body.place(int((labels[name] == '').argmax()))}. Fill it in.")
    if options.columns is not None and not series:
        values = _chosen(options.columns, values)
    found = pd.DataFrame(_parsed(grid, body, values, numbers, options), columns=values)
    ids = pd.DataFrame(
        {
            i: part
            for i, part in enumerate(
                [*([] if index is None else [index]), *(labels[name] for name in filter(None, (unit, *series)))]
            )
        }
    )
    rest = labels.drop(columns=[*filter(None, [unit]), *series])
    single = _single_rows(
        grid, body, ids, rest.loc[:, [not re.search(vocabulary.COMMENT, folded(name)) for name in rest]], found, unit
    )
    found, ids = found[single], ids[single]
    levels = (["time"] if index is not None else []) + (["unit"] if unit else [])
    where = ids.iloc[:, : len(levels)].set_axis(levels, axis=1)
    found.index = (
        pd.MultiIndex.from_frame(where) if len(levels) > 1 else pd.Index(where.iloc[:, 0].array, name=levels[0])
    )
    if series:
        found = _spread(grid, found, ids.iloc[:, len(levels) :])
        found = found[_chosen(options.columns, list(found))] if options.columns is not None else found
    return found.sort_index(kind="stable") if index is not None else found


def _labels(cells: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    return np.array([text(cell) for cell in distinct], object)[codes]


def _subset(body: Body, rows: np.ndarray) -> Body:
    columns = {name: cells if len(cells) == len(rows) else cells[rows] for name, cells in body.columns.items()}
    return replace(body, columns=columns, place=lambda row: body.place(rows[row]))


def _chosen(wanted: list[str], known: list[str]) -> list[str]:
    for name in set(wanted).difference(known):
        raise unknown("column", name, known)
    return list(dict.fromkeys(wanted))


def _roles(grid: Grid, body: Body, numbers: Numbers, options: ReadOptions) -> tuple[list[str], list[str]]:
    """The columns that say what a row is, and those that hold values."""
    words = {name: folded(name) for name in body.columns}
    value = body.value or next((name for name, word in words.items() if word == "obs value"), None)
    # A table with a row for each observation may describe it by numbers too, such as a code or a count of decimals.
    named = [name for name, word in words.items() if word in vocabulary.VALUE]
    if not value and named and sum(not numbers.is_numeric(cells) for cells in body.columns.values()) > 2:
        value = named[0]
    asked = {*options.where, *options.series, options.unit}
    keys = [
        name
        for name, cells in body.columns.items()
        if name != value
        and (
            bool(value)
            or name in asked
            or (words[name] in ("unit", *vocabulary.UNIT) and _repeats(body))
            or not numbers.is_numeric(cells)
            or (re.search(vocabulary.COMMENT, words[name]) and (cells == "").all())
            or (not any(reading(cell) is None for cell in cells[:3]) and not _is_bare(cells[0]))
        )
    ]
    values = [name for name in body.columns if name not in set(keys)] if keys else list(body.columns)
    if not values:
        raise InputError(
            f"{grid.name} has dates but no column of numbers. Its columns are: {some(body.columns) or 'none'}. Remove "
            "any text from the numbers, and leave missing values empty."
        )
    return keys, values


def _repeats(body: Body) -> bool:
    return body.dates is None or len(set(body.dates)) < len(body.dates)


def _is_bare(cell: object) -> bool:
    found = reading(cell)
    return found is None or found.bare


def _unit_column(labels: pd.DataFrame, options: ReadOptions, body: Body) -> str | None:
    """None if there is no such column, or if it leaves one unit and the user did not ask for a panel."""
    if options.unit or body.dates is None:
        return options.unit or labels.columns[0]
    words = {folded(name.split(":")[0]): name for name in labels.columns[::-1] if name not in options.series}
    word = next((word for word in (*vocabulary.UNIT, "unit") if word in words), None)
    if word is None or (word in vocabulary.LOOSE_UNIT and not _repeats(body)):
        return None
    name = words[word]
    left = labels[name]
    for key in (key for key in options.where if labels[key].nunique() == labels[name].nunique()):
        left = left[labels[key].isin(options.where[key])]
    return name if left.nunique() > 1 else None


def _selected(labels: pd.DataFrame, options: ReadOptions) -> np.ndarray:
    kept = np.ones(len(labels), bool)
    for name, wanted in options.where.items():
        known = list(labels[name][kept].unique())
        for value in set(wanted).difference(known):
            raise unknown(f"value of {name}:", value, known)
        kept &= labels[name].isin(wanted).to_numpy()
    return np.flatnonzero(kept)


def _series_columns(labels: pd.DataFrame, unit: str | None, body: Body) -> list[str]:
    """A column that names series, where nothing else it could be."""
    varied = [name for name in labels if name != unit and labels[name].nunique() > 1]
    words = {folded(name.split(":")[0]): name for name in varied}
    if named := [words[word] for word in vocabulary.SERIES if word in words]:
        return named[:1]
    if body.value and unit is None and labels.shape[1] and body.dates is not None:
        count = len(labels) // max(len(set(body.dates)), 1)
        return [name for name in varied if labels[name].nunique() == count][:1]
    return []


def _parsed(grid: Grid, body: Body, names: list[str], numbers: Numbers, options: ReadOptions) -> np.ndarray:
    numbers.settle(grid.name, [body.columns[name] for name in names], options.decimal, grid.separator)
    found = np.empty((len(body.columns[names[0]]), len(names)), order="F")
    for column, name in enumerate(names):
        found[:, column], bad = numbers.parse(body.columns[name])
        if bad is not None:
            cell = body.columns[name][bad]
            raise InputError(
                f"Column {name!r} holds {cell[:60]!r} in {body.place(bad)}, which is not a number as the file writes "
                f"them. Correct it, or if it marks a missing value, give missing={quoted(cell[:60])}."
            )
        if (mark := placeholder(found[:, column])) is not None:
            notice(
                f"Column {name!r} of {grid.name} holds {text(mark)}, far from its other values. It was kept. If it "
                f"marks a missing value, give missing={quoted(text(mark))}."
            )
    return found


def _single_rows(
    grid: Grid, body: Body, ids: pd.DataFrame, rest: pd.DataFrame, found: pd.DataFrame, unit: str | None
) -> np.ndarray:
    """The rows to keep, so that there is one for each date, unit and series. `rest` are the other labels."""
    repeated = ids.duplicated(keep=False).to_numpy()
    groups = ids[repeated].groupby(list(ids), sort=False).ngroup()
    varying = [name for name in rest if (rest[name][repeated].groupby(groups).nunique() > 1).any()]
    if varying:
        name = varying[0]
        kinds = rest[name].unique()
        others = f" So do: {', '.join(varying[1:])}." if len(varying) > 1 else ""
        panel = f", or if they are countries or the like, give unit={quoted(name)}" if unit is None else ""
        raise InputError(
            f"{grid.name} has several series for one date{' and unit' if unit else ''}. They differ in {name}: "
            f"{some(kinds)}."
            f"{others} Keep one with where={quoted(f'{name}={kinds[0]}')}, or make a column of each with "
            f"series={quoted(name)}{panel}."
        )
    single = ~ids.duplicated().to_numpy()
    if not single.all():
        first = pd.Series(groups.index).groupby(groups.to_numpy()).transform("first").to_numpy()
        here, there = found.to_numpy()[repeated], found.to_numpy()[first]
        if (differs := ((here != there) & ~(np.isnan(here) & np.isnan(there))).any(axis=1)).any():
            row = groups.index[differs.argmax()]
            keys = [name for name in found if unit is None and _is_key(ids, found[name])] if found.shape[1] > 1 else []
            raise InputError(
                f"{', '.join(map(str, ids.iloc[row]))} is in both {body.place(first[differs.argmax()])} and "
                f"{body.place(row)}, with different values. Keep one."
                + "".join(f" Or if {name} tells units apart, give unit={quoted(name)}." for name in keys[:1])
            )
        notice(f"{(~single).sum()} rows of {grid.name} repeat others exactly, and were left out.")
    within = [ids[column] for column in ids.columns[body.dates is not None :]] or [np.zeros(len(ids))]
    for name in rest:
        if rest[name].groupby(within).nunique().max() > 1 and not name.startswith("column "):
            notice(
                f"Column {name!r} of {grid.name} is text that changes within a series, and was left out: "
                f"{some(rest[name].unique(), 3)}."
            )
    return single


def _is_key(ids: pd.DataFrame, column: pd.Series) -> bool:
    return bool((column % 1 == 0).all() and column.duplicated().any() and not ids.assign(key=column).duplicated().any())


def _spread(grid: Grid, found: pd.DataFrame, series: pd.DataFrame) -> pd.DataFrame:
    columns, names = pd.MultiIndex.from_frame(series).factorize()
    rows, index = found.index.factorize()
    check_size(grid.name, len(index) * len(names) * found.shape[1])
    wide = np.full((len(index), found.shape[1], len(names)), np.nan)
    wide[rows, :, columns] = found.to_numpy()
    labels = [" ".join(([value] if found.shape[1] > 1 else []) + list(name)) for value in found for name in names]
    return pd.DataFrame(wide.reshape(len(index), -1), index.set_names(found.index.names), labels)
