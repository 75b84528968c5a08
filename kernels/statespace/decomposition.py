"""Structural shocks along each draw's own hidden states, and what each contributes to the data."""

from collections.abc import Callable, Iterator

import numpy as np

from macrozoo.kernels.statespace.system import Hidden, StateSpace, System, in_batches

# From (draws, period, hidden states, system) to each structural shock as a unit vector among the system's own shocks:
# (item, own shock, unit * shock). Where those are not all of them, results begin with one more shock, for the rest.
Directions = Callable[[np.ndarray, int, Hidden, System], np.ndarray]


def unit_directions(impact: np.ndarray, units: int) -> np.ndarray:
    """(item, unit, own shock, variable): the orthogonal shocks that give each unit's errors."""
    count, series, width = impact.shape
    if series == width:
        return np.broadcast_to(np.eye(series).reshape(units, -1, series).mT, (count, units, series, series // units))
    rows = impact.reshape(count, units, -1, width)
    return np.linalg.solve(np.linalg.cholesky(rows @ rows.mT), rows).mT


def rotated(directions: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """`Directions`' result, from `unit_directions` and (item, unit, shock, shock) rotations."""
    return (directions @ rotations).swapaxes(1, 2).reshape(len(directions), directions.shape[2], -1)


def errors_of(state_space: StateSpace, d: np.ndarray, t: int, system: System) -> np.ndarray:
    """(item, shock): the system's own shocks in a period of the sample."""
    errors = state_space.values(t, d) - system.mean(state_space.recent(t, d))
    return state_space.shocks(d, t, system, np.where(state_space.used[t], errors, 0))


def _periods(state_space: StateSpace, d: np.ndarray, rotate: Directions | None) -> Iterator[tuple[System, np.ndarray]]:
    for t in range(state_space.periods):
        system = state_space.system(d, t, hidden := state_space.own(d, t))
        found = errors_of(state_space, d, t, system)
        if rotate:
            directions, whole = rotate(d, t, hidden, system), system.impact @ found[..., None]
            impact, found = system.impact @ directions, np.einsum("bij,bi->bj", directions, found)
            if directions.shape[1] != directions.shape[2]:
                impact = np.concatenate([whole - impact @ found[..., None], impact], axis=-1)
                found = np.column_stack([np.ones(len(d)), found])
            system = system._replace(impact=impact)
        yield system, found


def shocks(state_space: StateSpace, count: int, rotate: Directions | None = None) -> np.ndarray:
    """(draw, time, shock)."""

    def batch(d: np.ndarray) -> np.ndarray:
        return np.stack([found for _, found in _periods(state_space, d, rotate)], axis=1)

    return in_batches(batch, count, state_space.y.size * (state_space.presample + 1) + state_space.held)


def contributions(
    state_space: StateSpace, count: int, groups: np.ndarray | None, rotate: Directions | None = None
) -> np.ndarray:
    """(draw, time, series, source): the baseline, each driver, and each shock. They sum to the data.

    `groups`, (series, shock, group), sums shocks differently for each series. After a value that the model does not
    explain, the baseline starts again from the data.
    """
    n, y, used = state_space.series.shape[1], state_space.y, state_space.used

    def batch(d: np.ndarray) -> np.ndarray:
        rows, recent = [], None
        for t, (system, found) in enumerate(_periods(state_space, d, rotate)):
            now = np.concatenate([system.intercept[..., None], system.drivers, system.impact * found[:, None]], axis=-1)
            if recent is None:
                recent = state_space.recent(0, d)[..., None] * np.eye(now.shape[-1])[0]
            now += system.lags @ recent[:, : system.lags.shape[-1]]
            now[:, ~used[t]] = np.nan_to_num(state_space.values(t, d)[:, ~used[t], None]) * np.eye(now.shape[-1])[0]
            recent, first = np.concatenate([now, recent], axis=1)[:, : recent.shape[1]], 1 + len(state_space.drivers)
            if groups is not None:
                summed = (now[..., first:].swapaxes(0, 1) @ groups).swapaxes(0, 1)
                now = np.concatenate([now[..., :first], summed], axis=-1)
            rows.append(np.where(np.isnan(y[t, :, None]), np.nan, now))
        return np.stack(rows, axis=1)

    return in_batches(batch, count, n * (4 * n + state_space.periods) * (state_space.presample + 1) + state_space.held)
