"""The study's report."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from macrozoo import cycles
from macrozoo.analysis.checks import DISAGREEMENT
from macrozoo.analysis.results import record_of, results_of
from macrozoo.models.panel_ms_var.plots import staying
from macrozoo.models.panel_ms_var.report import interaction_table
from macrozoo.plots import figures
from macrozoo.plots import panels as panel_figures
from macrozoo.report.content import Item, Picture, Report, Table
from macrozoo.report.panels import probability_table
from macrozoo.report.shocks import LEVEL, response_table
from macrozoo.results.fit import Fit
from macrozoo.studies.euro_us_cycles import pictures, series
from macrozoo.studies.euro_us_cycles.findings import findings
from macrozoo.studies.euro_us_cycles.results import Results, by_regime, dated_paths, geweke
from macrozoo.studies.pages import beside_the_paper, noted, study_page

TITLE = "Business cycles in six euro countries and the US"

_SUBTITLE = (
    "Monthly growth of industrial production and the term spread, 1991-07 to 2013-12. The paper's main results use "
    "corporate credit spreads, which are proprietary; only its appendix E uses the term spread. Data: OECD, Eurostat, "
    "Federal Reserve, NBER, CEPR."
)
_SPREAD = "With the term spread, not the paper's credit spread."
_FITS = {"defaults": "Defaults", "three_regimes": "Three regimes", "paper_prior": "The paper's prior"}
_CAVEATS = (
    "Our results can part from the paper's for two reasons: the other spread, and the prior. Under its own, our chains "
    "settle in different modes, so our default says what a recession is. Unless a table or a figure says otherwise, "
    "it is from the default fit, with two regimes."
)
_SPECIFICATION = {
    "spread": ("corporate credit; the term spread in appendix E", "the term spread", "the same"),
    "regimes": ("3", "3", "2"),
    "prior": ("vague, in the data's units", "the same", "anchored, for standardised series"),
    "errors": ("normal", "normal", "Student-t"),
    "centre of the shares": ("their average", "0.15", "0.15"),
    "Bayes factors": ("one month ahead, over the whole sample", "the same", "over 2007 to 2013, from fits to 2006"),
}
_EXHIBITS = {
    "Figures 1 and 2: the data and the weights": "Under Recessions, with the term spread.",
    "Figures 3 and D.1 to D.4: intercepts and volatilities": "Under that name, and Its specification.",
    "Figures 4 and C.1: the euro area and the US": "Under Recessions, and Its specification.",
    "Figure 5: concordance": "Under Turning points and groups.",
    "Table 1 and Figure D.5: interactions": "Under Interactions. The table has rows for its specification.",
    "Figure 6: responses": "Under Its specification, and Responses; to the term spread.",
    "Figures C.2 to C.4: each regime's probabilities": "None: they rest on credit spreads. See E.4 to E.6.",
    "Figures E.1 to E.3: with another credit spread": "None: it is proprietary too.",
    "Figures E.4 to E.6: with the term spread": "Under Its specification.",
}


def report(fits: Mapping[str, Fit], command: str, folder: Path) -> Report:
    results = Results(fits, series.references(folder))
    both = findings(results.paper, results.whole_sample), findings(results.main, results.later_months)
    sections = [
        *noted(
            _SPREAD,
            {
                "Beside the paper": [*beside_the_paper(*both, _SPECIFICATION, _EXHIBITS), _CAVEATS],
                "Its specification": _specified(results),
                "Recessions": _recessions(results),
                "Turning points and groups": _synchrony(results),
                "Interactions": _interactions(results),
                "Responses": _responses(results, results.main),
                "Intercepts and volatilities": _parameters(results),
                "Other models": _rivals(results),
                "Convergence": _convergence(results),
            },
        ),
    ]
    page = study_page(TITLE, _SUBTITLE, sections, {label: fits[name] for name, label in _FITS.items()}, command)
    if (r_hat := results.bayes_factors["r_hat"].max()) > DISAGREEMENT:
        doubt = (
            f"Bayes factors: in some fits to the early sample the chains disagree, with R-hat up to {r_hat:.2f}. "
            "Trust only differences that are larger than the chains' ranges in that table."
        )
        return replace(page, warnings=(*page.warnings, doubt))
    return page


def _recessions(results: Results) -> list[Item]:
    main, grey = results.main, "Grey marks the NBER's recessions for the US, and the CEPR's for the others."
    scored = (
        "The area under the ROC curve is against the NBER's or the CEPR's dates; 0.5 is chance. The default prior was "
        "chosen with these data in view, so the scores flatter it."
    )
    groups = main.plot.regimes(by_group=True, reference=results.references)
    return [
        Picture("data", "The data", "", main.plot.data()),
        Picture(
            "weights",
            "The euro countries' weights",
            "",
            pictures.by_country(record_of(main).table("weights")[series.EURO], "weight"),
        ),
        Picture("group_regimes", "The US, and the weighted euro area", grey, groups),
        Picture("regimes", "Each country", grey, main.plot.regimes(reference=results.by_unit)),
        Table("regime_probabilities", "", "", probability_table(main.plot)),
        Table("scores", "Regime 1 against the reference dates", scored, results.scores(), 2),
        Table("recessions", "Dated recessions", "", cycles.recessions(main).set_index("unit"), folded=True),
        Table("durations", "Expected durations, months", "", cycles.durations(main), 1, folded=True),
    ]


def _synchrony(results: Results) -> list[Item]:
    rule = (
        "A peak or trough is the extreme of five months on either side (the paper's equations 18 and 19). Of two "
        "peaks in a row the higher is kept, and a recession starts in the month after it."
    )
    counts = results.concordance()
    shares = ", ".join(f"{unit} {count / len(counts):.0%}" for unit, count in counts.iloc[-1].items())
    caption = f"Each country's regime 1 against those turning points of euro-area output. In all: {shares}."
    return [
        Table(
            "turning_points",
            "Recessions by the turning points of log output",
            rule,
            results.dated.set_index("unit"),
            folded=True,
        ),
        Picture(
            "concordance",
            "Cumulative concordance",
            caption,
            pictures.by_country(counts, "months in the euro area's phase"),
        ),
        Table("concordance", "", "", counts),
        Table(
            "clusters", "Groups by k-means on regime probabilities", "Equal numbers share a group.", results.clusters
        ),
    ]


def _interactions(results: Results) -> list[Item]:
    curves = staying(results.staying(), LEVEL, "share of the other euro countries in recession")
    slopes = (
        "Means and 90% intervals, as log odds against the last regime, so the defaults' are against another regime. A "
        "few dozen months of recession cannot give intervals as narrow as the paper's. The US's slope on itself "
        "repeats its constant."
    )
    changes = "As a group's other members go from none to all in recession. Means and 90% intervals."
    return [
        Picture("staying", "The chance of staying in recession", "The US's two curves are one.", curves),
        Table(
            "interactions", "Changes in the chance of staying", changes, interaction_table(results.main.interactions())
        ),
        Table("slopes", "Slopes of the moves out of recession", slopes, results.slopes()),
    ]


def _responses(results: Results, fit: Fit, prefix: str = "") -> list[Item]:
    shown = panel_figures.by_unit_and_pair(found := results.responses(fit), None)
    caption = (
        "One unit of scale, with output ordered first and the regime held fixed. A wider term spread usually comes "
        "before growth, and a wider credit spread before a slump, so the signs need not be the paper's."
    )
    figure = figures.responses(shown, LEVEL, "months", [f"regime {k}" for k in found["regime"].values], "{}")
    return [
        Picture(f"{prefix}responses", "A shock to the term spread", caption, figure),
        Table(f"{prefix}responses", "", "", response_table(found)),
    ]


def _parameters(results: Results) -> list[Item]:
    units = "In the data's units. Volatility is the Student-t errors' scale."
    return [
        Picture("densities", "Posterior densities by regime", units, pictures.densities(by_regime(results.main))),
        Picture("paths", "Their values at each date", "", pictures.paths(dated_paths(results.main))),
    ]


def _rivals(results: Results) -> list[Item]:
    method = (
        f"Each model is fitted to {series.LAST_FITTED}, and predicts every later month from the one before. Regimes "
        "are "
        "filtered, and parameters keep that early posterior. Factors are against the first row. Each chain is scored "
        "alone, and the log score is their mean."
    )
    three = results.three
    return [
        Table("bayes_factors", "Predictive Bayes factors", method, results.bayes_factors, 1),
        Picture("three_regimes", "Three regimes and one covariance", "", three.plot.regimes(reference=results.by_unit)),
        Picture("three_densities", "Their intercepts", "", pictures.densities(by_regime(three)[["intercept"]])),
    ]


def _specified(results: Results) -> list[Item]:
    paper, story = results.paper, "Three regimes, under the paper's prior."
    if results_of(paper).disagree:
        story += (
            " The chains disagree, and the figures pool them, though a mode's share of chains is not its probability."
        )
    method = (
        "Each month is predicted from those before it, with parameters from the whole sample, which favours the larger "
        "model. Each chain is scored alone. The paper's factor of K! for K regimes would add 1.1 for three."
    )
    return [
        story,
        Table("paper_prior_modes", "Mode by mode", "Regime 1's share of time.", results.modes(), 2),
        Picture("paper_prior", "Each regime's probability", "", paper.plot.regimes(reference=results.by_unit)),
        Picture(
            "paper_groups",
            "The US, and the euro area",
            "",
            paper.plot.regimes(by_group=True, reference=results.references),
        ),
        Picture("paper_densities", "Posterior densities by regime", "", pictures.densities(by_regime(paper))),
        Picture("paper_paths", "Their values at each date", "", pictures.paths(dated_paths(paper))),
        *_responses(results, paper, "paper_"),
        Table("paper_bayes_factors", "Bayes factors over the whole sample", method, results.paper_bayes_factors, 1),
    ]


def _convergence(results: Results) -> list[Item]:
    rows = {}
    for name, label in _FITS.items():
        table = results_of(results.fits[name]).parameters
        for site in ("intercept", "logits"):
            part = table[table.index.str.startswith(f"{site}[")]
            rows[label, site] = {
                "r_hat": part["r_hat"].max(),
                "effective draws": part[["ess_bulk", "ess_tail"]].min(axis=None),
            }
    caption = (
        "Each chain's first tenth against its last half, in standard errors that allow for autocorrelation. After "
        "convergence, about 5% are above 1.96. It cannot see a chain that is stuck in one mode; R-hat can."
    )
    return [
        Table("convergence", "The worst of each site", "", pd.DataFrame(rows).T.rename_axis(["fit", "site"]), 0),
        Table("geweke", "Geweke's statistic, for the defaults", caption, geweke(results.main), 2),
    ]
