"""The public series that a study needs."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

VIX = {"vix": "the VIX, as a monthly mean (Cboe)"}
JLN = "Jurado, Ludvigson and Ng"


class File(NamedTuple):
    name: str
    rows: str
    # What each holds, and its publisher in brackets.
    columns: Mapping[str, str]


def listed(files: Sequence[File]) -> str:
    lines = []
    for file in files:
        lines.append(f"{file.name}: {file.rows}")
        lines += [
            textwrap.fill(meaning, 110, initial_indent=f"  {name}: ", subsequent_indent="      ")
            for name, meaning in file.columns.items()
        ]
    return "\n".join(lines)
