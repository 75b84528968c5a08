"""One pass through the planned blocks, as a kernel that NumPyro's `Gibbs` can compose."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.infer.gibbs import GIBBS_SITES_KWARG, conditioned
from numpyro.infer.mcmc import MCMCKernel

from macrozoo.kernels.blocks import Block
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.infer.planner import Update
from macrozoo.kernels.trace.point import Point, Values

POWER_KWARG = "_likelihood_power"
COUNT_KWARG = "_sweeps_so_far"
TRANSITIONS_KWARG = "_nuts_transitions_so_far"


class PointKernel(MCMCKernel):
    """A part of a `Gibbs` kernel that keeps its sites constrained and caches nothing between sweeps."""

    sample_field = "z"

    def __init__(self, point: Point) -> None:
        self._point = point

    @property
    def model(self) -> Callable[..., Any]:
        return self._point.model

    def locate(self, values: Values, args: Sequence[Any], kwargs: Mapping[str, Any] | None) -> Point:
        """The model with this run's arguments, the other parts' current values, and `values`."""
        own = {name: value for name, value in (kwargs or {}).items() if name not in (COUNT_KWARG, TRANSITIONS_KWARG)}
        others, power = own.pop(GIBBS_SITES_KWARG, {}), own.pop(POWER_KWARG, None)
        return replace(self._point, args=tuple(args), kwargs=own, values={**others, **values}, power=power)

    def refresh(self, state: Any, model_args: Any, model_kwargs: Any) -> Any:
        return state

    def wrap_model(self, wrapper: Callable[..., Any]) -> "PointKernel":
        if wrapper is not conditioned:
            raise InputError("A planned kernel cannot take a model wrapped after planning. Wrap the model first.")
        return self


class SweepState(NamedTuple):
    z: Values
    accepted: dict[str, Array]
    valid: Array  # one flag for each block: did it draw finite values?
    rng_key: Array


class Sweep(PointKernel):
    def __init__(self, point: Point, updates: Sequence[Update]) -> None:
        super().__init__(point)
        self.updates = tuple(updates)
        self.sites = tuple(dict.fromkeys(name for update in updates for name in update.block.sites))

    def init(self, rng_key: Array, num_warmup: int, init_params: Values, *_: Any) -> SweepState:
        accepted = {update.block.site: jnp.array(True) for update in self.updates if update.truncations}
        return SweepState(init_params, accepted, jnp.ones(len(self.updates), bool), rng_key)

    def sample(self, state: SweepState, model_args: Any, model_kwargs: Any) -> SweepState:
        next_key, key = jax.random.split(state.rng_key)
        count = (model_kwargs or {}).get(COUNT_KWARG)
        point, accepted, valid = sweep(self.locate(state.z, model_args, model_kwargs), self.updates, key, count)
        return SweepState({name: point.values[name] for name in self.sites}, accepted, valid, next_key)


def sweep(
    point: Point, updates: Sequence[Update], key: Array, count: Array | None = None
) -> tuple[Point, dict[str, Array], Array]:
    """The point after each block in turn, whether each truncated block's draw was kept, and each draw valid.

    Without a `count` of the sweeps so far, even occasional blocks run.
    """
    accepted, valid = {}, []
    for update, (draw_key, test_key) in zip(updates, jax.random.split(key, (len(updates), 2)), strict=True):
        if update.truncations:
            sample = update.block.conditional(point).sample
            drawn, accepted[update.block.site], usable = _within_cuts(point, update, sample, draw_key, test_key)
        else:
            drawn = _if_due(update.block, point, draw_key, count)
            usable = all_valid(drawn)
        valid.append(usable)
        point = point.at(drawn)
        if update.block.passes_after > 1 and not update.truncations and len(rest := updates[len(valid) :]) > 1:
            keys = jax.random.split(test_key, update.block.passes_after)
            point, later, usable = _passes(point, rest, keys, count)
            return point, {**accepted, **later}, jnp.concatenate([jnp.array(valid, bool), usable])
    return point, accepted, jnp.array(valid, bool)


def _passes(
    point: Point, updates: Sequence[Update], keys: Array, count: Array | None
) -> tuple[Point, dict[str, Array], Array]:
    """A sweep for each key. The flags of validity are those of the first that fails."""

    def one(values: Values, key: Array) -> tuple[Values, Any]:
        moved, *flags = sweep(point.at(values), updates, key, count)
        return {name: moved.values[name] for name in values}, flags

    start = {name: point.values[name] for update in updates for name in update.block.sites}
    values, (accepted, valid) = lax.scan(one, start, keys)
    return point.at(values), {name: flags[0] for name, flags in accepted.items()}, valid[valid.all(axis=1).argmin()]


def _if_due(block: Block, point: Point, key: Array, count: Array | None) -> Values:
    def draw() -> Values:
        return block.conditional(point).sample(key)

    if block.every == 1 or count is None:
        return draw()
    return lax.cond(count % block.every == 0, draw, lambda: {name: point.values[name] for name in block.sites})


def _within_cuts(
    point: Point, update: Update, sample: Callable[[Array], Values], draw_key: Array, test_key: Array
) -> tuple[Values, Array, Array]:
    """The values after a Metropolis test of each try, whether the first was kept, and whether all were valid."""

    def attempt(carry: tuple[Values, Array], keys: tuple[Array, Array]) -> Any:
        drawn = sample(keys[0])
        density = point.at(drawn).log_density(update.truncations)
        values, kept = metropolis(keys[1], carry[0], drawn, density - carry[1])
        return (values, jnp.where(kept, density, carry[1])), (kept, all_valid(drawn) & ~jnp.isnan(density - carry[1]))

    start = {name: point.values[name] for name in update.block.sites}, point.log_density(update.truncations)
    keys = jax.random.split(draw_key, update.block.tries), jax.random.split(test_key, update.block.tries)
    (values, _), (kept, valid) = lax.scan(attempt, start, keys)
    return values, kept[0], valid.all()


def metropolis(key: Array, current: Values, proposed: Values, log_ratio: Array) -> tuple[Values, Array]:
    accept = jnp.log(jax.random.uniform(key)) < log_ratio
    return {name: jnp.where(accept, value, current[name]) for name, value in proposed.items()}, accept


def all_valid(values: Values) -> Array:
    """False if a number is not finite, or a path has the -1 by which FFBS reports failure."""
    flags = [(jnp.isfinite(v) if jnp.issubdtype(v.dtype, jnp.floating) else v >= 0).all() for v in values.values()]
    return jnp.array(flags).all()
