"""A fresh draw of a drift, which all units may share or each have its own.

Every unit's size must be about right at once, so a blind proposal nearly always fails. This one follows each unit's
likelihood, interpolated between a few sizes. The test then uses the exact one.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp
from jax.scipy.stats import norm
from scipy.interpolate import CubicSpline

from macrozoo.kernels import trees
from macrozoo.kernels.steps import regressions
from macrozoo.kernels.steps.drifting import TRADE_OFF, Drifts, Equations
from macrozoo.kernels.steps.marginal import integrated
from macrozoo.kernels.steps.switches import Switches

_SIZES, _SPREADS = 192, 32


class Cells(NamedTuple):
    """A density that is level within each of some equal cells. The last axis of any log weights runs over them."""

    low: float
    high: float
    number: int

    @property
    def width(self) -> float:
        return (self.high - self.low) / self.number

    @property
    def centres(self) -> np.ndarray:
        return self.low + self.width * (np.arange(self.number) + 0.5)

    def draw(self, uniform: Array, weights: Array) -> Array:
        """It takes a pair of uniform numbers, along their first axis."""
        total = jnp.cumsum(jax.nn.softmax(weights), axis=-1)
        return self.low + self.width * ((total < uniform[0][..., None] * total[..., -1:]).sum(axis=-1) + uniform[1])

    def log_density(self, value: Array, weights: Array) -> Array:
        inside = jnp.floor((value - self.low) / self.width)[..., None] == np.arange(self.number)
        return jnp.where(inside, jax.nn.log_softmax(weights), -jnp.inf).max(axis=-1) - math.log(self.width)


class _Guide(NamedTuple):
    """Roughly the posterior of whether a drift is shared, of the logs of its sizes, and of the log of their spread."""

    sizes: Cells
    spreads: Cells
    fits: Array  # (unit, size): log-likelihoods
    shapes: Array  # of the two variances' priors: about their density over the logarithm

    def own(self, spread: Array) -> Array:
        standard = self.sizes.centres - spread[..., None, None]
        return self.fits + standard + norm.logpdf(jnp.exp(standard)) + math.log(2 * self.sizes.width)

    @property
    def spread(self) -> Array:
        return logsumexp(self.own(jnp.asarray(self.spreads.centres)), axis=-1).sum(axis=-1)

    @property
    def odds(self) -> Array:
        """The log odds that it is shared."""
        shared = logsumexp(self.fits.sum(axis=0), b=self.shapes[0] * self.sizes.width)
        return shared - logsumexp(self.spread, b=self.shapes[1] * self.spreads.width)

    def draw(self, uniform: Array, normal: Array) -> tuple[Array, Array, Array]:
        """Whether it is shared, the variance that is then on, and the standard normals."""
        shared = uniform[0, 0] < jax.nn.sigmoid(self.odds)
        common = self.sizes.draw(uniform[:, 1], self.fits.sum(axis=0))
        spread = self.spreads.draw(uniform[:, 2], self.spread)
        own = jnp.sign(normal[:, 1]) * jnp.exp(self.sizes.draw(uniform[:, 3:], self.own(spread)) - spread)
        log_sd = jnp.where(shared, common - jnp.log(jnp.abs(normal[0, 0])), spread)
        return shared, jnp.exp(2 * log_sd), jnp.where(shared, normal, normal.at[:, 1].set(own))

    def log_density(self, shared: Array, drifts: Drifts) -> Array:
        """Of the log variance that is on, and of the standard normals over their prior, to within a constant."""
        sizes, standard = jnp.log(jnp.abs(drifts.parts[..., 0])), drifts.standard[:, 1, 0]
        spread = jnp.log(drifts.variances[1, 0]) / 2
        own = self.sizes.log_density(sizes[:, 1], self.own(spread)) - jnp.log(2 * jnp.abs(standard))
        apart = self.spreads.log_density(spread, self.spread) + (own - norm.logpdf(standard)).sum()
        return jnp.where(shared, self.odds + self.sizes.log_density(sizes[0, 0], self.fits.sum(axis=0)), apart)


class Pooling(NamedTuple):
    """It acts where just one of a drift's two variances is on, and no size is above `largest`."""

    switches: Switches
    largest: float = 0.2
    nodes: int = 16

    def run(self, key: Array, groups: Equations, prior: tuple[Array, Array], drifts: Drifts) -> tuple[Drifts, Array]:
        """A reversible jump, and then the constants, none of which has a common mean.

        `groups` and `drifts` have a first axis of groups, and one slot. `prior` is each level's gamma shape and rate.
        """
        keys = jax.random.split(key, 4)
        (count, units), own_sd = drifts.level.shape, groups.own_sd
        uniform = jax.random.uniform(keys[0], (count, 2, units + 4))
        normal = jax.random.normal(keys[1], (count, units, 2))

        def proposed(row: tuple[Equations, Drifts, Array, Array]) -> tuple[Drifts, Array]:
            on = row[1].variances > self.switches.low
            return lax.cond(on.sum() == 1, lambda: self._proposed(*row, prior), lambda: (row[1], -jnp.inf))

        new, ratio = lax.map(proposed, (groups, drifts, uniform, normal))
        both = jax.tree.map(lambda *pair: jnp.stack(pair), drifts, new)
        seen = groups.filter(2)(both.sizes, both.level)
        fits = (integrated(seen, own_sd**2).at_zero + groups.log_prior(both.level)).sum(axis=-1)
        kept = jnp.log(uniform[:, 0, -1]) < fits[1] - fits[0] + ratio
        drifts, products = trees.where(kept, (new, seen.products[1]), (drifts, seen.products[0]))
        tier = regressions.integrate(regressions.Slope.of(products), own_sd, 0 * own_sd)[0]
        return drifts, regressions.draw(keys[2], [tier], [own_sd], [0 * own_sd])[0]

    def _proposed(
        self, group: Equations, now: Drifts, uniform: Array, normal: Array, prior: tuple[Array, Array]
    ) -> tuple[Drifts, Array]:
        """With all of the log ratio but the likelihood and the levels' prior."""
        low, ridge = self.switches.low, _Ridge.through(now, TRADE_OFF * jnp.sqrt(group.reach()[:, 0]))
        guide = self._guide(group, ridge, prior[0])
        shared, variance, standard = guide.draw(uniform[:, :-1], normal)
        variances = jnp.where(jnp.array([[shared], [~shared]]), variance, self.switches.off(uniform[1, -1], prior[0]))
        new = Drifts(variances, standard[..., None], now.level)
        new = new._replace(level=ridge.level(jnp.abs(new.sizes[:, 0])))

        def weight(drifts: Drifts) -> Array:
            stretch = ridge.log_stretch(jnp.abs(drifts.sizes[:, 0])).sum()
            proposal = guide.log_density(drifts.variances[0, 0] > low, drifts)
            return self.switches.log_prior(drifts.variances, *prior) + stretch - proposal

        return new, jnp.where(variance > low, weight(new) - weight(now), -jnp.inf)

    def _guide(self, group: Equations, ridge: "_Ridge", shapes: Array) -> _Guide:
        ends = math.log(self.switches.low) / 2, math.log(self.largest)
        sizes, nodes = Cells(*ends, _SIZES), np.linspace(*ends, self.nodes)
        tried = jnp.exp(nodes)[:, None]
        level = ridge.level(tried)
        fits = integrated(group.filter(self.nodes)(tried[..., None], level), group.own_sd**2).at_zero
        fits += group.log_prior(level) + ridge.log_stretch(tried)
        between = CubicSpline(nodes, np.eye(self.nodes))(sizes.centres)
        return _Guide(sizes, Cells(*ends, _SPREADS), (between @ (fits - fits.max(axis=0))).T, shapes)


class _Ridge(NamedTuple):
    """The errors' standard deviation is `whole / (1 + slope * size / whole)`, which is above 0 at any size of drift."""

    whole: Array
    slope: Array

    @classmethod
    def through(cls, drifts: Drifts, slope: Array) -> "_Ridge":
        sd, taken = jnp.exp(drifts.level / 2), slope * jnp.abs(drifts.sizes[:, 0])
        return cls((sd + jnp.sqrt(sd * (sd + 4 * taken))) / 2, slope)

    def level(self, size: Array) -> Array:
        return 2 * (jnp.log(self.whole) - jnp.log1p(self.slope * size / self.whole))

    def log_stretch(self, size: Array) -> Array:
        """Of the standard deviation's logarithm against that of `whole`."""
        return jnp.log(2 - 1 / (1 + self.slope * size / self.whole))
