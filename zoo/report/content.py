"""What a report is made of. The page and the output folder both render these."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd
from matplotlib.figure import Figure

from macrozoo.kernels.errors import NotApplicable
from macrozoo.plots.style import marked, png

_SIMULATED = " (simulated data)"


@dataclass(frozen=True)
class Picture:
    name: str  # of its file
    title: str
    caption: str
    figure: Figure

    @cached_property
    def png(self) -> bytes:
        return png(self.figure)


@dataclass(frozen=True)
class Table:
    """`digits` are decimals; by default, three significant figures. A table with no title goes to CSV only."""

    name: str  # of its file
    title: str
    caption: str
    frame: pd.DataFrame
    digits: int | None = None
    folded: bool = False


@dataclass(frozen=True)
class Listing:
    title: str
    text: str
    folded: bool = False


@dataclass(frozen=True)
class Links:
    """(text, relative address) pairs."""

    title: str
    targets: list[tuple[str, str]]
    folded: bool = True


Item = str | Picture | Table | Listing | Links


@dataclass(frozen=True)
class Section:
    title: str
    items: list[Item]


class Includable(ABC):
    """A result that `Fit.report` can include."""

    warnings: tuple[str, ...]

    @abstractmethod
    def _section(self, name: str) -> Section:
        """`name` begins the names of its files."""


def attempted(*makers: Callable[[], Section]) -> list[Section]:
    """Less those that need a law of motion which an edit has made wrong. The fit's warnings give the reason."""
    sections = []
    for make in makers:
        with contextlib.suppress(NotApplicable):
            sections.append(make())
    return sections


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    warnings: tuple[str, ...]
    sections: list[Section]
    citation: str
    passed: str = "The fit passed all its self-checks."

    def simulated(self) -> "Report":
        """With its title and every figure marked."""
        for item in (item for section in self.sections for item in section.items if isinstance(item, Picture)):
            marked(item.figure)
        return replace(self, title=self.title.removesuffix(_SIMULATED) + _SIMULATED)
