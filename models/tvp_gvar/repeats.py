"""Series that repeat another unit's, or themselves. Either can be fitted with no error, and so takes over a fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import ndimage

from macrozoo.kernels.errors import Message

_RUN = 12
_ROUNDING = 1e-10


def sources(values: np.ndarray) -> np.ndarray:
    """For (time, unit, variable) values, the first unit with the same ones: as with interest rates in a union.

    They must be the same for a run of periods, and change in most of them.
    """
    found = np.zeros(values.shape, int) + np.arange(values.shape[1])[:, None]
    for unit, variable in np.ndindex(values.shape[1:]):
        for other in reversed(range(unit)):
            both = np.flatnonzero(~np.isnan(values[:, [unit, other], variable]).any(axis=1))
            own = values[both, unit, variable]
            for (run,) in (
                ndimage.find_objects(ndimage.label(own == values[both, other, variable])[0]) if len(both) else ()
            ):
                if len(own[run]) >= _RUN and (np.diff(own[run]) != 0).mean() > 0.5:
                    found[both[run], unit, variable] = other
    return found


def _in_other_units(values: np.ndarray, source: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """(unit, other, variable), where two series that both count move in exact proportion for a run of periods."""
    changes = np.lib.stride_tricks.sliding_window_view(np.diff(values, axis=0), _RUN, axis=0)
    moving = ((changes != 0).mean(axis=-1) > 0.5) & (source[_RUN:] == np.arange(values.shape[1])[:, None])
    moving &= source[:-_RUN] == source[_RUN:]
    lengths = np.where(moving, np.linalg.norm(changes, axis=-1), np.inf)
    directions = (changes / lengths[..., None]).swapaxes(1, 2)
    alike = (np.abs(directions @ directions.mT) > 1 - _ROUNDING).any(axis=0)
    for variable, unit, other in np.argwhere(np.tril(alike, -1)):
        yield unit, other, variable


def doubts(
    values: np.ndarray, source: np.ndarray, names: list[str], periods: pd.PeriodIndex, kept: bool
) -> Iterator[str]:
    labels, copies = np.reshape(names, values.shape[1:]), []
    for unit, variable in np.ndindex(labels.shape):
        if len(dates := np.flatnonzero(source[:, unit, variable] != unit)):
            other = labels[source[dates[0], unit, variable], variable]
            copies.append(f"{labels[unit, variable]} is {other} from {periods[dates[0]]} to {periods[dates[-1]]}")
    if copies:
        yield Message(
            "repeats",
            f"Some series repeat another: {'; '.join(copies)}. "
            + (
                "Uncertainty or a factor may turn into their shared error, which fits all copies at once. Leave out "
                "keep_repeats."
                if kept
                else "One number is one observation, so the copies are regressors but not outcomes there, and respond "
                "as the first does. keep_repeats=True counts them all."
            ),
        )
    if pairs := [f"{labels[i, k]} and {labels[j, k]}" for i, j, k in _in_other_units(values, source)]:
        yield Message(
            "repeats in other units",
            f"Some series repeat another, but for their origin or units: {'; '.join(pairs)}. Uncertainty or a factor "
            "may turn into their shared error. Give them the same values, and they count as one observation.",
        )
    same = np.lib.stride_tricks.sliding_window_view(np.diff(values, axis=0) == 0, _RUN, axis=0)
    if len(stuck := labels[same.all(axis=-1).any(axis=0)]):
        yield Message(
            "constant spells",
            f"These series stay put for over {_RUN} periods: {', '.join(stuck)}. That drives their volatility "
            "towards 0, so those periods weigh heavily and chains move slowly. Use a market or shadow rate instead.",
        )
