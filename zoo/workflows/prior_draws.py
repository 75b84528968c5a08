"""Draws from a model's prior, and `mz.prior_predictive`."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import numpyro
import pandas as pd
from jax import Array

from macrozoo.analysis.forecasting import predictive
from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.trace.point import Model, Values
from macrozoo.kernels.trace.structure import describe
from macrozoo.kernels.trace.validity import DensityCheck
from macrozoo.kernels.trees import join, take
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.registry import definition, resolved
from macrozoo.record.function import FittedFunction
from macrozoo.record.names import PATH
from macrozoo.results.replicates import Replicates
from macrozoo.running.functions import fitted_function, with_rule
from macrozoo.running.request import Request, prepare

REWEIGHTED = "A factor reweights the prior or the path, so they cannot be drawn. Remove it to simulate."
_CHECKED = 32
_MOST_TRIES = 500
_AT_ONCE = 128


def prior_predictive(
    name: str | Model,
    data: pd.DataFrame,
    *,
    model: Model | None = None,
    priors: Mapping[str, Any] | None = None,
    draws: int = predictive.DRAWS,
    seed: int = 0,
    **options: Any,
) -> Replicates:
    """Simulate data sets from the prior that `mz.fit` would use with these arguments. Nothing is fitted."""
    draws, rng = whole_number("draws", draws, 1), np.random.default_rng(whole_number("seed", seed, 0))
    with numerics():
        name, model = resolved(name, model, data)
        request = prepare(
            definition(name), data, model, priors, options, verbs_own=("model", "priors", "draws", "seed")
        )
        predictive.require_data_sets(draws, len(request.problem.coords["time"]), request.data)
        filled = np.repeat(request.completion.filled[None], draws, axis=0) if request.completion else None
        request = request.filled or request
        (parameters, function), problem = _from_prior(request, draws, rng), request.problem
        design = {key: values for key, (_, values) in problem.constants.items()}
        information = InformationSet(
            request.definition,
            request.data,
            request.tables,
            design,
            problem.options,
            problem.coords["time"],
            request.sample_options,
        )
        path, source = (
            np.zeros((draws, len(information.units) or 1, 0), int),
            (function, "simulation") if function else None,
        )
        ensemble = Ensemble(information, parameters, path, np.arange(draws), rng, function=source, completed=filled)
        return Replicates(predictive.simulated(ensemble, "prior", False))


def simulating(request: Request, function: FittedFunction | None, violations: Mapping[str, float]) -> bool:
    """Whether it is the function that must simulate, and not the law of motion. Raises if neither can."""
    law = request.definition.motion
    if function is None or not law.fault(violations, "simulation"):
        law.require(violations, "simulation")
        return False
    function.reading("simulation")
    return True


def _from_prior(request: Request, draws: int, rng: np.random.Generator) -> tuple[Values, FittedFunction | None]:
    """The law of motion's parameters, or else the sites and their function. Truncations are met by rejection."""
    check_drawable(request, {}, "Remove it to simulate from the prior.")
    readable = request.edited and request.problem.dated is not None
    drawer, kept, factors, function = prior_drawer(request, {}, whole=readable), [], np.zeros(0), None
    for attempt in range(_MOST_TRIES * draws // _AT_ONCE + 1):
        values, parameters, violations, _, truncations = drawer(rng.integers(2**32, size=_AT_ONCE))
        if np.isfinite(sum(violations.values())).mean() < 0.25:
            raise InputError(
                "This prior is so vague that most of its draws overflow, so it has no data sets to show. "
                "Give firmer priors= to the sites that set the others' scales."
            )
        if not attempt:
            # A vague prior has draws so extreme that rounding alone violates an assumption.
            typical = {name: float(np.quantile(np.nan_to_num(each), 0.25)) for name, each in violations.items()}
            function = fitted_function(request, values) if readable else None
            if function and not request.definition.motion.fault(typical, "simulation"):
                typical |= function.hidden_violations()
            function = function if simulating(request, function, typical) else None
        kept.append(take(with_rule(request, values) if function else parameters, np.isfinite(truncations)))
        factors = np.append(factors, truncations[np.isfinite(truncations)])
        if len(np.unique(factors)) > 1:
            raise InputError(
                "A factor reweights the prior, so it cannot be drawn. Remove it to simulate from the prior."
            )
        if len(factors) >= draws:
            return take(join(kept), slice(draws)), function
    raise InputError(
        f"Fewer than 1 in {_MOST_TRIES} draws from the prior meet its truncations, such as stationarity or the "
        "regimes' order. Give a prior that mostly lies within them."
    )


def prior_drawer(request: Request, given: Values, whole: bool = True) -> Mapped:
    """From seeds to draws of the sites not `given`, ignoring factors.

    Each draw has its values if it is to be `whole`, its law of motion's parameters and violations, whether each given
    value is in its support, and the factors' log density.
    """
    latent = [name for name, site in request.sites.items() if site.latent]
    factors = [name for name, site in request.sites.items() if site.factor]

    def draw(seed: Array) -> Any:
        keys = dict(zip(latent, jax.random.split(jax.random.key(seed), len(latent)), strict=True))
        known = request.point.at(jax.tree.map(jax.numpy.asarray, given))
        trace = known.run(lambda m: m["fn"].sample(keys[m["name"]], m["kwargs"]["sample_shape"]))
        point = request.point.at({name: jax.numpy.asarray(trace[name]["value"]) for name in latent})
        inside = {name: point.sites[name].fn.support(point.values[name]).all() for name in given}
        with numpyro.validation_enabled(False):
            reading = request.definition.motion.read(point, request.problem.arguments)
        return point.values if whole else {}, *reading, inside, point.log_density(factors)

    return Mapped(draw)


def check_drawable(request: Request, given: Values, cure: str) -> None:
    structure = describe(request.point)
    factors = {name for name, site in structure.sites.items() if site.factor}
    for name in (name for name in structure.latent if name not in given):
        for factor in set(structure.children[name]) & factors - set(structure.stepwise[name]):
            raise InputError(
                f"The factor {factor!r} reshapes the prior of {name!r}, which cannot then be drawn. {cure}"
            )
    if set(structure.children.get(PATH, ())) & factors:
        raise InputError(REWEIGHTED)
    if request.edited:
        DensityCheck(request.point)(prior_drawer(request, given)(np.arange(_CHECKED))[0])
