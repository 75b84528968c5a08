"""From a cold call to a converged fit on each study's data, beside release c56909c with a well-chosen `thin`."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from harness import Row, in_new_process

from macrozoo.studies import study


class Case(NamedTuple):
    study: str
    fit: str
    lengths: dict[str, int]  # for the release
    target: float  # our time, over the release's


CASES = {
    "ms_svar": Case("epu_spillovers", "draws", {"thin": 12}, 1 / 4),
    "threshold_var": Case("emerging_markets", "BRA", {"thin": 10}, 1 / 3),
    "panel_ms_var": Case("euro_us_cycles", "defaults", {"thin": 20}, 1 / 3),
    "panel_ms_midas": Case("uncertainty_panel", "defaults", {"thin": 2}, 1 / 2),
    "tvp_gvar": Case("global_uncertainty", "defaults", {"warmup": 1200, "draws": 250, "thin": 24}, 1 / 2),
}
_FIT = """
began = time.perf_counter()
fit = mz.fit(name, data, progress=False, **keywords)
seconds, table = time.perf_counter() - began, fit.summary()
found = seconds, fit.settings["thin"], table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min(axis=None)
"""
_FIGURES = "{:.0f} s, thin={}, R-hat {:.3f}, {:.0f} effective draws"


def default_fit(name: str, folder: Path | None, release: Path | None) -> Iterator[Row]:
    if folder is None:
        yield Row(name, "it needs the study's data, as --data")
        return
    case = CASES[name]
    job = study(case.study).job(case.fit, folder)
    keywords = {key: value for key, value in job.keywords.items() if key not in ("model", "priors")}
    ours = in_new_process(_FIT, name, job.data, keywords)
    yield Row(name, _FIGURES.format(*ours), ours[2] < 1.01 and ours[3] >= 400)
    if release:
        theirs = in_new_process(_FIT, name, job.data, keywords | case.lengths, release)
        ratio = ours[0] / theirs[0]
        found = f"{_FIGURES.format(*theirs)}. Ours takes {ratio:.2f} of that (target {case.target:.2f})"
        yield Row("  the release", found, ratio <= case.target)
