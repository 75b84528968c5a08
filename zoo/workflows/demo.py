"""The demo: `ms_svar` on the US quarterly data that statsmodels ships."""

from dataclasses import replace
from pathlib import Path

from statsmodels.datasets import macrodata

from macrozoo.analysis.results import Results
from macrozoo.models.definition import report_of
from macrozoo.report.content import Report

SPEC = {
    "model": "ms_svar",
    "sources": str(Path(macrodata.__file__).with_name("macrodata.csv")),
    "data": {"start": "1959Q2"},
    "series": {
        "gdp_growth": {"from": "realgdp", "transform": "annualised"},
        "inflation": {"from": "infl"},
        "tbill_rate": {"from": "tbilrate"},
    },
    "options": {"own_lag": {"tbill_rate": 1}},
    "sampler": {"thin": 10},
}


def report(results: Results, command: str) -> Report:
    plain = report_of(results, command)
    source = (
        "Per cent, at annual rates. Data from the US Bureau of Economic Analysis, the Bureau of Labor Statistics and "
        "the Federal Reserve, as shipped with statsmodels."
    )
    return replace(
        plain,
        title="US growth, inflation and interest rates in volatile and calm times",
        subtitle=f"{plain.subtitle} {source}",
    )
