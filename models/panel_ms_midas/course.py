"""The law of motion along the sample and beyond it. Given the indicators, each unit goes its own way."""

from functools import cached_property
from typing import Any

import numpy as np

from macrozoo.kernels.statespace import filtering
from macrozoo.kernels.statespace.system import (
    REGIME,
    Condition,
    Filtered,
    Hidden,
    StateSpace,
    System,
    in_batches,
    next_regimes,
    shifted,
    student_scale,
)
from macrozoo.kernels.trace.point import Values
from macrozoo.models.panel_ms_midas.indicators import Indicator, notes
from macrozoo.record.motion import Timeline


class RaggedEnd(StateSpace):
    """For series with independent errors, some of which may end early."""

    @property
    def last_complete(self) -> int:
        """The period from which values must be simulated, for every series to have all its lags at the origin."""
        windows = np.lib.stride_tricks.sliding_window_view(np.isnan(self.series), self.presample, axis=0)
        return self.periods - int(np.flip(~windows.any(axis=-1), 0).argmax(axis=0).max())

    def filled(self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The lags after period t, with its missing values drawn."""
        return shifted(recent, np.where(np.isnan(self.y[t]), self.simulated(d, t, hidden, recent, rng)[0], self.y[t]))


class MidasStateSpace(RaggedEnd):
    treatment = "Regimes and Student-t weights are summed out exactly. The indicators are given."

    def __init__(self, parameters: Values, timeline: Timeline, unit: int, indicators: dict[str, Indicator]) -> None:
        mine = timeline.design["unit_of"] == unit
        self.columns = unit * len(timeline.variables) + timeline.design["variable_of"][mine]
        self.series, self.presample, self.units = timeline.series[:, self.columns], timeline.presample, np.array([unit])
        self._coefs, self._sd, self._df = (parameters[k][:, mine].swapaxes(1, 2) for k in ("coefs", "error_sd", "df"))
        self._transition, self._initial = (parameters[name][:, unit] for name in ("transition", "initial"))
        self._path, self.regimes = timeline.path[:, unit], self._initial.shape[-1]
        self.drivers, self._indicators = tuple(indicators), list(indicators.values())
        self._means = timeline.design["indicator_location"][mine]
        self.notes = notes(indicators, self.last_complete < self.periods)

    @cached_property
    def _regressors(self) -> np.ndarray:
        """(series, time, regressor), with NaN for whatever is missing."""
        own = np.lib.stride_tricks.sliding_window_view(self.series.T, self.presample + 1, axis=1)[..., ::-1]
        outside = np.hstack([one.observed[: self.periods] for one in self._indicators])
        return np.dstack([np.ones(own.shape[:2]), own[..., 1:], np.stack([outside] * len(own))])

    @property
    def used(self) -> np.ndarray:
        return ~np.isnan(self.y) & ~np.isnan(self._regressors).any(axis=-1).T

    def origin_lags(self, d: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each missing value since a series last had all its lags is drawn from the values before it."""
        recent = self.recent(self.last_complete, d)
        for t in range(self.last_complete, self.periods):
            regime = self._path[d, t]
            hidden = {REGIME: regime[:, None], "scale": student_scale(rng, self._df[d, regime])}
            recent = self.filled(d, t, hidden, recent, rng)
        return recent

    def first(self, d: np.ndarray, rng: np.random.Generator) -> Hidden:
        return {REGIME: np.zeros((len(d), 1), int)}

    def own(self, d: np.ndarray, t: int) -> Hidden:
        return {REGIME: self._path[d, t, None], "scale": np.ones((len(d), len(self.columns)))}

    def move(
        self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray, rng: np.random.Generator, condition: Condition
    ) -> tuple[Hidden, Any]:
        probabilities = self._transition[d, hidden[REGIME][:, 0]] if t else self._initial[d]
        regime, log_probability = next_regimes(rng, probabilities[:, None], condition)
        return {REGIME: regime, "scale": student_scale(rng, self._df[d, regime[:, 0]])}, log_probability

    def system(self, d: np.ndarray, t: int, hidden: Hidden) -> System:
        """Indicators drive by their distance from their means."""
        mine, eye = (d, hidden[REGIME][:, 0]), np.eye(len(self.columns))
        coefs, z = self._coefs[mine], np.stack([one.values(d, t) for one in self._indicators], axis=1)
        slopes = coefs[..., 1 + self.presample :].reshape(len(d), len(eye), *z.shape[1:])
        usual = slopes.sum(axis=-1) * self._means
        lags = (coefs[..., 1 : 1 + self.presample, None] * eye[:, None]).reshape(len(d), len(eye), -1)
        drivers = np.einsum("bnil,bil->bni", slopes, z) - usual
        return System(
            coefs[..., 0] + usual.sum(axis=-1), drivers, lags, (self._sd[mine] * hidden["scale"])[..., None] * eye
        )

    def filter(self, d: np.ndarray, rng: np.random.Generator, particles: int) -> Filtered:
        x, y, used = np.nan_to_num(self._regressors), np.nan_to_num(self.y.T)[..., None], self.used.T & self.counted

        def table(index: np.ndarray) -> np.ndarray:
            coefs, sd, df = (part[d[index]] for part in (self._coefs, self._sd, self._df))
            return (filtering.log_density(y - x @ coefs[..., None], sd[..., None, None], df) * used).sum(axis=2).mT

        found = in_batches(table, len(d), 4 * self.regimes * y.size)
        found = filtering.hamilton_filter(found, self._transition[d], self._initial[d], rng)
        if found.path is not None and not self._path.size:  # The ragged end of new data needs regimes too.
            self._path = np.zeros((len(self._path), self.periods), int)
            self._path[d] = found.path[..., 0]
        return found
