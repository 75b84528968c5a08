"""What a fit says about its threshold, and what may be wrong with it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from macrozoo.record.record import Record

# Draws pile up if this share of them is in a fifth of the prior's range at either end.
_PILED = 0.5
_END = 0.2
_REJECTED = 0.1


def variable(record: Record) -> pd.Series:
    return record.data[record.settings["options"]["threshold"]]


def draws(record: Record, name: str) -> np.ndarray | None:
    """A scalar's draws, from its site or, if an edit fixed it, from the law of motion."""
    found = record.posterior.get(name, record.groups["motion"].get(name))
    return found.values.ravel() if found is not None and found.ndim == 2 else None


def piling(record: Record) -> Iterator[str]:
    low, high = record.bounds.get("threshold", (-np.inf, np.inf))
    if not np.isfinite(high - low):
        return
    values = record.posterior["threshold"].values
    for end, bound in (("lower", low), ("upper", high)):
        if (share := float((np.abs(values - bound) <= _END * (high - low)).mean())) > _PILED:
            yield (
                f"The threshold piles up against the {end} end of its range, {bound:.4g}: {share:.0%} of draws are in "
                f"the last fifth. So the prior, more than the data, sets the share of stress, here "
                f"{float((record.path == 2).mean()):.0%} of periods. See whether results hold with another "
                "threshold_range."
            )


def is_cut_to_stable(record: Record) -> bool:
    return "coefs" in record.plan and "ignores 'stationarity'," in record.plan["coefs"].reason


def stationarity(record: Record) -> Iterator[str]:
    if is_cut_to_stable(record):
        rate = float(record.groups["sample_stats"]["accepted coefs"].mean("draw").min())
        if rate < _REJECTED:
            yield (
                f"The stationarity cut rejects nearly every draw of the coefficients: one chain kept only {rate:.1%}. "
                "The data look explosive or trending in at least one regime, so the chain moves slowly, and the cut "
                "shapes the results. Use growth rates or cycles, or set stationary=False."
            )
