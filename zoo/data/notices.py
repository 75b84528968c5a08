"""What happened to the data on their way in: notices for the user, and a history that results remember."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import pandas as pd

# The first line of a file of simulated data, and the key by which tables and fits remember it.
SIMULATED_FILE, SIMULATED = b"# Simulated by macrozoo. These are not real data.", "simulated"

_KEY = "macrozoo"
_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


class DataNotice(UserWarning):
    """Reading or preparing data left something out, or rested on an assumption."""


def notice(message: str) -> None:
    for collector in _collectors.get():
        collector.append(message)
    warnings.warn(message, DataNotice, stacklevel=3)


@contextmanager
def collected() -> Iterator[list[str]]:
    found: list[str] = []
    token = _collectors.set((*_collectors.get(), found))
    try:
        yield found
    finally:
        _collectors.reset(token)


class History(dict[str, Any]):
    """Kept in a table's `attrs`: FRED-MD's `codes`, each prepared series' `transforms` and the `levels` behind
    it, the `notices`, and whether the data are `SIMULATED`."""

    made: pd.DataFrame | None = None

    def __deepcopy__(self, memo: Any) -> "History":
        return self  # pandas copies `attrs` at every step, which would make work on a wide table quadratic.

    def attach(self, table: pd.DataFrame) -> pd.DataFrame:
        self.made = table.copy() if self.get("transforms") else None
        table.attrs[_KEY] = self
        return table

    @staticmethod
    def of(table: Any) -> "History":
        found = getattr(table, "attrs", {}).get(_KEY)
        return found if isinstance(found, History) else History()

    @staticmethod
    def marks(tables: Iterable[Any]) -> dict[str, bool]:
        """What anything made from these tables inherits."""
        return {SIMULATED: True} if any(History.of(table).get(SIMULATED) for table in tables) else {}

    def levels(self, table: pd.DataFrame) -> dict[str, Any]:
        """By column: the `words` for them, and for each of its `units`, the `first` period's ordinal, the `values`,
        and the `steps` that make the column from them."""
        return {name: self["levels"][name] for name in self.transforms(table) if name in self.get("levels", ())}

    def transforms(self, table: pd.DataFrame) -> dict[str, Any]:
        """Of the columns that still hold what was made, or holes. pandas passes `attrs` on through any change."""
        if self.made is None:
            return {}
        names = [name for name in table.columns if name in self["transforms"] and name in self.made]
        made = self.made
        if made.index.nlevels > table.index.nlevels and len(made.index.unique("unit")) == 1:
            made = made.droplevel("unit")
        elif table.index.nlevels > made.index.nlevels and len(table.index.unique("unit")) == 1:
            table = table.droplevel("unit")
        if made.index.nlevels != table.index.nlevels or not table.index.isin(made.index).all():
            return {}
        theirs, ours = made.loc[table.index, names].to_numpy(), table[names].to_numpy()
        same = ((theirs == ours) | pd.isna(ours)).all(axis=0)
        return {name: self["transforms"][name] for name, kept in zip(names, same, strict=True) if kept}
