"""Llosa, Pérez Forero and Tuesta (2022): uncertainty shocks and financial regimes in five emerging markets."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from macrozoo.analysis.result import Fit
from macrozoo.running.fitting import fit
from macrozoo.studies import Study
from macrozoo.studies.emerging_markets.page import TITLE, report
from macrozoo.studies.emerging_markets.series import DELAYS, data

THIN = 10


def fits(folder: Path, settings: Mapping[str, Any]) -> dict[str, Fit]:
    tables, chosen = data(folder), {"thin": THIN, **settings}
    return {
        f"{code}{suffix}": fit("threshold_var", table, max_delay=delay, **chosen)
        for suffix, delay in DELAYS.items()
        for code, table in tables.items()
    }


STUDY = Study(TITLE, fits, report)
