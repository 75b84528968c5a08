"""The study's report."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from macrozoo.analysis.results import record_of
from macrozoo.plots.panels import wrapped
from macrozoo.plots.style import colour, legend
from macrozoo.report.content import Picture, Report, Section, Table
from macrozoo.results.fit import Fit
from macrozoo.studies.midas_simulation import design, results
from macrozoo.studies.pages import study_page

TITLE = "Panel MIDAS on simulated data"

_SUBTITLE = (
    "13 units of 5 quarterly series, each unit with its own indicator for 1,200 months. The regimes differ only in "
    "the indicator's oldest coefficient, so that orders them, under the diffuse prior. All three of its lags are "
    "fitted, and three own lags, as in the paper. The data and the truth are in the folder data."
)
_METHOD = (
    "ACF(k) is the largest autocorrelation at lag k after the warm-up, over every series' coefficients or every "
    "unit's dates. The largest of hundreds is above 0 by chance alone, and a date that hardly ever switches can give "
    "any figure. MSE(j) is the mean squared distance from the truth of the j-th sweep of chains from scattered starts, "
    "with no warm-up, so it settles at twice the posterior variance and not at 0. The paper does not say which "
    "parameters it counts, where it starts, or whether it scores draws or their running means."
)
_EXHIBITS = (
    "The paper's Table 1 and Figure 1 are below. Its Figure C.1 is one simulated panel, and C.2 to C.4 are traces: "
    "plot.data() and plot.trace() of the saved fits give ours."
)
_SWEEPS, _QUARTERS = 20, 196


def report(fits: Mapping[str, Fit], command: str, folder: Path) -> Report:
    titles = {case: f"Staying probability {staying}" for case, staying in design.STAYING.items()}
    lags = record_of(next(iter(fits.values()))).options["lags"]
    sections = [_case(case, title, fits, design.truth(folder, case, lags)) for case, title in titles.items()]
    labelled, method = {title: fits[case] for case, title in titles.items()}, Section("Method", [_METHOD, _EXHIBITS])
    return study_page(TITLE, _SUBTITLE, [method, *sections], labelled, command, "Settings of the first fit")


def _case(case: str, title: str, fits: Mapping[str, Fit], truth: design.Truth) -> Section:
    fit, early = fits[case], fits[design.EARLY[case]]
    covered = (
        "The share of highest-density intervals that hold the truth. All series have the same true intercept, own lag "
        "and error size, so pooling helps those, and their misses are not independent."
    )
    maps = f"One chain's first {_SWEEPS} sweeps, and then the truth, over the first {_QUARTERS} quarters."
    return Section(
        title,
        [
            f"The likelier regime is the true one in {results.rightly_dated(fit, truth):.2%} of quarters.",
            Table(f"{case}_table_1", "Convergence and efficiency", "", results.efficiency(case, fit, early, truth)),
            Table(f"{case}_coverage", "Coverage", covered, results.coverage(fit, truth)),
            Picture(f"{case}_allocations", "Allocation maps", maps, _allocations(early, truth)),
        ],
    )


def _allocations(early: Fit, truth: design.Truth) -> Figure:
    figure, axes = wrapped(record_of(early).units, 4, (4.4, 1.9))
    colours = [colour(0), "#dddddd"]
    for axis, drawn, true in zip(
        axes, record_of(early).path.values[0, :_SWEEPS].swapaxes(0, 1), truth.path, strict=True
    ):
        cells = np.vstack([drawn, np.full(len(true), np.nan), true, true]).T[:_QUARTERS]
        extent = (0.5, cells.shape[1] + 0.5, len(cells) + 0.5, 0.5)
        axis.imshow(cells, ListedColormap(colours), vmin=1, vmax=2, aspect="auto", interpolation="none", extent=extent)
        axis.set_xticks([1, 5, 10, 15, _SWEEPS + 2.5], ["1", "5", "10", "15", "truth"])
    figure.supxlabel("sweep", fontsize=9)
    figure.supylabel("quarter", fontsize=9)
    legend(figure, [Patch(color=each) for each in colours], ["regime 1", "regime 2"])
    return figure
