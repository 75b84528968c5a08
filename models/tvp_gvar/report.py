"""The report's sections on a drifting panel."""

import contextlib

import pandas as pd
import xarray as xr

from macrozoo.kernels.errors import NotApplicable
from macrozoo.models.definition import UNCERTAINTY
from macrozoo.models.ms_svar.identification import bands
from macrozoo.models.tvp_gvar import drift
from macrozoo.models.tvp_gvar import plots as figures
from macrozoo.plots.style import period_name
from macrozoo.report.content import Item, Picture, Section, Table
from macrozoo.report.shocks import LEVEL, horizons_of
from macrozoo.results.fit import Fit

UNITS = 8

_DRAWS = 200
DIC_BIAS = (
    "The factors are integrated out, and the paths are not. So DIC favours a fit whose drifts take up its errors, "
    "as they may when it has too few factors."
)


def drift_sections(fit: Fit) -> list[Section]:
    sections = []
    for title, items in (
        ("Uncertainty", uncertainty_items),
        ("Responses", _responses),
        ("Own volatilities", volatility_items),
        ("Shrinkage", shrinkage_items),
        ("Fit", _dic),
    ):
        with contextlib.suppress(NotApplicable):  # After an edit that the law of motion cannot follow.
            sections.append(Section(title, items(fit)))
    return [*sections, Section("Data", [Picture("data", "The data", _cut(fit), fit.plot.data(units=_some(fit)))])]


def _some(fit: Fit) -> list[str]:
    return fit._record.units[:UNITS]


def _cut(fit: Fit) -> str:
    return f"The first {UNITS} units are shown." * (len(fit._record.units) > UNITS)


def by_band(values: xr.DataArray) -> pd.DataFrame:
    return values.reset_coords(drop=True).to_series().unstack("band")[["lower", "median", "upper"]]


def uncertainty_items(fit: Fit) -> list[Item]:
    table = by_band(bands(fit.uncertainty(), LEVEL)).set_axis(fit._record.periods)
    path, anchors = table["median"], ", ".join(fit.settings["options"]["anchors"])
    return [
        f"Uncertainty is the log variance of the common shocks, less its mean. It peaks in {path.idxmax()}, at "
        f"{path.max():.1f}, and is {path.iloc[-1]:z.1f} in {path.index[-1]}. The factors' anchors are {anchors}.",
        Picture("uncertainty", "Common uncertainty", "", fit.plot.uncertainty()),
        Table("uncertainty", "", "", table),
    ]


def peaks(paths: xr.DataArray) -> pd.DataFrame:
    """From draws of responses with a `horizon`, the peak of the median and the sum over horizons, with bands."""
    found = bands(paths, LEVEL)
    when = abs(found.sel(band="median", drop=True)).fillna(0).argmax("horizon")
    parts = {
        "peak": by_band(found.isel(horizon=when)),
        "cumulative": by_band(bands(paths.sum("horizon", skipna=False), LEVEL)),
    }
    table = pd.concat([part.add_prefix(f"{name}, ") for name, part in parts.items()], axis=1)
    table.insert(3, "peak's horizon", when.reset_coords(drop=True).to_series())
    return table


def _responses(fit: Fit) -> list[Item]:
    periods, horizon = fit._record.periods, horizons_of(fit)[-1]
    dates, steps = periods[[0, len(periods) // 2, -1]], period_name(periods)
    draws = fit.irf(horizon, dates=dates, shocks=UNCERTAINTY, draws=_DRAWS).isel(shock=0)
    shown, last = bands(draws, LEVEL).sel(unit=_some(fit)), draws.isel(time=-1)
    stable = ", ".join(
        f"{share:.0%} in {date}" for share, date in zip(draws["stable_share"].values, dates, strict=True)
    )
    shares = fit.fevd(horizon, draws=_DRAWS).mean(("chain", "draw")).isel(time=0, drop=True).reset_coords(drop=True)
    sources = "A step of uncertainty lasts. The last three are the series' own errors, by whose they are."
    return [
        "Uncertainty rises by 1 for one period, and a date's coefficients are held fixed. All draws are kept; the "
        f"share with a stable VAR is {stable}. {_cut(fit)}",
        Picture("responses", f"In {dates[-1]}", "", figures.responses(shown.isel(time=[-1]), LEVEL, dates[-1:], steps)),
        Picture("responses_by_date", "At three dates", "", figures.responses(shown, LEVEL, dates, steps)),
        Table("responses", "", "", by_band(bands(draws, LEVEL))),
        Table("peaks", f"Peaks and sums in {dates[-1]}", f"With {LEVEL:.0%} bands.", peaks(last), folded=True),
        Picture(
            "variance_shares",
            "Variance shares",
            sources,
            figures.variance_shares(shares.sel(unit=_some(fit)), dates[-1], steps),
        ),
        Table("variance_shares", "", "", shares.to_series().unstack("shock")),
    ]


def volatility_items(fit: Fit) -> list[Item]:
    found = bands(fit.volatilities(), LEVEL)
    figure = figures.paths(found.sel(unit=_some(fit)), LEVEL, "log variance")
    caption = f"In the data's units. A series has none where it repeats another. {_cut(fit)}"
    return [
        Picture("volatilities", "Each series' own errors", caption, figure),
        Table("volatilities", "", "", by_band(found)),
    ]


def shrinkage_items(fit: Fit) -> list[Item]:
    caption = "A row for each equation. Units share a coefficient that is dark towards the common mean."
    return [
        Picture("shrinkage", "What the prior has shrunk", caption, fit.plot.shrinkage()),
        Table("shrinkage", "", "", fit.shrinkage().to_dataframe()),
    ]


def _dic(fit: Fit) -> list[Item]:
    caption = f"Lower is better, among fits to the same periods. {DIC_BIAS}"
    return [Table("dic", "Deviance information criterion", caption, drift.dic(fit._record, _DRAWS).to_frame(""), 0)]
