"""Regressions whose drifts are a common mean plus each unit's deviation, with their walks integrated out."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from macrozoo.kernels.sampling.smoother import filtered_products
from macrozoo.kernels.steps.marginal import Evidence

# About how far the errors' standard deviation falls as that of the coefficients' steps rises.
TRADE_OFF = 0.65


class Drifts(NamedTuple):
    """Levels are the common mean and then the deviations. The mean uses the first unit's standard normal."""

    variances: Array  # (level, slot)
    standard: Array  # (unit, level, slot)
    level: Array  # (unit,), of the errors' log variance

    @property
    def parts(self) -> Array:
        shared = self.standard.at[..., 0, :].set(self.standard[..., :1, 0, :])
        return shared * jnp.sqrt(self.variances)[..., None, :, :]

    @property
    def sizes(self) -> Array:
        return self.parts.sum(axis=-2)


class Equations(NamedTuple):
    """An error's variance is `floor + exp(level) * relative_variance`, and `weight` scales its log density."""

    columns: Array  # (unit, column, time): the constants' regressors, and then the outcome
    own_sd: Array  # (unit, regressor): the prior's, for the last regressors, which have no common mean
    x: Array  # (unit, slot, time), of the drifts
    relative_variance: Array  # (unit, time), as are the next two
    weight: Array
    floor: Array
    level_prior: tuple[Array, Array]

    def reach(self) -> Array:
        """For each slot, the square of a unit drift's typical step, over the errors' size at a level of 0."""
        counts = jnp.maximum((self.weight > 0).sum(axis=-1, keepdims=True), 1)
        typical = jnp.where(self.weight > 0, self.relative_variance**-0.5, 0) / counts
        return (jnp.abs(self.x) * typical[..., None, :]).sum(axis=-1) ** 2

    def log_prior(self, level: Array) -> Array:
        return -(((level - self.level_prior[0]) / self.level_prior[1]) ** 2) / 2

    def filter(self, *copies: int) -> Callable[[Array, Array], Evidence]:
        """A function of the drifts' sizes and the errors' levels, which may have leading axes of `copies`."""
        batch, weight = (*copies, *self.weight.shape[:-1]), self.weight

        def flat(part: Array, tail: int) -> Array:
            shape = part.shape[-tail:]
            return jnp.broadcast_to(part, (*batch, *shape)).reshape(-1, *shape).T

        columns, x = flat(self.columns, 2), flat(self.x, 2)

        def filtered(sizes: Array, level: Array) -> Evidence:
            variance = self.floor + jnp.exp(level)[..., None] * self.relative_variance
            precision, logs = (jnp.where(weight > 0, weight * part, 0) for part in (1 / variance, jnp.log(variance)))
            products, growth = filtered_products(columns, x, flat(sizes, 1), flat(precision, 1))
            rest = -(growth.reshape(batch) + logs.sum(axis=-1)) / 2
            return Evidence(products.reshape(*batch, *products.shape[1:]), rest)

        return filtered
