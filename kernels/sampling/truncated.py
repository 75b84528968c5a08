"""Truncated standard normal draws. Each takes a fixed amount of work, however little mass the bounds leave."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr, ndtri
from jaxtyping import Float

Batch = Float[Array, " *#batch"]

_NEWTON_STEPS = 3
# Below this log probability, the probability itself is about to underflow.
_FAR = -600.0


def between(uniform: Batch, low: Batch, high: Batch) -> Float[Array, " *batch"]:
    """The standard normal truncated to (low, high), by inverting its distribution function in logs."""
    flipped = high > -low
    ends = jnp.where(flipped, jnp.stack([-high, -low]), jnp.stack([low, high]))
    below, above = log_ndtr(ends)
    level = above + jnp.log(uniform + (1 - uniform) * jnp.exp(below - above))

    def newton(_: Array, x: Array) -> Array:
        reached = log_ndtr(x)
        return x - (reached - level) * jnp.exp(reached + x**2 / 2 + math.log(2 * math.pi) / 2)

    far = lax.fori_loop(0, _NEWTON_STEPS, newton, -jnp.sqrt(-2 * jnp.minimum(level, _FAR)))
    draw = jnp.clip(jnp.where(level > _FAR, ndtri(jnp.exp(level)), far), *ends)
    return jnp.where(flipped, -draw, draw)


def within(
    key: Array, current: Float[Array, " d"], slopes: Float[Array, "bound d"], offset: Float[Array, " bound"]
) -> Float[Array, " d"]:
    """A reversible step for a standard normal vector z, truncated to `slopes @ z + offset > 0`.

    Directions that the inequalities do not involve are drawn afresh, and the others one by one, there and back.
    So where the truncation does not bind, the step is an independent draw.
    """
    normal_key, uniform_key = jax.random.split(key)
    basis, triangle = jnp.linalg.qr(slopes.T)
    order = np.r_[: len(triangle), len(triangle) - 2 : -1 : -1]

    def update(inner: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
        index, uniform = inputs
        effect = triangle[index]
        bound = -(inner.at[index].set(0) @ triangle + offset) / effect
        low, high = jnp.where(effect > 0, bound, -jnp.inf).max(), jnp.where(effect < 0, bound, jnp.inf).min()
        return inner.at[index].set(between(uniform, low, high)), None

    uniforms = jax.random.uniform(uniform_key, order.shape, minval=jnp.finfo(float).tiny)
    inner = lax.scan(update, current @ basis, (jnp.asarray(order), uniforms))[0]
    fresh = jax.random.normal(normal_key, current.shape)
    moved = fresh + basis @ (inner - fresh @ basis)
    return jnp.where((slopes @ moved + offset <= 0).any(), current, moved)  # Only rounding can put it outside.
