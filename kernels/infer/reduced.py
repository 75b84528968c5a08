"""A model's density with one block integrated out, and its other smooth sites as one unconstrained vector."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro.distributions import biject_to

from macrozoo.kernels.blocks import Block, RegimeBlock
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.infer.planner import Assignment, Planner
from macrozoo.kernels.trace.point import Point, Site, Values
from macrozoo.kernels.trace.structure import latent_shapes
from macrozoo.kernels.xla.mapping import Mapped

# A normal is fitted to at most so many unknowns.
MOST_UNKNOWNS = 3000


@dataclass(frozen=True)
class _Functions:
    point: Point
    block: Block | None
    smooth: tuple[str, ...]

    def coordinates(self, values: Values) -> tuple[Array, Array]:
        """The vector, and the log of the sites' volume for a unit of its own."""
        sites, free = self.point.at(values).sites, self._free(values)
        terms = [
            biject_to(sites[name].fn.support).log_abs_det_jacobian(free[name], values[name]).sum()
            for name in self.smooth
            if sites[name].free.all()
        ]
        return ravel_pytree(free)[0].astype(float), sum(terms, jnp.zeros(()))

    def height(self, values: Values) -> Array:
        """The log density. It is -inf where the block's own values break a truncation."""
        point, block = self.point.at(values), self.block
        if block is None:
            return point.log_density()
        if isinstance(block, RegimeBlock):
            others = [name for name in point.sites if name not in point.touching(block.sites)]
            return point.log_density(others) + block.log_marginal(point)
        return point.log_density() - block.conditional(point).log_prob({name: values[name] for name in block.sites})

    def slope(self, item: tuple[Array, Values]) -> Array:
        def unconstrained(vector: Array) -> Array:
            values = self._located(vector, item[1])
            return self.height(values) + self.coordinates(values)[1]

        return jax.grad(unconstrained)(item[0])

    def completed(self, item: tuple[Array, Values, Array]) -> Values:
        """The values with the smooth sites at the vector, and the block's drawn given the rest."""
        values = self._located(item[0], item[1])
        if self.block is None or isinstance(self.block, RegimeBlock):
            return values
        return {**values, **self.block.conditional(self.point.at(values)).sample(jax.random.key(item[2]))}

    def _free(self, values: Values) -> Values:
        sites = self.point.at(values).sites
        return {
            name: biject_to(site.fn.support).inv(site.value) if site.free.all() else site.value[site.free]
            for name, site in sites.items()
            if name in self.smooth
        }

    def _located(self, vector: Array, like: Values) -> Values:
        free = ravel_pytree(self._free(like))[1](vector)

        def fill(message: Values) -> Array:
            name, fn = message["name"], message["fn"]
            if (moving := Site(name, fn, like[name], None).free).all():
                return biject_to(fn.support)(free[name])
            return jnp.zeros(moving.shape).at[moving].set(free[name])

        trace = self.point.at({k: v for k, v in like.items() if k not in self.smooth}).run(fill)
        return {name: trace[name]["value"] for name in like}


class Reduced:
    """Each function takes stacked draws. `rough` names the sites that are neither smooth nor integrated out.

    A path of regimes is summed out if it can be, and else the largest block with a normalised density. The `offered`
    blocks must have one too.
    """

    def __init__(self, planner: Planner, assignment: Assignment, points: Values, offered: Sequence[Block] = ()) -> None:
        latent = latent_shapes(planner.structure.sites)

        def size(names: Sequence[str]) -> int:
            return sum(latent[name].size for name in names)

        def left(block: Block | None) -> tuple[str, ...]:
            return tuple(name for name in latent if planner.is_smooth(name) and name not in getattr(block, "sites", ()))

        paths = [u.block for u in assignment.updates if isinstance(u.block, RegimeBlock) and not u.truncations]
        exact = [u.block for u in assignment.updates if u.block.normalised]
        exact += [block for block in offered if planner.holds(block, points)]
        candidates = [*paths, *sorted(exact, key=lambda block: -size(block.sites)), None]
        if not (suited := [block for block in candidates if size(left(block)) <= MOST_UNKNOWNS]):
            raise NotApplicable(
                f"{min(size(left(block)) for block in candidates):,} unknowns cannot be integrated out, and no bridge "
                f"spans more than {MOST_UNKNOWNS:,}."
            )
        functions = _Functions(planner.point, suited[0], left(suited[0]))
        self.integrated: tuple[str, ...] = getattr(suited[0], "sites", ())
        self.rough = tuple(name for name in latent if name not in (*functions.smooth, *self.integrated))
        self.coordinates, self.slope = Mapped(functions.coordinates), Mapped(functions.slope)
        self.completed, self._height = Mapped(functions.completed), Mapped(functions.height)

    def height(self, values: Values) -> np.ndarray:
        return np.nan_to_num(self._height(values), nan=-np.inf, neginf=-np.inf, posinf=np.inf)
