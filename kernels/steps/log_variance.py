"""Exact steps for log variances that follow random walks."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from macrozoo.kernels.distributions.random_walk import RandomWalk
from macrozoo.kernels.sampling.draws import standard_normal
from macrozoo.kernels.sampling.tridiagonal import shifted, stretch, tridiagonal_normal

# Omori, Chib, Shephard and Nakajima's (2007) normal mixture for the log of a chi-square: weights, means, variances.
_MIXTURE = np.array(
    [
        [0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115],
        [1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65],
        [0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342],
    ]
)
# A log squared error is beyond the mixture's tail if it is this far below some on each side, or below the largest.
_BELOW_NEIGHBOURS, _NEIGHBOURS, _BELOW_ALL = 15.0, 4, 80.0
_BLOCKS = (40, 5, 40)
_NEWTON_STEPS = 6


class Volatility(NamedTuple):
    """A batch of log variances, `level + scale * walk[t]`."""

    level: Array
    scale: Array
    walk: Array

    @property
    def path(self) -> Array:
        return self.level[..., None] + self.scale[..., None] * self.walk


class Errors(NamedTuple):
    """Normal, with variance `floor + factor * exp(path)`. Each one's log-likelihood is multiplied by its `weight`."""

    values: Array
    weight: Array
    floor: Array
    factor: Array

    def log_likelihood(self, path: Array) -> Array:
        variance = self.floor + self.factor * jnp.exp(path)
        terms = self.weight * (jnp.log(variance) + self.values**2 / variance)
        return -jnp.where(self.weight == 0, 0, terms).sum(axis=-1) / 2


def _negligible(log_squares: Array, weight: Array) -> Array:
    """It affects speed only, but must not depend on the path."""
    sizes = jnp.where(weight == 0, -jnp.inf, log_squares)
    padded = jnp.pad(sizes, [(0, 0)] * (sizes.ndim - 1) + [(_NEIGHBOURS, _NEIGHBOURS)], mode="reflect")
    near = jnp.stack([padded[..., start : start + sizes.shape[-1]] for start in range(2 * _NEIGHBOURS + 1)])
    around = jnp.minimum(near[:_NEIGHBOURS].max(axis=0), near[-_NEIGHBOURS:].max(axis=0))
    return ~(sizes > jnp.maximum(around - _BELOW_NEIGHBOURS, sizes.max(axis=-1, keepdims=True) - _BELOW_ALL))


def volatility_step(
    key: Array, now: Volatility, errors: Errors, walk: RandomWalk, mean: Array, sd: Array
) -> Volatility:
    """A reversible step for each series' stochastic volatility, by Kastner and Frühwirth-Schnatter's (2014) sampler.

    It takes the non-centred form, `level + scale * walk`, and `mean` and `sd` are the normal priors' of level and
    scale, along a first axis.

    Given a component of the mixture for each period, all is linear and normal. A Metropolis test removes the mixture's
    error. An error of 0 has a log-likelihood that is linear in the path, which is used as it is: no offset is needed.
    """
    probabilities, centres, variances = _MIXTURE.reshape(3, -1, *[1] * now.walk.ndim)
    part_key, component_key, walk_key, test_key = jax.random.split(key, 4)
    weight = errors.weight
    # An error is the sum of the floor's part and the path's, and the second is drawn.
    share = jax.nn.sigmoid(now.path + jnp.log(errors.factor / errors.floor))
    part = share * errors.values + jnp.sqrt(share * errors.floor) * standard_normal(part_key, share.shape)
    log_squares = 2 * jnp.log(jnp.abs(part)) - jnp.log(errors.factor)
    linear = _negligible(log_squares, weight)
    observed = jnp.where(linear, 0, log_squares)

    def components(path: Array) -> tuple[Array, Array]:
        """Their running total, and each series' log of the true likelihood over the mixture's."""
        terms = weight * (
            np.log(probabilities / np.sqrt(variances)) - (observed - path - centres) ** 2 / (2 * variances)
        )
        peak = terms.max(axis=0)
        total = jnp.stack(list(itertools.accumulate(jnp.exp(terms - peak))))
        mixed = jnp.where(linear, -weight * path / 2, peak + jnp.log(total[-1]))
        # The part's density, given the error, is its own over the error's.
        whole = errors._replace(weight=weight - jnp.sign(weight)).log_likelihood(path)
        own = -jnp.sign(weight) * (path + jnp.exp(log_squares - path)) / 2
        return total, whole + (jnp.where(weight == 0, 0, own) - mixed).sum(axis=-1)

    total, before = components(now.path)
    chosen = (total[:-1] < jax.random.uniform(component_key, observed.shape) * total[-1]).sum(axis=0)
    precision = jnp.where(linear, 0, weight / jnp.asarray(_MIXTURE[2])[chosen])
    shift = jnp.where(linear, -weight / 2, precision * (observed - jnp.asarray(_MIXTURE[1])[chosen]))

    def regression(key: Array, now: Volatility) -> Volatility:
        """Level and scale, given the walk. They are drawn in units of their priors, which may be tiny."""
        first, second = sd[0][..., None] * jnp.ones_like(now.walk), sd[1][..., None] * now.walk
        left = shift - precision * Volatility(mean[0], mean[1], now.walk).path
        own, cross, other = (
            (precision * a * b).sum(axis=-1) for a, b in ((first, first), (first, second), (second, second))
        )
        pulls, noise = [(left * part).sum(axis=-1) for part in (first, second)], jax.random.normal(key, sd.shape)
        rest = 1 + other - cross**2 / (1 + own)
        scale = (pulls[1] - cross * pulls[0] / (1 + own)) / rest + noise[0] / jnp.sqrt(rest)
        level = (pulls[0] - cross * scale) / (1 + own) + noise[1] / jnp.sqrt(1 + own)
        return Volatility(mean[0] + sd[0] * level, mean[1] + sd[1] * scale, now.walk)

    def recentred(key: Array, now: Volatility) -> Volatility:
        """The level, given the path."""
        information = walk.first_scale**-2 + (now.scale / sd[0]) ** 2
        pull = now.scale * (now.level - mean[0]) / sd[0] ** 2 - now.walk[..., 0] / walk.first_scale**2
        rise = pull / information + jax.random.normal(key, pull.shape) / jnp.sqrt(information)
        return Volatility(now.level - now.scale * rise, now.scale, now.walk + rise[..., None])

    def rescaled(key: Array, now: Volatility) -> Volatility:
        """The scale, given the path."""

        def log_prior(factor: Array) -> Array:
            return jnp.log(jnp.abs(factor)) - ((factor * now.scale - mean[1]) / sd[1]) ** 2 / 2

        factor = stretch(key, walk.squares(now.walk), now.walk.shape[-1], log_prior)
        return Volatility(now.level, factor * now.scale, now.walk / factor[..., None])

    def new_walk(key: Array, now: Volatility) -> Volatility:
        (diagonal, left), scale = walk.precision(), now.scale[..., None]
        pull, noise = scale * (shift - precision * now.level[..., None]), standard_normal(key, now.walk.shape)
        return now._replace(walk=tridiagonal_normal(diagonal + scale**2 * precision, left, pull, noise))

    # The same both ways, and so reversible, as the test needs.
    order, parts = jnp.array([0, 1, 2, 3, 2, 1, 0]), (rescaled, recentred, regression, new_walk)
    inputs = order, jax.random.split(walk_key, len(order))
    proposed = lax.scan(lambda now, row: (lax.switch(row[0], parts, row[1], now), None), now, inputs)[0]
    accepted = jnp.log(jax.random.uniform(test_key, before.shape)) < components(proposed.path)[1] - before
    kept = now._replace(level=jnp.where(jnp.isnan(before), jnp.nan, now.level))
    flags = accepted, accepted, accepted[..., None]
    return Volatility(*(jnp.where(*each) for each in zip(flags, proposed, kept, strict=True)))


class PeriodTerms(NamedTuple):
    """A log-likelihood for each period of a path h: `slope * h - curvature * h**2 / 2 - size * exp(-h)`."""

    slope: Array
    curvature: Array
    size: Array

    def at(self, path: Array) -> Array:
        return self.slope * path - self.curvature * path**2 / 2 - self.size * jnp.exp(-path)


def laplace_blocks(key: Array, path: Array, terms: PeriodTerms, prior: RandomWalk, initial: Array) -> Array:
    """A reversible step for one path, by Shephard and Pitt's (1997) block sampler.

    The target is the `prior` times `terms`. Between knots that stay, each block has its own Laplace proposal and test.
    The search for a block's mode starts from `initial`, which must not depend on the path.
    """
    (diagonal, left), dates = prior.precision(), jnp.arange(len(path))

    def sweep(path: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
        length, (offset_key, noise_key, test_key) = inputs[0], jax.random.split(inputs[1], 3)
        block, place = jnp.divmod(dates + jax.random.randint(offset_key, (), 0, length), length)
        free = place > 0
        knots, links = jnp.where(free, 0, path), left * (free & shifted(free, 1))
        pull = -left * shifted(knots, 1) - shifted(left * knots, -1)

        def solved(centre: Array, noise: Array | float) -> Array:
            bend = terms.size * jnp.exp(-centre)
            shift = pull + terms.slope + bend * (1 + centre)
            return jnp.where(free, tridiagonal_normal(diagonal + terms.curvature + bend, links, shift, noise), path)

        mode = lax.fori_loop(0, _NEWTON_STEPS, lambda _, centre: solved(centre, 0.0), initial)

        def excess(path: Array) -> Array:
            """The log density over the proposal's: all but the exponential cancels."""
            gap = path - mode
            return -terms.size * jnp.exp(-mode) * (jnp.expm1(-gap) + gap - gap**2 / 2)

        proposed = solved(mode, jax.random.normal(noise_key, path.shape))
        ratio = jax.ops.segment_sum(excess(proposed) - excess(path), block, len(path) + 1)
        accepted = jnp.log(jax.random.uniform(test_key, ratio.shape)) < ratio
        return jnp.where(accepted[block] | jnp.isnan(proposed), proposed, path), None

    return lax.scan(sweep, path, (jnp.array(_BLOCKS), jax.random.split(key, len(_BLOCKS))))[0]
