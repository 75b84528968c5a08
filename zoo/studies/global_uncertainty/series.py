"""The study's data and fits."""

from pathlib import Path
from typing import Any

import pandas as pd

from macrozoo.data.notices import collected
from macrozoo.data.preparing.curves import FACTORS
from macrozoo.data.preparing.recipe import prepare
from macrozoo.studies.needs import JLN, VIX, File

UNITS = ["DEU", "FRA", "GBR", "ITA", "JPN", "USA"]
FIRST, LAST = pd.Period("1993-01"), "2018-07"
GRID = {f"lags{lags}_factors{factors}": (lags, factors) for lags in (1, 2) for factors in (2, 4, 6)}
GRID["defaults"] = GRID.pop("lags2_factors4")

_WITH_CURVES = [unit for unit in UNITS if unit != "ITA"]
_LOG = ["log", "scale(100)"]
_MACRO = {"unemployment": [], "ip": _LOG, "exports": _LOG, "inflation": [], "equity": _LOG}
PROXIES = {
    "uncertainty_proxies.csv": ["vix", "gepu_current", "gpr", "jln_macro_h1", "jln_financial_h1"],
    "uncertainty_quarterly.csv": ["wui_global", "us_spf_sd", "ea_spf_sd"],
}

_MONTHS = f"monthly from {FIRST} to {LAST}, with the column"
FILES = [
    File(
        "g6.csv",
        f"{_MONTHS}s date and unit ({', '.join(UNITS)})",
        {
            "unemployment, short_rate, long_rate": "rates, in per cent (OECD)",
            "ip, exports, equity": "industrial production, exports and share prices, as levels (OECD, World Bank, IMF)",
            "inflation": "of consumer prices, year on year (the same)",
        },
    ),
    File(
        "g6_trade_weights.csv",
        "a row for each unit, named in the column unit",
        {", ".join(UNITS): "each partner's share of its trade (OECD, World Bank or IMF)"},
    ),
    File(
        "yield_curves.csv",
        f"monthly from 1999-01 to {LAST}, with the columns date and unit ({', '.join(_WITH_CURVES)})",
        {"m3, m12, m120, ...": "government yields by maturity in months (national treasuries and central banks)"},
    ),
    File(
        "uncertainty_proxies.csv",
        f"{_MONTHS} date",
        {
            **VIX,
            "gepu_current": "global policy uncertainty, at current prices (Baker, Bloom and Davis)",
            "gpr": "geopolitical risk (Caldara and Iacoviello)",
            "jln_macro_h1, jln_financial_h1": f"macroeconomic and financial uncertainty, a month ahead ({JLN})",
        },
    ),
    File(
        "uncertainty_quarterly.csv",
        "quarterly over the same years, with the column date",
        {
            "wui_global": "the World Uncertainty Index (Ahir, Bloom and Furceri)",
            "us_spf_sd, ea_spf_sd": "the standard deviation across professional forecasters (Philadelphia Fed; ECB)",
        },
    ),
]


def _spec(lags: int, factors: int, **sampler: int) -> dict[str, Any]:
    return {
        "model": "tvp_gvar",
        "sources": "g6.csv",
        # Every number of lags explains the same months.
        "data": {"start": str(FIRST + 2 - lags), "end": LAST, "units": UNITS, "trim": False},
        "series": {**_MACRO, "short_rate": [], "long_rate": []},
        "options": {"weights": "g6_trade_weights.csv", "lags": lags, "foreign_lags": lags, "factors": factors},
        "sampler": sampler,
    }


SPECS = {
    **{name: _spec(*size, chains=2, warmup=500, draws=50, thin=6) for name, size in GRID.items() if name != "defaults"},
    "yield_curves": {
        "model": "tvp_gvar",
        "sources": ["g6.csv", {"path": "yield_curves.csv", "nelson_siegel": True}],
        "data": {"start": "1999-01", "end": LAST, "units": _WITH_CURVES, "trim": False},
        "series": {**_MACRO, **dict.fromkeys(FACTORS, [])},
        "options": {
            "weights": {"path": "g6_trade_weights.csv", "columns": _WITH_CURVES, "where": {"unit": _WITH_CURVES}}
        },
        "sampler": {"warmup": 600, "draws": 100, "thin": 9},
    },
    "defaults": _spec(*GRID["defaults"], warmup=1200, draws=250, thin=24),
}
SPECS["paper"] = {**SPECS["defaults"], "options": {**SPECS["defaults"]["options"], "preset": "paper"}}


def proxies(folder: Path) -> dict[str, pd.Series]:
    """In logs, each at its own frequency."""
    with collected():
        tables = [
            prepare(folder / f, series=k, transform="log", start=FIRST, end=LAST, trim=False)
            for f, k in PROXIES.items()
        ]
    return {name: column.dropna() for table in tables for name, column in table.items()}
