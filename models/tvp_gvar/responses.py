"""Responses, variance shares and means of a drifting panel, with one date's coefficients and weights held fixed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from macrozoo.analysis.forecasting.ensemble import Ensemble
from macrozoo.analysis.identification import history, schemes, solving
from macrozoo.analysis.identification.history import History
from macrozoo.analysis.identification.solving import Solution
from macrozoo.analysis.responses import Experiment
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace import linear
from macrozoo.kernels.statespace.decomposition import unit_directions
from macrozoo.kernels.trace.point import Values
from macrozoo.models.tvp_gvar import drift
from macrozoo.models.tvp_gvar.data import foreign_of, links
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
    history: History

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
        return self._rows(linear.stacked_lags(self._lagged, self._links[0], self.record.options["lags"]))

    @property
    def _lagged(self) -> np.ndarray:
        options = self.record.options
        return self.coefs[..., 1 : 1 + self.coefs.shape[2] * (options["lags"] + options["foreign_lags"])]

    @cached_property
    def _links(self) -> tuple[np.ndarray, np.ndarray]:
        design = drift.design(self.record)
        given = design["weights"].values[self.date], design["location"].values, design["scale"].values
        return links(*given, foreign_of(design))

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

    def _surprises(self, horizon: int, long_run: bool = False) -> np.ndarray:
        errors = np.dstack([self._common[..., 1:], self._own])
        paths = own_responses(self.lag_coefs, errors, self.coefs.shape[1], horizon, long_run)
        return paths * self._scale.reshape(self.coefs.shape[1], 1, -1, 1)

    @cached_property
    def solution(self) -> Solution:
        paths = self._surprises(*schemes.reach(self.record.scheme))[:, :, None]
        return solving.solve(self.record, paths, self.record.options["lags"], self.history)

    def _identified(self, horizon: int) -> np.ndarray:
        return self._surprises(horizon)[:, :, :-1] @ self.solution.rotations

    def responses(self, horizon: int, shocks: Sequence[str], persistent: bool) -> np.ndarray:
        """In the data's units."""
        chosen, identified = [self.record.shocks.index(name) for name in shocks], self.record.scheme
        paths = linear.responses(self.lag_coefs, self._common[..., [0] if identified else chosen], horizon)
        paths = self._by_unit(paths * self._scale[:, None])
        if identified:
            paths = np.concatenate([paths, self._identified(horizon)], axis=-1)[..., chosen]
        return np.where(np.array(shocks) == UNCERTAINTY, paths.cumsum(axis=2), paths) if persistent else paths

    def variance_shares(self, horizon: int, summed: np.ndarray) -> np.ndarray:
        """Volatilities stay at the date's, and a step of uncertainty lasts, as its random walk implies.

        The variables that are flagged as `summed` are cumulated.
        """
        count, (units, variables) = len(self._scale), self.coefs.shape[1:3]
        impact, common = np.concatenate([self._common, self._own], axis=-1), self._common.shape[-1]
        impact[..., 0] *= self.parameters["step_sd"][:, None]
        itself, unit = self._sources[:, None] == np.arange(count), np.arange(count) // variables
        home, rows = (unit[:, None] == unit) & ~itself, np.tile(summed, units)
        parts = []
        for start in range(0, len(impact), _AT_ONCE):
            paths = linear.responses(
                self.lag_coefs[start : start + _AT_ONCE], impact[start : start + _AT_ONCE], horizon
            )
            paths[..., 0] = paths[..., 0].cumsum(axis=1)
            paths[:, :, rows] = paths[:, :, rows].cumsum(axis=1)
            each = np.cumsum((paths * self._scale[:, None]) ** 2, axis=1)
            groups = [(each[..., common:] * member).sum(axis=-1) for member in (itself, home, ~(itself | home))]
            parts.append(np.stack([each[..., 0], each[..., 1:common].sum(axis=-1), *groups], axis=-1))
        variances = self._by_unit(np.concatenate(parts))
        total = variances.sum(axis=-1, keepdims=True)
        if self.record.scheme:
            own = self._identified(horizon)
            own[..., summed, :] = own[..., summed, :].cumsum(axis=2)
            variances = np.concatenate([variances[..., :1], np.cumsum(own**2, axis=2)], axis=-1)
            variances = np.concatenate([variances, (total - variances.sum(axis=-1, keepdims=True)).clip(0)], axis=-1)
        return variances / total

    def means(self) -> np.ndarray:
        """(draw, unit, variable), in the data's units, with uncertainty at the date's. NaN if the VAR is not stable."""
        location, count = drift.design(self.record)["location"].values.ravel(), len(self._scale)
        impulse = self.coefs[..., 0] + self.coefs[..., -1] * self.parameters[VOLATILITY][:, self.date, None, None]
        foreign = self._lagged.reshape(*impulse.shape, -1, impulse.shape[-1])[..., self.record.options["lags"] :, :]
        impulse = impulse + np.einsum("duvlw,uw->duv", foreign, self._links[1])
        impulse = self._rows(impulse) + ((location[self._sources] - location) / self._scale)[:, None]
        summed = self.lag_coefs.reshape(len(impulse), count, -1, count).sum(axis=2)
        found = location + self._scale * np.linalg.solve(np.eye(count) - summed, impulse)[..., 0]
        return np.where(self.stable[:, None], found, np.nan).reshape(self.coefs.shape[:3])


def own_responses(lag_coefs: np.ndarray, errors: np.ndarray, units: int, horizon: int, long_run: bool) -> np.ndarray:
    """(draw, unit, slot, variable, shock): each unit's responses to its own one-step errors, made orthogonal.

    `errors` is the impact of all the shocks behind them. Other units' errors move with a unit's own.
    """
    impacts = errors[:, None] @ unit_directions(errors, units)
    homes = np.arange(errors.shape[1]).reshape(units, -1)
    paths = (
        linear.with_long_run(lag_coefs, impacts[:, k], horizon, long_run)[:, :, home] for k, home in enumerate(homes)
    )
    return np.stack(list(paths), axis=1)


def sources(record: Record) -> list[str]:
    """Of variance. A scheme takes the place of the factors and the unit's own errors."""
    names = [UNCERTAINTY, *record.scheme["shocks"], SOURCES[-1]] if record.scheme else list(SOURCES)
    return names[: None if len(record.units) > 1 else -1]


def history_of(record: Record, kept: np.ndarray, seed: int) -> History:
    if not history.is_needed(record):
        return History()
    with numerics():
        draws = len(kept) * record.posterior.sizes["chain"]
        return history.gathered(record, Ensemble.of(record, "decompositions", draws, None, seed))


def systems(
    record: Record, dates: np.ndarray, kept: np.ndarray, seed: int = 0, identified: bool = False
) -> Iterator[System]:
    """They can be solved for the record's scheme only if they are to be `identified`."""
    coefs, parameters = drift.coefficients(record, dates, kept, seed), drift.parameters(record, kept)
    found = history_of(record, kept, seed) if identified else History()
    return (System(record, int(date), coefs[:, index], parameters, found) for index, date in enumerate(dates))


def irf(record: Record, experiment: Experiment, shocks: list[str]) -> xr.DataArray:
    """(chain, draw, time, unit, horizon, variable, shock)."""

    def paths(system: System) -> np.ndarray:
        return float(experiment.size) * system.responses(experiment.horizon, shocks, experiment.persistent)

    return _by_date(record, experiment, paths, "response", shocks)


def fevd(record: Record, experiment: Experiment) -> xr.DataArray:
    names, summed = sources(record), record.data.columns.isin(experiment.summed(record))

    def shares(system: System) -> np.ndarray:
        return system.variance_shares(experiment.horizon, summed)[..., : len(names)]

    return _by_date(record, experiment, shares, "variance_share", names)


def _by_date(record: Record, experiment: Experiment, compute: Any, name: str, shocks: Sequence[str]) -> xr.DataArray:
    dates, kept = drift.positions(record, experiment.dates), drift.kept_draws(record, experiment.draws)
    pairs = [(compute(system), system.stable) for system in systems(record, dates, kept, experiment.seed, True)]
    values, stable = (np.stack(parts, axis=1) for parts in zip(*pairs, strict=True))
    values[~stable & experiment.stable_only] = np.nan
    labels = {**drift.labels(record, dates, kept), "shock": list(shocks)}
    flags = record.label(stable, ("time",), "stable", labels)
    found = record.label(values, ("time", "unit", "horizon", "variable", "shock"), name, labels)
    return found.assign_coords(stable=flags, stable_share=flags.mean(("chain", "draw")))
