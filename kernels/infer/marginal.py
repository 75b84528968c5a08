"""A model with its path of regimes summed out, and the mode of its posterior."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import optax
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.primitives import Messenger

from macrozoo.kernels.blocks import RegimeBlock
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.infer.planner import Assignment, Planner
from macrozoo.kernels.infer.sweep import sweep
from macrozoo.kernels.trace.point import Model, Point, Values
from macrozoo.kernels.trace.structure import placeholder
from macrozoo.kernels.xla.mapping import Mapped

_PILOT_SWEEPS, _MOST_STEPS = 60, 2000
# Of the largest slope of the log density, in about standard deviations.
_FLAT, _CONVERGED = 1e-7, 1e-3


class Summit(NamedTuple):
    values: Values
    log_density: float
    converged: bool


def summed_block(planner: Planner, assignment: Assignment) -> RegimeBlock | None:
    """The block of the path that Hamilton's filter sums out. Raises unless all that is left is smooth."""
    exact = [u.block for u in assignment.updates if isinstance(u.block, RegimeBlock) and not u.truncations]
    for name, site in planner.structure.sites.items():
        if site.latent and not planner.is_smooth(name) and name not in [block.site for block in exact[:1]]:
            kind = "is discrete" if site.discrete else "moves the likelihood in steps"
            raise NotApplicable(
                f"The site {name!r} {kind}, and only one MarkovChain can be summed out exactly, so this model has no "
                "smooth marginal. Use bound.kernel() or bound.gibbs_fn()."
            )
    return exact[0] if exact else None


def marginal(point: Point, block: RegimeBlock | None) -> Model:
    """The model without the block's site. One factor stands for its density and those that depend on it."""
    if block is None:
        return point.model
    path = block.site

    class Hide(Messenger):
        def __init__(self) -> None:
            super().__init__()
            self.values: Values = {}

        def process_message(self, message: dict[str, Any]) -> None:
            if message["type"] == "sample" and message["name"] == path:
                message.update(value=placeholder(message), stop=True)
            elif message["type"] == "sample" and message["name"] in point.children[path]:
                message.update(fn=message["fn"].mask(False), stop=message["is_observed"])
            elif message["type"] == "deterministic":  # It may rest on the path.
                message["stop"] = True

        def postprocess_message(self, message: dict[str, Any]) -> None:
            if message["type"] == "sample" and not message["is_observed"]:
                self.values[message["name"]] = message["value"]

    @functools.wraps(point.model)
    def summed(*args: Any, **kwargs: Any) -> None:
        hidden = Hide()
        with hidden:
            point.model(*args, **kwargs)
        with handlers.block():
            total = block.log_marginal(replace(point, args=args, kwargs=kwargs, values=hidden.values))
        numpyro.factor(f"{path} summed out", total)

    return summed


def climb(planner: Planner, assignment: Assignment, starts: Values, seeds: Sequence[int]) -> Summit:
    """The highest point that L-BFGS reaches from any start. A few sweeps first give it a place and a scale.

    It climbs the density of the sites as they are written, so a flat prior gives the maximum likelihood.
    """
    block, point = summed_block(planner, assignment), planner.point
    names = [name for name in planner.structure.latent if not block or name != block.site]
    smooth = Point(marginal(point, block), point.args, point.kwargs)

    def free(values: Values) -> Values:
        sites = point.at(values).sites
        return {name: biject_to(sites[name].fn.support).inv(values[name]) for name in names}

    def one(item: tuple[Values, Array]) -> tuple[Values, Array, Array]:
        def swept(values: Values, key: Array) -> tuple[Values, Array]:
            values = sweep(point.at(values), assignment.updates, key)[0].values if assignment.updates else values
            return values, ravel_pytree(free(values))[0]

        visited = lax.scan(swept, item[0], jax.random.split(jax.random.key(item[1]), _PILOT_SWEEPS))[1]
        spread, unravel = visited[_PILOT_SWEEPS // 2 :].std(axis=0), ravel_pytree(free(item[0]))[1]
        scale = jnp.where(spread > 1e-12 * jnp.abs(visited[-1]), spread, 0.1)

        def located(step: Array) -> Values:
            place = unravel(visited[-1] + scale * step)
            trace = smooth.run(lambda message: biject_to(message["fn"].support)(place[message["name"]]))
            return {name: trace[name]["value"] for name in names}

        def depth(step: Array) -> Array:
            found = -smooth.at(located(step)).log_density()
            return jnp.where(jnp.isnan(found), jnp.inf, found)

        optimiser, with_slope = optax.lbfgs(memory_size=30), optax.value_and_grad_from_state(depth)

        def advance(carry: tuple[Array, Any, Array, Array]) -> tuple[Array, Any, Array, Array]:
            step, state, count, _ = carry
            value, slope = with_slope(step, state=state)
            change, state = optimiser.update(slope, state, step, value=value, grad=slope, value_fn=depth)
            better = optax.tree_utils.tree_get(state, "value") < value
            return jnp.where(better, step + change, step), state, count + 1, better & (jnp.abs(slope).max() > _FLAT)

        start = jnp.zeros_like(scale), optimiser.init(scale), jnp.array(0), jnp.array(True)
        step = lax.while_loop(lambda carry: carry[3] & (carry[2] < _MOST_STEPS), advance, start)[0]
        value, slope = jax.value_and_grad(depth)(step)
        return located(step), -value, jnp.abs(slope).max()

    climber = Mapped(one, batch=1)
    values, heights, slopes = climber((starts, np.asarray(seeds)))
    level = slopes < _CONVERGED
    best = int(np.argmax(np.where(level | ~level.any(), heights, -np.inf)))
    return Summit({name: values[name][best] for name in names}, float(heights[best]), bool(level[best]))
