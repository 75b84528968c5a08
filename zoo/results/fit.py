"""`Fit`: what a user holds after sampling."""

import copy
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

import pandas as pd
import xarray as xr

from macrozoo.analysis import checks, identification, ladder, overview, regimes, responses, volatility
from macrozoo.analysis.arviz_bridge import inference_data
from macrozoo.analysis.forecasting import filtering
from macrozoo.analysis.generalised import PAIRS, Experiment
from macrozoo.analysis.levels import labelled, to_levels
from macrozoo.analysis.responses import Cumulative, Names, Scale
from macrozoo.analysis.summary import FitWarning, Summary, parameter_table, warnings_html, warnings_text
from macrozoo.kernels.errors import InputError, NotApplicable
from macrozoo.kernels.infer.plan import Plan
from macrozoo.kernels.memory import memory_errors
from macrozoo.models.ms_svar import identification
from macrozoo.models.ms_svar.identification import Identification
from macrozoo.models.panel_ms_midas import effects
from macrozoo.models.panel_ms_var import interactions
from macrozoo.models.panel_ms_var import responses as panel_responses
from macrozoo.models.threshold_var import results
from macrozoo.models.tvp_gvar import drift
from macrozoo.models.tvp_gvar import responses as dated_responses
from macrozoo.models.tvp_gvar.responses import Dated
from macrozoo.record.record import SCHEME, Record, abridged, is_long
from macrozoo.results.forecasting import Forecasting
from macrozoo.results.modes import Modes

if TYPE_CHECKING:
    from macrozoo.plots.accessor import Plots


class Fit(Forecasting):
    """A fitted model. `mz.fit` or `mz.load` makes it. Results are in the data's own units, and regimes count from 1."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: an `InferenceData` under ArviZ 0.x, a `DataTree` under 1.x."""
        return inference_data(self._record.groups)

    @property
    def plan(self) -> Plan:
        """Who updates each site, and why."""
        return self._record.plan

    @property
    def settings(self) -> dict[str, Any]:
        """What reproduces the fit: options, sampler settings, edits, versions and a fingerprint of the data."""
        return copy.deepcopy(self._record.settings)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Every problem that the self-checks found, the gravest first, each with what to try."""
        if is_long((record := self._record).posterior.sizes["chain"], record.posterior.sizes["draw"]):
            return self._brief.warnings
        found = [
            *filter(None, [record.settings.get("stopped")]),
            *record.settings.get("resumed", ()),
            *checks.one_mode(record),
            *results.stationarity(record),
            *([checks.disagreement(record, self._parameters, self.modes())] if self._disagree else []),
            *ladder.doubts(record),
            *checks.mirroring(record),
            *checks.convergence(record, self._parameters),
        ]
        found += [
            *checks.sampling(record),
            *checks.regimes(record),
            *results.piling(record),
            *drift.vanishing(record),
        ]
        found += [*filter(None, [self._refusal]), *identification.doubts(record)]
        found += checks.identification(self._identification) if self._identification else ()
        return (*found, *record.data_warnings, *checks.dynamics(self._stable_share))

    @property
    def plot(self) -> "Plots":
        """Figures: `data`, `regimes`, `uncertainty`, `interactions`, `irf`, `fevd`, `forecast`, `decomposition`,
        `predictive`, `beside` and `trace`; of indicators, `effects`, `asymmetry` and `lag_profiles`; and of a drifting
        model, `volatilities` and `shrinkage`."""
        from macrozoo.plots.accessor import Plots

        return Plots(self)

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, quantiles, effective draws and R-hat. Warnings print above the table."""
        table = Summary(self._parameters.copy())
        table.warnings = self.warnings
        return table

    def regimes(self, *, by_group: bool = False, filtered: bool = False) -> xr.DataArray:
        """Probabilities given all the data: (time, [unit,] regime), or their weighted means, (time, group, regime).

        If `filtered`, each period's is given the data up to it. The parameters are still those of the whole sample.
        """
        found = self._filtered.copy() if filtered else regimes.probabilities(self._record)
        return interactions.by_group(self._record, found) if by_group else found

    def modes(self) -> Modes:
        """The posterior's modes: groups of chains that disagree, or a tempered run's draws with their weights.

        The result has a `table` and a `plot`, and `modes[1]` is a fit of the first mode alone.
        """
        return Modes(self._record, self._disagree)

    def tempering(self) -> pd.DataFrame:
        """For each chain of a tempered run: round trips, the communication barrier, and the marginal likelihood."""
        return ladder.table(self._record)

    def marginal_likelihood(self) -> pd.Series:
        """Its log, by stepping stones, and the Monte Carlo error. It needs tempering down to the prior."""
        found = ladder.marginal_likelihood(self._record)
        for message in ladder.doubts(self._record):
            warn(message, FitWarning, stacklevel=2)
        return found

    def interactions(self) -> xr.DataArray:
        """Changes in the chance of staying in a regime: (chain, draw, unit, regime, term).

        For a group, as its other members go from none to all in recession; NaN if it has none. For a covariate, as
        it rises by one standard deviation from its mean. Other groups are then out of recession.
        """
        return interactions.interactions(self._record)

    def effects(self, *, standardised: bool = False) -> xr.DataArray:
        """Each indicator's coefficients, summed over its lags: (chain, draw, unit, variable, regime, indicator).

        They are in the series' units for one unit of the indicator, or if `standardised`, both in standard
        deviations. They are NaN where a unit lacks a series.
        """
        return effects.by_unit(self._record, effects.summed(self._record, standardised))

    def lag_profiles(self, *, standardised: bool = False) -> xr.DataArray:
        """The coefficients that `effects` sums, along a last dimension `lag`. Lag 0 is the period's last value."""
        return effects.by_unit(self._record, effects.by_lag(self._record, standardised))

    def effect_table(self, level: float = 0.9, *, standardised: bool = False) -> pd.DataFrame:
        """The median, sd and highest-density interval of `effects`, by indicator, unit, variable and regime."""
        return effects.table(self._record, level, standardised)

    def coverage(self) -> pd.DataFrame:
        """For each series of a ragged panel, its first and last rows, and how many were used or left out, and why."""
        return effects.coverage(self._record)

    def uncertainty(self) -> xr.DataArray:
        """Draws of log-volatility: (chain, draw, time). For `tvp_gvar`, each is less its mean."""
        return volatility.path(self._record)

    def volatilities(self) -> xr.DataArray:
        """Log variances of each series' own errors: (chain, draw, unit, time, variable). NaN where it was left out."""
        return drift.volatilities(self._record)

    def coefficients(self, dates: Any = None, *, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        """Drifting coefficients of the standardised series: (chain, draw, unit, time, variable, term).

        The arguments are `irf`'s, and the same ones give the coefficients behind its responses.
        """
        return drift.labelled_coefficients(self._record, dates, draws, seed)

    def shrinkage(self) -> xr.DataArray:
        """Logs of the prior variances' posterior means: (part, variable, regressor). Low is heavy shrinkage."""
        return drift.shrinkage(self._record)

    def dic(self, *, draws: int | None = None, seed: int = 0) -> pd.Series:
        """The deviance information criterion and its parts, with the factors integrated out. Lower is better.

        The paths are not integrated out, so it favours a fit whose drifts take up its errors.
        """
        return drift.dic(self._record, draws, seed)

    def irf(
        self,
        horizon: int = 36,
        *,
        shocks: Names = None,
        size: float = 1.0,
        switching: bool | None = None,
        cumulative: Cumulative = False,
        levels: bool = False,
        scale: Scale = None,
        match_horizon: int = 0,
        origin: str | None = None,
        dates: Any = None,
        persistent: bool = False,
        stable_only: bool = False,
        pairs: int = PAIRS,
        draws: int | None = None,
        seed: int = 0,
    ) -> xr.DataArray:
        """Responses by the regime in which the shock hits: (chain, draw, regime, [unit,] horizon, variable, shock).

        They are simulated for `threshold_var`, and wherever the regime is free to change. Otherwise they are exact.
        `tvp_gvar`'s have (unit, time) in place of the regime, and the coordinates `stable` and `stable_share`.

        Args:
            horizon: the last horizon. The first is 0, the impact.
            shocks: which shocks; by default all.
            size: the shock in standard deviations, of either sign.
            switching: whether the regime is free to change after the impact. By default it is in
                `threshold_var`, and is not in the others.
            cumulative: True, or the names of variables, to sum responses over horizons. That turns the
                response of a growth rate into the response of its level.
            levels: whether to undo the differences and growth rates that `mz.prepare` took.
            scale: not for `threshold_var`. A number makes a shock of size 1 move its own variable by that much on
                impact, in every draw. A dictionary does so for some shocks.
            match_horizon: for `ms_svar`. Shocks are named after variables by their shares of forecast error
                variance at this horizon.
            origin: for a panel, the unit that the shock hits. By default, each unit responds to its own.
            dates: for `tvp_gvar`, the date or dates whose coefficients are held fixed. By default, the last.
            persistent: for `tvp_gvar`, whether uncertainty stays raised. By default it rises by `size` for one period.
            stable_only: for `tvp_gvar`, whether explosive draws become NaN.
            pairs: how many pairs of paths are simulated for each draw and regime.
            draws: about how many draws to use, evenly spaced. By default 1,000 if simulated, 400 if dated, else all.
            seed: for the simulation.
        """
        experiment = Experiment(horizon, size, self._is_free(switching), pairs, draws, seed)
        if levels and cumulative:
            raise InputError("levels and cumulative would both sum the responses. Give one of them.")
        dated = Dated(dates, persistent, stable_only)
        with memory_errors():
            paths = responses.irf(self._record, experiment, shocks, cumulative, scale, match_horizon, origin, dated)
            return _in_order((to_levels if levels else labelled)(self._record, paths))

    def fevd(
        self,
        horizon: int = 36,
        *,
        size: float = 1.0,
        switching: bool | None = None,
        match_horizon: int = 0,
        dates: Any = None,
        stable_only: bool = False,
        pairs: int = PAIRS,
        draws: int | None = None,
        seed: int = 0,
    ) -> xr.DataArray:
        """Shares of forecast error variance, which sum to 1 over shocks. Arguments and dimensions are `irf`'s.

        Where responses are simulated, these are the generalised shares of Lanne and Nyberg (2016). With cross
        lags, a panel has one more shock, "other units". `tvp_gvar` groups its shocks: "uncertainty", whose steps last,
        "factors", and the errors of the series itself, of its own unit's others, and of other units'.
        """
        experiment = Experiment(horizon, size, self._is_free(switching), pairs, draws, seed)
        dated = Dated(dates, False, stable_only)
        dated.check(self._record, experiment, {"match_horizon": match_horizon})
        shocks = len(dated_responses.SOURCES) - 1 if self._record.definition.drifting else len(self._record.shocks)
        responses.check_horizon(self._record, experiment, 2 * shocks, dated)  # The responses, and their shares.
        with memory_errors():
            if self._record.definition.drifting:
                return _in_order(dated_responses.fevd(self._record, experiment, dated))
            if self._record.units:
                responses.check_panel(match_horizon)
                return panel_responses.variance_shares(self._record, experiment)
            paths = self.irf(
                horizon,
                size=size,
                switching=switching,
                match_horizon=match_horizon,
                pairs=pairs,
                draws=draws,
                seed=seed,
            )
            return responses.variance_shares(paths)

    def stress_irf(
        self,
        horizon: int = 36,
        *,
        shocks: Names = None,
        size: float = 1.0,
        pairs: int = PAIRS,
        draws: int | None = None,
        seed: int = 0,
    ) -> xr.DataArray:
        """Responses of the probability of stress: (chain, draw, regime, horizon, shock). Arguments are `irf`'s."""
        return responses.stress_irf(self._record, Experiment(horizon, size, True, pairs, draws, seed), shocks)

    def identification(self, *, match_horizon: int = 0) -> Identification:
        """The impact matrix, the shocks' relative variances, and whether these tell each pair of shocks apart."""
        return identification.identification(self._record, match_horizon)

    def identified(self, scheme: Any, *, horizon: int = 0, tries: int = 1000, seed: int = 0) -> "Fit":
        """The same draws with other structural shocks, in `irf`, `fevd`, `shocks`, `decomposition` and the report.

        Args:
            scheme: `"cholesky"`; the variables in a recursive order; or signs by shock, as in
                `{"demand": {"output": "+", "prices": "+"}}`.
            horizon: signs hold from the impact to this horizon.
            tries: how many rotations to try for each draw, regime and unit. A draw that none suits is NaN.
            seed: for the rotations.
        """
        settings = {
            **self._record.settings,
            SCHEME: identification.described(self._record, scheme, horizon, tries, seed),
        }
        other = Fit(replace(self._record, settings=settings))
        if "_parameters" in vars(self):
            other._parameters = self._parameters
        if "signs" in settings[SCHEME]:
            shares = other.restrictions().iloc[:, 0]
            if not shares.all() or not (self._record.definition.drifting or identification.met_share(other._record)):
                raise InputError(
                    f"No draw meets those signs throughout, in {tries:,} rotations each. The data may rule them out. "
                    "Drop a sign, shorten the horizon, or raise tries."
                )
        return other

    def restrictions(self) -> pd.DataFrame:
        """How an `identified` fit's scheme fares. For signs, the shares of draws and rotations that meet them.

        For a recursive order in `ms_svar`, by default the columns', the correlations that it leaves between shocks.
        """
        record, scheme = self._record, identification.of(self._record)
        if "signs" not in scheme:
            return identification.order_table(record, scheme.get("order", list(record.data.columns)))
        return dated_responses.sign_table(record) if record.definition.drifting else identification.sign_table(record)

    def report(
        self, path: str | os.PathLike[str] = "report.html", *, include: Sequence[Any] = (), overwrite: bool = False
    ) -> Path:
        """Write one self-contained HTML page and return its path.

        `include` adds a section for each scenario, update, prior predictive, backtest or other fit in it. The page
        replaces an earlier report at `path`, but no other file unless `overwrite` is set.
        """
        from macrozoo.report.page import write_page
        from macrozoo.report.sections import build_report

        return write_page(lambda: build_report(self, include=include), Path(path).expanduser(), overwrite)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the draws, data and settings to a folder that `mz.load` opens, and return its path.

        A folder that is not empty is refused. With `overwrite`, an earlier run's files are replaced, and no others.
        """
        from macrozoo.record.saved import folder_of
        from macrozoo.running.folder import save_fit

        save_fit(self, place := folder_of(folder, "fit.save"), overwrite)
        return place

    def _is_free(self, switching: bool | None) -> bool:
        if self._record.definition.ragged:
            raise NotApplicable(
                f"{self._record.definition.name} takes its indicators as given, so it has no structural shocks. "
                "Use fit.effects() and fit.lag_profiles()."
            )
        return bool(self._record.definition.regime_names) if switching is None else switching

    @cached_property
    def _brief(self) -> "Fit":
        """What self-checks and reports read, so that their cost does not grow with a run's length."""
        sizes = self._record.posterior.sizes
        return abridged_fit(self._record, self._parameters) if is_long(sizes["chain"], sizes["draw"]) else self

    @cached_property
    def _parameters(self) -> pd.DataFrame:
        return parameter_table(self._record.summarised)

    @property
    def _disagree(self) -> bool:
        return bool(checks.r_hats(self._parameters).max() > checks.DISAGREEMENT)

    @cached_property
    def _filtered(self) -> xr.DataArray:
        return filtering.filtered(self._record)

    @cached_property
    def _stable_share(self) -> float | None:
        return checks.stable_share(self._record)

    @cached_property
    def _refusal(self) -> str | None:
        """Why an edited model has no structural shocks, if it has none."""
        try:
            self._record.motion("responses")
            if self._record.definition.shocks and not identification.of(self._record):
                identification.labelled_shocks(self._record, 0)
        except NotApplicable as refusal:
            return str(refusal)
        return None

    @cached_property
    def _identification(self) -> Identification | None:
        by_volatility = (
            self._record.definition.shocks and self._record.labelling and not identification.of(self._record)
        )
        return self.identification() if by_volatility and not self._refusal else None

    def __repr__(self) -> str:
        return warnings_text(self.warnings) + overview.as_text(self._record, self._parameters, self._brief._record)

    def _repr_html_(self) -> str:
        body = overview.as_html(self._record, self._parameters, self._brief._record)
        return warnings_html(self.warnings) + body + self.plan._repr_html_()


def abridged_fit(record: Record, parameters: pd.DataFrame | None = None) -> Fit:
    """Evenly spaced draws in memory, with the table of parameters from all of them."""
    fit = Fit(abridged(record))
    fit._parameters = parameter_table(record.summarised) if parameters is None else parameters
    return fit


def _in_order(paths: xr.DataArray) -> xr.DataArray:
    return paths.transpose(..., "unit", "time", "horizon", "variable", "shock") if "time" in paths.dims else paths
