"""What differs between two fits."""

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import regimes, volatility
from macrozoo.analysis.summary import bands
from macrozoo.record.record import Record

_UNITS = 3


def shifts(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """From two tables of parameters: those that they share, the most changed first.

    `shift` is the change in the mean over the pooled sd, and `sd_ratio` the second sd over the first.
    """
    shared = first.index.intersection(second.index, sort=False)
    one, two = first.loc[shared], second.loc[shared]
    pooled = np.sqrt((one["sd"] ** 2 + two["sd"] ** 2) / 2)
    table = pd.DataFrame({"mean": one["mean"], "other_mean": two["mean"]})
    table = table.assign(shift=(two["mean"] - one["mean"]) / pooled, sd_ratio=two["sd"] / one["sd"])[pooled > 0]
    # Bhattacharyya's distance between normals.
    with np.errstate(divide="ignore"):
        distance = table["shift"] ** 2 / 8 + np.log((table["sd_ratio"] + 1 / table["sd_ratio"]) / 2) / 2
    return table.loc[distance.sort_values(ascending=False).index]


def paths(first: Record, second: Record) -> dict[str, list[xr.DataArray]]:
    """Dated results that both have. Of a panel's, the units that differ most."""
    found, both = {}, (first, second)
    if all(volatility.has_path(record) for record in both):
        found["uncertainty"] = [bands(volatility.path(record), 0.68) for record in both]
    if not all(record.labelling for record in both) or regimes.names(first)[0] != regimes.names(second)[0]:
        return found
    name, (one, two) = regimes.names(first)[regimes.highlighted(first) - 1], map(regimes.highlighted_probability, both)
    gaps = (one - two).abs().mean().dropna().sort_values(ascending=False)
    for unit in gaps.index[:_UNITS]:
        lines = [xr.DataArray(each[unit].to_timestamp().rename_axis("time")) for each in (one, two)]
        found[f"{unit} probability of {name}".strip()] = lines
    return found
