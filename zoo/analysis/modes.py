"""A fit's draws in groups, each described in the model's terms."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import grouping, ladder, phases, regimes, weights
from macrozoo.analysis.summary import flatten
from macrozoo.record.names import MODE, WEIGHTS
from macrozoo.record.record import Record, of_draws

NO_WEIGHTS = "The share of chains in a mode is not its probability: it shows only where they started."
DENSITIES = {"lp": "log density", "lp_data": "of the data alone"}
_SPELLS, _LISTED = 4, 12
_FEWEST_DRAWS = 20


class Partition:
    """A record's modes, numbered from 1. `marks` describes the record of one mode's draws.

    With `within_chains`, a chain that has left one mode for good is cut between them.
    """

    def __init__(
        self, record: Record, disagree: bool, marks: Callable[[Record], dict[str, Any]], within_chains: bool = False
    ) -> None:
        self._record, self._own_marks = record, marks
        self._names, self._draws = flatten(record.summarised)
        chains, draws = self._draws.shape[:2]
        inside = (record.path == regimes.highlighted(record)).values.reshape(chains, draws, -1)
        features = np.concatenate([self._draws, inside[..., inside.std(axis=(0, 1)) > 0.1]], axis=-1)
        groups = np.zeros((chains, draws), int)
        if record.tempered:
            groups = grouping.by_draw(features.reshape(groups.size, -1)).reshape(chains, draws)
        if disagree and not record.weighed and draws >= _FEWEST_DRAWS and not groups.any():
            groups += (grouping.by_short_chain if record.superchains else grouping.by_chain)(features)[:, None]
            for group in np.unique(groups) if within_chains else ():
                pieces = grouping.by_passage(features[own := groups[:, 0] == group])
                groups[own] = np.where(pieces, groups.max() + pieces, group)
        order = pd.Series(groups.ravel()).value_counts(sort=False).sort_values(ascending=False, kind="stable").index
        coords = {dim: record.posterior[dim] for dim in ("chain", "draw")}
        self.labels = xr.DataArray(np.argsort(order)[groups] + 1, coords, name="mode")
        self.warnings = (*ladder.doubts(record), *weights.doubts(record))
        if record.weighed:
            self.labels = self.labels.copy(data=record.statistics[MODE].values)
        elif record.tempered and disagree:
            self.warnings += ("The tempered chains disagree, so these weights are not to be trusted.",)
        elif not record.tempered and len(self) > 1:
            self.warnings = (NO_WEIGHTS,)

    def __len__(self) -> int:
        return int(self.labels.max())

    @cached_property
    def table(self) -> pd.DataFrame:
        if self._record.weighed:  # It has rows for the modes that were too unlikely to get a draw, too.
            return weights.table(self._record)
        rows = {number: {**self.weight(number), **self.marks(number)} for number in range(1, len(self) + 1)}
        return pd.DataFrame.from_dict(rows, "index").rename_axis("mode")

    def part(self, number: int) -> Record:
        """Whole chains stay as they are. Draws from here and there are joined into one chain."""
        record, inside = self._record, self.labels.values == number
        whole = inside.any(axis=1)
        chain, draw = np.nonzero(inside)
        shape = (whole.sum(), -1) if inside[whole].all() else (1, -1)
        mode = {"number": number, "of": len(self), **{k: record.settings[k] for k in ("chains", "draws")}}
        return of_draws(record, chain.reshape(shape), draw.reshape(shape)).with_settings(**{MODE: mode, WEIGHTS: None})

    def telling(self, most: int) -> dict[str, np.ndarray]:
        """Draws of the parameters whose modes lie furthest apart."""
        return {self._names[index]: self._draws[..., index] for index in self._telling[:most]}

    def weight(self, number: int) -> dict[str, Any]:
        inside = self.labels.values == number
        if self._record.weighed:
            return self.table.loc[number, ["probability", ladder.ERROR]].to_dict()
        if not self._record.tempered:
            return {"chains": listed_chains(np.flatnonzero(inside.any(axis=1)))}
        shares = ", ".join(f"{share:.2f}" for share in inside.mean(axis=1))
        return {
            "probability": inside.mean(),
            ladder.ERROR: ladder.standard_error(inside.astype(float)),
            "by chain": shares,
        }

    def marks(self, number: int) -> dict[str, Any]:
        marks, inside = self._own_marks(self.part(number)), self.labels.values == number
        return marks | {k: float(np.median(draws[inside])) for k, draws in self.telling(1).items() if k not in marks}

    @cached_property
    def _telling(self) -> list[int]:
        """The parameter of each site whose modes lie furthest apart, the furthest first."""
        if len(self) == 1:
            return []
        ends = [
            np.quantile(self._draws[self.labels.values == k + 1], [0.16, 0.5, 0.84], axis=0) for k in range(len(self))
        ]
        low, middle, high = np.stack(ends, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            apart = (
                pd.Series(middle.std(axis=0) / (high - low).mean(axis=0)).where(np.ptp(middle, axis=0) > 1e-9).dropna()
            )
        ranked = apart.sort_values(ascending=False, kind="stable").index
        return list(ranked[~pd.Index(self._names).str.split("[").str[0][ranked].duplicated()])

    def sentence(self) -> str:
        """What a fit's warning says of its modes."""

        def described(number: int, row: pd.Series) -> str:
            facts = [
                f"{k} {v:,.0f}" if abs(v) > 99 else f"{k} {v:.3g}"
                for k, v in row.items()
                if not isinstance(v, str) and k != DENSITIES["lp_data"]
            ]
            facts += [f"{k} {v}" for k, v in row.items() if isinstance(v, str) and k != "chains"]
            return f"Mode {number}, in chain{'s' if ',' in row['chains'] else ''} {row['chains']}: {'; '.join(facts)}."

        return " ".join([described(number, row) for number, row in self.table.head(4).iterrows()])

    def shown(self) -> pd.DataFrame:
        """The table as text."""
        return self.table.map(lambda v: v if isinstance(v, str) else f"{v:,.1f}" if abs(v) > 99 else f"{v:.3g}")


def listed_chains(places: np.ndarray) -> str:
    """Their numbers, from 1."""
    if len(places) <= _LISTED:
        return ", ".join(str(place + 1) for place in places)
    return f"{listed_chains(places[:3])} and {len(places) - 3} more"


def regime_marks(record: Record) -> dict[str, Any]:
    """How much of the time the highlighted regime takes, and when."""
    if not record.labelling:
        return {}
    probabilities, regime = (
        regimes.highlighted_probability(record),
        regimes.names(record)[regimes.highlighted(record) - 1],
    )
    where = " in most units" if len(record.units) > 1 else ""
    return {f"share of {regime}": probabilities.mean(axis=None), f"dates of {regime}{where}": _dates(probabilities)}


def typical(draws: np.ndarray) -> float | str:
    """A median, or a discrete site's commonest values."""
    if draws.dtype.kind == "f":
        return float(np.median(draws))
    shares = pd.Series(draws.ravel()).value_counts(normalize=True)
    if shares.iloc[0] > 0.95:
        return str(shares.index[0])
    return ", ".join(f"{value} ({share:.0%})" for value, share in shares.head(3).items())


def _dates(probabilities: pd.DataFrame) -> str:
    spells = phases.spells((probabilities > 0.5).mean(axis=1) > 0.5)
    longest = sorted(sorted(spells, key=lambda spell: spell[0].ordinal - spell[1].ordinal)[:_SPELLS])
    named = [str(start) if start == end else f"{start} to {end}" for start, end in longest]
    return ", ".join(named) + (f", and {len(spells) - _SPELLS} more" if len(spells) > _SPELLS else "") or "none"
