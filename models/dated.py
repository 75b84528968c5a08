"""A VAR's dated arguments as a function of its series, which lets results be read from an edited model function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd

from macrozoo.data.layouts import COVARIATES, units_of
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.statespace.function import DATES, EXOGENOUS, SERIES, Lagging, held
from macrozoo.kernels.trace.point import Values
from macrozoo.models.holes import Lagged
from macrozoo.record.function import FittedFunction

CENTRED = "centred_covariates"


def last_days(periods: pd.PeriodIndex) -> np.ndarray:
    ends = periods.asfreq("D", "end")
    return np.asarray(10_000 * ends.year + 100 * ends.month + ends.day)


def by_unit(table: pd.DataFrame | None, dates: int, units: int) -> np.ndarray:
    """(date, unit, column), from a panel, or from a table that all units share. Without one there are no columns."""
    rows = (
        np.zeros((dates, 1, 0))
        if table is None
        else table.to_numpy().reshape(len(table.index.unique(0)), -1, table.shape[1])
    )
    return np.broadcast_to(rows, (len(rows), units, rows.shape[-1]))


@dataclass(frozen=True)
class DatedArguments:
    """For the sample's `data` and `tables`. `y` and `x` are in units of `scale` from `location`, (unit, variable).

    `x` has an `intercept` if asked, then the lags of the unit's own series or with `cross` of every unit's, and then
    any exogenous series, with their own location and scale. `constants` are dated arguments that stay as they last
    were, and `more` makes others from the (time, unit, variable) series.
    """

    fitted: ClassVar[type[FittedFunction]] = FittedFunction

    data: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    lags: int
    presample: int
    location: Any = 0.0
    scale: Any = 1.0
    intercept: bool = True
    cross: bool = False
    constants: Values | None = None
    more: Callable[[Any], Values] | None = None
    exogenous_location: Any = 0.0
    exogenous_scale: Any = 1.0

    @property
    def _shape(self) -> tuple[int, int]:
        return len(units_of(self.data)) or 1, self.data.shape[1]

    @property
    def lagging(self) -> Lagging:
        location, scale = (np.broadcast_to(each, self._shape) for each in (self.location, self.scale))
        return Lagging(self._arguments, self.presample, location, scale, bool(units_of(self.data)))

    def lagged(self, signals: tuple[int, ...] = ()) -> Lagged:
        group = np.repeat(np.arange(self._shape[0]), self._shape[1])
        return Lagged(self._of_series, self.presample, group, self.cross, signals)

    def _of_series(self, series: Any) -> Values:
        given = self.outside(self.tables, self.data.index.unique(0)[self.presample :])
        found = self._arguments({SERIES: series, **given})
        return {name: found[name] for name in found.keys() - {COVARIATES, CENTRED, *given}}

    def outside(self, tables: Mapping[str, pd.DataFrame], periods: pd.PeriodIndex) -> Values:
        found = {name: self._rows(tables[name]) for name in (EXOGENOUS, COVARIATES) if name in tables}
        found = {name: held(rows, len(periods)) for name, rows in {**found, **(self.constants or {})}.items()}
        return {**found, DATES: last_days(periods)}

    def offered(self) -> Values:
        """The sample's dates and covariates, for a function that names them."""
        given = self.outside(self.tables, self.data.index.unique(0)[self.presample :])
        covariates = given.get(COVARIATES, np.zeros((len(given[DATES]), self._shape[0], 0)))
        for column in np.flatnonzero((np.ptp(covariates, axis=0) == 0).all(axis=0)):
            raise InputError(
                f"The covariate {self.tables[COVARIATES].columns[column]!r} is constant over time. Drop it."
            )
        dated = {COVARIATES: covariates, CENTRED: covariates - covariates.mean(axis=0)}
        spread = np.where(np.ptp(covariates, axis=0) > 0, covariates.std(axis=0), 1)
        own = {**{name: self._as_argument(rows) for name, rows in dated.items()}, DATES: given[DATES]}
        return {**own, "covariate_scale": spread if units_of(self.data) else spread[0]}

    def _rows(self, table: pd.DataFrame) -> np.ndarray:
        """(time, unit, column), after the presample."""
        return by_unit(table, 0, self._shape[0])[self.presample :]

    def _as_argument(self, rows: Any) -> Any:
        return rows.swapaxes(0, 1) if units_of(self.data) else rows[:, 0]

    def _arguments(self, given: Values) -> Values:
        series = (given[SERIES].reshape(-1, *self._shape) - self.location) / self.scale
        y = series[self.presample :]
        lagged = [series[self.presample - lag : -lag] for lag in range(1, self.lags + 1)]
        if self.cross:
            lagged = [jnp.broadcast_to(rows.reshape(len(y), 1, -1), (*y.shape[:2], rows[0].size)) for rows in lagged]
        columns = [*[jnp.ones((*y.shape[:2], 1))] * self.intercept, *lagged]
        if EXOGENOUS in given:
            columns.append((given[EXOGENOUS] - self.exogenous_location) / self.exogenous_scale)
        dated = {"y": y, "x": jnp.concatenate(columns, axis=-1)}
        covariates = given.get(COVARIATES, jnp.zeros((*y.shape[:2], 0)))
        means = self._rows(self.tables[COVARIATES]).mean(axis=0) if COVARIATES in self.tables else 0
        dated |= {COVARIATES: covariates, CENTRED: covariates - means}
        as_given = {name: given[name] for name in (DATES, *(self.constants or ()))}
        more = self.more(series) if self.more else {}
        return {**{name: self._as_argument(rows) for name, rows in dated.items()}, **as_given, **more}
