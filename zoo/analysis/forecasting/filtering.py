"""What the data so far say in each period: filtered regimes, and pointwise likelihoods."""

import warnings

import numpy as np
import xarray as xr

from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.analysis.summary import FitWarning
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace.system import Filtered, StateSpace
from macrozoo.record.record import Record

_FUNCTION_DRAWS = 400
# Of the log-likelihood's estimate, which is then too low by half as much.
_NOISY = 4


def filter_ensemble(
    record: Record, draws: int | None, seed: int, information: InformationSet | None = None
) -> Ensemble:
    usual = record.definition.motion.filter_draws if record.is_stored("filters") else _FUNCTION_DRAWS
    return Ensemble.of(record, "filters", draws, usual, seed, 0, information)


def particle_count(state_space: StateSpace, given: int | None) -> int:
    if given is None:
        return state_space.particles
    # A particle has a state in each unit, before and after a step, and a weight. An exact filter has none.
    each = 8 * (2 * len(state_space.units) + 1) if state_space.particles else 0
    return whole_number("particles", given, 2, bytes_each=each, cure="Use fewer.")


def run_filters(ensemble: Ensemble, particles: int | None) -> list[Filtered]:
    with numerics():
        found = [
            state_space.filter(ensemble.d, ensemble.rng, particle_count(state_space, particles))
            for state_space in ensemble.state_spaces
        ]
    if (variance := sum(np.median(part.variance) for part in found if part.variance is not None)) > _NOISY:
        warnings.warn(
            f"Few of the filter's particles count, so the log-likelihood is too low, by {variance / 2:.0f} or more in "
            "all. Outliers do that, as do many paths. Raise particles. To compare fits, use mz.backtest.",
            FitWarning,
            stacklevel=5,
        )
    return found


def mean_probabilities(ensemble: Ensemble, parts: list[np.ndarray]) -> xr.DataArray:
    found = ensemble.by_unit(
        parts, ensemble.information.periods, "probability", regime=np.arange(parts[0].shape[-1]) + 1
    )
    return found.mean(("chain", "draw"))


def filtered(record: Record, draws: int | None = None) -> xr.DataArray:
    with numerics():
        ensemble = filter_ensemble(record, draws, 0)
        parts = [
            state_space.probabilities(ensemble.d, ensemble.rng, state_space.particles)
            for state_space in ensemble.state_spaces
        ]
    return mean_probabilities(ensemble, parts)


def log_likelihood(record: Record, particles: int | None, draws: int | None, seed: int, by_unit: bool) -> xr.DataArray:
    ensemble = filter_ensemble(record, draws, seed)
    parts, periods = [part.log_density for part in run_filters(ensemble, particles)], record.periods
    parts = [
        np.where(state_space.used.any(axis=1), part, np.nan)
        for state_space, part in zip(ensemble.state_spaces, parts, strict=True)
    ]
    if by_unit and record.is_stored("filters"):  # An edit may tie the units together.
        found = ensemble.by_unit([part[..., None] for part in parts], periods, "log_likelihood")
    else:
        found = ensemble.labelled(parts[0], periods, "log_likelihood")
    return found.assign_attrs(notes=ensemble.state_spaces[0].treatment)


def explained(record: Record) -> xr.DataArray:
    """The data, with NaN for each value that the likelihood leaves out."""
    ensemble = Ensemble.of(record, "filters", 1, None, 0)
    parts = [np.where(state_space.outcomes, state_space.y, np.nan) for state_space in ensemble.state_spaces]
    tiled = [np.broadcast_to(part, (len(ensemble.d), *part.shape)) for part in parts]
    return ensemble.by_series(tiled, record.periods, "observed").isel(chain=0, draw=0, drop=True)
