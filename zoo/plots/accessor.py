"""`fit.plot`."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from macrozoo.analysis import regimes
from macrozoo.analysis.checks import DISAGREEMENT
from macrozoo.analysis.result import Fit
from macrozoo.analysis.structural import Cumulative, Scale, bands, select
from macrozoo.analysis.summary import flatten
from macrozoo.plots import figures
from macrozoo.plots.style import period_name

Names = str | Sequence[str] | None

_TRACES = 4
_ENDS = {"volatility": ("most volatile", "calmest"), "rarity": ("rarest", "commonest")}


class Plots:
    """Each method returns a matplotlib figure, which shows in a notebook and has `savefig`."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._record = fit, fit._record
        self._names = list(self._record.data.columns)

    def data(self) -> Figure:
        """The series, shaded where regime 1 is more likely than not."""
        return figures.series(self._record.data, regimes.spells(self._record, 1) if self._record.labelling else ())

    def regimes(self, *, by_chain: bool | None = None) -> Figure:
        """Regime probabilities. By default, chains are drawn separately if they disagree."""
        if by_chain is None:
            by_chain = bool(self._fit._parameters["r_hat"].max() > DISAGREEMENT)
        probabilities = regimes.probabilities(self._record, by_chain=by_chain)
        titles = [f"Regime {k}" for k in probabilities["regime"].values]
        for index, word in zip((0, -1), _ENDS.get(self._record.labelling, ()), strict=False):
            titles[index] += f" ({word})"
        return figures.regime_probabilities(probabilities, titles, self._record.periods)

    def irf(
        self,
        horizon: int = 36,
        *,
        shocks: Names = None,
        variables: Names = None,
        level: float = 0.68,
        cumulative: Cumulative = False,
        scale: Scale = None,
        match_horizon: int = 0,
    ) -> Figure:
        """Median responses, with bands of probability `level`. The other arguments are `Fit.irf`'s."""
        chosen = {"shock": select("shock", shocks, self._names), "variable": select("variable", variables, self._names)}
        draws = self._fit.irf(horizon, cumulative=cumulative, scale=scale, match_horizon=match_horizon).sel(chosen)
        return figures.responses(bands(draws, level), level, period_name(self._record.periods))

    def fevd(self, horizon: int = 36, *, variables: Names = None, match_horizon: int = 0) -> Figure:
        """Mean shares of forecast error variance."""
        shares = self._fit.fevd(horizon, match_horizon=match_horizon).mean(("chain", "draw"))
        chosen = select("variable", variables, self._names)
        return figures.variance_shares(shares.sel(variable=chosen), period_name(self._record.periods))

    def trace(self, parameters: Names = None) -> Figure:
        """The chains side by side, for rows of `fit.summary()`; by default, the worst R-hat of each of four sites."""
        names, draws = flatten(self._record.posterior)
        if parameters is None:
            ranked = self._fit._parameters["r_hat"].sort_values(ascending=False).index
            parameters = list(ranked[~ranked.str.split("[").str[0].duplicated()][:_TRACES])
        chosen = select("parameter", parameters, names)
        return figures.traces(chosen, draws[..., [names.index(name) for name in chosen]])
