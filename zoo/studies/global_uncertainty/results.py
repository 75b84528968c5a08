"""The study's figures, computed from its fits, and the paper's own."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.checks import DISAGREEMENT
from macrozoo.analysis.results import record_of, results_of
from macrozoo.analysis.summary import bands
from macrozoo.models.tvp_gvar import drift
from macrozoo.models.tvp_gvar import responses as dated_responses
from macrozoo.models.tvp_gvar.report import peaks
from macrozoo.record.names import UNCERTAINTY
from macrozoo.report.shocks import LEVEL
from macrozoo.results.fit import Fit
from macrozoo.studies.global_uncertainty.series import GRID, UNITS
from macrozoo.studies.verdicts import DRAWS, UNKNOWN, Row, below, finding

HORIZON = 60
# The paper's Tables 1 and 2 for 2004-07, by unit: peaks and sums, in per cent or percentage points.
TABLED = pd.Period("2004-07")
_PAPER = {
    "unemployment": ((0.022, 0.027, 0.027, 0.024, 0.036, 0.081), (1.121, 0.832, 0.520, 0.838, 0.746, 1.613)),
    "ip": ((-0.2, -0.4, -0.2, -0.5, -0.6, -0.1), (-6.8, -4.3, -1.8, -5.5, -5.8, -3.3)),
    "exports": ((-0.3, 0.7, -0.5, 0.5, -0.7, -0.3), (-10.7, -9.0, -12.7, -10.3, -11.0, -8.7)),
    "inflation": ((-0.085, -0.064, -0.043, -0.035, -0.025, -0.050), (-0.783, -0.815, -0.557, -0.941, -0.834, -1.047)),
    "equity": ((-0.4, -0.3, -0.2, -0.3, -0.5, -0.3), (-19.3, -16.9, -11.1, -18.4, -16.3, -14.7)),
}
_DRAWS = 200


class Dated:
    """One fit's results each January and July, from a few of its draws."""

    def __init__(self, fit: Fit) -> None:
        record, dims = record_of(fit), ("unit", "horizon", "variable")
        places, kept = np.flatnonzero(record.periods.month % 6 == 1), drift.kept_draws(record, _DRAWS)
        self.dates, responses, means, tables, stable = record.periods[places], [], [], {}, []
        for date, system in zip(self.dates, dated_responses.systems(record, places, kept), strict=True):
            paths = record.label(system.responses(HORIZON, [UNCERTAINTY], False)[..., 0], dims, "", {"draw": kept})
            responses.append(bands(paths, LEVEL))
            means.append(bands(record.label(system.means(), dims[::2], "", {"draw": kept}), LEVEL, True))
            tables[date] = peaks(paths)
            stable.append(system.stable.mean())
        time = self.dates.to_timestamp().rename("time")
        self.responses = xr.concat(responses, time)
        self.means, self.peaks = xr.concat(means, time), pd.concat(tables, names=["time"])
        self.stable, self.draws = pd.Series(stable, self.dates, name="stable share"), system.stable.size

    def cumulative(self) -> xr.DataArray:
        """(band, unit, time, variable)."""
        table = self.peaks.filter(like="cumulative").rename(columns=lambda name: name.split()[-1])
        found = table.rename(index=lambda date: date.start_time, level="time").to_xarray().to_dataarray("band")
        return found.sel(variable=self.responses["variable"].values)


class Results:
    def __init__(self, fits: Mapping[str, Fit], proxies: Mapping[str, pd.Series]) -> None:
        self.fits, self.proxies, self.main, self.curves = fits, proxies, fits["defaults"], fits["yield_curves"]
        self.dated, self.dated_curves = Dated(self.main), Dated(self.curves)
        self.uncertainty = _median_path(self.main)

    @cached_property
    def correlations(self) -> pd.DataFrame:
        paths = {"six economies": self.uncertainty, "with yield curves": _median_path(self.curves)}
        return pd.DataFrame(
            {
                label: {
                    k: path.groupby(path.index.asfreq(v.index.freq)).mean().corr(v) for k, v in self.proxies.items()
                }
                for label, path in paths.items()
            }
        ).rename_axis("the log of")

    @cached_property
    def dic(self) -> pd.DataFrame:
        table = pd.DataFrame({size: self.fits[name].dic(draws=100) for name, size in GRID.items()}).T
        return table.rename_axis(["lags", "factors"]).sort_index()

    def chosen_by_dic(self) -> Row:
        """Each gap is taken as normal, with the table's own measure of chance."""
        table, rng = (
            self.dic.set_axis([f"{lags} and {factors}" for lags, factors in self.dic.index]),
            np.random.default_rng(0),
        )
        drawn = rng.normal(table["dic"], table.iloc[:, -1], (1, 1000, len(table)))
        dic = xr.DataArray(drawn, {"size": list(table.index)}, (*DRAWS, "size"))
        claim = below("Its DIC less that of", dic.sel(size="2 and 4") - dic.drop_sel(size="2 and 4"))
        row = finding("DIC chooses 2 lags and 4 factors", "Yes.", claim)
        if (self.convergence.loc[list(GRID), "median R-hat"] > DISAGREEMENT).any():
            return row._replace(ours=f"{row.ours} Chains disagree.", verdict=UNKNOWN)
        return row

    def beside_the_paper(self) -> pd.DataFrame:
        rows, ours = {}, self.dated.peaks.loc[TABLED]
        for variable, figures in _PAPER.items():
            for unit, peak, total in zip(UNITS, *figures, strict=True):
                own = ours.loc[unit, variable]
                text = {
                    part: "{:z.3g} ({:z.2g}, {:z.2g})".format(
                        *(own[f"{part}, {k}"] for k in ("median", "lower", "upper"))
                    )
                    for part in ("peak", "cumulative")
                }
                rows[variable, unit] = (
                    f"{peak:g}",
                    text["peak"],
                    int(own["peak's horizon"]),
                    f"{total:g}",
                    text["cumulative"],
                )
        columns = ["peak: paper", "peak: ours", "our peak's month", "cumulative: paper", "cumulative: ours"]
        return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["variable", "unit"]), columns)

    @cached_property
    def convergence(self) -> pd.DataFrame:
        rows = {}
        for name, fit in self.fits.items():
            for site in (UNCERTAINTY, "impact_response"):
                part = results_of(fit).parameters[results_of(fit).parameters.index.str.startswith(f"{site}[")]
                effective = part[["ess_bulk", "ess_tail"]].min(axis=1)
                rows[name, site] = part["r_hat"].median(), part["r_hat"].max(), effective.median(), effective.min()
        columns = ["median R-hat", "largest R-hat", "median effective draws", "fewest effective draws"]
        return pd.DataFrame(rows, columns).T.rename_axis(["fit", "of"])


def _median_path(fit: Fit) -> pd.Series:
    return pd.Series(fit.uncertainty().median(("chain", "draw")).values, record_of(fit).periods)
