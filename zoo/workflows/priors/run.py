"""`mz.sensitivity`."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.analysis.results import record_of
from macrozoo.analysis.summary import FitWarning
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.trace.point import Model
from macrozoo.results.fit import Fit
from macrozoo.results.sensitivity import Sensitivity, measured
from macrozoo.running.devices import Devices
from macrozoo.running.editing import describe_prior
from macrozoo.running.legs import Steps, ended_jobs
from macrozoo.running.progress import Reporter
from macrozoo.running.request import Request
from macrozoo.running.task import Outcome, RunOptions, Task
from macrozoo.workflows.priors import widening

_NAMED: dict[str, Callable[[Fit], Any]] = {
    "regimes": Fit.regimes,
    "uncertainty": Fit.uncertainty,
    "effects": Fit.effects,
    "irf": lambda fit: fit.irf(12),
}


def sensitivity(
    name: str | Model,
    data: pd.DataFrame,
    result: str | Callable[[Fit], Any],
    *,
    widths: Sequence[float] = (0.5, 2),
    sites: str | Sequence[str] | None = None,
    device: Devices = None,
    progress: bool = True,
    **keywords: Any,
) -> Sensitivity:
    """Fit a model under tighter and looser priors, and flag the results that the prior decides.

    Args:
        name, data: as for `mz.fit`.
        result: `"regimes"`, `"uncertainty"`, `"effects"`, `"irf"` or a site's name; or a function from a fit to
            labelled draws or probabilities, such as `lambda fit: fit.irf(8).sel(shock="rate", horizon=8)`.
        widths: multiples of each prior's spread. The prior as it stands, 1, is always fitted too.
        sites: whose priors to change. By default, all whose spread the model does not learn.
        device, progress, **keywords: as for `mz.fit`.
    """
    given: list[Any] = list(widths) if pd.api.types.is_list_like(widths) else [widths]
    if not all(isinstance(w, Real) and 0 < float(w) < np.inf for w in given) or not set(given) - {1}:
        raise InputError(f"widths are positive multiples of the prior's spread, such as (0.5, 2), not {widths!r}.")
    for key in {"out", "overwrite"} & set(keywords):
        raise InputError(f"mz.sensitivity takes no {key}. Save one of its fits with .fits[1].save(folder).")
    task = Task.of(name, data, keywords)
    if task.schedule.chains < 2:
        raise InputError("mz.sensitivity needs two chains or more, to tell the prior's effect from their noise.")
    request = task.request()
    read = _reader(result, request)
    with numerics():
        chosen = widening.chosen_sites(request, sites)

    def fitted(width: float, device: Devices) -> Steps[Outcome]:
        Reporter(progress).say(f"The prior at {width:g} times its width.")
        own = replace(task, model=widening.widened(request.point.model, chosen, width), priors=None)
        return (yield from own.running(RunOptions(progress, device)))

    jobs = {width: task.job(partial(fitted, width), request, whole=True) for width in (1.0, *map(float, given))}
    fits, found = {}, {}
    for width, ended in ended_jobs(jobs, device):
        if isinstance(ended, Exception):
            raise ended
        record = ended.record
        priors = {site: describe_prior(prior) for site, prior in (task.priors or {}).items()}
        priors |= {site: f"{priors.get(site, 'its own')}, {width:g} times as wide" for site in chosen if width != 1}
        fits[width] = Fit(record.with_settings(edited=task.model is not None, priors=priors))
        found[width] = measured(fits[width], read)
    outcome = Sensitivity(dict(sorted(fits.items())), found, chosen)
    for message in outcome.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return outcome


def _reader(result: Any, request: Request) -> Callable[[Fit], Any]:
    if callable(result):
        return result
    model = request.definition
    offered = ["regimes", *model.results.headlines] if request.regimes > 1 else model.results.headlines
    stored = [
        k
        for k, site in request.sites.items()
        if site.latent and not site.regimes and k not in (*model.sampler.transient, *model.sampler.states)
    ]
    if str(result) not in (known := [*offered, *stored]):
        raise unknown("result", result, known)
    return _NAMED.get(result) or (
        lambda fit: record_of(fit).posterior[f"{result}_value" if result in request.coords else result]
    )
