"""The methods of `Fit` that rest on its state space."""

from typing import Any

import xarray as xr

from macrozoo.analysis.arviz_bridge import with_log_likelihood
from macrozoo.analysis.forecasting import nowcast, predictive
from macrozoo.analysis.forecasting.counterfactual import Counterfactual, counterfactual
from macrozoo.analysis.forecasting.forecast import PATHS, Scenario, forecast, nowcast_of
from macrozoo.analysis.forecasting.update import Update
from macrozoo.analysis.multipliers import multipliers
from macrozoo.analysis.responses import Names
from macrozoo.analysis.results import HoldsResults
from macrozoo.record.record import Record
from macrozoo.results.replicates import Replicates


class Forecasting(HoldsResults):
    @property
    def _record(self) -> Record:
        return self._results.record

    def forecast(
        self,
        horizon: int = 12,
        *,
        conditions: Any = None,
        regime: Any = None,
        uncertainty: Any = None,
        shocks: Any = None,
        levels: bool = False,
        paths: int = PATHS,
        draws: int | None = None,
        seed: int = 0,
        **tables: Any,
    ) -> xr.DataArray:
        """One path ahead for each draw, from its own last state: (chain, draw, time, [unit,] variable).

        Its coordinates `regime_path` and `uncertainty` hold the hidden states. `mz.forecasts` sums it up.

        A path below is one number for every period, a list from the first period with None where it is free, or dated
        values.

        Args:
            horizon: how many periods.
            conditions: paths by variable, or by (unit, variable); or a dated table, empty where it is free. In place
                of a path, `{"min": path, "max": path}` is a range, and `{"mean": {"2027": 2.5}}` an average.
            regime: a path of regimes, counted from 1. For a panel, one for all units or a dictionary of them by unit.
            uncertainty: a path of log-volatility, on the scale of `Fit.uncertainty`.
            shocks: the structural shocks that bring the conditions about, while the others keep their distribution.
                By default, any may.
            levels: whether the conditions and the result are in the levels behind `mz.prepare`'s transforms.
            paths: how many paths of hidden states each draw weighs against a scenario.
            draws: about how many draws to use. By default all; 1,000 in a scenario, and 400 for `tvp_gvar`.
            seed: for the simulation.
            **tables: the future values of `exogenous` or `covariates`, if the fit has them; or newer `indicators`.
        """
        scenario = Scenario(horizon, conditions, regime, uncertainty, shocks, levels, paths, draws, seed, tables)
        return forecast(self._results, scenario)

    def imputed(self) -> xr.DataArray:
        """The data as each draw completes them, presample included: (chain, draw, time, [unit,] variable).

        Its coordinate `imputed` marks the values that were drawn. A slower series has one for each of the periods.
        """
        return nowcast.imputed(self._record)

    def nowcast(
        self,
        horizon: int | None = None,
        *,
        conditions: Any = None,
        draws: int | None = None,
        seed: int = 0,
        **tables: Any,
    ) -> xr.DataArray:
        """From the start of the ragged edge, values as they will be published: (chain, draw, time, [unit,] variable).

        A slower series has its own period's value in the last of the data's, and NaN in the others. They go on for
        `horizon` periods past the data: by default, to the end of the quarter. The rest is as for `forecast`.
        """
        return nowcast_of(self._results, Scenario(1, conditions, draws=draws, seed=seed, tables=tables), horizon)

    def multipliers(
        self,
        horizon: int = 36,
        *,
        shocks: Names = None,
        size: float = 1.0,
        persistent: bool = False,
        draws: int | None = None,
        seed: int = 0,
    ) -> xr.DataArray:
        """Responses to the exogenous series: (chain, draw, regime, [unit,] horizon, variable, shock).

        Each of the `shocks` rises by `size` of its own units: for one period, or if `persistent`, for good. In a panel
        it does so in every unit. The regime is held, and a VAR that varies by date is the last period's.
        """
        return multipliers(self._record, horizon, shocks, size, persistent, draws, seed)

    def counterfactual(
        self,
        start: Any,
        *,
        end: Any = None,
        conditions: Any = None,
        shocks: Any = None,
        levels: bool = False,
        draws: int | None = None,
        seed: int = 0,
    ) -> xr.DataArray:
        """History run again from `start`, to `end` or the sample's: (chain, draw, time, [unit,] variable).

        The `shocks`, by default all, change by the least that meets the `conditions`. With no conditions, they are
        turned off. Each draw keeps its other shocks. The arguments are as for `forecast`, with 400 `draws` by default.
        """
        return counterfactual(self._results, Counterfactual(start, end, conditions, shocks, levels, draws, seed))

    def update(
        self,
        data: Any,
        *,
        missing: str | None = None,
        particles: int | None = None,
        draws: int | None = None,
        seed: int = 0,
        **tables: Any,
    ) -> Update:
        """Filter the hidden states through newer data, with no sampling.

        The result has `regimes`, `forecast`, `nowcast` and `news`.

        `data` has the periods that follow the fit's, and may repeat or revise earlier ones. They may be ragged if
        the fit imputes, or with `missing="impute"`. `tables` are as for `forecast`, and the rest as for
        `log_likelihood`.
        """
        return self._results.update(data, tables, particles, draws, seed, missing)

    def log_likelihood(self, *, particles: int | None = None, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        """Each period's log density given those before: (chain, draw, time), and by unit for `panel_ms_midas`.

        Its attribute `notes` says what is done with the hidden states. Where that takes a particle filter, there are
        by default 400 `draws`, with 500 `particles` for `threshold_var` and 100 for `panel_ms_var`.
        """
        return self._results.log_likelihood(particles=particles, draws=draws, seed=seed)

    def idata_with_log_likelihood(
        self, *, particles: int | None = None, draws: int | None = None, seed: int = 0
    ) -> Any:
        """`idata` with `log_likelihood`'s terms, for `az.loo` and `az.compare`. It has only the draws behind those."""
        terms = self.log_likelihood(particles=particles, draws=draws, seed=seed)
        return with_log_likelihood(self._results.record.groups, terms)

    def shocks(self, *, match_horizon: int = 0, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        """Structural shocks in standard deviations of their period: (chain, draw, time, [unit,] shock).

        The arguments are `irf`'s. By default there are 400 draws.
        """
        return self._results.shocks(match_horizon=match_horizon, draws=draws, seed=seed)

    def decomposition(self, *, match_horizon: int = 0, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        """Contributions that sum to the data over `shock`: (chain, draw, time, [unit,] variable, shock).

        Each draw's regimes, volatilities and coefficients stay on their estimated paths. The first, "baseline", is what
        the first values and the intercepts give. The arguments are those of `shocks`.
        """
        return self._results.decomposition(match_horizon=match_horizon, draws=draws, seed=seed)

    def predictive(self, *, draws: int | None = None, seed: int = 0) -> Replicates:
        """Data sets simulated from the posterior, 400 by default. The result has `summary` and `plot`."""
        return Replicates(predictive.posterior(self._record, draws, seed))
