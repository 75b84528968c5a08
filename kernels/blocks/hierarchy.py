"""The block for nested effects in a panel of switching regressions."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import solve_triangular

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.distributions.restrictions import Inequalities
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.sampling import hierarchy, truncated
from macrozoo.kernels.sampling.hierarchy import Prior, Rows, Tier
from macrozoo.kernels.trace.gaussian import gaussian, gaussian_children
from macrozoo.kernels.trace.point import Point, Values


class Regression(NamedTuple):
    """What the model says of a block's sites. None of it depends on their values, or on the paths."""

    child: str
    rows: Rows
    unit: Array
    priors: list[Prior]
    # For each level, the member that each series belongs to, and whether the lowest level's members are the series.
    members: list[Array]
    own: bool

    @property
    def parents(self) -> list[Array]:
        pairs = zip(self.priors, itertools.pairwise(self.members), strict=False)
        return [jnp.zeros(len(prior.mean), int).at[own].set(above) for prior, (own, above) in pairs]

    def climb(self, path: Array) -> tuple[list[Tier], Array]:
        quadratic = self.rows.quadratic(path[self.unit])
        if not self.own:
            quadratic = quadratic.pooled(self.members[0], len(self.priors[0].mean))
        return hierarchy.climb(quadratic, self.priors, self.parents)


@dataclass(frozen=True)
class HierarchyBlock(Block):
    """One joint draw of effects in `y[n, t] ~ N(design[n, t] @ (the sum of series n's effects in its regime) + ...)`.

    The site and those `above` it each have a row for each series, or for each pool if it is the site `pooled`, or
    else no such axis; then (regime, term). `design` names a deterministic site, `regime` the (unit, time) paths,
    and `unit` and `pool` the arguments that place each series. If `restricted`, the top level is drawn within any
    linear `restrict` on it alone. Otherwise draws are independent, and the density is normalised.
    """

    above: tuple[str, ...] = ()
    restricted: bool = True
    pooled: str = "unit_effect"
    design: str = "design"
    regime: str = "regime"
    unit: str = "unit"
    pool: str = "pool"

    method = "normal block"
    independent = False

    @property
    def sites(self) -> tuple[str, ...]:
        return self.site, *self.above

    def stacked(self, values: Values) -> list[Array]:
        return [values[name].reshape(-1, *values[name].shape[-2:]) for name in self.sites]

    def unstacked(self, effects: list[Array], like: Values) -> Values:
        return {name: effect.reshape(like[name].shape) for name, effect in zip(self.sites, effects, strict=True)}

    def blank(self, point: Point, regime: Array | int = 0) -> Point:
        """The point with no effects, and all paths in one regime."""
        held = jnp.full(point.values[self.regime].shape, regime)
        return point.at({self.regime: held, **{name: jnp.zeros_like(point.values[name]) for name in self.sites}})

    def read(self, point: Point) -> Regression:
        blank, unit = self.blank(point), point.argument(self.unit).astype(int)
        children = {child for name in self.sites for child in gaussian_children(point, name)}
        design, shape = blank.deterministic.get(self.design), point.values[self.site].shape[-2:]
        if (
            len(children) != 1
            or design is None
            or design.shape != (len(unit), point.values[self.regime].shape[-1], shape[-1])
        ):
            raise NotApplicable(f"it is not part of one regression on a deterministic site {self.design!r}")
        child, priors, members = children.pop(), [], []
        if gaussian(blank.sites[child]).residual.shape != (*design.shape[:2], 1):
            raise NotApplicable(f"{child!r} does not have one number for each series and period")
        for name in self.sites:
            family, value = blank.sites[name].prior(dist.Normal), blank.values[name]
            if value.shape[-2:] != (point.sites[self.regime].family.regimes, shape[-1]) or value.ndim > 3:
                raise NotApplicable(f"{name!r} does not have a row of coefficients for each regime")
            parts = jnp.broadcast_to(family.loc, value.shape), blank.sites[name].weight / family.scale**2
            priors.append(Prior(*(jnp.asarray(part, float).reshape(-1, *shape) for part in parts)))
            if name == self.pooled and value.ndim == 3:
                members.append(point.argument(self.pool).astype(int))
            elif len(priors[-1].mean) in (1, len(unit)):
                members.append(jnp.arange(len(unit)) % len(priors[-1].mean))
            else:
                raise NotApplicable(f"{name!r} does not have a row for each series")

        def within(regime: Array) -> tuple[Array, ...]:
            residual, root, weight = gaussian(self.blank(point, regime).sites[child])
            sd = jnp.where(weight == 0, 1, root[..., 0, 0])
            return residual[..., 0], weight / sd**2, -weight * (jnp.log(sd) + math.log(2 * math.pi) / 2)

        rows = Rows(design, *jax.vmap(within, out_axes=1)(jnp.arange(shape[0])))
        return Regression(
            child, rows, unit, priors, members, self.site != self.pooled and len(priors[0].mean) == len(unit)
        )

    def conditional(self, point: Point) -> Conditional:
        found, top = self.read(point), self.sites[-1]
        tiers, parents = found.climb(point.values[self.regime])[0], found.parents
        truncations = [
            name
            for name in point.children[top]
            if type(point.sites[name].family) is Inequalities and name not in point.touching(self.sites[:-1])
        ] * (self.restricted and point.values[top].ndim == 2)

        def margins(value: Array) -> Array:
            return jnp.concatenate([point.at({top: value}).sites[name].family.margins.ravel() for name in truncations])

        current = point.values[top]
        now, slopes = (margins(current), jax.jacrev(margins)(current)) if truncations else (jnp.zeros(0),) * 2

        def sample(key: Array) -> Values:
            free_key, cut_key = jax.random.split(key)
            normals = hierarchy.standard_normals(free_key, tiers)
            if truncations:
                start = hierarchy.standardised(tiers[-1:], [], [current[None]])[0].ravel()
                standard = solve_triangular(tiers[-1].root[0], jnp.moveaxis(slopes, 0, -1), lower=True)
                standard = standard.reshape(len(start), -1).T
                normals[-1] = truncated.within(cut_key, start, standard, now - standard @ start).reshape(
                    1, *current.shape
                )
            return self.unstacked(hierarchy.descend(tiers, parents, normals), point.values)

        def log_prob(values: Values) -> Array:
            density = hierarchy.log_prob(tiers, parents, self.stacked(values))
            if not truncations:
                return density
            linear = now + (slopes * (values[top] - current)).sum(axis=(1, 2))
            # Between two points inside a truncation, its density cannot show whether its margins were read rightly.
            faithful = jnp.allclose(linear, margins(values[top]), 1e-8, 1e-10)
            return jnp.where(faithful, jnp.where((linear > 0).all(), density, -jnp.inf), jnp.nan)

        return Conditional(sample, log_prob, (found.child, *truncations))
