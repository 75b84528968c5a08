"""The methods of `fit.plot` for forecasts, decompositions and checks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from macrozoo.analysis import differences
from macrozoo.analysis.forecasting import decomposition, levels, nowcast, predictive
from macrozoo.analysis.forecasting.counterfactual import Counterfactual, counterfactual
from macrozoo.analysis.forecasting.ensemble import InformationSet
from macrozoo.analysis.forecasting.forecast import Scenario
from macrozoo.analysis.forecasting.forecast import forecast as forecast_of
from macrozoo.analysis.forecasting.rates import RATES
from macrozoo.analysis.responses import Names
from macrozoo.analysis.results import HoldsResults, Results, results_of
from macrozoo.analysis.summary import flatten
from macrozoo.data.dates import following
from macrozoo.kernels.errors import InputError, select
from macrozoo.plots import checks, forecasts
from macrozoo.record.names import LEVELS
from macrozoo.record.record import Record

_MOST_SERIES = 18
_PARAMETERS = 6


class ForecastPlots:
    # How many of the variables a report draws ahead.
    _most_variables = 6

    def __init__(self, results: Results) -> None:
        self.results, self.record = results, results.record

    def forecast(
        self,
        forecast: int | xr.DataArray = 12,
        *,
        baseline: xr.DataArray | None = None,
        variables: Names = None,
        units: Names = None,
        **options: Any,
    ) -> Figure:
        """Fan charts of a forecast that you have, or of one to this horizon with `Fit.forecast`'s `options`.

        `baseline` is another forecast, whose median is drawn too.
        """
        place = chosen_series(self.record, variables, units)
        if isinstance(forecast, xr.DataArray) and options:
            raise InputError(f"{', '.join(options)} would have no effect on a forecast that is made. Give a horizon.")
        draws = (
            forecast
            if isinstance(forecast, xr.DataArray)
            else forecast_of(self.results, Scenario.of(forecast, **options))
        )
        for each in (draws, *([] if baseline is None else [baseline])):
            if set(getattr(each, "dims", ())) != {"chain", "draw", "time", *place}:
                raise InputError("Give a whole forecast of this fit, and choose from it with variables and units.")
        if baseline is not None and (LEVELS in draws.attrs) != (LEVELS in baseline.attrs):
            raise InputError("Only one of the forecast and its baseline is in levels. Give both the same levels=.")
        history = self._observed(draws)[-max(3 * draws.sizes["time"], 16) :]
        if draws.name == "nowcast":
            raise InputError(
                "A nowcast has values at several frequencies. See mz.forecasts.table, or fit.plot.imputed()."
            )
        # The time between the fit's data and the forecast of an update is left empty.
        if (follows := following(self.record.periods, 1)[0].to_timestamp()) < draws.indexes["time"][0]:
            history = history.reindex(time=[*history.indexes["time"], follows])
        return forecasts.fans(_some(draws, place), history, baseline)

    def counterfactual(self, start: Any, *, variables: Names = None, units: Names = None, **options: Any) -> Figure:
        """The data beside a counterfactual that you have, or one from `start` with `Fit.counterfactual`'s `options`."""
        place = chosen_series(self.record, variables, units)
        if isinstance(start, xr.DataArray) and (options or set(start.dims) != {"chain", "draw", "time", *place}):
            raise InputError(
                "Give a whole counterfactual of this fit, and no other arguments than variables and units."
            )
        draws = (
            start if isinstance(start, xr.DataArray) else counterfactual(self.results, Counterfactual(start, **options))
        )
        history = self._observed(draws).sel(time=slice(None, draws.indexes["time"][-1]))
        return forecasts.fans(_some(draws, place), history[-max(2 * draws.sizes["time"], 16) :], None)

    def _observed(self, paths: xr.DataArray) -> xr.DataArray:
        """The data, measured as the paths are. Unless those are levels, imputed values stand at their medians."""
        record, information = self.record, InformationSet.of(self.record)
        data, last = information.observed(), record.periods[-1]
        if LEVELS not in paths.attrs:
            if RATES in paths.attrs:
                raise InputError("This figure does not draw rates. Give the forecast that they came from.")
            return nowcast.imputed(record).median(("chain", "draw")) if record.has_imputed else data
        series = levels.of_series(record.settings, last, information, last + 1, True)
        values = [np.r_[np.full(len(data), np.nan), level.past][-len(data) :] for level in series]
        return data.copy(data=np.stack(values, axis=1).reshape(data.shape))

    def imputed(self, *, variables: Names = None, units: Names = None, start: Any = None, end: Any = None) -> Figure:
        """The series that have holes, with the median and bands of what is imputed.

        A slower series' values are dots at the middle of their periods, on the scale of one of the data's periods.
        """
        record, information = self.record, InformationSet.of(self.record)
        draws, data = nowcast.imputed(self.results.abridged.record), information.observed().copy()
        for name, weights in information.slower.items():
            data.loc[{"variable": name}] = data.sel(variable=name).shift(time=-(len(weights) // 2)) / weights.sum()
        lacking = [str(name) for name in draws["variable"].values if draws["imputed"].sel(variable=name).any()]
        if record.units and units is None:
            units = [unit for unit in record.units if draws["imputed"].sel(unit=unit).any()][
                : _MOST_SERIES // max(len(lacking), 1)
            ] or None
        place = chosen_series(record, lacking[:_MOST_SERIES] if variables is None else variables, units)
        kept = {"time": _between(information.dates, start, end)}
        if not (draws := draws.sel(place).isel(kept))["imputed"].any():
            raise InputError("No value of those series and dates was imputed. Choose others.")
        return forecasts.imputed(draws, data.isel(kept))

    def decomposition(
        self, *, variables: Names = None, units: Names = None, start: Any = None, end: Any = None, **options: Any
    ) -> Figure:
        """Each shock's mean contribution to the data, less their baseline. `options` are `Fit.decomposition`'s."""
        place = chosen_series(self.record, variables, units, _PARAMETERS)
        draws = self.results.with_remainder(self.results.decomposition(**options), True)
        return contributions_figure(self.record, draws, place, start, end)

    def predictive(self, *, variables: Names = None, units: Names = None, **options: Any) -> Figure:
        """The data beside data sets simulated from the posterior. `options` are `Fit.predictive`'s."""
        return checks.data_sets(predictive.posterior(self.record, **options), variables, units)

    def beside(
        self, other: HoldsResults, *, parameters: Names = None, labels: Sequence[str] = ("this fit", "the other")
    ) -> Figure:
        """Two fits' posteriors, regimes and uncertainty. By default, the most changed parameters of each site."""
        if not isinstance(other, HoldsResults) or isinstance(labels, str) or len(labels) != 2:
            raise InputError("Give another fit and two labels, as in fit.plot.beside(edited, labels=['old', 'new']).")
        both = self.results.abridged, results_of(other).abridged
        changed = differences.shifts(*(each.parameters for each in both)).index
        if parameters is None:
            rank = changed.to_series().groupby(changed.str.split("[").str[0], sort=False).cumcount()
            parameters = list(rank.sort_values(kind="stable").index[:_PARAMETERS])
        chosen, flat = (
            select("shared parameter", parameters, list(changed)),
            [flatten(f.record.summarised) for f in both],
        )
        samples = {name: [draws[..., names.index(name)].ravel() for names, draws in flat] for name in chosen}
        paths = differences.paths(*(fit.record for fit in both))
        if not samples and not paths:
            raise InputError(
                "These fits share no parameter, regime or uncertainty. See mz.compare, or their forecasts."
            )
        return checks.beside([str(label) for label in labels], samples, paths)


def _some(draws: xr.DataArray, place: Any) -> xr.DataArray:
    if not (found := draws.sel(place)).notnull().any():
        raise InputError("That selects no series of the fit. Name other variables or units.")
    return found


def chosen_units(record: Record, units: Names) -> list[str]:
    if units is not None and not (record.units and len(units)):
        raise InputError("units selects some of a panel's units. It is empty, or this fit has none. Leave it out.")
    return select("unit", units, record.units)


def chosen_series(record: Record, variables: Names, units: Names, most: int = _MOST_SERIES) -> dict[str, list[str]]:
    """Without `units`, as many of a panel's as fit in a figure."""
    names, shown = select("variable", variables, list(record.data.columns)), chosen_units(record, units)
    shown = shown[: max(1, most // max(len(names), 1))] if units is None else shown
    return {"variable": names, **({"unit": shown} if shown else {})}


def _between(periods: pd.PeriodIndex, start: Any, end: Any) -> slice:
    try:
        kept = periods.slice_indexer(start and str(start), end and str(end))
    except (KeyError, TypeError, ValueError):
        kept = slice(0)
    if not len(periods[kept]):
        raise InputError(f"start and end select no period. Give dates from {periods[0]} to {periods[-1]}.")
    return kept


def contributions_figure(record: Record, draws: xr.DataArray, place: Any, start: Any = None, end: Any = None) -> Figure:
    periods, kept = record.periods, _between(record.periods, start, end)
    means, note = decomposition.means(_some(draws, place).isel(time=kept, shock=slice(1, None)))
    return forecasts.contributions(means, periods[kept], note)
