"""NumPyro's NUTS for the sites that no block takes.

NumPyro's own `NUTS` kernel would do as a part of `Gibbs`, but for three things that this one changes. A
leapfrog step evaluates only the densities that depend on its sites. Supports may have array bounds, or
bounds that depend on other sites. And it works in coordinates whitened by the conditional's curvature,
because a VAR's coefficients are far too correlated, and too varied in their units, for a diagonal metric.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpyro.distributions import Laplace, biject_to
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.hmc_util import build_adaptation_schedule

from macrozoo.kernels.blocks import Block
from macrozoo.kernels.infer.sweep import TRANSITIONS_KWARG, PointKernel, all_valid
from macrozoo.kernels.trace.point import Point, Site, Values

# Beyond this many unknowns, two dense products a step cost more than whitening saves.
_LARGEST_WHITENED = 1500


class NUTSState(NamedTuple):
    z: Values
    hmc: HMCState
    whitening: tuple[Array, Array] | None  # W and its inverse, where unconstrained values = W @ position
    valid: Array
    rng_key: Array


class ConditionalNUTS(PointKernel):
    first_step_size = 0.5
    method = "NUTS"
    hard_truncations: tuple[str, ...] = ()  # Factors left out of the potential.

    def __init__(self, point: Point, sites: Sequence[str], integrated: Block | None = None) -> None:
        """`integrated` is the normalised block of a site that holds probabilities."""
        super().__init__(point)
        self._integrated = integrated
        self.sites = self.smooth = tuple(sites)
        self._init, self._sample = hmc(potential_fn_gen=lambda potential: potential, algo="NUTS")

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Values, model_args: Any, model_kwargs: Any
    ) -> NUTSState:
        # Whitening is settled in the opening window, before NumPyro starts to estimate its diagonal metric.
        opening = build_adaptation_schedule(num_warmup)[0].end
        self._whiten_at = sorted({0, opening // 8, opening // 4, opening // 2, 3 * opening // 4}) if num_warmup else []
        point = self.locate(init_params, model_args, model_kwargs)
        position, _ = ravel_pytree(self._unconstrain(point))
        state = self._begin(rng_key, num_warmup, position, point)
        identity = jnp.eye(position.size) if position.size <= _LARGEST_WHITENED else None
        whitening = None if identity is None else (identity, identity)
        return NUTSState(init_params, state, whitening, jnp.array(True), rng_key)

    def sample(self, state: NUTSState, model_args: Any, model_kwargs: Any) -> NUTSState:
        point = self.locate(state.z, model_args, model_kwargs)
        state = state._replace(hmc=state.hmc._replace(i=(model_kwargs or {}).get(TRANSITIONS_KWARG, state.hmc.i)))
        free, unravel = ravel_pytree(self._unconstrain(point))
        terms = [term for term in point.touching(self.sites) if term not in self.hard_truncations]

        def potential(flat: Array, at: Point = point) -> Array:
            values, log_jacobian = self._constrain(at, unravel(flat))
            return -self._log_density(at.at(values), terms) - log_jacobian

        whitening = state.whitening
        if whitening is not None and self._whiten_at:
            kinks = ravel_pytree({name: _kink(point.sites[name], value) for name, value in unravel(free).items()})[0]
            due = jnp.isin(state.hmc.i, jnp.array(self._whiten_at))
            whitening = lax.cond(due, lambda old: _whitening(potential, free, kinks, old), lambda old: old, whitening)

        def colour(position: Array) -> Array:
            return position if whitening is None else whitening[0] @ position

        def whitened(position: Array, at: Point = point) -> Array:
            return potential(colour(position), at)

        def located(position: Array, at: Point = point) -> Point:
            return at.at(self._constrain(at, unravel(colour(position)))[0])

        position = free if whitening is None else whitening[1] @ free
        energy, gradient = jax.value_and_grad(whitened)(position)
        start = state.hmc._replace(z=position, potential_energy=energy, z_grad=gradient, rng_key=state.rng_key)
        end, reached = self._advance(start, point, whitened, located)
        values = {name: reached.values[name] for name in self.sites}
        # NUTS would stand still on a NaN and call every step a divergence.
        valid = all_valid({**values, " energy": energy, " gradient": gradient})
        return NUTSState(values, end, whitening, valid, end.rng_key)

    def _log_density(self, point: Point, terms: Sequence[str]) -> Array:
        if self._integrated is None:
            return point.log_density(terms)
        # A marginal density is the joint one over the conditional one, at any value.
        site = self._integrated.site
        even = {site: jnp.full_like(point.values[site], 1 / point.values[site].shape[-1])}
        joint = point.at(even).log_density(dict.fromkeys([*terms, *point.touching([site])]))
        return joint - self._integrated.conditional(point).log_prob(even)

    def _begin(self, key: Array, num_warmup: int, position: Array, point: Point) -> HMCState:
        # Each sweep evaluates the real potential afresh, so a stand-in spares one compilation of it.
        return self._init(position, num_warmup, step_size=self.first_step_size, model_args=(jnp.sum,), rng_key=key)

    def _advance(
        self, start: HMCState, point: Point, potential: Callable[..., Array], located: Callable[..., Point]
    ) -> tuple[HMCState, Point]:
        """One transition. Both functions take a position and, if it is not `point`, where the other sites stand."""
        end = self._sample(start, (potential,))
        return end, located(end.z)

    def _unconstrain(self, point: Point) -> Values:
        return {name: biject_to(point.sites[name].fn.support).inv(point.values[name]) for name in self.smooth}

    def _constrain(self, point: Point, free: Values) -> tuple[Values, Array]:
        values, log_jacobians = {}, []

        def fill(message: dict[str, Any]) -> Array:
            name, to_support = message["name"], biject_to(message["fn"].support)
            values[name] = to_support(free[name])
            log_jacobians.append(jnp.sum(to_support.log_abs_det_jacobian(free[name], values[name])))
            return values[name]

        replace(point, values={k: v for k, v in point.values.items() if k not in free}).run(fill)
        return values, jnp.sum(jnp.array(log_jacobians))


def _kink(site: Site, free: Array) -> Array:
    """A Laplace prior's curvature is all at one point, where no Hessian sees it. Its precision stands in."""
    return jnp.broadcast_to(1 / site.family.variance if isinstance(site.family, Laplace) else 0.0, free.shape)


def _whitening(
    potential: Callable[[Array], Array], free: Array, kinks: Array, old: tuple[Array, Array]
) -> tuple[Array, Array]:
    """W with W W' near the inverse of the absolute Hessian at `free`, and W's inverse. It affects speed only."""
    gradient, along = jax.linearize(jax.grad(potential), free)
    hessian = lax.map(along, jnp.eye(free.size)) + jnp.diag(kinks)
    diagonal = jnp.abs(jnp.diagonal(hessian))
    # Where the potential is straight, its slope gives the scale.
    scale = jnp.sqrt(jnp.where(diagonal > 0, diagonal, jnp.where(gradient != 0, gradient**2, 1)))
    both_ways, level = jnp.array([[1.0], [-1.0]]), potential(free)

    def sharpen(_: Array, scale: Array) -> Array:
        """A step of 1 / scale each way should cost 1 in all. Kinks in the likelihood can make it far more."""
        rise = lax.map(lambda step: (lax.map(potential, free + both_ways * step) - level).sum(), jnp.diag(1 / scale))
        return scale * jnp.where(jnp.isfinite(rise), jnp.maximum(rise / 2, 1) ** 0.75, 1)

    sharper = lax.fori_loop(0, 3, sharpen, scale)
    hessian, scale = hessian + jnp.diag(sharper**2 - scale**2), sharper
    curvature, axes = jnp.linalg.eigh(hessian / scale / scale[:, None])
    root = jnp.sqrt(jnp.where(jnp.abs(curvature) > 1e-12, jnp.abs(curvature), 1))
    new = axes / root / scale[:, None], (axes * root * scale[:, None]).T
    usable = jnp.isfinite(new[0]).all() & jnp.isfinite(new[1]).all()
    return jnp.where(usable, new[0], old[0]), jnp.where(usable, new[1], old[1])
