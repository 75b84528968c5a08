"""Figures of a panel's labelled arrays. None of them knows about a fit."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from macrozoo.plots.style import INK, Spells, chain_lines, colour, date_axis, dots, grid, legend, measure, shade, text


def wrapped(
    titles: Sequence[str], most_rows: int, cell: tuple[float, float], sharex: bool = True, sharey: bool = True
) -> tuple[Figure, list[Axes]]:
    """A titled panel for each title, in as many columns as it takes."""
    columns = min(math.ceil(len(titles) / most_rows), 4)
    width = cell[0] / min(columns, 2)
    figure, axes = grid(math.ceil(len(titles) / columns), columns, (width, cell[1]), sharex=sharex, sharey=sharey)
    for axis, title in zip(axes.flat, titles, strict=False):
        axis.set_title(text(title), loc="left", fontsize=10)
    for index in range(len(titles), axes.size):
        axes.flat[index].remove()
        axes.flat[index - columns].tick_params(labelbottom=True)
    return figure, list(axes.flat[: len(titles)])


def series(data: pd.DataFrame, shaded: Mapping[str, Spells], reference: Mapping[str, Spells]) -> Figure:
    """A row for each unit in `shaded`, and a column for each variable."""
    figure, axes = grid(len(shaded), data.shape[1], (max(3, 9 / data.shape[1]), 1.15), sharex=True)
    key = {}
    for (row, column), axis in np.ndenumerate(axes):
        unit = list(shaded)[row]
        values = data.xs(unit, level="unit").iloc[:, column]
        axis.plot(values.index.to_timestamp(), values.to_numpy(), color=INK, lw=0.8, **dots(values))
        axis.set_title(text(f"{unit}: {values.name}"), loc="left", fontsize=9)
        key.update(shade(axis, shaded[unit], "regime 1", reference.get(unit, ())))
        date_axis(axis, 7)
    if key:
        legend(figure, list(key.values()), list(key))
    return figure


def regime_probabilities(
    probabilities: xr.DataArray, periods: pd.PeriodIndex, reference: Mapping[str, Spells]
) -> Figure:
    """A panel for each unit, of every regime but the last. With a `chain` dimension, of regime 1 in each chain."""
    units = list(probabilities["unit"].values)
    figure, axes = wrapped(units, 10, (9, 1.05))
    edges = periods.union([periods[-1] + 1]).to_timestamp()
    key: dict[str, Any] = {}
    for axis, unit in zip(axes, units, strict=True):
        shown = probabilities.sel(unit=unit)
        if "chain" in shown.dims:
            key |= chain_lines(axis, shown["time"].values, shown.isel(regime=0).values, 1)
        else:
            levels = np.pad(shown.values.cumsum(axis=1), ((0, 1), (1, 0))).T
            for k in range(shown.sizes["regime"] - 1):
                style: dict[str, Any] = {"color": colour(k), "alpha": 0.35 if k else 0.85, "lw": 0}
                key[f"regime {k + 1}"] = axis.fill_between(edges, levels[k], levels[k + 1], step="post", **style)
        key.update(shade(axis, (), "", reference.get(unit, ())))
        axis.set(ylim=(0, 1.02), yticks=[0, 1])
        date_axis(axis)
    rest = f"probability; the rest is regime {probabilities.sizes['regime']}"
    figure.supylabel("probability of regime 1" if "chain" in probabilities.dims else rest, fontsize=9)
    legend(figure, list(key.values()), list(key))
    return figure


def by_unit_and_pair(bands: xr.DataArray, origin: str | None) -> xr.DataArray:
    """For `figures.responses`: a row for each unit, and a column for each variable and shock."""
    columns = {}
    for shock in bands["shock"].values:
        for variable in bands["variable"].values:
            cell = bands.sel(shock=shock, variable=variable)
            title = f"{variable} {measure(cell)}".strip() + f"\nto {f'{origin} ' * bool(origin)}{shock} shock"
            columns[title] = cell.reset_coords(drop=True)
    return xr.concat(list(columns.values()), pd.Index(list(columns), name="shock", dtype=object)).rename(
        unit="variable"
    )
