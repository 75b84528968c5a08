"""Year-on-year and annual rates, from paths in levels."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.forecasting.paths import PER_YEAR
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.record.names import LEVELS

RATES = "rates"
# What each gives for a series that grows, and for any other.
KINDS = {"year-on-year": ("% year on year", "level"), "annual": ("% on the year before", "the year's mean")}


def rates(forecast: xr.DataArray, kind: str = "year-on-year") -> xr.DataArray:
    """Draws of `"year-on-year"` growth; or of `"annual"` growth, from one calendar year's mean to the next.

    They need a forecast or a counterfactual with `levels=True`. A series that was not fitted in logs or in per cent
    changes, such as an interest rate, gives its level or its year's mean. The coordinate `measure` says which.
    """
    if kind not in KINDS:
        raise unknown("kind of rate", kind, KINDS)
    if LEVELS not in getattr(forecast, "attrs", {}):
        raise InputError("Rates of growth come from levels. Make the forecast with levels=True.")
    known = json.loads(forecast.attrs[LEVELS])
    if not (year := PER_YEAR.get(known["frequency"][0])):
        raise InputError(f"Rates over a year need months, quarters or years, and not {known['frequency']}.")
    first = pd.Period(known["first"], known["frequency"])
    periods = pd.period_range(first, periods=forecast.sizes.get("time", 0))
    if not {"time", "variable"} <= set(forecast.dims) or not periods.to_timestamp().equals(forecast.indexes["time"]):
        raise InputError(
            "Rates need the forecast from its first period, with its variables. Select from them afterwards."
        )
    series = {(unit, name): (grows, past) for unit, name, grows, past in known["series"]}
    units = np.atleast_1d(forecast["unit"].values) if "unit" in forecast.coords else [""]
    own = [series[unit, name] for unit in units for name in forecast["variable"].values]
    grows, past = (
        np.array([each[0] for each in own]),
        np.array([([np.nan] * 2 * year + each[1])[-2 * year :] for each in own]),
    )

    ordered = forecast.transpose(..., "time", *(["unit"] if "unit" in forecast.dims else []), "variable")
    lead = ordered.shape[: ordered.dims.index("time")]
    whole = ordered.values.reshape(*lead, len(periods), -1)
    whole = np.concatenate([np.broadcast_to(past.T, (*lead, *past.T.shape)), whole], axis=-2)
    ends, width = np.arange(len(periods)), 1
    if kind == "annual":
        ends, width = np.flatnonzero(periods.year != (periods + 1).year), year
        if not len(ends):
            raise InputError(f"The path ends in {periods[-1]}, before its first year does. Lengthen the horizon.")
    now, before = (np.mean([whole[..., ends + k - lag, :] for lag in range(width)], axis=0) for k in (2 * year, year))
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.where(grows, 100 * (now / before - 1), now)
    found = ordered.isel(time=ends).drop_vars(
        [k for k, v in ordered.coords.items() if "time" in v.dims and k != "time"]
    )
    words = [KINDS[kind][not each] for each in grows.reshape(len(units), -1).sum(axis=0)]
    found = found.copy(data=values.reshape(found.shape)).assign_coords(measure=("variable", words))
    found.attrs = {key: value for key, value in forecast.attrs.items() if key != LEVELS} | {RATES: kind}
    return found.assign_coords(time=(periods[ends] - (width - 1)).to_timestamp().rename("time"))
