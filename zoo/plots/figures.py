"""Figures of labelled arrays. None of them knows about a fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from macrozoo.analysis.identification.schemes import REMAINDER
from macrozoo.plots.style import (
    INK,
    MANY_CHAINS,
    Spells,
    band,
    chain_lines,
    colour,
    date_axis,
    dots,
    grid,
    horizon_axis,
    legend,
    measure,
    regime_colour,
    shade,
    text,
)


def series(data: pd.DataFrame, shaded: Spells, regime: str, reference: Spells = ()) -> Figure:
    figure, axes = grid(data.shape[1], 1, (9, 1.35), sharex=True)
    for axis, (name, column) in zip(axes.flat, data.items(), strict=True):
        axis.plot(data.index.to_timestamp(), column.to_numpy(), color=INK, lw=1, **dots(column))
        axis.set_title(text(name), loc="left", fontsize=10)
        key = shade(axis, shaded, regime, reference)
        date_axis(axis)
    if key:
        legend(figure, list(key.values()), list(key))
    return figure


def uncertainty(
    panels: Mapping[str, tuple[xr.DataArray, Spells]], level: float, reference: Spells = (), regime: str = "stress"
) -> Figure:
    """For each title, log-volatility's (band, time) and the spells of stress. With a `chain`, a line for each."""
    figure, axes = grid(len(panels), 1, (9, 2.6 if len(panels) == 1 else 1.5), sharex=True)
    key: dict[str, Any] = {}
    for axis, (title, (bands, stress)) in zip(axes.flat, panels.items(), strict=True):
        if "chain" in bands.dims:
            key |= chain_lines(
                axis, bands["time"].values, bands.sel(band="median").transpose("chain", "time").values, 1
            )
        else:
            key[f"median and {level:.0%} band"] = band(axis, bands, colour(1), "time")
        key.update(shade(axis, stress, regime, reference))
        axis.set_title(text(title), loc="left", fontsize=10)
        axis.set_ylabel("log-volatility", fontsize=9)
        date_axis(axis)
    legend(figure, list(key.values()), list(key))
    return figure


def regime_probabilities(
    probabilities: xr.DataArray,
    names: Sequence[str],
    titles: Sequence[str],
    periods: pd.PeriodIndex,
    reference: Spells = (),
) -> Figure:
    """A panel for each regime. With a `chain` dimension, a line for each chain."""
    figure, axes = grid(len(titles), 1, (9, 1.5), sharex=True)
    edges, key = periods.union([periods[-1] + 1]).to_timestamp(), dict[str, Any]()
    for index, (axis, title) in enumerate(zip(axes.flat, titles, strict=True)):
        shown, tint = probabilities.isel(regime=index), regime_colour(names[index], index)
        if "chain" in shown.dims:
            key |= chain_lines(axis, shown["time"].values, shown.values, 1.1)
        else:
            axis.fill_between(edges, np.append(shown, 0), step="post", color=tint, alpha=0.8, lw=0)
        key.update(shade(axis, (), "", reference))
        axis.set(ylim=(0, 1.02), yticks=[0, 0.5, 1])
        axis.set_ylabel("probability", fontsize=9)
        axis.set_title(title, loc="left", fontsize=10)
        date_axis(axis)
    if key:
        legend(figure, list(key.values()), list(key))
    return figure


def responses(
    bands: xr.DataArray, level: float, periods: str, names: Sequence[str], column_title: str = "{}\nshock"
) -> Figure:
    """A row for each variable and a column for each shock, from (band, regime, horizon, variable, shock)."""
    alike = np.allclose(bands, bands.isel(regime=[0]), rtol=1e-7, atol=0)
    regimes = bands["regime"].values[:1] if alike else bands["regime"].values
    figure, axes = grid(
        bands.sizes["variable"], bands.sizes["shock"], (max(2.2, 9 / bands.sizes["shock"]), 1.6), sharex=True
    )
    for (row, column), axis in np.ndenumerate(axes):
        cell = bands.isel(variable=row, shock=column)
        axis.axhline(0, color="#888888", lw=0.7)
        lines = [
            band(axis, cell.sel(regime=k), colour(1) if alike else regime_colour(names[k - 1], k - 1)) for k in regimes
        ]
        horizon_axis(axis)
        if row == 0:
            axis.set_title(column_title.format(text(cell["shock"].item())), fontsize=10)
        if column == 0:
            axis.set_ylabel(text(f"{cell['variable'].item()}\n{measure(cell)}".strip()), fontsize=9)
    figure.align_ylabels()
    figure.supxlabel(f"{periods} after the shock; responses in each variable's own units", fontsize=9)
    legend(figure, lines, [f"{'' if alike else f'{names[k - 1]}: '}median and {level:.0%} band" for k in regimes])
    return figure


def variance_shares(shares: xr.DataArray, periods: str, names: Sequence[str]) -> Figure:
    """A row for each variable and a column for each regime, from (regime, horizon, variable, shock)."""
    figure, axes = grid(shares.sizes["variable"], shares.sizes["regime"], (4, 1.35), sharex=True, sharey=True)
    colours = [colour(index + 2) for index in range(shares.sizes["shock"])]
    for (row, column), axis in np.ndenumerate(axes):
        cell = shares.isel(variable=row, regime=column)
        areas = axis.stackplot(
            cell["horizon"], cell.transpose("shock", "horizon"), colors=colours, edgecolor="white", lw=0.4
        )
        for index, area in enumerate(areas):
            area.set_hatch(("", "//", "..", "xx")[index // 8 % 4])  # once the colours repeat
        axis.set(ylim=(0, 1), yticks=[0, 0.5, 1])
        horizon_axis(axis)
        if row == 0 and shares.sizes["regime"] > 1:
            axis.set_title(names[column], fontsize=10)
        if column == 0:
            axis.set_ylabel(text(cell["variable"].item()), fontsize=9)
    figure.supxlabel(f"{periods} ahead; mean share of forecast error variance", fontsize=9)
    legend(figure, areas, [name if name == REMAINDER else f"{name} shock" for name in shares["shock"].values])
    return figure


def traces(names: Sequence[str], draws: np.ndarray) -> Figure:
    """Each parameter's chains over time and as histograms, from (chain, draw, parameter)."""
    figure, axes = grid(len(names), 2, (4.5, 1.3), width_ratios=(3, 1), sharey="row")
    for (over_time, overall), name, chains in zip(axes, names, np.moveaxis(draws, -1, 0), strict=True):
        key = chain_lines(over_time, np.arange(chains.shape[1]), chains, 0.4 if chains.shape[1] > 100 else 1)
        edges = np.linspace(chains.min(), chains.max(), 41) if np.ptp(chains) > 1e-9 * np.abs(chains).max() else None
        groups = {1: chains.ravel()} if len(chains) > MANY_CHAINS else dict(enumerate(chains))
        for i, chain in groups.items() if edges is not None else ():
            overall.hist(chain, edges, histtype="step", orientation="horizontal", color=colour(i))
        over_time.set_title(text(name), loc="left", fontsize=9)
        horizon_axis(over_time)
        overall.set_xticks([])
    axes[-1, 0].set_xlabel("draw", fontsize=9)
    legend(figure, list(key.values()), list(key))
    return figure
