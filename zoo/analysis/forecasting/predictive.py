"""Data sets simulated from a posterior or a prior, beside the real one."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.forecasting.ensemble import Evidence, Outlook, present_series
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.statespace import forecasting
from macrozoo.kernels.trace.point import Model, Values
from macrozoo.kernels.xla.compiling import join, take
from macrozoo.models.ms_svar.identification import select
from macrozoo.models.registry import definition
from macrozoo.record.record import Record
from macrozoo.running.devices import numerics
from macrozoo.running.request import Request, prepare
from macrozoo.workflows.simulation import check_drawable, prior_drawer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAWS = 400

_MOST_TRIES = 500
_AT_ONCE = 128
_EXPLODED = 1e6


class Replicates:
    """Data sets that a model simulates over the sample's dates, from its first values.

    Attributes:
        draws: (chain, draw, time, [unit,] variable).
        observed: the real data, (time, [unit,] variable).
        source: "posterior" or "prior".
    """

    def __init__(self, outlook: Outlook, source: str, own: bool) -> None:
        parts, periods = [], outlook.evidence.periods
        for course in outlook.courses:
            with np.errstate(all="ignore"):
                hidden = {} if own else course.first(outlook.d, outlook.rng)
                start = forecasting.Start(0, outlook.d, hidden, course.recent(0, len(outlook.d)))
                found = forecasting.free(course, start, course.periods, outlook.rng, own=own)
            parts.append(np.where(course.used, np.where(np.isfinite(found.y), found.y, np.inf), np.nan))
        self.draws, self.source = outlook.by_series(parts, periods, "replicate"), source
        observed = outlook.evidence.observed()[-len(periods) :]
        self.observed = observed.where(self.draws.isel(chain=0, draw=0, drop=True).notnull())

    def summary(self) -> pd.DataFrame:
        """For each series and statistic: the data's value, the replicates' quantiles, and the share at or above it.

        A share near 0 or 1 marks something in the data that the model does not make.
        """
        real, made = _statistics(self.observed), _statistics(self.draws.where(~self._exploded))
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
    def _exploded(self) -> xr.DataArray:
        far = abs(self.draws - self.observed.mean("time")) > _EXPLODED * self.observed.std("time")
        return far.any(self.observed.dims)

    def plot(self, *, variables: Any = None, units: Any = None) -> "Figure":
        """The data within the replicates' bands, and each statistic's distribution. A panel shows its first unit."""
        from macrozoo.plots import checks

        chosen = {"variable": select("variable", variables, list(self.observed["variable"].values))}
        if "unit" in self.observed.dims:
            known = list(self.observed["unit"].values)
            chosen["unit"] = known[:1] if units is None else select("unit", units, known)
        elif units is not None:
            raise InputError("units selects some of a panel's units, and this model has none. Leave it out.")
        if self.exploded == 1:
            raise InputError(f"Every replicate from the {self.source} explodes, so there is none to draw. Tighten it.")
        made, real = self.draws.where(~self._exploded).sel(chosen), self.observed.sel(chosen)
        return checks.replicates(made, real, _statistics(made), _statistics(real), self.source, self.exploded)

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.summary().to_string(float_format='{:.3g}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._headline()}</p>{self.summary().to_html(float_format='{:.3g}'.format)}"

    def _headline(self) -> str:
        count = self.draws.sizes["chain"] * self.draws.sizes["draw"]
        return f"{count:,} data sets from the {self.source}; {self.exploded:.0%} explode."


def _statistics(series: xr.DataArray) -> xr.DataArray:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # of series that a ragged panel lacks
        centred, change = series - (mean := series.mean("time")), series.diff("time")
        change = change - change.mean("time")
        found = {
            "mean": mean,
            "standard deviation": series.std("time"),
            "autocorrelation": (centred * centred.shift(time=1)).mean("time") / (centred**2).mean("time"),
            "kurtosis of changes": ((change**2) ** 2).mean("time") / (change**2).mean("time") ** 2,
        }
    return xr.concat(list(found.values()), pd.Index(list(found), name="statistic", dtype=object))


def _require_data_sets(draws: int, periods: int, data: pd.DataFrame) -> None:
    """A simulation holds its values, their means and their spreads."""
    require_memory(f"{draws:,} simulated data sets", 24 * draws * periods * present_series(data), "Use fewer draws.")


def posterior(record: Record, draws: int | None, seed: int) -> Replicates:
    """Fresh random walks would soon leave the data behind, so a drifting model keeps its own."""
    with numerics():
        outlook = Outlook.of(record, "forecasts", draws, DRAWS, seed)
        _require_data_sets(len(outlook.d), len(record.periods), record.data)
        return Replicates(outlook, "posterior", record.definition.drifting)


def prior_predictive(
    name: str,
    data: pd.DataFrame,
    *,
    model: Model | None = None,
    priors: Mapping[str, Any] | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    **options: Any,
) -> Replicates:
    """Simulate data sets from the prior that `mz.fit` would use with these arguments. Nothing is fitted."""
    draws, rng = whole_number("draws", draws, 1), np.random.default_rng(whole_number("seed", seed, 0))
    with numerics():
        request = prepare(
            definition(name), data, model, priors, options, verbs_own=("model", "priors", "draws", "seed")
        )
        _require_data_sets(draws, len(request.problem.coords["time"]), request.data)
        parameters, problem = _from_prior(request, draws, rng), request.problem
        design = {key: values for key, (_, values) in problem.constants.items()}
        evidence = Evidence(
            request.definition, request.data, request.tables, design, problem.options, problem.coords["time"]
        )

        def constant(d: np.ndarray, dates: np.ndarray) -> np.ndarray:
            return np.repeat(parameters["coefs"][d, None], len(dates), axis=1)

        path = np.zeros((draws, len(evidence.units) or 1, 0), int)
        return Replicates(Outlook(evidence, parameters, path, np.arange(draws), rng, 0, constant), "prior", False)


def _from_prior(request: Request, draws: int, rng: np.random.Generator) -> Values:
    """The law of motion's parameters, with cuts met by rejection."""
    check_drawable(request, {}, "Remove it to simulate from the prior.")
    drawer, kept, factors = prior_drawer(request, {}, whole=False), [], np.zeros(0)
    for _ in range(_MOST_TRIES * draws // _AT_ONCE + 1):
        _, parameters, misses, _, cuts = drawer(rng.integers(2**32, size=_AT_ONCE))
        if np.isfinite(sum(misses.values())).mean() < 0.25:
            raise InputError(
                "This prior is so vague that most of its draws overflow, so it has no data sets to show. "
                "Give firmer priors= to the sites that set the others' scales."
            )
        # A vague prior has draws so extreme that rounding alone misses a claim.
        typical = {claim: float(np.quantile(np.nan_to_num(miss), 0.25)) for claim, miss in misses.items()}
        request.definition.motion.require(typical, "simulation")
        kept.append(take(parameters, np.isfinite(cuts)))
        factors = np.append(factors, cuts[np.isfinite(cuts)])
        if len(np.unique(factors)) > 1:
            raise InputError(
                "A factor reweights the prior, so it cannot be drawn. Remove it to simulate from the prior."
            )
        if len(factors) >= draws:
            return take(join(kept), slice(draws))
    raise InputError(
        f"Fewer than 1 in {_MOST_TRIES} draws from the prior meet its cuts, such as stationarity or the regimes' "
        "order. Give a prior that mostly lies within them."
    )
