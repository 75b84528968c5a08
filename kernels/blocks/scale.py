"""Blocks for the variances and precisions of normal sites.

They are not told which observation uses which entry of their site. They evaluate the model with the site
at 1, then with its entries at 2, 3, 4, ..., and read the entry's number from the change in each variance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import cho_solve
from jax.scipy.special import multigammaln

from macrozoo.kernels import draws
from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.gaussian import Gaussian, gaussian, gaussian_children
from macrozoo.kernels.point import Point, Values


@dataclass(frozen=True)
class GammaBlock(Block):
    """Precisions with a `Gamma` prior, or variances with an `InverseGamma` prior.

    Each precision is drawn from Gamma(shape + observations / 2, rate + sum of squares / 2). The weights
    that make normal errors Student-t are such a site, and so are the variances of orthogonalised errors.
    """

    method = "gamma block"
    normalised = True

    def conditional(self, point: Point) -> Conditional:
        prior = point.sites[self.site].prior(dist.Gamma, dist.InverseGamma)
        family, power = (dist.InverseGamma, -1) if isinstance(prior, dist.InverseGamma) else (dist.Gamma, 1)
        shape = point.values[self.site].shape
        concentration = jnp.broadcast_to(jnp.asarray(prior.concentration, float), shape)
        rate = jnp.broadcast_to(jnp.asarray(prior.rate, float), shape)

        def total(amounts: Array, entry: Array) -> Array:
            return jax.ops.segment_sum(amounts.ravel(), entry.ravel(), math.prod(shape)).reshape(shape)

        for term, entry in _governed(point, self.site, shape, jnp.ones(()), power):
            weight = jnp.broadcast_to(term.weight[..., None], entry.shape)
            concentration += total(weight, entry) / 2
            rate += total(weight * term.whitened() ** 2, entry) / 2
        return Conditional(
            lambda key: {self.site: jnp.exp(power * (draws.log_gamma(key, concentration) - jnp.log(rate)))},
            lambda values: family(concentration, rate, validate_args=False).log_prob(values[self.site]).sum(),
            gaussian_children(point, self.site),
        )


@dataclass(frozen=True)
class WishartBlock(Block):
    """Precision matrices with a `Wishart` prior: Wishart(df + observations, rate + residual cross-products)."""

    method = "Wishart block"
    normalised = True

    def conditional(self, point: Point) -> Conditional:
        prior = point.sites[self.site].prior(dist.Wishart)
        shape = point.values[self.site].shape
        batch, n = shape[:-2], shape[-1]
        df = jnp.broadcast_to(jnp.asarray(prior.concentration, float), batch)
        root = jnp.asarray(prior.scale_tril, float)
        rate = jnp.broadcast_to(cho_solve((root, True), jnp.broadcast_to(jnp.eye(n), root.shape)), shape)
        for term, entry in _governed(point, self.site, batch, jnp.eye(n), 1):
            if term.residual.shape[-1] != n:
                raise NotApplicable("it is not the precision matrix of a multivariate normal")
            member = jax.nn.one_hot(entry[..., 0].ravel(), math.prod(batch), dtype=float, axis=0)
            weights = member * term.weight.ravel()
            scaled = (term.residual / term.root[..., :1, 0]).reshape(-1, n)
            df += weights.sum(axis=1).reshape(batch)
            rate += ((weights[:, None, :] * scaled.T) @ scaled).reshape(shape)

        def log_prob(values: Values) -> Array:
            value = values[self.site]
            kernel = (df - n - 1) * _log_det(value) - (rate * value).sum(axis=(-2, -1))
            return (kernel / 2 + df * (_log_det(rate) - n * math.log(2)) / 2 - multigammaln(df / 2, n)).sum()

        return Conditional(
            lambda key: {self.site: draws.wishart(key, df, rate)}, log_prob, gaussian_children(point, self.site)
        )


def _governed(
    point: Point, site: str, entries: tuple[int, ...], unit: Array, power: int
) -> Iterator[tuple[Gaussian, Array]]:
    """Each normal child with the site at `unit`, and the entry that scales each element's precision (-1 for none)."""
    numbers = 2.0 + jnp.arange(math.prod(entries)).reshape(entries + (1,) * unit.ndim)
    plain = point.at({site: jnp.ones_like(numbers) * unit})
    numbered = point.at({site: numbers * unit})
    for name in gaussian_children(point, site):
        term = gaussian(plain.sites[name])
        ratio = (term.diagonal / gaussian(numbered.sites[name]).diagonal) ** (2 * power)
        yield term, jnp.round(ratio).astype(int) - 2


def _log_det(matrix: Array) -> Array:
    return 2 * jnp.log(jnp.diagonal(jnp.linalg.cholesky(matrix), axis1=-2, axis2=-1)).sum(axis=-1)
