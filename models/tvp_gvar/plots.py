"""The model's own figures."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from macrozoo.analysis.responses import Names
from macrozoo.analysis.summary import bands
from macrozoo.kernels.errors import InputError, select
from macrozoo.models.tvp_gvar import drift
from macrozoo.models.tvp_gvar.results import GlobalResults
from macrozoo.plots.accessor import Plots
from macrozoo.plots.accessor_forecasts import chosen_units
from macrozoo.plots.style import band, colour, date_axis, grid, horizon_axis, legend, measure, text
from macrozoo.record.names import UNCERTAINTY


class GlobalPlots(Plots):
    """What `fit.plot` has besides for `tvp_gvar`."""

    results: GlobalResults

    def volatilities(self, *, variables: Names = None, units: Names = None, level: float = 0.68) -> Figure:
        """The log variance of each series' idiosyncratic errors."""
        draws = self.results.volatilities().sel(
            unit=chosen_units(self.record, units), variable=select("variable", variables, self._names)
        )
        return paths(bands(draws, level), level, "log variance")

    def shrinkage(self) -> Figure:
        """Heat maps of `Fit.shrinkage`."""
        return heat_maps(self.results.shrinkage())

    def irf(
        self, horizon: int = 36, *, variables: Names = None, units: Names = None, level: float = 0.68, **options: Any
    ) -> Figure:
        """Responses to one shock, by default uncertainty: a band for one date, or a median for each of several."""
        place = {"variable": select("variable", variables, self._names), "unit": chosen_units(self.record, units)}
        draws = self.results.irf(horizon, **{"shocks": UNCERTAINTY, **options}).sel(place)
        if draws.sizes["shock"] > 1:
            raise InputError(f"This figure shows one shock. Name one of: {', '.join(self.record.shocks)}.")
        dates = self.record.periods[drift.positions(self.record, options.get("dates"))]
        found = bands(draws.isel(shock=0), level, options.get("stable_only", False))
        return responses(found, level, dates, self._periods, draws["shock"].item())

    def fevd(self, horizon: int = 36, *, variables: Names = None, units: Names = None, **options: Any) -> Figure:
        """Mean shares of forecast error variance at one date."""
        place = {"variable": select("variable", variables, self._names), "unit": chosen_units(self.record, units)}
        shares = self.results.with_remainder(self.results.fevd(horizon, **options), True)
        shares = shares.mean(("chain", "draw")).sel(place)
        date, *more = self.record.periods[drift.positions(self.record, options.get("dates"))]
        if more:
            raise InputError("This figure shows one date. Name one; fit.fevd takes several.")
        return variance_shares(shares.isel(time=0), date, self._periods)


def cells(values: xr.DataArray, **shared: Any) -> tuple[Figure, list[tuple[Axes, xr.DataArray]]]:
    """A row for each variable and a column for each unit."""
    columns = values.sizes["unit"]
    figure, axes = grid(values.sizes["variable"], columns, (max(1.7, 7 / columns), 1.25), sharex=True, **shared)
    found = [(axis, values.isel(variable=row, unit=column)) for (row, column), axis in np.ndenumerate(axes)]
    for axis, cell in found[:columns] if columns > 1 else ():
        axis.set_title(text(cell["unit"].item()), fontsize=10)
    for axis, cell in found[::columns]:
        axis.set_ylabel(text(f"{cell['variable'].item()}\n{measure(cell)}".strip()), fontsize=8)
    figure.align_ylabels()
    return figure, found


def responses(
    bands: xr.DataArray, level: float, dates: pd.PeriodIndex, steps: str, shock: str = "uncertainty"
) -> Figure:
    """From (band, unit, time, horizon, variable), to one shock: a band for one date, or a median for each of many."""
    figure, found = cells(bands, sharey="row")
    years = np.asarray(dates.start_time.year + (dates.start_time.day_of_year - 1) / 366)
    shades = ListedColormap(colormaps["viridis"](np.linspace(0, 0.75, 128)))  # Its yellow end is lost on white.
    tints = ScalarMappable(Normalize(years.min(), years.max()), shades)
    for axis, cell in found:
        axis.axhline(0, color="#888888", lw=0.7)
        if len(dates) == 1:
            lines = [band(axis, cell.isel(time=0), colour(1))]
        else:
            axis.set_prop_cycle(color=list(tints.to_rgba(years)))
            lines = axis.plot(cell["horizon"], cell.sel(band="median").transpose("horizon", "time"), lw=0.9)
        horizon_axis(axis)
    figure.supxlabel(f"{steps} after a shock to {text(shock)}; responses in each variable's own units", fontsize=9)
    if len(dates) > 8:
        bar = figure.colorbar(tints, ax=figure.axes, location="top", aspect=60, shrink=0.6, label="medians, by date")
        bar.set_ticks(MaxNLocator(6, integer=True))
    else:
        legend(
            figure, lines, [f"{date}: median" + (f" and {level:.0%} band" if len(dates) == 1 else "") for date in dates]
        )
    return figure


def variance_shares(shares: xr.DataArray, date: pd.Period, steps: str) -> Figure:
    """From (unit, horizon, variable, shock)."""
    figure, found = cells(shares, sharey=True)
    colours = [colour(index) for index in range(shares.sizes["shock"])]
    for axis, cell in found:
        areas = axis.stackplot(cell["horizon"], cell.transpose("shock", "horizon"), colors=colours, lw=0)
        axis.set(ylim=(0, 1), yticks=[0, 0.5, 1])
        horizon_axis(axis)
    figure.supxlabel(f"{steps} ahead of {date}; mean share of forecast error variance", fontsize=9)
    legend(figure, areas, list(shares["shock"].values))
    return figure


def paths(bands: xr.DataArray, level: float, what: str, cropped: bool = False) -> Figure:
    """From (band, unit, time, variable). If `cropped`, each panel has its own scale, which ignores spikes."""
    figure, found = cells(bands, sharey=False if cropped else "row")
    for axis, cell in found:
        line = band(axis, cell, colour(1), "time")
        line.set_linewidth(0.9)
        date_axis(axis, 4)
        if cropped and (known := cell.dropna("time")).size:
            low, high = np.quantile(known.sel(band="lower"), 0.2), np.quantile(known.sel(band="upper"), 0.8)
            if high > low:
                axis.set_ylim(low - (high - low) / 4, high + (high - low) / 4)
    legend(figure, [line], [f"{what}: median and {level:.0%} band"])
    return figure


def heat_maps(values: xr.DataArray) -> Figure:
    """From (part, variable, regressor)."""
    cell = max(6, 1.5 + 0.28 * values.sizes["regressor"]), 0.55 + 0.2 * values.sizes["variable"]
    figure, axes = grid(values.sizes["part"], 1, cell, sharex=True)
    figure.set_figheight(figure.get_figheight() + 1)
    scale = Normalize(max(float(values.min()), float(values.max()) - 25), float(values.max()))
    for axis, part in zip(axes.flat, values, strict=True):
        image = axis.imshow(part, "viridis", scale, aspect="auto")
        axis.set_title(part["part"].item().capitalize(), loc="left", fontsize=10)
        axis.set_yticks(range(part.sizes["variable"]), list(map(text, part["variable"].values)))
        axis.set_xticks(range(part.sizes["regressor"]), list(map(text, part["regressor"].values)), rotation=90)
    figure.colorbar(image, ax=axes, aspect=40, extend="min", label="log mean prior variance; dark is heavy shrinkage")
    return figure
