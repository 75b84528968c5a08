"""Shocks identified by changes in volatility, and the evidence that they are."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.regimes import matched_by_dates
from macrozoo.kernels.errors import Message, NotApplicable
from macrozoo.kernels.statespace import rotations
from macrozoo.models.ms_svar.shocks import Shocks
from macrozoo.record.record import Record

# Two matchings of shocks to variables are close if their total variance shares differ by less than this.
CLOSE = 0.1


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


def identification(record: Record, shocks: Shocks) -> Identification:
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


def order_table(record: Record, order: Sequence[str]) -> pd.DataFrame:
    """If one recursive structure holds throughout, regime 1's makes the shocks uncorrelated in every other regime."""
    places = [list(record.data.columns).index(name) for name in order]
    root = np.take_along_axis(record.motion("responses")["root"], matched_by_dates(record)[..., None, None], axis=1)
    relative = np.linalg.solve(rotations.recursive(root[:, :1], places), root[:, 1:])[..., places, :]
    relative /= np.linalg.norm(relative, axis=-1, keepdims=True)
    first, second = np.triu_indices(len(order), 1)
    ends = np.quantile((relative @ relative.mT)[..., first, second], [0.5, 0.025, 0.975], axis=0)
    index = [(k + 2, order[i], order[j]) for k in range(ends.shape[1]) for i, j in combinations(range(len(order)), 2)]
    labels = pd.MultiIndex.from_tuples(index, names=["regime", "shock", "other_shock"])
    table = pd.DataFrame(ends.reshape(3, -1).T, labels, ["correlation", "q2.5", "q97.5"])
    return table.assign(survives=(table["q2.5"] <= 1e-9) & (table["q97.5"] >= -1e-9))


def doubts(found: Identification) -> Iterator[str]:
    confused = found.pairs.index[~found.pairs["told_apart"]]
    if len(confused):
        listed = "; ".join(f"{first} and {second}" for first, second in confused[:10])
        more = f"; and {len(confused) - 10} more pairs" if len(confused) > 10 else ""
        yield Message(
            "not identified",
            f"Volatility does not tell these shocks apart: {listed}{more}. Each pair's variances may change in "
            "the same proportion, so its two shocks are not identified, and their responses may be mixtures. Read "
            "them with care; a longer sample, another regime or other variables may separate them.",
        )
    if found.close_share > 0.25:
        yield Message(
            "uncertain names",
            f"The shocks' names are uncertain: in {found.close_share:.0%} of draws, a second matching of shocks to "
            "variables is nearly as good. See whether results hold with another match_horizon.",
        )
