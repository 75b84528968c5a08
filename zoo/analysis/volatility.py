"""The estimated path of uncertainty."""

import xarray as xr

from macrozoo.kernels.errors import NotApplicable
from macrozoo.record.names import VOLATILITY
from macrozoo.record.record import Record


def has_path(record: Record) -> bool:
    """Whether it has one whose level means something. That may start before the sample."""
    found = record.posterior.get(VOLATILITY)
    dated = found is not None and found.ndim == 3 and found.shape[-1] >= len(record.periods)
    return dated and not record.definition.motion.free_level


def path(record: Record) -> xr.DataArray:
    """(chain, draw, time). Where the level is not identified, each draw is less its mean."""
    if has_path(record):
        found = record.posterior[VOLATILITY][..., -len(record.periods) :]
        return found.rename({found.dims[-1]: "time"}).assign_coords(time=record.path["time"].values)
    if VOLATILITY in record.posterior and "time" in record.posterior[VOLATILITY].dims:
        return record.posterior[VOLATILITY] - record.posterior[VOLATILITY].mean("time")
    raise NotApplicable(
        f"This fit has no site {VOLATILITY!r} with a value for each period, so it has no path of uncertainty. "
        "threshold_var, tvp_gvar and common_volatility estimate one; for regimes of volatility, see fit.regimes()."
    )
