"""`FitReport`: the page of one fit. A model's subclass gives the sections on its results."""

from collections.abc import Sequence

from macrozoo.analysis import identification
from macrozoo.plots.accessor import Plots
from macrozoo.plots.style import period_name
from macrozoo.record.record import Record
from macrozoo.report.content import Item, Report, Section, Table
from macrozoo.report.forecasts import forecast_sections
from macrozoo.report.modes import mode_sections
from macrozoo.report.regimes import regime_section, volatility_sections
from macrozoo.report.sections import diagnostics_section, settings_section
from macrozoo.report.shocks import shock_sections


class FitReport:
    decomposition_draws = 200

    def __init__(self, plot: Plots) -> None:
        self.plot = plot

    def title(self) -> str:
        return self.plot.record.definition.title

    def sections(self) -> list[Section]:
        shocks = [] if self.plot.results.refusal else shock_sections(self.plot)
        return [regime_section(self.plot), *volatility_sections(self.plot), *shocks]

    def scheme_items(self) -> list[Item]:
        """How a scheme of identification that the user chose fares."""
        record = self.plot.record
        items: list[Item] = [identification.sentence(record)] if record.scheme else []
        if "signs" in record.scheme:
            caption = "A draw meets them if some rotation does. Few rotations meet signs that say much."
            table = self.plot.results.restrictions()
            items.append(Table("restrictions", "How often the signs are met", caption, table, 2))
        return items

    def parameter_note(self) -> str:
        return "Regimes count from 1."

    def build(self, command: str | None, included: Sequence[Section]) -> Report:
        plot, record = self.plot, self.plot.record
        sections = [*mode_sections(plot), *self.sections()]
        if items := self.scheme_items():
            sections.append(Section("Identification by order or signs", items))
        caption = f"Mean, standard deviation, quantiles, effective draws and R-hat. {self.parameter_note()}"
        sections += [
            *forecast_sections(plot, self.decomposition_draws),
            *included,
            Section("Parameters", [Table("summary", "Every parameter", caption, plot.results.parameters, folded=True)]),
            diagnostics_section(plot),
            settings_section(plot, command),
        ]
        report = Report(self.title(), _subtitle(record), plot.results.warnings, sections, record.definition.citation)
        return report.simulated() if record.simulated else report


def _subtitle(record: Record) -> str:
    series, periods = ", ".join(record.data.columns), record.periods
    if record.units:
        series += f" in {', '.join(record.units)}"
    text = f"{series}. {len(periods)} {period_name(periods)}, {periods[0]} to {periods[-1]}."
    if (shown := record.posterior.sizes["draw"]) < record.settings["draws"]:
        text += (
            f" Parameters and their diagnostics use all {record.settings['draws']:,} draws of each chain. The rest "
            f"uses {shown:,} of them, evenly spaced."
        )
    return text
