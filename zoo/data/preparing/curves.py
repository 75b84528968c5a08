"""`mz.nelson_siegel`."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.data import panel
from macrozoo.data.notices import notice
from macrozoo.data.table import numeric
from macrozoo.kernels.errors import InputError, unknown

FACTORS = ["level", "slope", "curvature"]

_NUMBER = r"(\d+(?:\.\d+)?)"
_NAMES = {1: (f"{_NUMBER} ?(?:m|mo|months?)?", f"m{_NUMBER}"), 12: (f"{_NUMBER} ?(?:y|yr|years?)", f"y{_NUMBER}")}


def nelson_siegel(
    yields: pd.DataFrame, maturities: Mapping[str, float] | None = None, *, decay: float = 0.0609
) -> pd.DataFrame:
    """Each date's level, slope and curvature, by least squares (Diebold and Li 2006). The slope is short less long.

    Each unit uses the maturities that it has on all its dates, since a change of maturities makes the factors jump.
    So cut the sample first.

    Args:
        yields: a dated table or a panel, with a column for each maturity.
        maturities: the columns to use, and their maturities in months. By default, all columns, whose names must
            give them: 3, m3, 3M, 10Y or y10.
        decay: for maturities in months.
    """
    units = panel.by_unit(yields, "the yields", gaps=True)
    known = list(next(iter(units.values())).columns)
    if not isinstance(maturities, Mapping | None):
        raise InputError("maturities gives each column's months, as in {'DGS2': 24, 'DGS10': 120}. Give a dictionary.")
    months = (
        {name: _months(name) for name in known} if maturities is None else {str(k): v for k, v in maturities.items()}
    )
    for name, value in {**months, "decay": decay}.items():
        if name not in (*known, "decay"):
            raise unknown("column in maturities:", name, known)
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise InputError(f"The figure for {name!r} is {value!r}. Give a positive number.")
    found = {
        unit: _factors(table, months, decay, "" if len(units) == 1 else f" for {unit!r}")
        for unit, table in units.items()
    }
    return panel.stacked(found) if panel.is_panel(yields) else found[panel.LONE_UNIT]


def _months(name: Any) -> float:
    for size, patterns in _NAMES.items():
        for match in filter(None, (re.fullmatch(pattern, str(name).strip().lower()) for pattern in patterns)):
            return size * float(match[1])
    raise InputError(
        f"The name {name!r} does not give a maturity. Drop it, or give months, as in maturities={{{name!r}: 120}}."
    )


def _factors(table: pd.DataFrame, months: Mapping[str, float], decay: float, whose: str) -> pd.DataFrame:
    rates = numeric(table[list(months)], f"the yields{whose}", holes=True).dropna(how="all")
    whole, patchy = rates.dropna(axis=1), list(rates.columns[rates.isna().any() & rates.notna().any()])
    scaled = decay * np.array([months[name] for name in whole.columns], float)
    if rates.empty or len(set(scaled)) < len(FACTORS):
        raise InputError(
            f"The yields{whose} have fewer than three maturities on every date. Cut the sample to dates that have "
            "them, or drop the unit."
        )
    if patchy:
        notice(f"These maturities{whose} lack some dates, and are left out: {', '.join(patchy)}.")
    slope = -np.expm1(-scaled) / scaled
    loadings = np.column_stack([np.ones_like(slope), slope, slope - np.exp(-scaled)])
    return pd.DataFrame(np.linalg.lstsq(loadings, whole.to_numpy().T)[0].T, whole.index, FACTORS).reindex(table.index)
