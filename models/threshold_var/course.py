"""The law of motion along the sample and beyond it."""

from typing import Any

import numpy as np

from macrozoo.kernels.statespace.filtering import normalised, resampled
from macrozoo.kernels.statespace.function import EXOGENOUS
from macrozoo.kernels.statespace.generalised_irf import FREE
from macrozoo.kernels.statespace.system import (
    LEVEL,
    REGIME,
    Condition,
    Filtered,
    Hidden,
    StateSpace,
    System,
    in_batches,
    next_level,
)
from macrozoo.kernels.trace.point import Values
from macrozoo.models.var import regressors
from macrozoo.record.motion import Timeline
from macrozoo.record.names import UNCERTAINTY, VOLATILITY

# The filter draws this share of its steps this many times too wide, so that some particles reach a month like 2020-04.
_WIDE_SHARE, _WIDE = 0.15, 4.0


class ThresholdStateSpace(StateSpace):
    """The hidden state "volatility" holds h and its lags in the mean, newest first."""

    regimes, particles = 2, 500
    feedback = ruled = has_level = True
    treatment = "The data set the regimes, and a particle filter integrates log-volatility out."

    def __init__(self, parameters: Values, timeline: Timeline) -> None:
        self.series, self.presample = timeline.series, timeline.presample
        self.columns, self.units = np.arange(self.series.shape[1]), np.arange(1)
        self._own, self._column = parameters, timeline.variables.index(timeline.options["threshold"])
        self._lags, self._extra = timeline.options["lags"], timeline.options["volatility_lags"]
        self.drivers, self._outside = (*timeline.tables.get(EXOGENOUS, ()), UNCERTAINTY), timeline.exogenous[:, 0]
        # The regressors up to the last lag, and up to the last exogenous series.
        self._lagged = 1 + self.series.shape[1] * self._lags
        self._width = self._lagged + self._outside.shape[1]

    def _regime(self, d: np.ndarray, recent: np.ndarray) -> np.ndarray:
        signal = recent[np.arange(len(d)), (self._own["delay"][d] - 1) * self.series.shape[1] + self._column]
        return (signal > self._own["threshold"][d]).astype(int)[:, None]

    def first(self, d: np.ndarray, rng: np.random.Generator) -> Hidden:
        slope, sd = self._own["persistence"][d], self._own["volatility_sd"][d]
        path = [sd / np.sqrt(1 - slope**2) * rng.standard_normal(len(d))]
        for _ in range(self._extra):
            path.append(next_level(rng, path[-1], slope, sd, Condition()))
        return {"volatility": np.stack(path[::-1], axis=1)}

    def own(self, d: np.ndarray, t: int) -> Hidden:
        volatility = self._own[VOLATILITY][d, t : t + self._extra + 1][:, ::-1]
        return {REGIME: self._regime(d, self.recent(t, d)), LEVEL: volatility[:, 0], "volatility": volatility}

    def replayed(self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray) -> Hidden:
        return {**self.own(d, t), REGIME: self._regime(d, recent)}

    def move(
        self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray, rng: np.random.Generator, condition: Condition
    ) -> tuple[Hidden, Any]:
        earlier = hidden["volatility"]
        h = next_level(rng, earlier[:, 0], self._own["persistence"][d], self._own["volatility_sd"][d], condition)
        regime = np.where(np.asarray(condition.regime) == FREE, self._regime(d, recent), condition.regime)
        return {REGIME: regime, LEVEL: h, "volatility": np.column_stack([h, earlier[:, :-1]])}, 0.0

    def system(self, d: np.ndarray, t: int, hidden: Hidden) -> System:
        mine = d, hidden[REGIME][:, 0]
        coefs, impact = self._own["coefs"][mine], self._own["root"][mine] * np.exp(hidden[LEVEL] / 2)[:, None, None]
        pushed = np.einsum("bij,bj->bi", coefs[..., self._width :], hidden["volatility"])
        outside = coefs[..., self._lagged : self._width] * self._outside[self.presample + t]
        return System(coefs[..., 0], np.dstack([outside, pushed]), coefs[..., 1 : self._lagged], impact)

    def innovations(self, d: np.ndarray) -> np.ndarray:
        h, slope = self._own[VOLATILITY][d], self._own["persistence"][d, None]
        steps = np.column_stack([h[:, :1] * np.sqrt(1 - slope**2), h[:, 1:] - slope * h[:, :-1]])
        return steps[:, self._extra :] / self._own["volatility_sd"][d, None]

    def probabilities(self, d: np.ndarray, rng: np.random.Generator, particles: int) -> np.ndarray:
        return np.eye(2)[np.stack([self._regime(d, self.recent(t, d)) for t in range(self.periods)], axis=1)]

    def filter(self, d: np.ndarray, rng: np.random.Generator, particles: int) -> Filtered:
        # Small batches stay in the processor's cache.
        return in_batches(lambda index: self._filter(d[index], rng, particles), len(d), 200 * particles)

    def _filter(self, d: np.ndarray, rng: np.random.Generator, particles: int) -> Filtered:
        own, probabilities, n = self._own, self.probabilities(d, rng, particles), self.series.shape[1]
        x = regressors(self.series, self._lags, self._outside[: len(self.series)])[self.presample - self._lags :]
        coefs, root = own["coefs"][d], own["root"][d]
        errors = np.linalg.solve(root, (self.y - x @ coefs[..., : self._width].mT).mT)
        effects = np.linalg.solve(root, coefs[..., self._width :])
        constants = -np.log(np.diagonal(root, 0, -2, -1)).sum(axis=-1) - n / 2 * np.log(2 * np.pi)
        slope, sd, shape = own["persistence"][d, None], own["volatility_sd"][d, None], (len(d), particles)
        path = self.first(np.repeat(d, particles), rng)["volatility"].T.reshape(-1, *shape)
        wide, log_density = 1 + (_WIDE - 1) * (np.arange(particles) < round(_WIDE_SHARE * particles)), []
        share, counted = (wide > 1).mean(), self.counted
        for t in range(self.periods):
            mine = np.arange(len(d)), probabilities[:, t, 0].argmax(axis=-1)
            step = rng.standard_normal(shape) * rng.permutation(wide)
            path = np.concatenate([(slope * path[0] + sd * step)[None], path[:-1]])
            square = ((errors[*mine, :, t, None] - effects[mine] @ path.swapaxes(0, 1)) ** 2).sum(axis=1)
            log_weights = (constants[mine][:, None] - (n * path[0] + square * np.exp(-path[0])) / 2) * counted[t]
            log_weights -= np.log(1 - share + share / _WIDE * np.exp(step**2 * (1 - _WIDE**-2) / 2))
            weights, total = normalised(log_weights)
            log_density.append(total)
            path = path.reshape(len(path), -1)[:, resampled(rng, weights)].reshape(path.shape)
        last = path[:, np.arange(len(d)), rng.integers(particles, size=len(d))].T
        return Filtered(np.stack(log_density, axis=1), probabilities, {"volatility": last})
