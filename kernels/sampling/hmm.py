"""Filtering, smoothing and path sampling for a hidden Markov chain.

Every function takes the same three arrays:

- `log_likelihood[t, k]`, the log density of period t's data in regime k. It may be -inf.
- `transition[t, i, j]`, the probability of regime j at t + 1 given regime i at t, so T periods have
  T - 1 matrices. A single matrix stands for all of them. Zeros are allowed.
- `initial[k]`, the probability of regime k in the first period. Uniform if left out.

Regimes count from 0 here. Use `jax.vmap` for several chains. On an accelerator, every recursion is parallel in time
(Hassan, Särkkä and García-Fernández 2021).
"""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, Real

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.sampling import parallel
from macrozoo.kernels.xla.hardware import accelerated

Table = Real[ArrayLike, "time regime"]
Transition = Real[ArrayLike, "*step regime regime"]
Initial = Real[ArrayLike, " regime"] | None

# While every move is at least this likely, whatever the scaled recursion loses to underflow is below
# 1e-100 of what it keeps. Otherwise a regime that was all but ruled out may be the only way forward.
_SMALLEST_SCALED = 1e-100


class RegimeProbabilities(NamedTuple):
    """P(regime at t | data to t), P(regime at t | all data), and the data's log density."""

    filtered: Float[Array, "time regime"]
    smoothed: Float[Array, "time regime"]
    log_marginal: Float[Array, ""]


def regime_probabilities(log_likelihood: Table, transition: Transition, initial: Initial = None) -> RegimeProbabilities:
    """Filtered and smoothed probabilities, by Hamilton's (1989) filter and Kim's (1994) smoother."""
    table, moves, first = _arrays(log_likelihood, transition, initial)
    log_filtered, log_marginal = _forward(table, moves, first)
    weights = _backward_weights(log_filtered, moves)
    total = weights.sum(axis=1, keepdims=True)
    filtered = jnp.exp(log_filtered)

    def step(later: Array, back: Array) -> tuple[Array, Array]:
        now = back @ later
        return now, now

    backward = weights / jnp.where(total > 0, total, 1)
    if accelerated():
        earlier = parallel.prefixes(lambda later, now: now @ later, backward, reverse=True) @ filtered[-1]
    else:
        _, earlier = lax.scan(step, filtered[-1], backward, reverse=True)
    return RegimeProbabilities(filtered, jnp.concatenate([earlier, filtered[-1:]]), log_marginal)


def log_marginal_likelihood(log_likelihood: Table, transition: Transition, initial: Initial = None) -> Float[Array, ""]:
    """The data's log density with the path summed out. Differentiable, so NUTS can use it."""
    return _forward(*_arrays(log_likelihood, transition, initial))[1]


def ffbs(key: Array, log_likelihood: Table, transition: Transition, initial: Initial = None) -> Int[Array, " time"]:
    """One exact draw of the whole path, by forward filtering and backward sampling (Chib 1996).

    If no path is possible, or the table holds a NaN, every entry is -1.
    """
    table, moves, first = _arrays(log_likelihood, transition, initial)
    final, backward, possible = _sampling_weights(table, moves, first)
    uniform = jax.random.uniform(key, table.shape[:1], table.dtype)
    last = invert_cdf(final, uniform[-1])
    # Choosing for every possible successor beforehand leaves only a lookup inside the scan.
    choices = invert_cdf(backward.mT, uniform[:-1, None])
    if accelerated():
        earlier = parallel.prefixes(lambda later, now: jnp.take_along_axis(now, later, 1), choices, True)[:, last]
    else:
        _, earlier = lax.scan(lambda later, row: (row[later],) * 2, last, choices, reverse=True)
    return jnp.where(possible & jnp.isfinite(final).all(), jnp.append(earlier, last), -1)


def _sampling_weights(table: Array, moves: Array, first: Array) -> tuple[Array, Array, Array]:
    """Those of the last regime, and of each earlier one given its successor; and whether any path is possible."""
    entered = _entered(moves, first)

    def in_logs() -> tuple[Array, Array, Array]:
        log_filtered, log_marginal = (_forward_in_parallel if accelerated() else _forward_in_logs)(table, entered)
        return jnp.exp(log_filtered[-1]), _backward_weights(log_filtered, moves), jnp.isfinite(log_marginal)

    if accelerated():
        return in_logs()
    relative = table - _peak(table, axis=1)
    unscaled, smallest = _scaled_recursion(entered, jnp.exp(relative)), _smallest(table)

    def scaled() -> tuple[Array, Array, Array]:
        return unscaled[-1], unscaled[:-1, :, None] * moves, (unscaled.sum(axis=1) > 0).all()

    # Forbidden moves are harmless as long as every factor that is not 0 is far from underflow.
    clear = [((part == 0) | (part >= smallest)).all() for part in (entered, unscaled)]
    clear.append((jnp.isneginf(relative) | (relative >= math.log(smallest))).all())
    return lax.cond((entered.min() >= smallest) | jnp.array(clear).all(), scaled, in_logs)


def invert_cdf(weights: Real[ArrayLike, "... option"], uniform: Float[ArrayLike, "..."]) -> Int[Array, "..."]:
    """The index along the last axis that `uniform` selects. An index of zero weight is never chosen."""
    *cdf, total = itertools.accumulate(jnp.moveaxis(weights, -1, 0))
    level = uniform * total
    return sum((below <= level for below in cdf), start=jnp.zeros(level.shape, int))


def _arrays(log_likelihood: ArrayLike, transition: ArrayLike, initial: ArrayLike | None) -> tuple[Array, ...]:
    table, moves = jnp.asarray(log_likelihood, float), jnp.asarray(transition, float)
    if table.ndim != 2:
        raise InputError(f"log_likelihood has shape {table.shape}. Give a (time, regime) table.")
    periods, regimes = table.shape
    stack = (periods - 1, regimes, regimes)
    if moves.shape not in (stack, stack[1:]):
        raise InputError(
            f"transition has shape {moves.shape}. For {periods} periods and {regimes} regimes give one "
            f"matrix {stack[1:]}, or {stack} with entry t for the move from period t to t + 1."
        )
    first = jnp.full(regimes, 1 / regimes) if initial is None else jnp.asarray(initial, float)
    if first.shape != (regimes,):
        raise InputError(f"initial has shape {first.shape}. Give one probability for each of {regimes} regimes.")
    return table, jnp.broadcast_to(moves, stack), first


def _forward(table: Array, moves: Array, first: Array) -> tuple[Array, Array]:
    moves = _entered(moves, first)
    if accelerated():
        return _forward_in_parallel(table, moves)
    return lax.cond(moves.min() >= _smallest(table), _forward_scaled, _forward_in_logs, table, moves)


def _entered(moves: Array, first: Array) -> Array:
    """A move into the first period, from anywhere, lets one recursion serve every period."""
    return jnp.concatenate([jnp.broadcast_to(first, (1, *moves.shape[1:])), moves])


def _smallest(table: Array) -> float:
    return max(_SMALLEST_SCALED, float(jnp.finfo(table.dtype).tiny) ** (1 / 3))


def _scaled_recursion(moves: Array, likelihood: Array) -> Array:
    """Rows proportional to the filtered probabilities. Each sums to its period's predictive likelihood."""

    def step(previous: Array, weights: Array) -> tuple[Array, Array]:
        now = (previous[:, None] * weights).sum(axis=0)
        return now / now.sum(), now

    return lax.scan(step, jnp.eye(moves.shape[1], dtype=moves.dtype)[0], moves * likelihood[:, None, :])[1]


def _forward_scaled(table: Array, moves: Array) -> tuple[Array, Array]:
    peak = _peak(table, axis=1)
    unscaled = _scaled_recursion(moves, jnp.exp(table - peak))
    log_total = _log(unscaled.sum(axis=1, keepdims=True))
    return _log(unscaled) - log_total, jnp.where(jnp.isneginf(log_total).any(), -jnp.inf, (log_total + peak).sum())


def _forward_in_logs(table: Array, moves: Array) -> tuple[Array, Array]:
    def step(previous: Array, log_weights: Array) -> tuple[Array, tuple[Array, Array]]:
        now = _log_sum_exp(previous[:, None] + log_weights)
        log_total = _log_sum_exp(now)
        now -= jnp.where(jnp.isfinite(log_total), log_total, 0)
        return now, (now, log_total)

    start = _log(jnp.eye(table.shape[1], dtype=table.dtype)[0])
    outputs: tuple[Array, Array] = lax.scan(step, start, _log(moves) + table[:, None, :])[1]
    log_filtered, log_totals = outputs
    return log_filtered, log_totals.sum()


def _forward_in_parallel(table: Array, moves: Array) -> tuple[Array, Array]:
    """A span of periods is a matrix of log densities, from the regime before it to its last, less a common level."""

    def levelled(logs: Array, level: Array) -> tuple[Array, Array]:
        peak = _peak(logs.reshape(len(logs), -1), axis=1)
        return logs - peak[..., None], level + peak[:, 0]

    def combine(before: tuple[Array, Array], after: tuple[Array, Array]) -> tuple[Array, Array]:
        through = jnp.moveaxis(before[0][..., None] + after[0][:, None], 2, 0)
        return levelled(_log_sum_exp(through), before[1] + after[1])

    peak = _peak(table, axis=1)
    spans, levels = parallel.prefixes(combine, levelled(_log(moves) + (table - peak)[:, None, :], peak[:, 0]))
    log_totals = _log_sum_exp(spans[:, 0].T)
    return spans[:, 0] - jnp.where(jnp.isfinite(log_totals), log_totals, 0)[:, None], levels[-1] + log_totals[-1]


def _backward_weights(log_filtered: Array, moves: Array) -> Array:
    """`[t, i, j]` is proportional, over i, to P(regime i at t | regime j at t + 1, data to t)."""
    log_weights = log_filtered[:-1, :, None] + _log(moves)
    return jnp.exp(log_weights - _peak(log_weights, axis=1))


def _peak(logs: Array, axis: int) -> Array:
    peak = lax.stop_gradient(logs.max(axis=axis, keepdims=True))
    return jnp.where(jnp.isfinite(peak), peak, 0)


def _log_sum_exp(logs: Array) -> Array:
    peak = _peak(logs, axis=0)
    return _log(jnp.exp(logs - peak).sum(axis=0)) + peak[0]


def _log(x: Array) -> Array:
    """The logarithm, with a gradient of 0 at 0 where `jnp.log` would spread NaN."""
    return jnp.where(x == 0, -jnp.inf, jnp.log(jnp.where(x == 0, 1, x)))
