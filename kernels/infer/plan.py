"""Who updates each site, and why."""

import html
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from macrozoo.kernels.errors import unknown


@dataclass(frozen=True)
class Step:
    """One site's update: `updater` is "NUTS" or a block's name, such as "FFBS" or "normal block"."""

    site: str
    updater: str
    reason: str


class _UnknownSite(KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class Plan(Mapping[str, Step]):
    """A mapping from each latent site to its `Step`, in the order of a sweep. It prints as a table."""

    def __init__(self, steps: list[Step], notes: list[str]) -> None:
        self._steps = {step.site: step for step in steps}
        self.notes = tuple(notes)

    def __getitem__(self, site: str) -> Step:
        if site not in self._steps:
            raise _UnknownSite(str(unknown("site", site, self._steps)))
        return self._steps[site]

    def __iter__(self) -> Iterator[str]:
        return iter(self._steps)

    def __len__(self) -> int:
        return len(self._steps)

    def _rows(self) -> list[tuple[str, str, str]]:
        return [("site", "updated by", "why"), *((s.site, s.updater, s.reason) for s in self._steps.values())]

    def __repr__(self) -> str:
        rows = self._rows()
        first, second = (max(len(row[column]) for row in rows) + 2 for column in (0, 1))
        lines = []
        for site, updater, reason in rows:
            start = f"{site:{first}}{updater:{second}}"
            lines.append(textwrap.fill(reason, 110, initial_indent=start, subsequent_indent=" " * len(start)))
        return "\n".join([*lines, *(textwrap.fill(note, 110) for note in self.notes)])

    def _repr_html_(self) -> str:
        rows = "".join(
            "<tr>" + "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in row) + "</tr>"
            for tag, row in zip(["th"] + ["td"] * len(self), self._rows(), strict=True)
        )
        return f"<table>{rows}</table>" + "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
