"""Blocks for missing values, which read from the model's likelihood how each acts in its period and as a lag."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.distributions.missing import Cancelled, Holes, MissingValues
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.sampling.banded import block_tridiagonal_normal
from macrozoo.kernels.trace.gaussian import gaussian, is_gaussian, log_density_by_event
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.xla.linearity import Degree, degrees

_PASSES = 4


class _Band(NamedTuple):
    """The directions, in the order of the likelihood's terms. If groups stand `apart`, each one's follow the last's.

    A term is reached by at most `width` directions in a row. So those whose places are equal modulo the width, which
    is their colour, share no term, and one pass through the model serves them all (Curtis, Powell and Reid 1974).
    """

    holes: Holes
    apart: bool
    order: np.ndarray
    terms: np.ndarray  # those that some direction reaches
    lowest: np.ndarray  # for each, the place of the first that does
    width: int

    @staticmethod
    def of(holes: Holes, apart: bool) -> "_Band":
        start = holes.group * holes.periods * apart
        order = np.argsort(start + holes.first, kind="stable")
        first, last = (start + holes.first)[order], (start + holes.last)[order]
        every = np.arange(last.max() + 1)
        lowest, beyond = np.searchsorted(np.maximum.accumulate(last), every), np.searchsorted(first, every, "right")
        reached = lowest < beyond
        return _Band(holes, apart, order, every[reached], lowest[reached], max(1, (beyond - lowest).max()))

    @property
    def places(self) -> np.ndarray:
        return np.argsort(self.order)

    @property
    def colours(self) -> np.ndarray:
        """(colour, direction) flags."""
        return self.places % self.width == np.arange(self.width)[:, None]

    def by_term(self, values: Array) -> Array:
        """(term, row), from an array whose first axes are the observed site's."""
        values = jnp.moveaxis(values, self.holes.time_axis, int(self.apart))
        return values.reshape(self.holes.periods * (self.holes.groups if self.apart else 1), -1)

    def in_blocks(self, values: Array, filling: float) -> Array:
        """(block, colour), from a value for each direction."""
        return jnp.pad(values[self.order], (0, -len(values) % self.width), constant_values=filling).reshape(
            -1, self.width
        )


@dataclass(frozen=True)
class _HoleBlock(Block):
    apart: bool = False

    def _read(self, point: Point) -> tuple[_Band, Array, tuple[str, ...]]:
        """The band, each direction's prior precision, and the sites that those and the likelihood account for."""
        holes = point.sites[self.site].prior(MissingValues).holes
        if self.apart and (holes.linked or holes.groups == 1):
            raise NotApplicable("its units do not stand apart")
        if point.sites[holes.observed].weight.shape[holes.time_axis :][:1] != (holes.periods,):
            raise NotApplicable(f"{holes.observed!r} does not have a term for each period")
        cancelled = [name for name in point.children[self.site] if type(point.sites[name].family) is Cancelled]
        precision = point.sites[self.site].weight - sum(point.sites[name].weight for name in cancelled)
        return _Band.of(holes, self.apart), precision, (holes.observed, *cancelled)


@dataclass(frozen=True)
class MissingBlock(_HoleBlock):
    """One joint normal draw of all missing values, whose precision is banded since lags reach only so far."""

    method = "banded normal block"

    def conditional(self, point: Point) -> Conditional:
        (band, prior, absorbed), current = self._read(point), point.values[self.site]
        if not is_gaussian(point.sites[absorbed[0]]):
            raise NotApplicable(f"{absorbed[0]!r} is not normal")

        def whitened(values: Array) -> Array:
            term = gaussian(point.at({self.site: values}).sites[absorbed[0]])
            return band.by_term(jnp.sqrt(term.weight)[..., None] * term.whitened())

        if degrees(whitened, current) > Degree.AFFINE:
            raise NotApplicable(f"the errors of {absorbed[0]!r} are not linear in it")
        residual, linear = jax.linearize(whitened, current)
        products, side = _products(band, jax.vmap(linear, out_axes=-1)(band.colours * 1.0), residual), band.width
        # Each block's terms reach into the next.
        carried = jnp.pad(products[:-1, side:-1, side:], ((1, 0), (0, 0), (0, 0)))
        diagonal = products[:, :side, :side] + carried[..., :-1] + band.in_blocks(prior, 1)[..., None] * jnp.eye(side)
        below = products[:, side:-1, :side]
        gradient = -products[:, :side, -1] - carried[..., -1] - band.in_blocks(prior * current, 0)

        def sample(key: Array) -> Values:
            step = block_tridiagonal_normal(diagonal, below, gradient, jax.random.normal(key, gradient.shape))
            return {self.site: current + step.ravel()[band.places]}

        def log_prob(values: Values) -> Array:
            step = band.in_blocks(values[self.site] - current, 0)
            own = (step * (gradient - jnp.einsum("bij,bj->bi", diagonal, step) / 2)).sum()
            return own - jnp.einsum("bi,bij,bj->", step[1:], below[:-1], step[:-1])

        return Conditional(sample, log_prob, absorbed)


def _products(band: _Band, slopes: Array, residual: Array) -> Array:
    """For each block, its terms' cross products of: their slopes in its directions, in the next's, and the residual."""
    (block, turn), count = np.divmod(band.lowest, band.width), -(-len(band.order) // band.width)
    # Blocks have unequal numbers of terms, so those go in pieces of one size.
    size = max(1, len(block) // count // 2)
    rank = np.arange(len(block)) - np.searchsorted(block, block)
    piece = np.cumsum(rank % size == 0) - 1
    terms, kept = np.zeros((piece[-1] + 1, size), int), np.zeros((piece[-1] + 1, size, 2 * band.width + 1), bool)
    later = np.arange(band.width) < turn[:, None]
    terms[piece, rank % size], kept[piece, rank % size] = band.terms, np.column_stack([~later, later, block >= 0])
    design = jnp.where(kept[:, :, None], jnp.dstack([slopes, slopes, residual])[terms], 0)
    design = design.reshape(len(terms), -1, kept.shape[-1])
    return jax.ops.segment_sum(design.mT @ design, block[rank % size == 0], count, indices_are_sorted=True)


@dataclass(frozen=True)
class MissingMetropolis(_HoleBlock):
    """Random-walk Metropolis steps of missing values that act other than linearly, as by setting a regime.

    All those of one colour move at once, and each has its own test, on the terms that it reaches.
    """

    method = "Metropolis block"
    independent = False
    reversible = False

    def conditional(self, point: Point) -> Conditional:
        (band, prior, absorbed), current = self._read(point), point.values[self.site]
        holes, count = band.holes, len(current)
        start = holes.group * holes.periods * self.apart
        reached = (start + holes.first)[:, None] + np.arange((holes.last - holes.first).max() + 1)
        inside = reached <= (start + holes.last)[:, None]

        def densities(values: Array) -> Array:
            """Each direction's, of the terms that it reaches and its prior."""
            terms = band.by_term(log_density_by_event(point.at({self.site: values}).sites[absorbed[0]])).sum(axis=1)
            return jnp.where(inside, terms[reached * inside], 0).sum(axis=1) - prior * values**2 / 2

        def sample(key: Array) -> Values:
            def colour(values: Array, inputs: tuple[Any, ...]) -> tuple[Array, None]:
                def attempt(carry: tuple[Array, Array], noise: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
                    proposed = carry[0] + inputs[0] * noise[0]
                    found = densities(proposed)
                    accept = inputs[0] & (noise[1] < found - carry[1])
                    return (jnp.where(accept, proposed, carry[0]), jnp.where(accept, found, carry[1])), None

                return lax.scan(attempt, (values, densities(values)), inputs[1:])[0][0], None

            normal_key, uniform_key = jax.random.split(key)
            size, direction = jax.random.normal(normal_key, (2, band.width, _PASSES, count))
            tests = jnp.log(jax.random.uniform(uniform_key, size.shape))
            return {
                self.site: lax.scan(colour, current, (band.colours, holes.step * jnp.exp(size) * direction, tests))[0]
            }

        def log_prob(values: Values) -> Array:
            """One direction at a time, so that the planner sees if one reaches any further than it should."""

            def change(moved: Array, k: Array) -> tuple[Array, Array]:
                then = moved.at[k].set(values[self.site][k])
                return then, densities(then)[k] - densities(moved)[k]

            return lax.scan(change, current, jnp.arange(count))[1].sum()

        return Conditional(sample, log_prob, absorbed)
