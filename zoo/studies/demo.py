"""The demo: `ms_svar` on the US quarterly data that statsmodels ships."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from macrozoo.analysis.result import Fit
from macrozoo.report.content import Report
from macrozoo.report.sections import build_report
from macrozoo.running.fitting import fit


def data() -> pd.DataFrame:
    """Real GDP growth and CPI inflation at annual rates, and the three-month Treasury bill rate, all in per cent."""
    raw = macrodata.load_pandas().data
    table = pd.DataFrame(
        {"gdp_growth": 400 * np.log(raw["realgdp"]).diff(), "inflation": raw["infl"], "tbill_rate": raw["tbilrate"]}
    )
    dates = pd.PeriodIndex.from_fields(year=raw["year"].astype(int), quarter=raw["quarter"].astype(int), freq="Q")
    return table.set_axis(dates).iloc[1:]


def run(settings: Mapping[str, Any]) -> Fit:
    return fit("ms_svar", data(), own_lag={"tbill_rate": 1}, **{"thin": 10, **settings})


def report(result: Fit, command: str) -> Report:
    plain = build_report(result, command)
    source = (
        "Per cent, at annual rates. Data from the US Bureau of Economic Analysis, the Bureau of Labor Statistics and "
        "the Federal Reserve, as shipped with statsmodels."
    )
    return replace(
        plain,
        title="US growth, inflation and interest rates in volatile and calm times",
        subtitle=f"{plain.subtitle} {source}",
    )
