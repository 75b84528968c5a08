"""Responses of a panel whose shocks are identified within each unit."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from macrozoo.analysis import generalised
from macrozoo.analysis.responses import Experiment, kept_draws
from macrozoo.analysis.thinning import rows
from macrozoo.kernels.statespace import linear
from macrozoo.record.record import Record

ABROAD = "other units"

_DIMS = ("regime", "unit", "horizon", "variable", "shock")


def _by_origin(
    record: Record, experiment: Experiment, impact: np.ndarray, origin: int | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The units that are shocked, and every unit's responses. Units that share no lags are shocked all at once."""
    lagged, (units, n) = linear.panel_lags(record.motion("responses")), (impact.shape[1], impact.shape[-1])
    apart = lagged.shape[2] == units and not (experiment.simulated and record.has_feedback)
    patterns = np.ones((1, units), bool) if apart else np.eye(units, dtype=bool)
    places = rows(record, kept_draws(record, experiment))
    for shocked in patterns if origin is None else np.eye(units, dtype=bool)[[origin]]:
        if experiment.simulated:
            impulses = experiment.size * np.kron(shocked, np.eye(n))
            paths = generalised.run(record, experiment, impulses, impact)[0][:, :, None]
        else:
            first = experiment.size * shocked[:, None, None] * impact[places].swapaxes(1, 2)
            paths = linear.responses(
                lagged[places], first.reshape(len(places), *lagged.shape[1:4], n), experiment.horizon
            )
        # From (draw, regime, system, horizon, the system's variables, shock).
        paths = paths.swapaxes(2, 3).reshape(*paths.shape[:2], experiment.horizon + 1, units, n, n)
        yield shocked, paths.swapaxes(2, 3)


def responses(record: Record, experiment: Experiment, impact: np.ndarray, origin: str | None) -> xr.DataArray:
    """To each unit's own shocks, or to `origin`'s. `impact` is (draw, unit, regime, variable, shock)."""
    if origin is None:
        parts = [paths[:, :, shocked] for shocked, paths in _by_origin(record, experiment, impact, None)]
    else:
        parts = [next(_by_origin(record, experiment, impact, record.units.index(origin)))[1]]
    return record.label(np.concatenate(parts, axis=2), _DIMS, "response", {"draw": kept_draws(record, experiment)})


def variance_shares(record: Record, experiment: Experiment, impact: np.ndarray) -> xr.DataArray:
    """With cross lags, the other units' shocks are counted together as one more."""
    own, abroad, summed = [], np.zeros(()), record.data.columns.isin(experiment.summed(record))
    for shocked, paths in _by_origin(record, experiment, impact, None):
        paths[..., summed, :] = paths[..., summed, :].cumsum(axis=-3)
        own.append(paths[:, :, shocked])
        abroad = abroad + ~shocked[:, None, None] * (paths**2).sum(axis=-1)
    paths, shocks = np.concatenate(own, axis=2), record.shocks
    if len(own) > 1:
        paths, shocks = np.concatenate([paths, np.sqrt(abroad)[..., None]], axis=-1), [*shocks, ABROAD]
    labels = {"draw": kept_draws(record, experiment), "shock": shocks}
    return record.label(linear.variance_shares(paths), _DIMS, "variance_share", labels)
