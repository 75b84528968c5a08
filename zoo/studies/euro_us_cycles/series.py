"""The study's data: growth and term spreads, the euro countries' weights, and the reference recessions."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.data import panel
from macrozoo.data.reading import read
from macrozoo.data.table import dated, numeric
from macrozoo.kernels.errors import InputError

EURO = ["BEL", "DEU", "ESP", "FRA", "ITA", "NLD"]
US = "USA"
GROUPS = {"euro": EURO, "US": [US]}
MONTHS = pd.period_range("1991-07", "2013-12", freq="M", name="time")

_NEEDS = (
    "The study needs three monthly files from 1991-06 to 2013-12, each with a date column: euro_us_cycles.csv, with "
    f"unit ({', '.join(EURO)}, {US}), ip (an index) and term_spread; euro_weights.csv, with a column for each euro "
    "country; and recessions.csv, with usrec (NBER) and cepr_ea as 0 and 1. Give their folder as --data."
)


def _file(folder: Path, name: str, columns: list[str]) -> pd.DataFrame:
    if not (folder / name).is_file():
        raise InputError(f"There is no file {folder / name}. {_NEEDS}")
    table = read(folder / name)
    for column in columns:
        if column not in table:
            raise InputError(f"{folder / name} lacks the column {column}. {_NEEDS}")
    return table[columns]


def _months(table: pd.DataFrame, months: pd.PeriodIndex, what: str) -> pd.DataFrame:
    if lacking := [month for month in months if month not in table.index]:
        raise InputError(f"There is no row for {lacking[0]} in {what}. {_NEEDS}")
    return numeric(table.loc[months], what)


def data(folder: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The panel, and the options that go with it."""
    raw, units = panel.by_unit(_file(folder, "euro_us_cycles.csv", ["ip", "term_spread"])), {}
    for unit in (*EURO, US):
        levels = _months(raw.get(unit, pd.DataFrame()), MONTHS.union(MONTHS - 1), f"the data for {unit}")
        if (levels["ip"] <= 0).any():
            raise InputError(f"ip is not positive for {unit} in {levels['ip'].idxmin()}. Give it in levels.")
        growth = 100 * np.log(levels["ip"]).diff()
        units[unit] = pd.DataFrame({"output": growth, "term_spread": levels["term_spread"]}).loc[MONTHS]
    weights = _months(dated(_file(folder, "euro_weights.csv", EURO)), MONTHS, "euro_weights.csv")
    return panel.stacked(units), {"groups": GROUPS, "weights": weights}


def references(folder: Path) -> dict[str, pd.Series]:
    """By group."""
    table = _months(dated(_file(folder, "recessions.csv", ["usrec", "cepr_ea"])), MONTHS, "recessions.csv")
    return {"euro": table["cepr_ea"], "US": table["usrec"]}
