"""A fit's structural shocks, and their contributions to the data."""

import numpy as np
import xarray as xr

from macrozoo.analysis import identification, levels
from macrozoo.analysis.forecasting.ensemble import Evidence, Outlook
from macrozoo.analysis.generalised import rows
from macrozoo.kernels.statespace import decomposition as contributions
from macrozoo.kernels.statespace.system import REGIME, Course, Hidden
from macrozoo.models.definition import UNCERTAINTY
from macrozoo.models.panel_ms_var.responses import ABROAD
from macrozoo.models.tvp_gvar import responses
from macrozoo.record.record import Record
from macrozoo.running.devices import numerics

BASELINE = "baseline"
OWN_ERROR = "own error"

_DRAWS = 400
# Times a series' largest value. An explosive VAR gives huge contributions that cancel.
_EXPLOSIVE = 20


def _rotation(record: Record, outlook: Outlook, match_horizon: int) -> contributions.Rotate | None:
    if (impact := identification.impact(record, match_horizon)) is None:
        return None
    places, units = rows(record, outlook.kept), np.arange(len(record.units) or 1)
    turns = np.linalg.solve(record.motion("responses")["root"][places], impact[places])
    turns = turns.reshape(len(places), len(units), *turns.shape[-3:])

    def rotate(d: np.ndarray, t: int, hidden: Hidden, root: np.ndarray) -> np.ndarray:
        blocks = root.reshape(*root.shape[:2], len(units), -1).swapaxes(1, 2)
        return (blocks @ turns[d[:, None], units, hidden[REGIME]]).swapaxes(1, 2).reshape(root.shape)

    return rotate


def _own_names(record: Record) -> list[str]:
    """Of the shocks that there is one of for each of a unit's variables."""
    return list(record.data.columns) if record.definition.drifting else record.shocks[-record.data.shape[1] :]


def shocks(record: Record, match_horizon: int, draws: int | None, seed: int) -> xr.DataArray:
    with numerics():
        outlook = Outlook.of(record, "decompositions", draws, _DRAWS, seed)
        rotate, parts = _rotation(record, outlook, match_horizon), []
        for course in outlook.courses:
            found = contributions.shocks(course, len(outlook.d), rotate)
            common, own = np.split(found, [-len(course.columns)], axis=-1)
            parts.append(np.where(course.outcomes, own, np.nan))
    result = outlook.by_series(parts, record.periods, "structural_shock").rename(variable="shock")
    result = result.assign_coords(shock=_own_names(record))
    if (steps := course.innovations(outlook.d)) is not None:
        names = [UNCERTAINTY, *(f"factor {k + 1}" for k in range(common.shape[-1]))]
        shared = outlook.labelled(np.dstack([steps, common]), record.periods, "structural_shock", shock=names)
        result = xr.concat([shared.expand_dims(unit=record.units, axis=3) if record.units else shared, result], "shock")
    return identification.marked(record, result)


def _groups(record: Record, course: Course) -> tuple[list[str], np.ndarray | None]:
    """How each series' shocks are summed: their names, and (series, shock, group)."""
    count, n = len(course.columns), record.data.shape[1]
    if record.definition.ragged:
        return [OWN_ERROR], np.eye(count)[..., None]
    home = np.arange(count)[:, None] // n == np.arange(count) // n
    if record.definition.drifting:
        itself, factors = course.sources[:, None] == np.arange(count), record.groups["motion"].sizes["factor"]
        own = np.stack([np.zeros_like(home), itself, home & ~itself, ~(home | itself)], axis=-1)
        every = np.concatenate([np.tile(np.eye(4)[0], (count, factors, 1)), own], axis=1)
        kept = slice(None if len(record.units) > 1 else -1)
        return list(responses.SOURCES[1:][kept]), every[..., kept]
    if not record.units:
        return _own_names(record), None
    own = home[..., None] * np.tile(np.eye(n), (count // n, 1))
    if record.settings["options"]["cross_lags"] and len(record.units) > 1:
        return [*_own_names(record), ABROAD], np.concatenate([own, ~home[..., None]], axis=-1)
    return _own_names(record), own


def decomposition(record: Record, match_horizon: int, draws: int | None, seed: int) -> xr.DataArray:
    with numerics():
        outlook = Outlook.of(record, "decompositions", draws, _DRAWS, seed)
        rotate, parts = _rotation(record, outlook, match_horizon), []
        for course in outlook.courses:
            names, groups = _groups(record, course)
            parts.append(contributions.contributions(course, len(outlook.d), groups, rotate))
    labels: list[str] = []
    for name in reversed([BASELINE, *course.drivers, *names]):  # A series may have one of these names.
        labels.insert(0, f"({name})" if name in labels else name)
    found = outlook.by_series(parts, record.periods, "contribution", shock=labels)
    size = _EXPLOSIVE * abs(Evidence.of(record).observed()).max("time")
    beyond = ((found.max(("time", "shock")) > size) | (found.min(("time", "shock")) < -size)).any(size.dims)
    return identification.marked(record, levels.labelled(record, found.assign_coords(explosive=beyond)))


def means(draws: xr.DataArray) -> tuple[xr.DataArray, str]:
    """Over the draws whose contributions do not explode, with a sentence on the others."""
    share = float(draws["explosive"].mean())
    kept = draws.where(~draws["explosive"]) if 0 < share < 1 else draws
    words = f"Contributions explode in {share:.1%} of draws{', which are left out' * (share < 1)}."
    return kept.mean(("chain", "draw")), words * bool(share)
