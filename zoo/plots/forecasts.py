"""Figures of forecasts, decompositions and filtered regimes. None of them knows about a fit."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from macrozoo.plots.style import INK, colour, date_axis, dots, grid, legend, measure, regime_colour, text

LEVELS = (0.68, 0.9)


def series_of(values: xr.DataArray) -> list[tuple[str, dict[str, str]]]:
    """A title and a selector for each series that has values."""
    found = []
    for unit in values["unit"].values if "unit" in values.dims else [None]:
        for name in values["variable"].values:
            place = {"variable": name} | ({} if unit is None else {"unit": unit})
            if (own := values.sel(place)).notnull().any():
                words = [
                    unit if values.sizes.get("unit", 1) > 1 or unit not in (None, "all") else "",
                    name,
                    measure(own),
                ]
                found.append((text(" ".join(" ".join(filter(None, words)).split())), place))
    return found


def panels(titles: Sequence[str], most: int, height: float, **shared: bool) -> tuple[Figure, list[Axes]]:
    """In rows of at most `most`."""
    rows = math.ceil(len(titles) / most)
    columns = math.ceil(len(titles) / rows)
    figure, axes = grid(rows, columns, (max(2.6, 9 / columns), height), **shared)
    for axis in axes.flat[len(titles) :]:
        axis.set_visible(False)
    for axis, title in zip(axes.flat, titles, strict=False):
        axis.set_title(title, loc="left", fontsize=9)
    return figure, list(axes.flat[: len(titles)])


def fan(axis: Axes, draws: xr.DataArray, tint: str, before: xr.DataArray | None = None) -> dict[str, object]:
    """The median and central bands, joined to the last value `before`. Returns the legend's entries."""
    levels = [0.5, *(0.5 + side * level / 2 for level in LEVELS for side in (-1, 1))]
    values, times = draws.values.reshape(-1, draws.sizes["time"]), draws["time"].values
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        ends = np.nanquantile(values, levels, axis=0, method="inverted_cdf")
    if before is not None and not np.isnan(before.values[-1]):
        times, ends = np.r_[before["time"].values[-1:], times], np.column_stack([[before.values[-1]] * len(ends), ends])
    key: dict[str, object] = {
        "median": axis.plot(times, ends[0], color=tint, lw=1.5, marker="." if len(times) == 1 else "")[0]
    }
    for index, level in enumerate(LEVELS):
        shade = 0.3 / (1 + index)
        key[f"{level:.0%} band"] = axis.fill_between(
            times, *ends[1 + 2 * index : 3 + 2 * index], color=tint, alpha=shade, lw=0
        )
    return key


def fans(forecast: xr.DataArray, history: xr.DataArray, baseline: xr.DataArray | None) -> Figure:
    shown = series_of(forecast)
    figure, axes = panels([title for title, _ in shown], 3 if len(shown) != 4 else 2, 2.0)
    for axis, (_, place) in zip(axes, shown, strict=True):
        past = history.sel(place)
        before = past[past["time"] < forecast["time"].values[0]]
        key = {
            "data" + ", with imputed medians" * ("imputed" in history.coords): axis.plot(
                past["time"], past, color=INK, lw=1
            )[0],
            **fan(axis, forecast.sel(place), colour(1), before if len(before) else None),
        }
        if baseline is not None:
            usual = baseline.sel(place).median(("chain", "draw"))
            key["baseline's median"] = axis.plot(usual["time"], usual, color=colour(0), lw=1.3, ls="--")[0]
        date_axis(axis, 5)
    legend(figure, list(key.values()), list(key))
    return figure


def imputed(draws: xr.DataArray, data: xr.DataArray) -> Figure:
    """A row for each series. A value with no neighbour to join is a dot, as is each hole's median."""
    shown = [(title, place) for title, place in series_of(draws) if draws["imputed"].sel(place).any()]
    figure, axes = panels([title for title, _ in shown], 1 + (len(shown) > 6), 1.7, sharex=True)
    for axis, (_, place) in zip(axes, shown, strict=True):
        own, known = draws.sel(place), data.sel(place)
        key, drawn = fan(axis, own, colour(1)), own["imputed"].values
        middle = own.median(("chain", "draw"))
        axis.plot(own["time"][drawn], middle[drawn], ".", color=colour(1), ms=0 if drawn.all() else 3)
        key["data"] = axis.plot(known["time"], known, color=INK, lw=1.5, **dots(known))[0]
        date_axis(axis)
    legend(figure, list(key.values()), list(key))
    return figure


def contributions(means: xr.DataArray, periods: pd.PeriodIndex, note: str) -> Figure:
    """From (time, [unit,] variable, shock), without the baseline."""
    shown, edges = series_of(means), periods.union([periods[-1] + 1]).to_timestamp()
    figure, axes = panels([title for title, _ in shown], 1 + (len(shown) > 6), 1.7, sharex=True)
    for axis, (_, place) in zip(axes, shown, strict=True):
        parts = means.sel(place).transpose("shock", "time").values
        total = axis.stairs(parts.sum(axis=0), edges, baseline=None, color=INK, lw=0.7, zorder=3)
        parts, tints = np.pad(np.nan_to_num(parts), ((0, 0), (0, 1))), [colour(k) for k in range(len(parts))]
        for side in (np.maximum, np.minimum):
            areas = axis.stackplot(edges, side(parts, 0), colors=tints, step="post", lw=0)
            for index, area in enumerate(areas):
                area.set_hatch(("", "//", "..", "xx")[index // 8 % 4])  # once the colours repeat
        date_axis(axis)
    if note:
        figure.supxlabel(note, fontsize=9)
    legend(figure, [*areas, total], [*means["shock"].values, "data less baseline"])
    return figure


def real_time(smoothed: xr.DataArray, filtered: xr.DataArray, name: str, index: int) -> Figure:
    """One regime's (time, [unit]) probabilities. `filtered` may reach further."""
    units = list(smoothed["unit"].values) if "unit" in smoothed.dims else [None]
    figure, axes = panels(
        [text(unit or "") for unit in units], 1 + (len(units) > 7), 1.3 + (len(units) == 1), sharex=True
    )
    for axis, unit in zip(axes, units, strict=True):
        late, early = (each if unit is None else each.sel(unit=unit) for each in (smoothed, filtered))
        area = axis.fill_between(late["time"], late, step="post", color=regime_colour(name, index), alpha=0.45, lw=0)
        line = axis.step(early["time"], early, where="post", color=INK, lw=0.8)[0]
        axis.set(ylim=(0, 1.02), yticks=[0, 0.5, 1])
        date_axis(axis)
    legend(figure, [area, line], [f"{name}, given all the fit's data", "given the data up to each period"])
    return figure
