"""What every model's impulse responses and variance shares have in common: their arguments, scaling and sums."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.thinning import chosen_draws
from macrozoo.data.dates import to_periods
from macrozoo.kernels.errors import InputError, select
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.statespace import linear
from macrozoo.record.record import Record

Names = str | Sequence[str] | None
Cumulative = bool | str | Sequence[str]
Scale = float | Mapping[str, float] | None
PAIRS = 100

# The arguments that only some models take, and what to tell those who give one to another.
_PARTICULAR = {
    "switching": "",
    "scale": " It is for linear models. Give a shock's size in standard deviations, as in size=-5.",
    "match_horizon": " It is for shocks that are identified by volatility.",
    "origin": " It names the unit that a shock hits, in a panel of VARs.",
    "dates": " It is for a VAR that varies by date.",
    "persistent": "",
    "stable_only": "",
    "one_date": "",
}


@dataclass(frozen=True)
class Experiment:
    """The arguments of `Fit.irf`, which says what they mean."""

    horizon: int = 36
    shocks: Names = None
    size: float = 1.0
    switching: bool | None = None
    cumulative: Cumulative = False
    levels: bool = False
    scale: Scale = None
    match_horizon: int = 0
    origin: str | None = None
    dates: Any = None
    persistent: bool = False
    stable_only: bool = False
    one_date: bool = False
    pairs: int = PAIRS
    draws: int | None = None
    seed: int = 0
    # No argument: whether a model function makes them so, even while the regime is held.
    nonlinear: bool = False

    @property
    def simulated(self) -> bool:
        return bool(self.switching) or self.nonlinear

    def __post_init__(self) -> None:
        whole_number("pairs", self.pairs, 1)
        whole_number("seed", self.seed, 0)
        if self.draws is not None:
            whole_number("draws", self.draws, 1)
        check_size("size is a shock's size in standard deviations", self.size)
        if not isinstance(self.switching, bool | None):
            raise InputError(f"switching is True, to let the regime change, or False, not {self.switching!r}.")
        for name in ("persistent", "stable_only", "one_date"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} is True or False, not {getattr(self, name)!r}.")
        if self.levels and self.cumulative:
            raise InputError("levels and cumulative would both sum the responses. Give one of them.")

    def summed(self, record: Record) -> list[str]:
        """The variables whose responses are cumulated."""
        given = [] if self.cumulative is False else None if self.cumulative is True else self.cumulative
        return select("variable", given, list(record.data.columns))

    def refuse_all_but(self, taken: Collection[str], model: str) -> None:
        for each in dataclasses.fields(self):
            value = getattr(self, each.name)
            absent = value is None or (isinstance(value, int) and not value and each.name not in ("scale", "dates"))
            if each.name in _PARTICULAR and each.name not in taken and not absent:
                hint = _PARTICULAR[each.name]
                raise InputError(f"{each.name} does not apply to the responses of {model}. Leave it out.{hint}")


def check_size(meaning: str, size: Any) -> None:
    if isinstance(size, bool) or not isinstance(size, Real) or not math.isfinite(size) or size == 0:
        raise InputError(f"{meaning}: a number other than 0, not {size!r}.")


def scaled(impact: np.ndarray, scale: Scale, names: list[str], variables: list[str]) -> np.ndarray:
    """With each shock that `scale` names moving its own variable by that much."""
    own = [name for name in names if name in variables]
    sizes = {} if scale is None else dict(scale) if isinstance(scale, Mapping) else dict.fromkeys(own, scale)
    if scale is not None and not own:
        raise InputError("scale sets a shock's effect on its own variable, and these shocks have none. Use size.")
    select("shock", list(sizes), own)
    impact = impact.copy()
    for name, size in sizes.items():
        check_size("scale is a shock's effect on its own variable on impact", size)
        column = names.index(name)
        impact[..., column] *= float(size) / impact[..., [variables.index(name)], column]
    return impact


def cumulated(paths: xr.DataArray, summed: list[str]) -> xr.DataArray:
    """With these variables' (..., horizon, variable, shock) responses summed over horizons, in place."""
    names = list(paths["variable"].values)
    rows = [names.index(name) for name in summed]
    paths.values[..., rows, :] = paths.values[..., rows, :].cumsum(axis=-3)
    return paths.assign_coords(cumulative=("variable", np.isin(names, summed)))


def variance_shares(paths: xr.DataArray) -> xr.DataArray:
    """From responses to every shock."""
    return paths.reset_coords(drop=True).copy(data=linear.variance_shares(paths.values)).rename("variance_share")


def positions(record: Record, dates: Any) -> np.ndarray:
    return places(record.periods, dates)


def places(periods: pd.PeriodIndex, dates: Any) -> np.ndarray:
    """Where dates stand in the sample. None is its last."""
    given = [periods[-1]] if dates is None else list(dates) if pd.api.types.is_list_like(dates) else [dates]
    if not given:
        raise InputError(f"dates is empty. Give some from {periods[0]} to {periods[-1]}.")
    found = []
    for date in given:
        stamp = isinstance(date, pd.Timestamp | np.datetime64) or hasattr(date, "isoformat")
        period = pd.Period(date, "D") if stamp else to_periods(pd.Index([date]))[0]
        first, last = (period.asfreq(periods.freq, end) for end in ("start", "end"))
        if first != last or first not in periods:
            raise InputError(
                f"{date} is not one of the sample's periods. Give some from {periods[0]} to {periods[-1]}."
            )
        found.append(periods.get_loc(first))
    return pd.unique(np.array(found))


def kept_draws(record: Record, experiment: Experiment) -> np.ndarray:
    """Of each chain, for a model that is linear within regimes: by default all, unless responses are simulated."""
    every = not experiment.simulated and experiment.draws is None
    return np.arange(record.posterior.sizes["draw"]) if every else chosen_draws(record, experiment.draws)
