"""Blocks for log variances that follow random walks."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.blocks.equations import normal_prior, only_child, scalars
from macrozoo.kernels.distributions.random_walk import RandomWalk
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.steps.log_variance import Errors, PeriodTerms, Volatility, laplace_blocks, volatility_step
from macrozoo.kernels.trace.gaussian import gaussian_children
from macrozoo.kernels.trace.point import Point, Values

_VANISHING = -3000.0


@dataclass(frozen=True)
class StochasticVolatilityBlock(Block):
    """A `RandomWalk` site, where `y[..., t]` is `Normal` with variance `a + b * exp(level + scale * site[..., t])`.

    `level` and `scale` name `Normal` sites, with a number for each series. The scale is signed. The floor a, usually 0,
    and the factor b are read from the model.
    """

    level: str
    scale: str

    method = "stochastic-volatility block"
    independent = False

    @property
    def sites(self) -> tuple[str, ...]:
        return self.site, self.level, self.scale

    def conditional(self, point: Point) -> Conditional:
        def read(values: Values) -> Volatility:
            return Volatility(values[self.level], values[self.scale], values[self.site])

        prior, now, child = point.sites[self.site].prior(RandomWalk), read(point.values), only_child(point, self.sites)
        observed = scalars(point, child)
        if not (observed.weight.shape == now.walk.shape and now.level.shape == now.scale.shape == now.walk.shape[:-1]):
            raise NotApplicable(f"it does not have a path, a level and a scale for each series of {child!r}")
        mean, sd = map(jnp.stack, zip(normal_prior(point, self.level), normal_prior(point, self.scale), strict=True))

        def variance(level: float) -> Array:
            flat = {self.level: jnp.full_like(now.level, level), self.scale: jnp.zeros_like(now.scale)}
            return scalars(point.at(flat), child).sd ** 2

        floor = variance(_VANISHING)
        errors = Errors(observed.residual, observed.weight, floor, variance(0) - floor)

        def sample(key: Array) -> Values:
            level, scale, walk = volatility_step(key, now, errors, prior, mean, sd)
            return {self.site: walk, self.level: level, self.scale: scale}

        def log_prob(values: Values) -> Array:
            at = read(values)
            density = (errors.log_likelihood(at.path) + prior.log_prob(at.walk)).sum()
            return density - (((jnp.stack(at[:2]) - mean) / sd) ** 2).sum() / 2

        return Conditional(sample, log_prob, (child,))


@dataclass(frozen=True)
class CommonVolatilityBlock(Block):
    """One `RandomWalk` path. Each entry of a `Normal` site may have one period's value as its log variance, to within
    an offset, or else be linear in that value."""

    method = "Laplace block"
    independent = False

    def conditional(self, point: Point) -> Conditional:
        prior, path = point.sites[self.site].prior(RandomWalk), point.values[self.site]
        if path.ndim != 1:
            raise NotApplicable("it is not one path")
        children, origin = gaussian_children(point, self.site), jnp.zeros_like(path)
        slope, curvature, size, count = (origin,) * 4
        for name in children:

            def moments(at: Array, name: str = name) -> tuple[Array, Array]:
                found = scalars(point.at({self.site: at}), name)
                return -found.residual, 2 * jnp.log(found.sd)

            term, along = scalars(point.at({self.site: origin}), name), jax.linearize(moments, origin)[1]
            # Transposed, the derivative sums each entry's part into its own period.
            back, nothing = jax.linear_transpose(along, origin), jnp.zeros_like(term.sd)
            slope += back((term.precision * term.residual, nothing))[0]
            curvature += back((term.precision * along(jnp.ones_like(path))[0], nothing))[0]
            size += back((nothing, term.precision * term.residual**2 / 2))[0]
            count += back((nothing, term.weight / 2))[0]
        terms = PeriodTerms(slope - count, curvature, size)
        initial = jnp.where((size > 0) & (count > 0), jnp.log(size / count), 0)
        return Conditional(
            lambda key: {self.site: laplace_blocks(key, path, terms, prior, initial)},
            lambda values: terms.at(values[self.site]).sum() + prior.log_prob(values[self.site]),
            children,
        )
