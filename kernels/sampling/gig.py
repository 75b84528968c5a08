"""The generalised inverse Gaussian distribution, drawn in logs."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float, Real

Batch = Real[ArrayLike, " *#batch"]

# A proposal is accepted at least 39% of the time, so all of these fail less than once in 1e16 draws.
_ROUNDS = 75
_LOG_REACH = 700.0


def log_gig(key: Array, p: Batch, log_psi: Batch, log_chi: Batch) -> Float[Array, " *batch"]:
    """Logarithms of draws with density proportional to `x**(p - 1) * exp(-(psi * x + chi / x) / 2)`.

    The arguments broadcast. A `log_chi` of -inf gives a gamma distribution, and a `log_psi` of -inf an inverse gamma.
    The result is NaN where the density has no finite integral.

    The density of log x is log-concave, so it lies under a flat top with exponential tails (Devroye 2014).
    """
    p, log_psi, log_chi = jnp.broadcast_arrays(*(jnp.asarray(x, float) for x in (p, log_psi, log_chi)))
    log_p, log_product = jnp.log(jnp.abs(p)), log_psi + log_chi
    larger = jnp.logaddexp(log_p, jnp.logaddexp(2 * log_p, log_product) / 2) - math.log(2)
    smaller = log_product - math.log(4) - larger
    # At the mode these are log(psi * x / 2) and log(chi / x / 2).
    above, below = jnp.where(p >= 0, larger, smaller), jnp.where(p >= 0, smaller, larger)
    mode = jnp.where(p >= 0, math.log(2) + larger - log_psi, log_chi - math.log(2) - larger)

    left, right = _reach(jnp.stack([below, above]), jnp.stack([above, below]))

    def propose(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        count, step = carry
        side, place, test = jax.random.uniform(jax.random.fold_in(key, count), (3, *p.shape))
        mass = place * (1 + 1 / math.e)
        # In units of the distance at which the density has fallen by 1 or more, the top ends at 1.
        length = jnp.where(mass < 1, mass, -jnp.log1p(1 / math.e - mass))
        proposed = length * jnp.where(side * (left + right) < left, -left, right)
        accepted = jnp.log(test) < jnp.where(mass < 1, 0, length) - _fall(above, below, proposed)
        return count + 1, jnp.where(jnp.isnan(step) & accepted, proposed, step)

    start = jnp.array(0), jnp.where(jnp.isfinite(mode), jnp.nan, 0)
    step = lax.while_loop(lambda carry: (carry[0] < _ROUNDS) & jnp.isnan(carry[1]).any(), propose, start)[1]
    return jnp.where(jnp.isfinite(mode), mode + step, jnp.nan)


def _fall(above: Array, below: Array, step: Array) -> Array:
    """Of the log density, at this distance from the mode."""
    return jnp.exp(above + _log_excess(step)) + jnp.exp(below + _log_excess(-step))


def _reach(above: Array, below: Array) -> Array:
    """A step at which the fall is 1 or a little more.

    Each of its two terms gives an upper bound. The fall is convex, so a step of Newton's method does not overshoot.
    """
    first = jax.nn.softplus(jnp.logaddexp(-above, (math.log(2) - above) / 2))
    log_second = (jnp.logaddexp(-below, math.log(8)) - below) / 2
    step = jnp.minimum(first, jnp.exp(jnp.minimum(jnp.logaddexp(log_second, -below), _LOG_REACH)) / 2)
    log_part = jnp.log(-jnp.expm1(-step))
    return step - (_fall(above, below, step) - 1) / (jnp.exp(above + step + log_part) + jnp.exp(below + log_part))


def _log_excess(t: Array) -> Array:
    """log(exp(t) - 1 - t)."""
    near = jnp.abs(t) * jnp.sqrt((1 + t / 3 + t**2 / 12 + t**3 / 60) / 2)  # A root, since t**2 may underflow.
    return jnp.where(t > 40, t, 2 * jnp.log(jnp.where(jnp.abs(t) < 1e-3, near, jnp.sqrt(jnp.expm1(t) - t))))
