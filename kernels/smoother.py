"""The simulation smoother of Durbin and Koopman (2002), for regressions whose coefficients are random walks."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


def simulation_smoother(
    key: Array, y: ArrayLike, x: ArrayLike, variance: ArrayLike, constant_sd: ArrayLike, drift: ArrayLike
) -> tuple[Array, Array]:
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
    (terms, periods), seen = x.shape[-2:], ~jnp.isposinf(variance)

    def by_period(part: Array, *tail: int) -> Array:
        return jnp.moveaxis(jnp.broadcast_to(part, (*batch, *tail, periods)), -1, 0)

    y, variance = by_period(jnp.where(seen, y, 0)), by_period(jnp.where(seen, variance, 1))
    x, sd = by_period(jnp.where(seen[..., None, :], x, 0), terms), jnp.broadcast_to(constant_sd, (*batch, terms))
    keys, eye = jax.random.split(key, 3), jnp.eye(terms)
    steps, first = jax.random.normal(keys[0], x.shape), jax.random.normal(keys[1], sd.shape)
    target = y - jnp.sqrt(variance) * jax.random.normal(keys[2], y.shape)

    # One filter serves the data less a draw from the prior: `state` is that draw plus the filtered mean.
    def forward(carry: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (state, covariance), (x, step, target, variance) = carry, row
        state += drift * step
        spread = (covariance @ x[..., None])[..., 0]
        total = (jnp.maximum((spread * x).sum(axis=-1), 0) + variance)[..., None]
        surprise, half = (target - (state * x).sum(axis=-1))[..., None] / total, spread / jnp.sqrt(total)
        covariance += eye * drift[..., None, :] ** 2 - half[..., None] * half[..., None, :]
        return (state + spread * surprise, covariance), (spread / total, surprise)

    def backward(later: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        x, step, gain, surprise = row
        score = later + x * (surprise - (gain * later).sum(axis=-1, keepdims=True))
        return score, step + drift * score

    start = sd * first, eye * (sd**2 + drift**2)[..., None, :]
    gain, surprise = lax.scan(forward, start, (x, steps, target, variance))[1]
    score, steps = lax.scan(backward, jnp.zeros_like(sd), (x, steps, gain, surprise), reverse=True)
    walk = lax.scan(lambda total, step: (total + step,) * 2, jnp.zeros_like(sd), steps)[1]
    return sd * (first + sd * score), jnp.moveaxis(walk, 0, -1)
