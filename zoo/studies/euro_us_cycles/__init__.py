"""Billio, Casarin, Ravazzolo and van Dijk (2015): business cycles in six euro countries and the US."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from macrozoo.analysis.result import Fit
from macrozoo.running.fitting import fit
from macrozoo.studies import Study
from macrozoo.studies.euro_us_cycles import predictive, series
from macrozoo.studies.euro_us_cycles.page import TITLE, report

THIN = 20

_FULL: dict[str, dict[str, Any]] = {
    "defaults": {"thin": THIN},
    "three_regimes": {"regimes": 3, "switching_covariance": False, "thin": 10},
    "paper_prior": {"regimes": 3, "preset": "paper", "thin": 3},
}


def fits(folder: Path, settings: Mapping[str, Any]) -> dict[str, Fit]:
    data, given = series.data(folder)
    series.references(folder)  # A fault there should show now, not after the sampling.
    found = {name: fit("panel_ms_var", data, **given, **{**options, **settings}) for name, options in _FULL.items()}
    for name, (_, options) in predictive.RIVALS.items():
        chosen = {"draws": 250, "thin": 4, **options, **settings}
        found[name] = fit("panel_ms_var", predictive.early(data, options["lags"]), **given, **chosen)
    return found


STUDY = Study(TITLE, fits, report)
