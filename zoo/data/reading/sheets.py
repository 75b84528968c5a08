"""Which of a file's sheets, or of its possible separators, gives the table."""

from collections.abc import Mapping

import pandas as pd

from macrozoo.data.notices import collected, notice
from macrozoo.data.reading import formats, shaping
from macrozoo.data.reading.body import body
from macrozoo.data.reading.grid import Grid, quoted, some
from macrozoo.data.reading.numbers import Numbers
from macrozoo.data.reading.options import NoData, NoTable, ReadOptions
from macrozoo.data.reading.outline import Outline, outline
from macrozoo.kernels.errors import InputError

# As the option `unit`, it makes a unit of each sheet.
_SHEET = "sheet"
# A sheet with fewer is no table.
_FEWEST_NUMBERS = 10


def _numbers(found: Grid, options: ReadOptions) -> Numbers:
    top = [cell for cell in found.cells[:50, :200].ravel() if isinstance(cell, str)]
    eurostat = any(cell == ":" or "\\time" in cell.lower() or cell.startswith(": ") for cell in top)
    return Numbers(options.missing, eurostat)


def _is_prose(sheet: Grid, numbers: Numbers) -> bool:
    """Such as a list of release dates."""
    return not any(numbers.is_number(cell) for cell in sheet.cells.flat if cell != "")


def _table(found: Outline, numbers: Numbers, options: ReadOptions) -> tuple[pd.DataFrame, dict[str, int]]:
    """With any codes of transforms."""
    rows = body(found, numbers, options)
    table = shaping.table(found.grid, rows, numbers, options)
    labels = [*table.columns, *(table.index.unique("unit") if "unit" in table.index.names else ())]
    if found.grid.guessed_encoding and (foreign := [label for label in labels if not label.isascii()]):
        notice(
            f"{found.grid.name} is not Unicode, so it was taken for Western Windows text. If {some(foreign, 2)} looks "
            "wrong, name its encoding."
        )
    return table, rows.codes


def only_table(name: str, content: bytes, options: ReadOptions) -> tuple[pd.DataFrame, dict[str, int]]:
    """Of a workbook's sheets, the only one with a table. Of a text's separators, the first that shows one."""
    tables: dict[str, tuple[Outline, Numbers] | InputError] = {}
    faults: dict[str, NoTable] = {}
    sizes: dict[str, int] = {}
    for found in formats.grids(name, content, options):
        numbers, title = _numbers(found, options), found.sheet or found.separator or ""
        sizes[title] = found.cells.size
        try:
            if len(found.cells) > 1 and not found.separator and not options.sheet and _is_prose(found, numbers):
                raise NoData(f"{found.name} holds no numbers. Choose another file.")
            tables[title] = outline(found, numbers, options), numbers
        except NoTable as fault:
            faults[title] = fault
            if found.sheet:
                sizes[title] = 0 if isinstance(fault, NoData) else sum(map(numbers.is_number, found.cells.flat))
            continue
        except InputError as fault:
            tables[title] = fault
        if not found.sheet:
            faults.clear()
            break
    if not tables:
        raise (
            faults[max(faults, key=sizes.__getitem__)]
            if faults
            else InputError(f"{name} has no visible sheet. Unhide one.")
        )
    unread = {title: fault for title, fault in faults.items() if sizes[title] >= _FEWEST_NUMBERS}
    if len(tables) > 1 or any(2 * sizes[title] > max(map(sizes.__getitem__, tables)) for title in unread):
        return _of_sheets(name, tables, unread, options), {}
    if unread:
        notice(f"These smaller sheets of {name} hold numbers, but no table with dates: {some(unread)}.")
    (only,) = tables.values()
    if isinstance(only, InputError):
        raise only
    return _table(*only, options)


def _of_sheets(
    name: str,
    found: Mapping[str, tuple[Outline, Numbers] | InputError],
    unread: Mapping[str, NoTable],
    options: ReadOptions,
) -> pd.DataFrame:
    """A panel with a unit for each sheet, if that is asked for. Otherwise the user must choose."""
    tables, faults = {}, dict[str, InputError](unread)
    with collected() as notices:
        for title, each in found.items():
            try:
                if isinstance(each, InputError):
                    raise each
                tables[title] = _table(
                    *each, options.model_copy(update={"unit": None}) if options.unit == _SHEET else options
                )[0]
            except InputError as fault:
                faults[title] = fault
    forms = {getattr(table.index, "freq", None) for table in tables.values()}
    alike = len(forms) == 1 and None not in forms and bool(set.intersection(*map(set, tables.values())))
    if options.unit == _SHEET and alike and not faults:
        for message in notices:
            notice(message)
        return pd.concat(tables, names=["unit", "time"]).swaplevel().sort_index()
    told = f"{name} has tables on several sheets: {some([*found, *unread], 30)}."
    if options.unit == _SHEET and not faults:
        raise InputError(f"{told} To be units, they need one frequency and some series in common. Read them apart.")
    told += "".join(
        f" The sheet {quoted(title)} cannot be read as it stands: {fault}"
        for title, fault in list(faults.items())[:1]
        if title in unread or options.unit == _SHEET
    )
    told += f" Choose one, as in sheet={quoted(next(iter(tables or found)))}."
    raise InputError(
        told + (f" If each is a country or the like, give unit={quoted(_SHEET)}." if alike and not faults else "")
    )
