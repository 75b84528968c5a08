"""The study's report."""

from collections.abc import Mapping
from pathlib import Path
from typing import cast

from macrozoo.analysis import regimes
from macrozoo.analysis.results import record_of
from macrozoo.models.panel_ms_midas.plots import MidasPlots
from macrozoo.models.panel_ms_midas.report import coverage_section, effect_items
from macrozoo.report.content import Item, Picture, Report, Table
from macrozoo.report.panels import probability_table
from macrozoo.results.fit import Fit
from macrozoo.studies.pages import beside_the_paper, noted, study_page
from macrozoo.studies.uncertainty_panel import results
from macrozoo.studies.uncertainty_panel.findings import findings, robustness
from macrozoo.studies.uncertainty_panel.series import LABELS, MACRO, OTHER, VARIANTS

TITLE = "Monthly uncertainty in 13 quarterly economies"

_STAND_IN = f"{MACRO}, for the US, stands in for the paper's proprietary forecast disagreement in each country."
_SUBTITLE = (
    f"Quarterly growth rates, inflation and changes in short rates, 1997 to 2014. {_STAND_IN} "
    "Data: OECD, Eurostat, national offices, Cboe, and Jurado, Ludvigson and Ng."
)
_PRIOR = (
    "The paper gives no values for its prior. Our anchored prior says what a contraction is and pools firmly. It was "
    "chosen with these data in view, and the finding that uncertainty matters more in contraction depends on it: see "
    "the diffuse prior under Robustness."
)
_SPECIFICATION = {
    "prior": ("hierarchical; no values", "diffuse", "anchored"),
    "common intercepts": ("below 0, and above it", "the same", "near -1 and 0.2 standard deviations"),
    "macroeconomic uncertainty": ("each country's forecast disagreement", f"{MACRO}, for the US", "the same"),
    "series": ("real earnings, and minus M2's growth", "the same", "investment, and M2's growth"),
    "stock prices": ("nominal", "real", "real"),
    "interest rates": ("nominal rates", "changes in short rates", "the same"),
}
_EXHIBITS = {
    "Table 1, Figures 1 and C.1 to C.4: simulated panels": "In the study midas_simulation.",
    "Table 2: the VIX's summed effects": "Here, for all 11 variables. The paper's figures stand beside 6.",
    "Figures 2 to 4 and E.3 to E.5: effects month by month": "Under Effects of uncertainty.",
    "Tables D.1 and D.2, Figures D.1 and D.2: the series": "Under Data, and Coverage.",
    "Figures D.3 and D.5: forecast disagreement": "None: it is proprietary.",
    "Figure D.4: other countries' VIX": "None: the study's files have the US's alone.",
    "Figures E.1 and E.2: regimes": "Under Regimes.",
    "Figures E.6 to E.16: lags only, one indicator, quarterly averages": "Under Robustness.",
    "Tables E.1 and E.2: with the financial uncertainty index": "Under Robustness, in a table and figures.",
    "Tables E.3 and E.4: with financial entropy": "None: that index is the authors' own, and not at hand.",
}


def report(fits: Mapping[str, Fit], command: str, folder: Path) -> Report:
    main, table = fits["defaults"], results.comparison(fits)
    ours = [*findings(main), *robustness(fits)]
    verdicts = beside_the_paper(findings(fits["paper"]), ours, _SPECIFICATION, _EXHIBITS)
    theirs = (
        "Medians; a star marks an interval that excludes 0, and the paper prints none that does not. Ours are in the "
        "series' units for one standard deviation of the indicator. The paper does not state its unit, so compare "
        "signs and ratios."
    )
    unread = " Its figures for inflation, earnings, hours and rates are left out: our copy does not align those cells."
    beside = Table("table_2", "Summed effects of the VIX", theirs + unread, results.table_2(fits))
    other = Table(
        "table_e1", f"Summed effects of {OTHER}", theirs, results.table_e1(fits["other_financial"]), folded=True
    )
    data: list[Item] = [
        Picture("data", "The series", "", main.plot.data()),
        Table("table_d1", "Summary statistics", "", results.summary_statistics(main), 2, folded=True),
    ]
    by_lag = Picture(
        "asymmetry_by_lag", "Month by month", "The paper's figures 2 to 4.", main.plot.asymmetry(by_lag=True)
    )
    compared = (
        "Means across series of the median standardised effect; the shares of series whose 90% interval is clear of 0, "
        "and whose effect is larger in regime 1; the effects' standard deviation across series; and their worst R-hat."
    )
    plot = cast(MidasPlots, main.plot)
    sections = [
        *noted(
            _STAND_IN,
            {
                "Beside the paper": [_PRIOR, *verdicts, beside],
                "Effects of uncertainty": [*effect_items(plot), by_lag],
                "Regimes": _regimes(main),
                "Robustness": [Table("robustness", "Every fit", compared, table, 2), other, *_variants(fits)],
                "Data": data,
            },
        ),
        coverage_section(plot),
    ]
    return study_page(TITLE, _SUBTITLE, sections, {LABELS[name]: fit for name, fit in fits.items()}, command)


def _regimes(fit: Fit) -> list[Item]:
    crisis = results.crisis(fit)
    story = (
        f"Regime 1 is weak growth, which is broader than recession: it covers "
        f"{regimes.highlighted_probability(record_of(fit)).mean(axis=None):.0%} of quarters. It is more likely than "
        f"not in both 2008Q4 and 2009Q1 in {(crisis > 0.5).sum()} of {len(crisis)} units."
    )
    return [
        story,
        Picture("regimes", "Probability of regime 1", "", fit.plot.regimes()),
        Table("regime_probabilities", "", "", probability_table(fit.plot)),
    ]


def _variants(fits: Mapping[str, Fit]) -> list[Item]:
    items: list[Item] = []
    for name in VARIANTS:
        items.append(Picture(f"asymmetry_{name}", LABELS[name], "", fits[name].plot.asymmetry()))
        items.append(Table(f"effects_{name}", "", "", fits[name].effect_table()))
    return [*items, Picture("regimes_diffuse", "Regime 1 under the diffuse prior", "", fits["diffuse"].plot.regimes())]
