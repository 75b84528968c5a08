"""The block for the intercepts and lag coefficients of a panel of switching VARs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.distributions.restrictions import Inequalities
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.sampling import truncated
from macrozoo.kernels.trace.gaussian import Gaussian, gaussian, gaussian_children
from macrozoo.kernels.trace.point import Point, Values


class UnitNormals(NamedTuple):
    """A normal vector for each unit: `root.T @ (value - origin) - centre` is standard normal."""

    origin: Array  # (unit, d)
    root: Array  # (unit, d, d), lower triangular
    centre: Array  # (unit, d)

    def standard(self, value: Array) -> Array:
        return jnp.einsum("ui,uij->uj", value - self.origin, self.root) - self.centre

    def value(self, standard: Array) -> Array:
        return (
            self.origin + solve_triangular(self.root, (standard + self.centre)[..., None], lower=True, trans=1)[..., 0]
        )

    def log_prob(self, value: Array) -> Array:
        log_root = jnp.log(jnp.diagonal(self.root, axis1=1, axis2=2))
        return (log_root - self.standard(value) ** 2 / 2 - math.log(2 * math.pi) / 2).sum(axis=1)


@dataclass(frozen=True)
class PanelVARBlock(Block):
    """Intercepts a and slopes A, together, in `y[i, t] ~ N(a[i, s] + A[i, s] x[i, t] + offset, c[i, t] Σ[i, s])`.

    The site is a, (unit, regime, variable). `slopes` names A, (unit, [regime,] variable, regressor), `regressors`
    the argument x, and `regime` the (unit, time) path s. Draws stay within any `restrict` whose margins have a row
    for each unit, linear in that unit's coefficients.
    """

    slopes: str = "lag_coefs"
    regressors: str = "x"
    regime: str = "regime"

    method = "normal block"
    independent = False

    @property
    def sites(self) -> tuple[str, ...]:
        return self.site, self.slopes

    def flatten(self, values: Values) -> Array:
        return jnp.hstack([values[name].reshape(len(values[name]), -1) for name in self.sites])

    def unflatten(self, flat: Array, like: Values) -> Values:
        parts = jnp.split(flat, [like[self.site][0].size], axis=1)
        return {name: part.reshape(like[name].shape) for name, part in zip(self.sites, parts, strict=True)}

    def conditional(self, point: Point) -> Conditional:
        child, normals = self.uncut(point)
        current = normals.origin
        truncations = [
            name
            for name in point.touching(self.sites)
            if type(bound := point.sites[name].family) is Inequalities and bound.margins.shape[:1] == current.shape[:1]
        ]

        def margins(flat: Array) -> Array:
            moved = point.at(self.unflatten(flat, point.values))
            return jnp.hstack(
                [flat[:, :0], *(moved.sites[k].family.margins.reshape(len(flat), -1) for k in truncations)]
            )

        now, back = jax.vjp(margins, current)
        slopes = jax.vmap(lambda row: back(jnp.broadcast_to(row, now.shape))[0], out_axes=1)(jnp.eye(now.shape[1]))

        def sample(key: Array) -> Values:
            if not now.size:
                return self.unflatten(normals.value(jax.random.normal(key, current.shape)), point.values)
            standard = solve_triangular(normals.root, slopes.mT, lower=True).mT
            offset = now + jnp.einsum("ucd,ud->uc", standard, normals.centre)
            moved = jax.vmap(truncated.within)(jax.random.split(key, len(current)), -normals.centre, standard, offset)
            return self.unflatten(normals.value(moved), point.values)

        def log_prob(values: Values) -> Array:
            flat = self.flatten(values)
            linear = now + jnp.einsum("ucd,ud->uc", slopes, flat - current)
            density = jnp.where((linear > 0).all(), normals.log_prob(flat).sum(), -jnp.inf)
            # Between two points inside a truncation, its density cannot show whether its margins were read rightly.
            return jnp.where(jnp.allclose(linear, margins(flat), 1e-8, 1e-10), density, jnp.nan)

        return Conditional(sample, log_prob, (child, *truncations))

    def uncut(self, point: Point) -> tuple[str, UnitNormals]:
        """The observed site's name, and the conditional without its restrictions."""
        for name in self.sites:
            point.sites[name].prior(dist.Normal)
        x, path = point.argument(self.regressors), point.values.get(self.regime)
        intercept, slopes = (point.values[name] for name in self.sites)
        children = {child for name in self.sites for child in gaussian_children(point, name)}
        if len(children) != 1 or path is None or intercept.ndim != 3 or x.shape[:-1] != path.shape:
            raise NotApplicable(f"it is not a regression on {self.regressors!r} for each unit and regime")
        child, (units, regimes, n) = children.pop(), intercept.shape
        term = gaussian(point.sites[child])
        shapes = (units, n, x.shape[-1]), (units, regimes, n, x.shape[-1])
        if term.residual.shape != (*path.shape, n) or slopes.shape not in shapes:
            raise NotApplicable(f"{child!r} is not a multivariate regression on {self.regressors!r} for each unit")
        sets = jnp.eye(regimes) if slopes.ndim == 4 else jnp.ones((regimes, 1))
        precision, gradient = jax.vmap(_likelihood, (0, 0, 0, None))(term, x, path, sets)
        priors = {name: gaussian(point.sites[name]) for name in self.sites}
        prior_precision = self.flatten({name: p.weight / p.root[..., 0, 0] ** 2 for name, p in priors.items()})
        gradient -= prior_precision * self.flatten({name: p.residual for name, p in priors.items()})
        total = precision + prior_precision[:, None, :] * jnp.eye(gradient.shape[1])
        root = lax.linalg.cholesky(total.mT, symmetrize_input=False)
        centre = solve_triangular(root, gradient[..., None], lower=True)[..., 0]
        return child, UnitNormals(self.flatten(point.values), root, centre)


def _likelihood(term: Gaussian, x: Array, path: Array, sets: Array) -> tuple[Array, Array]:
    """One unit's precision and gradient. `sets[k]` marks the set of slopes that regime k uses."""
    (regimes, _), n = sets.shape, term.residual.shape[1]
    member = jax.nn.one_hot(path, regimes, dtype=float, axis=0)
    # Any one period of a regime gives its covariance's shape; the others differ by a factor.
    shared = term.root[member.argmax(axis=1)]
    inverse = cho_solve((shared, True), jnp.broadcast_to(jnp.eye(n), shared.shape))
    weights = member * term.weight * (shared[:, :1, 0] / term.root[:, 0, 0]) ** 2
    design = jnp.where(term.weight[:, None] == 0, 0, jnp.column_stack([jnp.ones(len(x)), x]))
    weighted = weights[:, None, :] * design.T
    cross, shift = weighted @ design, inverse @ (weighted @ term.residual).mT
    own = jnp.einsum("kij,k,kl->kilj", inverse, cross[:, 0, 0], jnp.eye(regimes)).reshape(regimes * n, -1)
    mixed = jnp.einsum("kij,kb,kl->kiljb", inverse, cross[:, 0, 1:], sets).reshape(regimes * n, -1)
    lagged = jnp.einsum("kij,kab,kl,km->liamjb", inverse, cross[:, 1:, 1:], sets, sets).reshape(mixed.shape[1], -1)
    gradient = jnp.concatenate([shift[..., 0].ravel(), jnp.einsum("kia,kl->lia", shift[..., 1:], sets).ravel()])
    return jnp.block([[own, mixed], [mixed.T, lagged]]), gradient
