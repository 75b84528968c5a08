"""The model has no regimes, so its results are by date, and its hidden state is uncertainty."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import volatility
from macrozoo.analysis.forecasting.decomposition import Groups
from macrozoo.analysis.forecasting.ensemble import Ensemble
from macrozoo.analysis.forecasting.update import Update
from macrozoo.analysis.identification import history, schemes, solving
from macrozoo.analysis.identification.history import History
from macrozoo.analysis.responses import Experiment
from macrozoo.analysis.results import Results
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.statespace.decomposition import Directions, rotated, unit_directions
from macrozoo.kernels.statespace.system import Hidden, StateSpace, System
from macrozoo.models.tvp_gvar import drift, responses


class GlobalResults(Results):
    extras = ("volatilities", "coefficients", "shrinkage", "dic")
    headlines = ("uncertainty", "irf")
    response_options = ("dates", "persistent", "stable_only")
    chains_figure = "uncertainty"
    weighable = False
    likelihood_caveat = (
        "The likelihood of tvp_gvar is conditional on its paths, which have seen the data. That flatters it, and "
        "the more flexible of two such fits. Use mz.backtest."
    )

    def volatilities(self) -> xr.DataArray:
        return drift.volatilities(self.record)

    def coefficients(self, dates: Any = None, *, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        return drift.labelled_coefficients(self.record, dates, draws, seed)

    def shrinkage(self) -> xr.DataArray:
        return drift.shrinkage(self.record)

    def dic(self, *, draws: int | None = None, seed: int = 0) -> pd.Series:
        return drift.dic(self.record, draws, seed)

    def overview(self) -> pd.DataFrame:
        impact = self.record.posterior.get("impact_response")
        table = pd.DataFrame() if impact is None else impact.median(("chain", "draw")).to_pandas()
        return table.rename_axis(columns="impact of uncertainty")

    def state_warnings(self) -> Iterator[str]:
        return drift.vanishing(self.record)

    def find_stable_share(self, draws: int) -> float:
        """At the last date."""
        last, kept = drift.positions(self.record, None), drift.kept_draws(self.record, draws)
        return float(next(responses.systems(self.record, last, kept)).stable.mean())

    def regime_probabilities(self, *, by_chain: bool = False) -> xr.DataArray:
        raise NotApplicable(f"{self.record.definition.name} has no regimes. See fit.uncertainty().")

    @cached_property
    def filtered_probabilities(self) -> xr.DataArray:
        raise NotApplicable(f"{self.record.definition.name} has no regimes to filter. See fit.uncertainty().")

    def update(self, *arguments: Any) -> Update:
        raise NotApplicable(
            f"{self.record.definition.name} has no regimes to filter. Give the new values to fit.forecast as "
            "conditions, or fit again."
        )

    @property
    def densities(self) -> list[str]:
        """None. Negligible prior variances swing the joint one wildly, and a vanished error the data's."""
        return []

    def own_marks(self) -> dict[str, Any]:
        return {"peak of uncertainty": str(self.record.periods[int(self.history().values.argmax())])}

    def history(self) -> xr.DataArray:
        return volatility.path(self.record).mean(("chain", "draw")).rename("log-volatility")

    # A scheme is solved at each date. Its diagnostics are those of the last.

    @property
    def is_steady(self) -> bool:
        return False

    def impact(self, match_horizon: int = 0) -> np.ndarray | None:
        return super().impact(match_horizon) if match_horizon else None

    @cached_property
    def _last(self) -> responses.System:
        last, kept = drift.positions(self.record, None), drift.kept_draws(self.record, None)
        return next(responses.systems(self.record, last, kept, identified=True))

    @cached_property
    def _history(self) -> History:
        return self._last.history

    @cached_property
    def _solution(self) -> solving.Solution:
        return self._last.solution

    @property
    def _is_unmet(self) -> bool:
        return bool(np.isnan(self._solution.rotations).all(axis=0).any())

    def _labels(self) -> dict[str, Any]:
        return {"unit": self.record.units}

    def importance_weights(self) -> xr.DataArray:
        raise NotApplicable(f"{self.record.definition.name} is identified date by date, so its draws have no weights.")

    def directions(self, ensemble: Ensemble, match_horizon: int = 0) -> Directions | None:
        record, units = self.record, len(self.record.units)
        if self.impact(match_horizon) is None and not record.scheme:
            return None
        past = history.gathered(record, ensemble) if history.is_needed(record) else History()

        def at(d: np.ndarray, t: int, hidden: Hidden, system: System) -> np.ndarray:
            paths = responses.own_responses(system.lags, system.impact, units, *schemes.reach(record.scheme))
            found = solving.solve(record, paths[:, :, None], record.options["lags"], past.of(d))
            return rotated(unit_directions(system.impact, units), found.rotations[:, :, 0])

        return at

    def irf(self, horizon: int = 36, **options: Any) -> xr.DataArray:
        return _in_order(super().irf(horizon, **options))

    def responses(self, experiment: Experiment, shocks: list[str]) -> xr.DataArray:
        return responses.irf(self.record, experiment, shocks)

    def variance_shares(self, experiment: Experiment) -> xr.DataArray:
        return _in_order(responses.fevd(self.record, experiment))

    def shock_count(self) -> int:
        return len(responses.sources(self.record))

    def responses_per_chain(self, experiment: Experiment) -> int:
        return len(drift.kept_draws(self.record, experiment.draws)) * len(
            drift.positions(self.record, experiment.dates)
        )

    def own_shocks(self) -> list[str]:
        return list(self.record.scheme.get("shocks", self.record.data.columns))

    def shock_groups(self, state_space: StateSpace) -> Groups:
        count, n = len(state_space.columns), self.record.data.shape[1]
        home = np.arange(count)[:, None] // n == np.arange(count) // n
        if self.record.scheme:
            own = np.concatenate([home[..., None] * np.tile(np.eye(n), (count // n, 1)), ~home[..., None]], axis=-1)
            every = np.concatenate([np.tile(np.eye(n + 1)[-1], (count, 1, 1)), own], axis=1)
            names = responses.sources(self.record)[1:]
            return names, every[..., : len(names)]
        itself, factors = state_space.sources[:, None] == np.arange(count), self.record.groups["motion"].sizes["factor"]
        own = np.stack([np.zeros_like(home), itself, home & ~itself, ~(home | itself)], axis=-1)
        every = np.concatenate([np.tile(np.eye(4)[0], (count, factors, 1)), own], axis=1)
        kept = slice(None if len(self.record.units) > 1 else -1)
        return list(responses.SOURCES[1:][kept]), every[..., kept]


def _in_order(paths: xr.DataArray) -> xr.DataArray:
    return paths.transpose(..., "unit", "time", "horizon", "variable", "shock")
