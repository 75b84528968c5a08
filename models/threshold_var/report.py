"""The model's sections of the report: uncertainty, the threshold, and responses to shocks of each size."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import generalised, levels, regimes, volatility
from macrozoo.analysis.responses import Experiment
from macrozoo.analysis.summary import bands
from macrozoo.analysis.thinning import chosen_draws
from macrozoo.models.threshold_var import results
from macrozoo.plots import figures
from macrozoo.plots.accessor import Plots
from macrozoo.plots.style import period_name
from macrozoo.record.names import UNCERTAINTY
from macrozoo.record.record import Record
from macrozoo.report.content import Item, Picture, Section, Table
from macrozoo.report.fit_report import FitReport
from macrozoo.report.regimes import regime_section
from macrozoo.report.shocks import LEVEL, PLOTTED, horizons_of, shock_sections

STRESS = "P(stress)"
SIZES = (1, -1, 5, -5)
_PEAKS = 3
_SCHEME = (
    "The uncertainty shock is the innovation to log-volatility, and may move every variable at once. The others are "
    "identified by the order of the variables: none moves an earlier one on impact. Responses are simulated from the "
    "sample's own dates, and grouped by the regime of the period that the shock hits."
)


class ThresholdReport(FitReport):
    def sections(self) -> list[Section]:
        plot, opening = self.plot, "Regime 1 is calm, and regime 2 is stress. Stress"
        sections = uncertainty_sections(plot)
        sections.append(regime_section(plot, opening, threshold_items(plot.record), ", when log-volatility is 0"))
        if plot.results.refusal:
            return sections
        return sections + shock_sections(
            plot,
            _SCHEME,
            "A shock is one standard deviation, and the regime is free to change.",
            before=[_uncertainty_shock(plot, horizons_of(plot)[-1])],
            shares_note="Generalised shares (Lanne and Nyberg 2016).",
        )


def uncertainty_table(plot: Plots) -> pd.DataFrame:
    table = (
        bands(volatility.path(plot.record), LEVEL).transpose("time", "band").to_pandas().set_axis(plot.record.periods)
    )
    return table.set_axis(["q16", "median", "q84"], axis=1).assign(
        stress=plot.results.regime_probabilities().isel(regime=-1).values
    )


def peaks(path: pd.Series) -> str:
    """The dates of the highest values that are each the highest within three periods."""
    highest = path[path == path.rolling(7, center=True, min_periods=1).max()].nlargest(_PEAKS)
    return ", ".join(map(str, highest.index.sort_values()))


def uncertainty_sections(plot: Plots) -> list[Section]:
    if not volatility.has_path(plot.record):
        return []
    table = uncertainty_table(plot)
    story = (
        "Uncertainty is the log-volatility h that scales every error: a rise of 1 multiplies their standard deviations "
        f"by 1.65. Its median peaks in {peaks(table['median'])}, and is {table['median'].iloc[-1]:.2f} in "
        f"{table.index[-1]}, on a scale whose long-run mean is 0."
    )
    picture = Picture("uncertainty", "Uncertainty, with stress shaded", "", plot.uncertainty())
    return [Section("Uncertainty", [story, picture, Table("uncertainty", "", "", table)])]


def threshold_items(record: Record) -> list[Item]:
    values, delays = results.draws(record, "threshold"), results.draws(record, "delay")
    if values is None or delays is None:
        return []
    series, (low, median, high) = results.variable(record), np.quantile(values, [0.16, 0.5, 0.84])
    probabilities = pd.Series(delays).value_counts(normalize=True).sort_index()
    delay = ", ".join(f"{d} ({p:.0%})" for d, p in probabilities.items()) if len(probabilities) > 1 else str(delays[0])
    return [
        f"Stress follows when {series.name} exceeds the threshold, whose median is {median:.4g} (68% band {low:.4g} to "
        f"{high:.4g}). {(series <= median).mean():.0%} of its values are at or below that. The delay is {delay}."
    ]


def uncertainty_responses(
    plot: Plots, horizon: int, sizes: Sequence[int] = SIZES, one_date: bool = False
) -> xr.DataArray:
    """Draws of the responses to an uncertainty shock of each `size`, with the probability of stress as a variable."""
    record, experiment = plot.record, Experiment(horizon, switching=True, one_date=one_date)
    variables, probabilities = generalised.run(
        record, experiment, 1.0 * np.outer(sizes, np.array(record.shocks) == UNCERTAINTY), None
    )
    labels = {"draw": chosen_draws(record, None), "variable": [*record.data.columns, STRESS], "size": sizes}
    both = np.concatenate([variables, probabilities[..., -1:, :]], axis=-2)
    return record.label(both, ("regime", "horizon", "variable", "size"), "response", labels)


def _uncertainty_shock(plot: Plots, horizon: int) -> Picture:
    every = uncertainty_responses(plot, horizon)
    columns = {f"{size:+d} sd": every.sel(size=size, drop=True) for size in SIZES}
    held = (
        plot.results.irf(horizon, shocks=UNCERTAINTY, switching=False).isel(shock=0, drop=True).reset_coords(drop=True)
    )
    columns["+1 sd, regime\nheld fixed"] = held.reindex(variable=columns["+1 sd"]["variable"], fill_value=0)
    draws = xr.concat(list(columns.values()), pd.Index(list(columns), name="shock", dtype=object))
    shown = draws.isel(variable=[*range(min(PLOTTED, held.sizes["variable"])), -1])
    periods, names = period_name(plot.record.periods), regimes.names(plot.record)
    return Picture(
        "uncertainty_responses",
        "Responses to uncertainty shocks of each size and sign",
        "The last row is the change in the probability of stress. Each panel has its own scale.",
        figures.responses(levels.labelled(plot.record, bands(shown, LEVEL)), LEVEL, periods, names, "{}"),
    )
