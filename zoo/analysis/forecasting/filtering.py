"""What the data so far say in each period: filtered regimes, and pointwise likelihoods."""

import numpy as np
import xarray as xr

from macrozoo.analysis.forecasting.ensemble import Evidence, Outlook
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace.system import Course, Filtered
from macrozoo.record.record import Record


def filter_ensemble(record: Record, draws: int | None, seed: int, evidence: Evidence | None = None) -> Outlook:
    return Outlook.of(record, "filters", draws, record.definition.motion.filter_draws, seed, 0, evidence)


def particle_count(course: Course, given: int | None) -> int:
    if given is None:
        return course.particles
    # A particle has a state in each unit, before and after a step, and a weight. An exact filter has none.
    each = 8 * (2 * len(course.units) + 1) if course.particles else 0
    return whole_number("particles", given, 2, bytes_each=each, cure="Use fewer.")


def run_filters(outlook: Outlook, particles: int | None) -> list[Filtered]:
    with numerics():
        return [course.filter(outlook.d, outlook.rng, particle_count(course, particles)) for course in outlook.courses]


def mean_probabilities(outlook: Outlook, parts: list[np.ndarray]) -> xr.DataArray:
    found = outlook.by_unit(parts, outlook.evidence.periods, "probability", regime=np.arange(parts[0].shape[-1]) + 1)
    return found.mean(("chain", "draw"))


def filtered(record: Record, draws: int | None = None) -> xr.DataArray:
    with numerics():
        outlook = filter_ensemble(record, draws, 0)
        parts = [course.chances(outlook.d, outlook.rng, course.particles) for course in outlook.courses]
    return mean_probabilities(outlook, parts)


def log_likelihood(record: Record, particles: int | None, draws: int | None, seed: int, by_unit: bool) -> xr.DataArray:
    outlook = filter_ensemble(record, draws, seed)
    parts, periods = [part.log_density for part in run_filters(outlook, particles)], record.periods
    if by_unit:
        parts = [
            np.where(course.used.any(axis=1), part, np.nan) for course, part in zip(outlook.courses, parts, strict=True)
        ]
        found = outlook.by_unit([part[..., None] for part in parts], periods, "log_likelihood")
    else:
        found = outlook.labelled(parts[0], periods, "log_likelihood")
    return found.assign_attrs(notes=outlook.courses[0].treatment)


def explained(record: Record) -> xr.DataArray:
    """The data, with NaN for each value that the likelihood leaves out."""
    outlook = Outlook.of(record, "filters", 1, None, 0)
    parts = [np.where(course.outcomes, course.y, np.nan) for course in outlook.courses]
    tiled = [np.broadcast_to(part, (len(outlook.d), *part.shape)) for part in parts]
    return outlook.by_series(tiled, record.periods, "observed").isel(chain=0, draw=0, drop=True)
