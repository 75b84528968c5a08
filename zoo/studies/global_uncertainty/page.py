"""The study's report."""

from collections.abc import Mapping
from pathlib import Path
from typing import cast

import pandas as pd
from matplotlib.figure import Figure

from macrozoo.models.tvp_gvar import plots as figures
from macrozoo.models.tvp_gvar import report as drift
from macrozoo.models.tvp_gvar.plots import GlobalPlots
from macrozoo.plots.panels import wrapped
from macrozoo.plots.style import INK, colour, date_axis, legend
from macrozoo.report.content import Item, Picture, Report, Section, Table
from macrozoo.report.modes import mode_items
from macrozoo.report.shocks import LEVEL
from macrozoo.results.fit import Fit
from macrozoo.studies.global_uncertainty import series
from macrozoo.studies.global_uncertainty.findings import findings, yield_curves
from macrozoo.studies.global_uncertainty.results import HORIZON, TABLED, Dated, Results
from macrozoo.studies.pages import beside_the_paper, noted, study_page

TITLE = "International uncertainty in six economies"

_RATES = "With a short and a long rate, not the paper's three yield-curve factors: no Italian curve is at hand."
_SUBTITLE = (
    f"Monthly, {series.FIRST} to {series.LAST}. {_RATES} Data: OECD, World Bank, IMF, national treasuries and central "
    "banks; proxies from Cboe, Baker, Bloom and Davis, Caldara and Iacoviello, Jurado, Ludvigson and Ng, Ahir, Bloom "
    "and Furceri, the Philadelphia Fed and the ECB."
)
_SPECIFICATION = {
    "interest rates": ("three yield-curve factors", "a short and a long rate", "the same; and the factors, for five"),
    "sample": ("1991-04 to 2018-07", f"{series.FIRST} to {series.LAST}", "the same"),
    "anchors": ("the first four series", "the same", "chosen by pivoted QR"),
    "impact of uncertainty": (
        "drifts, under a tight prior with no values",
        "drifts, shrunk as other drifts are",
        "fixed",
    ),
    "units of the prior": ("not stated", "standardised", "the same"),
    "errors' least size, and repeated series": ("neither", "a floor of 1%; copies count once", "the same"),
}
_EXHIBITS = {
    "Figures 1, 2 and C.1: shrinkage and drifts": "Under Shrinkage.",
    "Figures 3 to 5: uncertainty, proxies and own volatilities": "Under Uncertainty.",
    "Figures 6 and 7: responses, and their sums over time": "Under Responses, and With yield curves.",
    "Tables 1 and 2: peaks and sums": f"Here for {TABLED}, and under Responses for other dates.",
    "Figure C.2: unconditional means": "Under Responses.",
}


def report(fits: Mapping[str, Fit], command: str, folder: Path) -> Report:
    results = Results(fits, series.proxies(folder))
    main, tabled = results.main, "In per cent, or percentage points for rates. Ours are medians with 68% bands."
    ours = [*findings(main, results.proxies), yield_curves(results.curves), results.chosen_by_dic()]
    beside: list[Item] = [
        *beside_the_paper(findings(fits["paper"], results.proxies), ours, _SPECIFICATION, _EXHIBITS),
        Table("tables_1_and_2", f"Responses to uncertainty in {TABLED}", tabled, results.beside_the_paper()),
        Picture("paper_uncertainty", "Uncertainty, under its specification", "", fits["paper"].plot.uncertainty()),
    ]
    proxies: list[Item] = [
        Picture("proxies", "Beside other measures", "Each is standardised.", _beside(results)),
        Table(
            "correlations", "Correlations", "Of the median, averaged by quarter where need be.", results.correlations, 2
        ),
    ]
    grid = (
        "Lower is better. All fits explain the same months. All but the default are short runs of two chains, so "
        f"differences no larger than the last column may be chance. {drift.DIC_BIAS}"
    )
    curves: list[Item] = [
        "Five economies from 1999, with the level, slope and curvature of each yield curve in place of the two rates.",
        *mode_items(results.curves.plot, "curves_"),
        Picture("curves_uncertainty", "Common uncertainty", "", results.curves.plot.uncertainty()),
        *_responses(results.dated_curves, "curves_")[:4],
    ]
    plot = cast(GlobalPlots, main.plot)
    sections = [
        *noted(
            _RATES,
            {
                "Beside the paper": beside,
                "Uncertainty": [*drift.uncertainty_items(plot), *proxies, *drift.volatility_items(plot)],
                "Responses": _responses(results.dated),
                "Shrinkage": drift.shrinkage_items(plot),
                "Lags and factors": [Table("dic", "Deviance information criterion", grid, results.dic, 0)],
            },
        ),
        Section("With yield curves", curves),
        Section("Convergence", [Table("convergence", "Of what is reported", "", results.convergence, 2)]),
    ]
    return study_page(
        TITLE,
        _SUBTITLE,
        sections,
        {"Six economies": main, "Its specification": fits["paper"], "With yield curves": results.curves},
        command,
    )


def _responses(found: Dated, prefix: str = "") -> list[Item]:
    responses = figures.responses(found.responses, LEVEL, found.dates, "months")
    sums, means = (
        figures.paths(found.cumulative(), LEVEL, f"sum over {HORIZON} months"),
        figures.paths(found.means, LEVEL, "mean", True),
    )
    chosen = [found.dates[0], TABLED, found.dates[-1]]
    fewest, most = found.draws * found.stable.agg(["min", "max"])
    return [
        "Uncertainty rises by 1 for one month, and a date's coefficients are held fixed. Explosive draws are kept: "
        f"by date, {found.stable.min():.0%} to {found.stable.max():.0%} of draws are stable.",
        Picture(f"{prefix}responses", "Each January and July", "", responses),
        Picture(f"{prefix}cumulative", "Cumulative responses over time", "", sums),
        Table(f"{prefix}peaks", "", "", found.peaks),
        Table(
            "peaks_selected", "Peaks and sums at three dates", "With 68% bands.", found.peaks.loc[chosen], folded=True
        ),
        Table("stable_share", "", "", found.stable.to_frame()),
        Picture(
            "means",
            "Unconditional means",
            f"From only the stable draws among {found.draws}: by date, {fewest:.0f} to {most:.0f} of them. "
            "Uncertainty is held at the date's. Spikes are cropped.",
            means,
        ),
        Table("means", "", "", drift.by_band(found.means.rename("mean"))),
    ]


def _beside(results: Results) -> Figure:
    def line(values: pd.Series) -> tuple[pd.Index, pd.Series]:
        return values.index.to_timestamp(), (values - values.mean()) / values.std()

    figure, axes = wrapped(list(results.proxies), 4, (9, 1.5))
    for axis, proxy in zip(axes, results.proxies.values(), strict=True):
        lines = axis.plot(*line(proxy), color=colour(0), lw=0.8) + axis.plot(
            *line(results.uncertainty), color=INK, lw=1
        )
        date_axis(axis, 7)
    legend(figure, lines, ["the log of the proxy", "our median"])
    return figure
