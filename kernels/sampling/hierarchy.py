"""Switching regressions whose coefficients are sums of nested normal effects, such as common + unit + series.

Effects are integrated out from the lowest level up, and drawn on the way back down. So the joint draw is exact, at
a cost linear in the number of series. Levels are listed from the lowest, and `parents[i]` gives each member of
level i its member of level i + 1.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import ArrayLike, Float, Int

Effects = Float[Array, "member regime d"]
Coefs = Float[Array, "series regime d"]
Path = Int[Array, "series time"]
# An array for each level, with as many members as that has.
Levels = list[Float[Array, "_ regime d"]]
Parents = Sequence[Int[ArrayLike, " _"]]


class Quadratic(NamedTuple):
    """For each member and regime, the log-likelihood of coefficients b: `level + shift @ b - b @ gram @ b / 2`."""

    gram: Float[Array, "member regime d d"]
    shift: Effects
    level: Float[Array, "member regime"]

    def pooled(self, parent: Int[ArrayLike, " member"], count: int) -> "Quadratic":
        return Quadratic(*(jax.ops.segment_sum(part, parent, count) for part in self))


class Rows(NamedTuple):
    """A row's log density in a regime is `constant - precision * (target - design @ b)**2 / 2`."""

    design: Float[Array, "series time d"]
    target: Float[Array, "series regime time"]
    precision: Float[Array, "series regime time"]
    constant: Float[Array, "series regime time"]

    def _inside(self, path: Array) -> Array:
        return path[:, None] == jnp.arange(self.target.shape[1])[:, None]

    def residual(self, coefs: Coefs) -> Float[Array, "series regime time"]:
        return self.target - coefs @ self.design.mT

    def log_likelihood(self, path: Path, coefs: Coefs) -> Float[Array, ""]:
        return jnp.where(self._inside(path), self.constant - self.precision * self.residual(coefs) ** 2 / 2, 0).sum()

    def quadratic(self, path: Path) -> Quadratic:
        inside, (series, _, d) = self._inside(path), self.design.shape
        weights = jnp.where(inside, self.precision, 0)
        weighted = (weights[:, :, None] * self.design.mT[:, None]).reshape(series, -1, path.shape[1])
        level = (jnp.where(inside, self.constant, 0) - weights * self.target**2 / 2).sum(axis=-1)
        return Quadratic(
            (weighted @ self.design).reshape(series, -1, d, d), (weights * self.target) @ self.design, level
        )


class Prior(NamedTuple):
    """Independent normal effects."""

    mean: Effects
    precision: Effects

    def log_density(self, effects: Effects) -> Float[Array, ""]:
        """Up to a constant."""
        return -(self.precision * (effects - self.mean) ** 2).sum() / 2


class Tier(NamedTuple):
    """One level's effects e, given the sum a of those above: `root.T @ e + slope @ a - centre` is standard normal."""

    root: Float[Array, "member regime d d"]  # lower triangular
    slope: Float[Array, "member regime d d"]
    centre: Effects

    @property
    def log_root(self) -> Array:
        return jnp.log(jnp.diagonal(self.root, axis1=-2, axis2=-1)).sum(axis=-1)


def climb(quadratic: Quadratic, priors: Sequence[Prior], parents: Parents) -> tuple[list[Tier], Float[Array, " top"]]:
    """Each level's conditional, and the log marginal likelihood of each member of the top level."""
    tiers = []
    for index, (mean, precision) in enumerate(priors):
        gram, shift, level = quadratic.pooled(parents[index - 1], len(mean)) if index else quadratic
        root = lax.linalg.cholesky((gram + precision[..., None] * jnp.eye(mean.shape[-1])).mT, symmetrize_input=False)
        solved = solve_triangular(root, jnp.concatenate([gram, (shift + precision * mean)[..., None]], -1), lower=True)
        tier = Tier(root, solved[..., :-1], solved[..., -1])
        explained = tier.slope.mT @ solved
        level += (tier.centre**2 - precision * mean**2 + jnp.log(precision)).sum(axis=-1) / 2 - tier.log_root
        quadratic = Quadratic(gram - explained[..., :-1], shift - explained[..., -1], level)
        tiers.append(tier)
    return tiers, quadratic.level.sum(axis=-1)


def descend(tiers: Sequence[Tier], parents: Parents, normals: Levels) -> Levels:
    """The effects that standard normal numbers stand for."""
    effects: list[Array] = []
    above = jnp.zeros_like(tiers[-1].centre)
    for index, tier in reversed(list(enumerate(tiers))):
        whitened = normals[index] + tier.centre - (tier.slope * above[..., None, :]).sum(axis=-1)
        effects.insert(0, solve_triangular(tier.root, whitened[..., None], lower=True, trans=1)[..., 0])
        above = (above + effects[0])[parents[index - 1]] if index else above
    return effects


def standardised(tiers: Sequence[Tier], parents: Parents, effects: Levels) -> Levels:
    """The inverse of `descend`."""
    normals: list[Array] = []
    above = jnp.zeros_like(tiers[-1].centre)
    for index, tier in reversed(list(enumerate(tiers))):
        terms = tier.root.mT * effects[index][..., None, :] + tier.slope * above[..., None, :]
        normals.insert(0, terms.sum(axis=-1) - tier.centre)
        above = (above + effects[index])[parents[index - 1]] if index else above
    return normals


def log_prob(tiers: Sequence[Tier], parents: Parents, effects: Levels) -> Float[Array, ""]:
    """The effects' normalised log density."""
    pairs = zip(tiers, standardised(tiers, parents, effects), strict=True)
    terms = [tier.log_root.sum() - (normal**2 + math.log(2 * math.pi)).sum() / 2 for tier, normal in pairs]
    return jnp.stack(terms).sum()


def standard_normals(key: Array, tiers: Sequence[Tier]) -> Levels:
    return [jax.random.normal(jax.random.fold_in(key, index), tier.centre.shape) for index, tier in enumerate(tiers)]
