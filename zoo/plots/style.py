"""What every figure shares."""

import io
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#f0e442", "#555555")
MANY_CHAINS = 8
INK = "#222222"
_STAMP = "SIMULATED DATA"

Spells = Sequence[tuple[pd.Period, pd.Period]]


class NotebookFigure(Figure):
    """A figure outside pyplot, which needs no display and holds no global state, yet shows in a notebook."""

    def _repr_png_(self) -> bytes:
        return png(self)

    def supxlabel(self, t: str, **style: Any) -> Any:
        """Wrapped to the figure's width, at about 14 letters an inch."""
        return super().supxlabel(textwrap.fill(t, int(14 * self.get_figwidth())), **style)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def marked(figure: Figure) -> Figure:
    """Stamped across as simulated, once."""
    if not any(each.get_text() == _STAMP for each in figure.texts):
        width, height = figure.get_size_inches()
        slant = np.degrees(np.arctan(min(height / width, 1))) / 2
        style = {"fontsize": 5 * width, "color": INK, "alpha": 0.16, "rotation": slant, "weight": "bold"}
        figure.text(0.5, 0.5, _STAMP, ha="center", va="center", in_layout=False, **style)
    return figure


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def regime_colour(name: str, index: int) -> str:
    """The troubled regime is orange in every model."""
    return colour({"calm": 1, "stress": 0}.get(name, index))


def chain_lines(axis: Axes, along: Any, rows: np.ndarray, width: float) -> dict[str, Any]:
    """A line for each chain, and their legend's entries. Too many to tell apart are faint, and of one colour."""
    many = len(rows) > MANY_CHAINS
    for i, row in enumerate(rows):
        axis.plot(along, row, color=colour(1 if many else i), lw=width / (1 + many), alpha=0.2 if many else 0.85)
    labels = {f"each of {len(rows):,} chains": 1} if many else {f"chain {i + 1}": i for i in range(len(rows))}
    return {label: Line2D([], [], color=colour(index)) for label, index in labels.items()}


def shade(axis: Axes, spells: Spells, regime: str, reference: Spells) -> dict[str, Any]:
    """A regime's spells in orange, and reference recessions in grey behind them. Returns their legend's entries."""
    key = {}
    for first, last in spells:
        span = axis.axvspan(first.start_time, last.end_time, color=colour(0), alpha=0.18, lw=0)
        key[f"{regime} more likely than not"] = span
    for first, last in reference:
        key["reference recession"] = axis.axvspan(first.start_time, last.end_time, color="#d0d0d0", lw=0, zorder=0)
    return key


def dots(values: Any) -> dict[str, Any]:
    """A line's style, which marks each value that has no neighbour to join."""
    known = np.pad(~np.isnan(np.asarray(values)), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    return {"marker": ".", "ms": 3, "markevery": alone.tolist()} if alone.any() else {}


def text(label: object) -> str:
    """A user's label, which matplotlib must not read as mathematics."""
    return str(label).replace("$", r"\$")


def measure(cell: xr.DataArray) -> str:
    """One variable's units in brackets, or "" if nothing is known of them."""
    words = [str(cell["measure"].item())] if "measure" in cell.coords else []
    words = [*filter(None, words), *(["cumulated"] if cell.coords.get("cumulative", False) else [])]
    return textwrap.fill(f"({', '.join(words)})", 22) if words else ""


def grid(rows: int, columns: int, cell: tuple[float, float], **shared: Any) -> tuple[Figure, np.ndarray]:
    size = max(6, cell[0] * columns + 0.6), cell[1] * rows + 0.9
    figure = NotebookFigure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(labelsize=8)
        axis.yaxis.set_major_locator(MaxNLocator(4))
    return figure, axes


def date_axis(axis: Axes, ticks: int = 11) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=ticks)
    axis.xaxis.set_major_locator(locator)
    axis.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axis.margins(x=0)


def legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    # A zero-width space in front keeps matplotlib from hiding a label that starts with an underscore.
    shown = [f"\u200b{text(label)}" if label.startswith("_") else text(label) for label in labels]
    figure.legend(handles, shown, loc="outside upper center", ncols=min(len(shown), 4), frameon=False, fontsize=9)


def band(axis: Axes, bands: xr.DataArray, tint: str, along: str = "horizon") -> Any:
    """A median and its band. Returns the line."""
    axis.fill_between(bands[along], bands.sel(band="lower"), bands.sel(band="upper"), color=tint, alpha=0.22, lw=0)
    return axis.plot(bands[along], bands.sel(band="median"), color=tint, lw=1.5)[0]


def horizon_axis(axis: Axes) -> None:
    axis.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 4, 5, 6, 10]))
    axis.margins(x=0)


def period_name(index: pd.PeriodIndex) -> str:
    names = {"D": "days", "W": "weeks", "M": "months", "Q": "quarters", "Y": "years"}
    return names.get(index.freqstr.split("-")[0], "periods")
