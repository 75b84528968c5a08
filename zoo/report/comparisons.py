"""Pages and sections that compare: fits with one another, forecasts with outcomes, and what a user adds to a report."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from macrozoo.analysis import comparison, differences
from macrozoo.analysis.forecasting.filtering import Update
from macrozoo.analysis.forecasting.predictive import Replicates
from macrozoo.kernels.errors import InputError
from macrozoo.report import forecasts
from macrozoo.report.content import Item, Picture, Report, Section, Table
from macrozoo.results.backtest import Backtest
from macrozoo.results.fit import Fit
from macrozoo.results.sensitivity import Sensitivity

_CHANGED = 15
_VARIABLES = 8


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


def beside_items(fits: Mapping[str, Fit], name: str) -> list[Item]:
    (first, one), (second, two) = fits.items()
    try:
        figure = one.plot.beside(two, labels=(first, second))
    except InputError as error:
        return [str(error)]
    changed = differences.shifts(one._parameters, two._parameters).head(_CHANGED)
    caption = f"mean is {first}'s, and other_mean {second}'s. shift is in standard deviations."
    return [
        Picture(name, f"{first} beside {second}", "The parameters that change most, of each kind.", figure),
        Table(name, "The most changed parameters", caption, changed, folded=True),
    ]


def comparison_report(fits: Mapping[str, Fit], table: Any) -> Report:
    (first, one), *others = fits.items()
    sections = [Section("Which predicts best?", comparison_items(table))]
    for number, (name, fit) in enumerate(others, 1):
        sections.append(Section(f"What changes in {name}", beside_items({first: one, name: fit}, f"beside_{number}")))
    periods, citations = one._record.periods, dict.fromkeys(fit._record.definition.citation for fit in fits.values())
    subtitle = f"{', '.join(one._record.data.columns)}. {periods[0]} to {periods[-1]}."
    passed = "The comparison passed its self-checks. Each fit's own are in its report."
    return Report("Fits compared", subtitle, tuple(table.warnings), sections, " ".join(citations), passed)


def backtest_items(test: Backtest) -> list[Item]:
    origins, names = test.r_hat.index, list(test.scores.index.unique("variable")[:_VARIABLES])
    story = f"{len(origins)} windows end from {origins[0]} to {origins[-1]}, and each is fitted afresh."
    caption = (
        "Lower RMSE and CRPS and a higher log score are better. within_68 and within_90 are how often the bands held "
        "the outcome. A crps_t above 2 says that the benchmark is clearly worse than the model; below -2, better."
    )
    return [
        " ".join([story, *test.notes]),
        Picture(
            "backtest", "Scores by horizon", "Calibrated forecasts follow the diagonal.", test.plot(variables=names)
        ),
        Table("backtest_ends", "The first and the last horizon", caption, pd.DataFrame(test._brief())),
        Table("backtest", "Every horizon", "", pd.DataFrame(test.summary()), folded=True),
    ]


def backtest_report(test: Backtest) -> Report:
    models = list(test.scores.index.unique("model"))
    subtitle = f"Against {', '.join(models[1:])}." * (len(models) > 1)
    sections = [Section("Forecasts against outcomes", backtest_items(test))]
    return Report(f"Backtest of {models[0]}", subtitle, test.warnings, sections, "", "No window's chains disagree.")


def sensitivity_items(found: Sensitivity, name: str) -> list[Item]:
    return [
        found._sentence(),
        Picture(name, "The results that move most", "Against the width of the prior.", found.plot()),
        Table(name, "Every result", "", found.table, folded=True),
    ]


def included_sections(fit: Fit, include: Sequence[Any]) -> list[Section]:
    sections = []
    for number, item in enumerate(include if isinstance(include, list | tuple) else [include], 1):
        name = f"included_{number}"
        if isinstance(item, xr.DataArray) and item.name == "forecast":
            title, items = "Your forecast", forecasts.forecast_items(fit, item, name=name)
        elif isinstance(item, Update):
            title, items = "Regimes with newer data", forecasts.real_time_items(fit, item.regimes(), name)
        elif isinstance(item, Replicates):
            title, items = f"{item.source.capitalize()} predictive check", forecasts.replicate_items(item, name)
        elif isinstance(item, Backtest):
            title, items = "Backtest", backtest_items(item)
        elif isinstance(item, Sensitivity):
            title, items = "Sensitivity to the prior", sensitivity_items(item, name)
        elif isinstance(item, Fit):
            both = {"this fit": fit, "the other": item}
            title, items = "Beside another fit", beside_items(both, name)
            try:
                table: Any = comparison.compare(both)
                items += [*(f"Warning. {doubt}" for doubt in table.warnings), *comparison_items(table)]
            except InputError as error:
                items.append(str(error))
        else:
            raise InputError(
                f"A report cannot include a {type(item).__name__}. It takes forecasts, updates, predictive checks, "
                "backtests, sensitivities and other fits."
            )
        doubts = item.warnings if isinstance(item, Update | Backtest | Sensitivity) else ()
        sections.append(Section(title, [*(f"Warning. {doubt}" for doubt in doubts), *items]))
    return sections
