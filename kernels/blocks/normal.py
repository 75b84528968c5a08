"""Blocks for coefficients with a normal prior that enter a normal mean linearly."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.distributions.centred import centre_regressors, centre_step
from macrozoo.kernels.distributions.zeros import restricted
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.sampling import draws
from macrozoo.kernels.trace.gaussian import gaussian, gaussian_children
from macrozoo.kernels.trace.point import Point, Site, Values

# Entries of the design matrix beyond which NUTS is the cheaper way: 400 MB.
_LARGEST_DESIGN = 50_000_000


@dataclass(frozen=True)
class NormalBlock(Block):
    """One joint draw of a site of any shape, from the normal full conditional of a Bayesian linear regression.

    Its precision is the prior's plus X' inverse(Σ) X, where the design matrix X is the derivative of the model's means.
    """

    method = "normal block"
    keeps_zeros = True

    def conditional(self, point: Point) -> Conditional:
        point.sites[self.site].prior(dist.Normal, dist.MultivariateNormal)
        current = point.values[self.site]
        children = gaussian_children(point, self.site)

        def whitened(flat: Array) -> Array:
            moved = point.at({self.site: flat.reshape(current.shape)})
            terms = [gaussian(moved.sites[name]) for name in (self.site, *children)]
            return jnp.concatenate([(jnp.sqrt(t.weight)[..., None] * t.whitened()).ravel() for t in terms])

        residual = whitened(current.ravel())
        if residual.size * current.size > _LARGEST_DESIGN:
            raise NotApplicable("it is too large for a dense normal draw")
        design = jax.jacfwd(whitened)(current.ravel())
        return _around(point.sites[self.site], design.T @ design, -design.T @ residual, children)


class _NormalEquations(NamedTuple):
    """Of a VAR's centred coefficients. Their precision is the prior's plus the sum of `inverse[k]` ⊗ `cross[k]`."""

    prior: Array  # (variable, regressor): precisions
    inverse: Array  # (k, variable, variable)
    cross: Array  # (k, regressor, regressor)
    gradient: Array  # (variable, regressor): of the log density, at the current value
    children: tuple[str, ...]
    means: Array


@dataclass(frozen=True)
class VARBlock(Block):
    """One joint normal draw of a (variable, regressor) matrix A in `y[t] ~ N(A x[t] + offset, c[t] Σ[regime[t]])`.

    `regressors` names the model function's argument x, and `regime` the path's site, if there is one. The
    prior is normal entry by entry, and may be `Centred`. The offset, c and Σ are read from the observed site,
    however the model builds them. The precision is a sum of one Kronecker product for each regime, which makes
    this far faster than `NormalBlock`.
    """

    regressors: str = "x"
    regime: str | None = None

    method = "normal block"
    keeps_zeros = True

    def conditional(self, point: Point) -> Conditional:
        found, current = self._normal_equations(point), point.values[self.site]
        n, m = current.shape
        # The precision is built as one (equation, regressor, regressor) column of blocks for each equation.
        # XLA writes that in one pass, where reshaping a Kronecker product costs a division for every entry.
        columns = [jnp.eye(n)[:, j, None, None] * jnp.diag(found.prior[j]) for j in range(n)]
        for left, right in zip(found.inverse, found.cross, strict=True):
            columns = [column + left[:, j, None, None] * right for j, column in enumerate(columns)]
        precision = jnp.concatenate([column.reshape(n * m, m) for column in columns], axis=1)
        return _around(point.sites[self.site], precision, found.gradient.ravel(), found.children, found.means)

    def _normal_equations(self, point: Point) -> _NormalEquations:
        point.sites[self.site].prior(dist.Normal)
        current, x = point.values[self.site], point.argument(self.regressors)
        prior = gaussian(point.sites[self.site])
        if x.ndim != 2 or current.ndim != 2 or current.shape[1] != x.shape[1]:
            raise NotApplicable(f"it is not a matrix with a column for each column of {self.regressors!r}")
        (n, m), means = current.shape, point.sites[self.site].regressor_means
        x = centre_regressors(x, means)
        prior_precision = prior.weight / prior.root[..., 0, 0] ** 2
        shift = -prior_precision * prior.residual[..., 0]
        children = gaussian_children(point, self.site)
        inverses, crosses = [jnp.zeros((0, n, n))], [jnp.zeros((0, m, m))]
        for name in children:
            residual, root, weight = gaussian(point.sites[name])
            if residual.shape != (len(x), n):
                raise NotApplicable(f"{name!r} is not a regression on {self.regressors!r} with this matrix")
            member = self._membership(point, len(x))
            # Any one period of a regime gives its covariance's shape; the others differ by a factor.
            shared = root[member.argmax(axis=1)]
            weights = member * weight * (shared[:, :1, 0] / root[:, 0, 0]) ** 2
            inverse = cho_solve((shared, True), jnp.broadcast_to(jnp.eye(n), shared.shape))
            used = jnp.where(weight[:, None] == 0, 0, x)
            weighted = weights[:, None, :] * used.T
            inverses.append(inverse)
            crosses.append(weighted @ used)
            shift += (inverse @ (weighted @ residual).mT).sum(axis=0)
        inverse, cross = jnp.concatenate(inverses), jnp.concatenate(crosses)
        return _NormalEquations(prior_precision, inverse, cross, shift, children, means)

    def _membership(self, point: Point, periods: int) -> Array:
        if self.regime not in point.values:
            return jnp.ones((1, periods))
        path = point.sites[self.regime]
        if path.value.shape != (periods,) or not hasattr(path.family, "regimes"):
            raise NotApplicable(f"{self.regime!r} is not a Markov chain with one regime for each period")
        return jax.nn.one_hot(path.value, path.family.regimes, dtype=float, axis=0)


@dataclass(frozen=True)
class RotatedVARBlock(VARBlock):
    """The same conditional, drawn one equation at a time, for a matrix with more than `fewest` entries.

    The equations are first rotated so that the prior's scales and the errors' mean precision are both diagonal. With
    one regime and a Minnesota prior they are then independent, so this is an exact joint draw. It factorises n matrices
    of side m in place of one of side nm.
    """

    fewest: int = 100

    method = "normal block by equation"
    independent = False
    reversible = False
    keeps_zeros = False
    passes_after = 4

    def conditional(self, point: Point) -> Conditional:
        if (current := point.values[self.site]).size <= self.fewest:
            raise NotApplicable("it is small enough to draw at once")
        prior, inverse, cross, gradient, children, means = self._normal_equations(point)

        def sample(key: Array) -> Values:
            # Any rotation that does not depend on the coefficients gives an exact step.
            relative = jnp.nan_to_num(prior / prior.max(axis=0), nan=1).mean(axis=1)
            scale = jnp.where(relative > 0, relative, 1) ** -0.5
            mean_precision = jnp.tensordot(cross[:, 0, 0], inverse, 1)
            directions = jnp.linalg.eigh(scale[:, None] * mean_precision * scale)[1].T * scale
            pulls = jnp.einsum("kil,jl->jki", inverse, directions)
            precisions = jnp.tensordot((pulls * directions[:, None]).sum(axis=-1), cross, 1)
            precisions += (directions**2 @ prior)[..., None] * jnp.eye(prior.shape[1])
            roots = lax.linalg.cholesky(precisions.mT, symmetrize_input=False)

            def equation(gradient: Array, own: tuple[Array, ...]) -> tuple[Array, Array]:
                key, root, direction, pull = own
                row = draws.normal(key, root, direction @ gradient)
                return gradient - pull.T @ (cross @ row) - prior * jnp.outer(direction, row), row

            rows = lax.scan(equation, gradient, (jax.random.split(key, len(prior)), roots, directions, pulls))[1]
            return {self.site: current + centre_step(directions.T @ rows, -means)}

        def log_prob(values: Values) -> Array:
            step = centre_step(values[self.site] - current, means)
            return (step * (gradient - (prior * step + (inverse @ step @ cross).sum(axis=0)) / 2)).sum()

        return Conditional(sample, log_prob, children)


def _around(
    site: Site, precision: Array, gradient: Array, absorbed: tuple[str, ...], means: Array | None = None
) -> Conditional:
    """The normal with this precision, and this gradient of its log density at the site's current value.

    Working from the current residuals, not from the data's levels, keeps trending series accurate. With
    `means`, the precision and the gradient are those of the centred coefficients.
    """
    name, current, free = site.name, site.value, site.free
    precision, gradient = restricted(precision, gradient, free)
    # The matrix is symmetric, and its transpose is already in the order that LAPACK reads.
    root = lax.linalg.cholesky(precision.T, symmetrize_input=False)

    def sample(key: Array) -> Values:
        step = draws.normal(key, root, gradient).reshape(current.shape)
        step = step if free.all() else step * free
        return {name: current + (step if means is None else centre_step(step, -means))}

    def log_prob(values: Values) -> Array:
        step = values[name] - current
        step = (step if means is None else centre_step(step, means)).ravel()
        return gradient @ step - jnp.sum((step @ root) ** 2) / 2

    return Conditional(sample, log_prob, absorbed)
