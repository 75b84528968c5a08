"""Paths ahead over any state space: free, or conditional on some future values and hidden states."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.statespace.conditions import Conditions, effects, least_change, targets
from macrozoo.kernels.statespace.filtering import normalised, resampled
from macrozoo.kernels.statespace.system import (
    LEVEL,
    REGIME,
    Condition,
    Hidden,
    StateSpace,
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
            rows.append((y, shown(hidden), mean, sd))
            recent = shifted(recent, y)
        return stacked(rows, np.ones(len(d)))

    size = state_space.system_size + state_space.held if own else state_space.simulation_size
    with np.errstate(over="ignore", invalid="ignore"):
        return in_batches(batch, len(start.d), size)


def conditional(
    state_space: StateSpace,
    start: Start,
    conditions: Conditions,
    state_conditions: Sequence[Condition],
    paths: int,
    rng: np.random.Generator,
) -> Forecast:
    """Any shocks may bring the conditions about. Each draw keeps one of `paths` weighted paths."""
    regimes = any((np.asarray(condition.regime) >= 0).any() for condition in state_conditions)
    weighed = not conditions.points.all() or (bool(conditions.count or regimes) and not state_space.certain)
    paths, (known, horizon, n) = paths if weighed else 1, conditions.weights.shape
    # One draw's paths each hold their values, or the effects of every earlier shock on the conditions.
    reach = int(conditions.ends.max(initial=-1)) + 1
    held = horizon + (3 * horizon * n if state_space.feedback else known * reach * n)
    cure = "Use fewer paths or conditions, or a shorter horizon."
    require_memory(f"A scenario with paths={paths:,}", 8 * int(paths) * held, cure)
    each = state_space.system_size * (1 if state_space.feedback else horizon) + known * (
        known + 3 * start.recent.shape[1]
    )
    method = _by_particles if state_space.feedback else _by_states
    found = in_batches(
        lambda index: method(state_space, start.at(index), conditions, state_conditions, paths, rng),
        len(start.d),
        each + 3 * paths * known if state_space.certain else paths * each,
    )
    effective = found.effective if weighed else np.full(len(start.d), np.inf)
    return found._replace(y=conditions.without_rounding(found.y), effective=effective)


def _by_states(
    state_space: StateSpace,
    start: Start,
    conditions: Conditions,
    state_conditions: Sequence[Condition],
    paths: int,
    rng: np.random.Generator,
) -> Forecast:
    """Paths of hidden states are weighted by the density of the conditions. Given one, the series are normal."""
    count, horizon, copies = len(start.d), len(state_conditions), paths if state_space.certain else 1
    _, d, hidden, recent = start.at(np.repeat(np.arange(count), paths // copies))
    states, log_weights = [], np.zeros(len(d))
    for t, condition in enumerate(state_conditions, start.t):
        hidden, log_probability = state_space.move(d, t, hidden, recent, rng, condition)
        states.append(hidden)
        log_weights += log_probability
    wanted = np.broadcast_to(conditions.low, (len(d), conditions.count))
    if conditions.count and (paths > 1 or not conditions.points.all()):
        reached = enumerate(states[: conditions.ends[-1] + 1], start.t)
        systems = [state_space.system(d, t, hidden) for t, hidden in reached]
        wanted, _, log_density = targets(conditions, *effects(systems, recent, conditions), rng, copies)
        log_weights = np.repeat(log_weights, copies) + log_density
    kept, effective = survivors(rng, log_weights.reshape(count, paths))

    states, recent = [pick(hidden, kept // copies) for hidden in states], start.recent
    systems = [state_space.system(start.d, t, hidden) for t, hidden in enumerate(states, start.t)]
    noise = rng.standard_normal((count, horizon * systems[0].impact.shape[-1]))
    if conditions.count:
        mean, loadings = effects(systems, recent, conditions)
        noise += least_change(loadings, wanted[kept] - mean - np.einsum("bcj,bj->bc", loadings, noise))
    rows = []
    for system, hidden, shocks in zip(systems, states, np.split(noise, horizon, axis=1), strict=True):
        y = (mean := system.mean(recent)) + np.einsum("bij,bj->bi", system.impact, shocks)
        rows.append((y, shown(hidden), mean, np.linalg.norm(system.impact, axis=-1)))
        recent = shifted(recent, y)
    return stacked(rows, effective)


def _by_particles(
    state_space: StateSpace,
    start: Start,
    conditions: Conditions,
    state_conditions: Sequence[Condition],
    paths: int,
    rng: np.random.Generator,
) -> Forecast:
    """A particle filter over the future. Each period's shocks meet its conditions, and the paths are resampled.

    A sum over several periods would leave all to the last. So each period aims at it as if its own system were to
    last, and the next period's weights correct for that.
    """
    count, ends, aimed = len(start.d), conditions.ends, conditions.points & ~conditions.cells
    _, d, hidden, recent = start.at(np.repeat(np.arange(count), paths))
    rows, parents, effective = [], [], np.full(count, float(paths))
    # Each path's sums so far, and the density with which it expected the later ones.
    sums, expected = np.zeros((len(d), conditions.count)), np.zeros(len(d))
    for step, condition in enumerate(state_conditions):
        hidden, log_probability = state_space.move(d, start.t + step, hidden, recent, rng, condition)
        system, log_weights = state_space.system(d, start.t + step, hidden), log_probability - expected
        mean, impact, due = system.mean(recent), system.impact, (ends == step) | (aimed & (ends > step))
        if due.any():
            ahead = conditions.some(due)._replace(weights=conditions.weights[due, step : ends[due][-1] + 1])
            centre, loadings = effects([system] * ahead.weights.shape[1], recent, ahead)
            wanted, _, log_density = targets(ahead, centre := centre + sums[:, due], loadings, rng)
            log_weights += log_density
        weights = normalised(log_weights.reshape(count, paths))[0]
        effective, parent = np.minimum(effective, 1 / (weights**2).sum(axis=1)), resampled(rng, weights)
        hidden, mean, impact, width = pick(hidden, parent), mean[parent], impact[parent], impact.shape[-1]
        noise, expected = rng.standard_normal((len(d), loadings.shape[-1] if due.any() else width)), 0 * expected
        if due.any():
            wanted, centre, loadings = wanted[parent], centre[parent], loadings[parent]
            noise += least_change(loadings, wanted - centre - np.einsum("bcj,bj->bc", loadings, noise))
            if (later := ends[due] > step).any():
                centre = centre + np.einsum("bcj,bj->bc", loadings[..., :width], noise[:, :width])
                expected = targets(ahead.some(later), centre[:, later], loadings[:, later, width:], None).log_weight
        y = mean + np.einsum("bij,bj->bi", impact, noise[:, :width])
        rows.append((y, shown(hidden), mean, np.linalg.norm(impact, axis=-1)))
        parents.append(parent)
        recent, sums = shifted(recent[parent], y), sums[parent] + y @ conditions.weights[:, step].T
    kept = np.arange(count) * paths + rng.integers(paths, size=count)
    for index in reversed(range(len(rows))):
        y, hidden, mean, sd = rows[index]
        rows[index], kept = (y[kept], pick(hidden, kept), mean[kept], sd[kept]), parents[index][kept]
    return stacked(rows, effective)


def survivors(rng: np.random.Generator, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One of each row's paths, as its place among all; and how many of them counted."""
    weights, log_mean = normalised(log_weights)
    kept = np.arange(len(weights)) * weights.shape[1] + chosen(rng, weights)
    return kept, np.where(np.isfinite(log_mean), 1 / (weights**2).sum(axis=1), 0)


def shown(hidden: Hidden) -> Hidden:
    return {name: hidden[name] for name in (REGIME, LEVEL) if name in hidden}


def stacked(rows: list[tuple[Any, ...]], effective: np.ndarray) -> Forecast:
    y, states, mean, sd = zip(*rows, strict=True)
    by_name = {name: np.stack([hidden[name] for hidden in states], axis=1) for name in states[0]}
    return Forecast(np.stack(y, axis=1), by_name, np.stack(mean, axis=1), np.stack(sd, axis=1), effective)
