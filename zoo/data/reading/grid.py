"""A file's cells, before anything is known of what they mean."""

import json
import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from macrozoo.kernels.errors import InputError

MOST_BYTES = 500_000_000
MOST_UNPACKED = 1_000_000_000
MOST_CELLS = 30_000_000
# A header is looked for in this many rows.
HEADER_ROWS = 200

_CONTROL = re.compile(r"\x1b\[[\d;]*m|[\0-\x08\x0e-\x1b\x7f\u200b\ufeff]")


@dataclass(frozen=True)
class Grid:
    """`cells` hold stripped text, or floats where the file itself says that they are numbers."""

    name: str  # for messages
    cells: np.ndarray
    lines: np.ndarray  # each row's number in the file
    lengths: np.ndarray | None = None  # in a text file, how many cells each row had
    separator: str | None = None
    guessed_encoding: bool = False
    sheet: str = ""

    def with_rows(self, rows: np.ndarray) -> "Grid":
        lengths = None if self.lengths is None else self.lengths[rows]
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], lengths=lengths)

    def place(self, row: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row]} of {self.name}"


def make_grid(
    name: str, rows: list[list[Any]], lines: list[int], separator: str | None = None, offered: bool = False
) -> Grid:
    """Without its empty rows."""
    kept = [index for index, row in enumerate(rows) if row.count("") < len(row)]
    lengths = np.array([len(rows[index]) for index in kept], int)
    check_size(name, len(kept) * int(lengths.max(initial=0)))
    cells = np.full((len(kept), lengths.max(initial=0)), "", object)
    for target, index in enumerate(kept):
        cells[target, : len(rows[index])] = rows[index]
    return Grid(name, cells, np.array(lines, int)[kept], lengths if separator else None, separator, offered)


def check_size(name: str, count: int, most: int | None = None, kind: str = "cells") -> None:
    limit = MOST_CELLS if most is None else most
    if count > limit:
        raise InputError(f"{name} has more than {limit:,} {kind}, which is the limit. Save the part that you need.")


def text(cell: Any) -> str:
    """A cell as a label."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return " ".join((cell if cell.isprintable() else _CONTROL.sub("", cell)).split())


def folded(cell: Any) -> str:
    """For matching words: in lower case, with no accents or punctuation."""
    plain = "".join(char for char in unicodedata.normalize("NFKD", text(cell)) if not unicodedata.combining(char))
    return re.sub(r"[\W_]+", " ", plain.lower()).strip()


def quoted(value: Any) -> str:
    """As Python and TOML both read it, for an option that a message suggests."""
    return json.dumps(str(value), ensure_ascii=False)


def some(values: Any, most: int = 8) -> str:
    listed = list(values)
    return ", ".join(quoted(str(value)[:80]) for value in listed[:most]) + (", ..." if len(listed) > most else "")
