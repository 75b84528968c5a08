"""`Update`: a fit filtered through newer data."""

import html
import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp, softmax

from macrozoo.analysis.forecasting import filtering, nowcast
from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.analysis.forecasting.forecast import PATHS, Scenario, forecast, nowcast_of
from macrozoo.analysis.forecasting.new_data import lengthened
from macrozoo.analysis.forecasting.news import news
from macrozoo.analysis.structural import StructuralShocks
from macrozoo.analysis.summary import FitWarning, warnings_html, warnings_text
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace.system import Filtered, Hidden

_SURPRISED = 0.05


class Update:
    """A fit's draws of the parameters, with the hidden states filtered through newer data. `Fit.update` makes it.

    Attributes:
        log_score: the log predictive density of each new period, given those before.
        warnings: whether the new data call for a new fit.
    """

    def __init__(
        self,
        source: StructuralShocks,
        data: Any,
        tables: Mapping[str, Any],
        particles: int | None,
        draws: int | None,
        seed: int,
        missing: str | None = None,
    ) -> None:
        self._source, self._particles = source, particles
        self._record = record = source.record
        self._evidence = lengthened(InformationSet.of(record), data, tables, missing)
        self._ensemble = partial(filtering.filter_ensemble, record, seed=seed, information=self._evidence)
        self._new, self._draws = self._evidence.periods[len(record.periods) :], draws
        ensemble = self._ensemble(draws)
        if self._evidence.imputes:
            with numerics():
                found = filtering.checked(self._with_holes(ensemble))
        else:
            found = filtering.run_filters(ensemble, particles)
        latest = self._evidence.periods[-found[0].log_density.shape[1] :]
        parts, regimes = [part.probabilities for part in found], np.arange(found[0].probabilities.shape[-1]) + 1
        self._latest = ensemble.by_unit(parts, latest, "probability", regime=regimes).mean(("chain", "draw"))
        new = np.sum([part.log_density for part in found], axis=0)[:, len(latest) - len(self._new) :]
        totals = logsumexp(new.cumsum(axis=1), axis=0) - np.log(len(new))
        self.log_score = pd.Series(np.diff(totals, prepend=0), self._new, name="log_score")
        self.warnings: tuple[str, ...] = ()
        if (share := 1 / (softmax(new.sum(axis=1)) ** 2).sum() / len(new)) < _SURPRISED:
            self.warnings = (
                f"The new data would move the parameters: weighted by them, only {share:.1%} of the draws count. "
                "An update keeps the parameters as they were. Check the data's units, and fit again.",
            )
            warnings.warn(self.warnings[0], FitWarning, stacklevel=4)

    def regimes(self) -> xr.DataArray:
        """Probabilities given the data up to each period, old and new: (time, [unit,] regime)."""
        return self._regimes.copy()

    @cached_property
    def _regimes(self) -> xr.DataArray:
        if len(self._latest) == len(self._evidence.periods):
            return self._latest
        earlier = filtering.filtered(self._record, self._draws)
        return xr.concat([earlier[: len(self._evidence.periods) - len(self._latest)], self._latest], "time")

    def _with_holes(self, ensemble: Ensemble) -> list[Filtered]:
        """The ensemble's data take the filter's draws of the ragged edge."""
        kept = len(self._evidence.periods) - max(nowcast.edge(self._evidence), len(self._new), 1)
        kept = max(0, kept - (len(self._evidence.dates) - len(self._evidence.periods)))
        first = filtering.restart(self._record, self._evidence, kept)
        return [part.filtered for part in filtering.with_holes(ensemble, self._particles, first, kept)]

    def _last(self, ensemble: Ensemble) -> list[Hidden]:
        if self._evidence.imputes:
            return [part.last for part in self._with_holes(ensemble)]
        spaces, given = ensemble.state_spaces, self._particles
        return [each.filter(ensemble.d, ensemble.rng, filtering.particle_count(each, given)).last for each in spaces]

    def forecast(
        self,
        horizon: int = 12,
        *,
        conditions: Any = None,
        regime: Any = None,
        uncertainty: Any = None,
        shocks: Any = None,
        levels: bool = False,
        paths: int = PATHS,
        draws: int | None = None,
        seed: int = 0,
        **tables: Any,
    ) -> xr.DataArray:
        """As `Fit.forecast`, from the end of the new data."""
        scenario = Scenario(horizon, conditions, regime, uncertainty, shocks, levels, paths, draws, seed, tables)
        return forecast(self._source, scenario, self._evidence, self._last)

    def nowcast(
        self,
        horizon: int | None = None,
        *,
        conditions: Any = None,
        draws: int | None = None,
        seed: int = 0,
        **tables: Any,
    ) -> xr.DataArray:
        """As `Fit.nowcast`, given the new data."""
        scenario = Scenario(1, conditions, draws=draws, seed=seed, tables=tables)
        return nowcast_of(self._source, scenario, horizon, self._evidence, self._last)

    def news(
        self,
        variable: str,
        date: Any = None,
        *,
        unit: str | None = None,
        draws: int | None = None,
        seed: int = 0,
        **tables: Any,
    ) -> pd.DataFrame:
        """How much each new value moved the mean forecast of one `variable` at one `date`.

        By default that is its first date which is not yet published. The rows are the forecast before, any revisions
        together, and each release in order of date and column. A release's `surprise` is against what was `expected`
        given the rows above it, and the `impact`s add up to the whole change.
        """
        return news(self._record, self._evidence, (variable, date, unit), tables, self._particles, draws, seed)

    def _table(self) -> pd.DataFrame:
        latest = self._latest.assign_coords(time=self._evidence.periods[-len(self._latest) :].astype(str))[
            -max(len(self._new), 1) :
        ]
        return latest.to_series().unstack("regime").add_prefix("regime ").rename_axis(columns="filtered")

    def __repr__(self) -> str:
        return warnings_text(self.warnings) + self._table().to_string(float_format="{:.2f}".format)

    def _repr_html_(self) -> str:
        title = html.escape(f"{self._record.definition.name}, updated to {self._evidence.periods[-1]}")
        return f"{warnings_html(self.warnings)}<p>{title}</p>{self._table().to_html(float_format='{:.2f}'.format)}"
