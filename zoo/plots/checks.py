"""Figures that check a model: against its own simulations, against another fit, and out of sample."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from macrozoo.analysis.forecasting import predictive
from macrozoo.analysis.forecasting.predictive import DataSets
from macrozoo.analysis.responses import Names
from macrozoo.kernels.errors import InputError, select
from macrozoo.plots.forecasts import fan, panels, series_of
from macrozoo.plots.style import INK, band, colour, date_axis, grid, horizon_axis, legend, text


def replicates(
    draws: xr.DataArray, observed: xr.DataArray, made: xr.DataArray, real: xr.DataArray, source: str, exploded: float
) -> Figure:
    """A row for each series. `made` and `real` are the statistics of `draws` and of `observed`."""
    shown, names = series_of(observed), list(real["statistic"].values)
    figure, axes = grid(len(shown), 1 + len(names), (2.1, 1.45), width_ratios=(2.6, *[1] * len(names)))
    for (over_time, *others), (title, place) in zip(axes, shown, strict=True):
        known = observed.sel(place).dropna("time")
        key = fan(over_time, draws.sel(place).sel(time=known["time"]), colour(1))
        key["data"] = over_time.plot(known["time"], known, color=INK, lw=0.8)[0]
        over_time.set_title(title, loc="left", fontsize=9)
        date_axis(over_time, 6)
        for axis, name in zip(others, names, strict=True):
            values, mark = (
                made.sel(place).sel(statistic=name).values.ravel(),
                float(real.sel(place).sel(statistic=name)),
            )
            values = values[np.isfinite(values)]
            ends = np.nan_to_num(np.r_[np.quantile(values, [0.02, 0.98]) if len(values) else [], mark])
            axis.hist(values, np.linspace(ends.min(), ends.max() + 1e-12, 25), color=colour(1), alpha=0.5)
            axis.axvline(mark, color=INK, lw=1.3)
            axis.set_yticks([])
            axis.spines["left"].set_visible(False)
            axis.xaxis.set_major_locator(MaxNLocator(2))
    for axis, name in zip(axes[0, 1:], names, strict=True):
        axis.set_title(name, fontsize=9)
    left_out = f"; {exploded:.0%} of them explode, and are left out" if exploded >= 0.005 else ""
    figure.supxlabel(f"data sets simulated from the {source}{left_out}", fontsize=9)
    legend(figure, list(key.values()), list(key))
    return figure


def beside(
    labels: Sequence[str], parameters: Mapping[str, Sequence[np.ndarray]], paths: Mapping[str, Sequence[xr.DataArray]]
) -> Figure:
    """Histograms of each fit's draws; then dated results, each a line or (band, time)."""
    figure, axes = panels([text(name) for name in (*parameters, *paths)], 3, 1.8)
    for axis, samples in zip(axes, parameters.values(), strict=False):
        ends = np.array([np.quantile(each, [0.002, 0.998]) for each in samples])
        edges = np.linspace(ends.min(), ends.max() + 1e-12, 41)
        for index, each in enumerate(samples):
            axis.hist(each, list(edges), density=True, histtype="stepfilled", color=colour(index), alpha=0.45)
        axis.set_yticks([])
        axis.xaxis.set_major_locator(MaxNLocator(3))
    for axis, results in zip(axes[len(parameters) :], paths.values(), strict=True):
        for index, path in enumerate(results):
            if "band" in path.dims:
                band(axis, path, colour(index), "time")
            else:
                axis.plot(path["time"], path, color=colour(index), lw=1, ls=("-", "--")[index > 0])
        date_axis(axis, 5)
    legend(figure, [axes[0].plot([], [], color=colour(index), lw=4)[0] for index in range(len(labels))], labels)
    return figure


def sensitivity(widths: Sequence[float], results: Mapping[str, np.ndarray], decided: Sequence[bool]) -> Figure:
    """A panel for each result's (lower, mean, upper) by width."""
    figure, axes = panels([text(name) for name in results], 3, 1.8)
    key = {}
    for axis, (lower, mean, upper), flag in zip(axes, results.values(), decided, strict=True):
        tint, label = (colour(0), "the prior decides") if flag else (colour(1), "it does not, or not clearly")
        axis.fill_between(widths, lower, upper, color=tint, alpha=0.22, lw=0)
        key[label] = axis.plot(widths, mean, color=tint, marker="so"[flag])[0]
        axis.set_xscale("log")
        axis.set_xticks(widths, [f"{width:g}" for width in widths])
        axis.minorticks_off()
    figure.supxlabel("the prior's width, times its own; means and 68% bands", fontsize=9)
    legend(figure, list(key.values()), list(key))
    return figure


def backtest(table: pd.DataFrame, pit: pd.Series) -> Figure:
    """A row for each series. Scores are relative to the last model's."""
    series, models = list(table.index.names[:-2]), list(pit.index.unique("model"))
    rows, base = list(table.groupby(series, sort=False)), "AR" if "AR" in models else models[-1]
    figure, axes = grid(len(rows), 4, (2.4, 1.6))
    for row, (key, own) in zip(axes, rows, strict=True):
        own, lines = own.droplevel(series), []
        for index, model in enumerate(models):
            mine, usual = (own.xs(name, level="model") for name in (model, base))
            relative = (
                mine["rmse"] / usual["rmse"],
                mine["crps"] / usual["crps"],
                mine["log_score"] - usual["log_score"],
            )
            for axis, values in zip(row, relative, strict=False):
                axis.plot(values.index, values, color=colour(index), lw=1.4, marker=".")
                horizon_axis(axis)
            ranks = np.sort(pit.xs((model, *key, own.index[0][0]), level=("model", *series, "horizon")))
            lines += row[3].step(
                np.r_[0, ranks, 1],
                np.r_[np.linspace(0, 1, len(ranks) + 1), 1],
                where="post",
                color=colour(index),
                lw=1.1,
            )
        row[3].plot([0, 1], [0, 1], color="#888888", lw=0.7, zorder=0)
        row[0].set_ylabel(text("\n".join(key)), fontsize=9)
    titles = f"RMSE over {base}'s", f"CRPS over {base}'s", f"log score less {base}'s", "calibration, first horizon"
    for top, bottom, title, label in zip(
        axes[0], axes[-1], titles, (*["horizon"] * 3, "predicted probability"), strict=True
    ):
        top.set_title(title, fontsize=9)
        bottom.set_xlabel(label, fontsize=9)
    legend(figure, lines, models)
    return figure


def first_unit(known: list[str], units: Names) -> dict[str, list[str]]:
    """A selection of `units`, and by default of a panel's first."""
    if known:
        return {"unit": known[:1] if units is None else select("unit", units, known)}
    if units is not None:
        raise InputError("units selects some of a panel's units, and this model has none. Leave it out.")
    return {}


def data_sets(found: DataSets, variables: Names = None, units: Names = None) -> Figure:
    chosen = {"variable": select("variable", variables, list(found.observed["variable"].values))}
    chosen |= first_unit(list(found.observed.indexes.get("unit", ())), units)
    if found.exploded == 1:
        raise InputError(f"Every replicate from the {found.source} explodes, so there is none to draw. Tighten it.")
    made, real = found.bounded.sel(chosen), found.observed.sel(chosen)
    return replicates(
        made, real, predictive.statistics(made), predictive.statistics(real), found.source, found.exploded
    )
