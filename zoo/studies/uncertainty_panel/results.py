"""The study's figures, computed from its fits, and the paper's own."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from macrozoo.analysis import regimes
from macrozoo.analysis.checks import DISAGREEMENT
from macrozoo.analysis.results import record_of, results_of
from macrozoo.models.panel_ms_midas import effects
from macrozoo.models.panel_ms_midas.report import LEVEL, stronger_first
from macrozoo.results.fit import Fit
from macrozoo.studies.uncertainty_panel.series import FINANCIAL, LABELS, MACRO, OTHER
from macrozoo.studies.verdicts import Row, verdict

# From the paper's Table 2: regimes 1 and 2, or regime 1 alone where the other's interval holds 0.
_PAPER_VARIABLES = ("gdp", "ip", "employment", "consumption", "real_equity")
_PAPER: dict[str, list[tuple[float, ...]]] = {
    "US": [(-1.07, -0.28), (-2.53, -0.67), (-0.80, -0.21), (-0.84, -0.23), (-14.09, -3.72)],
    "EA": [(-1.18, -0.30), (-3.27, -0.85), (-0.53,), (-0.65,), (-17.83, -4.72)],
    "JP": [(-1.83, -0.46), (-7.54, -1.98), (-0.27,), (-1.61, -0.41), (-17.17, -4.54)],
    "DE": [(-1.50, -0.39), (-4.26, -1.12), (-0.51,), (-1.01, -0.26), (-19.64, -5.19)],
    "FR": [(-0.87, -0.22), (-2.95, -0.77), (-0.48,), (-0.72,), (-17.01, -4.51)],
    "UK": [(-1.10, -0.28), (-2.50, -0.65), (-0.57,), (-1.23, -0.32), (-11.97, -3.17)],
    "IT": [(-1.24, -0.32), (-4.21, -1.10), (-0.56,), (-0.94, -0.24), (-18.60, -4.92)],
    "CA": [(-1.01, -0.26), (-3.18, -0.83), (-0.56,), (-0.71,), (-14.87, -3.93)],
    "NL": [(-1.22, -0.32), (-4.47, -1.17), (), (), (-20.20, -5.35)],
    "NO": [(-1.77, -0.48), (-6.52, -1.72), (), (), (-21.25, -5.63)],
    "ES": [(-1.18, -0.30), (-3.73, -0.97), (), (), (-17.99, -4.78)],
    "SE": [(-1.67, -0.44), (), (), (), (-19.92, -5.28)],
    "CH": [(-1.01,), (), (), (), (-15.41, -4.06)],
}
_MOST = 0.9


def beside_the_paper(fit: Fit) -> pd.DataFrame:
    """Ours are for one standard deviation of the indicator."""
    table = fit.effect_table(LEVEL).xs(FINANCIAL).sort_index()
    size = float(effects.design(record_of(fit))["indicator_scale"].sel(indicator=FINANCIAL).mean())
    rows = {}
    for column, variable in enumerate(_PAPER_VARIABLES):
        for unit, cells in _PAPER.items():
            if cells[column] and (unit, variable) in table.index:
                own = table.loc[unit, variable]
                ours = [f"{size * row.median:z.2f}{'*' if row.excludes_zero else ''}" for row in own.itertuples()]
                rows[variable, unit] = [*[*(f"{value:.2f}*" for value in cells[column]), "none"][:2], *ours]
    columns = [f"{source}, regime {k}" for source in ("paper", "ours") for k in (1, 2)]
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["variable", "unit"]), columns)


def comparison(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """A row for each fit and indicator. Effects are standardised."""
    rows = {}
    for name, fit in fits.items():
        table, stronger = fit.effect_table(LEVEL, standardised=True), stronger_first(record_of(fit))
        for indicator in stronger.index:
            own = table.xs(indicator).groupby("regime")
            rows[LABELS[name], indicator] = {
                **own["median"].mean().add_prefix("mean effect, regime "),
                **own["excludes_zero"].mean().add_prefix("clear of 0, regime "),
                "larger in regime 1": stronger[indicator],
                "spread": own["median"].std().mean(),
                "time in regime 1": regimes.highlighted_probability(record_of(fit)).mean(axis=None),
                "r_hat": results_of(fit).parameters["r_hat"].filter(regex=r"^effect\[").max(),
            }
    return pd.DataFrame(rows).T.rename_axis(["fit", "indicator"])


def crisis(fit: Fit) -> pd.Series:
    """Each unit's lesser probability of regime 1, of 2008Q4's and 2009Q1's."""
    return regimes.highlighted_probability(record_of(fit)).loc["2008Q4":"2009Q1"].min()


def findings(fits: Mapping[str, Fit], table: pd.DataFrame) -> Iterator[Row]:
    """`table` is `comparison`'s. Every verdict is computed from the fits."""

    def row(name: str, indicator: str) -> pd.Series:
        return table.loc[(LABELS[name], indicator)]

    def means(name: str, indicator: str) -> np.ndarray:
        return row(name, indicator).filter(like="mean effect").to_numpy()

    def both(name: str, indicator: str) -> str:
        return " and ".join(f"{value:z.2f}" for value in means(name, indicator))

    def judged(parts: list[bool], *names: str) -> str:
        settled = (table.loc[[LABELS[name] for name in names], "r_hat"] <= DISAGREEMENT).all()
        return verdict(parts) if settled else "unsettled"

    vix, macro, loose = row("defaults", FINANCIAL), row("defaults", MACRO), row("diffuse", FINANCIAL)
    yield (
        "The VIX matters more in contraction",
        "For every series.",
        f"For {vix['larger in regime 1']:.0%} of series. With the diffuse prior, {loose['larger in regime 1']:.0%}.",
        judged([vix["larger in regime 1"] > share for share in (0.5, _MOST)], "defaults"),
    )
    clear = fits["defaults"].effect_table(LEVEL).xs(FINANCIAL).eval("upper < 0")
    clear = clear[clear.index.isin(("gdp", "ip", "real_equity"), "variable")].groupby("regime").mean()
    yield (
        "It lowers GDP, production and equity in both regimes",
        "In almost all countries.",
        f"The interval is below 0 for {clear[1]:.0%} of those series in regime 1, and {clear[2]:.0%} in regime 2.",
        judged(list(clear > _MOST), "defaults"),
    )
    shares = macro.filter(like="clear of 0").to_numpy()
    yield (
        "Macroeconomic uncertainty has no clear summed effect",
        "For any series, with forecast disagreement.",
        f"With {MACRO}, the interval excludes 0 for {shares[0]:.0%} in regime 1, and {shares[1]:.0%} in regime 2.",
        judged(list(shares < 1 - _MOST), "defaults"),
    )
    for name, claim in (("defaults", "The VIX outweighs it"), ("lags_only", "It does with last quarter's months only")):
        yield (
            claim,
            "Yes.",
            f"Mean effects by regime are {both(name, FINANCIAL)} for the VIX, and {both(name, MACRO)} for {MACRO}.",
            judged(list(abs(means(name, FINANCIAL)) > abs(means(name, MACRO))), name),
        )
    yield (
        "Without the VIX, macroeconomic uncertainty matters more",
        "Yes.",
        f"Its mean effects go from {both('defaults', MACRO)} to {both('macro_only', MACRO)}.",
        judged(list(abs(means("macro_only", MACRO)) > abs(means("defaults", MACRO))), "defaults", "macro_only"),
    )
    for kind, indicator in (("financial", FINANCIAL), ("macro", MACRO)):
        monthly, quarterly = f"{kind}_only", f"{kind}_quarterly"
        spreads = [row(name, indicator)["spread"] for name in (monthly, quarterly)]
        weaker = abs(means(quarterly, indicator)[-1]) < abs(means(monthly, indicator)[-1])
        yield (
            f"Quarterly averages of {indicator} scatter the effects, and weaken regime 2's",
            "Yes.",
            f"The spread goes from {spreads[0]:.3f} to {spreads[1]:.3f}, and mean effects from "
            f"{both(monthly, indicator)} to {both(quarterly, indicator)}.",
            judged([spreads[1] > spreads[0], weaker], monthly, quarterly),
        )
    first, last = means("other_financial", OTHER)
    yield (
        "Another measure of financial uncertainty tells the same story",
        "Its effect is negative, mainly in contraction.",
        f"Mean effects of {OTHER} are {both('other_financial', OTHER)}.",
        judged([first < 0, abs(first) > abs(last)], "other_financial"),
    )
