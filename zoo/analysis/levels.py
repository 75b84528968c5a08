"""What a fit remembers of its series' transforms: their units, and the way back from growth rates to levels."""

from typing import Any

import numpy as np
import xarray as xr

from macrozoo.kernels.errors import InputError
from macrozoo.record.record import Record

_SUMMED = ("diff", "pct")
_PERIODS = {"M": "month", "Q": "quarter"}
_LINEAR = ("diff", "scale", "demean", "standardise")


def _transforms(record: Record) -> dict[str, Any]:
    return record.settings.get("transforms", {})


def measures(record: Record, published: bool = False) -> dict[str, str]:
    """Each variable's units, in words, or "" if it was not transformed.

    Unless a slower series is as it is `published`, it may be split among the data's periods.
    """
    words = {name: list(_transforms(record).get(name, {"words": []})["words"]) for name in record.data.columns}
    for name, kind in {} if published else record.sample_options.get("aggregated", {}).items():
        words[name] += [] if kind == "mean" else [f"one {_PERIODS[record.periods.freqstr[0]]}'s part"]
    return {name: ", ".join(own) for name, own in words.items()}


def _undone(steps: list[list[Any]]) -> int:
    """The position of the earliest difference that only linear steps follow, or else the end."""
    first = len(steps)
    for index in reversed(range(len(steps))):
        first = index if steps[index][0] in _SUMMED else first
        if steps[index][0] not in _LINEAR:
            break
    return first


def has_levels(record: Record) -> bool:
    return any(_undone(made["steps"]) < len(made["steps"]) for made in _transforms(record).values())


def labelled(record: Record, paths: xr.DataArray, published: bool = False) -> xr.DataArray:
    found = measures(record, published)
    if not any(found.values()):
        return paths
    return paths.assign_coords(measure=("variable", [found.get(name, "") for name in paths["variable"].values]))


def to_levels(record: Record, paths: xr.DataArray) -> xr.DataArray:
    """Responses of the levels behind differenced series. The others are left as they are."""
    if not has_levels(record):
        raise InputError(
            "levels=True undoes the differences and growth rates that mz.prepare took, and this fit knows of none. "
            "Name the series to sum instead, as in cumulative=['gdp']."
        )
    paths, words = paths.copy(), measures(record)
    for name, made in _transforms(record).items():
        steps, first = made["steps"], _undone(made["steps"])
        values = paths.values[..., list(paths["variable"].values).index(name), :]
        for kind, *numbers in steps[: first - 1 if first else None : -1]:
            if kind == "scale":
                values /= numbers[0]
            elif kind == "standardise":
                spreads = [numbers[0][unit] for unit in record.units] if len(numbers[0]) > 1 else [*numbers[0].values()]
                values *= np.array(spreads)[:, None, None]
            elif kind in _SUMMED:
                for horizon in range(int(numbers[0]), values.shape[-2]):
                    values[..., horizon, :] += values[..., horizon - int(numbers[0]), :]
        if first < len(steps):
            kept = [tuple(step) for step in steps[:first] if step[0] not in ("mean", "last", "sum")]
            known: dict[Any, str] = {(): "level", (("log",),): "log level", (("log",), ("scale", 100)): "level, %"}
            shown = next((label for key, label in known.items() if list(key) == kept), "before differencing")
            words[name] = "level, about %" if steps[first][0] == "pct" else shown
    return paths.assign_coords(measure=("variable", [words[name] for name in paths["variable"].values]))
