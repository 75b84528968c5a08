"""Tables as CSV in which users' text stays text."""

import re
from typing import Any

import pandas as pd

_NEGATIVE = re.compile(r"-[0-9][0-9,]*(\.[0-9]+)?(e[+-][0-9]+)?")


def inert(frame: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet would run text that starts like a formula, so such text gets a leading quote."""
    frame = frame.rename(index=_inert, columns=_inert)
    return frame if all(kind.kind == "f" for kind in frame.dtypes) else frame.map(_inert_unless_a_number)


def _inert_unless_a_number(cell: Any) -> Any:
    """Tables that mix words and figures hold the figures as text."""
    return cell if isinstance(cell, str) and _NEGATIVE.fullmatch(cell) else _inert(cell)


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
