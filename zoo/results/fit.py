"""`Fit`: what a user holds after sampling."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any
from warnings import warn

import pandas as pd
import xarray as xr

from macrozoo.analysis import ladder, overview, volatility
from macrozoo.analysis.arviz_bridge import inference_data
from macrozoo.analysis.forecasting import named_scenarios
from macrozoo.analysis.identification.arguments import TRIES, Arguments
from macrozoo.analysis.responses import PAIRS, Cumulative, Names, Scale
from macrozoo.analysis.results import Results
from macrozoo.analysis.summary import FitWarning, Summary
from macrozoo.kernels.errors import NotApplicable, kind_of
from macrozoo.kernels.infer.plan import Plan
from macrozoo.models import registry
from macrozoo.models.definition import analysed, plots_of, report_of
from macrozoo.plots.accessor import Plots
from macrozoo.record.names import SCENARIOS
from macrozoo.record.record import Record
from macrozoo.record.saved import folder_of
from macrozoo.report.page import write_page
from macrozoo.results.forecasting import Forecasting
from macrozoo.results.modes import Modes
from macrozoo.running import weighing
from macrozoo.running.folder import save_fit


class Fit(Forecasting):
    """A fitted model. `mz.fit` or `mz.load` makes it. Results are in the data's own units, and regimes count from 1."""

    def __init__(self, record: Record) -> None:
        super().__init__(analysed(record))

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
        return copy.deepcopy(dict(self._record.settings))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every problem that the self-checks found, the gravest first, each with what to try."""
        return self._results.warnings

    @property
    def plot(self) -> Plots:
        """Figures: `data`, `regimes`, `uncertainty`, `interactions`, `irf`, `fevd`, `forecast`, `counterfactual`,
        `imputed`, `multipliers`, `decomposition`, `predictive`, `beside` and `trace`; of indicators, `effects`,
        `asymmetry` and `lag_profiles`; and of a drifting model, `volatilities` and `shrinkage`."""
        return plots_of(self._results)

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, quantiles, effective draws and R-hat. Warnings print above the table."""
        table = Summary(self._results.parameters.copy())
        table.warnings = self.warnings
        return table

    def regimes(self, *, by_group: bool = False, filtered: bool = False) -> xr.DataArray:
        """Probabilities given all the data: (time, [unit,] regime), or their weighted means, (time, group, regime).

        If `filtered`, each period's is given the data up to it. The parameters are still those of the whole sample.
        """
        found = self._results.filtered_probabilities.copy() if filtered else self._results.regime_probabilities()
        return self._results.by_group(found) if by_group else found

    def modes(self) -> "Modes[Fit]":
        """The posterior's modes: groups of chains that disagree, with their weights if it is weighed or tempered.

        The result has a `table` and a `plot`, and `modes[1]` is a fit of the first mode alone.
        """
        return Modes(self._results, Fit)

    def tempering(self) -> pd.DataFrame:
        """For each chain of a tempered run: round trips, the communication barrier, and the marginal likelihood."""
        return ladder.table(self._record)

    def weighed(self, *, seed: int = 0, progress: bool = True) -> "Fit":
        """A fit whose draws are in proportion to their modes' probabilities, which its `modes()` gives with errors.

        Each mode's evidence is found by bridge sampling. Every value of a small discrete site, such as `delay`, gets
        chains of its own. Otherwise only the modes that this fit's chains found are weighed.

        Raises:
            InputError: if the bridge does not overlap, so that the weights are unknown.
        """
        other = Fit(weighing.weighed(self._record, seed, progress))
        for message in other.warnings:
            warn(message, FitWarning, stacklevel=2)
        return other

    def marginal_likelihood(self, *, seed: int = 0) -> pd.Series:
        """Its log, and the Monte Carlo error. It is NaN, with a warning, where the bridge does not overlap.

        It sums the evidences of `weighed`; but a fit that is tempered down to the prior uses stepping stones.
        """
        found, doubts = weighing.marginal_likelihood(self._record, seed)
        for message in doubts:
            warn(message, FitWarning, stacklevel=2)
        return found

    def interactions(self) -> xr.DataArray:
        """Changes in the probability of staying in a regime: (chain, draw, unit, regime, term).

        For a group, as its other members go from none to all in recession; NaN if it has none. For a covariate, as
        it rises by one standard deviation from its mean. Other groups are then out of recession.
        """
        return self._extra("interactions")()

    def effects(self, *, standardised: bool = False) -> xr.DataArray:
        """Each indicator's coefficients, summed over its lags: (chain, draw, unit, variable, regime, indicator).

        They are in the series' units for one unit of the indicator, or if `standardised`, both in standard
        deviations. They are NaN where a unit lacks a series.
        """
        return self._extra("effects")(standardised=standardised)

    def lag_profiles(self, *, standardised: bool = False) -> xr.DataArray:
        """The coefficients that `effects` sums, along a last dimension `lag`. Lag 0 is the period's last value."""
        return self._extra("lag_profiles")(standardised=standardised)

    def effect_table(self, level: float = 0.9, *, standardised: bool = False) -> pd.DataFrame:
        """The median, sd and highest-density interval of `effects`, by indicator, unit, variable and regime."""
        return self._extra("effect_table")(level, standardised=standardised)

    def coverage(self) -> pd.DataFrame:
        """For each series of a ragged panel, its first and last rows, and how many were used or left out, and why."""
        return self._extra("coverage")()

    def uncertainty(self) -> xr.DataArray:
        """Draws of log-volatility: (chain, draw, time). For `tvp_gvar`, each is less its mean."""
        return volatility.path(self._record)

    def volatilities(self) -> xr.DataArray:
        """Log variances of the idiosyncratic errors: (chain, draw, unit, time, variable). NaN where one is left out."""
        return self._extra("volatilities")()

    def coefficients(self, dates: Any = None, *, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        """Drifting coefficients of the standardised series: (chain, draw, unit, time, variable, term).

        The arguments are `irf`'s, and the same ones give the coefficients behind its responses.
        """
        return self._extra("coefficients")(dates, draws=draws, seed=seed)

    def shrinkage(self) -> xr.DataArray:
        """Logs of the prior variances' posterior means: (part, variable, regressor). Low is heavy shrinkage."""
        return self._extra("shrinkage")()

    def dic(self, *, draws: int | None = None, seed: int = 0) -> pd.Series:
        """The deviance information criterion and its parts, with the factors integrated out. Lower is better.

        The paths are not integrated out, so it favours a fit whose drifts take up its errors.
        """
        return self._extra("dic")(draws=draws, seed=seed)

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
        one_date: bool = False,
        pairs: int = PAIRS,
        draws: int | None = None,
        seed: int = 0,
    ) -> xr.DataArray:
        """Responses by the regime in which the shock hits: (chain, draw, regime, [unit,] horizon, variable, shock).

        They are simulated for `threshold_var`, for an edit that is not linear, and wherever the regime is free to
        change. Otherwise they are exact.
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
            dates: where the VAR varies by date, those whose VAR is held fixed, or from which paths are simulated. They
                make a dimension `time`. By default it is the last; but see `docs/editing.md` for nonlinear models.
            persistent: for `tvp_gvar`, whether uncertainty stays raised. By default it rises by `size` for one period.
            stable_only: for `tvp_gvar`, whether explosive draws become NaN.
            one_date: for `threshold_var`, whether each draw's paths all start from one date in the regime, so that
                bands also cover the differences between dates. By default each pair has its own.
            pairs: how many pairs of paths are simulated for each draw and regime.
            draws: about how many draws to use, evenly spaced. By default 1,000 if simulated, 400 if dated, else all.
            seed: for the simulation.
        """
        return self._results.irf(
            horizon,
            shocks=shocks,
            size=size,
            switching=switching,
            cumulative=cumulative,
            levels=levels,
            scale=scale,
            match_horizon=match_horizon,
            origin=origin,
            dates=dates,
            persistent=persistent,
            one_date=one_date,
            stable_only=stable_only,
            pairs=pairs,
            draws=draws,
            seed=seed,
        )

    def fevd(
        self,
        horizon: int = 36,
        *,
        size: float = 1.0,
        switching: bool | None = None,
        cumulative: Cumulative = False,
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
        return self._results.fevd(
            horizon,
            size=size,
            switching=switching,
            cumulative=cumulative,
            match_horizon=match_horizon,
            dates=dates,
            stable_only=stable_only,
            pairs=pairs,
            draws=draws,
            seed=seed,
        )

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
        return self._extra("stress_irf")(horizon, shocks=shocks, size=size, pairs=pairs, draws=draws, seed=seed)

    def identification(self, *, match_horizon: int = 0) -> Any:
        """The impact matrix, the shocks' relative variances, and whether these tell each pair of shocks apart."""
        return self._results.identification(match_horizon=match_horizon)

    def identified(
        self,
        scheme: Any = None,
        *,
        horizon: int = 0,
        tries: int = TRIES,
        seed: int = 0,
        ratios: Any = None,
        narrative: Any = None,
        instruments: Any = None,
        max_share: Any = None,
        weighted: bool | None = None,
    ) -> "Fit":
        """The same draws with other structural shocks, in responses, decompositions, scenarios and the report.

        Give one of `scheme`, `instruments` and `max_share`. `docs/identification.md` has the details.

        Args:
            scheme: `"cholesky"`; `"long-run"`; the variables in a recursive order; or signs and zeros by shock, as in
                `{"policy": {"rate": "+", "output": 0, "prices": {"sign": "-", "horizons": [3, 4, 5]}}}`.
            horizon: plain signs hold from the impact to this horizon. A plain 0 is on impact.
            tries: how many rotations to try for each draw, regime and unit.
            seed: for the rotations, and for an instrument's first stage.
            ratios: bounds on ratios of responses, each with a `shock`, a `numerator`, a `denominator`, and a `min`
                or a `max`.
            narrative: events, each with a `shock` and a `date`; and its `sign`, or a `variable` and the size of its
                `contribution`: `"most"`, `"overwhelming"` or `"least"`.
            instruments: a dated series for each variable whose shock it identifies.
            max_share: a `variable`, and the `horizons` at which one shock is to explain most of its variance.
            weighted: whether to resample the draws by their importance weights. By default, for zeros and narratives,
                but not in a panel or where the VAR varies by date. Otherwise a draw that no rotation suits is NaN.
        """
        given = Arguments(scheme, horizon, tries, seed, ratios, narrative, instruments, max_share, weighted)
        other = self._with(self._results.identified(given))
        for message in other._results.scheme_warnings():
            if kind_of(message) != "unmet signs":
                warn(message, FitWarning, stacklevel=2)
        return other

    def restrictions(self) -> pd.DataFrame:
        """How an `identified` fit's scheme fares. For signs, the shares of draws and rotations that meet them, and any
        weights' effective sample size. For instruments, the first stage's F, plain and robust.

        For a recursive order in `ms_svar`, by default the columns', the correlations that it leaves between shocks.
        """
        return self._results.restrictions()

    def importance_weights(self) -> xr.DataArray:
        """Each draw's share in the structural results: (chain, draw). It is 0 if no rotation meets the restrictions."""
        return self._results.importance_weights()

    def with_scenarios(self, scenarios: Mapping[str, Mapping[str, Any]]) -> "Fit":
        """The same fit, with scenarios that are saved with it and shown in its report.

        Each name has the arguments of `forecast`; or with a `start`, those of `counterfactual`.
        """
        record, setting = self._record, named_scenarios.Setting.of(self._results)
        found = {**record.settings.get(SCENARIOS, {}), **named_scenarios.described(scenarios, setting)}
        other = copy.copy(self._results)
        other.record = record.with_settings(**{SCENARIOS: found})
        for name in ("warnings", "_abridged"):
            vars(other).pop(name, None)
        return self._with(other)

    def scenario(self, name: str) -> xr.DataArray:
        """The draws of a scenario from `with_scenarios`, or from the run's spec."""
        return named_scenarios.result(self._results, name)

    def _with(self, results: Results) -> "Fit":
        other = copy.copy(self)
        vars(other).pop("idata", None)
        other._results = results
        return other

    def report(
        self, path: str | os.PathLike[str] = "report.html", *, include: Sequence[Any] = (), overwrite: bool = False
    ) -> Path:
        """Write one self-contained HTML page and return its path.

        `include` adds a section for each scenario, counterfactual, update, prior predictive, backtest or other fit. The
        page replaces an earlier report at `path`, but no other file unless `overwrite` is set.
        """
        return write_page(lambda: report_of(self._results, include=include), Path(path).expanduser(), overwrite)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the draws, data and settings to a folder that `mz.load` opens, and return its path.

        A folder that is not empty is refused. With `overwrite`, an earlier run's files are replaced, and no others.
        """
        save_fit(self._results, place := folder_of(folder, "fit.save"), overwrite)
        return place

    def _extra(self, name: str) -> Callable[..., Any]:
        if name not in self._results.extras:
            others = [model for model in registry.FOLDERS if name in registry.definition(model).results.extras]
            raise NotApplicable(f"{self._record.definition.name} has no {name}. It is a result of {', '.join(others)}.")
        return getattr(self._results, name)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """A model may add results of any name."""
        if name.startswith("_") or name not in self._results.extras:
            raise AttributeError(f"'Fit' object has no attribute {name!r}")
        return self._extra(name)

    def __repr__(self) -> str:
        return overview.as_text(self._results)

    def _repr_html_(self) -> str:
        return overview.as_html(self._results) + self.plan._repr_html_()
