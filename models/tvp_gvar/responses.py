"""Responses, variance shares and means of a drifting panel, with one date's coefficients and weights held fixed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import identification
from macrozoo.analysis.responses import Experiment
from macrozoo.analysis.summary import MET
from macrozoo.kernels.statespace import linear
from macrozoo.kernels.trace.point import Values
from macrozoo.models.tvp_gvar import drift
from macrozoo.record.names import UNCERTAINTY, VOLATILITY
from macrozoo.record.record import Record

SOURCES = (UNCERTAINTY, "factors", "own", "own unit", "other units")

_AT_ONCE = 20


@dataclass(frozen=True)
class System:
    """Every unit's series as one VAR at one date, for a stack of draws, in standardised units."""

    record: Record
    date: int
    coefs: np.ndarray  # (draw, unit, variable, term)
    parameters: Values

    @cached_property
    def _scale(self) -> np.ndarray:
        return drift.design(self.record)["scale"].values.ravel()

    @cached_property
    def _sources(self) -> np.ndarray:
        """For each series, the one that it repeats, or itself."""
        source = drift.design(self.record)["source"].values[..., self.date]
        return (source * source.shape[1] + np.arange(source.shape[1])).ravel()

    def _rows(self, values: np.ndarray) -> np.ndarray:
        """(draw, series, column). A series that repeats another takes that one's row."""
        flat = values.reshape(len(values), len(self._scale), -1)
        return flat[:, self._sources] * (self._scale[self._sources] / self._scale)[:, None]

    @cached_property
    def lag_coefs(self) -> np.ndarray:
        weights, lags = drift.design(self.record)["weights"].values[self.date], self.record.options["lags"]
        return self._rows(linear.stacked_lags(self.coefs[..., 1:-1], weights, lags))

    @cached_property
    def stable(self) -> np.ndarray:
        return linear.is_stable(self.lag_coefs)

    @cached_property
    def _common(self) -> np.ndarray:
        """The impact of a rise of 1 in uncertainty, and of one standard deviation of each factor."""
        size = np.exp(self.parameters[VOLATILITY][:, self.date] / 2)[:, None, None, None]
        return self._rows(np.concatenate([self.coefs[..., -1:], size * self.parameters["loadings"]], axis=-1))

    def _by_unit(self, values: np.ndarray) -> np.ndarray:
        """From (draw, horizon, series, shock) to (draw, unit, horizon, variable, shock)."""
        return values.reshape(*values.shape[:2], *self.coefs.shape[1:3], -1).swapaxes(1, 2)

    @cached_property
    def _own(self) -> np.ndarray:
        """The impact of one standard deviation of each series' idiosyncratic error."""
        count = len(self._scale)
        return self._rows(
            np.exp(self.parameters["log_variance"][..., self.date] / 2).reshape(-1, count, 1) * np.eye(count)
        )

    def _surprises(self, horizon: int) -> np.ndarray:
        """Each unit's responses to its own one-step errors, made orthogonal. Other units' errors move with them."""
        errors, (units, n), parts = np.dstack([self._common[..., 1:], self._own]), self.coefs.shape[1:3], []
        for home in np.arange(units * n).reshape(units, n):
            covariance = errors @ errors[:, home].mT
            impact = np.linalg.solve(np.linalg.cholesky(covariance[:, home]), covariance.mT).mT
            parts.append(linear.responses(self.lag_coefs, impact, horizon)[:, :, home] * self._scale[home, None])
        return np.stack(parts, axis=1)

    @cached_property
    def rotations(self) -> tuple[np.ndarray, np.ndarray]:
        return identification.find_rotations(self.record, self._surprises(self.record.scheme.get("horizon", 0)))

    def responses(self, horizon: int, shocks: Sequence[str], persistent: bool) -> np.ndarray:
        """In the data's units."""
        chosen, identified = [self.record.shocks.index(name) for name in shocks], self.record.scheme
        paths = linear.responses(self.lag_coefs, self._common[..., [0] if identified else chosen], horizon)
        paths = self._by_unit(paths * self._scale[:, None])
        if identified:
            paths = np.concatenate([paths, self._surprises(horizon) @ self.rotations[0][:, :, None]], axis=-1)[
                ..., chosen
            ]
        return np.where(np.array(shocks) == UNCERTAINTY, paths.cumsum(axis=2), paths) if persistent else paths

    def variance_shares(self, horizon: int) -> np.ndarray:
        """Volatilities stay at the date's, and a step of uncertainty lasts, as its random walk implies."""
        count, variables = len(self._scale), self.coefs.shape[2]
        impact, common = np.concatenate([self._common, self._own], axis=-1), self._common.shape[-1]
        impact[..., 0] *= self.parameters["step_sd"][:, None]
        itself, units = self._sources[:, None] == np.arange(count), np.arange(count) // variables
        home = (units[:, None] == units) & ~itself
        parts = []
        for start in range(0, len(impact), _AT_ONCE):
            paths = linear.responses(
                self.lag_coefs[start : start + _AT_ONCE], impact[start : start + _AT_ONCE], horizon
            )
            paths[..., 0] = paths[..., 0].cumsum(axis=1)
            shares = linear.variance_shares(paths)
            groups = [(shares[..., common:] * member).sum(axis=-1) for member in (itself, home, ~(itself | home))]
            parts.append(np.stack([shares[..., 0], shares[..., 1:common].sum(axis=-1), *groups], axis=-1))
        return self._by_unit(np.concatenate(parts))

    def means(self) -> np.ndarray:
        """(draw, unit, variable), in the data's units, with uncertainty at the date's. NaN if the VAR is not stable."""
        location, count = drift.design(self.record)["location"].values.ravel(), len(self._scale)
        impulse = self.coefs[..., 0] + self.coefs[..., -1] * self.parameters[VOLATILITY][:, self.date, None, None]
        impulse = self._rows(impulse) + ((location[self._sources] - location) / self._scale)[:, None]
        summed = self.lag_coefs.reshape(len(impulse), count, -1, count).sum(axis=2)
        found = location + self._scale * np.linalg.solve(np.eye(count) - summed, impulse)[..., 0]
        return np.where(self.stable[:, None], found, np.nan).reshape(self.coefs.shape[:3])


def systems(record: Record, dates: np.ndarray, kept: np.ndarray, seed: int = 0) -> Iterator[System]:
    coefs, parameters = drift.coefficients(record, dates, kept, seed), drift.parameters(record, kept)
    return (System(record, int(date), coefs[:, index], parameters) for index, date in enumerate(dates))


def irf(record: Record, experiment: Experiment, shocks: list[str]) -> xr.DataArray:
    """(chain, draw, time, unit, horizon, variable, shock)."""

    def paths(system: System) -> np.ndarray:
        return float(experiment.size) * system.responses(experiment.horizon, shocks, experiment.persistent)

    found = _by_date(record, experiment, paths, "response", shocks)
    return found.assign_coords({MET: float(found.notnull().mean())}) if "signs" in record.scheme else found


def sign_table(record: Record) -> pd.DataFrame:
    """At the sample's last date."""
    system = next(systems(record, drift.positions(record, None), drift.kept_draws(record, None)))
    return identification.sign_table(system.rotations, {"unit": record.units})


def fevd(record: Record, experiment: Experiment) -> xr.DataArray:
    found = _by_date(record, experiment, lambda s: s.variance_shares(experiment.horizon), "variance_share", SOURCES)
    return found.isel(shock=slice(None if len(record.units) > 1 else -1))


def _by_date(record: Record, experiment: Experiment, compute: Any, name: str, shocks: Sequence[str]) -> xr.DataArray:
    dates, kept = drift.positions(record, experiment.dates), drift.kept_draws(record, experiment.draws)
    pairs = [(compute(system), system.stable) for system in systems(record, dates, kept, experiment.seed)]
    values, stable = (np.stack(parts, axis=1) for parts in zip(*pairs, strict=True))
    values[~stable & experiment.stable_only] = np.nan
    labels = {**drift.labels(record, dates, kept), "shock": list(shocks)}
    flags = record.label(stable, ("time",), "stable", labels)
    found = record.label(values, ("time", "unit", "horizon", "variable", "shock"), name, labels)
    return found.assign_coords(stable=flags, stable_share=flags.mean(("chain", "draw")))
