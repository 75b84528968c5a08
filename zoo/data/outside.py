"""Regressors that a VAR takes as given: exogenous series and their lags, a trend, seasons and dummies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.data import spans
from macrozoo.data.dates import is_weekdays
from macrozoo.kernels.errors import InputError

EXOGENOUS = "exogenous"
_SEASONS = {"M": "month", "Q": "quarter"}


@dataclass(frozen=True)
class Outside:
    """What the options add to the series that the user gives. The table `EXOGENOUS` has those first, then the rest."""

    lags: int = 0
    trend: bool = False
    seasonal: bool = False
    dummies: Sequence[str] = ()

    @staticmethod
    def of(options: Mapping[str, Any]) -> "Outside":
        """From a fit's `sample_options`."""
        given = {name: options[name] for name in ("trend", "seasonal", "dummies") if name in options}
        return Outside(options.get("exogenous_lags", 0), **given)

    def expanded(self, given: pd.DataFrame, fitted: pd.PeriodIndex) -> pd.DataFrame:
        """`given` may have no columns, and may go on past the `fitted` dates. Lags before its first row repeat that."""
        if self == Outside():
            return given
        if self.lags and not given.shape[1]:
            raise InputError("exogenous_lags needs exogenous series. Give exogenous=, or leave it out.")
        dates = given.index.unique(0)
        rows = given.to_numpy().reshape(len(dates), len(given) // len(dates), -1 if given.size else 0)
        lagged = [rows[np.maximum(np.arange(len(dates)) - lag, 0)] for lag in range(self.lags + 1)]
        names = [f"{name}(-{lag})" if lag else name for lag in range(self.lags + 1) for name in given.columns]
        terms = self._terms(dates, fitted)
        values = np.concatenate([*lagged, np.repeat(terms.to_numpy(float)[:, None], rows.shape[1], axis=1)], axis=-1)
        columns = pd.Index([*names, *terms.columns.get_level_values(1)])
        for name in columns[columns.duplicated()]:
            raise InputError(f"The exogenous series {name!r} has the name of another regressor. Rename it.")
        return pd.DataFrame(values.reshape(len(given), -1), given.index, columns)

    def given(self, table: pd.DataFrame, fitted: pd.PeriodIndex) -> pd.DataFrame:
        """The user's own columns of an `expanded` table."""
        return table.iloc[:, : (table.shape[1] - self._terms(fitted, fitted).shape[1]) // (self.lags + 1)]

    def sources(self, table: pd.DataFrame, fitted: pd.PeriodIndex) -> dict[str, str]:
        """For each column of an `expanded` table, its series or its kind of term."""
        kinds = self._terms(fitted, fitted).columns.get_level_values(0)
        return dict(zip(table.columns, [*list(self.given(table, fitted)) * (self.lags + 1), *kinds], strict=True))

    def _terms(self, dates: pd.PeriodIndex, fitted: pd.PeriodIndex) -> pd.DataFrame:
        """With (kind, name) columns."""
        elapsed = dates.asi8 - fitted[0].ordinal
        if is_weekdays(fitted):
            elapsed = np.busday_count(np.datetime64(fitted[0].ordinal, "D"), dates.asi8.astype("datetime64[D]"))
        found: dict[tuple[str, str], Any] = {("trend", "trend"): elapsed} if self.trend else {}
        if self.seasonal:
            if not (season := _SEASONS.get(dates.freqstr[0])):
                raise InputError(
                    f"seasonal=True is for months or quarters, and the data's frequency is {dates.freqstr}. Give your "
                    "own dummies as exogenous."
                )
            number = getattr(dates, season)
            found |= {("seasons", f"{season} {k}"): number == k for k in range(2, 13 if season == "month" else 5)}
        found |= {("dummies", f"dummy {date}"): dates == date for date in fitted[spans.flags(self.dummies, fitted)]}
        return pd.DataFrame(found, dates, pd.MultiIndex.from_tuples(found, names=["kind", "name"]))
