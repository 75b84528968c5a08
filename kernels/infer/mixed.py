"""NumPyro's `MixedHMC` for the smooth sites and one small discrete one, in the coordinates that NUTS uses."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from numpyro import handlers
from numpyro.distributions import constraints
from numpyro.infer import HMC, MixedHMC
from numpyro.infer.hmc import HMCState
from numpyro.infer.mixed_hmc import MixedHMCState

from macrozoo.kernels.blocks.single import EnumerationBlock, possible_values
from macrozoo.kernels.infer.nuts import ConditionalNUTS
from macrozoo.kernels.infer.sweep import metropolis
from macrozoo.kernels.trace.point import Point

_LENGTH = 1.5
_MOST_STEPS = 256


def _surrogate(potential: Callable[[Array, Array], Array], size: int, options: int) -> None:
    """`MixedHMC` takes only a model, and only discrete sites that count from 0."""
    index = numpyro.sample("index", dist.Categorical(logits=jnp.zeros(options)).mask(False))
    position = numpyro.sample("position", dist.ImproperUniform(constraints.real, (), (size,)))
    with handlers.block():  # The real model's sites are no business of this one's.
        energy = potential(position, index)
    numpyro.factor("density", -energy)


class ConditionalMixedHMC(ConditionalNUTS):
    """Two steps are added to NumPyro's transition.

    It updates the discrete site at the end of a trajectory, and undoes that if the trajectory is rejected. That
    favours values under which trajectories fail, so after a rejection the site is drawn afresh. And
    `hard_truncations` would drive its adapted step size to zero, so they get a Metropolis test of their own.
    """

    method = "MixedHMC"

    def __init__(self, point: Point, smooth: Sequence[str], discrete: str, hard_truncations: Sequence[str]) -> None:
        super().__init__(point, smooth)
        self.sites, self.hard_truncations, self._discrete = (*smooth, discrete), tuple(hard_truncations), discrete

    def _begin(self, key: Array, num_warmup: int, position: Array, point: Point) -> HMCState:
        inner = HMC(_surrogate, step_size=self.first_step_size, trajectory_length=_LENGTH)
        self._kernel = MixedHMC(inner, num_discrete_updates=1)
        arguments = (lambda z, _: z.sum()), position.size, len(possible_values(point.sites[self._discrete]))
        start = {"index": jnp.zeros((), int), "position": position}
        return _flat(self._kernel.init(key, num_warmup, start, arguments, {}).hmc_state)

    def _advance(
        self, start: HMCState, point: Point, potential: Callable[..., Array], located: Callable[..., Point]
    ) -> tuple[HMCState, Point]:
        name, options = self._discrete, possible_values(point.sites[self._discrete])
        key, length_key, wall_key, redraw_key = jax.random.split(start.rng_key, 4)
        step_size = jnp.maximum(start.adapt_state.step_size, _LENGTH / _MOST_STEPS)
        nested = start._replace(
            **{field: {"position": getattr(start, field)} for field in ("z", "z_grad", "r")},
            adapt_state=start.adapt_state._replace(step_size=step_size),
            trajectory_length=_LENGTH * jax.random.uniform(length_key, minval=0.5, maxval=1.5),
        )
        before = MixedHMCState({"index": point.values[name] - options[0], **nested.z}, nested, key, jnp.zeros(()))
        arguments = (lambda z, index: potential(z, point.at({name: options[index]}))), start.z.size, len(options)
        after = self._kernel.sample(before, arguments, {})
        end = _flat(after.hmc_state)._replace(trajectory_length=start.trajectory_length)

        moved = located(end.z, point.at({name: options[after.z["index"]]}))
        log_ratio = moved.log_density(self.hard_truncations) - point.log_density(self.hard_truncations)
        log_ratio = jnp.where((end.z == start.z).all(), -jnp.inf, log_ratio)
        values, kept = metropolis(wall_key, point.values, {site: moved.values[site] for site in self.sites}, log_ratio)
        redraw = EnumerationBlock(name).conditional(point).sample
        values[name] = lax.cond(kept, lambda: values[name], lambda: redraw(redraw_key)[name])
        return end, point.at(values)


def _flat(state: HMCState) -> HMCState:
    return state._replace(**{field: getattr(state, field)["position"] for field in ("z", "z_grad", "r")})
