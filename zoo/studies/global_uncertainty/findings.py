"""The paper's findings as events. The first is its main one."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.results import record_of
from macrozoo.record.names import UNCERTAINTY
from macrozoo.results.fit import Fit
from macrozoo.studies.global_uncertainty.results import HORIZON, TABLED
from macrozoo.studies.verdicts import DRAWS, Row, above, below, finding

_EPISODES = {
    "1997": ("1997-01", "1997-12"),
    "1998": ("1998-07", "1998-12"),
    "2001": ("2001-07", "2001-12"),
    "2003": ("2003-01", "2003-06"),
    "2011": ("2011-01", "2011-12"),
    "2016": ("2016-01", "2016-12"),
}
# A drift matters if, over the sample, it moves a standardised coefficient by this much.
_MOVED = 0.05
# A proxy is tracked if it shares a quarter of its variance.
_TRACKED = 0.5
_USED = 200


def findings(fit: Fit, proxies: Mapping[str, pd.Series]) -> Iterator[Row]:
    yield from _responses(fit)
    yield from _uncertainty(fit.uncertainty(), record_of(fit).periods, proxies)
    yield from _coefficients(fit)


def yield_curves(fit: Fit) -> Row:
    impact = fit.irf(0, shocks=UNCERTAINTY, dates=TABLED, draws=_USED).isel(time=0, horizon=0, shock=0)
    return finding(
        "The yield curve falls and flattens on impact",
        "In all 6.",
        below("The level", impact.sel(variable="level")),
        above("Minus the slope", impact.sel(variable="slope")),
    )


def _responses(fit: Fit) -> Iterator[Row]:
    periods = record_of(fit).periods
    paths = fit.irf(HORIZON, shocks=UNCERTAINTY, dates=[periods[0], TABLED, periods[-1]], draws=_USED).isel(shock=0)
    sums, what = paths.sum("horizon"), "Its sum over five years"
    tabled, paper = sums.isel(time=1), f"In all 6, in {TABLED}."
    yield finding(
        "A shock raises unemployment and lowers production",
        paper,
        above(f"Unemployment: {what.lower()}", tabled.sel(variable="unemployment")),
        below("Production", tabled.sel(variable="ip")),
    )
    for variable in ("exports", "inflation", "equity"):
        yield finding(f"It lowers {variable}", paper, below(what, tabled.sel(variable=variable)))
    jobs = paths.isel(time=1).sel(variable="unemployment")
    later, peak = jobs.isel(horizon=slice(1, None)).max("horizon"), jobs.max("horizon")
    yield finding(
        "Unemployment peaks on impact", "Yes.", above("The impact less the later peak", jobs.isel(horizon=0) - later)
    )
    yield finding(
        "It rises most in the US",
        "Yes.",
        above("The US's peak less that of", peak.sel(unit="USA") - peak.drop_sel(unit="USA")),
    )
    equity = abs(sums.sel(variable="equity"))
    yield finding(
        "Equity's response weakens over the sample",
        "In all 6.",
        below("The size of its last sum, over its first", equity.isel(time=-1) / equity.isel(time=0), 1),
    )


def _uncertainty(path: xr.DataArray, periods: pd.PeriodIndex, proxies: Mapping[str, pd.Series]) -> Iterator[Row]:
    crisis = path["time"].dt.year.isin([2008, 2009])
    ratio = xr.apply_ufunc(np.exp, (path.where(crisis).max("time") - path.where(~crisis).max("time")) / 2)
    yield finding(
        "Uncertainty peaks in the financial crisis",
        "At over twice the volatility of the next peak, in 2011.",
        above("The factors' sd at its peak of 2008 and 2009, over that at the next,", ratio, 2),
    )
    spans = [path.sel(time=slice(*span)).mean("time") - path.median("time") for span in _EPISODES.values()]
    yield finding(
        "It rises in other known episodes",
        f"In {', '.join(_EPISODES)}.",
        above("Its excess over its median", xr.concat(spans, pd.Index(list(_EPISODES), name="episode", dtype=object))),
    )
    table, found = pd.DataFrame(path.values.reshape(-1, len(periods)).T, periods), {}
    for name in ("vix", "gepu_current", "gpr", "wui_global"):
        own = table.groupby(periods.asfreq(proxies[name].index.freq)).mean().corrwith(proxies[name])
        found[name] = DRAWS, own.to_numpy().reshape(path.shape[:2])
    yield finding(
        "It moves with the usual proxies",
        "It traces most of their peaks; no correlation is given.",
        *(above(f"The correlation with {name}", each, _TRACKED) for name, each in xr.Dataset(found).items()),
    )


def _coefficients(fit: Fit) -> Iterator[Row]:
    record = record_of(fit)
    posterior, length = record.posterior, len(record.periods) ** 0.5

    def typical(draws: xr.DataArray) -> xr.DataArray:
        return draws.median([dim for dim in draws.dims if dim not in DRAWS])

    yield finding(
        "Coefficients drift little",
        "Yes.",
        below("The median one's sd over the sample", typical(posterior["drift_size"][..., :-1]) * length, _MOVED),
    )
    yield finding(
        "Countries share most coefficients",
        "Yes.",
        below("The median constant's sd across countries", typical(posterior["constant"].std("unit")), 0.01),
    )
    yield finding(
        "Own volatilities vary",
        "For most series.",
        above("The median log variance's sd over the sample", typical(posterior["volatility_drift"]) * length, 1),
    )
