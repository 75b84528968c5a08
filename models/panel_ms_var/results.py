"""What a fit says about its units' shocks, its groups, and its regimes' labels."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from macrozoo.analysis import checks
from macrozoo.analysis.forecasting.decomposition import Groups
from macrozoo.analysis.responses import Experiment, kept_draws, scaled
from macrozoo.analysis.results import Results
from macrozoo.kernels.errors import Message, select
from macrozoo.kernels.statespace import linear
from macrozoo.kernels.statespace.system import StateSpace
from macrozoo.models.panel_ms_var import interactions, responses
from macrozoo.models.panel_ms_var.motion import systems

# Regime 1 means recession. If it takes more of the time than this, it has taken another's place.
_MIRRORED = 0.5


class PanelVARResults(Results):
    extras = ("interactions",)
    response_options = ("switching", "scale", "origin")

    def interactions(self) -> xr.DataArray:
        return interactions.interactions(self.record)

    def by_group(self, probabilities: xr.DataArray) -> xr.DataArray:
        return interactions.by_group(self.record, probabilities)

    def label_warnings(self) -> Iterator[str]:
        share = (self.record.path == 1).mean("time")
        if self.record.labelling and (found := checks.mirrored_units(share > _MIRRORED)):
            units, verdict = found
            yield Message(
                "mirrored",
                f"Regime 1 is not recession in {units}: the regimes are mirrored, and in many draws it takes most of "
                f"the time, up to {float(share.quantile(0.95, 'draw').max()):.0%}. {verdict} Do not read regime 1 as "
                "recession there. Look at fit.plot.regimes(by_chain=True). Try a longer warm-up, a sample without "
                "extreme months such as 2020's, or an anchored prior with switching_covariance=False.",
            )

    def within_regimes(self, impact: np.ndarray, horizon: int) -> np.ndarray:
        lagged, units, n = systems(self.record.motion("responses")), impact.shape[1], impact.shape[-1]
        if lagged.shape[2] == units:
            return linear.responses(lagged.swapaxes(1, 2), impact, horizon)
        parts = []
        for unit in range(units):
            whole = np.pad(impact[:, unit], ((0, 0), (0, 0), (unit * n, (units - 1 - unit) * n), (0, 0)))
            parts.append(linear.responses(lagged[:, :, 0], whole, horizon)[..., unit * n : (unit + 1) * n, :])
        return np.stack(parts, axis=1)

    def responses(self, experiment: Experiment, shocks: list[str]) -> xr.DataArray:
        select("unit", [] if experiment.origin is None else [experiment.origin], self.record.units)
        impact = scaled(self._impact(), experiment.scale, list(self.record.data.columns))
        return responses.responses(self.record, experiment, impact, experiment.origin).sel(shock=shocks)

    def variance_shares(self, experiment: Experiment) -> xr.DataArray:
        return responses.variance_shares(self.record, experiment, self._impact())

    def responses_per_chain(self, experiment: Experiment) -> int:
        return len(kept_draws(self.record, experiment)) * self.record.regimes

    def shock_groups(self, state_space: StateSpace) -> Groups:
        count, n = len(state_space.columns), self.record.data.shape[1]
        home = np.arange(count)[:, None] // n == np.arange(count) // n
        own = home[..., None] * np.tile(np.eye(n), (count // n, 1))
        if self.record.options["cross_lags"] and len(self.record.units) > 1:
            return [*self.own_shocks(), responses.ABROAD], np.concatenate([own, ~home[..., None]], axis=-1)
        return self.own_shocks(), own

    def _impact(self) -> np.ndarray:
        chosen = self.impact()
        return self.record.motion("responses")["root"] if chosen is None else chosen
