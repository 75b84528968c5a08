"""The report's sections on forecasts, real-time regimes, the history of shocks, and predictive checks."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from macrozoo.analysis import multipliers, regimes
from macrozoo.analysis.forecasting import decomposition, filtering, named_scenarios, nowcast, predictive, quantiles
from macrozoo.analysis.forecasting.ensemble import InformationSet
from macrozoo.analysis.forecasting.forecast import Scenario, forecast, nowcast_of
from macrozoo.analysis.forecasting.predictive import DataSets
from macrozoo.analysis.forecasting.rates import KINDS
from macrozoo.analysis.summary import FitWarning
from macrozoo.kernels.errors import InputError, NotApplicable
from macrozoo.plots import checks
from macrozoo.plots import forecasts as figures
from macrozoo.plots.accessor import Plots
from macrozoo.plots.accessor_forecasts import chosen_series, contributions_figure
from macrozoo.plots.style import period_name
from macrozoo.record.names import LEVELS, PATH_VARIABLE, SCENARIOS, Labelling
from macrozoo.report.content import Item, Picture, Section, Table

_DRAWS = 200
_DRAWS_WITH_HOLES = 20
_VARIABLES = 6
_UNITS = 12


def usual_horizon(plot: Plots) -> int:
    return {"quarters": 8, "years": 3}.get(period_name(plot.record.periods), 12)


def forecast_sections(plot: Plots, decomposition_draws: int) -> list[Section]:
    """An edit that a result cannot follow leaves its reason in a section's place."""
    record = plot.record
    makers: dict[str, Callable[[], list[Item]]] = {}
    if multipliers.names(record):
        makers["Responses to exogenous series"] = lambda: _multipliers(plot)
    if record.has_imputed:
        makers["Missing values"] = lambda: _imputed(plot)
    makers["Forecast"] = lambda: forecast_items(plot, forecast(plot.results, Scenario(usual_horizon(plot), hold=True)))
    if record.labelling not in (Labelling.NONE, Labelling.RULE):
        count = _DRAWS_WITH_HOLES if record.has_imputed else _DRAWS
        makers["Regimes in real time"] = lambda: real_time_items(plot, filtering.filtered(record, count))
    makers["Historical decomposition"] = lambda: _history(plot, decomposition_draws)
    makers["Posterior predictive check"] = lambda: replicate_items(predictive.posterior(record, _DRAWS))
    sections = []
    for title, make in makers.items():
        try:
            sections.append(Section(title, make()))
        except NotApplicable as refusal:
            sections.append(Section(title, [str(refusal)]))
    return sections


def scenario_sections(plot: Plots) -> list[Section]:
    sections = []
    for number, name in enumerate(plot.record.settings.get(SCENARIOS, ()), 1):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)  # The section shows them.
                draws = named_scenarios.result(plot.results, name)
                baseline = named_scenarios.baseline(plot.results, name)
            sections.append(
                Section(f"Scenario: {name}", forecast_items(plot, draws, baseline, name=f"scenario_{number}"))
            )
        except InputError as error:
            sections.append(Section(f"Scenario: {name}", [f"Warning. It has no result. {error}"]))
    return sections


def by_period(table: pd.DataFrame, plot: Plots) -> pd.DataFrame:
    frequency = plot.record.periods.freq
    return table.rename(
        index=lambda stamp: str(stamp.to_period(frequency)), level="time" if table.index.nlevels > 1 else None
    )


def _shown(plot: Plots, most: int) -> tuple[dict[str, list[str]], str]:
    record = plot.record
    place = chosen_series(plot.record, list(record.data.columns[: plot._most_variables]), None, most)
    is_cut = len(place["variable"]) < record.data.shape[1] or len(place.get("unit", ())) < len(record.units)
    return place, " The first series are shown." if is_cut else ""


def forecast_items(
    plot: Plots,
    draws: xr.DataArray,
    baseline: xr.DataArray | None = None,
    events: Sequence[str] = (),
    name: str = "forecast",
) -> list[Item]:
    place, cut = _shown(plot, 18)
    shown: dict[str, Any] = {"variables": place["variable"], "units": place.get("unit")}
    if draws.name == "counterfactual":
        figure, title, sources = (
            plot.counterfactual(draws, **shown),
            "The data, and what might have been",
            "and hidden states",
        )
    else:
        figure, title, sources = (
            plot.forecast(draws, baseline=baseline, **shown),
            "The data, and the paths ahead",
            "hidden states and shocks",
        )
    items: list[Item] = [
        *(f"Warning. {doubt}" for doubt in draws.attrs.get("warnings", "").splitlines()),
        " ".join(
            [
                f"Bands carry the uncertainty in parameters, {sources}.",
                *draws.attrs.get("notes", "").splitlines(),
            ]
        ),
        Picture(name, title, cut.strip(), figure),
        Table(name, "Quantiles", "", by_period(quantiles.table(draws), plot), folded=True),
    ]
    for kind in KINDS if LEVELS in draws.attrs else ():
        with contextlib.suppress(InputError):  # Not every path completes a year.
            table = quantiles.table(draws, rates=kind)
            table = (
                table.rename(index=lambda stamp: str(stamp.year), level="time")
                if kind == "annual"
                else by_period(table, plot)
            )
            items.append(Table(f"{name}_{kind}", f"{kind.capitalize()} rates", "", table, 2, folded=kind != "annual"))
    if PATH_VARIABLE in draws.coords:
        probabilities, names = quantiles.regimes(draws), regimes.names(plot.record)
        title, table = "Probability of each regime", probabilities.assign_coords(regime=names)
        if "unit" in probabilities.dims:
            title, table = f"Probability of {names[0]}", probabilities.isel(regime=0, drop=True)
        items.append(Table(f"{name}_regimes", title, "", by_period(table.to_pandas(), plot), 2))
    if events:
        items.append(
            Table(f"{name}_events", "Probabilities of events", "", by_period(event_table(draws, events), plot), 2)
        )
    return items


def event_table(draws: xr.DataArray, events: Sequence[str]) -> pd.DataFrame:
    columns = {
        f"{event}{', at least once by then' if by_then else ''}": quantiles.probability(draws, event, by_then=by_then)
        for event in events
        for by_then in (False, True)
    }
    return pd.DataFrame({name: each.transpose(..., "time").to_series() for name, each in columns.items()}).dropna(
        how="all"
    )


def real_time_items(plot: Plots, filtered: xr.DataArray, name: str = "filtered") -> list[Item]:
    record = plot.record
    index, units = regimes.highlighted(record) - 1, {"unit": record.units[:_UNITS]} if record.units else {}
    late, early = (each.isel(regime=index).sel(units) for each in (plot.results.regime_probabilities(), filtered))
    return [
        Picture(
            name,
            "What could be seen at the time",
            "The line uses no later data to find the regime, but its parameters are those of the whole sample.",
            figures.real_time(late, early, regimes.names(record)[index], index),
        ),
        Table(
            f"{name}_probabilities",
            "",
            "",
            by_period(filtered.to_series().unstack("regime").add_prefix("regime "), plot),
        ),
    ]


def _multipliers(plot: Plots) -> list[Item]:
    (place, cut), horizon = _shown(plot, 18), 3 * usual_horizon(plot)
    shocks = multipliers.names(plot.record)[: 1 if plot.record.units else _VARIABLES]
    figure = plot.multipliers(
        horizon, variables=place["variable"], units=place.get("unit"), shocks=shocks, draws=2 * _DRAWS
    )
    caption = f"Each rises by one of its own units for one period, and the regime is held.{cut}"
    return [Picture("multipliers", "Dynamic multipliers", caption, figure)]


def _imputed(plot: Plots) -> list[Item]:
    drawn, information = nowcast.imputed(plot.record)["imputed"], InformationSet.of(plot.record)
    story = f"{int(drawn.sum()):,} of the {drawn.size:,} values are drawn with the parameters."
    slower = plot.record.sample_options.get("aggregated", {})
    story += "".join(
        f" Each value of {name} is the {kind} of its periods."
        if kind != "growth"
        else f" Each value of {name} is a growth rate between means."
        for name, kind in slower.items()
    )
    items: list[Item] = [story, Picture("imputed", "The series that have holes", "", plot.imputed())]
    if nowcast.edge(information):
        draws = nowcast_of(plot.results, Scenario(1, hold=True), None)
        table = by_period(quantiles.table(draws).dropna(how="all"), plot)
        table = table[table.max(axis=1) - table.min(axis=1) > 1e-9 * table.abs().max(axis=1)]
        caption = "A slower series' value stands in the last of its periods."
        items.append(Table("nowcast", "The values that are yet to be published", caption * bool(slower), table))
    return items


def _history(plot: Plots, count: int) -> list[Item]:
    draws, (place, cut) = plot.results.with_remainder(plot.results.decomposition(draws=count), True), _shown(plot, 6)
    means = decomposition.means(draws)[0].reset_coords(drop=True)
    table = pd.DataFrame(
        means.values.reshape(-1, means.sizes["shock"]), means.isel(shock=0).to_series().index, means["shock"].values
    )
    caption = (
        "Posterior means. The hidden states stay on their estimated paths, so a shock is credited with its effect "
        "given them. The baseline is what the first values and the intercepts give."
    )
    return [
        Picture(
            "decomposition",
            "What moved each series",
            f"{caption}{cut} {draws.attrs.get('notes', '')}".strip(),
            contributions_figure(plot.record, draws, place),
        ),
        Table("decomposition", "", "", by_period(table.dropna(how="all"), plot)),
    ]


def replicate_items(found: DataSets, name: str = "predictive") -> list[Item]:
    table, whole = found.summary(), found.observed
    if found.exploded == 1:
        return [f"Every data set simulated from the {found.source} explodes."]
    odd: Any = table.index[(table["share_above"] - 0.5).abs() > 0.49]
    listed = "; ".join(f"{key[-1]} of {' '.join(key[:-1])}" for key in odd[:8]) + ("; and more" if len(odd) > 8 else "")
    story = f"The {found.source} simulates data sets over the sample's dates. "
    story += (
        f"In {len(odd)} of {len(table)} statistics the data lie outside 98% of them{': ' if listed else ''}{listed}."
    )
    figure = checks.data_sets(found, list(whole["variable"].values[:_VARIABLES]))
    return [
        story,
        Picture(name, "The data beside the model's own", "A black line marks the data's statistic.", figure),
        Table(
            name,
            "The statistics",
            "share_above is the share of simulated data sets at or above the data.",
            table,
            folded=True,
        ),
    ]
