"""Normal and multivariate normal sites in one form: residuals, a scale factor and a weight."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import solve_triangular

from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.trace.point import Point, Site

# Up to this size, plain arithmetic across all periods beats one LAPACK call for each.
_UNROLLED = 8


class Gaussian(NamedTuple):
    """Events of dimension d (1 for a `Normal`) with covariance `root @ root.T`. Masked residuals are 0."""

    residual: Array  # (..., d)
    root: Array  # (..., d, d), lower triangular
    weight: Array  # (...)

    @property
    def diagonal(self) -> Array:
        return jnp.diagonal(self.root, axis1=-2, axis2=-1)

    def whitened(self) -> Array:
        d = self.residual.shape[-1]
        if d > _UNROLLED:
            return solve_triangular(self.root, self.residual[..., None], lower=True)[..., 0]
        solved: list[Array] = []
        for i in range(d):
            known = sum(self.root[..., i, j] * solved[j] for j in range(i))
            solved.append((self.residual[..., i] - known) / self.root[..., i, i])
        return jnp.stack(solved, axis=-1)

    def log_prob(self) -> Array:
        """The unweighted log density of each event."""
        return -(self.whitened() ** 2 / 2 + jnp.log(self.diagonal) + math.log(2 * math.pi) / 2).sum(axis=-1)


def is_gaussian(site: Site) -> bool:
    # A subclass may have another density, so only these very types will do.
    return type(site.family) in (dist.Normal, dist.MultivariateNormal)


def gaussian_children(point: Point, name: str) -> tuple[str, ...]:
    return tuple(child for child in point.children[name] if is_gaussian(point.sites[child]))


def gaussian(site: Site) -> Gaussian:
    family, weight = site.family, site.weight
    residual = jnp.asarray(site.family_value - family.loc, float)
    if type(family) is dist.Normal:
        residual, root = residual[..., None], jnp.asarray(family.scale, float)[..., None, None]
    else:
        root = jnp.asarray(family.scale_tril, float)
    d = root.shape[-1]
    residual = jnp.where(weight[..., None] == 0, 0, jnp.broadcast_to(residual, (*weight.shape, d)))
    return Gaussian(residual, jnp.broadcast_to(root, (*weight.shape, d, d)), weight)


def only_gaussian_child(point: Point, name: str) -> tuple[str, Gaussian]:
    """The one normal site that depends on `name`, which must have a vector for each period."""
    children = gaussian_children(point, name)
    if len(children) != 1 or (term := gaussian(point.sites[children[0]])).residual.ndim != 2:
        raise NotApplicable("it does not govern just one multivariate normal site with a row for each period")
    return children[0], term


def log_density_by_event(site: Site) -> Array:
    """Any site's weighted terms, with the shape of its weight."""
    terms = gaussian(site).log_prob() if is_gaussian(site) else site.family.log_prob(site.family_value)
    return jnp.where(site.weight == 0, 0, site.weight * terms)
