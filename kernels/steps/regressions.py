"""A batch of normal regressions whose coefficients may share means, with their priors' variances if those are drawn.

Draws are made in units of the priors' standard deviations, which may be tiny.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from macrozoo.kernels.distributions.floored_gamma import FlooredGamma
from macrozoo.kernels.sampling.hierarchy import Tier

_CANDIDATES = 6


class Slope(NamedTuple):
    """The log-likelihood of a step s is `shift @ s - s @ gram @ s / 2`."""

    gram: Array
    shift: Array

    @classmethod
    def of(cls, products: Array) -> "Slope":
        """From the products of a regression's whitened columns, with the outcome last."""
        return cls(products[..., :-1, :-1], products[..., :-1, -1])

    def at(self, step: Array) -> Array:
        return (step * (self.shift - (self.gram * step[..., None, :]).sum(axis=-1) / 2)).sum()

    def pooled(self, width: int) -> "Slope":
        """For a step in the first terms that all along the first axis share."""
        return Slope(self.gram[..., :width, :width].sum(axis=0), self.shift[..., :width].sum(axis=0))


def integrate(slope: Slope, sd: Array, gap: Array) -> tuple[Tier, Slope]:
    """The conditional of the coefficients' gap from their prior's mean, in units of `sd`, given the current `gap`.

    With it comes what is left for a further step, once they are integrated out.
    """
    scaled = sd[..., None] * slope.gram
    root = lax.linalg.cholesky((scaled * sd[..., None, :] + jnp.eye(sd.shape[-1])).mT, symmetrize_input=False)
    shift = slope.shift + (slope.gram * gap[..., None, :]).sum(axis=-1)
    solved = solve_triangular(root, jnp.concatenate([scaled, (sd * shift)[..., None]], axis=-1), lower=True)
    explained = solved[..., :-1].mT @ solved
    return Tier(root, solved[..., :-1], solved[..., -1]), Slope(
        slope.gram - explained[..., :-1], shift - explained[..., -1]
    )


def draw(key: Array, tiers: Sequence[Tier], sds: Sequence[Array], gaps: Sequence[Array]) -> list[Array]:
    """New gaps for the own coefficients, and then for any means."""
    drawn, offset = [], jnp.zeros(())
    for index, tier in reversed(list(enumerate(tiers))):
        noise = jax.random.normal(jax.random.fold_in(key, index), tier.centre.shape)
        whitened = (noise + tier.centre - offset)[..., None]
        drawn.append(sds[index] * solve_triangular(tier.root, whitened, lower=True, trans=1)[..., 0])
        if index:
            step = drawn[0] - gaps[index]
            offset = (tiers[0].slope[..., : step.shape[-1]] * step[..., None, :]).sum(axis=-1)
    return drawn[::-1]


def shrink(key: Array, left: Slope, variance: Array, shape: Array, rate: Array) -> Array:
    """New prior variances of the first terms, each in turn, with every coefficient integrated out.

    `left` is what `integrate` leaves. Each variance is chosen among itself and a few draws from its gamma prior, so it
    can leap between negligible and not. If it has one axis fewer than the shifts, all along their first share it.
    """
    candidate_key, choice_key = jax.random.split(key)
    drawn = FlooredGamma(shape, rate, validate_args=False).sample(candidate_key, (_CANDIDATES,))
    candidates, shared = jnp.concatenate([variance[None], drawn]), variance.ndim < left.shift.ndim

    # Each change takes a multiple of its row's outer product from the Gram matrix. A row is mended when it is due.
    def update(
        carry: tuple[Array, Array, Array], inputs: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array, Array], Array]:
        (rows, multiples, shift), (term, row, options, noise) = carry, inputs
        row -= ((multiples * rows[..., term])[..., None, :] @ rows)[..., 0, :]
        pull = shift[..., term]
        change = options - options[0]
        change = change[:, None] if shared else change
        pivot = 1 + change * row[..., term]
        gain = (change * pull**2 / pivot - jnp.log(pivot)) / 2
        score = (gain.sum(axis=1) if shared else gain) + noise
        best = jnp.where(jnp.isfinite(score), score, -jnp.inf).argmax(axis=0)
        chosen = jnp.take_along_axis(options, best[None], axis=0)[0]
        multiple = (chosen - options[0]) / (1 + (chosen - options[0]) * row[..., term])
        shift -= (multiple * pull)[..., None] * row
        return (rows.at[..., term, :].set(row), multiples.at[..., term].set(multiple), shift), chosen

    options, count = jnp.moveaxis(candidates, -1, 0), variance.shape[-1]
    gram, shift = left.gram[..., :count, :count], left.shift[..., :count]
    inputs = jnp.arange(count), jnp.moveaxis(gram, -2, 0), options, jax.random.gumbel(choice_key, options.shape)
    return jnp.moveaxis(lax.scan(update, (jnp.zeros_like(gram), jnp.zeros_like(shift), shift), inputs)[1], 0, -1)
