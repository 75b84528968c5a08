"""Find which way a grid's dates run."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from macrozoo.data.reading import vocabulary
from macrozoo.data.reading.calendar import are_in_step
from macrozoo.data.reading.grid import HEADER_ROWS, Grid, folded, quoted, some, text
from macrozoo.data.reading.numbers import Numbers
from macrozoo.data.reading.options import NoData, NoTable, ReadOptions
from macrozoo.data.reading.spellings import reading
from macrozoo.data.reading.split_dates import join_dates
from macrozoo.kernels.errors import InputError, unknown

_SAMPLE = 40


@dataclass(frozen=True)
class Outline:
    """Where the dates are: down one `column`, or across one `row`. A table of weights has only a `header`."""

    grid: Grid
    column: int | None = None
    row: int | None = None
    header: int | None = None


class _Claim(NamedTuple):
    """Why a column may hold the dates, the weightiest reason first."""

    standard: bool  # SDMX's own name for them
    varies: bool
    named: bool
    written: bool  # in a form that no value has


def outline(grid: Grid, numbers: Numbers, options: ReadOptions) -> Outline:
    if not grid.cells.size:
        raise NoTable(f"{grid.name} is empty. Download or save it again.")
    if not options.date:
        _refuse_catalogue(grid)
        grid = join_dates(grid, options)
    column, named = (None, False) if options.layout == "across" else _date_column(grid, numbers, options)
    row = None if options.layout == "down" or options.date else _date_row(grid, options)
    if row is not None and column is not None:
        dates = [reading(cell) for cell in grid.cells[:, column]]
        below = {date for date in dates[row + 1 :] if date}
        if named and dates[row]:
            row = None
        elif len(below) < 2 or (not named and not dates[row] and all(date.bare for date in below)):
            column = None
        elif named or dates[row] or len({date for date in dates[:row] if date}) > 1 or _describes(grid, row, column):
            row = None
        else:
            raise InputError(f'{grid.name} has dates both down and across. Give layout="down" or layout="across".')
    if row is not None or column is not None:
        return Outline(grid, column, row)
    if (header := _weights_header(grid, numbers)) is not None:
        return Outline(grid, header=header)
    if len(grid.cells) == 1:
        raise NoTable(f"{grid.name} has a header but no data. Download or save it again.")
    raise NoTable(
        f"No dates were found in {grid.name}, whose last row starts {some(map(text, grid.cells[-1][:3]))}. They must "
        f"fill a column or a row. {vocabulary.FORMS}"
    )


def _refuse_catalogue(grid: Grid) -> None:
    """A list of series has a row for each, with its first and last dates."""
    for index, row in enumerate(grid.cells[: min(_SAMPLE, len(grid.cells) - 1), :_SAMPLE]):
        labels = [folded(cell) if isinstance(cell, str) else "" for cell in row]
        if not all(any(re.search(words, label) for label in labels) for words in vocabulary.SPAN):
            continue
        for column in (column for column, label in enumerate(labels) if label in vocabulary.SERIES):
            names = [cell for cell in grid.cells[index + 1 :, column] if cell != ""]
            if len(set(names)) == len(names):
                raise NoData(f"{grid.name} is a list of series, and not their values. Choose another sheet or file.")


def _describes(grid: Grid, row: int, column: int) -> bool:
    """Whether a row of dates, such as each series' first, is one of several rows of facts above the data."""
    first = next(index for index, cell in enumerate(grid.cells[:, column]) if reading(cell))
    dated = [index for index, cell in enumerate(grid.cells[row]) if reading(cell)]
    return any(
        all(isinstance(cell, str) and cell and not reading(cell) for cell in above)
        for above in grid.cells[:first, dated]
    )


def _date_column(grid: Grid, numbers: Numbers, options: ReadOptions) -> tuple[int | None, bool]:
    """The column of dates, and whether its name says that it is."""
    cells, top = grid.cells, grid.cells[:HEADER_ROWS]
    if options.date is not None:
        for row in top:
            if options.date in (labels := list(map(text, row))):
                return labels.index(options.date), True
        raise unknown("date column", options.date, filter(None, map(text, max(top, key=lambda row: (row != "").sum()))))
    filled = cells != ""
    leftmost = (filled.sum(axis=0) > len(cells) // 4).argmax()
    every = (_claim(cells[filled[:, index], index], index == leftmost, numbers) for index in range(cells.shape[1]))
    claims = {index: claim for index, claim in enumerate(every) if claim}
    if not claims:
        return None, False
    best = max(claims, key=claims.__getitem__)
    for index in () if claims[best].standard else claims.keys() - {best}:
        names = [_label_above(grid, column) for column in (best, index)]
        rival = (claims[index].written or names[0] == names[1]) and folded(names[1]) not in vocabulary.ABOUT_DATES
        if rival and claims[index].varies and any(reading(a) != reading(b) for a, b in cells[:, [best, index]]):
            raise InputError(
                f"{grid.name} has two columns of dates, {some(names)}. If all series share the first, give "
                f"date={quoted(names[0])}. If each has its own, save them as separate tables."
            )
    return best, claims[best].named


def _claim(cells: np.ndarray, leftmost: bool, numbers: Numbers) -> _Claim | None:
    """From a column's filled cells. Bare numbers count only under a name for dates, or first and in step."""
    sample = cells[:: 1 + len(cells) // _SAMPLE]
    if len(sample) > _SAMPLE // 2 and not any(map(reading, [*sample[3::4], cells[-1]])):
        return None
    dates = [date for date in map(reading, sample) if date]
    if not dates:
        return None
    first = next(row for row, cell in enumerate(cells) if reading(cell))
    last = next(row for row in reversed(range(len(cells))) if reading(cells[row]))
    if len(dates) <= 2 and not leftmost and sum(map(numbers.is_number, cells[last + 1 : last + 4])) > 1:
        return None  # They are facts about the series below them, such as its start and its end.
    # A date of export may stand above the header.
    labels = {folded(cell) for cell in cells[: first + _SAMPLE] if isinstance(cell, str)}
    varies = len(set(dates)) > 1
    named, written = bool(labels & vocabulary.DATE), sum(not date.bare for date in dates) > len(dates) / 2
    many = 2 * len(dates) >= len(sample) or (varies and len(cells) - first < _SAMPLE)
    if (named and (written or many)) or (many and varies and (written or (leftmost and _is_calendar(cells[first:])))):
        return _Claim("time period" in labels, varies, named, written)
    return None


def _label_above(grid: Grid, column: int) -> str:
    first = next(row for row, cell in enumerate(grid.cells[:, column]) if reading(cell))
    return next((text(cell) for cell in grid.cells[:first, column][::-1] if cell != ""), "")


def _is_calendar(cells: np.ndarray) -> bool:
    dated = [cell for cell in cells if reading(cell)]
    return len(dated) >= len(cells) - _SAMPLE and are_in_step(dated)


def _date_row(grid: Grid, options: ReadOptions) -> int | None:
    for index, row in enumerate(grid.cells[:HEADER_ROWS]):
        filled = row[row != ""]
        sample = [reading(cell) for cell in filled[:: 1 + len(filled) // _SAMPLE]]
        dates = [date for date in sample if date]
        wanted = options.header is None or grid.lines[index] == options.header
        if wanted and len(set(dates)) > 1 and (options.layout or reading(filled[-1]) or 2 * len(dates) >= len(sample)):
            written = sum(not date.bare for date in dates) > 1
            counted = len(dates) > 1 and dates[0].kind != "serial" and _is_run(filled)
            if options.layout or written or counted:
                return index
    return None


def _is_run(cells: np.ndarray) -> bool:
    dates = [(date.year, date.part, date.day, float(f"0.{date.fraction}0")) for date in map(reading, cells) if date]
    return len(set(dates)) == len(dates) and dates in (sorted(dates), sorted(dates)[::-1]) and _is_calendar(cells)


def _weights_header(grid: Grid, numbers: Numbers) -> int | None:
    """The header of a table with no dates whose rows are units: it names them too, or has a word for one."""
    for index, row in enumerate(grid.cells[: min(_SAMPLE, len(grid.cells) - 1)]):
        labels, below = {folded(cell) for cell in row if cell != ""}, grid.cells[index + 1 :]
        if len(labels) < 2 or not any(map(numbers.is_number, below[:3].ravel())):
            continue
        words = next((column for column in below.T if not numbers.is_numeric(column)), ())
        square = len(labels & set(map(folded, words))) >= max(2, (len(labels) + 1) // 2)
        if square or (len(labels) == 2 and len(words) and labels & {*vocabulary.UNIT, "unit"}):
            return index
    return None
