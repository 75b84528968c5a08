"""The report's sections on responses and variance shares."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from macrozoo.analysis import levels, regimes
from macrozoo.analysis.identification import wording
from macrozoo.analysis.responses import variance_shares
from macrozoo.analysis.summary import bands
from macrozoo.plots import figures
from macrozoo.plots.accessor import Plots
from macrozoo.plots.style import period_name
from macrozoo.report.content import Item, Picture, Section, Table

LEVEL = 0.68

_HORIZONS = {"months": (6, 12, 36), "quarters": (4, 8, 20)}
PLOTTED = 8
RECURSIVE = "Shocks are identified by the order of the variables (Cholesky): none moves an earlier one on impact."
_HELD_FIXED = (
    "A shock is one standard deviation in its regime (with Student-t errors, one unit of scale), and the regime is "
    "held fixed."
)


def horizons_of(plot: Plots) -> tuple[int, ...]:
    return _HORIZONS.get(period_name(plot.record.periods), (2, 6, 12))


def shock_sections(
    plot: Plots,
    scheme: str = RECURSIVE,
    meaning: str = _HELD_FIXED,
    before: Sequence[Item] = (),
    after: Sequence[Item] = (),
    shares_note: str = "",
) -> list[Section]:
    """The model says how its own `scheme` identifies shocks and what one is, and may add items to the responses."""
    periods, horizons = period_name(plot.record.periods), horizons_of(plot)
    results, names = plot.results, regimes.names(plot.record)
    every = results.irf(horizons[-1], shocks=plot.record.shocks)
    draws = every.sel(shock=results.meaningful(plot.record.shocks, True))
    responses, shares = (
        bands(draws, LEVEL),
        results.with_remainder(variance_shares(every), True).mean(("chain", "draw")),
    )
    some, meaning = slice(PLOTTED), f"{meaning} {dated_note(plot, draws)}".strip()
    cut = f" The first {PLOTTED} variables are shown; fit.irf() has all." if every.sizes["shock"] > PLOTTED else ""
    items: list[Item] = [
        wording.sentence(plot.record) if plot.record.scheme else scheme,
        *before,
        Picture(
            "responses",
            "Responses to each shock",
            f"{meaning} Where a band excludes 0, that sign has a probability of at least 84%.{cut}",
            figures.responses(responses.isel(variable=some, shock=some), LEVEL, periods, names),
        ),
        Table("responses", "", "", response_table(responses)),
    ]
    if levels.has_levels(plot.record):
        summed = bands(levels.to_levels(plot.record, draws), LEVEL)
        figure = figures.responses(summed.isel(variable=some, shock=some), LEVEL, periods, names)
        items.append(
            Picture("level_responses", "The same, in levels", "Differences and growth rates are summed.", figure)
        )
        items.append(Table("level_responses", "", "", response_table(summed)))
    by_shock = shares.to_series().unstack("shock")[list(shares["shock"].values)]
    chosen = pd.MultiIndex.from_product(
        [shares["variable"].values, shares["regime"].values, (0, *horizons)], names=["variable", "regime", "horizon"]
    )
    decomposition: list[Item] = [
        Picture(
            "variance_shares",
            "What drives each variable",
            (shares_note + cut).strip(),
            figures.variance_shares(shares.isel(variable=some), periods, names),
        ),
        Table(
            "variance_shares_selected",
            "Variance shares in figures",
            "Posterior means. There is a column for each shock, and rows sum to 1.",
            by_shock.reorder_levels(chosen.names).loc[chosen],
            2,
            folded=True,
        ),
        Table("variance_shares", "", "", shares.to_dataframe()),
    ]
    return [Section("Responses", [*items, *after]), Section("Variance decomposition", decomposition)]


def dated_note(plot: Plots, responses: xr.DataArray) -> str:
    """What a reader must know of responses that are read from a model function."""
    record = plot.record
    simulated = "" if record.is_linear else "The model is not linear, so they are generalised responses. "
    if "time" in responses.coords and not record.is_stored("responses"):
        return f"{simulated}They are those of {record.periods[-1]}; fit.irf(dates=...) gives other periods'."
    return simulated and f"{simulated}They are the mean over the sample's dates."


def response_table(responses: xr.DataArray) -> pd.DataFrame:
    """`bands` at `LEVEL`, with a row for each regime, horizon, variable and shock."""
    named = responses.reset_coords(drop=True).assign_coords(band=["q16", "median", "q84"])
    return named.to_dataset("band").to_dataframe(list(responses.dims[1:]))
