"""The model's own figures."""

from collections.abc import Mapping

import xarray as xr
from matplotlib.figure import Figure

from macrozoo.analysis.responses import Names
from macrozoo.analysis.summary import bands
from macrozoo.models.panel_ms_var import interactions
from macrozoo.models.panel_ms_var.results import PanelVARResults
from macrozoo.plots.accessor import Plots
from macrozoo.plots.accessor_forecasts import chosen_units
from macrozoo.plots.panels import wrapped
from macrozoo.plots.style import band, colour, legend, text


class PanelVARPlots(Plots):
    """What `fit.plot` has besides for `panel_ms_var`."""

    results: PanelVARResults

    def interactions(self, *, units: Names = None, level: float = 0.68) -> Figure:
        """Each unit's probability of staying in recession, against the share of each group's other members in it."""
        groups = interactions.weights(self.record)["group"].values
        curves = {
            f"group {group}": bands(interactions.staying_curves(self.record, index), level).sel(
                unit=chosen_units(self.record, units)
            )
            for index, group in enumerate(groups)
        }
        return staying(curves, level, "share of the group's other members in recession")


def staying(curves: Mapping[str, xr.DataArray], level: float, along: str) -> Figure:
    """A panel for each unit, from each curve's (band, unit, share)."""
    units = list(next(iter(curves.values()))["unit"].values)
    figure, axes = wrapped(units, 2, (4.6, 1.8))
    for axis, unit in zip(axes, units, strict=True):
        lines = [band(axis, curve.sel(unit=unit), colour(i + 1), "share") for i, curve in enumerate(curves.values())]
        axis.set(ylim=(0, 1), xlim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    figure.supxlabel(f"{text(along)}; medians and {level:.0%} bands", fontsize=9)
    figure.supylabel("probability of staying in recession", fontsize=9)
    legend(figure, lines, list(curves))
    return figure
