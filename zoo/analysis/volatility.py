"""The estimated path of uncertainty."""

import xarray as xr

from macrozoo.kernels.errors import NotApplicable
from macrozoo.record.names import VOLATILITY
from macrozoo.record.record import Record


def has_path(record: Record) -> bool:
    """Whether it has a stationary one. That starts before the sample, and so has a dimension of its own."""
    return VOLATILITY in record.posterior and "volatility_time" in record.posterior[VOLATILITY].dims


def path(record: Record) -> xr.DataArray:
    """(chain, draw, time). A random walk's level is not identified, so each draw of one is less its mean."""
    if has_path(record):
        return record.posterior[VOLATILITY].rename(volatility_time="time").sel(time=record.path["time"].values)
    if VOLATILITY in record.posterior and "time" in record.posterior[VOLATILITY].dims:
        return record.posterior[VOLATILITY] - record.posterior[VOLATILITY].mean("time")
    raise NotApplicable(
        f"This fit has no site {VOLATILITY!r} with a value for each period, so it has no path of uncertainty. "
        "threshold_var and tvp_gvar estimate one; for regimes of volatility, see fit.regimes()."
    )
