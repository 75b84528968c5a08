"""Three structural VARs with known answers, by the long run, by signs and by an instrument."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from macrozoo.analysis.identification import wording
from macrozoo.analysis.results import record_of
from macrozoo.report.content import Item, Picture, Report, Section, Table
from macrozoo.results.fit import Fit
from macrozoo.studies import Study, simulated
from macrozoo.studies.needs import File
from macrozoo.studies.pages import study_page

LONG_RUN, SIGNS, INSTRUMENT = "blanchard_quah_1989", "uhlig_2005", "gertler_karadi_2015"
_TOOLBOX = "as in the replication files of Cesa-Bianchi's VAR Toolbox"
_FILES = [
    File(
        f"{LONG_RUN}.csv",
        f"quarterly from 1948Q2 to 1987Q4, with a column date, {_TOOLBOX}",
        {"y, u": "US output growth and unemployment, less the authors' trends (Blanchard and Quah)"},
    ),
    File(
        f"{SIGNS}.csv",
        f"monthly from 1965-01 to 2003-12, with a column date, {_TOOLBOX}",
        {
            "y, pi, comm": "logs of real GDP, of its deflator and of commodity prices (Uhlig)",
            "res, nbres, ff": "logs of total and non-borrowed reserves, and the federal funds rate (Uhlig)",
        },
    ),
    File(
        f"{INSTRUMENT}.csv",
        f"monthly from 1979-07 to 2012-06, with a column date, {_TOOLBOX}",
        {
            "logcpi, logip, gs1, ebp": "log prices and production, the one-year rate, and the excess bond premium",
            "ff4_tc": "surprises in the three-month federal funds future, from 1990 (Gertler and Karadi)",
        },
    ),
]


def _spec(name: str, identification: Mapping[str, Any], **options: Any) -> dict[str, Any]:
    plain = {"regimes": 1, "prior": "flat", **options}
    return {"model": "ms_svar", "sources": f"{name}.csv", "options": plain, "identification": identification}


_POLICY = {"policy": {"ff": "+", "pi": "-", "comm": "-", "nbres": "-"}}
_SPECS = {
    LONG_RUN: _spec(LONG_RUN, {"scheme": "long-run"}, lags=8),
    SIGNS: _spec(SIGNS, {"scheme": _POLICY, "horizon": 5, "weighted": True}, lags=12, intercept=False),
    INSTRUMENT: _spec(INSTRUMENT, {"instruments": {"gs1": "ff4_tc"}}, lags=12),
}
# Demand's share of the variance of the level of output, in per cent, by quarters with the impact as 1.
_DEMAND = {1: 99.0, 4: 97.9, 12: 67.6, 40: 39.3}


def _interval(draws: xr.DataArray, digits: int) -> str:
    low, middle, high = draws.quantile([0.16, 0.5, 0.84]).values
    return f"{middle:z.{digits}f} ({low:z.{digits}f} to {high:z.{digits}f})"


def findings(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Each paper's figures, beside our medians and 68% intervals."""
    demand = 100 * fits[LONG_RUN].fevd(39, cumulative="y").sel(variable="y", shock="u")
    rows = {
        ("Blanchard and Quah", f"demand's share of output in quarter {k}, %"): (
            f"{theirs}",
            _interval(demand.sel(horizon=k - 1), 1),
        )
        for k, theirs in _DEMAND.items()
    }
    paths, shares = fits[SIGNS].irf(60), 100 * fits[SIGNS].fevd(60).sel(variable="y", shock="policy")
    small = float((abs(paths.sel(variable="y")) < 0.002).mean())
    rows |= {
        ("Uhlig", "the funds rate on impact, basis points"): (
            "20",
            _interval(100 * paths.sel(variable="ff", horizon=0), 0),
        ),
        ("Uhlig", "probability that output moves under 0.2%, mean over 5 years"): ("0.67", f"{small:.2f}"),
        **{
            ("Uhlig", f"share of output in month {k}, %"): ("5 to 10", _interval(shares.sel(horizon=k), 1))
            for k in (12, 36, 60)
        },
    }
    stage, impact = fits[INSTRUMENT].restrictions().loc["gs1"], fits[INSTRUMENT].irf(0)
    rows |= {
        ("Gertler and Karadi", "first-stage F"): ("21.55", f"{stage['F']:.2f}"),
        ("Gertler and Karadi", "the same, robust"): ("17.64", f"{stage['robust F']:.2f}"),
        ("Gertler and Karadi", "the one-year rate on impact, basis points"): (
            "about 25",
            _interval(100 * impact.sel(variable="gs1"), 0),
        ),
    }
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["paper", "figure"]), ["theirs", "ours"])


def _section(title: str, name: str, fit: Fit, note: str, horizon: int, **options: Any) -> Section:
    items: list[Item] = [
        f"{wording.sentence(record_of(fit))} {note}",
        Picture(name, "Responses", "To a shock of one standard deviation.", fit.plot.irf(horizon, **options)),
    ]
    return Section(title, items)


def report(fits: Mapping[str, Fit], command: str, folder: Path) -> Report:
    caption = (
        "Ours are medians and 68% intervals, under a flat prior on the coefficients. Blanchard and Quah's figures are "
        "point estimates. A share near 100% can only fall as the coefficients vary, so its median is lower."
    )
    sections = [
        Section("Beside the papers", [Table("findings", "Their figures and ours", caption, findings(fits))]),
        _section(
            "Blanchard and Quah (1989)",
            LONG_RUN,
            fits[LONG_RUN],
            "The shock y is supply, and u is a fall in demand. Output is in levels.",
            40,
            cumulative="y",
        ),
        _section("Uhlig (2005)", SIGNS, fits[SIGNS], "As there, draws count by how often they meet the signs.", 60),
        _section(
            "Gertler and Karadi (2015)",
            INSTRUMENT,
            fits[INSTRUMENT],
            "A shock's size is set by the whole sample's covariance, and theirs by that of the instrument's periods.",
            48,
        ),
    ]
    subtitle = "Data: the papers' authors, by way of Cesa-Bianchi's VAR Toolbox."
    return study_page(STUDY.title, subtitle, sections, fits, command, "Settings of the first fit")


STUDY = Study("Three classic structural VARs", _FILES, _SPECS, report, simulated.classic_svars)
