"""Regime probabilities, and the tables that describe each regime."""

import contextlib

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment

from macrozoo.analysis import phases
from macrozoo.kernels.errors import NotApplicable
from macrozoo.record.record import Record


def probabilities(record: Record, *, by_chain: bool = False) -> xr.DataArray:
    """The share of draws in each regime. Counting paths is right under any edit, as a smoother might not be."""
    inside = record.path == record.groups["states"]["regime"]
    shares = inside.mean("draw" if by_chain else ("chain", "draw")).rename("probability")
    return shares.transpose(..., "time", "unit", "regime", missing_dims="ignore")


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


def counted_durations(inside: np.ndarray) -> np.ndarray:
    """Periods inside over exits, along the last axis: infinite with no exit, and NaN with no period."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return inside[..., :-1].sum(axis=-1) / (inside[..., :-1] & ~inside[..., 1:]).sum(axis=-1)


def durations(record: Record) -> np.ndarray:
    """`(chain * draw, [unit,] regime)`. Exits are counted along the path where no probability of one can be read."""
    with contextlib.suppress(NotApplicable), np.errstate(divide="ignore"):
        parameters = record.motion("durations")
        if "duration" in parameters:
            return parameters["duration"]
        if "transition" in parameters:
            return 1 / (1 - np.diagonal(parameters["transition"], axis1=-2, axis2=-1))
    path = record.path.values.reshape(-1, *record.path.shape[2:])
    return np.stack([counted_durations(path == k) for k in record.groups["states"]["regime"].values], axis=-1)


def duration_table(record: Record) -> pd.DataFrame:
    index, draws = probabilities(record).mean("time").to_series().index, durations(record)
    # A draw may leave a regime empty, or never leave it. Interpolating between infinities would give NaN.
    found = pd.DataFrame(draws.reshape(len(draws), -1)).quantile([0.5, 0.05, 0.95], interpolation="nearest")
    return pd.DataFrame(found.to_numpy().T, index, ["duration", "q5", "q95"])


def overview(record: Record) -> pd.DataFrame:
    """For each regime, its mean share of time, and the medians of its expected duration and errors' sizes."""
    table = pd.DataFrame({"share of time": probabilities(record).mean("time").to_series()})
    if record.labelling:
        table["expected duration"] = duration_table(record)["duration"]
    if "root" not in record.definition.motion.dims and "responses" not in getattr(record.function, "uses", ()):
        return table
    when = "" if record.is_stored("responses") else f" in {record.periods[-1]}"
    with contextlib.suppress(NotApplicable):
        sizes = np.median(np.linalg.norm(record.motion("responses")["root"], axis=-1), axis=0)
        table[[f"error size{when}: {name}" for name in record.data.columns]] = sizes.reshape(len(table), -1)
    return table


def highlighted_probability(record: Record) -> pd.DataFrame:
    """The highlighted regime's probability, with a row for each period and a column for each unit."""
    values = (record.path == highlighted(record)).mean(("chain", "draw")).values
    return pd.DataFrame(values.T, record.periods, record.units or [phases.LONE])


def spells(record: Record) -> dict[str, phases.Spells]:
    """For each unit, the runs in which the highlighted regime is more likely than not."""
    if not record.labelling:
        return {unit: [] for unit in record.units or [phases.LONE]}
    return {unit: phases.spells(column > 0.5) for unit, column in highlighted_probability(record).items()}
