"""Paths that chosen structural shocks bring about: scenarios (Antolín-Díaz, Petrella and Rubio-Ramírez 2021), and
counterfactual histories."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.statespace.conditions import Conditions, effects, least_change, targets
from macrozoo.kernels.statespace.decomposition import Directions, errors_of
from macrozoo.kernels.statespace.forecasting import Forecast, Start, shown, stacked, survivors
from macrozoo.kernels.statespace.system import Condition, Hidden, StateSpace, System, in_batches, shifted

# Where the series set the regime, a change of the shocks changes their effects, and the solution is repeated.
_ROUNDS = {True: 40, False: 2}
_TOLERANCE, _NEGLIGIBLE = 1e-7, 1e-9


class Drivers(NamedTuple):
    """The `chosen` ones among the shocks that have these `directions`, or among the state space's own."""

    directions: Directions | None = None
    chosen: np.ndarray | None = None

    def basis(self, d: np.ndarray, t: int, hidden: Hidden, system: System) -> tuple[np.ndarray | None, np.ndarray]:
        """Orthogonal shocks, and (item, shock) flags for those that span the chosen ones. It is NaN for a lost draw."""
        shape, found = system.impact.shape[::2], self.directions and self.directions(d, t, hidden, system)
        if found is None or found.shape[-1] == shape[1]:
            return found, np.broadcast_to(True if self.chosen is None else self.chosen, shape)
        if self.chosen is None:
            return None, np.ones(shape, bool)
        whole, sizes, _ = np.linalg.svd(np.nan_to_num(found := found[..., self.chosen]))
        whole[np.isnan(found).any(axis=(1, 2))] = np.nan
        return whole, np.pad(sizes > 1e-6, ((0, 0), (0, shape[1] - sizes.shape[1])))


class _Path(NamedTuple):
    found: Forecast
    systems: list[System]
    noise: np.ndarray  # (item, time * shock)
    free: np.ndarray  # whether each of those may change
    lost: np.ndarray  # (item,): whether it has no such shocks


# A period's hidden states and system, from the period, the states before it, and the recent values.
_Step = Callable[[int, Hidden, np.ndarray], tuple[Hidden, System]]


def _walk(start: Start, horizon: int, step: _Step, drivers: Drivers, noise: np.ndarray | np.random.Generator) -> _Path:
    hidden, recent, lost = start.hidden, start.recent, np.zeros(len(start.d), bool)
    rows, systems, shocks, free = [], [], [], []
    for k in range(horizon):
        hidden, system = step(start.t + k, hidden, recent)
        basis, flags = drivers.basis(start.d, start.t + k, hidden, system)
        if basis is not None:
            lost |= (missing := np.isnan(basis).any(axis=(1, 2)))
            system = system._replace(impact=np.where(missing[:, None, None], system.impact, system.impact @ basis))
        own = (
            noise.reshape(len(lost), horizon, -1)[:, k]
            if isinstance(noise, np.ndarray)
            else noise.normal(size=flags.shape)
        )
        y = (mean := system.mean(recent)) + np.einsum("bij,bj->bi", system.impact, own)
        rows.append((y, shown(hidden), mean, np.linalg.norm(system.impact, axis=-1)))
        systems.append(system)
        shocks.append(own)
        free.append(flags)
        recent = shifted(recent, y)
    return _Path(stacked(rows, np.full(len(lost), np.inf)), systems, np.hstack(shocks), np.hstack(free), lost)


def _loadings(path: _Path, recent: np.ndarray, conditions: Conditions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The conditioned sums' means, their loadings on the free shocks, and whether those can move each by itself."""
    mean, every = effects(path.systems, recent, conditions)
    loadings = every * path.free[:, None]
    spare = np.pad(loadings, ((0, 0), (0, 0), (0, max(0, conditions.count - loadings.shape[-1]))))
    own = np.abs(np.diagonal(np.linalg.qr(spare.mT, "r"), 0, -2, -1))
    # The last period of a sum is the yardstick, since explosive dynamics make the earlier ones' effects vast.
    latest = every.reshape(*every.shape[:2], len(path.systems), -1)[:, np.arange(conditions.count), conditions.ends]
    moves = own > _NEGLIGIBLE * np.linalg.norm(latest, axis=-1)
    if not path.lost.all():
        for name in conditions.names[~moves[~path.lost].any(axis=0)]:
            raise InputError(
                f"The chosen shocks cannot meet the condition on {name}: they do not move it, or the conditions "
                "before it have used them up. Choose more shocks, or drop a condition."
            )
    able = moves.all(axis=1) & ~path.lost
    loadings[~able] = np.eye(*loadings.shape[1:])
    return mean, loadings, able


def _met(
    walk: Callable[[np.ndarray], _Path],
    path: _Path,
    recent: np.ndarray,
    conditions: Conditions,
    rounds: int,
    drawing: tuple[np.random.Generator, int] | None = None,
) -> Forecast:
    """The path once its free shocks meet the conditions, or NaN. Ranges take their nearest values, unless each draw
    is `drawing` them, with so many tries."""
    lost, effective = path.lost, path.found.effective
    for attempt in range(rounds + 1 if conditions.count else 0):
        values = conditions.values(path.found.y)
        size = conditions._replace(weights=np.abs(conditions.weights)).values(np.abs(path.found.y) + path.found.sd)
        unmet = ~(np.abs(values - np.clip(values, conditions.low, conditions.high)) <= _TOLERANCE * size).all(axis=1)
        if attempt and (attempt == rounds or not (unmet & ~lost).any()):
            lost = lost | unmet
            break
        _, loadings, able = _loadings(path, recent, conditions)
        if drawing and not attempt and not conditions.points.all():
            tried = targets(conditions, values - np.einsum("bcj,bj->bc", loadings, path.noise), loadings, *drawing)
            kept, effective = survivors(drawing[0], tried.log_weight.reshape(len(values), -1))
            wanted, unmet = tried.values[kept], able
        else:
            wanted = targets(conditions, values, loadings, None).values
        change = least_change(loadings, wanted - values)
        lost = lost | ~able | ~np.isfinite(change).all(axis=1)
        path = walk(path.noise + np.where((unmet & ~lost)[:, None], change, 0))
    y = np.where(lost[:, None, None], np.nan, path.found.y)
    return path.found._replace(y=conditions.without_rounding(y), effective=effective)


def _size(state_space: StateSpace, conditions: Conditions) -> int:
    known, horizon, n = conditions.weights.shape
    return horizon * (state_space.system_size + 5 * known * n) + state_space.held


def _ahead(state_space: StateSpace, start: Start, state_conditions: Sequence[Condition], seed: int) -> _Step:
    """Each walk that takes a new one of these has the same random numbers for its hidden states."""
    rng = np.random.default_rng(seed)

    def step(t: int, hidden: Hidden, recent: np.ndarray) -> tuple[Hidden, System]:
        hidden = state_space.move(start.d, t, hidden, recent, rng, state_conditions[t - start.t])[0]
        return hidden, state_space.system(start.d, t, hidden)

    return step


def scenario(
    state_space: StateSpace,
    start: Start,
    conditions: Conditions,
    state_conditions: Sequence[Condition],
    drivers: Drivers,
    paths: int,
    rng: np.random.Generator,
) -> Forecast:
    """The `drivers` meet the conditions. The other shocks, and the hidden states, keep their distribution."""

    def batch(index: np.ndarray) -> Forecast:
        own, seed = start.at(index), int(rng.integers(2**63))

        def walk(noise: np.ndarray | np.random.Generator) -> _Path:
            return _walk(own, len(state_conditions), _ahead(state_space, own, state_conditions, seed), drivers, noise)

        return _met(walk, walk(rng), own.recent, conditions, _ROUNDS[state_space.feedback], (rng, paths))

    with np.errstate(over="ignore", invalid="ignore"):
        return in_batches(batch, len(start.d), _size(state_space, conditions) + 3 * paths * conditions.count)


def distances(
    state_space: StateSpace,
    start: Start,
    conditions: Conditions,
    state_conditions: Sequence[Condition],
    drivers: Drivers,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, the sum of squares of the least shocks that take its mean path to the conditions, and how many of
    those bind. It is given hidden states that are drawn freely."""

    def batch(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = start.at(index)
        step = _ahead(state_space, own, state_conditions, int(rng.integers(2**63)))
        path = _walk(own, conditions.ends[-1] + 1, step, drivers, rng)
        mean, loadings, able = _loadings(path, own.recent, conditions)
        standard = targets(conditions, mean, loadings, None).standard
        return np.where(able, (standard**2).sum(axis=1), np.nan), np.count_nonzero(standard, axis=1)

    with np.errstate(over="ignore", invalid="ignore"):
        return in_batches(batch, len(start.d), _size(state_space, conditions))


def counterfactual(
    state_space: StateSpace, count: int, first: int, conditions: Conditions, drivers: Drivers, off: bool
) -> Forecast:
    """History from period `first`, with the `drivers` changed by the least that meets the conditions, or turned `off`.

    Hidden states keep their own paths, unless the series set them. A value that the model does not explain stays.
    """
    horizon, used = conditions.weights.shape[1], state_space.used

    def batch(d: np.ndarray) -> Forecast:
        def step(t: int, hidden: Hidden, recent: np.ndarray) -> tuple[Hidden, System]:
            system = state_space.system(d, t, hidden := state_space.replayed(d, t, hidden, recent))
            rest = (np.where(used[t, :, None], part, 0) for part in system[1:])
            return hidden, System(np.where(used[t], system.intercept, np.nan_to_num(state_space.values(t, d))), *rest)

        history = []
        for t in range(first, first + horizon):
            system = state_space.system(d, t, hidden := state_space.own(d, t))
            (basis, flags), noise = drivers.basis(d, t, hidden, system), errors_of(state_space, d, t, system)
            noise = noise if basis is None else np.einsum("bij,bi->bj", np.nan_to_num(basis), noise)
            history.append(noise * ~flags if off else noise)
        start = Start(first, d, {}, state_space.recent(first, d))

        def walk(noise: np.ndarray) -> _Path:
            return _walk(start, horizon, step, drivers, noise)

        return _met(walk, walk(np.hstack(history)), start.recent, conditions, _ROUNDS[state_space.feedback])

    with np.errstate(over="ignore", invalid="ignore"):
        found = in_batches(batch, count, _size(state_space, conditions))
    return found._replace(y=np.where(np.isnan(state_space.y[first : first + horizon]), np.nan, found.y))
