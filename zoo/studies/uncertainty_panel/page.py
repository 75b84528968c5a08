"""The study's report."""

from collections.abc import Mapping
from pathlib import Path

from macrozoo.analysis import regimes
from macrozoo.models.panel_ms_midas.report import coverage_section, effect_items
from macrozoo.report.content import Item, Picture, Report, Section, Table
from macrozoo.report.panels import probability_table
from macrozoo.report.sections import pooled_warnings, settings_section
from macrozoo.results.fit import Fit
from macrozoo.studies import verdicts
from macrozoo.studies.uncertainty_panel import results
from macrozoo.studies.uncertainty_panel.series import LABELS, MACRO, VARIANTS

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


def report(fits: Mapping[str, Fit], command: str, folder: Path) -> Report:
    main, table = fits["defaults"], results.comparison(fits)
    rule = (
        f"{verdicts.RULE} It is unsettled if a fit's chains disagree. Mean effects are across series, in standard "
        "deviations of the series for one of the indicator."
    )
    findings = Table("findings", "The paper's findings and ours", rule, verdicts.table(results.findings(fits, table)))
    theirs = (
        "Medians; a star marks an interval that excludes 0, and the paper prints none that does not. Ours are in the "
        "series' units for one standard deviation of the VIX. The paper does not state its unit, so compare signs and "
        "ratios. Its stock prices are nominal, and ours real."
    )
    beside = Table("table_2", "Summed effects of the VIX", theirs, results.beside_the_paper(main))
    by_lag = Picture(
        "asymmetry_by_lag", "Month by month", "The paper's figures 2 to 4.", main.plot.asymmetry(by_lag=True)
    )
    compared = (
        "Means across series of the median standardised effect; the shares of series whose 90% interval is clear of 0, "
        "and whose effect is larger in regime 1; the effects' standard deviation across series; and their worst R-hat."
    )
    sections = [
        _section("Beside the paper", [_PRIOR, findings, beside]),
        _section("Effects of uncertainty", [*effect_items(main), by_lag]),
        _section("Regimes", _regimes(main)),
        _section("Robustness", [Table("robustness", "Every fit", compared, table, 2), *_variants(fits)]),
        coverage_section(main),
        settings_section(main, command, "Settings of the default fit"),
    ]
    warnings = pooled_warnings({LABELS[name]: fit for name, fit in fits.items()})
    return Report(TITLE, _SUBTITLE, warnings, sections, main._record.definition.citation)


def _section(title: str, items: list[Item]) -> Section:
    return Section(title, [_STAND_IN, *items])


def _regimes(fit: Fit) -> list[Item]:
    crisis = results.crisis(fit)
    story = (
        f"Regime 1 is weak growth, which is broader than recession: it covers "
        f"{regimes.chances(fit._record).mean(axis=None):.0%} of quarters. It is more likely than not in both "
        f"2008Q4 and 2009Q1 in {(crisis > 0.5).sum()} of {len(crisis)} units."
    )
    return [
        story,
        Picture("regimes", "Probability of regime 1", "", fit.plot.regimes()),
        Table("regime_probabilities", "", "", probability_table(fit)),
    ]


def _variants(fits: Mapping[str, Fit]) -> list[Item]:
    items: list[Item] = []
    for name in VARIANTS:
        items.append(Picture(f"asymmetry_{name}", LABELS[name], "", fits[name].plot.asymmetry()))
        items.append(Table(f"effects_{name}", "", "", fits[name].effect_table()))
    return [*items, Picture("regimes_diffuse", "Regime 1 under the diffuse prior", "", fits["diffuse"].plot.regimes())]
