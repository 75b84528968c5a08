"""The study's data and fits."""

from pathlib import Path
from typing import Any

import pandas as pd

from macrozoo.data.notices import collected
from macrozoo.preparing.curves import FACTORS
from macrozoo.preparing.recipe import prepare

UNITS = ["DEU", "FRA", "GBR", "ITA", "JPN", "USA"]
FIRST, LAST = pd.Period("1993-01"), "2018-07"
GRID = {f"lags{lags}_factors{factors}": (lags, factors) for lags in (1, 2) for factors in (2, 4, 6)}
GRID["defaults"] = GRID.pop("lags2_factors4")

_WITH_CURVES = [unit for unit in UNITS if unit != "ITA"]
_LOG = ["log", "scale(100)"]
_MACRO = {"unemployment": [], "ip": _LOG, "exports": _LOG, "inflation": [], "equity": _LOG}
_PROXIES = {
    "uncertainty_proxies.csv": ["vix", "gepu_current", "gpr", "jln_macro_h1", "jln_financial_h1"],
    "uncertainty_quarterly.csv": ["wui_global", "us_spf_sd", "ea_spf_sd"],
}

NEEDS = (
    f"five files, from {FIRST} to {LAST}: g6.csv, with date, unit ({', '.join(UNITS)}), {', '.join(_MACRO)}, "
    "short_rate and long_rate; g6_trade_weights.csv, with a row and a column for each unit; yield_curves.csv, with "
    "date, unit and a column for each maturity, such as m120; and, each with a date, "
    + " and ".join(f"{file} ({', '.join(columns)})" for file, columns in _PROXIES.items())
    + "."
)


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
        "sampler": {"warmup": 600, "draws": 100, "thin": 8},
    },
    "defaults": _spec(*GRID["defaults"], warmup=2000, draws=250, thin=30),
}


def proxies(folder: Path) -> dict[str, pd.Series]:
    """In logs, each at its own frequency."""
    with collected():
        tables = [
            prepare(folder / f, series=k, transform="log", start=FIRST, end=LAST, trim=False)
            for f, k in _PROXIES.items()
        ]
    return {name: column.dropna() for table in tables for name, column in table.items()}
