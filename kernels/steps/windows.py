"""Paths of regimes drawn a few dates at a time, with each series' own coefficients integrated out.

Coefficients fit the dates that their regime now holds, which keeps FFBS from moving those dates. Here each window of
dates is drawn exactly, over all its paths, and the coefficients' posterior follows by updates of rank one.
"""

import itertools
import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from macrozoo.kernels.sampling.hierarchy import Prior, Rows, climb
from macrozoo.kernels.trees import take
from macrozoo.kernels.xla.hardware import accelerated

_WIDTH = 4
_MOST_PATHS = 100
_CACHED_SERIES = 128


class _Belief(NamedTuple):
    """The coefficients' posterior. A window's small tables put regime and series last, which CPUs vectorise."""

    mean: Array  # (series, regime, d)
    covariance: Array  # (series, regime, d, d)


class Groups(NamedTuple):
    """Units that go through all dates together, while their tables are in the processor's cache."""

    units: np.ndarray  # (group, place), in order. The last unit fills any spare places.
    series: np.ndarray  # (group, place), with -1 in the spare places


def grouped(unit: np.ndarray, units: int, series_each: int = _CACHED_SERIES) -> Groups | None:
    """From each series' unit. None if one group would do."""
    size = math.ceil(units / math.ceil(len(unit) / series_each))
    if size == units:
        return None
    members = [np.flatnonzero(unit // size == group) for group in range(math.ceil(units / size))]
    most = max(map(len, members))
    return Groups(
        np.arange(len(members) * size).clip(max=units - 1).reshape(-1, size),
        np.stack([np.pad(some, (0, most - len(some)), constant_values=-1) for some in members]),
    )


def update_paths(
    key: Array,
    path: Array,
    rows: Rows,
    prior: Prior,
    unit: Array,
    moves: Array,
    initial: Array,
    groups: Groups | None = None,
) -> Array:
    """A reversible step for (unit, time) paths. `unit` is each series'; `moves` is (unit, time - 1, from, to).

    `groups` changes the order of the work, and not the draw.
    """
    (units, periods), regimes = path.shape, initial.shape[-1]
    width = max(1, min(_WIDTH, int(np.log(_MOST_PATHS) / np.log(regimes))))
    offset_key, order_key, key = jax.random.split(key, 3)
    # A pass in one direction is not reversible, but one in a random direction is.
    one_pass = partial(_pass, width, jax.random.randint(offset_key, (), 1, width + 1), jax.random.bernoulli(order_key))
    by_unit = path, moves, initial, jax.random.uniform(key, (math.ceil(periods / width) + 1, units)).T
    if groups is None or accelerated():
        return one_pass(by_unit, rows, prior, unit)

    def within(group: Groups) -> Array:
        # A spare place belongs to no unit, so sums over each unit's series drop it.
        place = jnp.where(group.series < 0, len(group.units), unit[group.series] - group.units[0])
        return one_pass(take(by_unit, group.units), take(rows, group.series), take(prior, group.series), place)

    return lax.map(within, groups).reshape(-1, periods)[:units]


def _pass(
    width: int, offset: Array, forwards: Array, by_unit: tuple[Array, ...], rows: Rows, prior: Prior, unit: Array
) -> Array:
    path, moves, initial, uniforms = by_unit
    (units, periods), regimes, count = path.shape, initial.shape[-1], uniforms.shape[1]

    def padded(array: Array) -> Array:
        """Padding has no data and free moves. It gives every window a date on either side, and shifts their edges."""
        room = jnp.zeros((count * width + 2, *array.shape[1:]), array.dtype)
        return lax.dynamic_update_slice_in_dim(room, array, offset, axis=0)

    entries = jnp.concatenate([jnp.broadcast_to(initial[:, None, None], (units, 1, regimes, regimes)), moves], axis=1)
    log_entries, design = padded(jnp.log(entries).swapaxes(0, 1)), padded(rows.design.swapaxes(0, 1))
    target, precision, constant = (padded(part.T) for part in rows[1:])
    options = np.array(list(itertools.product(range(regimes), repeat=width))).T  # (date, option)
    labels = jnp.arange(regimes)[:, None]

    def draw(carry: tuple[Array, _Belief], inputs: tuple[Array, Array]) -> tuple[tuple[Array, _Belief], None]:
        (path, belief), (start, uniform) = carry, inputs

        def window(array: Array, before: int = 0, after: int = 0) -> Array:
            return lax.dynamic_slice_in_dim(array, start - before, width + before + after)

        around, z = window(path, 1, 1), window(design).swapaxes(0, 1)
        held = around[1:-1, None] == labels  # (date, regime, unit)
        sign = jnp.where(held[..., unit], -1.0, 1.0)
        spread = jnp.einsum("nkde,nwe->nkdw", belief.covariance, z)
        cross = jnp.einsum("nkdw,nvd->wvkn", spread, z)
        residual = window(target) - jnp.einsum("nkd,nwd->wkn", belief.mean, z)

        gains = _gains(cross, residual, sign * window(precision), sign * window(constant))
        gains = jax.ops.segment_sum(gains.T, unit, units)  # (unit, regime, subset)
        toggled = (options[:, None, None] == labels[..., None]) != held[..., None]
        subsets = (toggled * 2 ** np.arange(width)[:, None, None, None]).sum(axis=0).swapaxes(0, 1)
        scores = jnp.take_along_axis(gains, subsets, axis=-1).sum(axis=1)
        states, entering = [around[0, :, None], *options, around[-1, :, None]], window(log_entries, 0, 1)
        for date in range(width + 1):
            scores += entering[date][np.arange(units)[:, None], states[date], states[date + 1]]

        total = jnp.cumsum(jnp.exp(scores - scores.max(axis=1, keepdims=True)), axis=1)
        chosen = jnp.asarray(options)[:, (total < (1 - uniform[:, None]) * total[:, -1:]).sum(axis=1)]
        chosen = jnp.where(jnp.isfinite(total[:, -1]), chosen, around[1:-1])
        change = jnp.where(((chosen[:, None] == labels) != held)[..., unit], sign * window(precision), 0)
        belief = _updated(belief, spread, cross, residual, change)
        return (lax.dynamic_update_slice_in_dim(path, chosen, start, axis=0), belief), None

    (tier,), _ = climb(rows.quadratic(path[unit]), [prior], [])
    inverse = solve_triangular(tier.root, jnp.broadcast_to(jnp.eye(tier.root.shape[-1]), tier.root.shape), lower=True)
    belief = _Belief((inverse * tier.centre[..., None]).sum(axis=-2), inverse.mT @ inverse)
    starts = 1 + width * jnp.arange(count)
    drawn = lax.scan(draw, (padded(path.T), belief), (jnp.where(forwards, starts, starts[::-1]), uniforms.T))[0][0]
    return lax.dynamic_slice_in_dim(drawn, offset, periods).T


def _gains(cross: Array, residual: Array, precision: Array, constant: Array) -> Array:
    """The change in log marginal likelihood as each subset of the dates, numbered by its bits, enters or leaves.

    `cross` is the covariance of the dates' fitted values. A row leaves by entering with its signs reversed.
    """
    cross, residual, gain = cross[None], residual[None], jnp.zeros((1, *residual.shape[1:]))
    pivots = jnp.ones_like(gain)
    for weight, level in zip(precision, constant, strict=True):
        pivot = 1 + weight * cross[:, 0, 0]
        pull = (weight / pivot)[:, None] * cross[:, 0, 1:]
        gain = jnp.concatenate([gain, gain + level - weight / pivot * residual[:, 0] ** 2 / 2])
        pivots = jnp.concatenate([pivots, pivots * pivot])
        residual = jnp.concatenate([residual[:, 1:], residual[:, 1:] - pull * residual[:, :1]])
        cross = jnp.concatenate([cross[:, 1:, 1:], cross[:, 1:, 1:] - pull[:, :, None] * cross[:, :1, 1:]])
    return gain - jnp.log(pivots) / 2


def _updated(belief: _Belief, spread: Array, cross: Array, residual: Array, change: Array) -> _Belief:
    """After each date's row enters with the precision `change`. `spread` is the covariance times each row."""
    # Sweeping each date in turn leaves (cross + 1 / change)⁻¹, even where change is 0.
    gain, eye = jnp.zeros_like(cross), jnp.eye(len(change))[..., None, None]
    for date, weight in enumerate(change):
        row = eye[date] - (gain * cross[date]).sum(axis=1)
        gain += weight / (1 + weight * (row * cross[date]).sum(axis=0)) * row[:, None] * row
    pull = jnp.einsum("nkdw,wvkn->nkdv", spread, gain)
    return _Belief(belief.mean + (pull * residual.T[:, :, None]).sum(axis=-1), belief.covariance - pull @ spread.mT)
