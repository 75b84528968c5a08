"""`mz.bind`: a model with its arguments, for NumPyro's own tools."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jax import Array
from numpyro import handlers

from macrozoo.analysis.summary import FitWarning
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.infer import marginal
from macrozoo.kernels.infer.api import GibbsFunction, PlannedKernel, piloted, require_float64
from macrozoo.kernels.infer.labels import is_symmetric
from macrozoo.kernels.infer.plan import Plan, Step
from macrozoo.kernels.infer.planner import Assignment, Planner, check_sampler
from macrozoo.kernels.infer.sampler import Sampler
from macrozoo.kernels.infer.starting import one_of, with_starts
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.trace.point import Model, Point, Values
from macrozoo.kernels.trees import stack
from macrozoo.kernels.xla.jaxpr import untraced
from macrozoo.models.registry import definition, resolved
from macrozoo.running.planning import make_labels, make_moves, make_planner, make_sampler
from macrozoo.running.request import Request, prepare

_STARTS = 64


class Mode(dict[str, np.ndarray]):
    """Each site's value, with the `log_density` there."""

    log_density: float


class Bound:
    """A model function and its arguments. `mz.bind` makes it. NumPyro's samplers need `numpyro.enable_x64()`.

    Draws are as the function has them: in its own units, with regimes counted from 0 and not put in order.

    Attributes:
        model: the NumPyro function, with any edits and replaced priors.
        kwargs: its arguments, as in `mcmc.run(key, **bound.kwargs)`.
    """

    def __init__(self, request: Request) -> None:
        self._request, self._plans = request, dict[str, tuple[Planner, Assignment, Values]]()
        self.model: Model = with_starts(request.point.model, lambda: self._starts)
        self.kwargs: dict[str, Any] = dict(request.point.kwargs)

    def kernel(self, sampler: str = "gibbs") -> PlannedKernel:
        """The blocks, NUTS and moves of `mz.fit`, as a kernel for `MCMC`. `sampler` is as there."""
        check_sampler(sampler)
        require_float64()
        planner, assignment, points = self._planned(sampler)
        labels = make_labels(self._request, planner, points)
        swapped = None if labels is None or is_symmetric(planner, labels, points) else labels
        whole = make_sampler(planner.point, assignment, swapped, make_moves(self._request, planner, points))
        return _BoundKernel(planner, assignment, whole, self._starts)

    def gibbs_fn(self) -> GibbsFunction:
        """The blocks, for `HMCGibbs(NUTS(bound.model), update, update.sites)`. NUTS is left one site or more.

        It has none of the joint moves that `kernel` has, so it may mix more slowly, or stay in one mode. Run several
        chains, and compare them.
        """
        require_float64()
        planner, assignment, _ = self._planned("gibbs")
        return GibbsFunction(planner.point, assignment if assignment.smooth else _sparing_one(planner, assignment))

    @cached_property
    def marginal(self) -> Model:
        """The model with its regimes summed out, for plain `NUTS` and for `SVI`. It takes `kwargs` too."""
        planner, assignment, _ = self._planned("gibbs")
        return marginal.marginal(planner.point, marginal.summed_block(planner, assignment))

    def mode(self, *, starts: int = 4, seed: int = 0) -> Mode:
        """The highest mode of `marginal` that optax's L-BFGS finds from so many scattered `starts`."""
        rng, count = np.random.default_rng(whole_number("seed", seed, 0)), whole_number("chains", starts, 1)
        planner, assignment, _ = self._planned("gibbs")
        with numerics():
            points = stack([planner.scatterer.start(rng) for _ in range(count)])
            found = marginal.climb(planner, assignment, points, list(rng.integers(2**32, size=count)))
        if not found.converged:
            warnings.warn(
                "No climb came to rest, so this is no mode. The density may rise without end, as where a variance or "
                "a hierarchical prior's scale goes to 0, or be highest at a truncation. Firm up that prior.",
                FitWarning,
                stacklevel=2,
            )
        mode = Mode(found.values)
        mode.log_density = found.log_density
        return mode

    def _planned(self, sampler: str) -> tuple[Planner, Assignment, Values]:
        if sampler not in self._plans:
            with untraced(), handlers.block(), numerics():
                planner = make_planner(self._request, sampler)
                points = piloted(planner) if self._request.edited else planner.probes()
                self._plans[sampler] = planner, planner.assign(points), points
        return self._plans[sampler]

    @cached_property
    def _starts(self) -> Values:
        """Scattered ones, of which each chain's key picks one."""
        with untraced(), handlers.block(), numerics():
            scatterer, rng = make_planner(self._request, "gibbs").scatterer, np.random.default_rng(0)
            return scatterer.starts(rng, _STARTS)


class _BoundKernel(PlannedKernel):
    def __init__(self, planner: Planner, assignment: Assignment, sampler: Sampler, starts: Values) -> None:
        super().__init__(planner.point.model, None, planner.sampler)
        self._planner, self._assignment, self._sampler, self._starts = planner, assignment, sampler, starts

    def _prepare(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        own = self._planner.point.kwargs
        if args or kwargs.keys() != own.keys() or any(kwargs[name] is not own[name] for name in own):
            raise InputError("This kernel takes **bound.kwargs as they stand. For other data or options, bind again.")

    def _start(self, point: Point, key: Array, given: Values) -> Values:
        return one_of(self._starts, key)


def _sparing_one(planner: Planner, assignment: Assignment) -> Assignment:
    """With the smallest site that has blocks to itself, and no bound in its way, left to NUTS."""
    structure, updates = planner.structure, assignment.updates
    shared = {name for update in updates for name in update.block.sites if len(update.block.sites) > 1}
    free = [k for k in structure.latent if k not in shared and planner.is_smooth(k) and not structure.stepwise[k]]
    if not free or len(structure.latent) == 1:
        raise InputError("The blocks take every site, and none suits NUTS, which HMCGibbs needs. Use bound.kernel().")
    # NumPyro refuses a support whose ends are arrays.
    spared = min(
        free, key=lambda name: ("Interval" in structure.sites[name].support.__name__, structure.latent[name].size)
    )
    steps = {**assignment.plan, spared: Step(spared, "NUTS", "HMCGibbs needs one site for it")}
    kept = tuple(update for update in updates if spared not in update.block.sites)
    return replace(assignment, updates=kept, smooth=(spared,), plan=Plan(list(steps.values()), []))


def bind(
    name: str | Model,
    data: pd.DataFrame,
    *,
    model: Model | None = None,
    priors: Mapping[str, Any] | None = None,
    **options: Any,
) -> Bound:
    """A model with its arguments, for `MCMC`, `HMCGibbs`, `Predictive`, `SVI` and the like. Nothing is fitted.

    Args:
        name, data, model, priors, **options: as for `mz.fit`.
    """
    name, model = resolved(name, model, data)
    with numerics():
        request = prepare(definition(name), data, model, priors, options, verbs_own=("model", "priors"))
    for message in request.problem.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return Bound(request)
