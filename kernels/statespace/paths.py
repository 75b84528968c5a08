"""Paths are the latent sites with a value for each period. Each kind of prior says how one goes on, given its past."""

import inspect
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels.distributions.autoregression import Autoregression
from macrozoo.kernels.distributions.interacting import InteractingChains
from macrozoo.kernels.distributions.markov_chain import MarkovChain
from macrozoo.kernels.distributions.random_walk import RandomWalk
from macrozoo.kernels.sampling.hmm import invert_cdf
from macrozoo.kernels.statespace.generalised_irf import FREE
from macrozoo.kernels.trace.point import Site, Values

# A filter draws this share of its normal steps this many times too wide, so that some reach a month like 2020-04.
WIDE_SHARE, WIDE = 0.15, 4.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Dated:
    """An array whose first axis is time. Period t's row is number t + `offset`."""

    array: Any
    offset: int = field(metadata={"static": True})


class Control(NamedTuple):
    """What a scenario, an impulse response or a filter asks of one period's step."""

    regime: Any = FREE
    # The next value that the path must take, `gap` periods on, or with a negative gap, none.
    gap: Any = -1
    level: Any = 0.0
    impulse: Any = 0.0
    # For a filter, whether this particle's step is one of the wide ones.
    wide: Any = None


@dataclass(frozen=True)
class Path(ABC):
    """`axis` runs over time, with `extra` entries before the first period's."""

    axis: int
    extra: int

    @abstractmethod
    def prior(self, site: Site) -> Values:
        """What its step needs of the model function. The step is given one period's row of whatever is `Dated`."""

    @abstractmethod
    def step(self, prior: Values, last: Array, t: Array, key: Array, control: Control) -> tuple[Array, Any]:
        """Period t's value, and the log of its weight."""


class Chain(Path):
    """A path of regimes."""

    def prior(self, site: Site) -> Values:
        chain, batch = site.family, jnp.shape(site.value)[:-1]
        if isinstance(chain, MarkovChain):
            moves, initial = jnp.moveaxis(chain.moves(batch), -3, 0), chain.initial
        else:
            shares, to = chain.shares(site.value), site.value[:, 1:]
            each = [chain.log_probabilities(site.value, shares, jnp.full_like(to, k)) for k in range(chain.regimes)]
            moves, initial = jnp.exp(jnp.stack(each)).T[..., None, :], jnp.full(chain.regimes, 1 / chain.regimes)
        return {"moves": Dated(moves, self.extra - 1), "initial": initial}

    def transition(self, prior: Values, t: Array) -> Array:
        """(..., from, to), into period t."""
        moves = jnp.where(t + self.extra > 0, prior["moves"], prior["initial"][..., None, :])
        return jnp.broadcast_to(moves, (*moves.shape[:-2], moves.shape[-1], moves.shape[-1]))

    def step(self, prior: Values, last: Array, t: Array, key: Array, control: Control) -> tuple[Array, Any]:
        probabilities = jnp.take_along_axis(self.transition(prior, t), last[..., None, None], axis=-2)[..., 0, :]
        drawn, given = invert_cdf(probabilities, jax.random.uniform(key, last.shape)), control.regime != FREE
        regime = jnp.where(given, control.regime, drawn).reshape(last.shape)
        chosen = jnp.take_along_axis(probabilities, regime[..., None], axis=-1)[..., 0]
        return regime, jnp.where(given, jnp.log(chosen), 0).sum()


@dataclass(frozen=True)
class Rule(Chain):
    """Regimes that the function computes, as from a threshold. One that is asked for is imposed, with no weight."""

    regimes: int

    def prior(self, site: Site) -> Values:
        return {"moves": Dated(jax.nn.one_hot(site.value, self.regimes, dtype=float), 0)}

    def transition(self, prior: Values, t: Array) -> Array:
        return jnp.broadcast_to(prior["moves"], (self.regimes, self.regimes))

    def step(self, prior: Values, last: Array, t: Array, key: Array, control: Control) -> tuple[Array, Any]:
        return super().step(prior, last, t, key, control)[0], 0.0


@dataclass(frozen=True)
class GaussianPath(Path):
    """An autoregression or a random walk."""

    stationary: bool

    def prior(self, site: Site) -> Values:
        family = site.family
        slope = family.persistence if self.stationary else jnp.ones(())
        first = family.scale / jnp.sqrt(1 - slope**2) if self.stationary else getattr(family, "first_scale", None)
        return {"slope": slope, "sd": jnp.asarray(family.scale), "first_sd": family.scale if first is None else first}

    def moments(self, prior: Values, last: Array, t: Array) -> tuple[Array, Array]:
        begun = t + self.extra > 0
        return jnp.where(begun, prior["slope"] * last, 0), jnp.where(begun, prior["sd"], prior["first_sd"])

    def step(self, prior: Values, last: Array, t: Array, key: Array, control: Control) -> tuple[Array, Any]:
        (mean, sd), slope, gap = self.moments(prior, last, t), prior["slope"], jnp.maximum(control.gap, 0)
        noise = jax.random.normal(key, last.shape) + control.impulse
        if control.wide is not None:
            noise = jnp.where(control.wide, WIDE * noise, noise)
            wide = jnp.log(WIDE_SHARE) + (noise**2 * (1 - WIDE**-2) / 2 - jnp.log(WIDE)).sum()
            return mean + sd * noise, -jnp.logaddexp(jnp.log(1 - WIDE_SHARE), wide)
        # The normal bridge to the next value that is given.
        reach = slope**gap
        later = prior["sd"] ** 2 * ((1 - reach**2) / (1 - slope**2) if self.stationary else gap)
        total = (reach * sd) ** 2 + later
        bridged = mean + reach * sd**2 * (control.level - reach * mean) / total + sd * jnp.sqrt(later / total) * noise
        return jnp.where(control.gap < 0, mean + sd * noise, bridged), 0.0


@dataclass(frozen=True)
class Independent(Path):
    """Independent from period to period, given the other sites."""

    family: Any

    @property
    def _parameters(self) -> list[str]:
        """Those that rebuild one period's distribution, if it is of single numbers and has no others."""
        names = [name for name in inspect.signature(self.family).parameters if name != "validate_args"]
        known = getattr(self.family, "arg_constraints", {})
        single = isinstance(known, dict) and all(name in known and not known[name].event_dim for name in names)
        return names if single else []

    def prior(self, site: Site) -> Values:
        if not self._parameters:
            return {"whole": site.fn}
        shape = jnp.shape(site.value)
        spread = {
            name: jnp.broadcast_to(jnp.asarray(getattr(site.family, name), float), shape) for name in self._parameters
        }
        return {name: Dated(jnp.moveaxis(values, self.axis, 0), self.extra) for name, values in spread.items()}

    def step(self, prior: Values, last: Array, t: Array, key: Array, control: Control) -> tuple[Array, Any]:
        if self._parameters:
            return self.family(**prior, validate_args=False).sample(key), 0.0
        return jnp.take(prior["whole"].sample(key), t + self.extra, self.axis, mode="clip"), 0.0


def path_of(site: Site, axis: int, extra: int) -> Path | None:
    """None if its prior does not say how it goes on."""
    family, rank = type(site.family), jnp.ndim(site.value)
    if axis < rank - site.family.event_dim:
        return Independent(axis, extra, family) if site.fn.shape() == jnp.shape(site.value) else None
    if family in (MarkovChain, InteractingChains) and axis == rank - 1:
        return Chain(axis, extra)
    if family in (Autoregression, RandomWalk, dist.GaussianRandomWalk):
        return GaussianPath(axis, extra, family is Autoregression)
    return None
