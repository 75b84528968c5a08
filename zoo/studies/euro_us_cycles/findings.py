"""The paper's findings as events. The first is its main one."""

import itertools
from collections.abc import Iterator

import xarray as xr

from macrozoo.analysis.results import record_of
from macrozoo.results.fit import Fit
from macrozoo.studies.euro_us_cycles.results import PAPER_CLUSTERS, by_regime
from macrozoo.studies.euro_us_cycles.series import EURO, US
from macrozoo.studies.verdicts import UNLIKE, Row, above, below, finding, near, totals


def findings(fit: Fit, scores: xr.DataArray) -> Iterator[Row]:
    """`scores` are those of `predictive`, for the fit's own prior."""
    yield from _interactions(fit)
    yield from _dates(1.0 * (record_of(fit).path == 1))
    yield from _regimes(fit, scores)
    output = fit.irf(12, shocks="term_spread", cumulative="output").sel(regime=1, variable="output", horizon=12)
    claim = below("Output a year after a rise in the term spread", output.squeeze("shock").sel(unit=["DEU", "ESP", US]))
    yield Row(
        "A spread shock lowers output in recession",
        "A credit spread shock does in DEU, ESP and USA.",
        claim.text,
        UNLIKE,
    )


def _interactions(fit: Fit) -> Iterator[Row]:
    changes, what = fit.interactions().sel(regime=1), "The change in the chance of staying"
    yield finding(
        "Euro recessions prolong one another",
        "Large and significant in all six.",
        above(what, changes.sel(unit=EURO, term="euro")),
    )
    yield finding(
        "A US recession does not prolong them",
        "Only in Spain.",
        near(what, changes.sel(unit=[unit for unit in EURO if unit != "ESP"], term="US"), 0, 0.1),
    )
    yield finding(
        "A euro recession shortens the US's",
        "It speeds the US's move to slow growth.",
        below(what, changes.sel(unit=US, term="euro")),
    )


def _dates(inside: xr.DataArray) -> Iterator[Row]:
    """From draws of 1 in recession and 0 outside it. The euro area is the mean of its six."""
    euro, us = inside.sel(unit=EURO).mean("unit"), inside.sel(unit=US, drop=True)

    def share(draws: xr.DataArray, first: str | None, last: str | None) -> xr.DataArray:
        return draws.sel(time=slice(first, last)).mean("time")

    yield finding(
        "The US leads into the financial crisis",
        "The US from 2007-12, the euro area from 2008-09; both until 2009Q2.",
        above(
            "The US's share of 2007-12 to 2008-08 in recession, less the euro area's,",
            share(us - euro, "2007-12", "2008-08"),
        ),
        above(
            "Both's share of 2008-09 to 2009-03, less their usual one,",
            share(us + euro, "2008-09", "2009-03") / 2 - share(us + euro, None, None) / 2,
        ),
    )
    yield finding(
        "Only the euro area falls back into recession",
        "From 2011Q3.",
        above("Its share of 2011-07 to 2012-12, less the US's,", share(euro - us, "2011-07", "2012-12")),
    )
    yield finding(
        "The euro area has more recession",
        "Above all in the 1990s.",
        above("Its share of months, less the US's,", share(euro - us, None, None)),
        above("In the 1990s, that", share(euro - us, None, "1999-12")),
    )
    agreement: dict[bool, list[xr.DataArray]] = {True: [], False: []}
    for one, other in itertools.combinations(EURO, 2):
        same = (inside.sel(unit=one, drop=True) == inside.sel(unit=other, drop=True)).mean("time")
        agreement[PAPER_CLUSTERS[one] == PAPER_CLUSTERS[other]].append(same)
    within, between = (xr.concat(pairs, "pair").mean("pair") for pairs in agreement.values())
    yield finding(
        "The euro countries form three groups",
        "BEL; DEU, FRA and NLD; ESP and ITA.",
        above("Concordance within those groups, less that between them,", within - between),
    )


def _regimes(fit: Fit, scores: xr.DataArray) -> Iterator[Row]:
    def gain(first: str, second: str) -> xr.DataArray:
        return totals((scores.sel(model=first) - scores.sel(model=second)).values)

    regimes, labels = record_of(fit).regimes, [str(label) for label in scores["model"].values]
    yield finding(
        "Three regimes predict better than two",
        "Yes.",
        above("The log Bayes factor", gain("3 regimes, 4 lags", "2 regimes, 4 lags")),
    )
    fewer = [label for label in labels if "4 lags" not in label]
    gains = (
        above(f"Against {label}, the log Bayes factor", gain(f"{regimes} regimes, 4 lags", label)) for label in fewer
    )
    yield finding("Four lags predict best", "Of 1 to 4.", *gains)
    if regimes != 3:
        return
    drawn = by_regime(fit)
    growth = drawn["intercept"].sel(variable="output")
    gap = (growth.sel(regime=2) - growth.sel(regime=1)) / drawn["volatility"].sel(variable="output").mean("regime")
    yield finding(
        "Output's intercept sets recession apart",
        "In most countries.",
        above("The median country's gap to regime 2, in errors' sds,", gap.median("unit"), 0.5),
    )
    spread = drawn["volatility"].sel(variable="term_spread")
    yield finding(
        "The spread is least volatile in slow growth",
        "In all seven.",
        below(
            "The median country's volatility in regime 2, over that in regime",
            (spread.sel(regime=2) / spread.sel(regime=[1, 3])).median("unit"),
            1,
        ),
    )
    shares = record_of(fit).posterior["regime_share"].mean("unit")
    yield finding(
        "Slow growth is the commonest regime",
        "Yes.",
        above("Its share of time, less that of regime", shares.sel(regime=2) - shares.sel(regime=[1, 3])),
    )
