"""`fit.plot`."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from macrozoo.analysis import levels, phases, regimes, volatility
from macrozoo.analysis.multipliers import multipliers
from macrozoo.analysis.phases import LONE
from macrozoo.analysis.responses import Names
from macrozoo.analysis.results import Results
from macrozoo.analysis.summary import bands, flatten
from macrozoo.kernels.errors import InputError, NotApplicable, select
from macrozoo.plots import figures, forecasts, style
from macrozoo.plots import panels as panel_figures
from macrozoo.plots.accessor_forecasts import ForecastPlots, chosen_units
from macrozoo.plots.style import period_name
from macrozoo.record.names import Labelling

_TRACES = 4
# Under any model, these names give a figure or a `NotApplicable`.
_OF_SOME_MODELS = ("volatilities", "shrinkage", "interactions", "effects", "asymmetry", "lag_profiles")
_ENDS = {Labelling.VOLATILITY: ("most volatile", "calmest"), Labelling.RARITY: ("rarest", "commonest")}


def _marking(plot: Callable[..., Figure]) -> Callable[..., Figure]:
    return wraps(plot)(lambda *args, **options: style.marked(plot(*args, **options)))


class Plots(ForecastPlots):
    """Each method returns a matplotlib figure, which shows in a notebook and has `savefig`.

    `units` selects some of a panel's. `reference` shades recessions in grey: a dated series of 0 and 1, a DataFrame
    of such series by unit, (start, end) pairs, or a table from `mz.cycles.recessions`.
    """

    def __init__(self, results: Results) -> None:
        super().__init__(results)
        self._names, self._periods = list(self.record.data.columns), period_name(self.record.periods)
        for name in dir(type(self)) if self.record.simulated else ():
            if not name.startswith("_"):
                setattr(self, name, _marking(getattr(self, name)))

    def __getattr__(self, name: str) -> Callable[..., Figure]:
        if name not in _OF_SOME_MODELS:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

        def refuse(*args: Any, **options: Any) -> Figure:
            own = ", ".join(each for each in dir(type(self)) if not each.startswith("_"))
            raise NotApplicable(f"{self.record.definition.name} has no figure {name!r}. Its figures are: {own}.")

        return refuse

    def data(self, *, units: Names = None, reference: Any = None) -> Figure:
        """The series, shaded where stress, or else regime 1, is more likely than not."""
        shown, spells, marked = (
            chosen_units(self.record, units),
            regimes.spells(self.record),
            self._reference(reference),
        )
        titles = {name: f"{name} ({words})" for name, words in levels.measures(self.record, True).items() if words}
        data = self.record.data.rename(columns=titles)
        if shown:
            return panel_figures.series(data, {unit: spells[unit] for unit in shown}, marked)
        name = regimes.names(self.record)[regimes.highlighted(self.record) - 1]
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
        record, shown = self.record, chosen_units(self.record, units)
        if filtered:
            if by_chain or by_group or reference is not None:
                raise InputError("filtered goes with units alone. Leave the other arguments out.")
            index, place = regimes.highlighted(record) - 1, {"unit": shown} if shown else {}
            both = self.results.regime_probabilities(), self.results.filtered_probabilities
            late, early = (each.isel(regime=index).sel(place) for each in both)
            return forecasts.real_time(late, early, regimes.names(record)[index], index)
        probabilities = self.results.regime_probabilities(
            by_chain=self.results.disagree if by_chain is None else by_chain
        )
        if by_group:
            if units is not None:
                raise InputError("by_group draws groups, so it takes no units. Leave one of the two out.")
            probabilities = self.results.by_group(probabilities).rename(group="unit")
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
        """Log-volatility, with stress or regime 1 shaded. By default, chains are drawn apart if they disagree."""
        draws = volatility.path(self.record)
        apart = self.results.disagree if by_chain is None else by_chain
        shown = draws.median("draw").expand_dims(band=["median"]) if apart else bands(draws, level)
        marked = self._reference(reference, [LONE]).get(LONE, ())
        name = regimes.names(self.record)[regimes.highlighted(self.record) - 1]
        return figures.uncertainty({"": (shown, regimes.spells(self.record).get(LONE, []))}, level, marked, name)

    def irf(
        self, horizon: int = 36, *, variables: Names = None, units: Names = None, level: float = 0.68, **options: Any
    ) -> Figure:
        """Median responses, with bands of probability `level`. `options` are `Fit.irf`'s, such as `shocks`."""
        chosen, shown = select("variable", variables, self._names), chosen_units(self.record, units)
        options = {"shocks": self.results.meaningful(self.record.shocks, True), **options}
        draws, names = self._by_regime(self.results.irf(horizon, **options).sel(variable=chosen))
        if shown:
            table = panel_figures.by_unit_and_pair(bands(draws.sel(unit=shown), level), options.get("origin"))
            return figures.responses(table, level, self._periods, names, "{}")
        return figures.responses(bands(draws, level), level, self._periods, names)

    def multipliers(
        self, horizon: int = 36, *, variables: Names = None, units: Names = None, level: float = 0.68, **options: Any
    ) -> Figure:
        """Median responses to the exogenous series, with bands. `options` are `Fit.multipliers`'s."""
        chosen, shown = select("variable", variables, self._names), chosen_units(self.record, units)
        draws, names = multipliers(self.record, horizon, **options).sel(variable=chosen), regimes.names(self.record)
        if shown:
            table = panel_figures.by_unit_and_pair(bands(draws.sel(unit=shown), level), None)
            return figures.responses(table, level, self._periods, names, "{}")
        return figures.responses(bands(draws, level), level, self._periods, names, "a rise in {}")

    def fevd(self, horizon: int = 36, *, variables: Names = None, units: Names = None, **options: Any) -> Figure:
        """Mean shares of forecast error variance. `options` are `Fit.fevd`'s."""
        chosen, shown = select("variable", variables, self._names), chosen_units(self.record, units)
        shares = self.results.with_remainder(self.results.fevd(horizon, **options), True)
        shares, names = self._by_regime(shares.mean(("chain", "draw")).sel(variable=chosen))
        if shown:
            rows = [shares.sel(unit=k, drop=True).assign_coords(variable=[f"{k}\n{v}" for v in chosen]) for k in shown]
            shares = xr.concat(rows, "variable")
        return figures.variance_shares(shares, self._periods, names)

    def _by_regime(self, paths: xr.DataArray) -> tuple[xr.DataArray, list[str]]:
        """With any dates set among the regimes, and a name for each."""
        names = regimes.names(self.record)
        if "time" not in paths.dims:
            return paths, names
        dates = paths.indexes["time"].to_period(self.record.periods.freq)
        names = [f"{name}, {date}" if len(names) > 1 else str(date) for date in dates for name in names]
        joined = xr.concat(
            [paths.isel(time=k, drop=True) for k in range(len(dates))], "regime", coords="minimal", compat="override"
        )
        return joined.assign_coords(regime=range(1, len(names) + 1)), names

    def trace(self, parameters: Names = None) -> Figure:
        """The chains side by side, for rows of `fit.summary()`; by default, the worst R-hat of each of four sites."""
        names, draws = flatten(self.record.summarised)
        if parameters is None:
            ranked = self.results.parameters["r_hat"].sort_values(ascending=False).index
            parameters = list(ranked[~ranked.str.split("[").str[0].duplicated()][:_TRACES])
        chosen = select("parameter", parameters, names)
        return figures.traces(chosen, draws[..., [names.index(name) for name in chosen]])

    def _reference(self, reference: Any, names: list[str] | None = None) -> dict[str, phases.Spells]:
        if reference is None:
            return {}
        table = phases.of_reference(reference, self.record.periods, names or self.record.units or [LONE])
        return {unit: phases.spells(flags) for unit, flags in table.items()}
