"""`Modes`."""

import html
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from macrozoo.analysis.results import Results
from macrozoo.analysis.summary import warnings_html, warnings_text
from macrozoo.kernels.errors import InputError
from macrozoo.plots import modes as figures
from macrozoo.record.record import Record

Part = TypeVar("Part")


class Modes(Generic[Part]):
    """A fit's modes, numbered from 1. `Fit.modes` makes it, and `modes[1]` is a fit of that mode's draws alone.

    Attributes:
        table: a row for each mode, with its chains or its probability, its mean log density, and what marks it.
            A weighed fit's gives the evidence, and ends with the modes that are too unlikely to have a draw.
        labels: each draw's mode, (chain, draw).
        warnings: why the modes' shares are not their probabilities, if they are not.
    """

    def __init__(self, results: Results, make_fit: Callable[[Record], Part]) -> None:
        self._results, self._make_fit, self._partition = results, make_fit, results.modes
        self.labels, self.warnings = self._partition.labels, self._partition.warnings

    def __len__(self) -> int:
        return len(self._partition)

    def __iter__(self) -> Any:
        return map(self.__getitem__, range(1, len(self) + 1))

    def __getitem__(self, number: int) -> Part:
        if isinstance(number, int) and len(self) < number <= len(self.table):
            raise InputError(f"Mode {number} is too unlikely to have a draw. See it in the fit that was weighed.")
        if isinstance(number, bool) or not isinstance(number, int | np.integer) or not 1 <= number <= len(self):
            raise InputError(f"Modes count from 1, and this fit has {len(self)}. There is no mode {number!r}.")
        return self._make_fit(self._partition.part(int(number)))

    @property
    def table(self) -> pd.DataFrame:
        return self._partition.table

    def plot(self) -> Figure:
        """A row for each mode: its regimes or uncertainty, its log density, and the parameters that differ most."""
        return figures.of_fit(self._results)

    def __repr__(self) -> str:
        lines, width = [], max(map(len, self.table.columns))
        for number, row in self._partition.shown().iterrows():
            lines += [f"Mode {number}", *(f"  {name:{width}}  {value}" for name, value in row.items())]
        return warnings_text(self.warnings) + "\n".join(lines)

    def _repr_html_(self) -> str:
        title = html.escape(f"{len(self.table)} mode{'s' if len(self.table) > 1 else ''} found")
        return f"{warnings_html(self.warnings)}<p>{title}</p>{self._partition.shown().to_html()}"
