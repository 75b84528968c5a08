"""Read a clean CSV file."""

import csv
import io
import os
from pathlib import Path

import pandas as pd

from macrozoo.data.dates import to_periods
from macrozoo.kernels.errors import InputError

_MISSING = ["", "NA", "N/A", "NaN", "nan", "#N/A", "."]
_LAYOUT = "Save it as a UTF-8 CSV file: a header row, dates in the first column, and a column for each series."


def read(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A comma-separated file as a DataFrame with a `PeriodIndex`, oldest first.

    The first row holds the names. Dates are in the column named `date`, or else the first, written as
    2020, 2020Q1, 2020-01 or 2020-01-31. A column named `unit` makes a panel, with a (time, unit) index.
    Empty cells are missing values. Gaps, missing values and text are kept, so that you can select and mend;
    `fit` refuses them.
    """
    rows = _rows(Path(path).expanduser())
    header = [name.strip() for name in rows[0][1]]
    if len(header) < 2:
        raise InputError(f"The first row of {path} has no commas, so it names no series. {_LAYOUT}")
    if len(rows) < 2:
        raise InputError(f"{path} has a header but no data. {_LAYOUT}")
    for line, row in rows:
        if len(row) != len(header):
            raise InputError(f"Line {line} of {path} has {len(row)} cells, but the header has {len(header)}. {_LAYOUT}")
    date = next((i for i, name in enumerate(header) if name.lower() == "date"), 0)
    if header[date][:4].isdigit():
        raise InputError(f"{path} has no header row: it starts with {header[date]!r}. {_LAYOUT}")
    cells = pd.DataFrame([[cell.strip() for cell in row] for _, row in rows[1:]], dtype=object)
    unit = next((i for i, name in enumerate(header) if name.lower() == "unit" and i != date), None)
    series = {}
    for position, name in enumerate(header):
        if position in (date, unit) or (not name and (cells[position] == "").all()):
            continue
        if not name or name in series:
            fault = f"repeats the name {name!r}" if name else "has no name"
            raise InputError(f"Column {position + 1} of {path} {fault}. Give each column its own name.")
        series[name] = _numbers(cells[position].mask(cells[position].isin(_MISSING)))
    index = to_periods(pd.Index(cells[date].mask(cells[date] == ""))).rename("time")
    if unit is not None:
        index = pd.MultiIndex.from_arrays([index, cells[unit].mask(cells[unit] == "")], names=["time", "unit"])
    return pd.DataFrame(series, index=cells.index).set_axis(index).sort_index(kind="stable")


def decode(content: bytes) -> str:
    """A user's file as text: UTF-16 if a byte-order mark says so, else UTF-8."""
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")


def _numbers(column: pd.Series) -> pd.Series:
    try:
        return column.astype(float)
    except ValueError:
        return column


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """Each row that is not empty, with its line number."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        reader = csv.reader(io.StringIO(decode(content), newline=""), strict=True)
        rows = [(reader.line_num, row) for row in reader if any(cell.strip() for cell in row)]
    except (UnicodeError, csv.Error):
        raise InputError(f"{path} is not a CSV file in UTF-8. {_LAYOUT}") from None
    if not rows:
        raise InputError(f"{path} is empty. {_LAYOUT}")
    return rows
