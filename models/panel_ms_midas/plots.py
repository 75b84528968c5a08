"""The model's own figures: the indicators' effects, and the ragged panel."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from macrozoo.analysis import regimes
from macrozoo.analysis.responses import Names
from macrozoo.analysis.summary import bands
from macrozoo.kernels.errors import InputError, select
from macrozoo.models.panel_ms_midas import effects
from macrozoo.models.panel_ms_midas.results import MidasResults
from macrozoo.plots.accessor import Plots
from macrozoo.plots.accessor_forecasts import chosen_units
from macrozoo.plots.panels import wrapped
from macrozoo.plots.style import (
    INK,
    Spells,
    band,
    colour,
    date_axis,
    grid,
    horizon_axis,
    legend,
    period_name,
    shade,
    text,
)

_MARKERS = "os^Dv"


class MidasPlots(Plots):
    """What `fit.plot` has besides for `panel_ms_midas`."""

    results: MidasResults
    _most_variables = 1

    def data(self, *, units: Names = None, reference: Any = None) -> Figure:
        """Each unit's standardised series, shaded where regime 1 is more likely than not."""
        shown, spells = chosen_units(self.record, units), regimes.spells(self.record)
        return standardised_series(self.record.data, {k: spells[k] for k in shown}, self._reference(reference))

    def effects(
        self, indicator: str | None = None, *, variables: Names = None, units: Names = None, level: float = 0.9
    ) -> Figure:
        """Summed effects by regime, with highest-density intervals. By default, of the first indicator."""
        table = effects.table(self.record, level)
        name = select("indicator", indicator, list(table.index.unique("indicator")))[0]
        rows = table.xs(name, level="indicator")
        chosen = effects.series(self.record)[self._series(variables, units)]
        rows = rows[rows.index.droplevel("regime").isin(chosen)]
        return intervals(rows, select("variable", variables, self._names), name, level)

    def asymmetry(self, *, by_lag: bool = False, variables: Names = None, units: Names = None) -> Figure:
        """Each series' standardised effects in regime 1 against those in the last regime, summed or `by_lag`."""
        draws = (effects.by_lag if by_lag else effects.summed)(self.record, True)
        shown = draws.mean(effects.DRAWS).where(xr.DataArray(self._series(variables, units), dims="equation"))
        return asymmetry(effects.by_unit(self.record, shown).dropna("variable", how="all"))

    def lag_profiles(self, *, variables: Names = None, units: Names = None, level: float = 0.9) -> Figure:
        """Each lag's coefficient by regime. Without `variables`, each unit shows its first series."""
        chosen = self._series(variables, units)
        if variables is None:
            chosen &= ~effects.series(self.record).get_level_values("unit").duplicated()
        steps = period_name(pd.PeriodIndex([], freq=self.record.settings["indicator_frequency"]))
        draws = effects.by_lag(self.record).isel(equation=chosen)
        return profiles(bands(draws, level), level, "observations" if steps == "days" else steps)

    def _series(self, variables: Names, units: Names) -> np.ndarray:
        """Which of a ragged panel's equations are meant."""
        known = effects.series(self.record)
        chosen = known.isin(chosen_units(self.record, units), "unit") & known.isin(
            select("variable", variables, self._names), "variable"
        )
        if not chosen.any():
            raise InputError("Those units have none of those variables. fit.coverage() lists the series.")
        return chosen


def intervals(table: pd.DataFrame, order: Sequence[str], indicator: str, level: float) -> Figure:
    """A panel for each variable, from `median`, `lower` and `upper` by unit, variable and regime."""
    units, present, regimes = (list(table.index.unique(name)) for name in ("unit", "variable", "regime"))
    variables = [name for name in order if name in present]
    figure, axes = wrapped(variables, 1, (5, 0.55 + 0.17 * len(units)), sharex=False)
    key = {}
    for axis, variable in zip(axes, variables, strict=True):
        axis.axvline(0, color="#888888", lw=0.7)
        for index, regime in enumerate(regimes):
            rows = table.xs((variable, regime), level=("variable", "regime"))
            heights = pd.Index(units).get_indexer(rows.index) + 0.6 * ((index + 0.5) / len(regimes) - 0.5)
            axis.hlines(heights, rows["lower"], rows["upper"], color=colour(index), lw=1.2)
            key[f"regime {regime}"] = axis.plot(rows["median"], heights, "o", color=colour(index), ms=3)[0]
        axis.set_yticks(range(len(units)), list(map(text, units)))
        axis.set_ylim(len(units) - 0.4, -0.6)
        axis.xaxis.set_major_locator(MaxNLocator(3))
    what = f"summed effect of one unit of {text(indicator)}, in each series' own units"
    figure.supxlabel(f"{what}; medians and {level:.0%} highest-density intervals", fontsize=9)
    legend(figure, list(key.values()), list(key))
    return figure


def asymmetry(means: xr.DataArray) -> Figure:
    """Regime 1 against the last regime, from standardised (unit, variable, regime, indicator[, lag])."""
    along = "lag" if "lag" in means.dims else "variable"
    figure, axes = wrapped(list(means["indicator"].values), 1, (8.6, 4.2), sharex=False, sharey=False)
    key = {}
    for axis, indicator in zip(axes, means["indicator"].values, strict=True):
        shown = means.sel(indicator=indicator)
        for index, label in enumerate(means[along].values):
            first, last = (shown.sel({along: label}).isel(regime=k).values.ravel() for k in (0, -1))
            style: dict[str, Any] = {"color": colour(index), "ms": 4, "alpha": 0.8, "mew": 0}
            key[f"{'lag ' if along == 'lag' else ''}{label}"] = axis.plot(
                first, last, _MARKERS[index // 8 % 5], **style
            )[0]
        low, high = min(float(shown.min()), 0), max(float(shown.max()), 0)
        ends = low - 0.06 * (high - low), high + 0.06 * (high - low)
        axis.plot(ends, ends, "--", color=INK, lw=0.8)
        axis.axhline(0, color="#cccccc", lw=0.7, zorder=0)
        axis.axvline(0, color="#cccccc", lw=0.7, zorder=0)
        axis.set(xlim=ends, ylim=ends, xlabel="effect in regime 1", ylabel=f"effect in regime {means.sizes['regime']}")
        axis.xaxis.set_major_locator(MaxNLocator(4))
    figure.supxlabel("posterior means, in standard deviations of the series for one of the indicator", fontsize=9)
    legend(figure, list(key.values()), list(key))
    return figure


def profiles(bands: xr.DataArray, level: float, steps: str) -> Figure:
    """A row for each `equation` and a column for each indicator, from (band, equation, regime, indicator, lag)."""
    columns = bands.sizes["indicator"]
    figure, axes = grid(bands.sizes["equation"], columns, (max(3, 8 / columns), 1.25), sharex=True)
    for (row, column), axis in np.ndenumerate(axes):
        cell = bands.isel(equation=row, indicator=column)
        axis.axhline(0, color="#888888", lw=0.7)
        lines = [band(axis, cell.isel(regime=k), colour(k), "lag") for k in range(cell.sizes["regime"])]
        for k, line in enumerate(lines if cell.sizes["lag"] == 1 else ()):  # One lag makes no line and no area.
            line.set_marker("o")
            axis.vlines(
                cell["lag"], *cell.isel(regime=k).sel(band=["lower", "upper"]), color=colour(k), alpha=0.4, lw=4
            )
        axis.set_title(text(f"{cell['equation'].item()}, on {cell['indicator'].item()}"), loc="left", fontsize=9)
        horizon_axis(axis)
    figure.supxlabel(f"{steps} before the period's last; effects in each series' own units", fontsize=9)
    legend(figure, lines, [f"regime {k}: median and {level:.0%} band" for k in bands["regime"].values])
    return figure


def standardised_series(data: pd.DataFrame, shaded: Mapping[str, Spells], reference: Mapping[str, Spells]) -> Figure:
    """A panel for each unit in `shaded`, with all its series. A hole is a break in a line."""
    units: Sequence[str] = list(shaded)
    figure, axes = wrapped(units, 7, (9, 1.3))
    key = {}
    for axis, unit in zip(axes, units, strict=True):
        own = data.xs(unit, level="unit")
        for index, (name, column) in enumerate(((own - own.mean()) / own.std()).items()):
            if column.notna().any():
                style: dict[str, Any] = {"color": colour(index), "lw": 0.7, "ls": ("-", "--", ":")[index // 8 % 3]}
                key[name] = axis.plot(own.index.to_timestamp(), column.to_numpy(), **style)[0]
        date_axis(axis, 7)
    key = {name: key[name] for name in data.columns if name in key}
    for axis, unit in zip(axes, units, strict=True):
        key.update(shade(axis, shaded[unit], "regime 1", reference.get(unit, ())))
    figure.supylabel("standard deviations from each series' mean", fontsize=9)
    legend(figure, list(key.values()), list(key))
    return figure
