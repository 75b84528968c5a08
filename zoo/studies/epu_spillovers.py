"""Netsunajev and Glass (2016): policy uncertainty and unemployment in the euro area and the US."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from macrozoo.analysis import regimes
from macrozoo.analysis.results import record_of, results_of
from macrozoo.analysis.summary import bands
from macrozoo.kernels.numerics import numerics
from macrozoo.models.definition import definition_of, report_of
from macrozoo.models.ms_svar.shocks import shocks as structural_shocks
from macrozoo.plots import figures
from macrozoo.plots.style import INK, colour, grid, legend
from macrozoo.report.content import Picture, Report, Section, Table
from macrozoo.report.shocks import LEVEL, response_table
from macrozoo.results.fit import Fit
from macrozoo.running.request import prepare
from macrozoo.studies import Study, simulated
from macrozoo.studies.needs import File
from macrozoo.workflows.prior_draws import prior_drawer

EA_JOBLESS, US_JOBLESS, EA, US, ACTIVITY = COLUMNS = [
    "unemployed_ea8",
    "unemployed_us",
    "epu_ea",
    "epu_us_news",
    "igrea",
]
HORIZONS = [0, 6, 12]

# The paper's Tables 1 and 2: (variable, regime) -> shares of the US shock, the euro shock and the rest, by horizon.
PAPER = {
    (EA, 1): [(0.418, 0.459, 0.459), (0.280, 0.185, 0.158), (0.302, 0.355, 0.382)],
    (EA, 2): [(0.248, 0.335, 0.360), (0.446, 0.365, 0.338), (0.306, 0.300, 0.203)],
    (US, 1): [(0.681, 0.607, 0.569), (0.047, 0.051, 0.050), (0.272, 0.342, 0.381)],
    (US, 2): [(0.733, 0.664, 0.638), (0.101, 0.120, 0.126), (0.166, 0.216, 0.236)],
    (EA_JOBLESS, 1): [(0.063, 0.075, 0.095), (0.008, 0.013, 0.016), (0.929, 0.912, 0.889)],
    (EA_JOBLESS, 2): [(0.111, 0.136, 0.177), (0.055, 0.090, 0.104), (0.833, 0.774, 0.719)],
    (US_JOBLESS, 1): [(0.099, 0.125, 0.128), (0.188, 0.151, 0.144), (0.714, 0.724, 0.728)],
    (US_JOBLESS, 2): [(0.047, 0.069, 0.073), (0.266, 0.258, 0.257), (0.687, 0.673, 0.670)],
}
_SHOCKS = {"US uncertainty": [US], "euro uncertainty": [EA], "the other three": [EA_JOBLESS, US_JOBLESS, ACTIVITY]}

_FILES = [
    File(
        "epu_unemployment.csv",
        "monthly from 1997-01 to 2014-02, with a column date",
        {
            EA_JOBLESS: "persons unemployed in eight euro countries together (Eurostat, OECD)",
            US_JOBLESS: "persons unemployed in the US (BLS; UNEMPLOY at FRED)",
            f"{EA}, {US}": "news-based policy uncertainty in Europe and the US (Baker, Bloom and Davis)",
            ACTIVITY: "the index of global real activity (Kilian and the Dallas Fed; IGREA at FRED)",
        },
    )
]
_SHARED = {
    "model": "ms_svar",
    "sources": "epu_unemployment.csv",
    "data": {"start": "1997-02", "end": "2014-02", "trim": False},
    "series": {EA_JOBLESS: "growth", US_JOBLESS: "growth", EA: ["log", "demean"], US: ["log", "demean"], ACTIVITY: []},
}
_SPECS = {
    "draws": {**_SHARED, "options": {"lags": 12}, "sampler": {"draws": 2000, "thin": 10}},
    "draws_one_regime": {**_SHARED, "options": {"lags": 12, "regimes": 1}},
}


def share_table(shares: xr.DataArray, variables: list[str]) -> pd.DataFrame:
    """Posterior mean shares beside the paper's."""
    rows = {}
    for variable in variables:
        for regime in (1, 2):
            for (label, shocks), theirs in zip(_SHOCKS.items(), PAPER[variable, regime], strict=True):
                ours = shares.sel(variable=variable, regime=regime, shock=shocks, horizon=HORIZONS).sum("shock").values
                rows[variable, regime, label] = [value for pair in zip(ours, theirs, strict=True) for value in pair]
    columns = [f"{source}, month {horizon}" for horizon in HORIZONS for source in ("ours", "paper")]
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["variable", "regime", "shock"]), columns)


def findings(result: Fit, responses: xr.DataArray, shares: xr.DataArray) -> pd.DataFrame:
    def at(variable: str, shock: str, month: int | str) -> str:
        path = responses.sel(variable=variable, shock=shock, regime=1)
        median = path.sel(band="median").values
        horizon = {"peak": median.argmax(), "trough": median.argmin()}.get(str(month), month)
        lower, middle, upper = path.sel(horizon=horizon).values
        zero = "; the band includes 0" if lower < 0 < upper else ""
        return f"{middle:z.2f} in month {horizon} (68% band {lower:z.2f} to {upper:z.2f}){zero}"

    def both(variable: str) -> str:
        volatile, calm = shares.sel(variable=variable, shock=[US, EA], horizon=12).sum("shock").values
        return f"{volatile:.0%} in regime 1, {calm:.0%} in regime 2"

    crisis = float(result.regimes().sel(regime=1, time=slice("2008-09", "2009-06")).mean())
    early = float(result.regimes().sel(regime=1, time=slice(None, "2002-12")).mean())
    ratio, lower, upper, apart = result.identification().pairs.loc[EA, US].iloc[1:]
    rows = [
        (
            "Volatility tells the two uncertainty shocks apart",
            "assumed, not tested",
            f"{'yes' if apart else 'not firmly'}: the log ratio of their relative variances is {ratio:.1f} "
            f"(95% interval {lower:.1f} to {upper:.1f})",
        ),
        (
            "The volatile regime in the Great Recession",
            "covers it",
            f"probability {crisis:.2f} over 2008-09 to 2009-06",
        ),
        (
            "The volatile regime before 2003",
            "covers the downturns of the late 1990s and early 2000s",
            f"mean probability {early:.2f}",
        ),
        (
            "US shock: euro-area unemployment growth",
            "peaks near 0.1 after a year",
            f"peak of {at(EA_JOBLESS, US, 'peak')}; {at(EA_JOBLESS, US, 12)}",
        ),
        ("US shock: US unemployment growth", "jumps by 0.5 on impact, then fades fast", at(US_JOBLESS, US, 0)),
        ("US shock: euro-area uncertainty", "rises about as much as the US index", at(EA, US, 0)),
        ("US shock: global activity", "falls, with a trough after a year", at(ACTIVITY, US, "trough")),
        ("Euro shock: euro-area unemployment growth", "peaks near 0.1 on impact", at(EA_JOBLESS, EA, 0)),
        ("Euro shock: US unemployment growth", "no response", at(US_JOBLESS, EA, 0)),
        ("Euro shock: US uncertainty", "rises by about a tenth as much", at(US, EA, 0)),
        ("Euro shock: global activity", "unharmed", at(ACTIVITY, EA, 12)),
        (
            "Both shocks' share of euro-area unemployment, month 12",
            "11% in regime 1, 28% in regime 2",
            both(EA_JOBLESS),
        ),
        ("Both shocks' share of US unemployment, month 12", "27% in regime 1, 33% in regime 2", both(US_JOBLESS)),
    ]
    return pd.DataFrame(rows, columns=["finding", "the paper", "ours"]).set_index("finding")


def impact_figure(result: Fit) -> Figure:
    """Prior against posterior of B. Prior draws come from the model function, and are labelled alike."""
    record = record_of(result)
    with numerics():
        request = prepare(definition_of(record), record.data, None, None, record.options, verbs_own=())
        root = (motion := prior_drawer(request, {})(np.arange(8000))[1])["root"]
    order = np.argsort(-np.linalg.det(root), axis=1)
    prior = structural_shocks({**motion, "root": np.take_along_axis(root, order[..., None, None], 1)}, 0).impact[:, 0]
    posterior = result.identification().impact.values.reshape(-1, *prior.shape[1:])
    figure, axes = grid(len(COLUMNS), len(COLUMNS), (2.2, 1.3))
    for (row, column), axis in np.ndenumerate(axes):
        reach = 1.5 * np.quantile(np.abs(posterior[:, row]), 0.995)
        edges = np.linspace(-reach, reach, 51)
        before, after = (np.histogram(b[:, row, column], edges)[0] / len(b) for b in (prior, posterior))
        shapes = [
            axis.stairs(before, edges, color=INK, ls="--", lw=0.9),
            axis.stairs(after, edges, color=colour(1), fill=True, alpha=0.6),
        ]
        axis.set_yticks([])
        if row == 0:
            axis.set_title(f"{COLUMNS[column]}\nshock", fontsize=10)
        if column == 0:
            axis.set_ylabel(COLUMNS[row], fontsize=9)
    figure.supxlabel("effect on impact in regime 1, in each variable's own units", fontsize=9)
    legend(figure, shapes, ["prior", "posterior"])
    return figure


def report(results: Mapping[str, Fit], command: str, folder: Path) -> Report:
    result, benchmark = results["draws"], results["draws_one_regime"]
    responses = bands(result.irf(36, scale=0.25).sel(shock=[US, EA], regime=[1]), LEVEL)
    recursive = bands(benchmark.irf(36), LEVEL)
    shares = result.fevd(12).mean(("chain", "draw"))
    typo = "Posterior means. The paper's 0.203 for epu_ea in regime 2 may be a misprint: that column sums to 0.90."
    comparison = Section(
        "Beside the paper",
        [
            "The variables are 100 × the log growth of the unemployed in eight euro countries and in the US, the "
            "demeaned logs of the two news-based policy uncertainty indices, and global real activity. They are later "
            "vintages than the paper's, which covers the whole euro area. The paper scales its Wishart prior by the "
            "first 30 months; this fit uses each series' AR(1) residuals. The paper's Figures 1 and 2, the data and "
            "the regime probabilities, are under Regimes. Its Figures 5 and 6 describe data that are not used here.",
            Table(
                "findings",
                "The paper's findings and ours",
                "Our responses are medians; the paper's are means.",
                findings(result, responses, shares),
            ),
            Table(
                "paper_table_1",
                "Table 1: variance shares of the uncertainty indices",
                typo,
                share_table(shares, [EA, US]),
                2,
            ),
            Table(
                "paper_table_2",
                "Table 2: variance shares of unemployment",
                "Posterior means.",
                share_table(shares, [EA_JOBLESS, US_JOBLESS]),
                2,
            ),
            Picture("paper_figure_3", "Figure 3: prior and posterior of the impact matrix", "", impact_figure(result)),
            Picture(
                "paper_figure_4",
                "Figure 4: responses to the two uncertainty shocks",
                "Each shock raises its own log index by 0.25 on impact, so responses are the same in both regimes.",
                figures.responses(responses, LEVEL, "months", regimes.names(record_of(result))),
            ),
            Table("paper_figure_4", "", "", response_table(responses)),
            Picture(
                "paper_figure_7",
                "Figure 7: responses in a VAR with one regime",
                "Shocks of one standard deviation, identified by the order of the variables (Cholesky).",
                figures.responses(recursive, LEVEL, "months", regimes.names(record_of(benchmark))),
            ),
            Table("paper_figure_7", "", "", response_table(recursive)),
        ],
    )
    plain = report_of(results_of(result), command)
    credit = "Data: Eurostat, OECD, BLS; Baker, Bloom and Davis; Kilian and the Dallas Fed."
    return replace(
        plain,
        title=STUDY.title,
        subtitle=f"{plain.subtitle} {credit}",
        warnings=(*plain.warnings, *(f"In the VAR with one regime: {warning}" for warning in benchmark.warnings)),
        sections=[comparison, *plain.sections],
    )


STUDY = Study(
    "Policy uncertainty and unemployment in the euro area and the US", _FILES, _SPECS, report, simulated.epu_spillovers
)
