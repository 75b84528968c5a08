"""A paper's findings beside ours."""

import pandas as pd

RULE = "A finding holds partly if at least half of its parts do."

Row = tuple[str, str, str, str]


def verdict(agrees: pd.Series | list[bool]) -> str:
    return "agrees" if all(agrees) else "partly" if 2 * sum(agrees) >= len(agrees) else "differs"


def where(flags: pd.Series) -> str:
    return f"all {len(flags)}" if flags.all() else ", ".join(flags.index[flags]) or "none"
