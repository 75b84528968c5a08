"""The study's data and fits."""

from macrozoo.studies.needs import VIX, File

COUNTRIES = {"BRA": "Brazil", "CHL": "Chile", "COL": "Colombia", "MEX": "Mexico", "PER": "Peru"}
# A fit's name is its country's code and one of these suffixes, which gives its options.
DELAYS: dict[str, dict[str, str]] = {"": {}, "_delay6": {"preset": "paper"}}

FILES = [
    File(
        "latam.csv",
        f"monthly from 2002-04 to 2021-10, with the columns date and unit ({', '.join(COUNTRIES)})",
        {
            **VIX,
            "ip, cpi": "industrial production and consumer prices, as levels (World Bank, central banks)",
            "policy_rate": "in per cent (BIS, central banks)",
            "fx": "the currency per US dollar (BIS, central banks)",
            "embi": "the sovereign spread, in basis points (J.P. Morgan's EMBI)",
        },
    )
]
SPECS = {
    f"{code}{suffix}": {
        "model": "threshold_var",
        "sources": {"path": "latam.csv", "where": {"unit": code}},
        "data": {"start": "2003-09" if code == "PER" else "2003-04", "end": "2021-10", "trim": False},
        "series": {
            "vix": {},
            "output": {"from": "ip", "transform": "yoy"},
            "inflation": {"from": "cpi", "transform": "yoy"},
            "policy_rate": {},
            "depreciation": {"from": "fx", "transform": "yoy"},
            "spread": {"from": "embi", "transform": "hp(129600)"},
        },
        "options": options,
        "sampler": {"thin": 10},
    }
    for suffix, options in DELAYS.items()
    for code in COUNTRIES
}
