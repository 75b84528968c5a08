"""A fit's structural shocks, and its historical decomposition."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag

from macrozoo.analysis import levels
from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.data.notices import notice
from macrozoo.data.outside import EXOGENOUS, Outside
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace import decomposition as contributions
from macrozoo.kernels.statespace.system import StateSpace
from macrozoo.record.names import UNCERTAINTY
from macrozoo.record.record import Record

BASELINE = "baseline"
# How each series' shocks are summed: the groups' names, and (series, shock, group) weights, or None for no sums.
Groups = tuple[list[str], np.ndarray | None]
# An ensemble's structural shocks, if they are not its state space's own.
Structure = Callable[[Ensemble], contributions.Directions | None]

_DRAWS = 400
# Times a series' largest value. An explosive VAR gives huge contributions that cancel.
_EXPLOSIVE = 20
_TANGENT = (
    "The mean is not linear, so shocks have no contributions that add up. These are those of its tangent at each "
    "period's data, and the baseline takes the rest."
)


def shocks(record: Record, structure: Structure, own_names: list[str], draws: int | None, seed: int) -> xr.DataArray:
    """`own_names` are those of the shocks that each unit has."""
    with numerics():
        ensemble = Ensemble.of(record, "decompositions", draws, _DRAWS, seed)
        rotate, parts = structure(ensemble), []
        for state_space in ensemble.state_spaces:
            found = contributions.shocks(state_space, len(ensemble.d), rotate)
            common, own = np.split(found, [-len(state_space.columns)], axis=-1)
            if rotate and common.size:  # A scheme takes the place of factors, and of each series' own error.
                common, outcomes = common[..., :0], np.array(True)
            else:
                outcomes = state_space.outcomes
            parts.append(np.where(outcomes, own, np.nan))
    result = ensemble.by_series(parts, record.periods, "structural_shock").rename(variable="shock")
    result = result.assign_coords(shock=own_names)
    if (steps := state_space.innovations(ensemble.d)) is not None:
        names = [UNCERTAINTY, *(f"factor {k + 1}" for k in range(common.shape[-1]))]
        shared = ensemble.labelled(np.dstack([steps, common]), record.periods, "structural_shock", shock=names)
        result = xr.concat([shared.expand_dims(unit=record.units, axis=3) if record.units else shared, result], "shock")
    return result


def decomposition(
    record: Record, structure: Structure, grouped: Callable[[StateSpace], Groups], draws: int | None, seed: int
) -> xr.DataArray:
    with numerics():
        ensemble = Ensemble.of(record, "decompositions", draws, _DRAWS, seed)
        rotate, parts = structure(ensemble), []
        for state_space in ensemble.state_spaces:
            names, groups = grouped(state_space)
            parts.append(contributions.contributions(state_space, len(ensemble.d), groups, rotate))
    drivers = list(state_space.drivers)
    if (
        outside := Outside.of(record.sample_options)
    ) != Outside():  # A series' lags are one source, as are the seasons.
        sources = outside.sources(record.table(EXOGENOUS), record.data.index.unique(0))
        places, unique = pd.factorize(np.array([sources.get(name, name) for name in drivers]))
        each = block_diag(1, np.eye(len(unique))[places], np.eye(len(names)))
        parts, drivers = [part @ each for part in parts], unique.tolist()
    labels: list[str] = []
    for name in reversed([BASELINE, *drivers, *names]):  # A series may have one of these names.
        labels.insert(0, f"({name})" if name in labels else name)
    found = ensemble.by_series(parts, record.periods, "contribution", shock=labels)
    size = _EXPLOSIVE * abs(InformationSet.of(record).observed()).max("time")
    beyond = ((found.max(("time", "shock")) > size) | (found.min(("time", "shock")) < -size)).any(size.dims)
    if (function := record.function_for("decompositions")) and not function.reading("decompositions").has_affine_mean:
        notice(_TANGENT)
        found = found.assign_attrs(notes=_TANGENT)
    return levels.labelled(record, found.assign_coords(explosive=beyond))


def means(draws: xr.DataArray) -> tuple[xr.DataArray, str]:
    """Over the draws whose contributions do not explode, with a sentence on the others."""
    share = float(draws["explosive"].mean())
    kept = draws.where(~draws["explosive"]) if 0 < share < 1 else draws
    words = f"Contributions explode in {share:.1%} of draws{', which are left out' if share < 1 else ''}."
    return kept.mean(("chain", "draw")), words * bool(share)
