"""Steps of a log-volatility that also moves every series' mean, with the other states making up for that.

Given the factors and its drifting intercept, a series whose errors have vanished pins the volatility down. Here each
period's volatility moves along the line on which that period's factors and intercepts take up as much as they can.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from macrozoo.kernels.distributions.random_walk import RandomWalk
from macrozoo.kernels.sampling.tridiagonal import shifted

_PASSES, _STEPS = 8, 3


class States(NamedTuple):
    h: Array  # (time,)
    factors: Array  # (time, factor), with log variance h
    walk: Array  # (series, time): standard random walks


class Means(NamedTuple):
    """`y = impact * h + loadings @ factors + drift * walk + e`, and e has this `precision`."""

    y: Array  # (series, time), as are the next two
    precision: Array
    impact: Array
    loadings: Array  # (series, factor)
    drift: Array  # (series,)


def compensated(key: Array, means: Means, prior: RandomWalk, now: States) -> tuple[States, Array]:
    """Reversible Metropolis passes over odd and even periods in turn, and the change in the log density.

    A line and its step's size depend only on the neighbouring periods, which stay during that pass.
    """
    keys, (periods, count) = jax.random.split(key, 3), now.factors.shape
    (diagonal, left), (own_diagonal, own_left) = prior.precision(), RandomWalk(1, periods).precision()
    y, precision, impact, loadings, drift = means._replace(drift=means.drift[:, None])
    # Given its neighbours, an intercept is one more error. This is the share of a shift that it leaves to e.
    share = 1 / (1 + precision * drift**2 / own_diagonal)
    weighted = (share * precision)[..., None] * loadings[:, None]
    gram, shift = jnp.einsum("sta,sb->tab", weighted, loadings), jnp.einsum("sta,st->ta", weighted, impact)

    def one_pass(states: States, noise: tuple[Array, Array, Array]) -> tuple[States, Array]:
        (h, factors, walk), moving = states, jnp.arange(periods) % 2 == noise[0]
        pull = _pull(left, h)
        prior_precision = jnp.exp(-pull / diagonal)
        root = jnp.linalg.cholesky(gram + prior_precision[:, None, None] * jnp.eye(count))
        along = cho_solve((root, True), shift[..., None])[..., 0]
        rest = share * (impact - loadings @ along.T)
        taken = precision * rest * drift / own_diagonal

        errors = y - impact * h - loadings @ factors.T - drift * walk
        slope = (precision * rest * errors + taken * (own_diagonal * walk - _pull(own_left, walk))).sum(axis=0)
        curvature = (precision * rest**2 + own_diagonal * taken**2).sum(axis=0)
        size = 2 / jnp.sqrt(diagonal + curvature + prior_precision * (along**2).sum(axis=1) + count / 2)

        def log_density(gap: Array) -> Array:
            at, squares = h + gap, ((factors - gap[:, None] * along) ** 2).sum(axis=1)
            fit = gap * (slope - curvature * gap / 2) + at * (pull - diagonal * at / 2)
            return fit - (squares * jnp.exp(-at) + count * at) / 2

        def step(gap: Array, draws: tuple[Array, Array]) -> tuple[Array, None]:
            tried = gap + size * draws[0]
            return jnp.where(moving & (jnp.log(draws[1]) < log_density(tried) - log_density(gap)), tried, gap), None

        gap = lax.scan(step, jnp.zeros(periods), noise[1:])[0]
        moved = States(h + gap, factors - gap[:, None] * along, walk - gap * taken)
        return moved, (log_density(gap) - log_density(0 * gap)).sum()

    # With a random first parity, the passes are as likely in reverse order.
    parities, shape = (jnp.arange(_PASSES) + jax.random.bernoulli(keys[0])) % 2, (_PASSES, _STEPS, periods)
    noise = parities, jax.random.normal(keys[1], shape), jax.random.uniform(keys[2], shape)
    new, changes = lax.scan(one_pass, now, noise)
    return new, changes.sum()


def _pull(left: Array, path: Array) -> Array:
    """Each period's prior mean given its neighbours, times its precision."""
    return -left * shifted(path, 1) - shifted(left * path, -1)
