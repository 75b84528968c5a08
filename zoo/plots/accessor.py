"""`fit.plot`."""

from typing import Any

from matplotlib.figure import Figure

from macrozoo.analysis import regimes
from macrozoo.analysis.checks import DISAGREEMENT
from macrozoo.analysis.responses import Names
from macrozoo.analysis.result import Fit
from macrozoo.analysis.structural import bands, select
from macrozoo.analysis.summary import flatten
from macrozoo.plots import figures
from macrozoo.plots.style import period_name

_TRACES = 4
_ENDS = {"volatility": ("most volatile", "calmest"), "rarity": ("rarest", "commonest")}


class Plots:
    """Each method returns a matplotlib figure, which shows in a notebook and has `savefig`."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._record = fit, fit._record
        self._names, self._periods = list(self._record.data.columns), period_name(self._record.periods)

    def data(self) -> Figure:
        """The series, shaded where stress, or else regime 1, is more likely than not."""
        name = regimes.names(self._record)[regimes.highlighted(self._record) - 1]
        return figures.series(self._record.data, self._spells(), name)

    def regimes(self, *, by_chain: bool | None = None) -> Figure:
        """Regime probabilities. By default, chains are drawn separately if they disagree."""
        probabilities = regimes.probabilities(self._record, by_chain=self._disagree() if by_chain is None else by_chain)
        titles = [f"Regime {k}" for k in probabilities["regime"].values]
        for index, word in zip(
            (0, -1), _ENDS.get(self._record.labelling, self._record.definition.regime_names), strict=False
        ):
            titles[index] += f" ({word})"
        return figures.regime_probabilities(probabilities, regimes.names(self._record), titles, self._record.periods)

    def uncertainty(self, *, level: float = 0.68, by_chain: bool | None = None) -> Figure:
        """Log-volatility with stress shaded. By default, chains are drawn separately if they disagree."""
        draws = self._fit.uncertainty()
        apart = self._disagree() if by_chain is None else by_chain
        shown = draws.median("draw").expand_dims(band=["median"]) if apart else bands(draws, level)
        return figures.uncertainty({"": (shown, self._spells())}, level)

    def irf(self, horizon: int = 36, *, variables: Names = None, level: float = 0.68, **options: Any) -> Figure:
        """Median responses, with bands of probability `level`. `options` are `Fit.irf`'s, such as `shocks`."""
        chosen = select("variable", variables, self._names)
        draws = self._fit.irf(horizon, **options).sel(variable=chosen)
        return figures.responses(bands(draws, level), level, self._periods, regimes.names(self._record))

    def fevd(self, horizon: int = 36, *, variables: Names = None, **options: Any) -> Figure:
        """Mean shares of forecast error variance. `options` are `Fit.fevd`'s."""
        chosen = select("variable", variables, self._names)
        shares = self._fit.fevd(horizon, **options).mean(("chain", "draw")).sel(variable=chosen)
        return figures.variance_shares(shares, self._periods, regimes.names(self._record))

    def trace(self, parameters: Names = None) -> Figure:
        """The chains side by side, for rows of `fit.summary()`; by default, the worst R-hat of each of four sites."""
        names, draws = flatten(self._record.posterior)
        if parameters is None:
            ranked = self._fit._parameters["r_hat"].sort_values(ascending=False).index
            parameters = list(ranked[~ranked.str.split("[").str[0].duplicated()][:_TRACES])
        chosen = select("parameter", parameters, names)
        return figures.traces(chosen, draws[..., [names.index(name) for name in chosen]])

    def _disagree(self) -> bool:
        return bool(self._fit._parameters["r_hat"].max() > DISAGREEMENT)

    def _spells(self) -> figures.Spells:
        return regimes.spells(self._record, regimes.highlighted(self._record)) if self._record.labelling else ()
