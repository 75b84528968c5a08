"""The study's report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from macrozoo.analysis import regimes
from macrozoo.analysis.phases import LONE
from macrozoo.analysis.results import record_of
from macrozoo.analysis.summary import bands
from macrozoo.models.threshold_var.report import SIZES
from macrozoo.plots import figures
from macrozoo.report.content import Item, Picture, Report, Section, Table
from macrozoo.report.shocks import LEVEL, response_table
from macrozoo.results.fit import Fit
from macrozoo.studies.emerging_markets import results as paper
from macrozoo.studies.emerging_markets.findings import findings
from macrozoo.studies.emerging_markets.results import REGIMES, Results
from macrozoo.studies.emerging_markets.series import COUNTRIES
from macrozoo.studies.pages import beside_the_paper, study_page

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
_SPECIFICATION = {
    "delay": ("estimated, from 1 to 6", "the same, weighed by bridge sampling", "1"),
    "prior": ("not given", "ours", "ours"),
    "lags, and of volatility": ("not given", "2, and 1", "the same"),
    "response bands": ("one starting date for each draw", "both ways; findings use 100 dates", "100 dates"),
    "step for log-volatility": ("ignores its effect on the mean", "exact", "exact"),
    "variance shares": ("some exceed 100%", "Lanne and Nyberg's", "the same"),
}
_EXHIBITS = {
    "Figure 1 and Table 1: uncertainty": "Under Uncertainty.",
    "Figure 2: responses": "Under Responses, with both kinds of band.",
    "Figures 3 and 4: size and sign in Mexico": "Under Responses.",
    "Table 2: variance shares": "Under Responses.",
    "Figures C.5 to C.7: shocks of -1, 5 and -5 sd": "Under Responses.",
}
_WEIGHTS = (
    "With Monte Carlo errors. Chains seldom change their delay, so each delay has chains of its own, and its evidence "
    "is found by bridge sampling. These fits start four months later than those with a delay of 1."
)


def report(fits: Mapping[str, Fit], command: str, folder: Path) -> Report:
    plain = Results({name: fits[code] for code, name in COUNTRIES.items()})
    delayed = Results({name: paper.with_delays_weighed(fits[f"{code}_delay6"]) for code, name in COUNTRIES.items()})
    comparison = [*beside_the_paper(findings(delayed), findings(plain), _SPECIFICATION, _EXHIBITS), _CAVEATS]
    delays = Table("delays", "The delays' probabilities", _WEIGHTS, delayed.delays())
    sections = [
        Section("Beside the paper", comparison),
        Section("Uncertainty, with the delay estimated", [delays, *_renamed(_uncertainty(delayed))]),
        Section(
            "Responses, with the delay estimated", _renamed([*_responses(delayed), *_others(delayed), _shares(delayed)])
        ),
        Section("Uncertainty, with a delay of 1", _uncertainty(plain)),
        Section("Responses, with a delay of 1", [*_responses(plain), _shares(plain)]),
    ]
    labelled = {**{f"{name} with six delays": fit for name, fit in delayed.fits.items()}, **plain.fits}
    return study_page(TITLE, _SUBTITLE, sections, labelled, command, f"Settings, as for {next(iter(labelled))}")


def _renamed(items: Sequence[Item]) -> list[Item]:
    return [replace(item, name=f"{item.name}_delay6") if isinstance(item, Picture | Table) else item for item in items]


def _others(results: Results) -> list[Item]:
    def drawn(found: xr.DataArray) -> Figure:
        return figures.responses(found.rename(country="shock"), LEVEL, "months", REGIMES, "{}")

    caption = "As in the paper, so the bands also cover the differences between dates."
    return [
        Picture("one_date", "A rise of one sd, from one date in each draw", caption, drawn(results.from_one_date())),
        *(
            Picture(f"size_{size}", f"A shock of {size:+d} sd", "", drawn(results.responses(size)))
            for size in SIZES[1:]
        ),
    ]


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
