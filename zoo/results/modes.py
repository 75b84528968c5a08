"""`Modes`: a fit's draws in groups, each described in the model's terms."""

import html
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import grouping, ladder, phases, regimes, volatility
from macrozoo.analysis.summary import flatten, warnings_html, warnings_text
from macrozoo.kernels.errors import InputError
from macrozoo.record.record import MODE, Record, of_draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from macrozoo.results.fit import Fit

NO_WEIGHTS = "The share of chains in a mode is not its probability: it shows only where they started."

_SPELLS = 4
_FEWEST_DRAWS = 20
_OF_DATA = "of the data alone"


class Modes:
    """A fit's modes, numbered from 1. `Fit.modes` makes it, and `modes[1]` is a fit of that mode's draws alone.

    Attributes:
        table: a row for each mode, with its chains or its probability, its mean log density, and what marks it.
        labels: each draw's mode, (chain, draw).
        warnings: why the modes' shares are not their probabilities, if they are not.
    """

    def __init__(self, record: Record, disagree: bool) -> None:
        self._record, (self._names, self._draws) = record, flatten(record.summarised)
        chains, draws = self._draws.shape[:2]
        inside = (record.path == regimes.highlighted(record)).values.reshape(chains, draws, -1)
        features = np.concatenate([self._draws, inside[..., inside.std(axis=(0, 1)) > 0.1]], axis=-1)
        groups = np.zeros((chains, draws), int)
        if record.tempered:
            groups = grouping.by_draw(features.reshape(groups.size, -1)).reshape(chains, draws)
        if disagree and draws >= _FEWEST_DRAWS and not groups.any():
            groups += grouping.by_chain(features)[:, None]
        order = pd.Series(groups.ravel()).value_counts(sort=False).sort_values(ascending=False, kind="stable").index
        coords = {dim: record.posterior[dim] for dim in ("chain", "draw")}
        self.labels = xr.DataArray(np.argsort(order)[groups] + 1, coords, name="mode")
        self.warnings = tuple(ladder.doubts(record))
        if record.tempered and disagree:
            self.warnings += ("The tempered chains disagree, so these weights are not to be trusted.",)
        elif not record.tempered and len(self) > 1:
            self.warnings = (NO_WEIGHTS,)

    def __len__(self) -> int:
        return int(self.labels.max())

    def __iter__(self) -> Any:
        return map(self.__getitem__, range(1, len(self) + 1))

    def __getitem__(self, number: int) -> "Fit":
        from macrozoo.results.fit import Fit

        if isinstance(number, bool) or not isinstance(number, int | np.integer) or not 1 <= number <= len(self):
            raise InputError(f"Modes count from 1, and this fit has {len(self)}. There is no mode {number!r}.")
        return Fit(self._part(int(number)))

    @cached_property
    def table(self) -> pd.DataFrame:
        rows = {number: {**self._weight(number), **self._marks(number)} for number in range(1, len(self) + 1)}
        return pd.DataFrame.from_dict(rows, "index").rename_axis("mode")

    def plot(self) -> "Figure":
        """A row for each mode: its regimes or uncertainty, its log density, and the parameters that differ most."""
        from macrozoo.plots import modes

        numbers = range(1, len(self) + 1)
        shown = {title: values for title, values in _densities(self._record).items() if title != _OF_DATA}
        shown |= {self._names[index]: self._draws[..., index] for index in self._telling[:2]}
        weight = "probability {probability:.2f}" if self._record.tempered else "chains: {chains}"
        return modes.side_by_side(
            {f"Mode {k}, {weight.format(**self._weight(k))}": _history(self._part(k)) for k in numbers},
            {name: [values[self.labels.values == k] for k in numbers] for name, values in shown.items()},
        )

    def _part(self, number: int) -> Record:
        """Whole chains stay as they are. Draws from here and there are joined into one chain."""
        record, inside = self._record, self.labels.values == number
        whole = inside.any(axis=1)
        chain, draw = np.nonzero(inside)
        shape = (whole.sum(), -1) if inside[whole].all() else (1, -1)
        part = of_draws(record, chain.reshape(shape), draw.reshape(shape))
        part.settings[MODE] = {
            "number": number,
            "of": len(self),
            **{k: record.settings[k] for k in ("chains", "draws")},
        }
        return part

    def _weight(self, number: int) -> dict[str, Any]:
        inside = self.labels.values == number
        if not self._record.tempered:
            return {"chains": ", ".join(str(chain + 1) for chain in np.flatnonzero(inside.any(axis=1)))}
        shares = ", ".join(f"{share:.2f}" for share in inside.mean(axis=1))
        return {
            "probability": inside.mean(),
            ladder.ERROR: ladder.standard_error(inside.astype(float)),
            "by chain": shares,
        }

    def _marks(self, number: int) -> dict[str, Any]:
        part, inside = self._part(number), self.labels.values == number
        marks: dict[str, Any] = {title: float(values.mean()) for title, values in _densities(part).items()}
        if part.definition.regime_names:
            own = {name: part.posterior[name] for name in ("threshold", "delay") if name in part.posterior}
            marks |= {name: _typical(draws.values) for name, draws in own.items() if draws.ndim == 2}
        if part.definition.drifting:
            marks["peak of uncertainty"] = str(part.periods[int(_history(part).argmax("time"))])
        elif part.labelling:
            chances, regime = regimes.chances(part), regimes.names(part)[regimes.highlighted(part) - 1]
            marks[f"share of {regime}"] = chances.mean(axis=None)
            marks[f"dates of {regime}{' in most units' * (len(part.units) > 1)}"] = _dates(chances)
        return marks | {
            self._names[k]: float(np.median(self._draws[inside, k]))
            for k in self._telling[:1]
            if self._names[k] not in marks
        }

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

    def _sentence(self) -> str:
        """What a fit's warning says of its modes."""

        def described(number: int, row: pd.Series) -> str:
            facts = [
                f"{k} {v:,.0f}" if abs(v) > 99 else f"{k} {v:.3g}"
                for k, v in row.items()
                if not isinstance(v, str) and k != _OF_DATA
            ]
            facts += [f"{k} {v}" for k, v in row.items() if isinstance(v, str) and k != "chains"]
            return f"Mode {number}, in chain{'s' * (',' in row['chains'])} {row['chains']}: {'; '.join(facts)}."

        return " ".join([described(number, row) for number, row in self.table.head(4).iterrows()])

    def __repr__(self) -> str:
        lines, width = [], max(map(len, self.table.columns))
        for number, row in self._shown().iterrows():
            lines += [f"Mode {number}", *(f"  {name:{width}}  {value}" for name, value in row.items())]
        return warnings_text(self.warnings) + "\n".join(lines)

    def _repr_html_(self) -> str:
        title = html.escape(f"{len(self)} mode{'s' * (len(self) > 1)} found")
        return f"{warnings_html(self.warnings)}<p>{title}</p>{self._shown().to_html()}"

    def _shown(self) -> pd.DataFrame:
        return self.table.map(lambda v: v if isinstance(v, str) else f"{v:,.1f}" if abs(v) > 99 else f"{v:.3g}")


def _densities(record: Record) -> dict[str, np.ndarray]:
    """Each draw's log densities. A drifting model has none that could rank its modes.

    Its negligible prior variances swing the joint one by tens of thousands, and the data's rewards any vanished error.
    """
    titles = {} if record.definition.drifting else {"lp": "log density", "lp_data": _OF_DATA}
    return {title: record.statistics[name].values for name, title in titles.items() if name in record.statistics}


def _typical(draws: np.ndarray) -> float | str:
    if draws.dtype.kind == "f":
        return float(np.median(draws))
    shares = pd.Series(draws.ravel()).value_counts(normalize=True)
    if shares.iloc[0] > 0.95:
        return str(shares.index[0])
    return ", ".join(f"{value} ({share:.0%})" for value, share in shares.head(3).items())


def _dates(chances: pd.DataFrame) -> str:
    spells = phases.spells((chances > 0.5).mean(axis=1) > 0.5)
    longest = sorted(sorted(spells, key=lambda spell: spell[0].ordinal - spell[1].ordinal)[:_SPELLS])
    named = [str(start) if start == end else f"{start} to {end}" for start, end in longest]
    return ", ".join(named) + f", and {len(spells) - _SPELLS} more" * (len(spells) > _SPELLS) or "none"


def _history(record: Record) -> xr.DataArray:
    """(time, [unit]), named for what it shows."""
    if record.definition.drifting:
        return volatility.path(record).mean(("chain", "draw")).rename("log-volatility")
    index = regimes.highlighted(record) - 1
    return regimes.probabilities(record).isel(regime=index).rename(f"probability of {regimes.names(record)[index]}")
