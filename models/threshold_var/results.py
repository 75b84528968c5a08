"""What a fit says about stress and its threshold, and what may be wrong with them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import checks, generalised
from macrozoo.analysis.modes import typical
from macrozoo.analysis.results import Results
from macrozoo.kernels.errors import Message, select
from macrozoo.record.record import Record

# Draws pile up if this share of them is in a fifth of the prior's range at either end.
_PILED = 0.5
_END = 0.2
_REJECTED = 0.1


class ThresholdResults(Results):
    extras = ("stress_irf",)
    headlines = ("uncertainty", "irf")
    response_options = ("switching", "one_date")
    switches_by_default = True

    def stress_irf(self, horizon: int = 36, **options: Any) -> xr.DataArray:
        experiment = self.experiment(horizon, **options)
        usual = self.meaningful(self.record.shocks)
        chosen = select("shock", usual if experiment.shocks is None else experiment.shocks, self.record.shocks)
        self.check_horizon(experiment, len(chosen))
        found = self.by_date(
            experiment,
            lambda dated: dated.marked(generalised.simulate(dated.record, experiment, chosen, dated.impact())[1]),
        )
        return found.isel(next_regime=-1, drop=True)

    def truncations(self) -> dict[str, str]:
        in_force = self.record.options.get("stationary") and "accepted coefs" in self.record.groups["sample_stats"]
        return {"coefs": "coefficients that pass the stationarity truncation"} if in_force else {}

    def sampling_warnings(self) -> Iterator[str]:
        if self.truncations():
            rate = float(self.record.groups["sample_stats"]["accepted coefs"].mean("draw").min())
            if rate < _REJECTED:
                yield Message(
                    "stationarity",
                    f"The stationarity truncation rejects nearly every draw of the coefficients: one chain kept only "
                    f"{rate:.1%}. The data look explosive or trending in at least one regime, so the chain moves "
                    "slowly, and the truncation shapes the results. Use growth rates or cycles, or set "
                    "stationary=False.",
                )

    def state_warnings(self) -> Iterator[str]:
        # Each regime has its own coefficients.
        fewest = max(self.fewest_periods(), self.record.posterior.sizes.get("regressor", 0))
        cure = "a threshold_range nearer the middle, fewer lags or variables, or a longer sample"
        yield from checks.empty_regimes(self.record, fewest, cure)
        yield from _piling(self.record)

    def own_marks(self) -> dict[str, Any]:
        own = {name: self.record.posterior[name] for name in ("threshold", "delay") if name in self.record.posterior}
        return {name: typical(draws.values) for name, draws in own.items() if draws.ndim == 2}


def variable(record: Record) -> pd.Series:
    return record.data[record.options["threshold"]].dropna()


def draws(record: Record, name: str) -> np.ndarray | None:
    """A scalar's draws, from its site or, if an edit fixed it, from the law of motion."""
    found = record.posterior.get(name, record.groups["motion"].get(name))
    return found.values.ravel() if found is not None and found.ndim == 2 else None


def _piling(record: Record) -> Iterator[str]:
    low, high = record.bounds.get("threshold", (-np.inf, np.inf))
    if not np.isfinite(high - low):
        return
    values = record.posterior["threshold"].values
    for end, bound in (("lower", low), ("upper", high)):
        if (share := float((np.abs(values - bound) <= _END * (high - low)).mean())) > _PILED:
            yield Message(
                "threshold at bound",
                f"The threshold piles up against the {end} end of its range, {bound:.4g}: {share:.0%} of draws are in "
                f"the last fifth. So the prior, more than the data, sets the share of stress, here "
                f"{float((record.path == 2).mean()):.0%} of periods. See whether results hold with another "
                "threshold_range.",
            )
