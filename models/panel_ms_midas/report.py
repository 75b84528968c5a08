"""The model's sections of the report: indicators' effects, and the rows behind them."""

import pandas as pd

from macrozoo.analysis.summary import bands
from macrozoo.models.panel_ms_midas import effects
from macrozoo.models.panel_ms_midas.plots import MidasPlots
from macrozoo.record.record import Record
from macrozoo.report.content import Item, Picture, Section, Table, attempted
from macrozoo.report.fit_report import FitReport
from macrozoo.report.panels import cycle_section, some_units

LEVEL = 0.9

_PLOTTED_UNITS = 30


class MidasReport(FitReport):
    plot: MidasPlots

    def sections(self) -> list[Section]:
        plot, order_by = self.plot, self.plot.record.options["order_by"]
        meaning = f"has the lowest common coefficient of {order_by}"
        if order_by == "intercept":
            meaning = "is contraction, or weak growth, which is broader than recession"
        sections = attempted(lambda: Section("Effects of the indicators", effect_items(plot)))
        return [*sections, cycle_section(plot, meaning), coverage_section(plot)]

    def parameter_note(self) -> str:
        return (
            f"{super().parameter_note()} effect, coefs and error_sd are in the data's units, and the rest in "
            "standardised units. The last two stand for the series effects and the three scales whose ratio alone is "
            "identified."
        )


def coverage_section(plot: MidasPlots) -> Section:
    caption = "A row is used if it has its value, all its lags and every indicator. Nothing is filled in."
    return Section(
        "Coverage", [Table("coverage", "Rows used and left out", caption, plot.results.coverage(), folded=True)]
    )


def stronger_first(record: Record) -> pd.Series:
    """For each indicator, the share of series whose median summed effect is larger in regime 1 than in the last."""
    sizes = abs(effects.summed(record).median(effects.DRAWS))
    return (sizes.isel(regime=0) > sizes.isel(regime=-1)).mean("equation").to_series()


def starred(table: pd.DataFrame, variables: pd.Index) -> pd.DataFrame:
    """One indicator's rows of `Fit.effect_table`, with a column for each variable and a star where 0 is excluded."""
    texts = table["median"].map(lambda value: f"{value:.2g}" if abs(value) < 10 else f"{value:,.0f}") + table[
        "excludes_zero"
    ].map({True: "*", False: ""})
    wide = texts.unstack("variable")
    return wide[[name for name in variables if name in wide]].fillna("–")


def effect_items(plot: MidasPlots) -> list[Item]:
    record, table, shares = plot.record, plot.results.effect_table(LEVEL), stronger_first(plot.record)
    last, shown = record.regimes, record.units[:_PLOTTED_UNITS]
    cut = f" The first {len(shown)} units are shown." if len(record.units) > len(shown) else ""
    items: list[Item] = [
        "A summed effect is the change in a series, within the period and with its regime held, when all the "
        "indicator's values that enter are one unit higher. It is an association: the indicators are taken as given.",
        Table("effects", "", "", table),
    ]
    for number, indicator in enumerate(shares.index, 1):
        own = table.xs(indicator, level="indicator")
        clear = ", ".join(
            f"{share:.0%} in regime {k}" for k, share in own["excludes_zero"].groupby("regime").mean().items()
        )
        caption = f"Medians. A star marks a {LEVEL:.0%} highest-density interval that excludes 0, and a dash no series."
        items += [
            f"The effect of {indicator} is larger in regime 1 than in regime {last} for {shares[indicator]:.0%} of "
            f"series. The share of series whose {LEVEL:.0%} interval excludes 0 is {clear}.",
            Picture(
                f"effects_{number}",
                f"Summed effects of {indicator}",
                cut.strip(),
                plot.effects(indicator, units=shown),
            ),
            Table(f"effects_{number}", "The same in figures", caption, starred(own, record.data.columns), folded=True),
        ]
    profiles = bands(effects.by_lag(record), LEVEL).assign_coords(band=["q5", "median", "q95"])
    profiles = (
        effects.by_unit(record, profiles)
        .to_dataset("band")
        .to_dataframe(["indicator", "unit", "variable", "regime", "lag"])
    )
    some, cut = some_units(plot)
    return [
        *items,
        Picture(
            "asymmetry",
            f"Regime 1 against regime {last}",
            "A point for each series. On the dashed line, regimes are alike.",
            plot.asymmetry(),
        ),
        Picture("lag_profiles", "Lag profiles", f"Each unit's first series.{cut}", plot.lag_profiles(units=some)),
        Table("lag_profiles", "", "", profiles.dropna()),
    ]
