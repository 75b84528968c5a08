"""The size of each series' own errors in a factor model, with the factors integrated out.

Given the factors, errors that are nearly 0 stay so, since the factors then fit that series exactly. Their log variance
has a long plateau there, so candidates come both from its prior and from about the size that the other series leave.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.stats import norm

from macrozoo.kernels import draws
from macrozoo.kernels.evidence import Evidence, integrated

_CANDIDATES = 6
# Of the candidates' log variances, around that of all that the other series leave.
_BELOW, _SPREAD = 1.0, 1.2


class Series(NamedTuple):
    """An error's variance is `floor + exp(level) * course`, and `weight` scales its log density."""

    loadings: Array  # (series, factor)
    y: Array  # (series, time), as are the next three
    course: Array
    weight: Array
    floor: Array
    level_prior: tuple[Array, Array]

    def variance(self, level: Array) -> Array:
        return self.floor + jnp.exp(level)[..., None] * self.course

    def told(self, level: Array) -> Array:
        """The likelihood's precision of each period's factors, with its shift as a last column."""
        precision = jnp.where(self.weight > 0, self.weight / self.variance(level), 0)[..., None, None]
        loadings = jnp.broadcast_to(self.loadings[..., None, :], (*self.y.shape, self.loadings.shape[-1]))
        return precision * loadings[..., None] * jnp.concatenate([loadings, self.y[..., None]], axis=-1)[..., None, :]


def levels_and_factors(key: Array, series: Series, level: Array, factor_sd: Array) -> tuple[Array, Array]:
    """A reversible pass over the levels, and then the factors, (time, factor), whose prior is normal around 0."""
    keys, count = jax.random.split(key, 4), len(level)
    order = jnp.where(jax.random.bernoulli(keys[0]), jnp.arange(count), jnp.arange(count)[::-1])
    series, level = jax.tree.map(lambda part: part[order], (series, level))

    # What the others tell is summed afresh. Taking a nearly exact series from a total would leave only rounding error.
    def step(before: Array, row: tuple[Series, Array, Array, Array, Array]) -> tuple[Array, Array]:
        own, now, after, normal, luck = row
        drawn = _level(own, now, *_predicted(before + after, own.loadings, factor_sd), normal, luck)
        return before + own.told(drawn), drawn

    def summed(after: Array, row: tuple[Series, Array]) -> tuple[Array, Array]:
        return after + row[0].told(row[1]), after

    nothing = jnp.zeros((*factor_sd.shape, factor_sd.shape[1] + 1))
    after = lax.scan(summed, nothing, (series, level), reverse=True)[1]
    luck = jax.random.normal(keys[1], (count, _CANDIDATES)), jax.random.uniform(keys[2], (count, _CANDIDATES + 1))
    told, level = lax.scan(step, nothing, (series, level, after, *luck))
    root = jnp.linalg.cholesky(factor_sd[..., None] * told[..., :-1] * factor_sd[:, None] + jnp.eye(factor_sd.shape[1]))
    standard = jax.vmap(draws.normal)(jax.random.split(keys[3], len(root)), root, factor_sd * told[..., -1])
    return level[order], factor_sd * standard


def _predicted(told: Array, loadings: Array, factor_sd: Array) -> tuple[Array, Array]:
    """The mean and variance of `factors @ loadings` in each period."""
    columns = jnp.dstack([told, jnp.broadcast_to(loadings, factor_sd.shape)])
    products = jnp.hstack([columns, jnp.pad(columns[..., -2:].mT, ((0, 0), (0, 0), (0, 2)))])
    left = integrated(Evidence(products, jnp.zeros(len(told))), factor_sd**2).products
    return -left[:, -1, -2], jnp.maximum(-left[:, -1, -1], 0)


def _level(own: Series, now: Array, mean: Array, variance: Array, normal: Array, luck: Array) -> Array:
    """One of the current level and some candidates, by their posterior density over the one that they came from."""
    seen, squares = own.weight > 0, (own.y - mean) ** 2
    size = jnp.where(seen, squares / own.course, 0).sum() / seen.sum()
    near = jnp.where(size > 0, jnp.log(size) - _BELOW, own.level_prior[0]), _SPREAD
    centre, spread = (jnp.where(luck[1:] < 0.5, *pair) for pair in zip(near, own.level_prior, strict=True))
    options = jnp.append(now, centre + spread * normal)
    total = variance + own.variance(options) / own.weight
    fit = squares / total + jnp.log(total) + (own.weight - 1) * jnp.log(own.variance(options))
    score = -jnp.where(seen, fit, 0).sum(axis=1) / 2
    score -= jax.nn.softplus(norm.logpdf(options, *near) - norm.logpdf(options, *own.level_prior))
    chances = jnp.cumsum(jax.nn.softmax(jnp.where(jnp.isnan(score), -jnp.inf, score)))
    return options[(chances < luck[0] * chances[-1]).sum()]
