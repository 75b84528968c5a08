"""The study's data, from levels to the six series of each country."""

from pathlib import Path

import pandas as pd
from statsmodels.tsa.filters.hp_filter import hpfilter

from macrozoo.data.reading import read
from macrozoo.data.table import dated, numeric
from macrozoo.kernels.errors import InputError

FILE = "latam.csv"
COUNTRIES = {"BRA": "Brazil", "CHL": "Chile", "COL": "Colombia", "MEX": "Mexico", "PER": "Peru"}
# A fit's name is its country's code and one of these suffixes, which gives its max_delay.
DELAYS = {"": 1, "_delay6": 6}
# The file's columns, and the series made from them.
SERIES = {
    "vix": "vix",
    "ip": "output",
    "cpi": "inflation",
    "policy_rate": "policy_rate",
    "fx": "depreciation",
    "embi": "spread",
}

_GROWING = ("ip", "cpi", "fx")
_NEEDS = (
    f"The study needs {FILE}, monthly from 2002-04 to 2021-10, with columns date; unit ({', '.join(COUNTRIES)}); vix; "
    "ip and cpi (indices); policy_rate; fx (currency per US dollar); and embi (the spread in basis points). Give its "
    "folder as --data."
)


def data(folder: Path) -> dict[str, pd.DataFrame]:
    path = folder if folder.is_file() else folder / FILE
    if not path.is_file():
        raise InputError(f"There is no file {path}. {_NEEDS}")
    raw = read(path)
    raw = raw.reset_index("unit") if "unit" in raw.index.names else raw
    for name in ("unit", *SERIES):
        if name not in raw:
            raise InputError(f"{path} lacks the column {name}. {_NEEDS}")
    return {code: _country(raw[raw["unit"] == code], code, path) for code in COUNTRIES}


def _country(raw: pd.DataFrame, code: str, path: Path) -> pd.DataFrame:
    months = pd.period_range("2003-09" if code == "PER" else "2003-04", "2021-10", freq="M", name="time")
    table = pd.DataFrame(index=months)
    for column, name in SERIES.items():
        needed = months.union(months - 12) if column in _GROWING else months
        given = raw.loc[raw.index.isin(needed), [column]].dropna()
        if lacking := [month for month in needed if month not in set(given.index)]:
            raise InputError(f"{path} lacks {column} for {code} in {lacking[0]}. {_NEEDS}")
        levels = numeric(dated(given))[column]
        if column in _GROWING and (levels <= 0).any():
            raise InputError(f"{column} is not positive for {code} in {levels.idxmin()}. Give it in levels.")
        table[name] = 100 * (levels / levels.shift(12) - 1) if column in _GROWING else levels
    return table.assign(spread=hpfilter(table["spread"], 129_600)[0])
