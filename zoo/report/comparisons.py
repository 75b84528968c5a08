"""Pages and sections that compare: fits with one another, and what a user adds to a report."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from macrozoo.analysis import comparison, differences
from macrozoo.analysis.forecasting.predictive import DataSets
from macrozoo.analysis.forecasting.update import Update
from macrozoo.analysis.results import HoldsResults, Results, results_of
from macrozoo.kernels.errors import InputError
from macrozoo.plots.accessor import Plots
from macrozoo.report import forecasts
from macrozoo.report.content import Includable, Item, Picture, Report, Section, Table

_CHANGED = 15


def comparison_items(table: pd.DataFrame) -> list[Item]:
    best, rest = table.index[0], table.iloc[1:]
    if "elpd" not in table:
        caption = (
            "Bayes factors are against the best, and probabilities take the fits to be equally likely beforehand. Both "
            "depend on how wide each prior is. Errors are Monte Carlo standard errors."
        )
        story = f"{best} has the highest marginal likelihood."
        return [story, Table("comparison", "Marginal likelihoods", caption, pd.DataFrame(table), 2)]
    close = rest.index[-rest["difference"] < (2 * rest["difference_se"]).clip(lower=4)]
    story = f"{best} predicts best. " + (
        f"The data do not clearly prefer it to: {', '.join(close)}."
        if len(close)
        else "Every other fit is clearly worse."
    )
    caption = (
        "elpd is the log density of each period given those before, summed, with that period left out of the "
        "parameters' posterior by Pareto-smoothed weights. A difference under 4, or under two standard errors, is not "
        "clear."
    )
    return [story, Table("comparison", "Predictive fit", caption, pd.DataFrame(table), 1)]


def beside_items(plot: Plots, fits: Mapping[str, Results], name: str) -> list[Item]:
    (first, one), (second, two) = fits.items()
    try:
        figure = plot.beside(HoldsResults(two), labels=(first, second))
    except InputError as error:
        return [str(error)]
    changed = differences.shifts(one.parameters, two.parameters).head(_CHANGED)
    caption = f"mean is {first}'s, and other_mean {second}'s. shift is in standard deviations."
    return [
        Picture(name, f"{first} beside {second}", "The parameters that change most, of each kind.", figure),
        Table(name, "The most changed parameters", caption, changed, folded=True),
    ]


def comparison_report(plot: Plots, fits: Mapping[str, Results], table: Any) -> Report:
    """`plot` is the first fit's."""
    (first, one), *others = fits.items()
    sections = [Section("Which predicts best?", comparison_items(table))]
    for number, (name, fit) in enumerate(others, 1):
        sections.append(
            Section(f"What changes in {name}", beside_items(plot, {first: one, name: fit}, f"beside_{number}"))
        )
    periods, citations = one.record.periods, dict.fromkeys(fit.record.definition.citation for fit in fits.values())
    subtitle = f"{', '.join(one.record.data.columns)}. {periods[0]} to {periods[-1]}."
    passed = "The comparison passed its self-checks. Each fit's own are in its report."
    return Report("Fits compared", subtitle, tuple(table.warnings), sections, " ".join(citations), passed)


def included_sections(plot: Plots, include: Sequence[Any]) -> list[Section]:
    sections = []
    for number, item in enumerate(include if isinstance(include, list | tuple) else [include], 1):
        name = f"included_{number}"
        if isinstance(item, xr.DataArray) and item.name in ("forecast", "counterfactual"):
            title, items = f"Your {item.name}", forecasts.forecast_items(plot, item, name=name)
        elif isinstance(item, Update):
            title, items = "Regimes with newer data", forecasts.real_time_items(plot, item.regimes(), name)
        elif isinstance(item, DataSets):
            title, items = f"{item.source.capitalize()} predictive check", forecasts.replicate_items(item, name)
        elif isinstance(item, Includable):
            section = item._section(name)
            title, items = section.title, section.items
        elif isinstance(item, HoldsResults):
            both = {"this fit": plot.results, "the other": results_of(item)}
            title, items = "Beside another fit", beside_items(plot, both, name)
            try:
                table = comparison.ranked(both)
                items += [*(f"Warning. {doubt}" for doubt in table.warnings), *comparison_items(table)]
            except InputError as error:
                items.append(str(error))
        else:
            raise InputError(
                f"A report cannot include a {type(item).__name__}. It takes forecasts, counterfactuals, updates, "
                "predictive checks, backtests, sensitivities and other fits."
            )
        doubts = item.warnings if isinstance(item, Update | Includable) else ()
        sections.append(Section(title, [*(f"Warning. {doubt}" for doubt in doubts), *items]))
    return sections
