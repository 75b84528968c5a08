"""The study's data and fits."""

from typing import Any

from macrozoo.studies.needs import JLN, VIX, File

FINANCIAL, MACRO, OTHER = "vix", "jln_macro", "jln_financial"
_LEVELS = ["gdp", "ip", "employment", "consumption", "investment", "earnings", "hours"]
# Ours. Nominal and real earnings are so alike that with both, Spain's regimes have two modes.
SERIES = {
    **dict.fromkeys(_LEVELS, "growth"),
    "inflation": {},
    "short_rate": "diff",
    "real_equity": "growth",
    "m2": "growth",
}
# The paper's, in its order.
PAPER_SERIES = {
    **{name: SERIES[name] for name in ("gdp", "ip", "employment", "consumption", "inflation", "earnings")},
    "real_earnings": {"from": "earnings", "transform": "growth", "less": "inflation"},
    **{name: SERIES[name] for name in ("hours", "short_rate", "real_equity")},
    "minus_m2": {"from": "m2", "transform": ["growth", "scale(-1)"]},
}

UNITS = ["US", "CA", "CH", "DE", "EA", "ES", "FR", "IT", "JP", "NL", "NO", "SE", "UK"]
FILES = [
    File(
        "midas_quarterly.csv",
        f"quarterly from 1995 to 2014, with the columns date and unit ({', '.join(UNITS)}). Cells may be empty",
        {
            ", ".join(
                [*_LEVELS, "real_equity", "m2"]
            ): "levels; ip is industrial production (OECD, Eurostat, national offices)",
            "inflation, short_rate": "per cent a quarter, and per cent a year (the same)",
        },
    ),
    File(
        "midas_monthly.csv",
        "monthly from 1995 to 2014, with the columns date and unit (US)",
        {**VIX, f"{MACRO}, {OTHER}": f"macroeconomic and financial uncertainty ({JLN})"},
    ),
]
# By the names of their files: a label, the indicators, and options.
VARIANTS: dict[str, tuple[str, list[str], dict[str, Any]]] = {
    "lags_only": ("Last quarter's months only", [FINANCIAL, MACRO], {"skip": 3, "indicator_lags": 3}),
    "financial_only": (f"{FINANCIAL} alone", [FINANCIAL], {}),
    "macro_only": (f"{MACRO} alone", [MACRO], {}),
    "financial_quarterly": (f"{FINANCIAL} alone, quarterly averages", [FINANCIAL], {"lag_weights": "step"}),
    "macro_quarterly": (f"{MACRO} alone, quarterly averages", [MACRO], {"lag_weights": "step"}),
    "other_financial": (f"{OTHER} for {FINANCIAL}, with the paper's series", [OTHER, MACRO], {}),
    "paper_series": ("The paper's series", [FINANCIAL, MACRO], {}),
    "paper": ("The paper's specification", [FINANCIAL, MACRO], {"preset": "paper"}),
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
    "defaults": spec([FINANCIAL, MACRO], {}, thin=2),
    **{name: spec(indicators, options, draws=250, thin=4) for name, (_, indicators, options) in VARIANTS.items()},
}
for _name in ("other_financial", "paper_series", "paper"):
    SPECS[_name]["series"] = PAPER_SERIES
