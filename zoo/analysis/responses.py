"""Impulse responses and variance shares: exact where the model is linear, and simulated where it is not."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from macrozoo.analysis import generalised, identification
from macrozoo.analysis.generalised import Experiment, check_size
from macrozoo.kernels.errors import InputError, NotApplicable
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.statespace import linear
from macrozoo.models.ms_svar.identification import select
from macrozoo.models.panel_ms_var import responses
from macrozoo.models.tvp_gvar import drift, responses
from macrozoo.models.tvp_gvar.responses import Dated
from macrozoo.record.record import Record

Names = str | Sequence[str] | None
Cumulative = bool | str | Sequence[str]
Scale = float | Mapping[str, float] | None


def irf(
    record: Record,
    experiment: Experiment,
    shocks: Names,
    cumulative: Cumulative,
    scale: Scale,
    match_horizon: int,
    origin: str | None,
    dated: Dated,
) -> xr.DataArray:
    if record.definition.drifting:
        record.motion("responses")
    names, chosen = list(record.data.columns), select("shock", shocks, record.shocks)
    summed = (names if cumulative else []) if isinstance(cumulative, bool) else select("variable", cumulative, names)
    if not chosen:
        raise InputError(f"shocks is empty. Name some of: {', '.join(record.shocks)}.")
    if origin is not None and not record.units:
        raise InputError(f"origin names the unit that a shock hits, and {record.definition.name} has no units.")
    dated.check(record, experiment, {"scale": scale is not None, "match_horizon": match_horizon, "origin": origin})
    if scale is not None and "signs" in identification.of(record):
        raise InputError("scale sets a shock's effect on its own variable, and shocks by signs have none. Use size.")
    check_horizon(record, experiment, len(chosen), dated)
    if record.definition.drifting:
        paths = responses.irf(record, experiment, dated, chosen)
    elif record.units:
        check_panel(match_horizon)
        select("unit", [] if origin is None else [origin], record.units)
        impact = _scaled(responses.impact_of(record), scale, names)
        paths = responses.responses(record, experiment, impact, origin).sel(shock=chosen)
    elif record.definition.shocks is None:
        if scale is not None or match_horizon:
            raise InputError(
                f"scale and match_horizon are for linear models. Responses of {record.definition.name} are not "
                "proportional to the shock, so give its size in standard deviations, as in size=-5."
            )
        paths = generalised.simulate(record, experiment, chosen, identification.impact(record))[0]
    else:
        paths = _linear_within_regimes(record, experiment, chosen, scale, match_horizon)
    rows = [names.index(name) for name in summed]
    paths.values[..., rows, :] = paths.values[..., rows, :].cumsum(axis=-3)
    return identification.marked(record, paths.assign_coords(cumulative=("variable", np.isin(names, summed))))


def check_horizon(record: Record, experiment: Experiment, shocks: int, dated: Dated) -> None:
    """It must be within its limit, and every series' responses to so many `shocks` must fit in memory."""
    sizes = record.posterior.sizes
    if record.definition.drifting:
        kept, starts = len(drift.kept_draws(record, experiment.draws)), len(drift.positions(record, dated.dates))
    else:
        every = experiment.draws is None and not experiment.switching and not record.definition.regime_names
        kept = sizes["draw"] if every else len(generalised.chosen_draws(record, experiment.draws))
        starts = record.groups["states"].sizes["regime"]
    each = 8 * sizes["chain"] * kept * starts * (len(record.units) or 1) * record.data.shape[1] * shocks
    whole_number("horizon", experiment.horizon, 0, bytes_each=each, cure="Use a shorter horizon, or fewer draws.")


def check_panel(match_horizon: int) -> None:
    if match_horizon:
        raise InputError("match_horizon is for ms_svar. A panel's shocks are named by the order of the columns.")


def _scaled(impact: np.ndarray, scale: Scale, names: list[str]) -> np.ndarray:
    sizes = {} if scale is None else dict(scale) if isinstance(scale, Mapping) else dict.fromkeys(names, scale)
    select("shock", list(sizes), names)
    impact = impact.copy()
    for name, size in sizes.items():
        check_size("scale is a shock's effect on its own variable on impact", size)
        column = names.index(name)
        impact[..., column] *= float(size) / impact[..., [column], column]
    return impact


def _linear_within_regimes(
    record: Record, experiment: Experiment, chosen: list[str], scale: Scale, match_horizon: int
) -> xr.DataArray:
    names, own, parameters = record.shocks, identification.impact(record, match_horizon), record.motion("responses")
    assert own is not None
    impact, width = _scaled(own, scale, names), len(names) * int(parameters["lags"].max())
    if experiment.switching:
        return generalised.simulate(record, experiment, chosen, impact)[0]
    impact = float(experiment.size) * impact[..., [names.index(name) for name in chosen]]
    kept = generalised.chosen_draws(record, experiment.draws or len(impact))
    rows = generalised.rows(record, kept)
    paths = linear.responses(parameters["coefs"][rows, ..., 1 : 1 + width], impact[rows], experiment.horizon)
    labels = {"shock": chosen, "draw": record.posterior["draw"].values[kept]}
    return record.label(paths, ("regime", "horizon", "variable", "shock"), "response", labels)


def variance_shares(paths: xr.DataArray) -> xr.DataArray:
    """From responses to every shock."""
    return paths.reset_coords(drop=True).copy(data=linear.variance_shares(paths.values)).rename("variance_share")


def stress_irf(record: Record, experiment: Experiment, shocks: Names) -> xr.DataArray:
    if not record.definition.regime_names:
        raise NotApplicable(
            f"In {record.definition.name}, shocks do not move the regime, so its probability has no response. "
            "They do in threshold_var."
        )
    chosen = select("shock", shocks, record.shocks)
    check_horizon(record, experiment, len(chosen), Dated())
    chances = generalised.simulate(record, experiment, chosen, identification.impact(record))[1]
    return identification.marked(record, chances.isel(next_regime=-1, drop=True))
