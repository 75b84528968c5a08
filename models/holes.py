"""Missing values as latent sites: the directions in which a table is free, and a model function that samples them."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from macrozoo.kernels.distributions.missing import Cancelled, Holes, MissingValues
from macrozoo.kernels.trace.point import COMPLETED, Model, Values
from macrozoo.record.names import IMPUTED, MISSING, MISSING_SIGNAL, OBSERVED

_REGRESSION = OBSERVED, "x"


class Lagged(NamedTuple):
    """How a function's dated arguments follow, linearly, from the data as a (date, unit * variable) array.

    Each of those series has a `group`, which is its place along the first axis of `y`, or -1 if the model leaves it
    out. If groups are `linked`, their lags reach one another. Arguments other than `y` and `x` are made
    of the `signals` alone, which act other than linearly.
    """

    arguments: Callable[[Any], Values]
    presample: int
    group: np.ndarray
    linked: bool = False
    signals: tuple[int, ...] = ()


class _Direction(NamedTuple):
    column: int
    rows: np.ndarray
    shape: np.ndarray
    # The root mean square of its series' changes: over as many periods as it lies from a value, and over the fewest.
    sd: float
    step: float


@dataclass(frozen=True)
class Completion:
    """The series are `filled` with values that meet all that is known, and the sites move them from there.

    `cells` are the flat places of the values that are not known. `first` is the row that begins the presample.
    """

    lagged: Lagged
    filled: np.ndarray
    cells: np.ndarray
    first: int
    directions: Mapping[str, Sequence[_Direction]]

    @staticmethod
    def of(values: np.ndarray, slower: Mapping[int, np.ndarray], lagged: Lagged, periods: int) -> "Completion":
        """`slower` has the weights of each column that is observed as sums. The model explains the last `periods`."""
        first, filled = len(values) - periods - lagged.presample, values.copy()
        unknown, directions = np.zeros(values.shape, bool), {MISSING: list[_Direction](), MISSING_SIGNAL: []}
        for column in np.flatnonzero(lagged.group >= 0).tolist():
            own, weights = values[first:, column], slower.get(column)
            unknown[first:, column] = np.isnan(own) | (weights is not None)
            if unknown[:, column].any():
                filled[first:, column], found = _freedom(own, weights, column)
                directions[MISSING_SIGNAL if column in lagged.signals else MISSING] += found
        return Completion(lagged, filled, np.flatnonzero(unknown), first, {k: v for k, v in directions.items() if v})

    def holes(self, counted: np.ndarray, time_axis: int) -> dict[str, Holes]:
        """`counted`, (time, series), says which values have a density in the likelihood."""
        lagged, periods, found = self.lagged, len(counted), {}
        counted = np.pad(counted, ((lagged.presample, 0), (0, 0)))
        for site, own in self.directions.items():
            found[site] = Holes(
                first=np.array([max(each.rows[0] - lagged.presample, 0) for each in own]),
                last=np.array([min(each.rows[-1], periods - 1) for each in own]),
                group=lagged.group[[each.column for each in own]],
                explained=np.array([counted[each.rows, each.column].all() for each in own]),
                step=np.array([each.step / each.sd for each in own]),
                observed=OBSERVED,
                periods=periods,
                time_axis=time_axis,
                groups=int(lagged.group.max()) + 1,
                linked=lagged.linked,
            )
        return found

    def log_jacobian(self, holes: Mapping[str, Holes]) -> float:
        """What makes the explained values' density one in the data's units."""
        return sum(float(np.log([each.sd for each in own]) @ holes[k].explained) for k, own in self.directions.items())

    def change(self, site: str, value: Array) -> Array:
        """What a site's value adds to the filled series."""
        own, width = self.directions[site], self.filled.shape[1]
        cells = np.concatenate([(self.first + each.rows) * width + each.column for each in own])
        source = np.repeat(np.arange(len(own)), [len(each.rows) for each in own])
        added = np.concatenate([each.sd * each.shape for each in own]) * value[source]
        return jnp.zeros(self.filled.size).at[cells].add(added).reshape(self.filled.shape)


def with_holes(function: Model, completion: Completion, holes: Mapping[str, Holes]) -> Model:
    """It takes the same arguments, made from the filled series. With its new sites at 0, it is the same model."""

    @functools.wraps(function)
    def completed(**kwargs: Any) -> Any:
        sites = {site: numpyro.sample(site, MissingValues(own)) for site, own in holes.items()}
        for site, own in holes.items():
            numpyro.sample(f"{site}_cancelled", Cancelled(own.first.shape).mask(own.explained), obs=sites[site])
        changes, filled = {k: completion.change(k, sites[k]) for k in sites}, np.nan_to_num(completion.filled)
        numpyro.deterministic(IMPUTED, sum(changes.values(), filled).ravel()[completion.cells])
        # Only signals reach the other arguments, which the traced program must show.
        for moved, regression in ((sum(changes.values()), True), (changes.get(MISSING_SIGNAL), False)):
            added = {} if moved is None else jax.jvp(completion.lagged.arguments, (filled,), (moved,))[1]
            for name in (name for name in added if name in kwargs and (name in _REGRESSION) == regression):
                kwargs[name] = numpyro.deterministic(COMPLETED + name, kwargs[name] + added[name])
        return function(**kwargs)

    return completed


def _freedom(values: np.ndarray, weights: np.ndarray | None, column: int) -> tuple[np.ndarray, list[_Direction]]:
    """One series with its holes filled, and the directions in which it can move and still meet its values."""
    rows, known = np.arange(len(values)), np.flatnonzero(~np.isnan(values))
    if weights is None:
        filled = np.interp(rows, known, values[known])
        shapes = [(row[None], np.ones(1)) for row in rows[np.isnan(values)]]
    else:
        known = known[known >= len(weights) - 1]
        sums = np.zeros((len(known), len(values)))
        sums[np.arange(len(known))[:, None], known[:, None] + np.arange(1 - len(weights), 1)] = weights
        filled = np.interp(rows, known - (len(weights) - 1) / 2, values[known] / weights.sum())
        filled += sums.T @ np.linalg.solve(sums @ sums.T, values[known] - sums @ filled)
        shapes = list(_null_space(sums, 2 * len(weights)))

    inside, nearest = filled[known[0] : known[-1] + 1], int(np.diff(known).min())

    @functools.cache
    def spread(gap: int) -> float:
        gap = max(nearest, min(gap, len(inside) // 2))
        return float(np.sqrt(np.mean((inside[gap:] - inside[:-gap]) ** 2))) or float(inside.std())

    return filled, [
        _Direction(column, at, shape, spread(int(np.abs(known - at[0]).min())), spread(1)) for at, shape in shapes
    ]


def _null_space(sums: np.ndarray, longest: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A basis of short vectors: for each period that is not the first of a sum, the shortest that ends there."""
    opens = set((sums != 0).argmax(axis=1).tolist())
    for end in (end for end in range(sums.shape[1]) if end not in opens):
        for start in range(end, max(end - longest, -1), -1):
            part = sums[:, start : end + 1]
            part = part[part.any(axis=1)]
            shape = np.r_[np.linalg.lstsq(part[:, :-1], -part[:, -1])[0], 1]
            if np.abs(part @ shape).max(initial=0) < 1e-12:
                break
        yield np.arange(start, end + 1), shape / np.abs(shape).max()
