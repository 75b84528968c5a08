"""The model's sections of the report: cycles, interactions and responses."""

from functools import partial

import pandas as pd
import xarray as xr

from macrozoo.models.panel_ms_var.plots import PanelVARPlots
from macrozoo.report.content import Item, Picture, Section, Table, attempted
from macrozoo.report.fit_report import FitReport
from macrozoo.report.panels import cycle_section, interval_text, response_section, some_units


class PanelVARReport(FitReport):
    plot: PanelVARPlots

    def sections(self) -> list[Section]:
        plot, groups = self.plot, []
        if len(plot.record.units) > 1:
            caption = "The members' probabilities, averaged with their weights."
            groups.append(Picture("group_regimes", "Each group's cycle", caption, plot.regimes(by_group=True)))
        cycles = cycle_section(plot, f"is recession: the lowest intercept of {plot.record.data.columns[0]}", groups)
        return [cycles, *attempted(partial(_interactions, plot), partial(response_section, plot))]

    def parameter_note(self) -> str:
        if not self.plot.record.options.get("standardise"):
            return super().parameter_note()
        units = "coefs and covariance are in the data's units. The sites before them are in standardised units."
        return f"{super().parameter_note()} {units}"


def interaction_table(draws: xr.DataArray) -> pd.DataFrame:
    table = interval_text(draws, draws.mean(("chain", "draw"))).unstack("term")[list(draws["term"].values)]
    return table.swaplevel().sort_index()


def _interactions(plot: PanelVARPlots) -> Section:
    caption = (
        "The change in the probability of staying in a regime for one more period, when a group's other members go "
        "from none to all in recession, or a covariate rises by one standard deviation. Means and 90% intervals."
    )
    some, cut = some_units(plot)
    items: list[Item] = [
        Table(
            "interactions",
            "What moves the probability of staying",
            caption,
            interaction_table(plot.results.interactions()),
        )
    ]
    if len(plot.record.units) > 1:
        figure = plot.interactions(units=some)
        items.append(Picture("staying", "Do recessions abroad prolong one at home?", cut.strip(), figure))
    return Section("Interactions", items)
