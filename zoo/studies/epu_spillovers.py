"""Netsunajev and Glass (2016): policy uncertainty and unemployment in the euro area and the US."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from macrozoo.analysis import regimes
from macrozoo.analysis.results import record_of, results_of
from macrozoo.analysis.summary import bands
from macrozoo.data.reading.reader import read
from macrozoo.kernels.numerics import numerics
from macrozoo.models.definition import definition_of, report_of
from macrozoo.models.ms_svar.shocks import shocks as structural_shocks
from macrozoo.plots import figures
from macrozoo.plots.panels import wrapped
from macrozoo.plots.style import INK, colour, date_axis, grid, legend
from macrozoo.report.content import Picture, Report, Section, Table
from macrozoo.report.sections import pooled
from macrozoo.report.shocks import LEVEL, response_table
from macrozoo.results.fit import Fit
from macrozoo.running.request import prepare
from macrozoo.studies import Study, simulated
from macrozoo.studies.needs import File
from macrozoo.studies.pages import beside_the_paper
from macrozoo.studies.verdicts import DRAWS, Row, above, below, finding, near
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
_COUNTRIES = ["epu_de", "epu_fr", "epu_it", "epu_es"]
_CHECKS = {"paper_tight": 0.1, "paper_loose": 0.4}
_SPECIFICATION = {
    "Wishart prior's scale": ("from the sds of the first 30 months", "their squares", "each series' AR(1) residuals"),
    "Minnesota prior": (
        "mean 0; no values",
        "tightness 0.2, scaled by those sds",
        "tightness 0.2, scaled by residuals",
    ),
    "naming the shocks": ("by inspection", "by shares of variance on impact", "the same"),
    "unemployment": ("the whole euro area, as of 2014", "eight countries, a later vintage", "the same"),
    "sweeps": ("10,000, with 8,000 discarded", "four chains from scattered starts", "the same"),
}
_EXHIBITS = {
    "Figures 1 and 2: the data, and the regimes": "Under Regimes; and here, under its specification.",
    "Figures 3, 4 and 7, Tables 1 and 2": "Here, by their numbers.",
    "Figure 5: four countries' share of euro-area GDP": "None: the study's file has no GDP.",
    "Figure 6: their indices and the euro area's": "Here, if the file has their columns.",
    "Appendix A: other priors change little": "Here, as the check of the prior.",
}

_FILES = [
    File(
        "epu_unemployment.csv",
        "monthly from 1997-01 to 2014-02, with a column date",
        {
            EA_JOBLESS: "persons unemployed in eight euro countries together (Eurostat, OECD)",
            US_JOBLESS: "persons unemployed in the US (BLS; UNEMPLOY at FRED)",
            EA: "the mean of the news-based policy uncertainty indices of Germany, France, Italy and Spain, and not "
            "Europe's own, which has the UK too (Baker, Bloom and Davis)",
            US: "the news-based index of the US (the same)",
            ", ".join(_COUNTRIES): "those four indices, if you want the paper's Figure 6",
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
    "paper": {**_SHARED, "options": {"lags": 12, "preset": "paper"}, "sampler": {"draws": 2000, "thin": 10}},
    **{
        name: {**_SHARED, "options": {"lags": 12, "preset": "paper", "tightness": tightness}, "sampler": {"thin": 10}}
        for name, tightness in _CHECKS.items()
    },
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


def _spillovers(fit: Fit) -> xr.DataArray:
    """Both shocks' share of unemployment's variance at 12 months: (chain, draw, regime, variable)."""
    return fit.fevd(12).sel(variable=[EA_JOBLESS, US_JOBLESS], shock=[US, EA], horizon=12).sum("shock")


def findings(fit: Fit) -> Iterator[Row]:
    """As events. The first is the paper's main one."""
    paths, shares = fit.irf(12, shocks=[US, EA], scale=0.25).sel(regime=1), _spillovers(fit)

    def at(variable: str, shock: str, month: int) -> xr.DataArray:
        return paths.sel(variable=variable, shock=shock, horizon=month)

    for variable, where, paper in ((EA_JOBLESS, "euro", "11% against 28%"), (US_JOBLESS, "US", "27% against 33%")):
        volatile, calm = shares.sel(variable=variable).transpose("regime", ...)
        means = f"Means are {float(volatile.mean()):.0%} against {float(calm.mean()):.0%}. The gap"
        yield finding(
            f"Uncertainty explains less of {where} unemployment in volatile times",
            f"Both shocks' share at 12 months is {paper}.",
            below(means, volatile - calm),
        )
    inside = 1.0 * (record_of(fit).path == 1)
    for name, span in (
        ("the Great Recession", slice("2008-09", "2009-06")),
        ("the years to 2002", slice(None, "2002-12")),
    ):
        excess = inside.sel(time=span).mean("time") - inside.mean("time")
        yield finding(f"The volatile regime marks {name}", "Yes.", above("Its share then, less its usual one,", excess))
    yield finding(
        "A US shock raises euro unemployment",
        "By near 0.1 after a year.",
        above("Its growth then", at(EA_JOBLESS, US, 12)),
    )
    yield finding("It raises US unemployment", "By 0.5 on impact.", above("Its growth then", at(US_JOBLESS, US, 0)))
    yield finding(
        "It raises euro uncertainty", "About as much as the US's 0.25.", near("The impact", at(EA, US, 0), 0.25, 0.15)
    )
    yield finding("It lowers global activity", "Most after a year.", below("The response then", at(ACTIVITY, US, 12)))
    yield finding(
        "A euro shock raises euro unemployment",
        "By near 0.1 on impact.",
        above("Its growth then", at(EA_JOBLESS, EA, 0)),
    )
    yield finding(
        "It leaves US unemployment alone", "No response.", near("Its growth on impact", at(US_JOBLESS, EA, 0), 0, 0.25)
    )
    yield finding("It hardly moves US uncertainty", "By about 0.025.", near("The impact", at(US, EA, 0), 0.025, 0.075))
    yield finding(
        "It leaves global activity alone", "No response.", near("The response after a year", at(ACTIVITY, EA, 12), 0, 2)
    )


def prior_check(fits: Mapping[str, Fit]) -> pd.DataFrame:
    labels = {"draws": "our defaults", "paper": "its specification"}
    labels |= {name: f"with tightness {tightness}" for name, tightness in _CHECKS.items()}
    rows = {}
    for name, label in labels.items():
        shares = _spillovers(fits[name]).sel(variable=EA_JOBLESS)
        rows[label] = {
            **shares.mean(DRAWS).to_series().add_prefix("share of euro unemployment, regime "),
            "probability that regime 1's is less": float((shares.diff("regime") > 0).mean()),
            "time in regime 1": float(fits[name].regimes().sel(regime=1).mean()),
            "r_hat": fits[name].summary()["r_hat"].max(),
        }
    return pd.DataFrame(rows).T.rename_axis("prior")


def indices(folder: Path) -> list[Picture]:
    table = read(folder / _FILES[0].name)["1997-01":"2014-02"]
    if not set(_COUNTRIES) <= set(table):
        return []
    figure, axes = wrapped(_COUNTRIES, 2, (4.5, 1.8))
    for axis, name in zip(axes, _COUNTRIES, strict=True):
        lines = axis.plot(table.index.to_timestamp(), table[name], color=colour(0), lw=0.8)
        lines += axis.plot(table.index.to_timestamp(), table[EA], color=INK, lw=1)
        date_axis(axis, 5)
    legend(figure, lines, ["the country's index", EA])
    return [Picture("paper_figure_6", "Figure 6: the four countries' indices", "", figure)]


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
    result, benchmark = results["paper"], results["draws_one_regime"]
    responses = bands(result.irf(36, scale=0.25).sel(shock=[US, EA], regime=[1]), LEVEL)
    recursive = bands(benchmark.irf(36), LEVEL)
    shares = result.fevd(12).mean(("chain", "draw"))
    typo = "Posterior means. The paper's 0.203 for epu_ea in regime 2 may be a misprint: that column sums to 0.90."
    comparison = Section(
        "Beside the paper",
        [
            "The variables are 100 × the log growth of the unemployed in eight euro countries and in the US, the "
            "demeaned logs of the two news-based policy uncertainty indices, and global real activity. This section's "
            "tables and figures are under the paper's specification, and the later sections' under our defaults.",
            *beside_the_paper(findings(result), findings(results["draws"]), _SPECIFICATION, _EXHIBITS),
            Table(
                "prior_check",
                "The check of the prior",
                "Both shocks' mean share at 12 months.",
                prior_check(results),
                2,
            ),
            Picture("paper_figure_2", "Figure 2: the regimes", "", result.plot.regimes()),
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
            *indices(folder),
            Picture(
                "paper_figure_7",
                "Figure 7: responses in a VAR with one regime",
                "Shocks of one standard deviation, identified by the order of the variables (Cholesky).",
                figures.responses(recursive, LEVEL, "months", regimes.names(record_of(benchmark))),
            ),
            Table("paper_figure_7", "", "", response_table(recursive)),
        ],
    )
    plain = report_of(results_of(results["draws"]), command)
    credit = "Data: Eurostat, OECD, BLS; Baker, Bloom and Davis; Kilian and the Dallas Fed."
    return replace(
        plain,
        title=STUDY.title,
        subtitle=f"{plain.subtitle} {credit}",
        warnings=pooled(
            {"Our defaults": plain.warnings, "Its specification": result.warnings, "One regime": benchmark.warnings}
        ),
        sections=[comparison, *plain.sections],
    )


STUDY = Study(
    "Policy uncertainty and unemployment in the euro area and the US", _FILES, _SPECS, report, simulated.epu_spillovers
)
