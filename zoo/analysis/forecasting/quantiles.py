"""Summaries of a forecast's draws: quantiles, future regimes, and the probability of an event."""

import operator
import re
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.forecasting.rates import rates as rates_of
from macrozoo.analysis.summary import MET, quantiles_of
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.limits import whole_number
from macrozoo.record.names import PATH_VARIABLE

_DRAWS = ("chain", "draw")
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CLAUSE = re.compile(r"\s*(.+?)\s*(<=|>=|<|>)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?:(and)\s|$)")


def _checked(forecast: Any) -> xr.DataArray:
    if not isinstance(forecast, xr.DataArray) or not {*_DRAWS, "time"} <= set(forecast.dims):
        raise InputError(f"Expected the draws that fit.forecast(12) gives, not this {type(forecast).__name__}.")
    return forecast


def table(
    forecast: xr.DataArray, quantiles: Sequence[float] = (0.05, 0.16, 0.5, 0.84, 0.95), *, rates: str | None = None
) -> pd.DataFrame:
    """Quantiles, with a row for each [unit,] variable and period; or those of its `rates`, with their `measure`."""
    forecast = _checked(forecast) if rates is None else rates_of(_checked(forecast), rates)
    levels: list[Any] = list(quantiles) if pd.api.types.is_list_like(quantiles) else [quantiles]
    if not levels or not all(isinstance(level, Real) and 0 <= float(level) <= 1 for level in levels):
        raise InputError(f"Quantiles lie between 0 and 1, such as (0.05, 0.5, 0.95), not {quantiles!r}.")
    found = quantiles_of(forecast.reset_coords(drop=True), levels, MET in forecast.coords)
    named = found.assign_coords(quantile=["median" if level == 0.5 else f"q{100 * level:g}" for level in levels])
    order = [dim for dim in ("unit", "variable", "time") if dim in forecast.dims]
    known = forecast.notnull().any(_DRAWS).transpose(*order).values.ravel()
    rows = named.to_dataset("quantile").to_dataframe(order)[known]
    return (
        rows.assign(measure=rows.index.get_level_values("variable").map(forecast["measure"].to_series()))
        if rates
        else rows
    )


def regimes(forecast: xr.DataArray) -> xr.DataArray:
    """The probability of each regime in each period ahead: (time, [unit,] regime)."""
    if PATH_VARIABLE not in _checked(forecast).coords:
        raise InputError("This forecast has no regimes: its model has one, or none.")
    numbers = np.arange(int(forecast["regimes"])) + 1
    inside = forecast[PATH_VARIABLE].reset_coords(drop=True) == xr.DataArray(numbers, {"regime": numbers})
    return _of_kept(inside, forecast).mean(_DRAWS).rename("probability")


def probability(
    forecast: xr.DataArray, event: str | Callable[[xr.DataArray], Any], *, lasting: int = 1, by_then: bool = False
) -> xr.DataArray:
    """The share of draws in which an event happens, for each period and unit.

    Args:
        forecast: from `Fit.forecast`.
        event: text such as `"gdp < 0"` or `"gdp < 0 and inflation > 4"`; or a function from the forecast to true or
            false for each draw, which may also sum up over time or units.
        lasting: how many forecast periods in a row it must have held.
        by_then: whether it counts if it has happened in any period so far.
    """
    lasting, known = whole_number("lasting", lasting, 1), True
    if isinstance(event, str):
        happens, known = _parsed(_checked(forecast).reset_coords(drop=True), event)
    else:
        happens = event(_checked(forecast)) if callable(event) else None
    if not isinstance(happens, xr.DataArray) or happens.dtype != bool or not set(_DRAWS) <= set(happens.dims):
        raise InputError(
            "An event is text such as 'gdp < 0', or a function that gives true or false for each chain and draw, such "
            "as lambda f: f.sel(variable='gdp').sum('time') < 0."
        )
    if lasting > 1 or by_then:
        if lasting > happens.sizes.get("time", 0):
            raise InputError(
                "lasting and by_then count periods, and the event has too few. Keep its time, or more of it."
            )
        happens = happens.rolling(time=lasting).sum() == lasting
        happens = happens.cumsum("time") > 0 if by_then else happens
    return _of_kept(happens, forecast).mean(_DRAWS).where(known).rename("probability")


def _of_kept(flags: xr.DataArray, forecast: xr.DataArray) -> xr.DataArray:
    """NaN for the draws that have no path."""
    if MET not in forecast.coords:
        return flags
    return flags.where(forecast.reset_coords(drop=True).notnull().any([d for d in forecast.dims if d not in _DRAWS]))


def _parsed(forecast: xr.DataArray, event: str) -> tuple[xr.DataArray, Any]:
    """Where it happens, and where its series exist. Nothing is evaluated."""
    names, position = np.atleast_1d(forecast["variable"].values).tolist() if "variable" in forecast.coords else [], 0
    happens: Any = True
    known: Any = True
    while clause := _CLAUSE.match(event, position):
        if clause[1] not in names:
            raise unknown("variable in the event:", clause[1], names)
        series = forecast.sel(variable=clause[1], drop=True)
        happens, known = happens & _TESTS[clause[2]](series, float(clause[3])), known & series.notnull().any(_DRAWS)
        if not clause[4]:
            return happens, known
        position = clause.end()
    raise InputError(
        f"Cannot read the event {event!r}. Write a variable, one of < <= > >=, and a number. Join several with 'and'."
    )
