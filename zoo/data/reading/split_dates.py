"""Dates in parts: year and month columns, or a row for each year and a column for each month."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from macrozoo.data.notices import notice
from macrozoo.data.reading import vocabulary
from macrozoo.data.reading.grid import HEADER_ROWS, Grid, folded, text
from macrozoo.data.reading.options import ReadOptions
from macrozoo.data.reading.spellings import part_named, reading

_MONTHS, _QUARTERS = {f"M{number}" for number in range(1, 13)}, {"Q1", "Q2", "Q3", "Q4"}
# Dates in two parts are looked for this near the grid's corner.
_NEAR = 40
_YEARS_PARTS = (_MONTHS, _QUARTERS, _MONTHS | _QUARTERS)


def join_dates(grid: Grid, options: ReadOptions) -> Grid:
    """The same grid with one column or row of dates, if it had them in parts."""
    stack = options.layout != "down"
    for row in range(min(len(grid.cells), HEADER_ROWS)):
        short = [
            cell if isinstance(cell, str) and len(cell) < 12 and cell[:1].isalpha() else "" for cell in grid.cells[row]
        ]
        labels = [folded(cell) if cell else "" for cell in short]
        year = _find(labels, vocabulary.YEAR)
        parts = [_part(label, "") if not label.isdigit() else None for label in labels]
        if stack and set(filter(None, parts)) in _YEARS_PARTS:
            dates = [date for date in map(reading, grid.cells[row + 1 :, year or 0]) if date]
            if dates and all(date.kind == "Y" for date in dates):
                return _stacked(grid, row, year or 0, parts)
        if year is None:
            continue
        if any(label in ("date", "time", "time period") for label in labels):
            return grid
        for kind, words in (("M", vocabulary.MONTH), ("Q", vocabulary.QUARTER), ("", ("period",))):
            if (column := _find(labels, words)) is not None:
                return _joined(grid, row, year, column, kind, _find(labels, vocabulary.DAY))
    if options.where or options.series or options.unit:
        return grid
    if (cells := _paired(grid.cells.T)) is not None:
        return replace(grid, cells=cells.T)
    if stack and (cells := _paired(grid.cells)) is not None:
        if "line" in map(folded, cells[:_NEAR, 0]) and not any(map(reading, cells[:_NEAR, 1])):
            cells[:, 0] = ""  # It only numbers the rows, which the next column names.
        return replace(grid, cells=cells)
    return grid


def _paired(cells: np.ndarray) -> np.ndarray | None:
    """With a row of years folded into the row of months or quarters below it. A year may stand over its first alone."""
    for row in range(1, min(len(cells), _NEAR)):
        if not any(map(part_named, cells[row, :_NEAR])):
            continue
        parts, years = [part_named(cell) for cell in cells[row]], [_year(cell) for cell in cells[row - 1]]
        places = [index for index, part in enumerate(parts) if part]
        if len(places) < 2 or not years[places[0]] or any(cells[row - 1, k] != "" and not years[k] for k in places):
            continue
        joined, year = cells.copy(), None
        joined[row], joined[row - 1] = np.where(cells[row] == "", cells[row - 1], cells[row]), ""
        for index in places:
            joined[row, index] = f"{(year := years[index] or year)}{parts[index]}"
        if len(set(joined[row, places])) == len(places):
            return joined
    return None


def _find(labels: list[str], words: tuple[str, ...]) -> int | None:
    return next((index for index, label in enumerate(labels) if label in words), None)


def _part(cell: Any, kind: str) -> str | None:
    """Such as "M1" or "Q4". `kind` is what a bare number means."""
    label, named = folded(cell), part_named(cell)
    if named and (kind == "Q" or label.strip("iv")):  # Elsewhere, I to IV may name series.
        return named
    found = re.fullmatch(r"([mq]?) ?(\d\d?)(?: 0)?", label)  # M13 is a yearly figure.
    return found and f"{found[1].upper() or kind}{int(found[2])}"


def _year(cell: Any) -> str | None:
    found = reading(cell)
    return str(found.year) if found and found.kind == "Y" else None


def _joined(grid: Grid, header: int, year: int, part: int, kind: str, day: int | None) -> Grid:
    cells, last = grid.cells.copy(), None
    if sum(bool(date and not date.bare) for date in map(reading, cells[header + 1 : header + 4, part])) > 1:
        return grid  # That column holds whole dates.
    cells[header, year] = "date"
    for row in range(header + 1, len(cells)):
        within = _part(cells[row, part], kind)
        # A year may be written only on its first row.
        last = _year(cells[row, year]) or (last if cells[row, year] == "" and within else None)
        if last and within and day is not None:
            cells[row, year] = f"{last}-{within[1:]}-{text(cells[row, day])}"
        elif last and (within == "M13" and not kind or cells[row, part] == ""):
            cells[row, year] = last  # a yearly figure among the others
        elif last:
            cells[row, year] = (
                f"{last}{':' * within[0].isdigit()}{within}" if within else f"{last} {text(cells[row, part])}"
            )
        elif cells[row, year] == "":
            cells[row, year] = cells[row, part]
    cells[header:, [part, part if day is None else day]] = ""
    return replace(grid, cells=cells)


def _stacked(grid: Grid, header: int, year: int, parts: list[str | None]) -> Grid:
    kind = "M" if "M12" in parts else "Q"
    columns = [index for index, part in enumerate(parts) if part and part[0] == kind]
    keys = [index for index in range(columns[0]) if index != year]
    notice(
        f"{grid.name} was read as one series, with a row for each year and a column for each part of it. Any later "
        'column was left out. If each column is a series of its own, give layout="down".'
    )
    rows, lines = [["date", *grid.cells[header, keys], vocabulary.NO_NAME]], [grid.lines[header]]
    for cells, line in zip(grid.cells[header + 1 :], grid.lines[header + 1 :], strict=True):
        label = _year(cells[year])
        for column in columns if label else columns[:1]:
            rows.append([f"{label}{parts[column]}" if label else cells[year], *cells[keys], cells[column]])
            lines.append(line)
    return replace(grid, cells=np.array(rows, object), lines=np.array(lines), lengths=None)
