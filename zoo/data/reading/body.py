"""Take a table's header and rows from among a grid's titles and notes, and refuse to pass over what may be data."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from macrozoo.data.notices import notice
from macrozoo.data.reading import vocabulary
from macrozoo.data.reading.grid import HEADER_ROWS, Grid, folded, text
from macrozoo.data.reading.numbers import Numbers
from macrozoo.data.reading.options import ReadOptions
from macrozoo.data.reading.outline import Outline
from macrozoo.data.reading.spellings import reading
from macrozoo.data.reading.stacked import one_table
from macrozoo.kernels.errors import InputError


@dataclass(frozen=True)
class Body:
    """A row for each observation. `dates` is None for a table of weights by unit."""

    dates: np.ndarray | None
    columns: dict[str, np.ndarray]
    place: Callable[[int], str]
    # The one column of values, where the other columns say what each value is.
    value: str | None = None
    # FRED-MD's transform for each series.
    codes: dict[str, int] = field(default_factory=dict)


def body(found: Outline, numbers: Numbers, options: ReadOptions) -> Body:
    grid = found.grid
    if found.row is not None:
        return _across(grid, found.row, numbers)
    if found.column is not None:
        return _down(grid, found.column, numbers, options)
    assert found.header is not None
    return _by_unit(grid, found.header, numbers)


def _by_unit(grid: Grid, header: int, numbers: Numbers) -> Body:
    columns = [int(index) for index in np.flatnonzero((grid.cells[header:] != "").any(axis=0))]
    rows = _rows_with_values(grid, header, columns, numbers)
    if set(map(folded, grid.cells[rows[-1]])) & vocabulary.TOTAL:
        notice(f"The summary in {grid.place(rows[-1])} was left out.")
        rows = rows[:-1]
    _check_lengths(grid, header, rows)
    found = _named(grid, header, rows, columns, numbers)
    # The header may write the units in another case.
    units = next((cells for cells in found.values() if not numbers.is_numeric(cells)), ())
    spelled = {text(unit).lower(): text(unit) for unit in units}
    totals = [name for name in found if folded(name) in vocabulary.TOTAL]
    for name in totals if len(found) > 2 else ():
        notice(f"The column {name!r} of {grid.name} was left out.")
        del found[name]
    found = {spelled.get(name.lower(), name): cells for name, cells in found.items()}
    return Body(None, found, lambda index: grid.place(rows[index]))


def _has_numbers(cells: np.ndarray, numbers: Numbers) -> bool:
    return any(numbers.is_number(cell) for cell in cells if cell != "")


def _rows_with_values(grid: Grid, header: int, columns: list[int], numbers: Numbers) -> np.ndarray:
    rows = [row for row in range(header + 1, len(grid.cells)) if _has_numbers(grid.cells[row, columns], numbers)]
    if not rows:
        raise InputError(f"There are no data below the header, {grid.place(header)}. Download the file again.")
    return np.array(rows)


def _across(grid: Grid, header: int, numbers: Numbers) -> Body:
    top = grid.cells[header]
    dated = np.flatnonzero([bool(reading(cell)) for cell in top])
    rows = _rows_with_values(grid, header, list(dated), numbers)
    for column in range(dated[0], len(top)):
        cells = grid.cells[rows, column]
        if column not in dated and _has_numbers(cells, numbers):
            remark = column > dated[-1] and re.fullmatch(r"\D+", text(top[column]))
            if not remark and folded(top[column]) not in vocabulary.TOTAL:
                raise InputError(f"Cannot read {text(top[column])!r}, in {grid.place(header)}, as a date. Correct it.")
            notice(f"The column {text(top[column])!r} of {grid.name} was left out.")
    _check_lengths(grid, header, rows)
    labels: dict[str, np.ndarray] = {}
    for column in (column for column in range(dated[0]) if (grid.cells[rows, column] != "").any()):
        name, cells = text(top[column]).split("\\")[0], [text(cell) for cell in grid.cells[rows, column]]
        # Eurostat packs its dimensions into the first column.
        parts = [cell.split(",") for cell in cells]
        if "," in name and all(len(part) == name.count(",") + 1 for part in parts):
            labels.update(zip(name.split(","), np.array(parts, object).T, strict=True))
        else:
            labels[name if name and name not in labels else f"column {column + 1}"] = np.array(cells, object)
    columns = {name: np.repeat(cells, len(dated)) for name, cells in labels.items()}
    columns[vocabulary.NO_NAME] = grid.cells[np.ix_(rows, dated)].ravel()
    return Body(
        np.tile(top[dated], len(rows)), columns, lambda index: grid.place(rows[index // len(dated)]), vocabulary.NO_NAME
    )


def _down(grid: Grid, column: int, numbers: Numbers, options: ReadOptions) -> Body:
    grid = one_table(grid, column, numbers, options)
    cells, others = grid.cells, [index for index in range(grid.cells.shape[1]) if index != column]
    dated = np.array([bool(reading(cell)) for cell in cells[:, column]])
    named = _named_rows(grid, column, options)
    dated[: named[0] + 1 if named else 0] = False
    # One date on its own, above the header, is part of the title.
    alone = (cells[:, others] == "").all(axis=1) & (np.cumsum(dated) == 1) & ~np.roll(dated, -1)
    rows = np.flatnonzero(dated & ~alone)
    if not len(rows):
        below = min(named[0] + 1 if named else 1, len(cells) - 1)
        raise InputError(
            f"Cannot read {text(cells[below, column])!r}, in {grid.place(below)}, as a date. {vocabulary.FORMS}"
        )
    values = [index for index in others if (cells[rows, index] != "").any() and numbers.is_numeric(cells[rows, index])]
    above = [row for row in named if row < rows[0]]
    header = above[-1] if above else _header(grid, column, values, rows[0], numbers)
    codes = _check_other_rows(grid, header, rows, column, values, numbers)
    _check_lengths(grid, header, rows)
    columns = _named(grid, header, rows, others, numbers)
    found = Body(cells[rows, column], columns, lambda index: grid.place(rows[index]))
    if codes is None:
        return found
    given = {text(name): text(code) for name, code in zip(cells[header], cells[codes], strict=True)}
    return replace(found, codes={name: int(code) for name, code in given.items() if re.fullmatch("[1-7]", code)})


def _named_rows(grid: Grid, column: int, options: ReadOptions) -> list[int]:
    """The rows that name the column of dates, and so may be the header."""
    if options.header is not None:
        if options.header not in grid.lines:
            raise InputError(f"header={options.header} is an empty line of {grid.name}, or past its end. Count from 1.")
        return [int(np.searchsorted(grid.lines, options.header))]
    named = []
    for row, cells in enumerate(grid.cells[:HEADER_ROWS]):
        label, beside = text(cells[column]), [cell for cell in np.delete(cells, column) if cell != ""]
        stamp = len(beside) == 1 and (date := reading(beside[0])) and not date.bare  # such as "Date: 2024-05-01"
        if label == options.date or (folded(label) in vocabulary.DATE and beside and not stamp and label[-1] != ":"):
            named.append(row)
    return named


def _header(grid: Grid, column: int, values: list[int], first: int, numbers: Numbers) -> int:
    """Of the rows just above the data, the highest that gives every series its own name."""
    block = [first - 1] if first else []
    while block and block[0] > 0 and grid.lines[block[0]] - grid.lines[block[0] - 1] == 1:
        block.insert(0, block[0] - 1)

    def merit(row: int) -> tuple[int, ...]:
        names = [text(cell) for cell in grid.cells[row, values] if cell != ""]
        label = text(grid.cells[row, column])
        words = sum(not numbers.is_number(name) and not reading(name) for name in names)
        return len(set(names)), words > 0, not label.endswith(":"), row in block, -row if row in block else row

    best = max(range(max(0, first - HEADER_ROWS), first), key=merit, default=None)
    if (
        best is None
        or (values and not merit(best)[0])
        or (not merit(best)[1] and re.search(r"\d", text(grid.cells[best, column])))
    ):
        raise InputError(f"{grid.name} has no header row above {grid.place(first)}. Add one that names each column.")
    return best


def _check_other_rows(
    grid: Grid, header: int, rows: np.ndarray, column: int, values: list[int], numbers: Numbers
) -> int | None:
    """Refuse to pass over a row that may be data. Returns the row of FRED-MD's transforms, if there is one."""
    codes = None
    for row in np.setdiff1d(np.arange(header + 1, len(grid.cells)), rows):
        cells, label = grid.cells[row], text(grid.cells[row, column])
        words = [folded(cell) for cell in (label, next((cell for cell in cells if cell != ""), ""))]
        has_values = _has_numbers(cells[values], numbers)
        if row < rows[0] and words[0] == "transform":
            codes = int(row)
        elif row < rows[0] and (not has_values or (label and not re.search(r"\d", label))):
            if has_values and words[0] != "factors":  # FRED-QD's
                notice(f"The row {label!r}, {grid.place(row)}, was taken for facts about the series, and left out.")
        elif row > rows[-1] and set(words) & vocabulary.TOTAL:
            notice(f"The summary in {grid.place(row)} was left out.")
        elif row > rows[-1] and (not has_values or label.endswith(":")) or (cells == grid.cells[header]).all():
            continue
        elif label:
            raise InputError(
                f"Cannot read {label[:60]!r}, in {grid.place(row)}, as a date. Correct or remove that row. "
                f"{vocabulary.FORMS}"
            )
        else:
            raise InputError(f"There is no date in {grid.place(row)}. Give it one, or remove the row.")
    return codes


def _check_lengths(grid: Grid, header: int, rows: np.ndarray) -> None:
    """A cell too many or too few may have moved every value after it into another series."""
    if grid.lengths is None:
        return
    width, lengths = np.flatnonzero(grid.cells[header] != "")[-1] + 1, grid.lengths[rows]
    wrong = (lengths < width) | (grid.cells[rows, grid.lengths[header] :] != "").any(axis=1)
    if wrong.any():
        raise InputError(
            f"There are {lengths[wrong.argmax()]} cells in {grid.place(rows[wrong.argmax()])}, but the header has "
            f"{width}. Mend that line: it may be cut short, or hold the separator in a number or a name."
        )


def _named(grid: Grid, header: int, rows: np.ndarray, columns: list[int], numbers: Numbers) -> dict[str, np.ndarray]:
    names, block = [text(grid.cells[header, column]) for column in columns], grid.cells[rows]
    if len(set(filter(None, names))) < len(list(filter(None, names))) and header:
        # Merged cells above the header may tell the series apart.
        groups = [text(cell) for cell in grid.cells[header - 1, columns]]
        groups = [groups[index] for index in np.maximum.accumulate([i * bool(g) for i, g in enumerate(groups)])]
        joined = [f"{group} {name}".strip() if name else "" for group, name in zip(groups, names, strict=True)]
        names = joined if len(set(filter(None, joined))) == len(list(filter(None, joined))) else names
    found: dict[str, np.ndarray] = {}
    for column, name in zip(columns, names, strict=True):
        cells = block[:, column]
        counter = (
            column == 0
            and name in ("", "index")
            and list(map(text, cells)) in ([str(i + start) for i in range(len(cells))] for start in (0, 1))
        )
        if counter or (not name and (cells == "").all()):
            continue
        if not name and numbers.is_numeric(cells):
            named = [
                grid.lines[row] for row in range(rows[0]) if (grid.cells[row, (block != "").any(axis=0)] != "").all()
            ]
            raise InputError(
                f"Column {column + 1} of {grid.name} has numbers but no name in {grid.place(header)}. Name it."
                + "".join(f" Or if line {line} is the header, give header={line}." for line in named[:1])
            )
        if name in found and not (cells == found[name]).all():
            if numbers.is_numeric(cells):
                raise InputError(
                    f"Column {column + 1} of {grid.name} repeats the name {name!r}. Give each column its own."
                )
            name = ""
        found[name or f"column {column + 1}"] = cells
    return found
