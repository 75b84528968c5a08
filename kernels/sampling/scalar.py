"""Draws and searches along one line. Each takes a bounded amount of work."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

Scalar = Float[Array, ""]

_SHRINKS = 60


def slice_step(key: Array, log_density: Callable[[Scalar], Scalar], width: float) -> Scalar:
    """A step from 0 by Neal's (2003) slice sampler, shrinking a window of this width. It is reversible.

    It stays at 0 if it runs out of tries, which is reversible too.
    """
    uniform = jax.random.uniform(key, (_SHRINKS + 2,))

    def shrink(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, low, high, level, _, _ = carry
        # The first pass sets the level, so that the density is compiled once.
        first = count == 0
        step = jnp.where(first, 0, low + (high - low) * uniform[count])
        density = log_density(step)
        level = jnp.where(first, density + jnp.log1p(-uniform[0]), level)
        low, high = jnp.where(step < 0, step, low), jnp.where(step > 0, step, high)
        return count + 1, low, high, level, step, ~first & (density > level)

    low, zero = -width * uniform[-1], jnp.zeros(())
    start: tuple[Array, ...] = jnp.zeros((), int), low, low + width, zero, zero, jnp.array(False)
    *_, level, step, found = lax.while_loop(lambda carry: ~carry[-1] & (carry[0] <= _SHRINKS), shrink, start)
    return jnp.where(jnp.isnan(level), jnp.nan, jnp.where(found, step, 0))


def first_true(holds: Callable[[Scalar], Bool[Array, ""]], low: Scalar | float, high: Scalar | float) -> Scalar:
    """The least float64 in [low, high] at which `holds` has turned true, or `high`. The bounds may be infinite."""

    def reorder(bits: Array) -> Array:
        """Floats' bit patterns to integers in the floats' order, and back."""
        return jnp.where(bits < 0, bits ^ jnp.iinfo(jnp.int64).max, bits)

    def halve(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        below, above = bounds
        middle = (below >> 1) + (above >> 1) + (below & above & 1)
        reached = holds(lax.bitcast_convert_type(reorder(middle), jnp.float64))
        return jnp.where(reached, below, jnp.minimum(middle + 1, above)), jnp.where(reached, middle, above)

    start = tuple(reorder(lax.bitcast_convert_type(jnp.asarray(x, jnp.float64), jnp.int64)) for x in (low, high))
    return lax.bitcast_convert_type(reorder(lax.fori_loop(0, 64, halve, start)[1]), jnp.float64)
