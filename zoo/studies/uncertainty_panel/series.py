"""The study's data and fits."""

from typing import Any

FINANCIAL, MACRO, OTHER = "vix", "jln_macro", "jln_financial"
_LEVELS = ["gdp", "ip", "employment", "consumption", "investment", "earnings", "hours"]
SERIES = {
    **dict.fromkeys(_LEVELS, "growth"),
    "inflation": {},
    "short_rate": "diff",
    "real_equity": "growth",
    "m2": "growth",
}

NEEDS = (
    "two files with a date column, from 1995 to 2014: midas_quarterly.csv, with unit and any of each unit's "
    f"{', '.join(SERIES)} in levels; and midas_monthly.csv, with unit, and for the unit US, {FINANCIAL}, {MACRO} and "
    f"{OTHER}."
)
# By the names of their files: a label, the indicators, and options.
VARIANTS: dict[str, tuple[str, list[str], dict[str, Any]]] = {
    "lags_only": ("Last quarter's months only", [FINANCIAL, MACRO], {"skip": 3, "indicator_lags": 3}),
    "financial_only": (f"{FINANCIAL} alone", [FINANCIAL], {}),
    "macro_only": (f"{MACRO} alone", [MACRO], {}),
    "financial_quarterly": (f"{FINANCIAL} alone, quarterly averages", [FINANCIAL], {"lag_weights": "step"}),
    "macro_quarterly": (f"{MACRO} alone, quarterly averages", [MACRO], {"lag_weights": "step"}),
    "other_financial": (f"{OTHER} for {FINANCIAL}", [OTHER, MACRO], {}),
    "diffuse": ("The diffuse prior", [FINANCIAL, MACRO], {"preset": "diffuse"}),
}
LABELS = {"defaults": "Defaults", **{name: label for name, (label, _, _) in VARIANTS.items()}}


def spec(
    indicators: list[str], options: dict[str, Any], first: int = 1997, last: int = 2014, **sampler: int
) -> dict[str, Any]:
    source = {"path": "midas_monthly.csv", "where": {"unit": "US"}, "columns": indicators}
    return {
        "model": "panel_ms_midas",
        "sources": "midas_quarterly.csv",
        "data": {"start": f"{first - 1}Q1", "end": f"{last}Q4"},
        "series": SERIES,
        "options": {"indicators": source, **options},
        "sampler": sampler,
    }


SPECS = {
    "defaults": spec([FINANCIAL, MACRO], {}, thin=4),
    **{name: spec(indicators, options, draws=250, thin=4) for name, (_, indicators, options) in VARIANTS.items()},
}
