"""The study's figures, computed from one fit for each country, and the paper's own."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.results import record_of, results_of
from macrozoo.analysis.summary import bands
from macrozoo.models.threshold_var.report import SIZES, peaks, uncertainty_responses, uncertainty_table
from macrozoo.record.names import UNCERTAINTY
from macrozoo.report.shocks import LEVEL
from macrozoo.results.fit import Fit
from macrozoo.running.weighing import UnknownWeights, weighed
from macrozoo.studies.emerging_markets.series import COUNTRIES
from macrozoo.studies.verdicts import DRAWS, stacked

NAMES = list(COUNTRIES.values())
REGIMES = ["calm", "stress"]
HORIZON = 36

# The paper's Table 1, and its Table 2 in per cent.
PAPER_MOMENTS = pd.DataFrame(
    {
        "mean": [0.39, 0.23, 0.42, 0.30, 0.28],
        "sd": [0.06, 0.04, 0.06, 0.06, 0.05],
        "skewness": [1.32, 0.82, 2.04, 2.46, 1.40],
        "kurtosis": [4.93, 6.71, 10.70, 12.33, 5.66],
        "autocorrelation 1": [0.82, 0.87, 0.83, 0.84, 0.90],
        "autocorrelation 2": [0.64, 0.73, 0.64, 0.66, 0.81],
    },
    NAMES,
).T
PAPER_CORRELATIONS = pd.DataFrame(
    [
        [1.00, 0.77, 0.86, 0.84, 0.10],
        [0.77, 1.00, 0.82, 0.83, 0.03],
        [0.86, 0.82, 1.00, 0.91, 0.07],
        [0.84, 0.83, 0.91, 1.00, 0.09],
        [0.10, 0.03, 0.07, 0.09, 1.00],
    ],
    NAMES,
    NAMES,
)
PAPER_SHARES = pd.DataFrame(
    {
        ("output", "calm"): [5.28, 0.99, 3.21, 0.93, 0.68],
        ("output", "stress"): [6.53, 2.79, 5.15, 2.08, 1.53],
        ("inflation", "calm"): [1.41, 0.66, 1.31, 0.96, 0.27],
        ("inflation", "stress"): [1.63, 1.02, 1.44, 1.32, 0.27],
        ("policy_rate", "calm"): [4.75, 4.14, 6.99, 2.72, 1.89],
        ("policy_rate", "stress"): [10.00, 9.52, 9.69, 6.40, 3.00],
        ("depreciation", "calm"): [83.53, 5.75, 30.51, 12.24, 4.11],
        ("depreciation", "stress"): [127.61, 7.52, 65.69, 20.19, 2.86],
        ("spread", "calm"): [124.84, 79.05, 110.91, 113.83, 1.70],
        ("spread", "stress"): [94.69, 46.29, 85.41, 83.56, 1.39],
    },
    NAMES,
).T.rename_axis(["variable", "regime"])


class Results:
    """`fits` are by country name."""

    def __init__(self, fits: Mapping[str, Fit]) -> None:
        self.fits = fits
        self.tables = {name: uncertainty_table(fit.plot) for name, fit in fits.items()}
        self.paths = pd.DataFrame({name: table["median"] for name, table in self.tables.items()})
        self.correlations = self.paths.dropna().corr()
        self.first_component = float(np.linalg.eigvalsh(self.correlations)[-1] / len(fits))

    @cached_property
    def draws(self) -> xr.DataArray:
        """Of the responses to uncertainty shocks: (chain, draw, country, regime, horizon, variable, size)."""
        each = {name: uncertainty_responses(fit.plot, HORIZON) for name, fit in self.fits.items()}
        return stacked(each, "country").assign_coords(regime=REGIMES)

    @cached_property
    def _responses(self) -> xr.DataArray:
        return bands(self.draws.assign_coords(regime=[1, 2]), LEVEL).transpose(..., "country")

    def from_one_date(self) -> xr.DataArray:
        """As `responses`, with all of a draw's paths from one date."""
        each = {name: uncertainty_responses(fit.plot, HORIZON, [1], one_date=True) for name, fit in self.fits.items()}
        return bands(stacked(each, "country").sel(size=1, drop=True), LEVEL).transpose(..., "country")

    def responses(self, size: int = 1) -> xr.DataArray:
        """Bands of the responses to an uncertainty shock: (band, regime, horizon, variable, country)."""
        return self._responses.sel(size=size, drop=True)

    def first_year(self, variable: str, size: int = 1) -> xr.DataArray:
        """Draws of the response averaged over months 0 to 12, by country and regime."""
        return self.draws.sel(size=size, variable=variable, drop=True).sel(horizon=slice(12)).mean("horizon")

    def moments(self) -> pd.DataFrame:
        paths = self.paths
        rows = [paths.mean(), paths.std(), paths.skew(), paths.kurt() + 3]
        rows += [paths.corrwith(paths.shift(lag)) for lag in (1, 2)]
        return pd.DataFrame(rows, PAPER_MOMENTS.index)

    @cached_property
    def falls(self) -> pd.DataFrame:
        """The lowest point of output's median response, and the band there."""
        output = self.responses().sel(variable="output")
        lowest = output.isel(horizon=output.sel(band="median", drop=True).argmin("horizon"))
        rows = {
            f"{regime}: {label}": lowest.sel(band=band, regime=number).to_series()
            for number, regime in enumerate(REGIMES, 1)
            for band, label in (("median", "median"), ("lower", "16%"), ("upper", "84%"))
        }
        table = pd.DataFrame(rows).T
        table.loc["stress over calm"] = table.loc["stress: median"] / table.loc["calm: median"]
        return table

    def asymmetries(self) -> pd.DataFrame:
        """Output's first-year response for each standard deviation. A linear model would give equal rows."""
        parts = {f"{size:+d} sd": self.first_year("output", size).median(DRAWS).to_pandas().T / size for size in SIZES}
        return pd.concat(parts, names=["shock", "regime"]).swaplevel().loc[REGIMES]

    @cached_property
    def share_draws(self) -> xr.DataArray:
        """Uncertainty's share, in per cent, of the variance of errors 12 months ahead. Horizon 0 is one month ahead."""
        each = {name: fit.fevd(11).sel(horizon=11, shock=UNCERTAINTY) for name, fit in self.fits.items()}
        return 100 * stacked(each, "country").assign_coords(regime=REGIMES)

    @property
    def shares(self) -> pd.DataFrame:
        means = self.share_draws.mean(DRAWS).transpose("variable", "regime", "country").to_series()
        return means.unstack("country").loc[PAPER_SHARES.index, list(self.fits)]

    def overview(self) -> pd.DataFrame:
        columns = {}
        for name, fit in self.fits.items():
            table = results_of(fit).parameters
            columns[name] = {
                "uncertainty peaks in": peaks(self.paths[name]),
                "persistence": f"{table.loc['persistence', 'median']:.2f}",
                "threshold, basis points": f"{table.loc['threshold', 'median']:.1f}",
                "its range": "{:.1f} to {:.1f}".format(*record_of(fit).bounds["threshold"]),
                "months in stress": f"{self.tables[name]['stress'].mean():.0%}",
                "draws that are stable": f"{float(record_of(fit).statistics['accepted coefs'].mean()):.0%}",
                "largest R-hat": f"{table['r_hat'].max():.3f}",
                "fewest effective draws": f"{table[['ess_bulk', 'ess_tail']].min(axis=None):,.0f}",
            }
        return pd.DataFrame(columns).rename_axis("")

    def delays(self) -> pd.DataFrame:
        """Each delay's probability, with its Monte Carlo error."""
        rows: dict[str, dict[object, str]] = {}
        for name, fit in self.fits.items():
            if not record_of(fit).weighed:
                rows[name] = {"1": "The weights are unknown, so chains are pooled as they fell."}
                continue
            found = fit.modes().table.groupby("delay").agg({"probability": "sum", "mc_error": np.linalg.norm})
            rows[name] = {delay: "{:.3f} ({:.3f})".format(*row) for delay, row in found.iterrows()}
        return pd.DataFrame(rows).T.fillna("–").rename_axis(index="country", columns="delay")


def with_delays_weighed(fit: Fit) -> Fit:
    try:
        return Fit(weighed(record_of(fit)))
    except UnknownWeights:
        return fit
