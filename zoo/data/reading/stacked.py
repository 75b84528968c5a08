"""Several tables, one under another."""

from typing import cast

import numpy as np

from macrozoo.data.reading.calendar import span_of
from macrozoo.data.reading.grid import HEADER_ROWS, Grid
from macrozoo.data.reading.numbers import Numbers
from macrozoo.data.reading.options import ReadOptions
from macrozoo.data.reading.spellings import Reading, reading
from macrozoo.kernels.errors import InputError


def one_table(grid: Grid, column: int, numbers: Numbers, options: ReadOptions) -> Grid:
    """Of several tables one under another, that which the options choose. One that only repeats its header is one."""
    cells, dates = grid.cells, [reading(cell) for cell in grid.cells[:, column]]
    dated = np.flatnonzero([bool(date) for date in dates])
    dated = dated[grid.lines[dated] > (options.header or 0)]
    others = [k for k in np.flatnonzero((cells[dated] != "").any(axis=0)) if k != column]
    values = [index for index in others if numbers.is_numeric(cells[dated, index])]

    def header_in(rows: range) -> int | None:
        words = (row for row in rows if not any(map(numbers.is_number, cells[row, values])))
        return next((row for row in words if values and not any(map(numbers.is_missing, cells[row, values]))), None)

    breaks = [k + 1 for k in np.flatnonzero(np.diff(dated) > 1) if header_in(range(dated[k] + 1, dated[k + 1]))]
    blocks = [rows for rows in np.split(dated, breaks) if len(rows) and (cells[np.ix_(rows, values)] != "").any()]
    heads = [header_in(range(rows[0] - 1, max(rows[0] - HEADER_ROWS, -1), -1)) for rows in blocks]
    if len(blocks) < 2 or None in heads:
        return grid
    tables = list(zip(cast(list[int], heads), blocks, strict=True))
    spans = [span_of(cast(Reading, dates[rows[0]])) for rows in blocks]
    if len(set(spans)) > 1 and options.frequency in spans:
        tables = [table for table, span in zip(tables, spans, strict=True) if span == options.frequency]
    every = np.concatenate([rows for _, rows in tables])
    repeats = values == others and len({dates[k] for k in every}) < sum(
        len({dates[k] for k in own}) for _, own in tables
    )
    alike = len({tuple(cells[head, others]) for head, _ in tables}) == 1
    if (repeats or not alike) and options.header is None:
        lines = [str(grid.lines[head]) for head, _ in tables]
        raise InputError(
            f"{grid.name} has a second table under the first: their headers are in lines {', '.join(lines[:12])}. "
            f"Choose one, as in header={lines[0]} or header={lines[1]}."
        )
    tables = (
        tables[:1]
        if repeats or not alike or options.header and not options.frequency and len(set(spans)) > 1
        else tables
    )
    top = np.arange(blocks[0][0]) if tables[0][1] is blocks[0] else np.array([tables[0][0]])
    tail = np.arange(blocks[-1][-1] + 1, len(cells)) if tables[-1][1] is blocks[-1] else top[:0]
    return grid.with_rows(np.concatenate([top, *(np.arange(rows[0], rows[-1] + 1) for _, rows in tables), tail]))
