"""The planner and its blocks for a NumPyro model of your own."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer.mcmc import MCMCKernel

from macrozoo.kernels.blocks import Block
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.infer.plan import Plan
from macrozoo.kernels.infer.planner import Assignment, Planner, check_sampler
from macrozoo.kernels.infer.sampler import Sampler, SamplerState
from macrozoo.kernels.infer.sweep import sweep
from macrozoo.kernels.trace.point import Model, Point, Values
from macrozoo.kernels.trace.starts import scatter
from macrozoo.kernels.trace.validity import DensityCheck
from macrozoo.kernels.trees import join, length, take
from macrozoo.kernels.xla.hardware import platform
from macrozoo.kernels.xla.jaxpr import is_traced, untraced
from macrozoo.kernels.xla.lapack import in_small_batches
from macrozoo.kernels.xla.mapping import Mapped

_PILOT_SWEEPS = 20
_START_TRIES = 32


def kernel(
    model: Model, /, *args: Any, blocks: Sequence[Block] | None = None, sampler: str = "gibbs", **kwargs: Any
) -> "PlannedKernel":
    """A kernel for `numpyro.infer.MCMC`: exact blocks where they are valid, and NUTS for the rest.

    Args:
        model: a NumPyro model function.
        *args, **kwargs: the model's arguments, if you want to read the kernel's `plan` before running it.
        blocks: the blocks to try, in the order of a sweep. By default each site is offered the block for
            its prior's family. Every `MarkovChain` site gets FFBS, listed or not.
        sampler: `"nuts"` keeps FFBS for paths and gives everything else to NUTS.

    The sampler always uses the arguments given to `MCMC.run`, and plans again if they are new.
    """
    if not callable(model):
        raise InputError(
            f"mz.kernel takes a NumPyro model function, not {model!r}. For a model of the zoo, use mz.fit."
        )
    check_sampler(sampler)
    planned = PlannedKernel(model, blocks, sampler)
    if args or kwargs:
        planned._prepare(args, kwargs)
    return planned


class PlannedKernel(MCMCKernel):
    """What `kernel` returns. `init_params` takes constrained values, for any of the sites."""

    sample_field = "z"
    default_fields = ("z", "diverging")

    def __init__(self, model: Model, blocks: Sequence[Block] | None, sampler: str) -> None:
        self.model = model
        self._blocks, self._choice = blocks, sampler
        self._arguments: list[Any] = []
        self._assignment: Assignment | None = None

    @property
    def plan(self) -> Plan:
        if self._assignment is None:
            raise InputError("The plan depends on the model's arguments. Give them to mz.kernel, or run MCMC first.")
        return self._assignment.plan

    def _prepare(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        arguments = [*args, *kwargs, *kwargs.values()]
        if self._assignment is not None and list(map(id, arguments)) == list(map(id, self._arguments)):
            return
        with untraced():  # Chains may be mapped over, and planning needs real numbers.
            self._planner, self._assignment = planned(Point(self.model, args, kwargs), self._blocks, self._choice)
            self._fallback = self._planner.scatterer.start(np.random.default_rng(0))
        self._arguments = arguments
        self._sampler = Sampler(self._planner.point, self._assignment)

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Values | None, model_args: Any, model_kwargs: Any
    ) -> SamplerState:
        if jnp.ndim(rng_key) > (0 if jax.dtypes.issubdtype(rng_key.dtype, jax.dtypes.prng_key) else 1):
            raise InputError(
                "chain_method='vectorized' is not supported. Use chain_method=jax.vmap, which is the same."
            )
        self._prepare(tuple(model_args), dict(model_kwargs or {}))
        point, latent = self._planner.point, self._planner.structure.latent
        for name in init_params or {}:
            if name not in latent:
                raise unknown("site in init_params", name, latent)
        given = {name: jnp.asarray(value, latent[name].dtype) for name, value in (init_params or {}).items()}

        def start(key: Array) -> SamplerState:
            scatter_key, chain_key = jax.random.split(key)
            values = {**self._start(point, scatter_key, given), **given}
            return self._sampler.init(chain_key, num_warmup, values, model_args, model_kwargs)

        return jax.jit(lambda key: _guarded(lambda: start(key)))(rng_key)

    def _start(self, point: Point, key: Array, given: Values) -> Values:
        tries = lax.map(lambda k: scatter(point, k, given), jax.random.split(key, _START_TRIES))
        valid = lax.map(lambda values: jnp.isfinite(point.at(values).log_density()), tries)
        return {k: jnp.where(valid.any(), v[valid.argmax()], self._fallback[k]) for k, v in tries.items()}

    def sample(self, state: SamplerState, model_args: Any, model_kwargs: Any) -> SamplerState:
        return _guarded(lambda: self._sampler.sample(state, model_args, model_kwargs))

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Callable[[Values], Values]:
        point = Point(self.model, tuple(model_args), dict(model_kwargs or {}))
        return lambda z: {**z, **_guarded(lambda: point.at(z).deterministic)}


class GibbsFunction:
    """What `gibbs_fn` returns: `HMCGibbs`'s callback, with the `sites` it updates and the `plan` behind them."""

    def __init__(self, point: Point, assignment: Assignment) -> None:
        self._point, self._updates = point, assignment.updates
        self.sites = list(dict.fromkeys(name for update in assignment.updates for name in update.block.sites))
        self.plan = assignment.plan

    def __call__(self, rng_key: Array, gibbs_sites: Values, hmc_sites: Values) -> Values:
        if set(gibbs_sites) != set(self.sites):
            raise InputError(
                f"HMCGibbs was given gibbs_sites={sorted(gibbs_sites)}, but the valid blocks update "
                f"{self.sites}. Pass this function's `sites`; its `plan` gives the reasons."
            )
        values = _guarded(lambda: sweep(self._point.at({**hmc_sites, **gibbs_sites}), self._updates, rng_key)[0].values)
        return {name: values[name] for name in gibbs_sites}


def gibbs_fn(model: Model, /, *args: Any, blocks: Sequence[Block] | None = None, **kwargs: Any) -> GibbsFunction:
    """The valid blocks as a callback for `HMCGibbs(NUTS(model), gibbs_fn=f, gibbs_sites=f.sites)`.

    `HMCGibbs` does not pass the model's arguments on, so they are given here, and must be the ones given
    to `MCMC.run`. For new data, make a new function. `kernel` has no such limit.
    """
    planner, assignment = planned(Point(model, args, kwargs), blocks, "gibbs")
    return GibbsFunction(planner.point, assignment)


def _guarded(work: Callable[[], Any]) -> Any:
    """NumPyro compiles these programs, so they miss the care that `compiled` takes against a hang."""
    return in_small_batches(work) if platform() == "cpu" else work()


def require_float64() -> None:
    if jnp.result_type(float) != jnp.float64:
        raise InputError("The blocks need float64. Call numpyro.enable_x64() before you make any arrays.")


def planned(point: Point, blocks: Sequence[Block] | None, sampler: str) -> tuple[Planner, Assignment]:
    require_float64()
    if is_traced((point.args, point.kwargs)):
        raise InputError("The planner needs the model's real arguments. Do not call it under jit or vmap over them.")
    planner = Planner(point, blocks, sampler)
    for block in blocks or ():
        for name in block.sites:
            if name not in planner.structure.latent:
                raise unknown("site", name, planner.structure.latent)
    return planner, planner.assign(piloted(planner))


def piloted(planner: Planner) -> Values:
    """Points at which to test blocks: scattered ones, and where a few sweeps of the blocks that pass there lead."""
    check = DensityCheck(planner.point)
    probes = planner.probes(check)
    updates = planner.assign(probes).updates

    def pilot(item: tuple[Array, Values]) -> Values:
        keys = jax.random.split(jax.random.key(item[0]), _PILOT_SWEEPS)
        return lax.scan(lambda z, key: (sweep(planner.point.at(z), updates, key)[0].values, None), item[1], keys)[0]

    reached = Mapped(pilot)((np.arange(length(probes)), probes))
    finite = np.isfinite(sum(planner.scatterer.terms(reached).values()))
    if finite.any():
        check(take(reached, finite))
    return join([probes, take(reached, finite)])
