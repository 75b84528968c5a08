"""The study's data and fits."""

from pathlib import Path
from typing import Any

import pandas as pd

from macrozoo.data.preparing.recipe import prepare
from macrozoo.data.table import numeric
from macrozoo.studies.needs import File

EURO = ["BEL", "DEU", "ESP", "FRA", "ITA", "NLD"]
US = "USA"
GROUPS = {"euro": EURO, "US": [US]}
FIRST, LAST_FITTED, LAST = pd.Period("1991-07"), "2006-12", "2013-12"

_MONTHS = "monthly from 1991-06 to 2013-12, with the column"
FILES = [
    File(
        "euro_us_cycles.csv",
        f"{_MONTHS}s date and unit ({', '.join(EURO)}, {US})",
        {
            "ip": "industrial production, as an index (OECD, Eurostat, Federal Reserve)",
            "term_spread": "the long rate less the short one, in points (the same)",
        },
    ),
    File("euro_weights.csv", f"{_MONTHS} date", {", ".join(EURO): "weights, such as shares of value added (Eurostat)"}),
    File(
        "recessions.csv",
        f"{_MONTHS} date",
        {"usrec": "1 in a US recession, else 0 (NBER; USREC at FRED)", "cepr_ea": "the same for the euro area (CEPR)"},
    ),
]
# Fitted to the early sample, for the Bayes factors.
RIVALS: dict[str, tuple[str, dict[str, Any]]] = {
    **{
        f"early_lags{lags}": (f"2 regimes, {lags} lag{'s' if lags > 1 else ''}", {"lags": lags})
        for lags in (4, 3, 2, 1)
    },
    "early_three": ("3 regimes, 4 lags", {"lags": 4, "regimes": 3}),
    "early_three_constant": (
        "3 regimes, 4 lags, one covariance",
        {"lags": 4, "regimes": 3, "switching_covariance": False},
    ),
}
# Under the paper's prior, and fitted to the whole sample, as for its own Bayes factors.
WHOLE: dict[str, tuple[str, dict[str, Any]]] = {
    "paper_two": ("2 regimes, 4 lags", {}),
    "paper_prior": ("3 regimes, 4 lags", {"regimes": 3}),
    **{f"paper_lags{k}": (f"3 regimes, {k} lag{'s' if k > 1 else ''}", {"regimes": 3, "lags": k}) for k in (3, 2, 1)},
}


def _spec(options: dict[str, Any], end: str = LAST, **sampler: int) -> dict[str, Any]:
    return {
        "model": "panel_ms_var",
        "sources": "euro_us_cycles.csv",
        # Every number of lags explains the same months.
        "data": {"start": str(FIRST + 4 - options.get("lags", 4)), "end": end, "units": [*EURO, US], "trim": False},
        "series": {"output": {"from": "ip", "transform": "growth"}, "term_spread": {}},
        "options": {"groups": GROUPS, "weights": {"path": "euro_weights.csv", "columns": EURO}, **options},
        "sampler": sampler,
    }


SPECS = {
    "defaults": _spec({}, thin=20),
    "three_regimes": _spec({"regimes": 3, "switching_covariance": False}, thin=10),
    **{name: _spec({**options, "preset": "paper"}, draws=250, thin=4) for name, (_, options) in WHOLE.items()},
    "paper_prior": _spec({"regimes": 3, "preset": "paper"}, thin=3),
    **{name: _spec(options, LAST_FITTED, draws=250, thin=4) for name, (_, options) in RIVALS.items()},
}


def references(folder: Path) -> dict[str, pd.Series]:
    """By group."""
    table = numeric(prepare(folder / "recessions.csv", series=["usrec", "cepr_ea"], start=FIRST, end=LAST, trim=False))
    return {"euro": table["cepr_ea"], "US": table["usrec"]}
