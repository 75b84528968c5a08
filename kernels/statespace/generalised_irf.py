"""Generalised responses (Koop, Pesaran and Potter 1996) for any law of motion."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from macrozoo.kernels.trace.point import Values

FREE = -1
# Pairs simulated at once. Memory does not grow with their number, with the horizon or with the draws.
_AT_ONCE = 100


class Dynamics(NamedTuple):
    """A model's law of motion for one draw's parameters.

    `start(parameters, date, regime)` is the state just before a date of the sample. `step(parameters, state, key,
    push, forced)` gives the next state and (observation, regime). It adds `push` to the period's standardised
    structural shocks, and takes the regime `forced` unless that is `FREE`. Equal keys give equal random numbers.
    """

    start: Callable[[Values, Array, Array], Any]
    step: Callable[[Values, Any, Array, Array, Array], tuple[Any, tuple[Array, Array]]]


def responses(
    dynamics: Dynamics,
    parameters: Values,
    path: Array,
    impulses: Array,
    key: Array,
    *,
    regimes: int,
    horizon: int,
    pairs: int,
    switching: bool,
    one_date: bool = False,
) -> tuple[Array, Array]:
    """One draw's mean differences between shocked and unshocked paths that share their random numbers.

    Each pair starts at a random date among those that `path` puts in a regime, or at any date if there is none.
    With `one_date`, all of a regime's pairs start at the same one.
    Returns the responses to each row of `impulses` of the variables, (regime, horizon, variable, shock), and of the
    regimes' probabilities, (regime, horizon, next regime, shock).
    """
    batches = -(-pairs // _AT_ONCE)
    size = -(-pairs // batches)
    impulses = jnp.concatenate([jnp.zeros_like(impulses[:1]), impulses])
    # The inner map is over impulses, which share a key, so each pair's random numbers are made once.
    advance = jax.vmap(jax.vmap(dynamics.step, (None, 0, None, 0, None)), (None, 0, 0, None, None))

    def batch(regime: Array, number: Array) -> tuple[Array, ...]:
        date_key, run_key = jax.random.split(jax.random.fold_in(key, number * regimes + regime))
        eligible = jnp.cumsum((path == regime) | (path != regime).all())
        date_key = jax.random.split(jax.random.fold_in(key, regime))[0] if one_date else date_key
        places = jax.random.randint(date_key, (1 if one_date else size, 1), 0, eligible[-1])
        dates = jnp.broadcast_to((eligible <= places).sum(axis=1), size)
        states = jax.vmap(dynamics.start, (None, 0, None))(parameters, dates, regime)
        states = jax.tree.map(lambda leaf: jnp.repeat(leaf[:, None], len(impulses), axis=1), states)
        weights = (number * size + jnp.arange(size) < pairs) / pairs

        def period(states: Any, ahead: Array) -> tuple[Any, tuple[Array, ...]]:
            keys = jax.random.split(jax.random.fold_in(run_key, ahead), size)
            forced = jnp.where((ahead > 0) & switching, FREE, regime)
            states, (y, reached) = advance(parameters, states, keys, impulses * (ahead == 0), forced)
            outcomes = y, jax.nn.one_hot(reached, regimes, dtype=float)
            return states, tuple(jnp.einsum("p,psv->vs", weights, part[:, 1:] - part[:, :1]) for part in outcomes)

        return lax.scan(period, states, jnp.arange(horizon + 1))[1]

    def within(regime: Array) -> tuple[Array, Array]:
        totals = jax.tree.map(jnp.zeros_like, jax.eval_shape(batch, regime, regime))
        return lax.fori_loop(0, batches, lambda i, sums: jax.tree.map(jnp.add, sums, batch(regime, i)), totals)

    return lax.map(within, jnp.arange(regimes))
