"""The results of a VAR, or of a panel of them, whose responses are exact while its regime is held."""

from typing import ClassVar

import numpy as np
import xarray as xr

from macrozoo.analysis import generalised, panel_responses
from macrozoo.analysis.forecasting.decomposition import Groups
from macrozoo.analysis.responses import Experiment, kept_draws, scaled
from macrozoo.analysis.results import Results
from macrozoo.analysis.thinning import rows
from macrozoo.kernels.errors import select
from macrozoo.kernels.statespace import linear
from macrozoo.kernels.statespace.system import StateSpace


class VARResults(Results):
    response_options: ClassVar[tuple[str, ...]] = ("switching", "scale")

    def responses(self, experiment: Experiment, shocks: list[str]) -> xr.DataArray:
        record, names, impact = self.record, self.record.shocks, self.scaled_impact(experiment)
        if experiment.simulated:
            return generalised.simulate(record, experiment, shocks, impact)[0]
        parameters, kept = record.motion("responses"), kept_draws(record, experiment)
        places, width = rows(record, kept), len(names) * int(parameters["lags"].max())
        impact = float(experiment.size) * impact[places][..., [names.index(name) for name in shocks]]
        paths = linear.responses(parameters["coefs"][places, ..., 1 : 1 + width], impact, experiment.horizon)
        labels = {"shock": shocks, "draw": record.posterior["draw"].values[kept]}
        return record.label(paths, ("regime", "horizon", "variable", "shock"), "response", labels)

    def responses_per_chain(self, experiment: Experiment) -> int:
        return len(kept_draws(self.record, experiment)) * self.record.regimes

    def scaled_impact(self, experiment: Experiment) -> np.ndarray:
        chosen = self.impact(experiment.match_horizon)
        impact = self.record.motion("responses")["root"] if chosen is None else chosen
        return scaled(impact, experiment.scale, self.record.shocks, list(self.record.data.columns))


class PanelResults(VARResults):
    response_options = ("switching", "scale", "origin")

    def within_regimes(self, impact: np.ndarray, horizon: int, long_run: bool) -> np.ndarray:
        lagged, units, n = linear.panel_lags(self.record.motion("responses")), impact.shape[1], impact.shape[-1]
        if lagged.shape[2] == units:
            return linear.with_long_run(lagged.swapaxes(1, 2), impact, horizon, long_run)
        parts = []
        for unit in range(units):
            whole = np.pad(impact[:, unit], ((0, 0), (0, 0), (unit * n, (units - 1 - unit) * n), (0, 0)))
            paths = linear.with_long_run(lagged[:, :, 0], whole, horizon, long_run)
            parts.append(paths[..., unit * n : (unit + 1) * n, :])
        return np.stack(parts, axis=1)

    def responses(self, experiment: Experiment, shocks: list[str]) -> xr.DataArray:
        select("unit", [] if experiment.origin is None else [experiment.origin], self.record.units)
        impact = self.scaled_impact(experiment)
        return panel_responses.responses(self.record, experiment, impact, experiment.origin).sel(shock=shocks)

    def variance_shares(self, experiment: Experiment) -> xr.DataArray:
        return panel_responses.variance_shares(self.record, experiment, self.scaled_impact(experiment))

    def shock_groups(self, state_space: StateSpace) -> Groups:
        record, count, n = self.record, len(state_space.columns), self.record.data.shape[1]
        home = np.arange(count)[:, None] // n == np.arange(count) // n
        own = home[..., None] * np.tile(np.eye(n), (count // n, 1))
        # A function may tie its units together at any date.
        tied = not record.is_stored("decompositions") or linear.panel_lags(record.motion("responses")).shape[2] == 1
        if tied and len(record.units) > 1:
            return [*self.own_shocks(), panel_responses.ABROAD], np.concatenate([own, ~home[..., None]], axis=-1)
        return self.own_shocks(), own
