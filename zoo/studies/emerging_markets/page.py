"""The study's report."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import xarray as xr

from macrozoo.analysis import regimes
from macrozoo.analysis.phases import LONE
from macrozoo.analysis.results import record_of
from macrozoo.analysis.summary import bands
from macrozoo.models.threshold_var.report import SIZES
from macrozoo.plots import figures
from macrozoo.report.content import Item, Picture, Report, Section, Table
from macrozoo.report.shocks import LEVEL, response_table
from macrozoo.results.fit import Fit
from macrozoo.studies import verdicts
from macrozoo.studies.emerging_markets import results as paper
from macrozoo.studies.emerging_markets.findings import findings
from macrozoo.studies.emerging_markets.results import REGIMES, Results
from macrozoo.studies.emerging_markets.series import COUNTRIES, DELAYS
from macrozoo.studies.pages import findings_table, study_page

TITLE = "Uncertainty shocks and financial stress in five emerging markets"

_SUBTITLE = (
    "Monthly, 2003-04 (Peru 2003-09) to 2021-10. Output (industrial production), inflation and depreciation are "
    "year-on-year per cent changes. The spread is the Hodrick-Prescott cycle of the EMBI, in basis points, and sets "
    "the regime. Data: Cboe, World Bank, BIS, national central banks, J.P. Morgan."
)
_CAVEATS = (
    "Three things can part our results from the paper's. It states no prior, so ours is our own, and with about 35 "
    "months of stress the prior matters. Its step for log-volatility leaves out the effect on the mean, so it samples "
    "another distribution than its model's. And our series are public ones, not the authors' own. We have not "
    "measured how much each contributes."
)
_BY_CHAIN = (
    "Falls are the lowest point of output's median response to a rise of one standard deviation. The correlation is "
    "that of the chain's median uncertainty with the fit's at a delay of 1."
)


def report(fits: Mapping[str, Fit], command: str, folder: Path) -> Report:
    plain, delayed = (Results({name: fits[f"{code}{suffix}"] for code, name in COUNTRIES.items()}) for suffix in DELAYS)
    signs = "Signs are those of median responses to a rise of one standard deviation, averaged over months 0 to 12. "
    signs += verdicts.RULE
    comparison: list[Item] = [
        findings_table(findings(plain), signs),
        _CAVEATS,
    ]
    longer: list[Item] = [
        "The paper estimates its delay. These fits allow 1 to 6 months, and so start four months later. Each delay "
        "splits the sample differently, and a chain seldom leaves the one that it settles on. So chains are shown "
        "one by one, and the share of chains at a delay is not its probability.",
        Table("chains_delay6", "Each chain with six delays", _BY_CHAIN, delayed.by_chain(plain), 2),
    ]
    labelled = {COUNTRIES[k[:3]] + (" with six delays" if k[3:] else ""): fit for k, fit in fits.items()}
    sections = [
        Section("Beside the paper", comparison),
        Section("Uncertainty", _uncertainty(plain)),
        Section("Responses to an uncertainty shock", _responses(plain)),
        Section("Variance decomposition", [_shares(plain)]),
        Section("With the delay estimated", longer),
    ]
    return study_page(TITLE, _SUBTITLE, sections, labelled, command, f"Settings, as for {next(iter(labelled))}")


def _beside(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    names = [name or "figure" for name in theirs.index.names]
    both = pd.concat({"ours": ours, "paper": theirs}, names=["source", *names]).reorder_levels([*names, "source"])
    rows = [(*(row if isinstance(row, tuple) else (row,)), k) for row in theirs.index for k in ("ours", "paper")]
    return both.loc[rows]


def _uncertainty(results: Results) -> list[Item]:
    panels = {
        k: (bands(fit.uncertainty(), LEVEL), regimes.spells(record_of(fit))[LONE]) for k, fit in results.fits.items()
    }
    return [
        Picture(
            "uncertainty",
            "Uncertainty, with stress shaded",
            "A peak in 2021-04 is a base effect: year-on-year growth rebounds from 2020-04.",
            figures.uncertainty(panels, LEVEL),
        ),
        Table("uncertainty", "", "", pd.concat(results.tables, names=["country"])),
        Table("fits", "The five fits", "", results.overview()),
        Table(
            "moments",
            "Moments of median uncertainty",
            "The paper's index has another origin and scale, so means and standard deviations are not comparable.",
            _beside(results.moments(), paper.PAPER_MOMENTS),
            2,
        ),
        Table(
            "correlations",
            "Correlations of median uncertainty",
            f"Over the shared months. The first principal component explains {results.first_component:.0%}.",
            _beside(results.correlations, paper.PAPER_CORRELATIONS),
            2,
        ),
    ]


def _responses(results: Results) -> list[Item]:
    sizes = pd.Index([f"{size:+d} sd" for size in SIZES], name="size", dtype=object)
    every = xr.concat([results.responses(size) for size in SIZES], sizes).transpose("band", ...)
    mexico = every.sel(country="Mexico", variable=["output", "depreciation"]).rename(size="shock")
    return [
        Picture(
            "responses",
            "A rise of one standard deviation",
            "By the regime of the month that the shock hits; the regime is then free to change. The last row is the "
            "change in the probability of stress.",
            figures.responses(results.responses().rename(country="shock"), LEVEL, "months", REGIMES, "{}"),
        ),
        Table("responses", "", "", response_table(every)),
        Table(
            "output_falls",
            "The largest fall in output",
            "The lowest point of the median response, in percentage points, and the band there. The paper's ratio "
            f"averages 1.9, and ours {results.falls.loc['stress over calm'].mean():.1f}.",
            results.falls,
            2,
        ),
        Picture("asymmetries", "Size and sign: Mexico", "", figures.responses(mexico, LEVEL, "months", REGIMES, "{}")),
        Table(
            "asymmetries",
            "Size and sign: output in every country",
            "The median response over months 0 to 12, divided by the shock. A linear model would give equal rows.",
            results.asymmetries(),
            2,
        ),
    ]


def _shares(results: Results) -> Table:
    return Table(
        "variance_shares",
        "Uncertainty's share of the variance 12 months ahead, per cent",
        "Ours are Lanne and Nyberg's shares, which sum to 100 over shocks. Some of the paper's exceed 100, so they "
        "cannot be shares of the same kind.",
        _beside(results.shares, paper.PAPER_SHARES),
        1,
    )
