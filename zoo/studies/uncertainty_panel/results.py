"""The study's figures, computed from its fits, and the paper's own."""

from collections.abc import Mapping

import pandas as pd

from macrozoo.analysis import regimes
from macrozoo.analysis.results import record_of, results_of
from macrozoo.models.panel_ms_midas import effects
from macrozoo.models.panel_ms_midas.report import LEVEL, stronger_first
from macrozoo.results.fit import Fit
from macrozoo.studies.uncertainty_panel.series import FINANCIAL, LABELS, OTHER, PAPER_SERIES

# From the paper's Table 2: regimes 1 and 2, or regime 1 alone where the other's interval holds 0.
_PAPER_VARIABLES = ("gdp", "ip", "employment", "consumption", "real_equity", "minus_m2")
_PAPER: dict[str, list[tuple[float, ...]]] = {
    "US": [(-1.07, -0.28), (-2.53, -0.67), (-0.80, -0.21), (-0.84, -0.23), (-14.09, -3.72), (-1.22, -0.33)],
    "EA": [(-1.18, -0.30), (-3.27, -0.85), (-0.53,), (-0.65,), (-17.83, -4.72), (-1.25, -0.33)],
    "JP": [(-1.83, -0.46), (-7.54, -1.98), (-0.27,), (-1.61, -0.41), (-17.17, -4.54), (-0.26,)],
    "DE": [(-1.50, -0.39), (-4.26, -1.12), (-0.51,), (-1.01, -0.26), (-19.64, -5.19), (-1.97, -0.52)],
    "FR": [(-0.87, -0.22), (-2.95, -0.77), (-0.48,), (-0.72,), (-17.01, -4.51), ()],
    "UK": [(-1.10, -0.28), (-2.50, -0.65), (-0.57,), (-1.23, -0.32), (-11.97, -3.17), (-1.23, -0.32)],
    "IT": [(-1.24, -0.32), (-4.21, -1.10), (-0.56,), (-0.94, -0.24), (-18.60, -4.92), (-3.87, -1.03)],
    "CA": [(-1.01, -0.26), (-3.18, -0.83), (-0.56,), (-0.71,), (-14.87, -3.93), (-1.16, -0.32)],
    "NL": [(-1.22, -0.32), (-4.47, -1.17), (), (), (-20.20, -5.35), ()],
    "NO": [(-1.77, -0.48), (-6.52, -1.72), (), (), (-21.25, -5.63), (-3.12, -0.83)],
    "ES": [(-1.18, -0.30), (-3.73, -0.97), (), (), (-17.99, -4.78), ()],
    "SE": [(-1.67, -0.44), (), (), (), (-19.92, -5.28), (-2.95, -0.80)],
    "CH": [(-1.01,), (), (), (), (-15.41, -4.06), ()],
}
# Its Table E.1, for regime 1 with the other measure of financial uncertainty, in the order of `PAPER_SERIES`.
_PAPER_OTHER = {
    "US": (-4.69, -11.22, -3.56, -3.87, -2.88, -2.12, -3.57, -1.24, -3.48, -62.20, -5.68),
    "EA": (-5.09, -14.29, -2.24, -2.80, -3.79, None, None, None, -3.79, -78.67, -5.51),
    "JP": (-8.03, -33.24, -2.08, -7.14, -2.87, -9.13, -3.57, -2.69, -0.60, -75.75, -2.03),
    "DE": (-6.51, -18.67, -2.22, -4.49, -2.30, -2.38, -3.27, -5.83, -3.78, -86.64, -8.82),
    "FR": (-3.81, -12.97, -2.16, -3.22, -2.71, -1.93, -2.60, -1.95, -3.78, -75.09, None),
    "UK": (-4.67, -10.81, -2.42, -5.37, -3.78, -4.44, -5.52, -3.81, -3.42, -52.76, -5.32),
    "IT": (-5.39, -18.51, -2.49, -4.24, -2.85, -2.27, -3.57, None, -3.78, -82.11, -17.26),
    "CA": (-4.50, -14.03, -2.56, -3.17, -2.36, -10.15, -10.39, -1.68, -2.92, -65.67, -5.43),
    "NL": (-5.39, -19.73, None, None, -3.79, -2.48, -4.06, -3.96, -3.78, -89.18, None),
    "NO": (-7.89, -28.85, None, None, -5.88, -6.57, -9.52, None, -3.79, -93.85, -13.84),
    "ES": (-5.16, -16.34, None, None, -4.67, -3.74, -5.66, -6.70, -3.79, -79.46, None),
    "SE": (-7.23, None, None, None, -2.30, -3.65, -4.24, -4.71, -4.24, -87.97, -13.26),
    "CH": (-4.34, None, None, None, -2.03, None, None, -2.76, -3.79, -67.96, None),
}


def _starred(fit: Fit, indicator: str, label: str) -> pd.DataFrame:
    """By variable and unit, with a column for each regime, for one standard deviation of the indicator."""
    table = fit.effect_table(LEVEL).xs(indicator)
    size = float(effects.design(record_of(fit))["indicator_scale"].sel(indicator=indicator).mean())
    texts = (size * table["median"]).map("{:z.2f}".format) + table["excludes_zero"].map({True: "*", False: ""})
    return texts.unstack("regime").add_prefix(f"{label}, regime ").swaplevel().loc[list(PAPER_SERIES)]


def table_2(fits: Mapping[str, Fit]) -> pd.DataFrame:
    rows = {
        (variable, unit): [*(f"{value:.2f}*" for value in cell), "none"][:2]
        for unit, cells in _PAPER.items()
        for variable, cell in zip(_PAPER_VARIABLES, cells, strict=True)
        if cell
    }
    ours = [
        _starred(fits[name], FINANCIAL, label)
        for name, label in (("paper", "its specification"), ("paper_series", "our prior"))
    ]
    theirs = pd.DataFrame(rows, ["paper, regime 1", "paper, regime 2"]).T.reindex(ours[0].index)
    return pd.concat([theirs, *ours], axis=1).fillna("–")


def table_e1(fit: Fit) -> pd.DataFrame:
    ours, theirs = (
        _starred(fit, OTHER, "ours"),
        pd.DataFrame(_PAPER_OTHER, list(PAPER_SERIES), dtype=float).stack().dropna(),
    )
    return pd.concat([theirs.map("{:.2f}".format).reindex(ours.index).rename("paper, regime 1"), ours], axis=1).fillna(
        "–"
    )


def summary_statistics(fit: Fit) -> pd.DataFrame:
    return record_of(fit).data.groupby("unit").agg(["mean", "std"]).stack().rename_axis(["unit", "figure"])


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
