"""The report's sections on responses and variance shares."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import identification, levels, regimes
from macrozoo.analysis.generalised import PAIRS, Experiment, chosen_draws, run
from macrozoo.analysis.responses import variance_shares
from macrozoo.models.definition import UNCERTAINTY
from macrozoo.models.ms_svar.identification import bands
from macrozoo.plots import figures
from macrozoo.plots.style import period_name
from macrozoo.report.content import Item, Picture, Section, Table
from macrozoo.results.fit import Fit

LEVEL = 0.68
STRESS = "P(stress)"
SIZES = (1, -1, 5, -5)

_HORIZONS = {"months": (6, 12, 36), "quarters": (4, 8, 20)}
_PLOTTED = 8


def horizons_of(fit: Fit) -> tuple[int, ...]:
    return _HORIZONS.get(period_name(fit._record.periods), (2, 6, 12))


def shock_sections(fit: Fit) -> list[Section]:
    periods, found = period_name(fit._record.periods), fit._identification
    horizons = horizons_of(fit)
    draws, names = fit.irf(horizons[-1]), regimes.names(fit._record)
    responses, shares = bands(draws, LEVEL), variance_shares(draws).mean(("chain", "draw"))
    simulated = fit._record.definition.shocks is None
    some = slice(_PLOTTED)
    cut = f" The first {_PLOTTED} variables are shown; fit.irf() has all." if shares.sizes["shock"] > _PLOTTED else ""
    meaning = "A shock is one standard deviation in its regime (with Student-t errors, one unit of scale), and the "
    meaning += "regime is held fixed."
    if simulated:
        scheme = (
            "The uncertainty shock is the innovation to log-volatility, and may move every variable at once. The "
            "others are identified by the order of the variables: none moves an earlier one on impact. Responses are "
            "simulated from the sample's own dates, and grouped by the regime of the period that the shock hits."
        )
        meaning = "A shock is one standard deviation, and the regime is free to change."
    elif found:
        scheme = (
            "Shocks are identified by how their variances change between regimes, with no restriction on their "
            "effects. Each is named after the variable whose surprises it best explains."
        )
    else:
        scheme = "Shocks are identified by the order of the variables (Cholesky): none moves an earlier one on impact."
    items: list[Item] = [
        identification.sentence(fit._record) if identification.of(fit._record) else scheme,
        *([_uncertainty_shock(fit, horizons[-1])] if simulated else []),
        Picture(
            "responses",
            "Responses to each shock",
            f"{meaning} Where a band excludes 0, that sign has a probability of at least 84%.{cut}",
            figures.responses(responses.isel(variable=some, shock=some), LEVEL, periods, names),
        ),
        Table("responses", "", "", response_table(responses)),
    ]
    if levels.has_levels(fit._record):
        summed = bands(levels.to_levels(fit._record, draws), LEVEL)
        figure = figures.responses(summed.isel(variable=some, shock=some), LEVEL, periods, names)
        items.append(
            Picture("level_responses", "The same, in levels", "Differences and growth rates are summed.", figure)
        )
        items.append(Table("level_responses", "", "", response_table(summed)))
    if found and len(found.pairs):
        pairs = found.pairs.rename(columns={"q2.5": "2.5%", "q97.5": "97.5%", "told_apart": "told apart"})
        caption = (
            "The log of one shock's change in variance over the other's. A pair is identified only if this is not 0. "
            f"A second matching of shocks to variables is nearly as good in {found.close_share:.0%} of draws."
        )
        items.append(Table("identification", "Does volatility tell the shocks apart?", caption, pairs, 2))
    by_shock = shares.to_series().unstack("shock")[list(shares["shock"].values)]
    chosen = pd.MultiIndex.from_product(
        [shares["variable"].values, shares["regime"].values, (0, *horizons)], names=["variable", "regime", "horizon"]
    )
    decomposition: list[Item] = [
        Picture(
            "variance_shares",
            "What drives each variable",
            ("Generalised shares (Lanne and Nyberg 2016)." * simulated + cut).strip(),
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
    return [Section("Responses", items), Section("Variance decomposition", decomposition)]


def scheme_sections(fit: Fit) -> list[Section]:
    """How the chosen scheme fares; or for shocks identified by volatility, how the columns' order would."""
    record, chosen = fit._record, identification.of(fit._record)
    items: list[Item] = [identification.sentence(record)] if chosen else []
    if "signs" in chosen:
        caption = "A draw meets them if some rotation does. Few rotations meet signs that say much."
        items.append(Table("restrictions", "How often the signs are met", caption, fit.restrictions(), 2))
    elif record.definition.shocks and record.labelling and not fit._refusal and record.data.shape[1] > 1:
        table = fit.restrictions()
        verdict = f"it fails for {(~table['survives']).sum()} of {len(table)} pairs"
        items.append(
            f"A recursive (Cholesky) scheme in the order {', '.join(chosen.get('order', record.data.columns))} can be "
            "tested, since regime 1's should leave the shocks uncorrelated in every other regime. Here "
            f"{'it survives' if table['survives'].all() else verdict}. One 95% interval in 20 misses by chance."
        )
        items.append(Table("restrictions", "The correlations that it leaves", "", table, 2, folded=True))
    return [Section("Identification by order or signs", items)] if items else []


def uncertainty_responses(fit: Fit, horizon: int, sizes: Sequence[int] = SIZES) -> xr.DataArray:
    """Draws of the responses to an uncertainty shock of each `size`, with the probability of stress as a variable."""
    record, experiment = fit._record, Experiment(horizon, 1, True, PAIRS, None, 0)
    variables, chances = run(record, experiment, 1.0 * np.outer(sizes, np.array(record.shocks) == UNCERTAINTY), None)
    labels = {"draw": chosen_draws(record, None), "variable": [*record.data.columns, STRESS], "size": sizes}
    both = np.concatenate([variables, chances[..., -1:, :]], axis=-2)
    return record.label(both, ("regime", "horizon", "variable", "size"), "response", labels)


def _uncertainty_shock(fit: Fit, horizon: int) -> Picture:
    every = uncertainty_responses(fit, horizon)
    columns = {f"{size:+d} sd": every.sel(size=size, drop=True) for size in SIZES}
    held = fit.irf(horizon, shocks=UNCERTAINTY, switching=False).isel(shock=0, drop=True).reset_coords(drop=True)
    columns["+1 sd, regime\nheld fixed"] = held.reindex(variable=columns["+1 sd"]["variable"], fill_value=0)
    draws = xr.concat(list(columns.values()), pd.Index(list(columns), name="shock", dtype=object))
    shown = draws.isel(variable=[*range(min(_PLOTTED, held.sizes["variable"])), -1])
    periods, names = period_name(fit._record.periods), regimes.names(fit._record)
    return Picture(
        "uncertainty_responses",
        "Responses to uncertainty shocks of each size and sign",
        "The last row is the change in the probability of stress. Each panel has its own scale.",
        figures.responses(levels.labelled(fit._record, bands(shown, LEVEL)), LEVEL, periods, names, "{}"),
    )


def response_table(responses: xr.DataArray) -> pd.DataFrame:
    """`bands` at `LEVEL`, with a row for each regime, horizon, variable and shock."""
    named = responses.reset_coords(drop=True).assign_coords(band=["q16", "median", "q84"])
    return named.to_dataset("band").to_dataframe(list(responses.dims[1:]))
