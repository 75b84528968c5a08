"""`fit.plot`."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from macrozoo.analysis import levels, phases, regimes
from macrozoo.analysis.phases import LONE
from macrozoo.analysis.responses import Names
from macrozoo.analysis.summary import flatten
from macrozoo.kernels.errors import InputError
from macrozoo.models.definition import UNCERTAINTY
from macrozoo.models.ms_svar.identification import bands, select
from macrozoo.models.panel_ms_midas import effects
from macrozoo.models.panel_ms_midas import plots as effect_figures
from macrozoo.models.panel_ms_var import interactions
from macrozoo.models.tvp_gvar import drift
from macrozoo.models.tvp_gvar import plots as drift_figures
from macrozoo.plots import figures, forecasts, style
from macrozoo.plots import panels as panel_figures
from macrozoo.plots.accessor_forecasts import AheadPlots
from macrozoo.plots.style import period_name
from macrozoo.results.fit import Fit

_TRACES = 4
_ENDS = {"volatility": ("most volatile", "calmest"), "rarity": ("rarest", "commonest")}


def _marking(plot: Callable[..., Figure]) -> Callable[..., Figure]:
    return wraps(plot)(lambda *args, **options: style.marked(plot(*args, **options)))


class Plots(AheadPlots):
    """Each method returns a matplotlib figure, which shows in a notebook and has `savefig`.

    `units` selects some of a panel's. `reference` shades recessions in grey: a dated series of 0 and 1, a DataFrame
    of such series by unit, (start, end) pairs, or a table from `mz.cycles.recessions`.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit, self._record = fit, fit._record
        self._names, self._periods = list(self._record.data.columns), period_name(self._record.periods)
        for name in dir(self) if self._record.simulated else ():
            if not name.startswith("_"):
                setattr(self, name, _marking(getattr(self, name)))

    def data(self, *, units: Names = None, reference: Any = None) -> Figure:
        """The series, shaded where stress, or else regime 1, is more likely than not."""
        shown, spells, marked = self._units(units), regimes.spells(self._record), self._reference(reference)
        if self._record.definition.ragged:
            return effect_figures.standardised_series(self._record.data, {k: spells[k] for k in shown}, marked)
        titles = {name: f"{name} ({words})" for name, words in levels.measures(self._record).items() if words}
        data = self._record.data.rename(columns=titles)
        if shown:
            return panel_figures.series(data, {unit: spells[unit] for unit in shown}, marked)
        name = regimes.names(self._record)[regimes.highlighted(self._record) - 1]
        return figures.series(data, spells[LONE], name, marked.get(LONE, ()))

    def regimes(
        self,
        *,
        by_chain: bool | None = None,
        by_group: bool = False,
        filtered: bool = False,
        units: Names = None,
        reference: Any = None,
    ) -> Figure:
        """Regime probabilities. By default, chains are drawn separately if they disagree.

        With `filtered`, those of stress or regime 1 stand beside what could be seen at the time.
        """
        record, shown = self._record, self._units(units)
        if filtered:
            if by_chain or by_group or reference is not None:
                raise InputError("filtered goes with units alone. Leave the other arguments out.")
            index, place = regimes.highlighted(record) - 1, {"unit": shown} if shown else {}
            late, early = (self._fit.regimes(filtered=flag).isel(regime=index).sel(place) for flag in (False, True))
            return forecasts.real_time(late, early, regimes.names(record)[index], index)
        probabilities = regimes.probabilities(record, by_chain=self._fit._disagree if by_chain is None else by_chain)
        if by_group:
            if units is not None:
                raise InputError("by_group draws groups, so it takes no units. Leave one of the two out.")
            probabilities = interactions.by_group(record, probabilities).rename(group="unit")
            marked = self._reference(reference, list(probabilities["unit"].values))
            return panel_figures.regime_probabilities(probabilities, record.periods, marked)
        marked = self._reference(reference)
        if shown:
            return panel_figures.regime_probabilities(probabilities.sel(unit=shown), record.periods, marked)
        titles = [f"Regime {k}" for k in probabilities["regime"].values]
        for index, word in zip((0, -1), _ENDS.get(record.labelling, record.definition.regime_names), strict=False):
            titles[index] += f" ({word})"
        names = regimes.names(record)
        return figures.regime_probabilities(probabilities, names, titles, record.periods, marked.get(LONE, ()))

    def uncertainty(self, *, level: float = 0.68, by_chain: bool | None = None, reference: Any = None) -> Figure:
        """Log-volatility with stress shaded. By default, chains are drawn separately if they disagree."""
        draws = self._fit.uncertainty()
        apart = self._fit._disagree if by_chain is None else by_chain
        shown = draws.median("draw").expand_dims(band=["median"]) if apart else bands(draws, level)
        marked = self._reference(reference, [LONE]).get(LONE, ())
        return figures.uncertainty({"": (shown, regimes.spells(self._record).get(LONE, []))}, level, marked)

    def volatilities(self, *, variables: Names = None, units: Names = None, level: float = 0.68) -> Figure:
        """The log variance of each series' own errors."""
        draws = self._fit.volatilities().sel(
            unit=self._units(units), variable=select("variable", variables, self._names)
        )
        return drift_figures.paths(bands(draws, level), level, "log variance")

    def shrinkage(self) -> Figure:
        """Heat maps of `Fit.shrinkage`."""
        return drift_figures.heat_maps(self._fit.shrinkage())

    def interactions(self, *, units: Names = None, level: float = 0.68) -> Figure:
        """Each unit's chance of staying in recession, against the share of each group's other members in it."""
        groups = interactions.weights(self._record)["group"].values
        curves = {
            f"group {group}": bands(interactions.staying_curves(self._record, index), level).sel(
                unit=self._units(units)
            )
            for index, group in enumerate(groups)
        }
        return panel_figures.staying(curves, level, "share of the group's other members in recession")

    def effects(
        self, indicator: str | None = None, *, variables: Names = None, units: Names = None, level: float = 0.9
    ) -> Figure:
        """Summed effects by regime, with highest-density intervals. By default, of the first indicator."""
        table = effects.table(self._record, level)
        name = select("indicator", indicator, list(table.index.unique("indicator")))[0]
        rows = table.xs(name, level="indicator")
        chosen = effects.series(self._record)[self._series(variables, units)]
        rows = rows[rows.index.droplevel("regime").isin(chosen)]
        return effect_figures.intervals(rows, select("variable", variables, self._names), name, level)

    def asymmetry(self, *, by_lag: bool = False, variables: Names = None, units: Names = None) -> Figure:
        """Each series' standardised effects in regime 1 against those in the last regime, summed or `by_lag`."""
        draws = (effects.by_lag if by_lag else effects.summed)(self._record, True)
        shown = draws.mean(effects.DRAWS).where(xr.DataArray(self._series(variables, units), dims="equation"))
        return effect_figures.asymmetry(effects.by_unit(self._record, shown).dropna("variable", how="all"))

    def lag_profiles(self, *, variables: Names = None, units: Names = None, level: float = 0.9) -> Figure:
        """Each lag's coefficient by regime. Without `variables`, each unit shows its first series."""
        chosen = self._series(variables, units)
        if variables is None:
            chosen &= ~effects.series(self._record).get_level_values("unit").duplicated()
        steps = period_name(pd.PeriodIndex([], freq=self._record.settings["indicator_frequency"]))
        draws = effects.by_lag(self._record).isel(equation=chosen)
        return effect_figures.profiles(bands(draws, level), level, "observations" if steps == "days" else steps)

    def irf(
        self, horizon: int = 36, *, variables: Names = None, units: Names = None, level: float = 0.68, **options: Any
    ) -> Figure:
        """Median responses, with bands of probability `level`. `options` are `Fit.irf`'s, such as `shocks`."""
        chosen, shown = select("variable", variables, self._names), self._units(units)
        if self._record.definition.drifting:
            draws = self._fit.irf(horizon, **{"shocks": UNCERTAINTY, **options}).sel(variable=chosen, unit=shown)
            if draws.sizes["shock"] > 1:
                raise InputError(f"This figure shows one shock. Name one of: {', '.join(self._record.shocks)}.")
            dates = self._record.periods[drift.positions(self._record, options.get("dates"))]
            found = bands(draws.isel(shock=0), level, options.get("stable_only", False))
            return drift_figures.responses(found, level, dates, self._periods, draws["shock"].item())
        draws = self._fit.irf(horizon, **options).sel(variable=chosen)
        names = regimes.names(self._record)
        if shown:
            table = panel_figures.by_unit_and_pair(bands(draws.sel(unit=shown), level), options.get("origin"))
            return figures.responses(table, level, self._periods, names, "{}")
        return figures.responses(bands(draws, level), level, self._periods, names)

    def fevd(self, horizon: int = 36, *, variables: Names = None, units: Names = None, **options: Any) -> Figure:
        """Mean shares of forecast error variance. `options` are `Fit.fevd`'s."""
        chosen, shown = select("variable", variables, self._names), self._units(units)
        shares = self._fit.fevd(horizon, **options).mean(("chain", "draw")).sel(variable=chosen)
        if self._record.definition.drifting:
            date, *more = self._record.periods[drift.positions(self._record, options.get("dates"))]
            if more:
                raise InputError("This figure shows one date. Name one; fit.fevd takes several.")
            return drift_figures.variance_shares(shares.isel(time=0).sel(unit=shown), date, self._periods)
        if shown:
            rows = [shares.sel(unit=k, drop=True).assign_coords(variable=[f"{k}\n{v}" for v in chosen]) for k in shown]
            shares = xr.concat(rows, "variable")
        return figures.variance_shares(shares, self._periods, regimes.names(self._record))

    def trace(self, parameters: Names = None) -> Figure:
        """The chains side by side, for rows of `fit.summary()`; by default, the worst R-hat of each of four sites."""
        names, draws = flatten(self._record.summarised)
        if parameters is None:
            ranked = self._fit._parameters["r_hat"].sort_values(ascending=False).index
            parameters = list(ranked[~ranked.str.split("[").str[0].duplicated()][:_TRACES])
        chosen = select("parameter", parameters, names)
        return figures.traces(chosen, draws[..., [names.index(name) for name in chosen]])

    def _series(self, variables: Names, units: Names) -> np.ndarray:
        """Which of a ragged panel's equations are meant."""
        known = effects.series(self._record)
        chosen = known.isin(self._units(units), "unit") & known.isin(
            select("variable", variables, self._names), "variable"
        )
        if not chosen.any():
            raise InputError("Those units have none of those variables. fit.coverage() lists the series.")
        return chosen

    def _units(self, units: Names) -> list[str]:
        if units is not None and not (self._record.units and len(units)):
            raise InputError("units selects some of a panel's units. It is empty, or this fit has none. Leave it out.")
        return select("unit", units, self._record.units)

    def _reference(self, reference: Any, names: list[str] | None = None) -> dict[str, phases.Spells]:
        if reference is None:
            return {}
        table = phases.of_reference(reference, self._record.periods, names or self._record.units or [LONE])
        return {unit: phases.spells(flags) for unit, flags in table.items()}
