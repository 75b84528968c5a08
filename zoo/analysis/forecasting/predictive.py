"""Data sets simulated from a posterior or a prior, beside the real one."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.forecasting import nowcast
from macrozoo.analysis.forecasting.ensemble import Ensemble, present_series
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace import forecasting
from macrozoo.record.record import Record

DRAWS = 400

_EXPLODED = 1e6
_SLOWER = 3, 4, 12


class DataSets:
    """Data sets that a model simulates over the sample's dates, from its first values.

    Attributes:
        draws: (chain, draw, time, [unit,] variable).
        observed: the real data, (time, [unit,] variable).
        source: "posterior" or "prior".
    """

    def __init__(self, draws: xr.DataArray, observed: xr.DataArray, source: str) -> None:
        self.draws, self.observed, self.source = draws, observed, source

    def summary(self) -> pd.DataFrame:
        """For each series and statistic: the data's value, the replicates' quantiles, and the share at or above it.

        A share near 0 or 1 marks something in the data that the model does not make.
        """
        real, made = statistics(self.observed), statistics(self.bounded)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "All-NaN|Mean of empty")
            ends = made.quantile([0.05, 0.5, 0.95], ("chain", "draw")).assign_coords(quantile=["q5", "median", "q95"])
            above = (made >= real).where(made.notnull()).mean(("chain", "draw"))
        table = ends.to_dataset("quantile").assign(observed=real, share_above=above)
        order = [*self.observed.dims[1:], "statistic"]
        return table.to_dataframe(order)[["observed", "q5", "median", "q95", "share_above"]].dropna(subset="observed")

    @property
    def exploded(self) -> float:
        """The share of replicates that leave the data's scale a million times behind. Statistics leave them out."""
        return float(self._exploded.mean())

    @property
    def bounded(self) -> xr.DataArray:
        """The draws, with NaN for those that explode."""
        return self.draws.where(~self._exploded)

    @property
    def _exploded(self) -> xr.DataArray:
        far = abs(self.draws - self.observed.mean("time")) > _EXPLODED * self.observed.std("time")
        return far.any(self.observed.dims)

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.summary().to_string(float_format='{:.3g}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._headline()}</p>{self.summary().to_html(float_format='{:.3g}'.format)}"

    def _headline(self) -> str:
        count = self.draws.sizes["chain"] * self.draws.sizes["draw"]
        return f"{count:,} data sets from the {self.source}; {self.exploded:.0%} explode."


def statistics(series: xr.DataArray) -> xr.DataArray:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # of series that a ragged panel lacks
        before = series.shift(time=1)
        for span in _SLOWER:  # A slower series has no two values in a row.
            if (apart := (series + before).isnull().all("time") & series.notnull().any("time")).any():
                before = before.where(~apart, series.shift(time=span))
        centred, change = series - (mean := series.mean("time")), series - before
        change = change - change.mean("time")
        found = {
            "mean": mean,
            "standard deviation": series.std("time"),
            "autocorrelation": (centred * (before - mean)).mean("time") / (centred**2).mean("time"),
            "kurtosis of changes": ((change**2) ** 2).mean("time") / (change**2).mean("time") ** 2,
        }
    return xr.concat(list(found.values()), pd.Index(list(found), name="statistic", dtype=object))


def require_data_sets(draws: int, periods: int, data: pd.DataFrame) -> None:
    """A simulation holds its values, their means and their spreads."""
    require_memory(f"{draws:,} simulated data sets", 24 * draws * periods * present_series(data), "Use fewer draws.")


def simulated(ensemble: Ensemble, source: str, own: bool) -> DataSets:
    """With `own`, the draws keep their own hidden states, and only the shocks are new."""
    parts, periods = [], ensemble.information.periods
    for state_space in ensemble.state_spaces:
        with np.errstate(all="ignore"):
            hidden = {} if own else state_space.first(ensemble.d, ensemble.rng)
            start = forecasting.Start(0, ensemble.d, hidden, state_space.recent(0, ensemble.d))
            found = forecasting.unconditional(state_space, start, state_space.periods, ensemble.rng, own=own)
        counted = state_space.used & state_space.counted[:, None]
        parts.append(np.where(counted, np.where(np.isfinite(found.y), found.y, np.inf), np.nan))
    information, whole = ensemble.information, ensemble.joined(parts)
    observed = information.observed()[-len(periods) :]
    if ensemble.completed is not None:  # They are seen as the data are.
        with np.errstate(invalid="ignore"):
            whole = nowcast.as_published(whole, periods, information.sums) + 0 * observed.values.reshape(
                whole.shape[1:]
            )
    draws = ensemble.labelled(whole, periods, "replicate", **information.across())
    return DataSets(draws, observed.where(draws.isel(chain=0, draw=0, drop=True).notnull()), source)


def posterior(record: Record, draws: int | None = None, seed: int = 0) -> DataSets:
    with numerics():
        ensemble = Ensemble.of(record, "forecasts", draws, DRAWS, seed)
        require_data_sets(len(ensemble.d), len(record.periods), record.data)
        return simulated(ensemble, "posterior", own=not ensemble.state_spaces[0].stationary)
