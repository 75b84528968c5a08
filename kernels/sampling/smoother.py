"""The Kalman filter and Durbin and Koopman's (2002) simulation smoother, for coefficients that are random walks."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float, Real

from macrozoo.kernels.sampling.draws import standard_normal
from macrozoo.kernels.sampling.parallel import affine_recursion, kalman_gains, lagged, outer
from macrozoo.kernels.xla.hardware import accelerated
from macrozoo.kernels.xla.loops import joined_scan

# How many entries of covariances stay in a core's cache. A larger batch is smoothed in parts.
_CACHED = 60_000
# How many periods' products are summed in one pass.
_TOGETHER = 4


def simulation_smoother(
    key: Array,
    y: Real[ArrayLike, "*#batch time"],
    x: Real[ArrayLike, "*#batch regressor time"],
    variance: Real[ArrayLike, "*#batch #time"],
    constant_sd: Real[ArrayLike, "*#batch #regressor"],
    drift: Real[ArrayLike, "*#batch #regressor"],
) -> tuple[Float[Array, "*batch regressor"], Float[Array, "*batch regressor time"]]:
    """One exact, joint draw of constants and walks in `y[t] = x[:, t] @ (constant + drift * walk[:, t]) + e[t]`.

    The constants are normal around 0, and each walk takes standard normal steps from 0, so any `constant_sd` or
    `drift` may be 0. Leading axes make a batch of regressions.

    Args:
        y, variance: (..., time). A period whose error variance is infinite is left out.
        x: (..., regressor, time).
        constant_sd, drift: (..., regressor). A drift may have either sign.

    Returns:
        The constants, (..., regressor), and the walks, (..., regressor, time).
    """
    y, x, variance, constant_sd, drift = (jnp.asarray(part, float) for part in (y, x, variance, constant_sd, drift))
    batch = jnp.broadcast_shapes(x.shape[:-2], *(part.shape[:-1] for part in (y, variance, constant_sd, drift)))
    terms, periods = x.shape[-2:]
    count, most = math.prod(batch), max(1, _CACHED // max(terms, 1) ** 2)
    if count <= most or accelerated():
        return _smoothed(key, batch, y, x, variance, constant_sd, drift)
    parts = (y, (periods,)), (x, (terms, periods)), (variance, (periods,)), (constant_sd, (terms,)), (drift, (terms,))
    rows = [jnp.broadcast_to(part, (*batch, *tail)).reshape(count, *tail) for part, tail in parts]
    size = math.ceil(count / math.ceil(count / most))
    drawn = lax.map(lambda row: _smoothed(row[0], (), *row[1:]), (jax.random.split(key, count), *rows), batch_size=size)
    return drawn[0].reshape(*batch, terms), drawn[1].reshape(*batch, terms, periods)


def _smoothed(
    key: Array, batch: tuple[int, ...], y: Array, x: Array, variance: Array, constant_sd: Array, drift: Array
) -> tuple[Array, Array]:
    (terms, periods), seen = x.shape[-2:], ~jnp.isposinf(variance)

    def by_period(part: Array, *tail: int) -> Array:
        return jnp.moveaxis(jnp.broadcast_to(part, (*batch, *tail, periods)), -1, 0)

    y, variance = by_period(jnp.where(seen, y, 0)), by_period(jnp.where(seen, variance, 1))
    x, sd = by_period(jnp.where(seen[..., None, :], x, 0), terms), jnp.broadcast_to(constant_sd, (*batch, terms))
    keys = jax.random.split(key, 3)
    steps, first = standard_normal(keys[0], x.shape), jax.random.normal(keys[1], sd.shape)
    target = y - jnp.sqrt(variance) * jax.random.normal(keys[2], y.shape)
    if accelerated():
        return _smoothed_in_parallel(x, target, variance, sd, drift, first, steps)

    # One filter serves the data less a draw from the prior: `state` is that draw plus the filtered mean. Its covariance
    # is `rest` plus the walks' prior one, which is diagonal and so is cheaper kept apart.
    def forward(carry: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (state, rest), (count, x, step, target, variance) = carry, row
        state += drift * step
        spread = sum(rest[..., k, :] * x[..., k, None] for k in range(terms)) + count * drift**2 * x
        total = (jnp.maximum((spread * x).sum(axis=-1), 0) + variance)[..., None]
        surprise, half = (target - (state * x).sum(axis=-1))[..., None] / total, spread / jnp.sqrt(total)
        return (state + spread * surprise, rest - half[..., None] * half[..., None, :]), (spread / total, surprise)

    def backward(carry: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (score, to_come), (x, step, gain, surprise) = carry, row
        score += x * (surprise - (gain * score).sum(axis=-1, keepdims=True))
        return (score, to_come + step + drift * score), to_come

    start = sd * first, jnp.eye(terms) * sd[..., None, :] ** 2
    gain, surprise = joined_scan(forward, start, (jnp.arange(1.0, periods + 1), x, steps, target, variance))[1]
    (score, last), to_come = joined_scan(backward, (jnp.zeros_like(sd),) * 2, (x, steps, gain, surprise), reverse=True)
    return sd * (first + sd * score), jnp.moveaxis(last - to_come, 0, -1)


def _smoothed_in_parallel(
    x: Array, target: Array, variance: Array, sd: Array, drift: Array, first: Array, steps: Array
) -> tuple[Array, Array]:
    """The same draw from the same random numbers. Time is the first axis."""
    gain, explained = kalman_gains(x, variance, jnp.broadcast_to(drift**2, x.shape).at[0].add(sd**2))
    slopes, from_prior = jnp.eye(x.shape[-1]) - outer(gain, x), sd * first + drift * steps.cumsum(axis=0)
    errors = target - (from_prior * x).sum(axis=-1)
    filtered = affine_recursion(slopes, outer(gain, errors[..., None]))[..., 0]
    surprise = (errors - (lagged(filtered) * x).sum(axis=-1)) / (explained + variance)
    score = affine_recursion(slopes.mT, outer(x, surprise[..., None]), reverse=True)[..., 0]
    return sd * (first + sd * score[0]), jnp.moveaxis((steps + drift * score).cumsum(axis=0), 0, -1)


def filtered_products(
    columns: Float[Array, "time column batch"],
    x: Float[Array, "time term batch"],
    drift: Float[Array, "term batch"],
    precision: Float[Array, "time batch"],
) -> tuple[Float[Array, "batch column column"], Float[Array, " batch"]]:
    """Generalised least squares by the Kalman filter, for a few walks.

    With errors `x[t] @ (drift * walk[t]) + e[t]` of covariance S, where e has this `precision`, it gives
    `columns.T @ inverse(S) @ columns`, and the log of the determinant of S over that of e's covariance.
    """
    if accelerated():
        return _products_in_parallel(columns.mT, x.mT, drift.T, precision)
    steps = jnp.eye(len(drift))[..., None] * drift**2

    def gain(covariance: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        x, precision = row
        spread = _dot(covariance, x)
        growth = 1 + precision * jnp.maximum(_dot(spread, x), 0)
        found = spread * (precision / growth)
        return covariance - found[:, None] * spread + steps, jnp.concatenate([found, growth[None]])

    gains = joined_scan(gain, steps, (x, precision))[1]

    def surprise(carry: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        values, x, scale, last = row
        states = carry[0] + _rows(gains, last, 1)[0, :-1, None] * carry[1]
        found = values - _dot(states, x)
        return (states, found), scale * found

    start, growth = (jnp.zeros((len(drift), *columns.shape[1:])), jnp.zeros_like(columns[0])), gains[:, -1]
    rows = columns, x, jnp.sqrt(precision / growth), jnp.arange(-1, len(x) - 1).clip(0)
    return jnp.moveaxis(_products(joined_scan(surprise, start, rows)[1]), -1, 0), jnp.log(growth).sum(axis=0)


def _products_in_parallel(columns: Array, x: Array, drift: Array, precision: Array) -> tuple[Array, Array]:
    """With columns and terms as the last axes."""
    gain, explained = kalman_gains(x, 1 / precision, jnp.broadcast_to(drift**2, x.shape))
    states = affine_recursion(jnp.eye(x.shape[-1]) - outer(gain, x), outer(gain, columns))
    growth, surprises = 1 + precision * explained, columns - (lagged(states) * x[..., None]).sum(axis=-2)
    whitened = jnp.sqrt(precision / growth)[..., None] * surprises
    return jnp.einsum("tbi,tbj->bij", whitened, whitened), jnp.log(growth).sum(axis=0)


def _products(columns: Array) -> Array:
    """Of each pair, summed over time. The lower left quarter is the upper right's mirror."""
    half, odd = (columns.shape[1] + 1) // 2, (len(columns) - 1) % _TOGETHER + 1

    def of(rows: Array) -> tuple[Array, Array]:
        return _dot(rows[:, :half, None], rows), _dot(rows[:, half:, None], rows[:, half:])

    def add(totals: tuple[Array, Array], first: Array) -> tuple[tuple[Array, Array], None]:
        return jax.tree.map(jnp.add, totals, of(_rows(columns, first, min(_TOGETHER, len(columns))))), None

    upper, corner = joined_scan(add, of(columns[:odd]), jnp.arange(odd, len(columns), _TOGETHER))[0]
    return jnp.vstack([upper, jnp.hstack([upper[:, half:].swapaxes(0, 1), corner])])


def _rows(array: Array, first: Array, count: int) -> Array:
    """Read in place. As a scan's input, a shifted or padded array would be copied."""
    return lax.dynamic_slice_in_dim(array, first, count, allow_negative_indices=False)


def _dot(rows: Array, x: Array) -> Array:
    """Written out, so that each step is a few loops along the batch."""
    return sum((rows[k] * x[k] for k in range(1, len(x))), start=rows[0] * x[0])
