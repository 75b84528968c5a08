"""Blocks for a hidden Markov chain: its path and its transition matrix."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.distributions.interacting import InteractingChains
from macrozoo.kernels.distributions.markov_chain import MarkovChain
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.sampling import draws
from macrozoo.kernels.sampling.hmm import ffbs, log_marginal_likelihood
from macrozoo.kernels.trace.gaussian import log_density_by_event
from macrozoo.kernels.trace.point import Point, Values

_RAREST = 1e-300


def regime_table(point: Point, site: str, owner: Array | None = None) -> tuple[Array, tuple[str, ...]]:
    """Each period's log-likelihood with the whole path held in each regime in turn, and the sites that it counts.

    Their leading axes are the path's, or else they have a row for each entry of `owner`, which gives its path.
    """
    shape = point.values[site].shape
    known = (shape,) if owner is None else (shape, (len(owner), *shape[1:]))
    leading = {name: point.sites[name].weight.shape[: len(shape)] for name in point.children[site]}
    dated = tuple(name for name in leading if leading[name] in known)

    def column(regime: Array) -> Array:
        held, total = point.at({site: jnp.full(shape, regime)}), jnp.zeros(shape)
        for name in dated:
            terms = log_density_by_event(held.sites[name]).reshape(*leading[name], -1).sum(axis=-1)
            total = total + terms if leading[name] == shape else total.at[owner].add(terms)
        return total

    return jax.vmap(column, out_axes=-1)(jnp.arange(point.sites[site].family.regimes)), dated


@dataclass(frozen=True)
class RegimeBlock(Block):
    """The path of a `MarkovChain` site, by forward filtering and backward sampling (Chib 1996).

    The time-by-regime table comes from the model itself. So any likelihood will do in which period t depends on
    the regime at t alone and whose leading axes are the path's.
    """

    method = "FFBS"

    def _owner(self, point: Point) -> Array | None:
        return None

    def conditional(self, point: Point) -> Conditional:
        chain = point.sites[self.site].prior(MarkovChain)
        shape = point.values[self.site].shape
        table, dated = regime_table(point, self.site, self._owner(point))

        def sample(key: Array) -> Values:
            batch = shape[:-1]
            draw = ffbs
            for _ in batch:
                draw = jax.vmap(draw)
            keys = jax.random.split(key, batch) if batch else key
            initial = jnp.broadcast_to(chain.initial, (*batch, chain.regimes))
            return {self.site: draw(keys, table, chain.moves(batch), initial)}

        def log_prob(values: Values) -> Array:
            path = values[self.site]
            return chain.log_prob(path).sum() + jnp.take_along_axis(table, path[..., None], axis=-1).sum()

        return Conditional(sample, log_prob, dated)

    def log_marginal(self, point: Point) -> Array:
        """The log of the sum, over all paths, of the site's density times those that it absorbs."""
        chain, (*batch, periods) = point.sites[self.site].family, point.values[self.site].shape
        table, k = regime_table(point, self.site, self._owner(point))[0], chain.regimes
        moves, initial = chain.moves(tuple(batch)), jnp.broadcast_to(chain.initial, (*batch, k))
        arrays = table.reshape(-1, periods, k), moves.reshape(-1, periods - 1, k, k), initial.reshape(-1, k)
        return jax.vmap(log_marginal_likelihood)(*arrays).sum()


@dataclass(frozen=True)
class SharedRegimeBlock(RegimeBlock):
    """(unit, time) paths that each govern several series. The argument `unit` gives each series' path."""

    unit: str = "unit"

    def _owner(self, point: Point) -> Array:
        return point.argument(self.unit).astype(int)


@dataclass(frozen=True)
class InteractingBlock(Block):
    """The paths of an `InteractingChains` site: each unit's in turn by FFBS, from a table as in `RegimeBlock`."""

    method = "FFBS"
    independent = False

    def conditional(self, point: Point) -> Conditional:
        chains = point.sites[self.site].prior(InteractingChains)
        if point.values[self.site].shape != chains.event_shape:
            raise NotApplicable("it is a batch of panels, not one")
        table, dated = regime_table(point, self.site)

        def log_prob(values: Values) -> Array:
            path = values[self.site]
            return chains.log_prob(path) + jnp.take_along_axis(table, path[..., None], axis=-1).sum()

        return Conditional(lambda key: {self.site: chains.update(key, point.values[self.site], table)}, log_prob, dated)


@dataclass(frozen=True)
class TransitionBlock(Block):
    """A transition matrix with Dirichlet rows: Dirichlet(prior concentration + counts of the path's moves)."""

    method = "Dirichlet block"
    normalised = True

    def conditional(self, point: Point) -> Conditional:
        prior = point.sites[self.site].prior(dist.Dirichlet)
        shape = point.values[self.site].shape
        chains = tuple(c for c in point.children[self.site] if isinstance(point.sites[c].family, MarkovChain))
        concentration = jnp.broadcast_to(jnp.asarray(prior.concentration, float), shape)
        for name in chains:
            site = point.sites[name]
            visits = jax.nn.one_hot(site.value, site.family.regimes, dtype=float)
            counts = site.weight[..., None, None] * (visits[..., :-1, :].mT @ visits[..., 1:, :])
            if counts.shape[-max(len(shape), 2) :] != shape:
                raise NotApplicable(f"it does not have the shape of the transition matrix of {name!r}")
            concentration += counts.reshape(-1, *shape).sum(axis=0)
        return Conditional(
            # A tiny concentration gives probabilities that underflow, and the prior's density at 0 is infinite.
            lambda key: {self.site: jnp.maximum(draws.dirichlet(key, concentration), _RAREST)},
            lambda values: dist.Dirichlet(concentration, validate_args=False).log_prob(values[self.site]).sum(),
            chains,
        )
