"""`Update`: a fit filtered through newer data."""

import html
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp, softmax

from macrozoo.analysis.forecasting import conditions
from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.analysis.forecasting.filtering import filter_ensemble, mean_probabilities, particle_count, run_filters
from macrozoo.analysis.forecasting.forecast import PATHS, Scenario, forecast
from macrozoo.analysis.structural import StructuralShocks
from macrozoo.analysis.summary import FitWarning, warnings_html, warnings_text
from macrozoo.data import panel, ragged, table
from macrozoo.data.notices import notice
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.statespace.system import Hidden, StateSpace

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
    ) -> None:
        self._source, self._particles = source, particles
        self._record = record = source.record
        self._evidence = _lengthened(InformationSet.of(record), data, tables)
        ensemble = filter_ensemble(record, draws, seed, self._evidence)
        found, self._new = run_filters(ensemble, particles), self._evidence.periods[len(record.periods) :]
        self._regimes = mean_probabilities(ensemble, [part.probabilities for part in found])
        new = np.sum([part.log_density for part in found], axis=0)[:, len(record.periods) :]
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

        def last(ensemble: Ensemble, state_space: StateSpace) -> Hidden:
            return state_space.filter(ensemble.d, ensemble.rng, particle_count(state_space, self._particles)).last

        scenario = Scenario(horizon, conditions, regime, uncertainty, shocks, levels, paths, draws, seed, tables)
        return forecast(self._source, scenario, self._evidence, last)

    def _table(self) -> pd.DataFrame:
        latest = self._regimes.assign_coords(time=self._evidence.periods.astype(str))[-max(len(self._new), 1) :]
        return latest.to_series().unstack("regime").add_prefix("regime ").rename_axis(columns="filtered")

    def __repr__(self) -> str:
        return warnings_text(self.warnings) + self._table().to_string(float_format="{:.2f}".format)

    def _repr_html_(self) -> str:
        title = html.escape(f"{self._record.definition.name}, updated to {self._evidence.periods[-1]}")
        return f"{warnings_html(self.warnings)}<p>{title}</p>{self._table().to_html(float_format='{:.2f}'.format)}"


def _lengthened(information: InformationSet, given: Any, tables: Mapping[str, Any]) -> InformationSet:
    """New rows follow the fit's. Rows that overlap it revise it."""
    old, what, holes = information.data, "the new data", information.definition.layout.has_holes
    frequency, units = information.periods.freq, information.units
    stamped = ragged.stamped(given, frequency)
    rows = panel.by_unit(stamped, what, gaps=holes) if units else {"": table.dated(stamped, what)}
    rows = {units[0]: rows[panel.LONE_UNIT]} if len(units) == 1 and panel.LONE_UNIT in rows else rows
    for unit, own in rows.items():
        if units and unit not in units:
            raise unknown(f"unit in {what}:", unit, units)
        if own.index.freq != frequency:
            raise InputError(f"The frequency of {what} is {own.index.freqstr}, not {frequency.freqstr}. Convert them.")
        if not (lacking := old.columns.difference(own.columns)).empty and (not holes or len(lacking) == old.shape[1]):
            raise InputError(f"There is no column {lacking[0]!r} in {what}. The fit has: {', '.join(old.columns)}.")
        rows[unit] = table.numeric(own.reindex(columns=old.columns), what, holes=True)
    new, dates = panel.stacked(rows) if units else rows[""], old.index.unique(0)
    dates = pd.period_range(dates[0], max(dates[-1], new.index.get_level_values(0).max()), name="time")
    index = pd.MultiIndex.from_product([dates, units], names=["time", "unit"]) if units else dates
    before, after = old.reindex(index), new.reindex(index)
    data = after.fillna(before)
    for row, column in () if holes else np.argwhere(data.isna().to_numpy()):
        date, whose = (index[row][0], f" of {index[row][1]!r}") if units else (index[row], "")
        raise InputError(
            f"There is no value of {old.columns[column]!r}{whose} for {date} in {what}. They must follow on from "
            f"{information.periods[-1]}, with every series. Give a partly known period to fit.forecast as conditions."
        )
    if data.equals(before):
        raise InputError(f"There is nothing new in {what}: the fit has them all, up to {information.periods[-1]}.")
    if revised := int(((after - before).abs() > 1e-9 * before.std()).sum().sum()):
        notice(f"The new data revise {revised:,} of the fit's values. The update uses the new ones.")
    # As in the fit, a table may be columns of the data.
    inside = {
        name: stamped
        for name, side in information.tables.items()
        if name in information.definition.layout.tables
        and set(side.columns) <= set(map(str, getattr(stamped, "columns", ())))
    }
    added = dates[dates > information.periods[-1]]
    information = conditions.continued(information, {**inside, **tables}, added)
    return replace(information, data=data, periods=information.periods.append(added))
