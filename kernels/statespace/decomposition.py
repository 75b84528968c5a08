"""Structural shocks along each draw's own hidden states, and what each contributes to the data."""

from collections.abc import Callable, Iterator

import numpy as np

from macrozoo.kernels.statespace.system import Hidden, StateSpace, System, in_batches

# (draws, period, hidden states, the model's own impact) to another impact with the same covariance.
Rotate = Callable[[np.ndarray, int, Hidden, np.ndarray], np.ndarray]


def _periods(state_space: StateSpace, d: np.ndarray, rotate: Rotate | None) -> Iterator[tuple[System, np.ndarray]]:
    for t, (y, used) in enumerate(zip(state_space.y, state_space.used, strict=True)):
        system = state_space.system(d, t, hidden := state_space.own(d, t))
        system = system._replace(impact=rotate(d, t, hidden, system.impact)) if rotate else system
        yield (
            system,
            state_space.shocks(d, t, system, np.where(used, y - system.mean(state_space.recent(t, len(d))), 0)),
        )


def shocks(state_space: StateSpace, count: int, rotate: Rotate | None = None) -> np.ndarray:
    """(draw, time, shock)."""

    def batch(d: np.ndarray) -> np.ndarray:
        return np.stack([found for _, found in _periods(state_space, d, rotate)], axis=1)

    return in_batches(batch, count, state_space.y.size * (state_space.presample + 1) + state_space.held)


def contributions(
    state_space: StateSpace, count: int, groups: np.ndarray | None, rotate: Rotate | None = None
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
                recent = state_space.recent(0, len(d))[..., None] * np.eye(now.shape[-1])[0]
            now += system.lags @ recent[:, : system.lags.shape[-1]]
            now[:, ~used[t]] = np.nan_to_num(y[t, ~used[t], None]) * np.eye(now.shape[-1])[0]
            recent, first = np.concatenate([now, recent], axis=1)[:, : recent.shape[1]], 1 + len(state_space.drivers)
            if groups is not None:
                summed = (now[..., first:].swapaxes(0, 1) @ groups).swapaxes(0, 1)
                now = np.concatenate([now[..., :first], summed], axis=-1)
            rows.append(np.where(np.isnan(y[t, :, None]), np.nan, now))
        return np.stack(rows, axis=1)

    return in_batches(batch, count, n * (4 * n + state_space.periods) * (state_space.presample + 1) + state_space.held)
