"""Simulated paths as labelled draws, with their hidden states and with what must be said of them."""

import json
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import levels as measures
from macrozoo.analysis.forecasting.ensemble import Ensemble
from macrozoo.analysis.forecasting.levels import Level
from macrozoo.analysis.structural import StructuralShocks, noted
from macrozoo.analysis.summary import MET, FitWarning
from macrozoo.kernels.statespace.forecasting import Forecast
from macrozoo.kernels.statespace.system import LEVEL, REGIME
from macrozoo.record.names import LEVELS, PATH_VARIABLE, UNCERTAINTY
from macrozoo.record.record import Record

PER_YEAR = {"Y": 1, "Q": 4, "M": 12}


def labelled_paths(
    record: Record,
    ensemble: Ensemble,
    found: Sequence[Forecast],
    periods: pd.PeriodIndex,
    name: str,
    levels: Sequence[Level] | None,
) -> xr.DataArray:
    """In `levels`, its attribute of that name has what rates of growth need of the two years before."""
    result = measures.labelled(record, ensemble.by_series([part.y for part in found], periods, name))
    if record.regimes > 1:
        path = ensemble.by_unit([part.states[REGIME].astype(np.int16) + 1 for part in found], periods, PATH_VARIABLE)
        result = result.assign_coords({PATH_VARIABLE: path, "regimes": record.regimes})
    if LEVEL in found[0].states:
        result = result.assign_coords({UNCERTAINTY: ensemble.labelled(found[0].states[LEVEL], periods, UNCERTAINTY)})
    if levels is None:
        return result
    flat = result.values.reshape(-1, len(periods), len(levels))
    rows = np.count_nonzero(ensemble.information.dates < periods[0])
    earlier = flat[:, :0] if ensemble.completed is None else ensemble.completed[:, :rows]
    values = np.stack([level.continued(flat[..., k], earlier[..., k]) for k, level in enumerate(levels)], axis=-1)
    known, words = record.settings[LEVELS], measures.measures(record)
    words |= {variable: ", ".join(own["words"]) or "level" for variable, own in known.items()}
    recent, keys = (
        2 * PER_YEAR.get(periods.freqstr[0], 0),
        pd.MultiIndex.from_product([record.units or [""], list(words)]),
    )
    series = [
        [*key, level.grows, level.past[len(level.past) - recent :].tolist()]
        for key, level in zip(keys, levels, strict=True)
    ]
    result = result.copy(data=values.reshape(result.shape)).assign_coords(measure=("variable", list(words.values())))
    result = result.assign_attrs(
        {LEVELS: json.dumps({"first": str(periods[0]), "frequency": periods.freqstr, "series": series})}
    )
    unknown = np.isnan(values).all(axis=(0, 1)) & ~np.isnan(flat).all(axis=(0, 1))
    names = ", ".join(" ".join(key).strip() for key in keys[unknown])
    return noted(result, f"The data lack the latest level of {names}, whose paths are NaN.") if names else result


def annotated(result: xr.DataArray, notes: Sequence[str], doubts: Sequence[str]) -> xr.DataArray:
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=4)
    every = {"notes": notes, "warnings": doubts}
    return result.assign_attrs(
        {k: "\n".join([*result.attrs.get(k, "").splitlines(), *new]) for k, new in every.items()}
    )


def with_losses(source: StructuralShocks, result: xr.DataArray) -> xr.DataArray:
    """For paths by structural shocks: which draws were resampled, and which have none."""
    missing = result.isnull() & result.notnull().any(("chain", "draw"))
    lost = float(missing.any([dim for dim in result.dims if dim not in ("chain", "draw")]).mean())
    lost = 1.0 if result.isnull().all() else lost
    if not lost:
        return source.marked(result)
    rotations = "No rotation meets their restrictions, or no" if (source.met_share or 1) < 1 else "No"
    doubt = (
        f"{lost:.1%} of the draws are NaN, and tables and figures leave them out. {rotations} values of the chosen "
        "shocks were found that meet the conditions, as when those shocks would have to explode."
    )
    return annotated(
        source.marked(result.fillna(0)).copy(data=result.values).assign_coords({MET: 1 - lost}), [], [doubt]
    )
