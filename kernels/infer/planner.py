"""The planner: give each site to the first block that is provably its conditional, and the rest to NUTS.

A block must pass three tests. Its site's prior has the family it needs. Every density that depends on
the site, as the traced computation shows, is one it absorbs. And between scattered points, its log
density changes exactly as the model's does.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax

from macrozoo.kernels.blocks import (
    Block,
    CommonVolatilityBlock,
    GammaBlock,
    InteractingBlock,
    MissingBlock,
    MissingMetropolis,
    NormalBlock,
    NormalGammaBlock,
    RegimeBlock,
    SmootherBlock,
    TransitionBlock,
    WishartBlock,
)
from macrozoo.kernels.distributions.floored_gamma import FlooredGamma
from macrozoo.kernels.distributions.interacting import InteractingChains
from macrozoo.kernels.distributions.markov_chain import MarkovChain
from macrozoo.kernels.distributions.missing import MissingValues
from macrozoo.kernels.distributions.random_walk import RandomWalk
from macrozoo.kernels.errors import InputError, NotApplicable, unknown
from macrozoo.kernels.infer.plan import Plan, Step
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.trace.starts import InitialValues, Scatterer
from macrozoo.kernels.trace.structure import SiteInfo, describe
from macrozoo.kernels.trees import join, length, stack, take
from macrozoo.kernels.xla.compiling import remembered
from macrozoo.kernels.xla.mapping import Mapped

SAMPLERS = ("gibbs", "nuts", "mixed")

# Relative to the size of the terms compared. Rounding leaves about 1e-13 on ordinary data.
_TOLERANCE = 1e-8

PATH_BLOCKS: dict[type, type[Block]] = {MarkovChain: RegimeBlock, InteractingChains: InteractingBlock}
BY_FAMILY: dict[type, tuple[Callable[[str], Block], ...]] = {
    dist.Normal: (NormalBlock,),
    dist.MultivariateNormal: (NormalBlock,),
    dist.Gamma: (GammaBlock, NormalGammaBlock),
    FlooredGamma: (NormalGammaBlock,),
    dist.InverseGamma: (GammaBlock,),
    dist.Wishart: (WishartBlock,),
    dist.Dirichlet: (TransitionBlock,),
    RandomWalk: (SmootherBlock, CommonVolatilityBlock),
    MissingValues: tuple(
        partial(kind, apart=apart) for kind in (MissingBlock, MissingMetropolis) for apart in (True, False)
    ),
    **{family: (kind,) for family, kind in PATH_BLOCKS.items()},
}


@dataclass(frozen=True)
class Update:
    """A valid block. Its draw is only a proposal if there are `truncations`: factors that it does not absorb."""

    block: Block
    truncations: tuple[str, ...] = ()


@dataclass(frozen=True)
class Assignment:
    """The planner's decision: blocks in the order of a sweep, and the sites left to NUTS.

    With a `mixed` site, a discrete one, those sites go with it to `MixedHMC`, and `hard_truncations` bound them.
    NUTS sees the density with the site of `integrated` integrated out, and that site is drawn again after it.
    """

    updates: tuple[Update, ...]
    smooth: tuple[str, ...]
    plan: Plan
    mixed: str | None = None
    hard_truncations: tuple[str, ...] = ()
    integrated: Block | None = None


def check_sampler(sampler: str) -> None:
    if sampler not in SAMPLERS:
        raise unknown("sampler", sampler, SAMPLERS)


def mixed_site(sites: Mapping[str, SiteInfo]) -> str:
    """The discrete site that `MixedHMC` is to take."""
    found = [name for name, site in sites.items() if site.latent and site.discrete and not site.shape]
    if len(found) != 1:
        raise InputError(
            "sampler='mixed' is for models with one small discrete parameter, and this one has "
            f"{_names(found) or 'none'}. Use 'gibbs' or 'nuts'."
        )
    return found[0]


class Planner:
    """Plans one model with its arguments. Without `blocks`, each site is offered those for its prior's family.

    With `powers`, the likelihood is tempered by each in turn at the points where blocks are tested.
    """

    def __init__(
        self,
        point: Point,
        blocks: Sequence[Block] | None = None,
        sampler: str = "gibbs",
        initial_values: InitialValues | None = None,
        powers: Sequence[float] = (),
    ) -> None:
        check_sampler(sampler)
        self.structure = remembered(partial(describe, point))
        self.point = replace(point, children=self.structure.children)
        self.sampler, self._powers = sampler, np.array(powers, float)
        self._mixed = mixed_site(self.structure.sites) if sampler == "mixed" else None
        sites, latent = self.structure.sites, self.structure.latent
        if blocks is None:
            blocks = [kind(name) for name in latent for kind in BY_FAMILY.get(sites[name].family, ())]
        self._blocks = [block for block in blocks if set(block.sites) <= set(latent)]
        for name in latent:
            kind = PATH_BLOCKS.get(sites[name].family)
            if kind and not any(name in block.sites and isinstance(block, kind) for block in self._blocks):
                self._blocks.append(kind(name))
        self.scatterer = Scatterer(self.point, self.structure, initial_values)
        self._comparisons: dict[Block, Mapped] = {}
        self._absorbed: dict[Block, tuple[str, ...]] = {}

    def probes(self, check: Callable[[Values], None] = lambda points: None) -> Values:
        """Scattered points, shown to `check`. They do not depend on the run's seed, so neither does the first plan."""
        rng = np.random.default_rng(0)
        try:  # A model with no valid point gets its own message before any block is blamed.
            valid = self.scatterer.start(rng)
        except InputError:
            check(self.scatterer.draw(rng, self.scatterer.count))
            raise
        points = self.scatterer.draw(rng, self.scatterer.count, mixed=True)
        check(join([stack([valid]), take(points, slice(1, None))]))
        return points

    def assign(self, points: Values) -> Assignment:
        """Test the blocks at `points`, a stack of values for every latent site."""
        sites = self.structure.sites
        updates: list[Update] = []
        steps: dict[str, Step] = {}
        refusals: dict[str, str] = {}
        for block in self._blocks:
            if block.site in steps or (not block.redraws and any(name in steps for name in block.sites)):
                continue
            if self.sampler != "gibbs" and (self._mixed in block.sites or all(map(self.is_smooth, block.sites))):
                continue
            try:
                update = self._test(block, points)
            except NotApplicable as refusal:
                refusals.update(dict.fromkeys(block.sites, f"the {block.method} does not apply: {refusal}"))
                continue
            kind = "an exact draw from" if block.independent else "a step that preserves"
            reason = f"{kind} its conditional, which matches the model's density"
            if update.truncations:
                reason = f"a draw that ignores {_names(update.truncations)}, then a Metropolis step that makes it exact"
            updates.append(update)
            steps.update({name: Step(name, block.method, reason) for name in block.sites if name not in steps})
        smooth = tuple(name for name in self.structure.latent if name not in (*steps, self._mixed))
        asked = f"sampler={self.sampler!r} was asked for"
        # Given a transition matrix, small concentrations barely move, and its entries may have underflowed.
        exact = [
            update.block for update in updates if isinstance(update.block, TransitionBlock) and not update.truncations
        ]
        integrated = next((block for block in exact if block.site in self.point.touching(smooth)), None)
        for name in smooth:
            self._require_smooth(name, refusals.get(name, "no block draws a site of its kind"))
            default = "no block is listed for it" if self.sampler == "gibbs" else asked
            if integrated and integrated.site in self.point.children[name]:
                default += f"; {integrated.site!r} is integrated out"
            steps[name] = Step(name, "MixedHMC" if self._mixed else "NUTS", refusals.get(name, default))
        if not self._mixed:
            return Assignment(tuple(updates), smooth, Plan(list(steps.values()), []), integrated=integrated)
        if not smooth:
            raise InputError("sampler='mixed' needs a continuous parameter as well. Use 'gibbs'.")
        plan = Plan([*steps.values(), Step(self._mixed, "MixedHMC", asked)], [])
        hard_truncations = tuple(
            term
            for term in self.point.touching(smooth)
            if sites[term].factor and not self._reaches(smooth, term) and term not in self.point.children[self._mixed]
        )
        return Assignment(tuple(updates), smooth, plan, self._mixed, hard_truncations)

    def holds(self, block: Block, points: Values) -> bool:
        """Whether a block is valid at `points`, whether or not the plan uses it."""
        if not set(block.sites) <= set(self.structure.latent):
            return False
        try:
            self._test(block, points)
        except NotApplicable:
            return False
        return True

    def _reaches(self, names: Sequence[str], term: str) -> bool:
        """Whether a term has a derivative with respect to any of these sites."""
        return any(term in self.structure.children[s] and term not in self.structure.stepwise[s] for s in names)

    def _steps_in(self, name: str) -> list[str]:
        """The observed sites whose densities are step functions of this one."""
        sites = self.structure.sites
        return [term for term in self.structure.stepwise[name] if not sites[term].latent and not sites[term].factor]

    def is_smooth(self, name: str) -> bool:
        return not self.structure.sites[name].discrete and not self._steps_in(name)

    def _test(self, block: Block, points: Values) -> Update:
        if block not in self._absorbed:
            self._absorbed[block] = remembered(partial(_absorbed, self.point, block), self.structure.latent)
        terms = (*block.sites, *self._absorbed[block])
        truncations = tuple(name for name in self.point.touching(block.sites) if name not in terms)
        for name in truncations:
            info = self.structure.sites[name]
            if not info.factor:
                raise NotApplicable(f"{name!r} ({info.family.__name__}) depends on it in a way that is not conjugate")
            # NUTS can follow a smooth factor, but is blind to a step, which a Metropolis test handles well.
            if self._reaches(block.sites, name) or not block.reversible:
                raise NotApplicable(f"the factor {name!r} depends on it")

        compare = self._comparisons.setdefault(block, Mapped(partial(_compare, self.point, block, terms)))
        others = take({name: points[name] for name in block.sites}, np.roll(np.arange(length(points)), 1))
        powers = np.resize(self._powers, length(points)) if len(self._powers) else None
        claimed, actual, size = compare((points, others, powers))
        with np.errstate(invalid="ignore"):
            agree = (claimed == actual) | (np.isfinite(size) & (np.abs(claimed - actual) <= _TOLERANCE * size))
        if not np.isfinite(actual).any():
            raise NotApplicable("the model's density was not finite at any point where it was checked")
        if not (agree | np.isnan(actual)).all():
            raise NotApplicable(f"its conditional does not match the model's density of {_names(terms)}")
        return Update(block, truncations)

    def _require_smooth(self, name: str, refusal: str) -> None:
        sites = self.structure.sites
        if sites[name].discrete:
            raise InputError(
                f"Site {name!r} is discrete, so NUTS cannot update it, and {refusal}. A path of regimes must be a "
                "MarkovChain or InteractingChains, and each period's likelihood may depend on that period's regime "
                "alone. Rewrite the model in that form, or sum the site out."
            )
        if steps := self._steps_in(name):
            raise InputError(
                f"The density of {_names(steps)} is a step function of site {name!r}, so NUTS has no gradient to "
                f"follow, and {refusal}. Fix its value, or make the step smooth, with a logistic function for instance."
            )


def _absorbed(point: Point, block: Block, values: Values) -> tuple[str, ...]:
    point = point.at(values)
    if not block.keeps_zeros and not all(point.sites[name].free.all() for name in block.sites):
        raise NotApplicable("some of its entries are held at 0")
    return block.conditional(point).absorbed


def _compare(model: Point, block: Block, terms: tuple[str, ...], pair: tuple[Values, Values, Any]) -> tuple[Array, ...]:
    """The change in the block's log density and in the model's as its sites move, and the terms' size."""
    point = replace(model.at(pair[0]), power=pair[2])
    conditional = block.conditional(point)

    def densities(values: Values) -> tuple[Array, Array]:
        moved = point.at(values)
        return conditional.log_prob(values), jnp.stack([moved.log_density([name]) for name in terms])

    claimed, actual = lax.map(densities, {name: jnp.stack([pair[0][name], pair[1][name]]) for name in pair[1]})
    # A chain never stands on a point of zero density, so what a block would do there says nothing.
    change = jnp.where(jnp.isfinite(actual[0].sum()), (actual[1] - actual[0]).sum(), jnp.nan)
    return claimed[1] - claimed[0], change, 1 + jnp.abs(actual).sum()


def _names(names: Sequence[str]) -> str:
    return " and ".join(repr(name) for name in names)
