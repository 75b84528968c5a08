"""Shocks identified by changes in volatility, and the evidence that they are."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.identification import MET
from macrozoo.analysis.regimes import matched_by_dates
from macrozoo.kernels.errors import InputError, NotApplicable, unknown
from macrozoo.kernels.limits import whole_number
from macrozoo.models.definition import Shocks
from macrozoo.record.record import Record

# Two matchings of shocks to variables are close if their total variance shares differ by less than this.
CLOSE = 0.1


def select(kind: str, names: str | Sequence[str] | None, known: Sequence[str]) -> list[str]:
    """`names` as a list, checked against `known`. None selects all."""
    chosen = list(known) if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in known:
            raise unknown(kind, name, known)
    return chosen


def labelled_shocks(record: Record, match_horizon: int) -> Shocks:
    if record.definition.shocks is None:
        raise NotApplicable(
            f"{record.definition.name} identifies its shocks by the order of the columns, which the data cannot test. "
            "To see whether results depend on it, use fit.identified with another order, or with signs."
        )
    return record.definition.shocks(record.motion("responses"), whole_number("match_horizon", match_horizon, 0))


@dataclass(frozen=True, repr=False)
class Identification:
    """What identifies the shocks, and how well.

    Attributes:
        impact: draws of B, the effects on impact in regime 1.
        relative_variance: draws of Λ, each shock's variance over its variance in regime 1.
        pairs: for each pair of shocks, the log ratio of their relative variances, with its 95% interval,
            and whether that excludes 0. With more than two regimes, it is taken between the two regimes
            that separate the pair best.
        close_share: the share of draws in which a second matching of shocks to variables is nearly as good.
    """

    impact: xr.DataArray
    relative_variance: xr.DataArray
    pairs: pd.DataFrame
    close_share: float

    def _sentence(self) -> str:
        return f"A second matching of shocks to variables is nearly as good in {self.close_share:.0%} of draws."

    def __repr__(self) -> str:
        return f"{self.pairs.round(2).to_string()}\n{self._sentence()}"

    def _repr_html_(self) -> str:
        return f"{self.pairs.round(2).to_html()}<p>{self._sentence()}</p>"


def identification(record: Record, match_horizon: int) -> Identification:
    shocks = labelled_shocks(record, match_horizon)
    if shocks.margin is None:
        raise NotApplicable(
            "With one regime, shocks are identified by the order of the columns (Cholesky), which the data cannot "
            "test. Fit two or more regimes to identify them by volatility."
        )
    own = np.diagonal(shocks.impact, axis1=-2, axis2=-1)
    log_variance = 2 * np.log(own / own[:, :1])
    # A draw whose regimes have traded labels has every ratio inverted, which would pass for doubt about its sign.
    matched = np.take_along_axis(log_variance, matched_by_dates(record)[:, :, None], axis=1)
    names, rows = list(record.data.columns), []
    for first, second in itertools.combinations(range(len(names)), 2):
        gap, options = matched[..., first] - matched[..., second], []
        for base, other in itertools.combinations(range(gap.shape[1]), 2):
            ratio = gap[:, other] - gap[:, base]
            lower, median, upper = np.quantile(ratio, [0.025, 0.5, 0.975])
            # An edit may make the two covariances proportional, and then rounding must not pass for a difference.
            apart = bool(lower > 1e-6 or upper < -1e-6)
            options.append(
                (apart, abs(np.sign(ratio).mean()), abs(median), f"{other + 1} over {base + 1}", median, lower, upper)
            )
        apart, _, _, *row = max(options)
        rows.append((names[first], names[second], *row, apart))
    columns = ["shock", "other_shock", "regimes", "median", "q2.5", "q97.5", "told_apart"]
    return Identification(
        impact=record.label(shocks.impact[:, 0], ("variable", "shock"), "impact"),
        relative_variance=record.label(np.exp(log_variance), ("regime", "shock"), "relative_variance"),
        pairs=pd.DataFrame(rows, columns=columns).astype({"told_apart": bool}).set_index(columns[:2]),
        close_share=float((shocks.margin() < CLOSE).mean()),
    )


def bands(draws: xr.DataArray, level: float, skipna: bool = False) -> xr.DataArray:
    """The lower end, median and upper end of central intervals, along a new dimension `band`."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"A band's probability lies between 0 and 1, such as 0.68, not {level!r}.")
    skipna = skipna or MET in draws.coords
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        quantiles = draws.quantile([(1 - level) / 2, 0.5, (1 + level) / 2], ("chain", "draw"), skipna=skipna)
    return quantiles.rename(quantile="band").assign_coords(band=["lower", "median", "upper"])
