"""What the data so far say in each period: filtered regimes, and pointwise likelihoods."""

import warnings

import numpy as np
import xarray as xr

from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.analysis.summary import FitWarning
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace.incomplete import Incomplete, Observations, incomplete_filter, particles_for
from macrozoo.kernels.statespace.system import Filtered, StateSpace
from macrozoo.record.record import Record

_FUNCTION_DRAWS = 400
# Of the log-likelihood's estimate, which is then too low by half as much.
_NOISY = 4
_DRAWS_WITH_HOLES = 100
_MARGIN = 24
_INTEGRATED = "A Kalman filter integrates out the missing values, but for those of the presample."


def filter_ensemble(
    record: Record, draws: int | None, seed: int, information: InformationSet | None = None
) -> Ensemble:
    usual = record.definition.motion.filter_draws if record.is_stored("filters") else _FUNCTION_DRAWS
    if record.has_imputed and not information:
        usual = min(usual, _DRAWS_WITH_HOLES)
    return Ensemble.of(record, "filters", draws, usual, seed, 0, information)


def restart(record: Record, newer: InformationSet, kept: int) -> int:
    """The period from which to filter `newer` data: long enough before the first that changes, or that is `kept`."""
    old, new = record.data, newer.data.iloc[: len(record.data)]
    changed = ((old != new) & (old.notna() | new.notna())).any(axis=1).to_numpy()
    first = old.index.get_level_values(0)[changed].min() if changed.any() else record.periods[-1] + 1
    first = min(int(record.periods.searchsorted(first)), kept, len(record.periods))
    # The draws' own values are right up to there, unless some of them are imputed.
    return max(0, first - _MARGIN * record.has_imputed)


def with_holes(
    ensemble: Ensemble,
    particles: int | None,
    first: int = 0,
    kept: int | None = None,
    values: np.ndarray | None = None,
    ahead: int = 0,
) -> list[Incomplete]:
    """Each state space's filter from period `first`. The ensemble's data take its draws from period `kept` on.

    `values`, (date, series), stand in for the data.
    """
    information, found = ensemble.information, []
    values = information.data.to_numpy().reshape(len(information.dates), -1) if values is None else values
    particles = particles and whole_number(
        "particles", particles, 2, bytes_each=8 * values.shape[1] ** 2, cure="Use fewer."
    )
    # A slower series' value rests on periods before its own.
    reach = max(map(len, information.slower.values()), default=1) - 1
    kept = len(information.periods) if kept is None else max(kept - reach, 0)
    for space in ensemble.state_spaces:
        rows = np.arange(len(values) - len(space.series), len(values)).clip(0)
        sums = {k: information.sums[column] for k, column in enumerate(space.columns) if column in information.sums}
        given = Observations(values[rows[:, None], space.columns], sums, min(first, kept), kept)
        found.append(incomplete_filter(space, ensemble.d, given, ensemble.rng, particles_for(space, particles), ahead))
        if ensemble.completed is not None and space.completed is not None:
            space.completed[:, space.presample + kept :] = found[-1].drawn
            ensemble.completed[:, len(values) - found[-1].drawn.shape[1] :, space.columns] = found[-1].drawn
    return found


def particle_count(state_space: StateSpace, given: int | None) -> int:
    if given is None:
        return state_space.particles
    # A particle has a state in each unit, before and after a step, and a weight. An exact filter has none.
    each = 8 * (2 * len(state_space.units) + 1) if state_space.particles else 0
    return whole_number("particles", given, 2, bytes_each=each, cure="Use fewer.")


def run_filters(ensemble: Ensemble, particles: int | None) -> list[Filtered]:
    with numerics():
        if ensemble.completed is not None:
            return checked([part.filtered for part in with_holes(ensemble, particles)])
        spaces = ensemble.state_spaces
        return checked([each.filter(ensemble.d, ensemble.rng, particle_count(each, particles)) for each in spaces])


def checked(found: list[Filtered]) -> list[Filtered]:
    if (variance := sum(np.median(part.variance) for part in found if part.variance is not None)) > _NOISY:
        warnings.warn(
            f"Few of the filter's particles count, so the log-likelihood is too low, by {variance / 2:.0f} or more in "
            "all. Outliers do that, as do many paths. Raise particles. To compare fits, use mz.backtest.",
            FitWarning,
            stacklevel=6,
        )
    return found


def filtered(record: Record, draws: int | None = None) -> xr.DataArray:
    with numerics():
        ensemble = filter_ensemble(record, draws, 0)
        if ensemble.completed is None:
            parts = [each.probabilities(ensemble.d, ensemble.rng, each.particles) for each in ensemble.state_spaces]
        else:
            parts = [part.filtered.probabilities for part in with_holes(ensemble, None)]
    regimes = np.arange(parts[0].shape[-1]) + 1
    return ensemble.by_unit(parts, ensemble.information.periods, "probability", regime=regimes).mean(("chain", "draw"))


def log_likelihood(record: Record, particles: int | None, draws: int | None, seed: int, by_unit: bool) -> xr.DataArray:
    ensemble = filter_ensemble(record, draws, seed)
    parts, periods = [part.log_density for part in run_filters(ensemble, particles)], record.periods
    parts = [
        np.where(~np.isnan(_counted(ensemble, state_space)).all(axis=1), part, np.nan)
        for state_space, part in zip(ensemble.state_spaces, parts, strict=True)
    ]
    if by_unit and record.is_stored("filters"):  # An edit may tie the units together.
        found = ensemble.by_unit([part[..., None] for part in parts], periods, "log_likelihood")
    else:
        found = ensemble.labelled(parts[0], periods, "log_likelihood")
    space = ensemble.state_spaces[0]
    if not record.has_imputed:
        return found.assign_attrs(notes=space.treatment)
    hidden = "A particle filter integrates out the hidden states." if space.filters_paths else space.treatment
    return found.assign_attrs(notes=f"{'' if space.certain else f'{hidden} '}{_INTEGRATED}")


def _counted(ensemble: Ensemble, state_space: StateSpace, flags: np.ndarray | None = None) -> np.ndarray:
    """(time, series): the data where the law of motion gives them, or where the `flags` say, unless left out."""
    information = ensemble.information
    values = information.data.to_numpy().reshape(len(information.dates), -1)[
        -state_space.periods :, state_space.columns
    ]
    return np.where((state_space.used if flags is None else flags) & state_space.counted[:, None], values, np.nan)


def explained(record: Record) -> xr.DataArray:
    """The data, with NaN for each value that the likelihood leaves out."""
    ensemble = Ensemble.of(record, "filters", 1, None, 0)
    parts = [_counted(ensemble, state_space, state_space.outcomes) for state_space in ensemble.state_spaces]
    tiled = [np.broadcast_to(part, (len(ensemble.d), *part.shape)) for part in parts]
    return ensemble.by_series(tiled, record.periods, "observed").isel(chain=0, draw=0, drop=True)
