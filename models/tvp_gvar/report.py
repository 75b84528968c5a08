"""The model's sections of the report."""

import pandas as pd
import xarray as xr

from macrozoo.analysis import volatility
from macrozoo.analysis.identification import schemes
from macrozoo.analysis.summary import bands
from macrozoo.models.tvp_gvar import drift
from macrozoo.models.tvp_gvar import plots as figures
from macrozoo.models.tvp_gvar.plots import GlobalPlots
from macrozoo.plots.style import period_name
from macrozoo.record.names import UNCERTAINTY
from macrozoo.report.content import Item, Picture, Section, Table, attempted
from macrozoo.report.fit_report import FitReport
from macrozoo.report.shocks import LEVEL, horizons_of

UNITS = 8

_DRAWS, _SHOCKS = 200, 3
DIC_BIAS = (
    "The factors are integrated out, and the paths are not. So DIC favours a fit whose drifts take up its errors, "
    "as they may when it has too few factors."
)


class GlobalReport(FitReport):
    plot: GlobalPlots
    decomposition_draws = 100

    def sections(self) -> list[Section]:
        plot = self.plot
        sections = attempted(
            lambda: Section("Uncertainty", uncertainty_items(plot)),
            lambda: Section("Responses", _responses(plot)),
            lambda: Section("Own volatilities", volatility_items(plot)),
            lambda: Section("Shrinkage", shrinkage_items(plot)),
            lambda: Section("Fit", _dic(plot)),
        )
        return [*sections, Section("Data", [Picture("data", "The data", _cut(plot), plot.data(units=_some(plot)))])]

    def parameter_note(self) -> str:
        return (
            "impact_response is in the data's units, and the rest in standardised units. Uncertainty is less its "
            "mean, intercepts and loadings are at that mean, and drifts are given by their size."
        )


def _some(plot: GlobalPlots) -> list[str]:
    return plot.record.units[:UNITS]


def _cut(plot: GlobalPlots) -> str:
    return f"The first {UNITS} units are shown." if len(plot.record.units) > UNITS else ""


def by_band(values: xr.DataArray) -> pd.DataFrame:
    return values.reset_coords(drop=True).to_series().unstack("band")[["lower", "median", "upper"]]


def uncertainty_items(plot: GlobalPlots) -> list[Item]:
    table = by_band(bands(volatility.path(plot.record), LEVEL)).set_axis(plot.record.periods)
    path, anchors = table["median"], ", ".join(plot.record.options["anchors"])
    return [
        f"Uncertainty is the log variance of the common shocks, less its mean. It peaks in {path.idxmax()}, at "
        f"{path.max():.1f}, and is {path.iloc[-1]:z.1f} in {path.index[-1]}. The factors' anchors are {anchors}.",
        Picture("uncertainty", "Common uncertainty", "", plot.uncertainty()),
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


def _responses(plot: GlobalPlots) -> list[Item]:
    periods, horizon = plot.record.periods, horizons_of(plot)[-1]
    dates, steps = periods[[0, len(periods) // 2, -1]], period_name(periods)
    draws = plot.results.irf(horizon, dates=dates, shocks=UNCERTAINTY, draws=_DRAWS).isel(shock=0)
    shown, last = bands(draws, LEVEL).sel(unit=_some(plot)), draws.isel(time=-1)
    stable = ", ".join(
        f"{share:.0%} in {date}" for share, date in zip(draws["stable_share"].values, dates, strict=True)
    )
    shares = plot.results.with_remainder(plot.results.fevd(horizon, draws=_DRAWS), True)
    shares = shares.mean(("chain", "draw")).isel(time=0, drop=True).reset_coords(drop=True)
    sources, identified = "A step of uncertainty lasts.", []
    if not plot.record.scheme:
        sources += " The last three are the series' own errors, by whose they are."
    for number, shock in enumerate(schemes.named(plot.record.scheme)[:_SHOCKS], 1):
        figure = plot.irf(horizon, shocks=shock, units=_some(plot), draws=_DRAWS)
        identified.append(Picture(f"responses_to_shock_{number}", f"To each unit's own shock {shock}", "", figure))
    return [
        "Uncertainty rises by 1 for one period, and a date's coefficients are held fixed. All draws are kept; the "
        f"share with a stable VAR is {stable}. {_cut(plot)}",
        Picture("responses", f"In {dates[-1]}", "", figures.responses(shown.isel(time=[-1]), LEVEL, dates[-1:], steps)),
        Picture("responses_by_date", "At three dates", "", figures.responses(shown, LEVEL, dates, steps)),
        Table("responses", "", "", by_band(bands(draws, LEVEL))),
        *identified,
        Table("peaks", f"Peaks and sums in {dates[-1]}", f"With {LEVEL:.0%} bands.", peaks(last), folded=True),
        Picture(
            "variance_shares",
            "Variance shares",
            sources,
            figures.variance_shares(shares.sel(unit=_some(plot)), dates[-1], steps),
        ),
        Table("variance_shares", "", "", shares.to_series().unstack("shock")),
    ]


def volatility_items(plot: GlobalPlots) -> list[Item]:
    found = bands(plot.results.volatilities(), LEVEL)
    figure = figures.paths(found.sel(unit=_some(plot)), LEVEL, "log variance")
    caption = f"In the data's units. A series has none where it repeats another. {_cut(plot)}"
    return [
        Picture("volatilities", "Each series' own errors", caption, figure),
        Table("volatilities", "", "", by_band(found)),
    ]


def shrinkage_items(plot: GlobalPlots) -> list[Item]:
    caption = "A row for each equation. Units share a coefficient that is dark towards the common mean."
    return [
        Picture("shrinkage", "What the prior has shrunk", caption, plot.shrinkage()),
        Table("shrinkage", "", "", plot.results.shrinkage().to_dataframe()),
    ]


def _dic(plot: GlobalPlots) -> list[Item]:
    caption = f"Lower is better, among fits to the same periods. {DIC_BIAS}"
    return [Table("dic", "Deviance information criterion", caption, drift.dic(plot.record, _DRAWS).to_frame(""), 0)]
