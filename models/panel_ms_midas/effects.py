"""What a ragged panel's fit says about its indicators' effects, and about the rows that it used."""

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.summary import highest_density
from macrozoo.kernels.errors import InputError
from macrozoo.models.panel_ms_midas.data import ROW_STATES
from macrozoo.record.record import Record

DRAWS = ("chain", "draw")


def design(record: Record) -> xr.Dataset:
    return record.groups["design"]


def series(record: Record) -> pd.MultiIndex:
    """The unit and variable of each equation."""
    found = design(record)
    labels = np.array(record.units)[found["unit_of"]], record.data.columns[found["variable_of"].values]
    return pd.MultiIndex.from_arrays(labels, names=["unit", "variable"])


def summed(record: Record, standardised: bool = False) -> xr.DataArray:
    """(chain, draw, equation, regime, indicator)."""
    record.require("responses")
    return _scaled(record, record.groups["motion"]["effect"], standardised)


def by_lag(record: Record, standardised: bool = False) -> xr.DataArray:
    """(chain, draw, equation, regime, indicator, lag). Lag 0 is the period's last value."""
    total, options = summed(record), record.options
    lags = options["skip"] + np.arange(options["indicator_lags"])
    coefs = record.groups["motion"]["coefs"].values[..., 1 + options["lags"] :].reshape(*total.shape, len(lags))
    return _scaled(
        record, xr.DataArray(coefs, {**total.coords, "lag": lags}, (*total.dims, "lag"), "effect"), standardised
    )


def _scaled(record: Record, values: xr.DataArray, standardised: bool) -> xr.DataArray:
    return (
        (values * (design(record)["indicator_scale"] / design(record)["scale"])).rename(values.name)
        if standardised
        else values
    )


def by_unit(record: Record, values: xr.DataArray) -> xr.DataArray:
    """With `unit` and `variable` in place of `equation`, and NaN where a unit lacks a series."""
    found, labels = design(record), {"unit": record.units, "variable": list(record.data.columns)}
    rows = np.full([len(names) for names in labels.values()], -1)
    rows[found["unit_of"], found["variable_of"]] = range(found.sizes["equation"])
    places = xr.DataArray(rows, labels)
    return values.isel(equation=places).drop_vars("equation").where(places >= 0)


def table(record: Record, level: float, standardised: bool = False) -> pd.DataFrame:
    if isinstance(level, bool) or not isinstance(level, int | float) or not 0 < level < 1:
        raise InputError(
            f"level is an interval's probability, so it must lie between 0 and 1, as 0.9 does, not {level!r}."
        )
    draws = summed(record, standardised).transpose(*DRAWS, "indicator", "equation", "regime")
    flat = draws.values.reshape(-1, draws[0, 0].size)
    rows = [
        (k, *pair, regime)
        for k in draws["indicator"].values
        for pair in series(record)
        for regime in draws["regime"].values
    ]
    lower, upper = highest_density(flat, level)
    columns = {"median": np.median(flat, axis=0), "sd": flat.std(axis=0), "lower": lower, "upper": upper}
    index = pd.MultiIndex.from_tuples(rows, names=["indicator", "unit", "variable", "regime"])
    return pd.DataFrame({**columns, "excludes_zero": (lower > 0) | (upper < 0)}, index)


def coverage(record: Record) -> pd.DataFrame:
    states = design(record)["row_state"].values
    used, periods = states == 0, record.periods
    dates = {"first": periods[used.argmax(axis=1)], "last": periods[::-1][used[:, ::-1].argmax(axis=1)]}
    return pd.DataFrame({**dates, **{name: (states == k).sum(axis=1) for k, name in enumerate(ROW_STATES)}}).set_axis(
        series(record)
    )


def mirrored(record: Record) -> xr.DataArray:
    """(chain, draw, unit): whether a unit's regimes are the wrong way round.

    Ordered by intercepts, they are if its series are higher in regime 1 than outside it. Ordered by another
    coefficient, they are if the unit's mean of it falls from the first regime to the last.
    """
    found, order_by = design(record), record.options["order_by"]
    member = (found["unit_of"] == xr.DataArray(range(len(record.units)), {"unit": record.units})).astype(float)
    if order_by == "intercept":
        values = record.groups["observed_data"]["y"].isel(unit=found["unit_of"], variable=found["variable_of"])
        standard = ((values.drop_vars(["unit", "variable"]) - found["location"]) / found["scale"]).where(
            found["row_state"] == 0, 0
        )
        # Each series sums to 0 over all dates.
        return xr.dot((record.path == 1).astype(float), xr.dot(standard, member, dim="equation"), dim="time") > 1e-9
    totals = summed(record, True)
    if order_by in found["indicator"]:
        chosen = totals.sel(indicator=order_by)
    else:
        scale = (
            1 if order_by in record.groups["motion"]["regressor"][1 : 1 + record.options["lags"]] else found["scale"]
        )
        chosen = record.groups["motion"]["coefs"].sel(regressor=order_by) / scale
    return xr.dot(chosen.isel(regime=0) - chosen.isel(regime=-1), member, dim="equation") > 0
