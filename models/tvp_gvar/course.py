"""The law of motion along the sample and beyond it. All units' series form one system."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from macrozoo.kernels.statespace.function import EXOGENOUS
from macrozoo.kernels.statespace.system import (
    LEVEL,
    Condition,
    Filtered,
    Hidden,
    StateSpace,
    System,
    in_batches,
    next_level,
)
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.trees import take
from macrozoo.models.tvp_gvar import paths
from macrozoo.models.tvp_gvar.data import Regression
from macrozoo.record.motion import Timeline
from macrozoo.record.names import UNCERTAINTY, VOLATILITY


class GlobalStateSpace(StateSpace):
    """Hidden states are in standardised units. LEVEL is log-volatility less the draw's mean over the sample."""

    has_level, stationary, filters_paths = True, False, False
    treatment = "The factors are integrated out. It is conditional on every path of coefficients and volatilities."

    def __init__(self, parameters: Values, timeline: Timeline) -> None:
        self.series, self.presample, design = timeline.series, timeline.presample, timeline.design
        self.columns, self.units = np.arange(self.series.shape[1]), np.arange(len(timeline.units))
        self._own, self._lags, self._floor = parameters, timeline.options["lags"], design["floor"]
        self._location, self._scale = design["location"].ravel(), design["scale"].ravel()
        self._origin, variables = parameters[VOLATILITY].mean(axis=1), len(timeline.variables)
        self._sources = (design["source"] * variables + np.arange(variables)[:, None]).reshape(len(self.columns), -1)
        self._regression = Regression.of(
            design, timeline.tables, timeline.options, self.presample + len(timeline.periods)
        )
        self._weights, self.drivers = self._regression.weights, (*timeline.tables.get(EXOGENOUS, ()), UNCERTAINTY)
        self._width = 1 + variables * (self._lags + timeline.options["foreign_lags"])
        if np.ptp(self._weights, axis=0).any():
            self.notes += ("The weights stay as in the last period of the fit.",)
        if (self.sources != self.columns).any():
            self.notes += ("Series that repeat another unit's go on doing so.",)
        self.held = self.periods * parameters["coefs"][0].size // 4
        self._timeline = timeline
        self._paths: tuple[bytes, np.ndarray] = b"", np.zeros(0)

    @property
    def sources(self) -> np.ndarray:
        return self._sources[:, -1]

    @property
    def outcomes(self) -> np.ndarray:
        return self.columns == self._sources.T

    def _redraw(self, d: np.ndarray, dates: np.ndarray) -> np.ndarray:
        """(draw, date, unit, variable, term). Paths from the prior start at the constants."""
        timeline = self._timeline
        if timeline.seeds is None:
            return np.repeat(self._own["coefs"][d, None], len(dates), axis=1)
        sample = paths.Sample(timeline.design, timeline.padding, self._regression, take(self.completed, d))
        regression = replace(self._regression, weights=self._weights[: len(self.series)])
        return paths.at_dates(sample._replace(regression=regression), take(self._own, d), timeline.seeds[d], dates)

    @cached_property
    def _last(self) -> np.ndarray:
        return self._redraw(np.arange(len(self._origin)), np.array([self.periods - 1]))[:, 0]

    def _coefficients(self, d: np.ndarray, t: int) -> np.ndarray:
        """Whole paths are drawn for one batch at a time."""
        if self._paths[0] != d.tobytes():
            if t == self.periods - 1:
                return self._last[d]
            self._paths = d.tobytes(), self._redraw(d, np.arange(self.periods))
        return self._paths[1][:, t]

    def first(self, d: np.ndarray, rng: np.random.Generator) -> Hidden:
        return self.own(d, 0)

    def own(self, d: np.ndarray, t: int) -> Hidden:
        own, floor = self._own, self._floor
        # Rounding may have hidden a variance far below its floor.
        variance = np.maximum(np.exp(own["log_variance"][d, ..., t]) - floor, 1e-16 * floor)
        level = own[VOLATILITY][d, t] - self._origin[d]
        return {LEVEL: level, "coefs": self._coefficients(d, t), "log_variance": np.log(variance)}

    def move(
        self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray, rng: np.random.Generator, condition: Condition
    ) -> tuple[Hidden, Any]:
        walked = {
            name: hidden[name] + self._own[step][d] * rng.standard_normal(hidden[name].shape)
            for name, step in (("coefs", "drift"), ("log_variance", "volatility_scale"))
        }
        return {LEVEL: next_level(rng, hidden[LEVEL], 1.0, self._own["step_sd"][d], condition), **walked}, 0.0

    def held_still(
        self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray, rng: np.random.Generator, regime: int
    ) -> Hidden:
        return hidden

    def system(self, d: np.ndarray, t: int, hidden: Hidden) -> System:
        coefs, count, scale = hidden["coefs"], len(self.columns), self._scale
        (_, units, n, _), origin = coefs.shape, self._origin[d, None]
        by_lag, lags = (
            coefs[..., 1 : self._width].reshape(len(d), units, n, -1, 1, n),
            np.zeros((len(d), units, n, self.presample, units, n)),
        )
        lags[:, self.units, :, : self._lags, self.units] = by_lag[..., : self._lags, 0, :].swapaxes(0, 1)
        constant = coefs[..., 0]
        for lag in range(by_lag.shape[3] - self._lags):
            weights, offset = self._regression.links(min(self.presample + t - 1 - lag, len(self._weights) - 1))
            lags[:, :, :, lag] += by_lag[:, :, :, self._lags + lag] * weights[:, None]
            constant = constant + (by_lag[:, :, :, self._lags + lag, 0] * offset[:, None]).sum(axis=-1)
        lags = lags.reshape(len(d), count, -1) * (scale[:, None] / np.tile(scale, self.presample))
        effect = coefs[..., -1].reshape(-1, count) * scale
        intercept = self._location + scale * constant.reshape(-1, count) + effect * origin
        intercept -= lags @ np.tile(self._location, self.presample)
        # Exogenous series drive by their whole values, and not by their distance from their means.
        slopes, raw = coefs[..., self._width : -1], self._timeline.exogenous[self.presample + t, :, None]
        outside = slopes * raw / self._timeline.design.get("exogenous_scale", np.ones((units, 0)))[:, None]
        standard = slopes * self._regression.outside[self.presample + t, :, None]
        intercept += scale * (standard - outside).sum(axis=-1).reshape(-1, count)
        outside = scale[:, None] * outside.reshape(len(d), count, slopes.shape[-1])
        level = hidden[LEVEL][:, None]
        common = self._own["loadings"][d].reshape(len(d), count, -1) * np.exp((level + origin) / 2)[..., None]
        sd = np.sqrt(self._floor + np.exp(hidden["log_variance"])).reshape(-1, count, 1)
        impact = scale[:, None] * np.concatenate([common, sd * np.eye(count)], axis=-1)
        rows = self._sources[:, min(t, self.periods - 1)]
        parts = intercept, np.dstack([outside, effect * level]), lags, impact
        return System(*(parts if (rows == self.columns).all() else (part[:, rows] for part in parts)))

    def shocks(self, d: np.ndarray, t: int, system: System, errors: np.ndarray) -> np.ndarray:
        factors = self._own["factors"][d, t] * np.exp(-self._own[VOLATILITY][d, t, None] / 2)
        left = errors - np.einsum("bij,bj->bi", system.impact[..., : factors.shape[1]], factors)
        sd, itself = np.diagonal(system.impact, factors.shape[1], 1, 2), self._sources[:, t] == self.columns
        return np.hstack([factors, np.where(itself, left / np.where(itself, sd, 1), 0)])

    def innovations(self, d: np.ndarray) -> np.ndarray:
        """The first level is vague, and is no step."""
        return np.diff(self._own[VOLATILITY][d], axis=1, prepend=np.nan) / self._own["step_sd"][d, None]

    def filter(self, d: np.ndarray, rng: np.random.Generator, particles: int) -> Filtered:
        def batch(index: np.ndarray) -> np.ndarray:
            mine, found = d[index], []
            for t, seen in enumerate(self.outcomes & self.counted[:, None]):
                system = self.system(mine, t, self.own(mine, t))
                errors, impact = (self.y[t] - system.mean(self.recent(t, mine)))[:, seen], system.impact[:, seen]
                root = np.linalg.cholesky(impact @ impact.mT)
                standard = np.array(
                    [solve_triangular(*pair, lower=True, check_finite=False) for pair in zip(root, errors, strict=True)]
                )
                found.append(
                    -(standard**2 + np.log(2 * np.pi) + 2 * np.log(np.diagonal(root, 0, 1, 2))).sum(axis=1) / 2
                )
            return np.stack(found, axis=1)

        log_density = in_batches(batch, len(d), self.held)
        return Filtered(log_density, np.ones((*log_density.shape, 0, 1)), {})
