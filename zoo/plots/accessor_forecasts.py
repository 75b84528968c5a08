"""The methods of `fit.plot` for forecasts, decompositions and checks."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from macrozoo.analysis import differences
from macrozoo.analysis.forecasting import decomposition
from macrozoo.analysis.forecasting.ensemble import Evidence
from macrozoo.analysis.responses import Names
from macrozoo.analysis.summary import flatten
from macrozoo.kernels.errors import InputError
from macrozoo.models.ms_svar.identification import select
from macrozoo.plots import checks, forecasts
from macrozoo.results.fit import Fit

_MOST_SERIES = 18
_PARAMETERS = 6


class AheadPlots:
    _fit: Fit

    def _units(self, units: Names) -> list[str]:
        raise NotImplementedError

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
        place = self._place(variables, units)
        if isinstance(forecast, xr.DataArray) and options:
            raise InputError(f"{', '.join(options)} would have no effect on a forecast that is made. Give a horizon.")
        draws = forecast if isinstance(forecast, xr.DataArray) else self._fit.forecast(forecast, **options)
        for each in (draws, *([] if baseline is None else [baseline])):
            if set(getattr(each, "dims", ())) != {"chain", "draw", "time", *place}:
                raise InputError("Give a whole forecast of this fit, and choose from it with variables and units.")
        history = Evidence.of(self._fit._record).observed()[-max(3 * draws.sizes["time"], 16) :]
        # The time between the fit's data and the forecast of an update is left empty.
        if (follows := (self._fit._record.periods[-1] + 1).to_timestamp()) < draws.indexes["time"][0]:
            history = history.reindex(time=[*history.indexes["time"], follows])
        return forecasts.fans(_some(draws, place), history, baseline)

    def decomposition(
        self, *, variables: Names = None, units: Names = None, start: Any = None, end: Any = None, **options: Any
    ) -> Figure:
        """Each shock's mean contribution to the data, less their baseline. `options` are `Fit.decomposition`'s."""
        place = self._place(variables, units, _PARAMETERS)
        return self._contributions(self._fit.decomposition(**options), place, start, end)

    def _contributions(self, draws: xr.DataArray, place: Any, start: Any = None, end: Any = None) -> Figure:
        periods = self._fit._record.periods
        try:
            kept = periods.slice_indexer(start and str(start), end and str(end))
        except (KeyError, TypeError, ValueError):
            kept = slice(0)
        if not len(periods[kept]):
            raise InputError(f"start and end select no period. Give dates from {periods[0]} to {periods[-1]}.")
        means, note = decomposition.means(_some(draws, place).isel(time=kept, shock=slice(1, None)))
        return forecasts.contributions(means, periods[kept], note)

    def predictive(self, *, variables: Names = None, units: Names = None, **options: Any) -> Figure:
        """The data beside data sets simulated from the posterior. `options` are `Fit.predictive`'s."""
        return self._fit.predictive(**options).plot(variables=variables, units=units)

    def beside(
        self, other: Fit, *, parameters: Names = None, labels: Sequence[str] = ("this fit", "the other")
    ) -> Figure:
        """Two fits' posteriors, regimes and uncertainty. By default, the most changed parameters of each site."""
        if not isinstance(other, Fit) or isinstance(labels, str) or len(labels) != 2:
            raise InputError("Give another fit and two labels, as in fit.plot.beside(edited, labels=['old', 'new']).")
        changed, both = (
            differences.shifts(self._fit._parameters, other._parameters).index,
            (self._fit._brief, other._brief),
        )
        if parameters is None:
            rank = changed.to_series().groupby(changed.str.split("[").str[0], sort=False).cumcount()
            parameters = list(rank.sort_values(kind="stable").index[:_PARAMETERS])
        chosen, flat = (
            select("shared parameter", parameters, list(changed)),
            [flatten(f._record.summarised) for f in both],
        )
        samples = {name: [draws[..., names.index(name)].ravel() for names, draws in flat] for name in chosen}
        paths = differences.paths(*(fit._record for fit in both))
        if not samples and not paths:
            raise InputError(
                "These fits share no parameter, regime or uncertainty. See mz.compare, or their forecasts."
            )
        return checks.beside([str(label) for label in labels], samples, paths)

    def _place(self, variables: Names, units: Names, most: int = _MOST_SERIES) -> dict[str, list[str]]:
        """Without `units`, as many of a panel's as fit in a figure."""
        names, shown = select("variable", variables, list(self._fit._record.data.columns)), self._units(units)
        shown = shown[: max(1, most // max(len(names), 1))] if units is None else shown
        return {"variable": names, **({"unit": shown} if shown else {})}


def _some(draws: xr.DataArray, place: Any) -> xr.DataArray:
    if not (found := draws.sel(place)).notnull().any():
        raise InputError("That selects no series of the fit. Name other variables or units.")
    return found
