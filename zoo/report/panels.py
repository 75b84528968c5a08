"""The report's sections on a panel: cycles, interactions and responses."""

import contextlib
from typing import Any

import pandas as pd
import xarray as xr

from macrozoo import cycles
from macrozoo.analysis import identification, regimes
from macrozoo.kernels.errors import NotApplicable
from macrozoo.models.ms_svar.identification import bands
from macrozoo.plots.style import period_name
from macrozoo.report.content import Item, Picture, Section, Table
from macrozoo.report.shocks import LEVEL, horizons_of, response_table
from macrozoo.results.fit import Fit

_UNITS = 12
_VARIABLES = 2
_RESPONSE_DRAWS = 1000


def panel_sections(fit: Fit) -> list[Section]:
    sections = [cycle_section(fit)]
    for section in (_interactions, _responses):
        with contextlib.suppress(NotApplicable):  # After an edit that the law of motion cannot follow.
            sections.append(section(fit))
    return sections


def probability_table(fit: Fit) -> pd.DataFrame:
    table = fit.regimes().assign_coords(time=fit._record.periods.astype(str)).to_series().unstack("regime")
    return table.add_prefix("regime ")


def interval_text(draws: xr.DataArray, middle: xr.DataArray) -> pd.Series:
    """`middle`, with the 90% interval in brackets."""
    ends = bands(draws, 0.9)
    parts = zip(*(part.values.ravel() for part in (middle, ends[0], ends[2])), strict=True)
    texts = ["–" if centre != centre else f"{centre:z.2f} ({low:z.2f}, {high:z.2f})" for centre, low, high in parts]
    return pd.Series(texts, middle.to_series().index)


def interaction_table(fit: Fit) -> pd.DataFrame:
    draws = fit.interactions()
    table = interval_text(draws, draws.mean(("chain", "draw"))).unstack("term")[list(draws["term"].values)]
    return table.swaplevel().sort_index()


def some_units(fit: Fit) -> tuple[list[str], str]:
    units = fit._record.units
    return units[:_UNITS], f" The first {_UNITS} units are shown." * (len(units) > _UNITS)


def cycle_section(fit: Fit) -> Section:
    record, (some, cut) = fit._record, some_units(fit)
    chances, last = regimes.chances(record), record.periods[-1]
    now = ", ".join(f"{unit} ({p:.0%})" for unit, p in chances.iloc[-1].items() if p > 0.5) or "no unit"
    meaning = f"is recession: the lowest intercept of {record.data.columns[0]}"
    if record.definition.ragged:
        order_by = record.settings["options"]["order_by"]
        weak = "is contraction, or weak growth, which is broader than recession"
        meaning = weak if order_by == "intercept" else f"has the lowest common coefficient of {order_by}"
    items: list[Item] = [
        f"Regime 1 {meaning}. It covers {chances.mean(axis=None):.0%} of all units' time. "
        f"In {last} it is more likely than not in: {now}.",
        Picture("regimes", "Probability of regime 1", "Given all the data.", fit.plot.regimes()),
        Table("regime_probabilities", "", "", probability_table(fit)),
    ]
    if len(record.units) > 1 and not record.definition.ragged:
        caption = "The members' probabilities, averaged with their weights."
        items.append(Picture("group_regimes", "Each group's cycle", caption, fit.plot.regimes(by_group=True)))
    overview = f"Durations are medians, in {period_name(record.periods)}, under the sample's own conditions."
    dated = "Runs in which regime 1 is more likely than not. One that touches an end of the sample is not complete."
    items += [
        Table("regimes", "The regimes compared", overview, regimes.overview(record)),
        Table("recessions", "Spells of regime 1", dated, cycles.recessions(fit).set_index("unit"), folded=True),
    ]
    if len(record.units) > 1:
        shared = "The share of time that two units spend in the same phase."
        items.append(Table("concordance", "Concordance", shared, cycles.concordance(fit).rename_axis(""), 2, bool(cut)))
    return Section("Business cycles", [*items, Picture("data", "The data", cut.strip(), fit.plot.data(units=some))])


def _interactions(fit: Fit) -> Section:
    caption = (
        "The change in the chance of staying in a regime for one more period, when a group's other members go from "
        "none to all in recession, or a covariate rises by one standard deviation. Means and 90% intervals."
    )
    some, cut = some_units(fit)
    items: list[Item] = [Table("interactions", "What moves the chance of staying", caption, interaction_table(fit))]
    if len(fit._record.units) > 1:
        figure = fit.plot.interactions(units=some)
        items.append(Picture("staying", "Do recessions abroad prolong one at home?", cut.strip(), figure))
    return Section("Interactions", items)


def _responses(fit: Fit) -> Section:
    (some, cut), names = some_units(fit), list(fit._record.data.columns)
    cut += f" The first {_VARIABLES} variables are shown." * (len(names) > _VARIABLES)
    horizon, chosen, shocks = horizons_of(fit)[-1], names[:_VARIABLES], fit._record.shocks[:_VARIABLES]
    shown: dict[str, Any] = {"units": some, "variables": chosen, "draws": _RESPONSE_DRAWS}
    shares = fit.fevd(horizon, draws=_RESPONSE_DRAWS).mean(("chain", "draw"))
    return Section(
        "Responses",
        [
            f"{identification.sentence(fit._record)} Each unit has its own. A shock is one standard deviation in its regime "
            "(with Student-t errors, one unit of scale), and the regime is held fixed.",
            Picture("responses", "Responses to own shocks", cut.strip(), fit.plot.irf(horizon, shocks=shocks, **shown)),
            Table("responses", "", "", response_table(bands(fit.irf(horizon, draws=_RESPONSE_DRAWS), LEVEL))),
            Table(
                "variance_shares_selected",
                f"Variance shares at horizon {horizon}",
                "Posterior means. There is a column for each shock, and rows sum to 1.",
                shares.sel(horizon=horizon)
                .transpose("unit", "variable", "regime", "shock")
                .to_dataset("shock")
                .drop_vars("horizon")
                .to_dataframe(["unit", "variable", "regime"]),
                2,
                folded=True,
            ),
            Table("variance_shares", "", "", shares.to_dataframe()),
        ],
    )
