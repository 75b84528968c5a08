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

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.distributions.floored_gamma import FLOOR, FlooredGamma
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.sampling import draws
from macrozoo.kernels.sampling.gig import log_gig
from macrozoo.kernels.trace.gaussian import Gaussian, gaussian, gaussian_children
from macrozoo.kernels.trace.point import Point, Values

_GAMMAS = (dist.Gamma, dist.InverseGamma)


@dataclass(frozen=True)
class GammaBlock(Block):
    """Precisions with a `Gamma` prior, or variances with an `InverseGamma` prior.

    Each precision is drawn from Gamma(shape + observations / 2, rate + sum of squares / 2). The weights that make
    normal errors Student-t are such a site, and so are the variances of orthogonalised errors. A precision may also be
    the rate of gamma sites, as in a horseshoe, and then gains their shapes and their precisions.
    """

    method = "gamma block"
    normalised = True

    def conditional(self, point: Point) -> Conditional:
        prior = point.sites[self.site].prior(dist.Gamma, dist.InverseGamma)
        family, power = (dist.InverseGamma, -1) if isinstance(prior, dist.InverseGamma) else (dist.Gamma, 1)
        shape = point.values[self.site].shape
        concentration = jnp.broadcast_to(jnp.asarray(prior.concentration, float), shape)
        rate = jnp.broadcast_to(jnp.asarray(prior.rate, float), shape)
        for term, entry in _governed(point, self.site, shape, jnp.ones(()), power):
            weight = jnp.broadcast_to(term.weight[..., None], entry.shape)
            concentration += _total(weight, entry, shape) / 2
            rate += _total(weight * term.whitened() ** 2, entry, shape) / 2
        gammas = [name for name in point.children[self.site] if type(point.sites[name].family) in _GAMMAS]
        for name in gammas:
            child, probes = point.sites[name], _probes(point, self.site, shape, jnp.ones(()))
            factor, other = (jnp.broadcast_to(at.sites[name].family.rate, child.weight.shape) for at in probes)
            entry = jnp.round((other / factor) ** power).astype(int) - 2
            concentration += _total(child.weight * child.family.concentration, entry, shape)
            precision = child.value if type(child.family) is dist.Gamma else 1 / child.value
            rate += _total(child.weight * factor * precision, entry, shape)
        return Conditional(
            lambda key: {self.site: jnp.exp(power * (draws.log_gamma(key, concentration) - jnp.log(rate)))},
            lambda values: family(concentration, rate, validate_args=False).log_prob(values[self.site]).sum(),
            (*gaussian_children(point, self.site), *gammas),
        )


@dataclass(frozen=True)
class NormalGammaBlock(Block):
    """Variances of normal sites with a `Gamma` or `FlooredGamma` prior, which make the normal-gamma shrinkage prior.

    Each is drawn from GIG(shape - observations / 2, 2 rate, sum of squares), in the order of `log_gig` (Griffin and
    Brown 2010). None moves to or from 1e-290 or less.
    """

    method = "normal-gamma block"

    def conditional(self, point: Point) -> Conditional:
        prior, shape = point.sites[self.site].prior(dist.Gamma, FlooredGamma), point.values[self.site].shape
        count, chi, now = jnp.zeros(shape), jnp.zeros(shape), point.values[self.site]
        for term, entry in _governed(point, self.site, shape, jnp.ones(()), -1):
            weight = jnp.broadcast_to(term.weight[..., None], entry.shape)
            count += _total(weight, entry, shape)
            chi += _total(weight * term.whitened() ** 2, entry, shape)

        def sample(key: Array) -> Values:
            log_chi = jnp.log(jnp.maximum(chi, jnp.finfo(float).tiny))
            drawn = jnp.exp(log_gig(key, prior.concentration - count / 2, jnp.log(2 * prior.rate), log_chi))
            return {self.site: jnp.where((drawn <= FLOOR) | (now == FLOOR), now, drawn)}

        def log_prob(values: Values) -> Array:
            variance = values[self.site]
            return (prior.log_prob(variance) - (count * jnp.log(variance) + chi / variance) / 2).sum()

        return Conditional(sample, log_prob, gaussian_children(point, self.site))


@dataclass(frozen=True)
class WishartBlock(Block):
    """Matrices with a `Wishart` prior that are precisions of normal sites, or rate matrices of Wishart ones.

    The draw is Wishart(df + observations, rate + residual cross-products). A Wishart child counts as its degrees of
    freedom in observations, and as its value in cross-products.
    """

    method = "Wishart block"
    normalised = True

    def conditional(self, point: Point) -> Conditional:
        df, rate, absorbed = self.parameters(point)
        return Conditional(
            lambda key: {self.site: draws.wishart(key, df, rate)},
            lambda values: draws.wishart_log_prob(values[self.site], df, rate).sum(),
            absorbed,
        )

    def parameters(self, point: Point) -> tuple[Array, Array, tuple[str, ...]]:
        """The conditional's degrees of freedom and rate, and the sites that they take into account."""
        prior = point.sites[self.site].prior(dist.Wishart)
        shape = point.values[self.site].shape
        batch, n = shape[:-2], shape[-1]
        df = jnp.broadcast_to(jnp.asarray(prior.concentration, float), batch)
        root = jnp.asarray(prior.scale_tril, float)
        rate = jnp.broadcast_to(cho_solve((root, True), jnp.broadcast_to(jnp.eye(n), root.shape)), shape)
        wisharts = tuple(name for name in point.children[self.site] if type(point.sites[name].family) is dist.Wishart)
        for name in wisharts:
            child, (plain, numbered) = point.sites[name], _probes(point, self.site, batch, jnp.eye(n))
            if jnp.shape(child.value)[-1] != n:
                raise NotApplicable(f"it is not the rate matrix of {name!r}")
            factor, other = (at.sites[name].family.scale_tril[..., 0, 0] ** -2 for at in (plain, numbered))
            entry = jnp.broadcast_to(jnp.round(other / factor).astype(int) - 2, child.weight.shape)
            df += _total(child.weight * child.family.concentration, entry, batch)
            rate += _total((child.weight * factor)[..., None, None] * child.value, entry, batch)
        for term, entry in _governed(point, self.site, batch, jnp.eye(n), 1):
            if term.residual.shape[-1] != n:
                raise NotApplicable("it is not the precision matrix of a multivariate normal")
            scaled = term.residual / term.root[..., :1, 0]
            df += _total(term.weight, entry[..., 0], batch)
            rate += _total((term.weight[..., None] * scaled)[..., None] * scaled[..., None, :], entry[..., 0], batch)
        return df, rate, (*gaussian_children(point, self.site), *wisharts)


def _total(amounts: Array, entry: Array, shape: tuple[int, ...]) -> Array:
    """`amounts` summed into the entries of an array of this shape. Their leading axes are `entry`'s."""
    each = amounts.shape[entry.ndim :]
    return jax.ops.segment_sum(amounts.reshape(-1, *each), entry.ravel(), math.prod(shape)).reshape(shape + each)


def _probes(point: Point, site: str, entries: tuple[int, ...], unit: Array) -> tuple[Point, Point]:
    numbers = 2.0 + jnp.arange(math.prod(entries)).reshape(entries + (1,) * unit.ndim)
    return point.at({site: jnp.ones_like(numbers) * unit}), point.at({site: numbers * unit})


def _governed(
    point: Point, site: str, entries: tuple[int, ...], unit: Array, power: int
) -> Iterator[tuple[Gaussian, Array]]:
    """Each normal child with the site at `unit`, and the entry that scales each element's precision (-1 for none)."""
    plain, numbered = _probes(point, site, entries, unit)
    for name in gaussian_children(point, site):
        term = gaussian(plain.sites[name])
        ratio = (term.diagonal / gaussian(numbered.sites[name]).diagonal) ** (2 * power)
        yield term, jnp.round(ratio).astype(int) - 2
