"""Each of the paper's findings beside ours. Every verdict is computed from the fits."""

from collections.abc import Iterator

import pandas as pd

from macrozoo.analysis import phases
from macrozoo.analysis.summary import bands
from macrozoo.studies.euro_us_cycles.results import Results, by_regime
from macrozoo.studies.euro_us_cycles.series import EURO, US
from macrozoo.studies.verdicts import Row, verdict, where


def findings(results: Results) -> Iterator[Row]:
    yield from _regimes(results)
    yield from _dates(results)
    yield from _interactions(results)
    groups = results.clusters
    ours, theirs = (
        sorted(" ".join(units.index) for _, units in groups.groupby(k)) for k in ("defaults, 3 groups", "paper")
    )
    yield (
        "The euro countries form three groups",
        f"{'; '.join(theirs)}.",
        f"{'; '.join(ours)}.",
        verdict([group in ours for group in theirs]),
    )
    output = results.responses.sel(regime=1, variable="output", horizon=12).squeeze("shock")
    up, down = (output.sel(band="lower") > 0).to_series(), (output.sel(band="upper") < 0).to_series()
    yield (
        "A spread shock lowers output in recession",
        "A credit spread shock does in DEU, ESP and USA.",
        f"A year after a rise in the term spread, the 68% band is above 0 in: {where(up)}; below in: {where(down)}.",
        "not comparable",
    )


def _regimes(results: Results) -> Iterator[Row]:
    table = results.bayes_factors
    (two, *fewer), three = table.index[:4], table.index[4]

    def beats(first: str, others: list[str]) -> str:
        """Only where every chain of one model scores above every chain of the other."""
        if table.loc[first, "worst chain"] > table.loc[others, "best chain"].max():
            return "agrees"
        return "differs" if table.loc[first, "best chain"] < table.loc[others, "worst chain"].max() else "unsettled"

    factors = table["log Bayes factor"]
    yield (
        "Three regimes predict better than two",
        "Yes.",
        f"The log Bayes factor is {factors[three]:.0f}.",
        beats(three, [two]),
    )
    listed = ", ".join(f"{factor:z.0f}" for factor in factors[fewer])
    yield (
        "Four lags predict best",
        "Of 1 to 4.",
        f"Log Bayes factors of 3, 2 and 1 against 4: {listed}.",
        beats(two, fewer),
    )
    ends = bands(by_regime(results.three)["intercept"].sel(variable="output"), 0.9)
    apart = (ends.sel(band="upper", regime=1) < ends.sel(band="lower", regime=2)).to_series()
    yield (
        "Output's intercept sets recession apart",
        "In most countries.",
        f"With three regimes, its 90% interval is below regime 2's in: {where(apart)}. But our prior asks for this.",
        verdict(apart),
    )
    spread = by_regime(results.paper)["volatility"].sel(variable="term_spread").median("draw")
    quiet = (spread.idxmin("regime") == 2).values.ravel()
    yield (
        "The spread is least volatile in slow growth",
        "In all seven.",
        f"Under the paper's prior, in {quiet.sum()} of {quiet.size} pairs of a chain and a country.",
        verdict(list(quiet)),
    )
    usual = (results.three.regimes().mean("time").idxmax("regime") == 2).to_series()
    yield "Slow growth is the commonest regime", "Yes.", f"With three regimes, in: {where(usual)}.", verdict(usual)


def _dates(results: Results) -> Iterator[Row]:
    cycles = results.cycles

    def spell(group: str, first: str, last: str) -> pd.PeriodIndex:
        runs = phases.spells(cycles[group][first:last] > 0.5)
        return pd.period_range(runs[0][0], runs[-1][1]) if runs else cycles.index[:0]

    def told(months: pd.PeriodIndex) -> str:
        return f"{months[0]} to {months[-1]}" if len(months) else "none"

    us, euro = (spell(group, "2007-01", "2010-06") for group in ("US", "euro"))
    yield (
        "The US leads into the financial crisis",
        "The US from 2007-12, the euro area from 2008-09; both until 2009Q2.",
        f"The US: {told(us)}. The euro area: {told(euro)}.",
        verdict([len(us) > 0 and len(euro) > 0 and us[0] < euro[0]]),
    )
    us, euro = (spell(group, "2010-07", "2013-12") for group in ("US", "euro"))
    yield (
        "Only the euro area falls back into recession",
        "From 2011Q3.",
        f"The euro area: {told(euro)}. The US: {told(us)}.",
        verdict([len(euro) > 0 and not len(us)]),
    )
    whole, nineties = cycles.mean(), cycles[:"1999-12"].mean()
    yield (
        "The euro area has more recession",
        "Above all in the 1990s.",
        f"{whole['euro']:.0%} of months against {whole['US']:.0%}; in the 1990s, {nineties['euro']:.0%} against "
        f"{nineties['US']:.0%}.",
        verdict([whole["euro"] > whole["US"], nineties["euro"] > nineties["US"]]),
    )


def _interactions(results: Results) -> Iterator[Row]:
    changes = results.main.interactions().sel(regime=1)
    mean, ends = changes.mean(("chain", "draw")).to_pandas(), bands(changes, 0.9)
    rises, falls = (ends.sel(band="lower") > 0).to_pandas(), (ends.sel(band="upper") < 0).to_pandas()

    def told(group: str) -> str:
        low, high = mean.loc[EURO, group].min(), mean.loc[EURO, group].max()
        return (
            f"The chance of staying changes by {low:+.2f} to {high:+.2f}. Its 90% interval is above 0 in: "
            f"{where(rises.loc[EURO, group])}."
        )

    yield (
        "Euro recessions prolong one another",
        "Large and significant in all six.",
        told("euro"),
        verdict([*(mean.loc[EURO, "euro"] > 0), *rises.loc[EURO, "euro"]]),
    )
    unclear = ~(rises | falls).loc[EURO, "US"]
    yield "A US recession does not clearly prolong them", "Only in Spain.", told("US"), verdict(unclear)
    change = ends.sel(unit=US, term="euro").values
    yield (
        "A euro recession does not prolong the US's",
        "It speeds the US's move to slow growth.",
        f"The US's chance of staying changes by {change[1]:+.2f} ({change[0]:+.2f}, {change[2]:+.2f}).",
        verdict([change[0] < 0, change[2] < 0]),
    )
