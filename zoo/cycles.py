"""Business-cycle tools for any fit with regimes, and for plain series. `docs/cycles.md` is their manual.

A fit is in recession where regime 1, or in `threshold_var` stress, is more likely than not. A series of 0 and 1 marks
its own recessions. Any other series is a level, and is dated by Bry and Boschan's rule. A DataFrame has a column
for each unit.
"""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.vq import ClusterError, kmeans2

from macrozoo.analysis import phases, regimes
from macrozoo.analysis.phases import LONE
from macrozoo.analysis.results import record_of
from macrozoo.kernels.errors import InputError, select
from macrozoo.kernels.limits import whole_number
from macrozoo.results.fit import Fit

__all__ = ["clusters", "concordance", "durations", "recessions", "roc_area", "turning_points"]

_STARTS = 100


def recessions(
    source: Any, *, window: int | None = None, min_phase: int | None = None, min_cycle: int | None = None
) -> pd.DataFrame:
    """A row for each recession: its `unit`, `start`, `end` and `periods`, and whether it is `complete` in the sample.

    Args:
        source: a fit, or dated series.
        window: for levels. A turning point is the extreme of this many periods on either side: 5 months, 2 quarters.
        min_phase: the shortest recession or expansion: 5 months, 2 quarters.
        min_cycle: the shortest time between two peaks or two troughs: 15 months, 5 quarters.
    """
    return phases.recession_table(_phases(source, window=window, min_phase=min_phase, min_cycle=min_cycle))


def turning_points(
    source: Any, *, window: int | None = None, min_phase: int | None = None, min_cycle: int | None = None
) -> pd.DataFrame:
    """Each `peak`, the last period before a recession, and `trough`, its own last. Arguments are `recessions`'."""
    table = _phases(source, window=window, min_phase=min_phase, min_cycle=min_cycle)
    changes = table.diff().shift(-1)
    rows = [
        (unit, date, "peak" if change > 0 else "trough")
        for unit in table
        for date, change in changes[unit].dropna().items()
        if change
    ]
    found = pd.DataFrame(rows, columns=["unit", "date", "kind"])
    return found.drop(columns="unit") if LONE in table else found


def concordance(source: Any, reference: Any = None, *, cumulative: bool = False) -> Any:
    """The share of their common periods that two cycles spend in the same phase (Harding and Pagan 2002).

    With no `reference`, a table of every pair of units. With one, a figure for each unit; or with `cumulative`, the
    count of such periods up to each date.
    """
    table = _phases(source)
    if reference is None:
        if cumulative or table.shape[1] < 2:
            raise InputError("Concordance compares two cycles. Give a reference, such as a series of 0 and 1.")
        return phases.concordance_table(table)
    other = _reference(reference, table)
    same = 1 - (table[other.columns] - other).abs()
    return _by_unit(same.dropna(how="all").cumsum() if cumulative else same.mean())


def roc_area(source: Any, reference: Any) -> Any:
    """The area under the ROC curve, for each unit: the probability that a period of the reference's recessions has a
    higher probability than one outside them. `source` is a fit, or dated probabilities."""
    table = _probabilities(source) if isinstance(source, Fit) else phases.wide(source, "the probabilities")
    areas = {}
    for unit, flags in _reference(reference, table).items():
        known = flags.notna() & table[unit].notna()
        ranks, inside = table[unit][known].rank(), flags[known] == 1
        if inside.all() or not inside.any():
            raise InputError("The reference is in one phase on every shared date, so it scores nothing. Check it.")
        areas[unit] = (ranks[inside].mean() - (inside.sum() + 1) / 2) / (~inside).sum()
    return _by_unit(pd.Series(areas))


def durations(source: Any) -> pd.DataFrame:
    """Expected periods in each regime or phase: the periods spent in it, over the number of exits from it.

    For a fit, exits are those that its transition probabilities expect, and there is a median and a 90% interval.
    """
    if isinstance(source, Fit):
        _probabilities(source)
        return regimes.duration_table(record_of(source))
    table = _phases(source)
    rows = {
        (unit, phase): float(regimes.counted_durations(table[unit].dropna().to_numpy() == flag))
        for unit in table
        for phase, flag in (("recession", 1), ("expansion", 0))
    }
    found = pd.Series(rows, name="duration").rename_axis(["unit", "phase"]).to_frame()
    return found.loc[LONE] if LONE in table else found


def clusters(source: Any, count: int = 2, *, units: Sequence[str] | None = None) -> pd.Series:
    """Each unit's cluster, from 1, by k-means on a fit's probabilities of every regime, or on series' phases."""
    table = _phases(source)
    table = table[select("unit", units, list(table))].dropna()
    points = table.to_numpy().T
    if isinstance(source, Fit) and record_of(source).units:
        points = source.regimes().sel(unit=list(table)).transpose("unit", ...).values.reshape(len(points), -1)
    distinct = len(np.unique(points, axis=0)) if len(table) else 0
    if whole_number("count", count, 1) > distinct or len(points) < 2:
        raise InputError(
            f"Cannot make {count} clusters from {distinct} distinct cycles on shared dates. Give a panel, or ask for "
            "fewer."
        )
    rng, found = np.random.default_rng(0), []
    for _ in range(_STARTS):
        with contextlib.suppress(ClusterError):
            centres, labels = kmeans2(points, count, 30, minit="++", missing="raise", seed=rng)
            found.append((((points - centres[labels]) ** 2).sum(), tuple(pd.factorize(labels)[0] + 1)))
    return pd.Series(min(found)[1], table.columns.rename("unit"), name="cluster")


def _probabilities(fit: Fit) -> pd.DataFrame:
    if not record_of(fit).labelling:
        raise InputError("This fit has one regime, so it has no cycle. Fit two or more, or pass a series in levels.")
    return regimes.highlighted_probability(record_of(fit))


def _phases(source: Any, **rule: int | None) -> pd.DataFrame:
    if not isinstance(source, Fit):
        return phases.of_series(source, "the series", **rule)
    if any(value is not None for value in rule.values()):
        raise InputError("window, min_phase and min_cycle date a series in levels. A fit's regimes need none.")
    return 1.0 * (_probabilities(source) > 0.5)


def _reference(given: Any, table: pd.DataFrame) -> pd.DataFrame:
    if isinstance(given, Fit):
        given = _by_unit(_phases(given))
    return phases.of_reference(given, table.index, list(table.columns))


def _by_unit(result: Any) -> Any:
    return result.get(LONE, result)
