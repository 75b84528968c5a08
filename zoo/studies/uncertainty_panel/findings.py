"""The paper's findings as events. The first is its main one. Effects are in standard deviations."""

from collections.abc import Iterator, Mapping

import xarray as xr

from macrozoo.results.fit import Fit
from macrozoo.studies.uncertainty_panel.series import FINANCIAL, MACRO, OTHER
from macrozoo.studies.verdicts import Row, above, below, finding, near, stacked

_SERIES = ("unit", "variable")


def _effects(fit: Fit, indicator: str) -> xr.DataArray:
    return fit.effects(standardised=True).sel(indicator=indicator, drop=True)


def _mean(fit: Fit, indicator: str) -> xr.DataArray:
    return _effects(fit, indicator).mean(_SERIES)


def _in_contraction(name: str, paper: str, fit: Fit, indicator: str) -> Row:
    first, last = _mean(fit, indicator).transpose("regime", ...)
    return finding(
        name,
        paper,
        below(f"The mean effect of {indicator} in regime 1", first),
        below("Less that in regime 2, it", first - last),
    )


def _outweighs(name: str, fit: Fit) -> Row:
    gap = abs(_mean(fit, FINANCIAL)) - abs(_mean(fit, MACRO))
    return finding(name, "Yes.", above(f"The size of its mean effect, less {MACRO}'s, by regime", gap))


def findings(fit: Fit) -> Iterator[Row]:
    yield _in_contraction("The VIX does harm, and more in contraction", "For every series.", fit, FINANCIAL)
    chosen = _effects(fit, FINANCIAL).sel(variable=["gdp", "ip", "real_equity"])
    yield finding(
        "It lowers GDP, production and equity in both regimes",
        "In almost all countries.",
        below("The median country's effect, by regime", chosen.median("unit")),
    )
    yield finding(
        "Macroeconomic uncertainty has no summed effect",
        "For no series, with forecast disagreement.",
        near(f"The mean effect of {MACRO}, by regime", _mean(fit, MACRO), 0, 0.05),
    )
    yield _outweighs("The VIX outweighs it", fit)


def robustness(fits: Mapping[str, Fit]) -> Iterator[Row]:
    """All under the default prior."""

    def change(first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
        return stacked({"from": first, "to": second}, "fit").diff("fit").squeeze("fit", drop=True)

    yield _outweighs("It does with last quarter's months only", fits["lags_only"])
    grown = change(*(abs(_mean(fits[name], MACRO)) for name in ("defaults", "macro_only")))
    yield finding(
        "Without the VIX, macroeconomic uncertainty matters more",
        "Yes.",
        above("The change in the size of its mean effect, by regime", grown),
    )
    for kind, indicator in (("financial", FINANCIAL), ("macro", MACRO)):
        both = [_effects(fits[f"{kind}_{form}"], indicator) for form in ("only", "quarterly")]
        yield finding(
            f"Quarterly averages of {indicator} scatter the effects, and weaken regime 2's",
            "Yes.",
            above("The change in their spread", change(*(each.std(_SERIES).mean("regime") for each in both))),
            below("That in regime 2's size", change(*(abs(each.sel(regime=2).mean(_SERIES)) for each in both))),
        )
    yield _in_contraction(
        "Another measure of financial uncertainty tells the same story",
        "Its effect is negative, mainly in contraction.",
        fits["other_financial"],
        OTHER,
    )
