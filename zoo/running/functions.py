"""Give a record its model function, if its results need that."""

from dataclasses import replace

import numpy as np

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace.function import SeriesFunction, find_paths
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.trees import length, take
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.record.function import FittedFunction
from macrozoo.record.names import PATH, UNCERTAINTY
from macrozoo.record.record import Record
from macrozoo.running.request import Request

_ENDS = np.array([0, -1])


def fitted_function(request: Request, draws: Values) -> FittedFunction | None:
    """None if the function is the zoo's own, or results cannot be read from one of its kind."""
    dated, definition = request.problem.dated, request.definition
    if dated is None or not request.edited:
        return None
    periods, ruled = request.problem.coords["time"], len(definition.regime_names)
    series = request.data.to_numpy().reshape(len(request.data.index.unique(0)), -1)
    series, point = (request.completion.filled if request.completion else series), (request.filled or request).point
    function, uncertainty = SeriesFunction(point, dated.lagging, ruled), definition.motion.shocks([], {}, None)
    probes = take(with_rule(request, draws), _ENDS)
    sample = series, request.tables, periods
    return dated.fitted(function, dated, *sample, probes, request.regimes, UNCERTAINTY in uncertainty)


def with_rule(request: Request, draws: Values) -> Values:
    """With a place for regimes that the function computes, which draws from the prior lack."""
    if not request.definition.regime_names:
        return draws
    return {PATH: np.zeros((length(draws), len(request.problem.coords["time"])), int), **draws}


def with_function(record: Record, request: Request) -> Record:
    """A record that the stored reduced form serves in full stays as it is."""
    function = fitted_function(request, _probes(record, request)) if request.problem.dated else None
    if function is None:
        return record
    if record.is_stored("responses"):
        record = replace(record, violations={**record.violations, **function.hidden_violations()})
    if not record.needs_function:
        return record
    function.trace()  # Now, before a global variable that it reads can change.
    return replace(record, function=function)


def require_same_function(record: Record, request: Request, priors_given: bool) -> None:
    """That a function which is given for a saved run is the one that made it."""
    latent, replaced = [name for name, site in request.sites.items() if site.latent], record.settings["priors"]
    cure = "Give the function that made the run" + (", and its priors=." if replaced else ".")
    if replaced and not priors_given and (function := fitted_function(request, {"": _ENDS})):
        with numerics():
            dated = find_paths(function.function, function.given())
        for name in (name for name in replaced if name in dated):
            raise InputError(f"The run replaced the prior of the path {name!r}, which results rest on. {cure}")
    for name in latent:
        if (found := record.site(name)) is None or found.shape[2:] != request.sites[name].shape:
            raise InputError(f"The run has no draws of the site {name!r}, in the shape that this function has. {cure}")

    def densities(values: Values) -> Values:
        point = request.point.at(values)
        return {
            "lp_data": point.log_likelihood(),
            **({"lp": point.log_density()} if priors_given or not replaced else {}),
        }

    with numerics():
        found = Mapped(densities)(take(record.draws(latent), _ENDS))
    for name in found.keys() & set(record.statistics):
        stored = record.statistics[name].values.ravel()[_ENDS] - request.problem.log_jacobian
        if not np.allclose(found[name], stored, 1e-7, 1e-6):
            raise InputError(
                f"At the run's first draw, this function has the log density {found[name][0]:.6g}, and the run's had "
                f"{stored[0]:.6g}. {cure} Any global variable that it reads must be as it was."
            )


def _probes(record: Record, request: Request) -> Values:
    latent = [name for name, site in (request.filled or request).sites.items() if site.latent]
    return record.draws([*latent, *[PATH] * bool(request.definition.regime_names)]) if request.edited else {}
