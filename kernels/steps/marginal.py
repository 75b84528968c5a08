"""The likelihood of many small regressions with their coefficients integrated out."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from macrozoo.kernels.steps.regressions import Slope
from macrozoo.kernels.xla.loops import joined_scan


class Evidence(NamedTuple):
    """For each regression: the products of its whitened columns, the outcome last; and the rest of its likelihood."""

    products: Array
    rest: Array

    @property
    def at_zero(self) -> Array:
        """The log-likelihood if the columns' coefficients are 0."""
        return self.rest - self.products[..., -1, -1] / 2

    @property
    def slope(self) -> Slope:
        return Slope.of(self.products)


def integrated(seen: Evidence, variances: Array) -> Evidence:
    """With normal coefficients on the first columns integrated out. The variances broadcast against the batch.

    Taking the columns one at a time, with the batch last, is several times faster than a factorisation of each matrix.
    """
    batch, size = jnp.broadcast_shapes(seen.rest.shape, variances.shape[:-1]), seen.products.shape[-1]

    def last(part: Array, *tail: int) -> Array:
        return jnp.moveaxis(jnp.broadcast_to(part, (*batch, *tail)).reshape(-1, *tail), 0, -1)

    # The next row is carried apart, so that the products can change in place.
    def step(carry: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (products, row), (index, variance) = carry, inputs
        growth = 1 + variance * lax.dynamic_index_in_dim(row, index, keepdims=False)
        products -= (variance / growth * row)[:, None] * row
        return (products, lax.dynamic_index_in_dim(products, index + 1, keepdims=False)), growth

    count, products = variances.shape[-1], last(seen.products, size, size)
    (products, _), growth = joined_scan(step, (products, products[0]), (jnp.arange(count), last(variances, count)))
    rest = seen.rest - jnp.log(growth).sum(axis=0).reshape(batch) / 2
    return Evidence(jnp.moveaxis(products, -1, 0).reshape(*batch, size, size), rest)
