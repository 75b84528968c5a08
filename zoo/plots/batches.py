"""A batch's runs side by side."""

import math
import textwrap
from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from macrozoo.plots.style import colour, date_axis, grid, text

_LINES = 6
_NAMED = 40
_WIDTH = 48


def paths(series: Mapping[str, pd.Series], measure: str) -> Figure:
    """A line for each run; or for many, a row of colours."""
    few = len(series) <= _LINES
    figure, axes = grid(1, 1, (9, 2.8 if few else 0.6 + 0.2 * min(len(series), _NAMED)))
    axis, values = axes[0, 0], pd.concat(series.values())
    for row, (name, path) in enumerate(series.items()):
        if few:
            axis.plot(path.index, path, color=colour(row), lw=1.2, label=_short(name))
        else:
            limits = {"vmin": values.min(), "vmax": values.max()}
            mesh = axis.pcolormesh(path.index, [row - 0.25, row + 0.25], [path, path], cmap="cividis", **limits)
    if few:
        figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=8)
        axis.set_ylabel(textwrap.fill(measure, 32), fontsize=9)
    else:
        _name_rows(axis, list(series))
        figure.colorbar(mesh).set_label(textwrap.fill(measure, 32), fontsize=9)
    date_axis(axis)
    return figure


def intervals(tables: Mapping[str, pd.DataFrame], parameters: Sequence[str]) -> Figure:
    columns = min(3, len(parameters))
    size = 9 / columns, 0.7 + 0.2 * min(len(tables), _NAMED)
    figure, axes = grid(math.ceil(len(parameters) / columns), columns, size, sharey=True)
    for axis, name in zip(axes.flat, parameters, strict=False):
        found = pd.concat([table.reindex([name]) for table in tables.values()])
        axis.hlines(range(len(found)), found["q5"], found["q95"], color=colour(1), lw=1.5)
        axis.plot(found["median"], range(len(found)), "o", color=colour(1), ms=3.5)
        axis.set_title(textwrap.fill(text(name), 30), fontsize=9)
        axis.locator_params(axis="x", nbins=4)
    for axis in axes.flat[len(parameters) :]:
        axis.set_visible(False)
    _name_rows(axes[0, 0], list(tables))
    return figure


def _name_rows(axis: Axes, names: Sequence[str]) -> None:
    rows = range(0, len(names), math.ceil(len(names) / _NAMED))
    axis.set_yticks(rows, [_short(names[row]) for row in rows])
    axis.set_ylim(len(names) - 0.5, -0.5)


def _short(name: str) -> str:
    return text(name if len(name) <= _WIDTH else f"{name[: _WIDTH - 1]}…")
