"""Modes side by side."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from macrozoo.analysis.modes import DENSITIES
from macrozoo.analysis.results import Results
from macrozoo.plots.style import colour, date_axis, grid, text


def of_fit(results: Results) -> Figure:
    modes, record = results.modes, results.record
    numbers = range(1, len(modes) + 1)
    shown = {DENSITIES[name]: record.statistics[name].values for name in results.densities[:1]} | modes.telling(2)
    weight = "probability {probability:.2f}" if record.tempered or record.weighed else "chains: {chains}"
    return _side_by_side(
        {f"Mode {k}, {weight.format(**modes.weight(k))}": results.of(modes.part(k)).history() for k in numbers},
        {name: [values[modes.labels.values == k] for k in numbers] for name, values in shown.items()},
    )


def _side_by_side(histories: Mapping[str, xr.DataArray], samples: Mapping[str, Sequence[np.ndarray]]) -> Figure:
    """A row for each title: its (time, [unit]) history, and its part of each sample."""
    first = next(iter(histories.values()))
    units, probabilities = first.sizes.get("unit", 1), "regime" in first.coords
    ratios, height = (3.6, *[1] * len(samples)), max(1.3, 0.5 + 0.14 * units)
    figure, axes = grid(len(histories), len(ratios), (9.5 / len(ratios), height), width_ratios=ratios, sharex="col")
    for index, (axis, (title, history)) in enumerate(zip(axes[:, 0], histories.items(), strict=True)):
        if units > 1:
            axis.pcolormesh(history["time"], np.arange(units), history.values.T, cmap="Oranges", vmin=0, vmax=1)
            axis.set_yticks(np.arange(units), map(text, history["unit"].values), fontsize=7)
            axis.invert_yaxis()
        elif probabilities:
            axis.fill_between(history["time"], history.values.ravel(), step="post", color=colour(index), lw=0)
            axis.set(ylim=(0, 1.02), yticks=[0, 0.5, 1])
        else:
            axis.plot(history["time"], history, color=colour(index), lw=1)
        axis.set_title(title, loc="left", fontsize=10)
        date_axis(axis, 8)
    axes[-1, 0].set_xlabel(f"{first.name}{', from 0 (light) to 1 (dark)' if units > 1 else ''}", fontsize=9)
    for column, (name, parts) in zip(axes.T[1:], samples.items(), strict=True):
        ends = np.array([np.quantile(part, [0.01, 0.99], method="nearest") for part in parts])
        ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
        margin = 0.05 * np.ptp(ends) or 0.5
        for index, (axis, part) in enumerate(zip(column, parts, strict=True)):
            axis.hist(part, np.linspace(ends.min() - margin, ends.max() + margin, 31), color=colour(index))
            axis.set_yticks([])
            axis.spines["left"].set_visible(False)
            axis.xaxis.set_major_locator(MaxNLocator(2))
        column[-1].set_xlabel(textwrap.fill(text(name).replace("[", " [", 1), 20), fontsize=8)
    return figure
