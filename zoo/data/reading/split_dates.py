"""Dates in parts: year and month columns, or a row for each year and a column for each month."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from macrozoo.data.notices import notice
from macrozoo.data.reading import vocabulary
from macrozoo.data.reading.calendar import MONTHS, reading
from macrozoo.data.reading.grid import HEADER_ROWS, Grid, folded, text

_MONTHS, _QUARTERS = {f"M{number}" for number in range(1, 13)}, {"Q1", "Q2", "Q3", "Q4"}
_YEARS_PARTS = (_MONTHS, _QUARTERS, _MONTHS | _QUARTERS)
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}


def join_dates(grid: Grid, stack: bool) -> Grid:
    """The same grid with one column of dates, if it had them in parts. Unless `stack`, no header is a date."""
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
    return grid


def _find(labels: list[str], words: tuple[str, ...]) -> int | None:
    return next((index for index, label in enumerate(labels) if label in words), None)


def _part(cell: Any, kind: str) -> str | None:
    """Such as "M1" or "Q4". `kind` is what a bare number means."""
    label = folded(cell)
    if label in MONTHS:
        return f"M{MONTHS[label]}"
    if kind == "Q" and label in _ROMAN:
        return f"Q{_ROMAN[label]}"
    found = re.fullmatch(r"(m|q|t|qtr)? ?(\d\d?)(?: 0)?", label)
    return found and f"{kind if not found[1] else 'M' if found[1] == 'm' else 'Q'}{int(found[2])}"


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
