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
from macrozoo.studies.emerging_markets.series import COUNTRIES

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
    def _responses(self) -> xr.DataArray:
        each = [bands(uncertainty_responses(fit.plot, HORIZON), LEVEL) for fit in self.fits.values()]
        return xr.concat(each, pd.Index(list(self.fits), name="country", dtype=object)).transpose(..., "country")

    def responses(self, size: int = 1) -> xr.DataArray:
        """Bands of the responses to an uncertainty shock: (band, regime, horizon, variable, country)."""
        return self._responses.sel(size=size, drop=True)

    def first_year(self, variable: str, size: int = 1) -> pd.DataFrame:
        """The median response averaged over months 0 to 12, by regime and country."""
        chosen = self.responses(size).sel(band="median", variable=variable, horizon=slice(12))
        return chosen.mean("horizon").to_pandas().set_axis(REGIMES)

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
        parts = {f"{size:+d} sd": self.first_year("output", size) / size for size in SIZES}
        return pd.concat(parts, names=["shock", "regime"]).swaplevel().loc[REGIMES]

    @cached_property
    def shares(self) -> pd.DataFrame:
        """Uncertainty's mean share, in per cent, of the variance of errors 12 months ahead."""
        columns = {}
        for name, fit in self.fits.items():
            # Horizon 0 is the error one month ahead.
            shares = fit.fevd(11).sel(horizon=11, shock=UNCERTAINTY).mean(("chain", "draw"))
            columns[name] = 100 * shares.assign_coords(regime=REGIMES).T.to_series()
        return pd.DataFrame(columns).loc[PAPER_SHARES.index]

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
                "draws that are stable": f"{float(record_of(fit).groups['sample_stats']['accepted coefs'].mean()):.0%}",
                "largest R-hat": f"{table['r_hat'].max():.3f}",
                "fewest effective draws": f"{table[['ess_bulk', 'ess_tail']].min(axis=None):,.0f}",
            }
        return pd.DataFrame(columns).rename_axis("")

    def by_chain(self, plain: "Results") -> pd.DataFrame:
        rows = {}
        for name, fit in self.fits.items():
            falls = (
                uncertainty_responses(fit.plot, HORIZON, [1])
                .sel(variable="output", size=1)
                .median("draw")
                .min("horizon")
                .values
            )
            paths = fit.uncertainty().median("draw").values
            for chain, draws in enumerate(record_of(fit).posterior["delay"].values):
                delays = pd.Series(draws).value_counts(normalize=True)
                rows[name, chain + 1] = {
                    "delay": f"{delays.index[0]} ({delays.iloc[0]:.0%})",
                    "share of stress": float((record_of(fit).path[chain] == 2).mean()),
                    "fall in calm": falls[chain, 0],
                    "fall in stress": falls[chain, 1],
                    "correlation": plain.paths[name].corr(pd.Series(paths[chain], record_of(fit).periods)),
                }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["country", "chain"])
