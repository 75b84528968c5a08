"""Paths ahead over any state space: free, or conditional on some future values and hidden states."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.statespace.filtering import normalised, resampled
from macrozoo.kernels.statespace.system import (
    LEVEL,
    REGIME,
    Condition,
    Hidden,
    StateSpace,
    System,
    chosen,
    in_batches,
    pick,
    shifted,
)


class Start(NamedTuple):
    """Each draw just before period `t`."""

    t: int
    d: np.ndarray
    hidden: Hidden
    recent: np.ndarray

    def at(self, index: np.ndarray) -> "Start":
        return Start(self.t, self.d[index], pick(self.hidden, index), self.recent[index])


class Forecast(NamedTuple):
    y: np.ndarray  # (draw, time, series)
    states: Hidden  # REGIME and LEVEL, where the model has them, with a second axis of time
    # (draw, time, series): of each value, given the path before it and its period's hidden states
    mean: np.ndarray
    sd: np.ndarray
    # (draw,): how many of the weighted paths counted. It is 0 if the draw gives the scenario no probability.
    effective: np.ndarray


def unconditional(
    state_space: StateSpace, start: Start, horizon: int, rng: np.random.Generator, *, own: bool = False
) -> Forecast:
    """With `own`, the draws keep their own hidden states, and only the shocks are new."""

    def batch(index: np.ndarray) -> Forecast:
        _, d, hidden, recent = start.at(index)
        rows = []
        for t in range(start.t, start.t + horizon):
            hidden = state_space.own(d, t) if own else state_space.move(d, t, hidden, recent, rng, Condition())[0]
            y, mean, sd = state_space.simulated(d, t, hidden, recent, rng)
            rows.append((y, _shown(hidden), mean, sd))
            recent = shifted(recent, y)
        return _stacked(rows, np.ones(len(d)))

    size = state_space.system_size + state_space.held if own else state_space.simulation_size
    with np.errstate(over="ignore", invalid="ignore"):
        return in_batches(batch, len(start.d), size)


def conditional(
    state_space: StateSpace,
    start: Start,
    values: np.ndarray,
    state_conditions: Sequence[Condition],
    paths: int,
    rng: np.random.Generator,
) -> Forecast:
    """`values` is (time, series), and NaN where it is free. Each draw keeps one of `paths` weighted paths."""
    weighed = not np.isnan(values).all() or any(
        (np.asarray(condition.regime) >= 0).any() for condition in state_conditions
    )
    paths = paths if weighed and not state_space.certain else 1
    method, known = _by_particles if state_space.feedback else _by_states, int((~np.isnan(values)).sum())
    # One draw's paths each hold their values, or the effects of every earlier shock on the conditions.
    reach = int(np.flatnonzero(~np.isnan(values).all(axis=1)).max(initial=-1)) + 1
    held = len(values) + (3 * values.size if state_space.feedback else known * reach * values.shape[1])
    cure = "Use fewer paths or conditions, or a shorter horizon."
    require_memory(f"A scenario with paths={paths:,}", 8 * int(paths) * held, cure)
    each = state_space.system_size * (1 if state_space.feedback else len(values)) + known * (
        known + 3 * start.recent.shape[1]
    )
    found = in_batches(
        lambda index: method(state_space, start.at(index), values, state_conditions, paths, rng),
        len(start.d),
        paths * each,
    )
    # With one path there was nothing to weigh.
    effective = found.effective if paths > 1 or (weighed and not state_space.certain) else np.full(len(start.d), np.inf)
    return found._replace(y=np.where(np.isnan(values), found.y, values), effective=effective)


def _by_states(
    state_space: StateSpace,
    start: Start,
    values: np.ndarray,
    state_conditions: Sequence[Condition],
    paths: int,
    rng: np.random.Generator,
) -> Forecast:
    """Paths of hidden states are weighted by the density of the conditions. Given one, the series are normal."""
    count, wanted = len(start.d), values[~np.isnan(values)]
    _, d, hidden, recent = start.at(np.repeat(np.arange(count), paths))
    states, log_weights = [], np.zeros(len(d))
    for t, condition in enumerate(state_conditions, start.t):
        hidden, log_probability = state_space.move(d, t, hidden, recent, rng, condition)
        states.append(hidden)
        log_weights += log_probability
    if len(wanted) and paths > 1:
        reach = np.flatnonzero(~np.isnan(values).all(axis=1))[-1] + 1
        systems = [state_space.system(d, t, hidden) for t, hidden in enumerate(states[:reach], start.t)]
        mean, effects = _effects(systems, recent, values[:reach])
        log_weights += _log_normal(wanted - mean, _triangle(effects))
    kept, effective = _survivors(rng, log_weights.reshape(count, paths))

    states, recent = [pick(hidden, kept) for hidden in states], start.recent
    systems = [state_space.system(start.d, t, hidden) for t, hidden in enumerate(states, start.t)]
    noise = rng.standard_normal((count, len(values) * systems[0].impact.shape[-1]))
    if len(wanted):
        mean, effects = _effects(systems, recent, values)
        noise = _bent(noise, effects, wanted - mean)
    rows = []
    for system, hidden, shocks in zip(systems, states, np.split(noise, len(values), axis=1), strict=True):
        y = (mean := system.mean(recent)) + np.einsum("bij,bj->bi", system.impact, shocks)
        rows.append((y, _shown(hidden), mean, np.linalg.norm(system.impact, axis=-1)))
        recent = shifted(recent, y)
    return _stacked(rows, effective)


def _by_particles(
    state_space: StateSpace,
    start: Start,
    values: np.ndarray,
    state_conditions: Sequence[Condition],
    paths: int,
    rng: np.random.Generator,
) -> Forecast:
    """A particle filter over the future. Each period's shocks meet its conditions, and the paths are resampled."""
    count = len(start.d)
    _, d, hidden, recent = start.at(np.repeat(np.arange(count), paths))
    rows, parents, effective = [], [], np.full(count, float(paths))
    for t, (row, condition) in enumerate(zip(values, state_conditions, strict=True), start.t):
        hidden, log_probability = state_space.move(d, t, hidden, recent, rng, condition)
        system, seen = state_space.system(d, t, hidden), ~np.isnan(row)
        mean, impact, log_weights = system.mean(recent), system.impact, np.zeros(len(d)) + log_probability
        if seen.any():
            log_weights += _log_normal(row[seen] - mean[:, seen], _triangle(impact[:, seen]))
        weights = normalised(log_weights.reshape(count, paths))[0]
        effective, parent = np.minimum(effective, 1 / (weights**2).sum(axis=1)), resampled(rng, weights)
        hidden, mean, impact = pick(hidden, parent), mean[parent], impact[parent]
        noise = rng.standard_normal((len(d), impact.shape[-1]))
        if seen.any():
            noise = _bent(noise, impact[:, seen], row[seen] - mean[:, seen])
        y = mean + np.einsum("bij,bj->bi", impact, noise)
        rows.append((y, _shown(hidden), mean, np.linalg.norm(impact, axis=-1)))
        parents.append(parent)
        recent = shifted(recent[parent], y)
    kept = np.arange(count) * paths + rng.integers(paths, size=count)
    for index in reversed(range(len(rows))):
        y, hidden, mean, sd = rows[index]
        rows[index], kept = (y[kept], pick(hidden, kept), mean[kept], sd[kept]), parents[index][kept]
    return _stacked(rows, effective)


def _effects(systems: Sequence[System], recent: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The conditioned values' means, (item, condition), and their loadings on every period's shocks.

    It goes backwards, so its cost grows with the number of conditions and not with the number of shocks.
    """
    (times, series), (count, n, width) = np.nonzero(~np.isnan(values)), systems[0].lags.shape
    mean, slope = np.zeros((count, len(times))), np.zeros((count, len(times), n * len(systems) + width))
    slope[:, np.arange(len(times)), n * (len(systems) - 1 - times) + series] = 1
    effects = np.zeros((count, len(times), len(systems), systems[0].impact.shape[-1]))
    for t in reversed(range(len(systems))):
        later, top = slice(np.searchsorted(times, t), None), n * (len(systems) - t)
        now = slope[:, later, top - n : top]
        mean[:, later] += np.einsum("bci,bi->bc", now, systems[t].constant)
        effects[:, later, t] = now @ systems[t].impact
        slope[:, later, top : top + width] += now @ systems[t].lags
    mean += np.einsum("bcj,bj->bc", slope[..., n * len(systems) :], recent[:, :width])
    return mean, effects.reshape(count, len(times), -1)


def _triangle(effects: np.ndarray) -> np.ndarray:
    """A lower root of `effects @ effects.T`. QR serves where explosive dynamics make that too ill-conditioned."""
    try:
        return np.linalg.cholesky(effects @ effects.mT)
    except np.linalg.LinAlgError:
        return np.linalg.qr(effects.mT)[1].mT


def _log_normal(gap: np.ndarray, root: np.ndarray) -> np.ndarray:
    standard = np.linalg.solve(root, gap[..., None])[..., 0]
    return -(standard**2).sum(axis=-1) / 2 - np.log(np.abs(np.diagonal(root, 0, -2, -1))).sum(axis=-1)


def _bent(noise: np.ndarray, effects: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Standard normal noise, made a draw of it given that `effects @ noise` is `gap`."""
    basis, triangle = np.linalg.qr(effects.mT)
    return noise + (basis @ np.linalg.solve(triangle.mT, gap[..., None] - effects @ noise[..., None]))[..., 0]


def _survivors(rng: np.random.Generator, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weights, log_mean = normalised(log_weights)
    kept = np.arange(len(weights)) * weights.shape[1] + chosen(rng, weights)
    return kept, np.where(np.isfinite(log_mean), 1 / (weights**2).sum(axis=1), 0)


def _shown(hidden: Hidden) -> Hidden:
    return {name: hidden[name] for name in (REGIME, LEVEL) if name in hidden}


def _stacked(rows: list[tuple[Any, ...]], effective: np.ndarray) -> Forecast:
    y, states, mean, sd = zip(*rows, strict=True)
    stacked = {name: np.stack([hidden[name] for hidden in states], axis=1) for name in states[0]}
    return Forecast(np.stack(y, axis=1), stacked, np.stack(mean, axis=1), np.stack(sd, axis=1), effective)
