"""Responses to exogenous series, which are called dynamic multipliers, over any state space."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import levels
from macrozoo.analysis.forecasting import conditions
from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.analysis.responses import Names
from macrozoo.data.outside import EXOGENOUS, Outside
from macrozoo.kernels.errors import InputError, NotApplicable, select
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace.system import in_batches, shifted
from macrozoo.record.record import Record

_DRAWS = 1000


def names(record: Record) -> list[str]:
    return list(record.given_tables().get(EXOGENOUS, ()))


def multipliers(
    record: Record,
    horizon: int,
    shocks: Names = None,
    size: float = 1.0,
    persistent: bool = False,
    draws: int | None = None,
    seed: int = 0,
) -> xr.DataArray:
    """Each is the gap between two paths from the sample's end, with no shocks and the same hidden states."""
    if not names(record):
        raise NotApplicable("This fit has no exogenous series. Give some to mz.fit, as exogenous=.")
    chosen, count = select("exogenous series", shocks, names(record)), whole_number("horizon", horizon, 0) + 1
    if isinstance(size, bool) or not isinstance(size, int | float | np.number) or not np.isfinite(size):
        raise InputError(f"size is the rise in the exogenous series, in its own units, and not {size!r}.")
    information = InformationSet.of(record)
    information = conditions.continued(information, {}, information.ahead(count), hold=True)
    outside, fitted = Outside.of(record.sample_options), information.dates
    usual = outside.given(information.tables[EXOGENOUS], fitted)
    ahead = pd.factorize(usual.index.get_level_values(0))[0] - usual.index.unique(0).get_loc(fitted[-1])
    rise = size * (ahead >= 1 if persistent else ahead == 1)

    def paths(table: pd.DataFrame, regime: int) -> tuple[Ensemble, np.ndarray]:
        given = replace(information, tables={**information.tables, EXOGENOUS: outside.expanded(table, fitted)})
        ensemble = Ensemble.of(record, "forecasts", draws, _DRAWS, seed, count, given)
        (space,) = ensemble.state_spaces

        def batch(d: np.ndarray) -> np.ndarray:
            hidden, recent, rows = space.own(d, space.periods - 1), space.origin_lags(d, ensemble.rng), []
            for t in range(space.periods, space.periods + count):
                hidden = space.held_still(d, t, hidden, recent, ensemble.rng, regime)
                rows.append(space.simulated(d, t, hidden, recent, ensemble.rng)[1])
                recent = shifted(recent, rows[-1])
            return np.stack(rows, axis=1)

        return ensemble, in_batches(batch, len(ensemble.d), space.system_size)

    found = []
    with numerics(), np.errstate(over="ignore", invalid="ignore"):
        for regime in range(record.regimes):
            ensemble, baseline = paths(usual, regime)
            raised = (usual.assign(**{name: usual[name] + rise}) for name in chosen)
            found.append(np.stack([paths(table, regime)[1] - baseline for table in raised], axis=-1))
    values = np.stack(found, axis=1).reshape(
        len(baseline), record.regimes, count, len(record.units) or 1, -1, len(chosen)
    )
    labels = {"draw": ensemble.kept, "shock": chosen, "regime": np.arange(record.regimes) + 1, **information.across()}
    result = record.label(values.swapaxes(2, 3), ("regime", "unit", "horizon", "variable", "shock"), "response", labels)
    return levels.labelled(record, result if record.units else result.isel(unit=0, drop=True))
