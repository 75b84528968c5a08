"""The idiosyncratic parts of a factor model's series: their errors' volatility, and a drifting intercept.

Given the factors and that intercept, errors that are nearly 0 stay so, and the two hold each other in place. Here each
series in turn chooses among a few volatilities with both integrated out, and then draws its intercept.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.stats import norm

from macrozoo.kernels.distributions.random_walk import RandomWalk
from macrozoo.kernels.sampling import draws
from macrozoo.kernels.sampling.smoother import filtered_products
from macrozoo.kernels.sampling.tridiagonal import tridiagonal_normal
from macrozoo.kernels.steps.marginal import Evidence, integrated

_CANDIDATES = 6
# Of the candidates' levels, around that of the changes in what the other series leave.
_BELOW, _SPREAD = 1.5, 1.2
_SHORTEST = 8


class Idiosyncratic(NamedTuple):
    """Both paths are standard random walks a priori."""

    level: Array  # (series,)
    path: Array  # (series, time), of the log variance
    walk: Array  # (series, time), of the intercept


class Series(NamedTuple):
    """`y = drift * walk + loadings @ factors + e`, and `weight` scales e's log density."""

    loadings: Array  # (series, factor)
    y: Array  # (series, time), as is the next
    weight: Array
    drift: Array  # (series,), as are the rest
    scale: Array
    floor: Array
    level_prior: tuple[Array, Array]

    def variance(self, level: Array, path: Array) -> Array:
        return self.floor[..., None] + jnp.exp(level[..., None] + self.scale[..., None] * path)

    def information(self, own: Idiosyncratic) -> Array:
        """One series' term of the factors' precision and information vector, in each period."""
        precision = jnp.where(self.weight > 0, self.weight / self.variance(own.level, own.path), 0)
        row = jnp.column_stack([jnp.tile(self.loadings, (len(self.y), 1)), self.y - self.drift * own.walk])
        return precision[:, None, None] * self.loadings[:, None] * row[:, None]


class _RandomNumbers(NamedTuple):
    of_path: Array  # whether the candidates differ in a stretch of the path, or else in the level
    paths: Array
    levels: Array
    uniform: Array
    walk: Array


def idiosyncratic_and_factors(
    key: Array, series: Series, now: Idiosyncratic, factor_sd: Array
) -> tuple[Idiosyncratic, Array]:
    """A reversible pass over the series, and then the factors, (time, factor), whose prior is normal around 0."""
    keys, (count, periods) = jax.random.split(key, 4), series.y.shape
    uniform = jax.random.uniform(keys[0], (count, _CANDIDATES + 4))
    normal = draws.standard_normal(keys[1], (count, _CANDIDATES + 1, periods + 1))
    paths = jax.vmap(_bridges)(now.path, uniform[:, 1:3], normal[:, 1:, 1:])
    noise = _RandomNumbers(uniform[:, 0] < 0.5, paths, normal[:, 1:, 0], uniform[:, 3:], normal[:, 0, 1:])
    order = jnp.where(jax.random.bernoulli(keys[2]), jnp.arange(count), jnp.arange(count)[::-1])
    series, now, noise = jax.tree.map(lambda part: part[order], (series, now, noise))

    # What the others tell is summed afresh. Taking a nearly exact series from a total would leave only rounding error.
    def summed(after: Array, row: tuple[Series, Idiosyncratic]) -> tuple[Array, Array]:
        return after + row[0].information(row[1]), after

    def step(before: Array, row: tuple[Series, Idiosyncratic, _RandomNumbers, Array]) -> tuple[Array, Idiosyncratic]:
        one, own, noise, after = row
        own = _drawn(one, own, noise, *_predicted(before + after, one.loadings, factor_sd))
        return before + one.information(own), own

    nothing = jnp.zeros((*factor_sd.shape, factor_sd.shape[1] + 1))
    after = lax.scan(summed, nothing, (series, now), reverse=True)[1]
    information, new = lax.scan(step, nothing, (series, now, noise, after))
    root = jnp.linalg.cholesky(
        factor_sd[..., None] * information[..., :-1] * factor_sd[:, None] + jnp.eye(factor_sd.shape[1])
    )
    standard = jax.vmap(draws.normal)(jax.random.split(keys[3], periods), root, factor_sd * information[..., -1])
    return Idiosyncratic(*(part[order] for part in new)), factor_sd * standard


def _bridges(path: Array, uniform: Array, normal: Array) -> Array:
    """Paths from the prior, given all of this one but a random stretch."""
    dates, length = jnp.arange(len(path)), _SHORTEST * (len(path) / _SHORTEST) ** uniform[0]
    end = uniform[1] * (len(path) + length)
    inside = (dates >= end - length) & (dates < end)
    change = inside * (normal - jnp.diff(path, prepend=0))
    tied = (end < len(path)) * inside * change.sum(axis=1, keepdims=True) / jnp.maximum(inside.sum(), 1)
    return path + inside * (change - tied).cumsum(axis=1)


def _predicted(information: Array, loadings: Array, factor_sd: Array) -> tuple[Array, Array]:
    """The mean and variance of `factors @ loadings` in each period."""
    columns = jnp.dstack([information, jnp.broadcast_to(loadings, factor_sd.shape)])
    products = jnp.hstack([columns, jnp.pad(columns[..., -2:].mT, ((0, 0), (0, 0), (0, 2)))])
    left = integrated(Evidence(products, jnp.zeros(len(information))), factor_sd**2).products
    return -left[:, -1, -2], jnp.maximum(-left[:, -1, -1], 0)


def _drawn(one: Series, now: Idiosyncratic, noise: _RandomNumbers, mean: Array, common: Array) -> Idiosyncratic:
    """The current volatility or a candidate, by its posterior density over the one that candidates come from."""
    seen, y = one.weight > 0, jnp.where(one.weight > 0, one.y - mean, 0)
    levels, favour = _levels(one, now, noise, y)
    levels, favour = jnp.where(noise.of_path, now.level, levels), jnp.where(noise.of_path, 0, favour)
    paths = jnp.where(noise.of_path, jnp.vstack([now.path, noise.paths]), now.path)

    variance = one.variance(levels, paths)
    precision = jnp.where(seen, 1 / (common + variance / one.weight), 0)
    ones = jnp.ones((len(y), 1, len(levels)))
    squares, growth = filtered_products(y[:, None, None] * ones, ones, one.drift * ones[0], precision.T)
    logs = jnp.where(seen, (one.weight - 1) * jnp.log(variance) - jnp.log(precision), 0).sum(axis=1)
    score = -(squares[:, 0, 0] + growth + logs) / 2 - favour
    probabilities = jnp.cumsum(jax.nn.softmax(jnp.where(jnp.isnan(score), -jnp.inf, score)))
    chosen = (probabilities < noise.uniform[0] * probabilities[-1]).sum()

    (diagonal, left), pull = RandomWalk(1, len(y)).precision(), one.drift * precision[chosen]
    return Idiosyncratic(
        levels[chosen], paths[chosen], tridiagonal_normal(diagonal + one.drift * pull, left, pull * y, noise.walk)
    )


def _levels(one: Series, now: Idiosyncratic, noise: _RandomNumbers, y: Array) -> tuple[Array, Array]:
    """The current level and candidates, and the log of their density over the prior's.

    Where errors vanish, the level has a long plateau. So half come from the prior, and half from near the data's size.
    """
    seen = (one.weight[1:] > 0) & (one.weight[:-1] > 0)
    size = jnp.where(seen, jnp.diff(y) ** 2 * jnp.exp(-one.scale * now.path[1:]), 0).sum() / seen.sum()
    near = jnp.where(size > 0, jnp.log(size) - _BELOW, one.level_prior[0]), jnp.array(_SPREAD)
    centre, spread = (jnp.where(noise.uniform[1:] < 0.5, near[k], one.level_prior[k]) for k in (0, 1))
    levels = jnp.append(now.level, centre + spread * noise.levels)
    return levels, jax.nn.softplus(norm.logpdf(levels, *near) - norm.logpdf(levels, *one.level_prior))
