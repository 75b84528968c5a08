"""Markov chains that pull on one another, as one NumPyro distribution."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.sampling.hmm import ffbs, invert_cdf


class InteractingChains(Distribution):
    """(unit, time) paths of K regimes, counted from 0, whose moves depend on how many units are in regime 0.

    The log odds of a move into period t, against the last regime, are `logits[unit, from, to] @ V[t]`. V[t] holds 1,
    each group's share in regime 0 at t - 1 less `centre`, and the covariates at t. First regimes are uniform.

    Args:
        logits: `(unit, K, K - 1, 1 + groups + covariates)`.
        weights: `(time, group, unit)`, each unit's weight in each group's share.
        covariates: `(time, covariate)` or `(unit, time, covariate)`.
        centre: what is taken from each share.
        min_duration: a unit that enters regime 0 stays this many periods or more. A spell under way in the first
            period may end at once.
    """

    arg_constraints = {"logits": constraints.real}
    pytree_data_fields = ("logits", "weights", "covariates", "centre")
    pytree_aux_fields = ("min_duration",)

    def __init__(
        self,
        logits: ArrayLike,
        weights: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        centre: ArrayLike = 0.0,
        min_duration: int = 1,
        validate_args: bool | None = None,
    ) -> None:
        self.logits, self.weights = jnp.asarray(logits, float), jnp.asarray(weights, float)
        if self.weights.ndim != 3:
            raise InputError(f"InteractingChains' weights have shape {self.weights.shape}. Give (time, group, unit).")
        periods, groups, units = self.weights.shape
        outside = jnp.zeros((periods, 0)) if covariates is None else jnp.asarray(covariates, float)
        if outside.shape[:-1] not in ((periods,), (units, periods)):
            raise InputError(
                f"InteractingChains' covariates have shape {outside.shape}. For these weights, it must start with "
                f"({periods},) or {(units, periods)}."
            )
        regimes = self.logits.shape[1] if self.logits.ndim > 1 else 2
        wanted = (units, regimes, regimes - 1, 1 + groups + outside.shape[-1])
        if self.logits.shape != wanted:
            raise InputError(f"InteractingChains' logits have shape {self.logits.shape}. They must have {wanted}.")
        if not isinstance(min_duration, int | np.integer) or min_duration < 1:
            raise InputError(f"min_duration must be a whole number, 1 or more, not {min_duration!r}.")
        self.covariates = jnp.broadcast_to(outside, (units, *outside.shape[-2:]))
        self.centre, self.min_duration = jnp.asarray(centre, float), int(min_duration)
        super().__init__((), (units, periods), validate_args=validate_args)

    @property
    def regimes(self) -> int:
        return self.logits.shape[1]

    @property
    def support(self) -> constraints.Constraint:
        return constraints.independent(constraints.integer_interval(0, self.regimes - 1), 2)

    def shares(self, path: Array) -> Array:
        """`(group, time - 1)`: the shares that govern the move into each later period."""
        return (self.weights[1:].transpose(1, 2, 0) * (path[:, :-1] == 0)).sum(axis=1)

    def odds(self, shares: Array) -> Array:
        """`(from, to, unit, time - 1)` log odds against the last regime, which is left out."""
        terms = [1.0, *(shares - self.centre), *jnp.moveaxis(self.covariates[:, 1:], -1, 0)]
        return sum((slope[..., None] * term for slope, term in zip(self._slopes, terms, strict=True)), jnp.zeros(()))

    @property
    def _slopes(self) -> Array:
        return self.logits.transpose(3, 1, 2, 0)

    def forced(self, path: Array) -> Array:
        """`(unit, time - 1)`: whether the move into each later period is a stay that the minimum duration forces."""
        entered = jnp.pad((path[:, 1:] == 0) & (path[:, :-1] != 0), ((0, 0), (self.min_duration, 0)))
        steps = path.shape[1] - 1
        recent = (entered[:, self.min_duration - lag :][:, :steps] for lag in range(1, self.min_duration))
        return reduce(jnp.logical_or, recent, jnp.zeros((len(path), steps), bool))

    def log_probabilities(self, path: Array, shares: Array, to: Array | None = None) -> Array:
        """`(unit, time - 1)`: of the move that each unit makes, or of a move `to` other regimes, given the shares."""
        to = path[:, 1:] if to is None else to
        odds = sum(jnp.where(path[:, :-1] == regime, row, 0) for regime, row in enumerate(self.odds(shares)))
        chosen = sum(jnp.where(to == regime, row, 0) for regime, row in enumerate(jnp.asarray(odds)))
        peak = lax.stop_gradient(reduce(jnp.maximum, jnp.asarray(odds), jnp.zeros(())))
        free = chosen - peak - jnp.log(sum((jnp.exp(row - peak) for row in jnp.asarray(odds)), jnp.exp(-peak)))
        return jnp.where(self.forced(path), jnp.where(to == 0, 0, -jnp.inf), free)

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        def one(path: Array) -> Array:
            return self.log_probabilities(path, self.shares(path)).sum() - len(path) * np.log(self.regimes)

        return jnp.vectorize(one, signature="(u,t)->()")(jnp.asarray(value, int))

    def probabilities(self, period: Array | int, regime: Array, age: Array) -> Array:
        """`(unit, regime)` in `period`, given each unit's regime before it and the periods that it has lasted."""
        shares = self.weights[period] @ (regime == 0) - self.centre
        common = jnp.broadcast_to(jnp.concatenate([jnp.ones(1), shares]), (len(regime), 1 + len(shares)))
        terms = jnp.hstack([common, self.covariates[:, period]])
        odds = (self.logits[jnp.arange(len(regime)), regime] * terms[:, None, :]).sum(axis=-1)
        free = jax.nn.softmax(jnp.pad(odds, ((0, 0), (0, 1))), axis=-1)
        return jnp.where(((regime == 0) & (age < self.min_duration))[:, None], jnp.eye(self.regimes)[0], free)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        units, periods = self.event_shape

        def step(state: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            regime = invert_cdf(self.probabilities(inputs[0], *state), inputs[1])
            return (regime, jnp.where(regime == state[0], state[1] + 1, 1)), regime

        def one(uniform: Array) -> Array:
            first = invert_cdf(jnp.ones(self.regimes), uniform[0])
            later = lax.scan(step, (first, jnp.full(units, self.min_duration)), (jnp.arange(1, periods), uniform[1:]))
            return jnp.vstack([first, later[1]]).T

        uniforms = jax.random.uniform(key, (*sample_shape, periods, units))
        return jnp.vectorize(one, signature="(t,u)->(u,t)")(uniforms)

    def given_others(self, path: Array, unit: Array, table: Array) -> tuple[Array, Array, Array]:
        """FFBS's three arguments for one unit's states, given the other paths and its (time, regime) likelihood.

        The states are the K regimes, then the first `min_duration` - 1 periods of a spell in regime 0.
        """
        outside = self.shares(path.at[unit].set(1))
        inside = outside + self.weights[1:, :, unit].T
        # The unit's regime moves the shares, and so every other unit's next move.
        pull = self.log_probabilities(path, inside) - self.log_probabilities(path, outside)
        pull = jnp.where((jnp.arange(len(path))[:, None] == unit) | self.forced(path), 0, pull).sum(axis=0)
        table = table.at[:-1, 0].add(pull)
        odds = jnp.concatenate([self.odds(inside)[:1, :, unit], self.odds(outside)[1:, :, unit]])
        moves = jax.nn.softmax(jnp.pad(odds, ((0, 0), (0, 1), (0, 0))), axis=1).transpose(2, 0, 1)
        young, regimes = self.min_duration - 1, self.regimes
        if young:
            entering, onward = moves[:, 1:, 0], np.zeros((regimes + young,) * 2)
            onward[np.arange(regimes, regimes + young), [*range(regimes + 1, regimes + young), 0]] = 1
            moves = jnp.pad(moves.at[:, 1:, 0].set(0), ((0, 0), (0, young), (0, young)))
            moves = moves.at[:, 1:regimes, regimes].set(entering) + onward
        states = np.arange(regimes + young)
        return table[:, np.where(states < regimes, states, 0)], moves, jnp.asarray((states < regimes) / regimes)

    def states_of(self, path: Array) -> Array:
        """One unit's states, from a path that keeps the minimum duration."""
        entered, states = jnp.pad((path[1:] == 0) & (path[:-1] != 0), (self.min_duration, 0)), path
        for age in range(self.min_duration - 1):
            states = jnp.where(entered[self.min_duration - 1 - age :][: len(path)], self.regimes + age, states)
        return states

    def regimes_of(self, states: Array) -> Array:
        return jnp.where(states < self.regimes, states, 0)

    def update(self, key: Array, path: Array, table: Array) -> Array:
        """Each unit's path in turn, by FFBS, from a (unit, time, regime) log-likelihood.

        The turn runs forwards or backwards at random, which makes the whole step reversible.
        """
        order_key, key = jax.random.split(key)
        order = jnp.arange(len(path))

        def turn(current: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
            unit, unit_key = inputs
            return current.at[unit].set(
                self.regimes_of(ffbs(unit_key, *self.given_others(current, unit, table[unit])))
            ), None

        order = jnp.where(jax.random.bernoulli(order_key), order, order[::-1])
        return lax.scan(turn, path, (order, jax.random.split(key, len(path))))[0]
