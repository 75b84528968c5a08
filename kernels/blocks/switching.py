"""Normal blocks for a VAR whose coefficients and error correlations both differ by regime."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.distributions.centred import centre_regressors, centre_step
from macrozoo.kernels.distributions.zeros import restricted
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.sampling import draws
from macrozoo.kernels.trace.gaussian import Gaussian, gaussian, only_gaussian_child
from macrozoo.kernels.trace.point import Point, Values


@dataclass(frozen=True)
class SwitchingVARBlock(Block):
    """A (regime, variable, regressor) array A in `y[t] ~ N(A[regime[t]] design[t] + offset, c[t] Σ[regime[t]])`.

    `design` and `regime` name deterministic sites, so regressors may depend on other unknowns.
    """

    design: str = "design"
    regime: str = "regime"

    method = "normal block"
    tries = 8
    keeps_zeros = True
    normalised = True

    def conditional(self, point: Point) -> Conditional:
        name, (residual, root, weight), member = _by_regime(point, self.site, self.regime)
        current, x = point.values[self.site], point.deterministic.get(self.design)
        n = residual.shape[1]
        if x is None or x.shape[:-1] != weight.shape or current.shape[1:] != (n, x.shape[1]):
            raise NotApplicable(f"it has no matrix for each regime that fits a deterministic site {self.design!r}")
        # Any one period of a regime gives its covariance's shape; the others differ by a factor.
        shared = root[member.argmax(axis=1)]
        inverse = cho_solve((shared, True), jnp.broadcast_to(jnp.eye(n), shared.shape))
        weights = member * weight * (shared[:, :1, 0] / root[:, 0, 0]) ** 2
        used = jnp.where(weight[:, None] == 0, 0, centre_regressors(x, point.sites[self.site].regressor_means))
        weighted = weights[:, None, :] * used.T
        cross = weighted @ used
        columns = [
            (inverse[:, :, j, None, None] * cross[:, None]).reshape(len(member), -1, x.shape[1]) for j in range(n)
        ]
        shift = inverse @ (weighted @ residual).mT
        return _with_prior(point, self.site, jnp.concatenate(columns, axis=-1), shift, name)


@dataclass(frozen=True)
class TriangularBlock(Block):
    """The entries below the diagonal of C[regime], row by row, where C is unit lower triangular and C times the
    errors are independent normal. Each row is a regression of one error on those before it."""

    regime: str = "regime"

    method = "normal block"
    normalised = True

    def conditional(self, point: Point) -> Conditional:
        name, term, member = _by_regime(point, self.site, self.regime)
        rows, columns = np.tril_indices(term.residual.shape[1], -1)
        if point.values[self.site].shape[1:] != rows.shape:
            raise NotApplicable("it does not hold one triangle for each regime")
        slope = term.residual[:, columns] / term.diagonal[:, rows]
        weighted = (member * term.weight)[:, None, :] * slope.T
        precision = (weighted @ slope) * (rows[:, None] == rows)
        return _with_prior(point, self.site, precision, -(weighted * term.whitened()[:, rows].T).sum(axis=-1), name)


def _by_regime(point: Point, site: str, regime: str) -> tuple[str, Gaussian, Array]:
    """The site's one normal child, and a (regime, time) table of membership."""
    point.sites[site].prior(dist.Normal)
    name, term = only_gaussian_child(point, site)
    path, current = point.deterministic.get(regime), point.values[site]
    if path is None or path.shape != term.weight.shape or current.ndim < 2:
        raise NotApplicable(f"it does not have a row for each value of a deterministic site {regime!r}")
    return name, term, jax.nn.one_hot(path, len(current), dtype=float, axis=0)


def _with_prior(point: Point, site: str, precision: Array, gradient: Array, child: str) -> Conditional:
    """From the likelihood's precision and gradient at the current value, with regimes along the first axis.

    Under a `Centred` prior, both are those of the centred coefficients.
    """
    current, prior, means = point.values[site], gaussian(point.sites[site]), point.sites[site].regressor_means
    flat = precision.shape[:2]
    prior_precision = (prior.weight / prior.root[..., 0, 0] ** 2).reshape(flat)
    gradient = gradient.reshape(flat) - prior_precision * prior.residual.reshape(flat)
    free = point.sites[site].free
    total, gradient = restricted(precision + prior_precision[:, None, :] * jnp.eye(flat[1]), gradient, free)
    root = lax.linalg.cholesky(total.mT, symmetrize_input=False)

    def sample(key: Array) -> Values:
        step = jax.vmap(draws.normal)(jax.random.split(key, len(root)), root, gradient).reshape(current.shape)
        return {site: current + centre_step(step if free.all() else step * free, -means)}

    def log_prob(values: Values) -> Array:
        centre = lax.linalg.triangular_solve(root, gradient[..., None], left_side=True, lower=True)[..., 0]
        distance = jnp.einsum("ki,kij->kj", centre_step(values[site] - current, means).reshape(flat), root) - centre
        log_root = jnp.log(jnp.diagonal(root, axis1=1, axis2=2))
        return (log_root - distance**2 / 2 - math.log(2 * math.pi) / 2).sum()

    return Conditional(sample, log_prob, (child,))
