"""Regime probabilities, and the tables that describe each regime."""

import contextlib

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment

from macrozoo.analysis.record import Record
from macrozoo.kernels.errors import NotApplicable


def probabilities(record: Record, *, by_chain: bool = False) -> xr.DataArray:
    """The share of draws in each regime. Counting paths is right under any edit, as a smoother might not be."""
    inside = record.path == record.groups["states"]["regime"]
    return inside.mean("draw" if by_chain else ("chain", "draw")).transpose(..., "time", "regime").rename("probability")


def names(record: Record) -> list[str]:
    """How figures and tables call each regime."""
    numbers = record.groups["states"]["regime"].values
    return list(record.definition.regime_names) or [f"regime {number}" for number in numbers]


def highlighted(record: Record) -> int:
    """The regime that figures shade: stress, or else the first."""
    return len(record.definition.regime_names) or 1


def matched_by_dates(record: Record) -> np.ndarray:
    """`(chain * draw, regime)`: the regime of each draw, from 0, whose dates best fit each regime's usual dates.

    Two regimes of similar overall volatility trade labels in some draws, though their dates hardly change.
    """
    path = record.path.values.reshape(-1, record.path.sizes["time"])
    inside = path[:, None, :] == record.groups["states"]["regime"].values[:, None]
    # The first pass starts from one draw: if labels switch freely, the mean over draws tells no dates apart.
    usual = inside[len(inside) // 2].astype(float)
    for _ in range(3):
        overlap = np.einsum("kt,djt->dkj", usual, inside)
        order = np.array([linear_sum_assignment(table, maximize=True)[1] for table in overlap])
        usual = np.take_along_axis(inside, order[:, :, None], axis=1).mean(axis=0)
    orders, counts = np.unique(order, axis=0, return_counts=True)
    return order[:, np.argsort(orders[counts.argmax()])]


def overview(record: Record) -> pd.DataFrame:
    """For each regime, its mean share of time, and the medians of its expected duration and errors' sizes."""
    table = pd.DataFrame({"share of time": probabilities(record).mean("time").to_series()})
    with contextlib.suppress(NotApplicable), np.errstate(divide="ignore"):
        if len(table) > 1 and record.labelling != "rule":
            staying = np.diagonal(record.motion("durations")["transition"], axis1=1, axis2=2)
            table["expected duration"] = np.median(1 / (1 - staying), axis=0)
    with contextlib.suppress(NotApplicable):
        sizes = np.median(np.linalg.norm(record.motion("responses")["root"], axis=-1), axis=0)
        table[[f"error size: {name}" for name in record.data.columns]] = sizes
    return table


def spells(record: Record, regime: int) -> list[tuple[pd.Period, pd.Period]]:
    """The first and last period of each run in which `regime` is more likely than not."""
    likely = probabilities(record).sel(regime=regime).values > 0.5
    edges = np.flatnonzero(np.diff(likely, prepend=False, append=False))
    return [(record.periods[start], record.periods[end - 1]) for start, end in edges.reshape(-1, 2)]
