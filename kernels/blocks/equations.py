"""Blocks for a batch of regressions that are independent given the rest: coefficients, loadings, factors and drift.

Their regressors are the derivatives of a normal site's mean, so they need to be told nothing but the sites' names.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.distributions.floored_gamma import FlooredGamma
from macrozoo.kernels.distributions.random_walk import RandomWalk
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.sampling.smoother import simulation_smoother
from macrozoo.kernels.steps import regressions
from macrozoo.kernels.steps.regressions import Slope
from macrozoo.kernels.trace.gaussian import gaussian_children
from macrozoo.kernels.trace.point import Point, Values


class Scalars(NamedTuple):
    """A `Normal` site, entry by entry. Masked residuals are 0."""

    residual: Array
    sd: Array
    weight: Array

    @property
    def precision(self) -> Array:
        return jnp.where(self.weight == 0, 0, self.weight / self.sd**2)


def scalars(point: Point, name: str) -> Scalars:
    site = point.sites[name]
    family, weight = site.prior(dist.Normal), site.weight
    residual = jnp.where(weight == 0, 0, site.value - family.loc)
    return Scalars(residual, jnp.broadcast_to(jnp.asarray(family.scale, float), weight.shape), weight)


def normal_prior(point: Point, name: str) -> tuple[Array, Array]:
    """The mean and standard deviation of each entry."""
    own = scalars(point, name)
    return jnp.broadcast_to(point.sites[name].family.loc, own.sd.shape), own.sd / jnp.sqrt(own.weight)


def only_child(point: Point, sites: Sequence[str]) -> str:
    children = {child for name in sites for child in gaussian_children(point, name)}
    if len(children) != 1 or type(point.sites[next(iter(children))].family) is not dist.Normal:
        raise NotApplicable("it does not govern just one Normal site")
    return children.pop()


def _regressors(point: Point, child: str, name: str, terms: int) -> Array:
    """(term, *the child's shape): how its mean moves as one term moves in every regression at once."""
    value = point.values[name]
    along = jax.linearize(lambda moved: -scalars(point.at({name: moved}), child).residual, value)[1]
    return jax.vmap(lambda row: along(jnp.resize(row, value.size).reshape(value.shape)))(jnp.eye(terms))


@dataclass(frozen=True)
class _Batched(Block):
    """Sites with a row, or one number, for each regression."""

    others: tuple[str, ...] = ()

    def _laid_out(self, array: Array, kept: int = 0) -> Array:
        """An array that has the child's shape after `kept` axes, with each regression's observations last."""
        return array

    def _design(self, point: Point, child: str, names: Sequence[str]) -> tuple[Array, list[int]]:
        """(*batch, term, observation), and each site's number of terms."""
        batch, widths = self._laid_out(point.sites[child].weight).shape[:-1], []
        for name in names:
            shape = point.values[name].shape
            if batch not in (shape, shape[:-1]):
                raise NotApplicable(f"{name!r} does not have a row for each regression in {child!r}")
            widths.append(1 if shape == batch else shape[-1])
        parts = [_regressors(point, child, *pair) for pair in zip(names, widths, strict=True)]
        return jnp.moveaxis(self._laid_out(jnp.concatenate(parts), 1), 0, -2), widths


def _joined(parts: Sequence[Array], batch: tuple[int, ...]) -> Array:
    return jnp.concatenate([part.reshape(*batch, -1) for part in parts], axis=-1)


def _parted(rows: Array, names: Sequence[str], widths: Sequence[int], like: Values) -> Values:
    parts = jnp.split(rows, np.cumsum(widths)[:-1], axis=-1)
    return {name: part.reshape(like[name].shape) for name, part in zip(names, parts, strict=True)}


@dataclass(frozen=True)
class EquationBlock(_Batched):
    """One joint draw of each equation's coefficients, where `y[..., t]` is `Normal` and linear in `site[..., :]`.

    A factor model's loadings are such a site. `others` are drawn with it. `means` name, for the first of those sites
    in turn, one that is added to it and is common to all units, which run along the first axis.
    """

    means: tuple[str, ...] = ()

    method = "equation block"

    @property
    def sites(self) -> tuple[str, ...]:
        return self.site, *self.others, *self.means

    def _system(self, point: Point) -> "_System":
        own = self.site, *self.others
        child = only_child(point, (*own, *self.means))
        design, widths = self._design(point, child, own)
        batch, observed = design.shape[:-2], scalars(point, child)
        for name, mean in zip(own, self.means, strict=False):
            if not batch or point.values[mean].shape != point.values[name].shape[1:]:
                raise NotApplicable(f"{mean!r} does not have the shape of one unit's {name!r}")
        rows = jnp.concatenate([design, self._laid_out(observed.residual)[..., None, :]], axis=-2)
        rows *= jnp.sqrt(self._laid_out(observed.precision))[..., None, :]
        products, levels = rows @ rows.mT, [(own, batch), *([(self.means, batch[1:])] if self.means else [])]
        return _System(point, child, Slope.of(products), levels, widths)

    def conditional(self, point: Point) -> Conditional:
        system = self._system(point)
        sds = [system.prior(index)[1] for index in range(len(system.levels))]
        return Conditional(
            lambda key: system.sample(key, sds), lambda values: system.log_prob(values, sds), (system.child,)
        )


class _System(NamedTuple):
    """`levels` gives the sites and the batch of the own coefficients, and then of any means."""

    point: Point
    child: str
    slope: Slope
    levels: list[tuple[tuple[str, ...], tuple[int, ...]]]
    widths: list[int]

    def prior(self, index: int) -> tuple[Array, ...]:
        names, batch = self.levels[index]
        return tuple(_joined(parts, batch) for parts in zip(*(normal_prior(self.point, k) for k in names), strict=True))

    def gaps(self, values: Values) -> list[Array]:
        rows = [_joined([values[name] for name in names], batch) for names, batch in self.levels]
        return [row - self.prior(index)[0] for index, row in enumerate(rows)]

    def sample(self, key: Array, sds: Sequence[Array], revise: Callable[[int, Slope], Array] | None = None) -> Values:
        """`revise(level, what integrating it out leaves)` gives that level new standard deviations first."""
        gaps, slope, sds, tiers = self.gaps(self.point.values), self.slope, list(sds), []
        for index, gap in enumerate(gaps):
            slope = slope.pooled(gap.shape[-1]) if index else slope
            if revise:
                sds[index] = revise(index, regressions.integrate(slope, sds[index], gap)[1])
            tier, slope = regressions.integrate(slope, sds[index], gap)
            tiers.append(tier)
        drawn = {}
        for index, gap in enumerate(regressions.draw(key, tiers, sds, gaps)):
            names = self.levels[index][0]
            drawn.update(_parted(self.prior(index)[0] + gap, names, self.widths[: len(names)], self.point.values))
        return drawn

    def log_prob(self, values: Values, sds: Sequence[Array]) -> Array:
        gaps = self.gaps(values)
        step, *shared = (new - old for new, old in zip(gaps, self.gaps(self.point.values), strict=True))
        step = step.at[..., : shared[0].shape[-1]].add(shared[0]) if shared else step
        priors = [((gap / sd) ** 2 / 2 + jnp.log(sd)).sum() for gap, sd in zip(gaps, sds, strict=True)]
        return self.slope.at(step) - jnp.stack(priors).sum()


@dataclass(frozen=True)
class ShrunkEquationBlock(EquationBlock):
    """An `EquationBlock` that first moves its sites' `FlooredGamma` variances, with the coefficients integrated out.

    Given its coefficient, a tiny variance takes thousands of sweeps to grow. `variances` name those of the first own
    sites, and `mean_variances` those of all the means. Own sites' may be shared along the first axis.
    """

    variances: tuple[str, ...] = ()
    mean_variances: tuple[str, ...] = ()

    method = "shrinkage block"
    independent = False
    reversible = False
    redraws = True

    @property
    def sites(self) -> tuple[str, ...]:
        return *super().sites, *self.variances, *self.mean_variances

    def conditional(self, point: Point) -> Conditional:
        system, named = self._system(point), (self.variances, self.mean_variances)
        priors = {name: point.sites[name].prior(FlooredGamma) for names in named for name in names}
        batches = []
        for (sites, batch), names in zip(system.levels, named, strict=False):
            pairs = [(point.values[k].shape, point.values[site].shape) for k, site in zip(names, sites, strict=False)]
            shared = pairs[0][0] != pairs[0][1]
            if any(own != whole[shared:] or whole[:-1] != batch for own, whole in pairs):
                raise NotApplicable(f"{names[0]!r} does not have a variance for each coefficient")
            batches.append(batch[shared:])

        def joined(index: int, part: Callable[[str], Array]) -> Array:
            return _joined([jnp.broadcast_to(part(k), point.values[k].shape) for k in named[index]], batches[index])

        def sd(index: int, values: Values) -> Array:
            variance = joined(index, values.__getitem__)
            return system.prior(index)[1].at[..., : variance.shape[-1]].set(jnp.sqrt(variance))

        def sample(key: Array) -> Values:
            drawn: Values = {}

            def revise(index: int, left: Slope) -> Array:
                parts = point.values.__getitem__, lambda k: priors[k].concentration, lambda k: priors[k].rate
                rows = regressions.shrink(jax.random.fold_in(key, 2 + index), left, *(joined(index, p) for p in parts))
                drawn.update(_parted(rows, named[index], system.widths[: len(named[index])], point.values))
                return sd(index, drawn)

            return {**system.sample(key, [sd(index, point.values) for index in range(len(batches))], revise), **drawn}

        def log_prob(values: Values) -> Array:
            density = sum(prior.log_prob(values[name]).sum() for name, prior in priors.items())
            return density + system.log_prob(values, [sd(index, values) for index in range(len(batches))])

        return Conditional(sample, log_prob, (system.child,))


@dataclass(frozen=True)
class FactorBlock(EquationBlock):
    """Factors, (time, factor), with a `Normal` prior, where `y[..., t]` is `Normal` and linear in period t's alone."""

    method = "factor block"

    def _laid_out(self, array: Array, kept: int = 0) -> Array:
        if array.ndim <= kept:
            raise NotApplicable("the site that it governs has no axis of time")
        return array.reshape(*array.shape[:kept], -1, array.shape[-1]).mT


@dataclass(frozen=True)
class SmootherBlock(_Batched):
    """A `RandomWalk` site, (..., term, time), where `y[..., t]` is `Normal` and linear in `site[..., t]`.

    `others` are constant coefficients to draw with it. Their terms, joined in order, must start with those of the
    walks' regressors, each to within a factor.
    """

    method = "simulation smoother"
    redraws = True

    @property
    def sites(self) -> tuple[str, ...]:
        return self.site, *self.others

    def conditional(self, point: Point) -> Conditional:
        prior, walk = point.sites[self.site].prior(RandomWalk), point.values[self.site]
        child = only_child(point, self.sites)
        observed = scalars(point, child)
        if walk.ndim < 2 or observed.weight.shape != (*walk.shape[:-2], walk.shape[-1]):
            raise NotApplicable(f"it does not have terms for each regression and period of {child!r}")
        batch, walks = walk.shape[:-2], walk.shape[-2]
        slopes = jax.grad(lambda moved: -scalars(point.at({self.site: moved}), child).residual.sum())(walk)
        if self.others:
            x, widths = self._design(point, child, self.others)
            if x.shape[-2] < walks:
                raise NotApplicable("it has more terms than the constants that go with it")
            squares = (x[..., :walks, :] ** 2).sum(axis=-1)
            drift = (slopes * x[..., :walks, :]).sum(axis=-1) / jnp.where(squares > 0, squares, 1)
            centre, sd = (
                _joined(parts, batch) for parts in zip(*(normal_prior(point, k) for k in self.others), strict=True)
            )
        else:
            x, drift = slopes, jnp.ones(walk.shape[:-1])
            centre = sd = 0 * drift

        def constants(values: Values) -> Array:
            return _joined([values[name] for name in self.others], batch) - centre if self.others else centre

        def fitted(values: Values) -> Array:
            drifting = drift[..., None, :] @ (x[..., :walks, :] * values[self.site])
            return (drifting + constants(values)[..., None, :] @ x)[..., 0, :]

        target, step = observed.residual + fitted(point.values), jnp.broadcast_to(prior.scale, drift.shape)

        def sample(key: Array) -> Values:
            padded = jnp.pad(drift * step, [(0, 0)] * len(batch) + [(0, x.shape[-2] - walks)])
            drawn, standard = simulation_smoother(key, target, x, 1 / observed.precision, sd, padded)
            found = _parted(centre + drawn, self.others, widths, point.values) if self.others else {}
            return {self.site: step[..., None] * standard[..., :walks, :], **found}

        def log_prob(values: Values) -> Array:
            density = RandomWalk(step, walk.shape[-1], validate_args=False).log_prob(values[self.site]).sum()
            density -= ((constants(values) / sd) ** 2).sum() / 2 if self.others else 0
            return density - (observed.precision * (target - fitted(values)) ** 2).sum() / 2

        return Conditional(sample, log_prob, (child,))
