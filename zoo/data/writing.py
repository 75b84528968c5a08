"""Tables as CSV in which users' text stays text."""

from typing import Any

import pandas as pd


def inert(frame: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet would run text that starts like a formula, so such text gets a leading quote."""
    frame = frame.rename(index=_inert, columns=_inert)
    return frame if all(kind.kind == "f" for kind in frame.dtypes) else frame.map(_inert)


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
