"""The report's sections on one path of regimes, and one of log-volatility."""

from collections.abc import Sequence

from macrozoo.analysis import phases, regimes, volatility
from macrozoo.analysis.summary import bands
from macrozoo.plots.accessor import Plots
from macrozoo.plots.style import period_name
from macrozoo.record.names import VOLATILITY, Labelling
from macrozoo.report.content import Item, Picture, Section, Table

_SPELLS = 12
_LABELLING = {
    Labelling.VOLATILITY: "Regime 1 is the most volatile.",
    Labelling.RARITY: "Regime 1 is the rarest.",
    Labelling.PRIOR: "The regimes carry the labels that the edited model gives them.",
}


def regime_section(
    plot: Plots, opening: str = "", own: Sequence[Item] = (), sizes: str = "; with Student-t errors, its scale"
) -> Section:
    """A model with its own labels gives the `opening`, which ends with the highlighted regime as its subject."""
    record, periods = plot.record, period_name(plot.record.periods)
    data = Picture("data", "The data", "", plot.data())
    if not record.labelling:
        return Section("Data", ["This fit has one regime, so nothing switches.", data])
    probabilities = plot.results.regime_probabilities().to_pandas().set_axis(record.periods).add_prefix("regime ")
    shaded, opening = regimes.highlighted(record), opening or f"{_LABELLING[record.labelling]} It"
    first, spells = probabilities.iloc[:, shaded - 1], regimes.spells(record)[phases.LONE]
    longest = sorted(sorted(spells, key=lambda spell: spell[0].ordinal - spell[1].ordinal)[:_SPELLS])
    dates = "; ".join(str(start) if start == end else f"{start} to {end}" for start, end in longest)
    story = (
        f"{opening} covers {first.mean():.0%} of the sample, "
        f"and its probability in {record.periods[-1]} is {first.iloc[-1]:.0%}. "
    )
    if len(spells) > _SPELLS:
        story += f"It is more likely than not in {len(spells)} spells. The longest are: {dates}."
    else:
        story += f"It is more likely than not in: {dates}." if spells else "It is never more likely than not."
    overview = regimes.overview(record).rename(columns={"expected duration": f"expected duration, {periods}"})
    return Section(
        "Regimes",
        [
            story,
            *own,
            Picture("regimes", "Probability of each regime", "Given all the data.", plot.regimes()),
            data,
            Table(
                "regimes",
                "The regimes compared",
                "An error's size is the standard deviation of the one-step forecast error, in the variable's "
                f"units{sizes}. Durations and sizes are medians.",
                overview.T.set_axis(regimes.names(record), axis=1).rename_axis(index=""),
            ),
            Table("regime_probabilities", "", "", probabilities),
        ],
    )


def volatility_sections(plot: Plots) -> list[Section]:
    if not volatility.has_path(plot.record):
        return []
    table = bands(volatility.path(plot.record), 0.68).transpose("time", "band").to_pandas()
    table = table.set_axis(plot.record.periods).set_axis(["q16", "median", "q84"], axis=1)
    picture = Picture("uncertainty", "Log-volatility", f"The site {VOLATILITY}.", plot.uncertainty())
    return [Section("Volatility", [picture, Table("uncertainty", "", "", table)])]
