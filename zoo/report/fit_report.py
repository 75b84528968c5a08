"""`FitReport`: the page of one fit. A model's subclass gives the sections on its results."""

from collections.abc import Sequence

from macrozoo.analysis.identification import wording
from macrozoo.analysis.identification.history import WEAK
from macrozoo.plots.accessor import Plots
from macrozoo.plots.style import period_name
from macrozoo.record.record import Record
from macrozoo.report.content import Item, Report, Section, Table
from macrozoo.report.forecasts import forecast_sections, scenario_sections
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
        if not record.scheme:
            return []
        results = self.plot.results
        items: list[Item] = [wording.sentence(record)]
        if results.refusal:
            return [*items, results.refusal]
        if "signs" in record.scheme:
            caption = "A draw meets them if some rotation does. Few rotations meet restrictions that say much."
            if results.is_weighted:
                caption += " Results resample the draws by their importance weights."
            items.append(
                Table("restrictions", "How often the restrictions are met", caption, results.restrictions(), 2)
            )
        if "instruments" in record.scheme:
            caption = f"The mean error's regression on the instrument. An F below {WEAK} is weak."
            items.append(Table("restrictions", "The first stage", caption, results.restrictions(), 2))
        return items

    def parameter_note(self) -> str:
        return "Regimes count from 1."

    def build(self, command: str | None, included: Sequence[Section]) -> Report:
        plot, record = self.plot, self.plot.record
        sections = [*mode_sections(plot), *self.sections()]
        if items := self.scheme_items():
            sections.append(Section("Identification", items))
        caption = f"Mean, standard deviation, quantiles, effective draws and R-hat. {self.parameter_note()}"
        sections += [
            *forecast_sections(plot, self.decomposition_draws),
            *scenario_sections(plot),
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
    if left_out := record.sample_options.get("leave_out"):
        text += f" Left out: {', '.join(left_out).replace(':', ' to ')}."
    if (shown := record.posterior.sizes["draw"]) < record.settings["draws"]:
        text += (
            f" Parameters and their diagnostics use all {record.settings['draws']:,} draws of each chain. The rest "
            f"uses {shown:,} of them, evenly spaced."
        )
    return text
