"""The self-check for a few extreme periods, such as 2020's, that take a regime or the volatility for themselves."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.stats import median_abs_deviation

from macrozoo.analysis import phases
from macrozoo.data import spans
from macrozoo.kernels.errors import Message
from macrozoo.record.names import VOLATILITY
from macrozoo.record.record import Record

# A period is extreme if some series is so many robust standard deviations from what its last value suggests.
_EXTREME = 8
# They are few if under this share of the sample. A regime is theirs if they make up over half of its squared
# surprises, and it has at most so many periods for each of them.
_FEW, _OTHERS = 0.05, 8
_LISTED = 5


def surprises(record: Record) -> np.ndarray:
    """(unit, time): the largest of the series' standardised errors in an AR(1) that outliers do not move."""
    dates, units = record.data.index.unique(0), len(record.units) or 1
    table = pd.DataFrame(record.data.to_numpy().reshape(len(dates), -1), dates)
    table[spans.flags(record.sample_options.get("leave_out"), dates)] = np.nan
    found = {}
    for name, column in table.items():
        own = column.dropna()
        if len(own) > 2 and own.nunique() > 1:
            errors = (own - np.nan_to_num(own.rank().autocorr()) * own.shift()).dropna()
            # A rate that mostly stands still has no robust spread, so its usual moves must count.
            spread = max(
                median_abs_deviation(errors, scale="normal"), (errors - errors.median()).abs().quantile(0.9) / 1.645
            )
            found[name] = (errors - errors.median()).abs() / (spread or np.inf)
    sizes = pd.DataFrame(found).reindex(index=record.periods, columns=table.columns).fillna(0)
    return sizes.to_numpy().reshape(len(sizes), units, -1).max(axis=-1).T


def captured(record: Record) -> Iterator[str]:
    sizes, path = surprises(record), record.path.values
    extreme = (sizes > _EXTREME) & ((sizes > _EXTREME).mean(axis=1, keepdims=True) < _FEW)
    path, taken, dates = path.reshape(-1, *sizes.shape), [], np.zeros(sizes.shape[1], bool)
    for regime in range(1, record.regimes + 1) if record.regimes > 1 and not record.definition.regime_names else ():
        inside = (path == regime).mean(axis=0)
        theirs = extreme & (inside > 0.5)
        flags = (theirs * inside * sizes**2).sum(axis=1) > (inside * sizes**2).sum(axis=1) / 2
        flags &= inside.sum(axis=1) <= _OTHERS * theirs.sum(axis=1)
        if flags.any():
            where = f" in {', '.join(np.array(record.units)[flags])}" if record.units else ""
            taken.append(f"regime {regime}{where}")
            dates |= theirs[flags].any(axis=0)
    if (level := record.site(VOLATILITY)) is not None and level.ndim == 3 and level.shape[2] >= len(dates):
        variance, ever = np.exp(np.median(level.values, axis=(0, 1))[-len(dates) :]), extreme.any(axis=0)
        if ever.mean() < _FEW and variance[ever].sum() > variance.sum() / 2:
            taken.append("the volatility")
            dates |= ever & (variance > variance.mean())
    if not dates.any():
        return
    named = [str(a) if a == b else f"{a}:{b}" for a, b in phases.spells(pd.Series(dates, record.periods))]
    cures = [f"leave_out={named!r}, with as_missing=True if they should not act as lags either"]
    cures += ["errors='student'"] * (record.options.get("errors") == "normal")
    cures += [f"scaling 2020's errors, as the recipe pandemic_volatility does{' for one unit' * bool(record.units)}"]
    yield Message(
        "extreme periods",
        f"A few extreme periods have taken {' and '.join(taken)} for themselves: "
        f"{', '.join(named[:_LISTED]).replace(':', ' to ')}{' and more' * (len(named) > _LISTED)}. So the hidden "
        f"states say little of other times. Try {'; or '.join(cures)}.",
    )
