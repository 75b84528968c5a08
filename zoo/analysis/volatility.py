"""The estimated path of uncertainty."""

import xarray as xr

from macrozoo.kernels.errors import NotApplicable
from macrozoo.models.definition import VOLATILITY
from macrozoo.record.record import Record


def has_path(record: Record) -> bool:
    return VOLATILITY in record.posterior and "volatility_time" in record.posterior[VOLATILITY].dims


def path(record: Record) -> xr.DataArray:
    if record.definition.drifting and VOLATILITY in record.posterior and "time" in record.posterior[VOLATILITY].dims:
        return record.posterior[VOLATILITY] - record.posterior[VOLATILITY].mean("time")
    if not has_path(record):
        raise NotApplicable(
            f"This fit has no site {VOLATILITY!r} with a value for each period, so it has no path of uncertainty. "
            "threshold_var and tvp_gvar estimate one; for regimes of volatility, see fit.regimes()."
        )
    return record.posterior[VOLATILITY].rename(volatility_time="time").sel(time=record.path["time"].values)
