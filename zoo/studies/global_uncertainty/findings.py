"""Each of the paper's findings beside ours. Every verdict is computed from the fits."""

from collections.abc import Iterator

import numpy as np

from macrozoo.analysis.results import record_of
from macrozoo.studies.global_uncertainty.results import TABLED, Results
from macrozoo.studies.global_uncertainty.series import GRID
from macrozoo.studies.verdicts import Row, verdict, where

_EPISODES = {
    "1997": ("1997-01", "1997-12"),
    "1998": ("1998-07", "1998-12"),
    "2001": ("2001-07", "2001-12"),
    "2003": ("2003-01", "2003-06"),
    "2011": ("2011-01", "2011-12"),
    "2016": ("2016-01", "2016-12"),
}
_SIGNS = {"unemployment": 1, "ip": -1, "exports": -1, "inflation": -1, "equity": -1}
# A drift matters if, over the sample, it moves a standardised coefficient by this much.
_MOVED = 0.05
_MOST = 0.8
_R_HAT = 1.1


def findings(results: Results) -> Iterator[Row]:
    yield from _uncertainty(results)
    yield from _responses(results)
    yield from _coefficients(results)
    table = results.dic
    best, noise = table["dic"].idxmin(), 2 * table.iloc[:, -1].max()
    gap = table.loc[(2, 4), "dic"] - table["dic"].min() if best != (2, 4) else np.diff(np.sort(table["dic"]))[0]
    yield (
        "DIC chooses 2 lags and 4 factors",
        "Yes.",
        f"Its least is at {best[0]} and {best[1]}, of 1 or 2 lags and 2, 4 or 6 factors.",
        verdict([best == (2, 4)])
        if gap > noise and _agreed(results, next(k for k, v in GRID.items() if v == best))
        else "unsettled",
    )


def _agreed(results: Results, fit: str) -> bool:
    """Whether a fit's chains agree on most of what is reported."""
    return bool((results.convergence.loc[fit, "median R-hat"] < _R_HAT).all())


def _uncertainty(results: Results) -> Iterator[Row]:
    path = results.uncertainty
    rest = path.drop(path["2008":"2009"].index)
    ratio = np.exp((path.max() - rest.max()) / 2)
    yield (
        "Uncertainty peaks in the financial crisis",
        "At over twice the volatility of the next peak, in 2011.",
        f"In {path.idxmax()}, at {ratio:.1f} times the standard deviation of the next, in {rest.idxmax()}.",
        verdict([path.idxmax().year in (2008, 2009), ratio > 2, rest.idxmax().year == 2011]),
    )
    high = [name for name, (first, last) in _EPISODES.items() if path[first:last].max() > path.quantile(0.85)]
    yield (
        "It rises in other known episodes",
        f"In {', '.join(_EPISODES)}.",
        f"It reaches its top 15% in: {', '.join(high) or 'none'}.",
        verdict([name in high for name in _EPISODES]),
    )
    found = results.correlations.iloc[:, 0][["vix", "gepu_current", "gpr", "wui_global"]]
    yield (
        "It moves with the usual proxies",
        "It traces most of their peaks; no correlation is given.",
        "Correlations: " + ", ".join(f"{name} {value:z.2f}" for name, value in found.items()) + ". Above 0.2 counts.",
        verdict(found > 0.2),
    )


def _responses(results: Results) -> Iterator[Row]:
    table = results.dated.peaks.loc[TABLED]
    for variable, sign in _SIGNS.items():
        own = table.xs(variable, level="variable")
        clear = sign * own[f"cumulative, {'lower' if sign > 0 else 'upper'}"] > 0
        yield (
            f"Over five years, a shock {'raises' if sign > 0 else 'lowers'} {variable}",
            f"In all 6, in {TABLED}.",
            f"The median says so in: {where(sign * own['cumulative, median'] > 0)}; the 68% band in: {where(clear)}.",
            verdict(clear),
        )
    jobs = table.xs("unemployment", level="variable")
    at_once, largest = jobs["peak's horizon"] == 0, jobs["peak, median"].idxmax()
    yield (
        "Unemployment peaks on impact, and most in the US",
        "Yes.",
        f"It peaks on impact in: {where(at_once)}; and most in {largest}.",
        verdict([bool(at_once.all()), largest == "USA"]),
    )
    sums = results.dated.peaks["cumulative, median"].xs("equity", level="variable").unstack("unit").abs()
    weaker = sums.iloc[-1] < 0.9 * sums.iloc[0]
    yield (
        "Equity's response weakens over the sample",
        "In all 6.",
        f"Its sum shrinks by a tenth or more in: {where(weaker)}.",
        verdict(weaker),
    )
    impact = results.dated_curves.responses.sel(band="median", horizon=0, time=TABLED.start_time)
    lower, flatter = (impact.sel(variable="level") < 0).to_series(), (impact.sel(variable="slope") > 0).to_series()
    yield (
        "The yield curve falls and flattens on impact",
        "In all 6.",
        f"With yield curves, the median level falls in: {where(lower)}; the curve flattens in: {where(flatter)}.",
        verdict([*lower, *flatter]) if _agreed(results, "yield_curves") else "unsettled",
    )


def _coefficients(results: Results) -> Iterator[Row]:
    record = record_of(results.main)
    posterior, draws = record.posterior, ("chain", "draw")
    still = float((posterior["drift_size"].median(draws)[..., :-1] * len(record.periods) ** 0.5 < _MOVED).mean())
    yield (
        "Coefficients drift little",
        "Yes.",
        f"{still:.0%} move by under {_MOVED} over the sample, in standardised units.",
        verdict([still > _MOST]),
    )
    shared = float((posterior["constant"].median(draws).std("unit") < 0.01).mean())
    yield (
        "Countries share most coefficients",
        "Yes.",
        f"{shared:.0%} of constants have a standard deviation across countries below 0.01.",
        verdict([shared > 0.5, shared > _MOST]),
    )
    moving = float((posterior["volatility_drift"].median(draws) * len(record.periods) ** 0.5 > 1).mean())
    yield (
        "Own volatilities vary",
        "For most series.",
        f"For {moving:.0%}, the log variance's steps add up to a standard deviation above 1.",
        verdict([moving > 0.5]),
    )
