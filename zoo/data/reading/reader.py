"""`mz.read`."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from macrozoo.data.notices import SIMULATED, SIMULATED_FILE, History, notice
from macrozoo.data.reading import formats, fred, grid, shaping
from macrozoo.data.reading.body import body
from macrozoo.data.reading.grid import Grid, check_size, some
from macrozoo.data.reading.numbers import Numbers
from macrozoo.data.reading.options import NoTable, ReadOptions
from macrozoo.data.reading.outline import Outline, outline
from macrozoo.data.validation import validated
from macrozoo.kernels.errors import InputError, unknown


def read(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """A data file, or `"fred:CODE"`, as floats with a `PeriodIndex`, oldest first. A panel has a (time, unit) index.

    It takes CSV, TSV, xlsx, xls, Parquet and Stata files as their publishers write them. Gaps and missing values are
    kept. Where a file could be read in two ways, the error names the option that settles it.

    Args:
        path: the file.
        **options: `sheet`, `encoding`, `separator`, `decimal`, `missing`, `header`, `layout`, `date`, `dates`,
            `frequency`, `unit`, `series`, `where`, `columns`, `rename` and `refresh`. See `docs/data.md`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"mz.read takes the path of a file, not {type(path).__name__}.")
    chosen, name = validated(ReadOptions, options, "option"), os.fspath(path)
    content = fred.download(name, chosen.refresh) if fred.is_fred(name) else _content(Path(name).expanduser())
    simulated = SIMULATED_FILE in content[: len(SIMULATED_FILE) + 4]
    found, numbers = _only_table(name, content.partition(b"\n")[2] if simulated else content, chosen)
    rows = body(found, numbers, chosen)
    table = shaping.table(found.grid, rows, numbers, chosen)
    labels = [*table.columns, *(table.index.unique("unit") if "unit" in table.index.names else ())]
    if found.grid.guessed_encoding and (foreign := [label for label in labels if not label.isascii()]):
        notice(
            f"{name} is not UTF-8, and was read as Western Windows text. If {some(foreign, 2)} looks wrong, give "
            "encoding=."
        )
    for old in set(chosen.rename).difference(table.columns):
        raise unknown("column in rename:", old, table.columns)
    table = table.rename(columns=chosen.rename)
    for twice in table.columns[table.columns.duplicated()]:
        raise InputError(f"Two series of {name} would be named {twice!r}. Rename one.")
    codes = {chosen.rename.get(old, old): code for old, code in rows.codes.items()}
    history = History({key: value for key, value in {"codes": codes, SIMULATED: simulated}.items() if value})
    return history.attach(table) if history else table


def _content(path: Path) -> bytes:
    try:
        check_size(str(path), path.stat().st_size, grid.MOST_BYTES, "bytes")
        with path.open("rb") as file:
            content = file.read(path.stat().st_size if path.is_file() else grid.MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    check_size(str(path), len(content), grid.MOST_BYTES, "bytes")
    return content


def _numbers(found: Grid, options: ReadOptions) -> Numbers:
    top = [cell for cell in found.cells[:50, :200].ravel() if isinstance(cell, str)]
    eurostat = any(cell == ":" or "\\time" in cell.lower() or cell.startswith(": ") for cell in top)
    return Numbers(options.missing, eurostat)


def _is_prose(sheet: Grid, numbers: Numbers) -> bool:
    """Such as a list of release dates."""
    return not any(numbers.is_number(cell) for cell in sheet.cells.flat if cell != "")


def _only_table(name: str, content: bytes, options: ReadOptions) -> tuple[Outline, Numbers]:
    """Of a workbook's sheets, the only one with a table. Of a text's separators, the first that shows one."""
    tables: dict[str, tuple[Outline, Numbers] | InputError] = {}
    faults: list[tuple[int, NoTable]] = []
    for found in formats.grids(name, content, options):
        numbers = _numbers(found, options)
        if len(found.cells) > 1 and not found.separator and not options.sheet and _is_prose(found, numbers):
            faults.append((0, NoTable(f"{found.name} holds no numbers. Choose another file.")))
            continue
        try:
            tables[found.name] = outline(found, numbers, options), numbers
        except NoTable as fault:
            faults.append((found.cells.size, fault))
            continue
        except InputError as fault:
            tables[found.name] = fault
        if found.separator:
            break
    if len(tables) > 1:
        titles = [json.loads(title.removeprefix(f"{name}, sheet ")) for title in tables]
        raise InputError(
            f"{name} has tables on several sheets: {some(titles, 30)}. Choose one, as in "
            f"sheet={grid.quoted(titles[0])}."
        )
    if not tables:
        raise (
            max(faults, key=lambda fault: fault[0])[1]
            if faults
            else InputError(f"{name} has no visible sheet. Give sheet=.")
        )
    (only,) = tables.values()
    if isinstance(only, InputError):
        raise only
    return only
