"""The figures that only this study draws."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

from macrozoo.plots.style import band, colour, date_axis, grid, legend


def _cells(tables: xr.Dataset, **shared: bool) -> tuple[Figure, list[tuple[Axes, xr.DataArray]]]:
    """A row for each unit, and a column for each quantity and variable."""
    columns = [(name, variable) for name in tables for variable in tables["variable"].values]
    figure, axes = grid(tables.sizes["unit"], len(columns), (2.4, 1.05), **shared)
    cells = []
    for (row, column), axis in np.ndenumerate(axes):
        name, variable = columns[column]
        cells.append((axis, tables[name].isel(unit=row).sel(variable=variable)))
        axis.set_title(f"{variable}: {name}" if row == 0 else "", fontsize=10)
        axis.set_ylabel(tables["unit"].values[row] * (column == 0), fontsize=9)
    figure.align_ylabels()
    return figure, cells


def densities(draws: xr.Dataset) -> Figure:
    figure, cells = _cells(draws)
    for axis, cell in cells:
        along = np.linspace(float(cell.quantile(0.001)), float(cell.quantile(0.999)), 200)
        curves = [gaussian_kde(values.ravel())(along) for values in cell.transpose("regime", ...).values]
        lines = [axis.plot(along, curve, color=colour(k), lw=1.2)[0] for k, curve in enumerate(curves)]
        axis.set_yticks([])
    legend(figure, lines, [f"regime {k}" for k in draws["regime"].values])
    return figure


def paths(bands: xr.Dataset) -> Figure:
    figure, cells = _cells(bands, sharex=True)
    for axis, cell in cells:
        line = band(axis, cell, colour(1), "time")
        line.set_linewidth(0.9)
        date_axis(axis, 5)
    legend(figure, [line], ["median and 90% band"])
    return figure


def by_country(table: pd.DataFrame, meaning: str) -> Figure:
    figure, axes = grid(1, 1, (9, 3))
    axis = axes[0, 0]
    drawn = [axis.plot(table.index.to_timestamp(), table[k], color=colour(i), lw=1.3)[0] for i, k in enumerate(table)]
    axis.set_ylabel(meaning, fontsize=9)
    date_axis(axis)
    legend(figure, drawn, list(table))
    return figure
