"""The report's sections on a panel: its units' business cycles, and their responses."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from macrozoo.analysis import phases, regimes
from macrozoo.analysis.identification import wording
from macrozoo.analysis.summary import bands
from macrozoo.plots.accessor import Plots
from macrozoo.plots.style import period_name
from macrozoo.report.content import Item, Picture, Section, Table, attempted
from macrozoo.report.fit_report import FitReport
from macrozoo.report.shocks import LEVEL, dated_note, horizons_of, response_table

_UNITS = 12
_VARIABLES = 2
_RESPONSE_DRAWS = 1000


def probability_table(plot: Plots) -> pd.DataFrame:
    table = (
        plot.results.regime_probabilities()
        .assign_coords(time=plot.record.periods.astype(str))
        .to_series()
        .unstack("regime")
    )
    return table.add_prefix("regime ")


def interval_text(draws: xr.DataArray, middle: xr.DataArray) -> pd.Series:
    """`middle`, with the 90% interval in brackets."""
    ends = bands(draws, 0.9)
    parts = zip(*(part.values.ravel() for part in (middle, ends[0], ends[2])), strict=True)
    texts = ["–" if centre != centre else f"{centre:z.2f} ({low:z.2f}, {high:z.2f})" for centre, low, high in parts]
    return pd.Series(texts, middle.to_series().index)


def some_units(plot: Plots) -> tuple[list[str], str]:
    units = plot.record.units
    return units[:_UNITS], f" The first {_UNITS} units are shown." if len(units) > _UNITS else ""


def cycle_section(plot: Plots, meaning: str, own: Sequence[Item] = ()) -> Section:
    """`meaning` goes on from "Regime 1". The model's `own` items follow the probabilities."""
    record, (some, cut) = plot.record, some_units(plot)
    probabilities, last = regimes.highlighted_probability(record), record.periods[-1]
    flags = 1.0 * (probabilities > 0.5)
    now = ", ".join(f"{unit} ({p:.0%})" for unit, p in probabilities.iloc[-1].items() if p > 0.5) or "no unit"
    items: list[Item] = [
        f"Regime 1 {meaning}. It covers {probabilities.mean(axis=None):.0%} of all units' time. "
        f"In {last} it is more likely than not in: {now}.",
        Picture("regimes", "Probability of regime 1", "Given all the data.", plot.regimes()),
        Table("regime_probabilities", "", "", probability_table(plot)),
        *own,
    ]
    overview = f"Durations are medians, in {period_name(record.periods)}, under the sample's own conditions."
    dated = "Runs in which regime 1 is more likely than not. One that touches an end of the sample is not complete."
    items += [
        Table("regimes", "The regimes compared", overview, regimes.overview(record)),
        Table("recessions", "Spells of regime 1", dated, phases.recession_table(flags).set_index("unit"), folded=True),
    ]
    if len(record.units) > 1:
        shared = "The share of time that two units spend in the same phase."
        items.append(
            Table("concordance", "Concordance", shared, phases.concordance_table(flags).rename_axis(""), 2, bool(cut))
        )
    return Section("Business cycles", [*items, Picture("data", "The data", cut.strip(), plot.data(units=some))])


def response_section(plot: Plots) -> Section:
    (some, cut), names = some_units(plot), list(plot.record.data.columns)
    cut += f" The first {_VARIABLES} variables are shown." if len(names) > _VARIABLES else ""
    meaningful = plot.results.meaningful(plot.record.shocks, True)
    horizon, chosen, shocks = horizons_of(plot)[-1], names[:_VARIABLES], meaningful[:_VARIABLES]
    shown: dict[str, Any] = {"units": some, "variables": chosen, "draws": _RESPONSE_DRAWS}
    shares = plot.results.with_remainder(plot.results.fevd(horizon, draws=_RESPONSE_DRAWS), True)
    shares = shares.mean(("chain", "draw")).reset_coords(drop=True)
    draws = plot.results.irf(horizon, shocks=meaningful, draws=_RESPONSE_DRAWS)
    return Section(
        "Responses",
        [
            f"{wording.sentence(plot.record)} Each unit has its own. A shock is one standard deviation in its "
            f"regime (with Student-t errors, one unit of scale), and the regime is held fixed. "
            f"{dated_note(plot, draws)}",
            Picture("responses", "Responses to own shocks", cut.strip(), plot.irf(horizon, shocks=shocks, **shown)),
            Table("responses", "", "", response_table(bands(draws, LEVEL))),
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


class PanelReport(FitReport):
    def sections(self) -> list[Section]:
        plot, (some, cut) = self.plot, some_units(self.plot)
        if plot.record.labelling:
            first = cycle_section(plot, "is the model function's regime 0")
        else:
            first = Section("Data", [Picture("data", "The data", cut.strip(), plot.data(units=some))])
        return [first, *attempted(partial(response_section, plot))]
