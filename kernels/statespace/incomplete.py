"""The filter for data with holes: Kalman's for the unknown values, within a particle filter for the hidden states.

Given its hidden states, each particle's unknown values are jointly normal (Chen and Liu 2000), and only they are in
its state vector. With no hidden state to draw, one particle is exact. Where the series feed back, each period's
unknown values are drawn.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from macrozoo.kernels.statespace.filtering import normalised, resampled
from macrozoo.kernels.statespace.system import (
    REGIME,
    Condition,
    Filtered,
    Hidden,
    StateSpace,
    in_batches,
    pick,
    shifted,
)

PARTICLES = 100


class Observations(NamedTuple):
    """Of one state space's series, presample first. A column of `sums` is observed through those weights, oldest first.

    Filtering starts in period `first`, from each draw's own states and values. Unknown values from period `kept` on
    stay in the state to the end.
    """

    values: np.ndarray
    sums: Mapping[int, np.ndarray]
    first: int
    kept: int


class Incomplete(NamedTuple):
    filtered: Filtered  # from the first period that is filtered
    # (draw, time, series), from the first period that is kept: one draw, and the means, which go on ahead.
    drawn: np.ndarray
    mean: np.ndarray


def particles_for(state_space: StateSpace, given: int | None) -> int:
    return 1 if state_space.certain or not state_space.filters_paths else given or PARTICLES


def incomplete_filter(
    state_space: StateSpace,
    d: np.ndarray,
    observations: Observations,
    rng: np.random.Generator,
    particles: int,
    ahead: int = 0,
) -> Incomplete:
    """The means go on for so many periods `ahead`."""
    unknown = np.isnan(observations.values)
    unknown[:, list(observations.sums)] = True
    memory = max([state_space.presample, *map(len, observations.sums.values())])
    widest = np.convolve(unknown.sum(axis=1), np.ones(memory + 1)).max()
    side = int(widest + unknown[state_space.presample + observations.kept :].sum()) + unknown.shape[1]

    def batch(index: np.ndarray) -> Incomplete:
        return _Cloud(state_space, d[index], observations, unknown, rng, particles).run(memory, ahead)

    return in_batches(batch, len(d), particles * (state_space.system_size + 2 * side**2) + state_space.held)


class _Cloud:
    """Its items are the draws' particles. The `cells` of the state are flat places in the data."""

    def __init__(
        self,
        state_space: StateSpace,
        d: np.ndarray,
        observations: Observations,
        unknown: np.ndarray,
        rng: np.random.Generator,
        particles: int,
    ) -> None:
        self.space, self.observations, self.unknown, self.rng = state_space, observations, unknown, rng
        self.shape, self.d, self.n = (len(d), particles), np.repeat(d, particles), unknown.shape[1]
        # What stands for a value that is not in the state: itself, or else the draw's own.
        self.data = np.nan_to_num(np.where(unknown, state_space.rows(0, len(unknown), d), observations.values))
        self.cells, self.mean = np.zeros(0, int), np.zeros((len(self.d), 0))
        self.covariance, self.hidden = np.zeros((len(self.d), 0, 0)), Hidden()

    def run(self, memory: int, ahead: int) -> Incomplete:
        space, (first, kept), rows = self.space, self.observations[2:], []
        if space.filters_paths:
            self.hidden = space.own(self.d, first - 1) if first else space.first(self.d, self.rng)
        for t, counted in list(enumerate(space.outcomes & space.counted[:, None]))[first:]:
            self._predict(t, np.flatnonzero(counted))
            weights, log_density = normalised(self._observe(space.presample + t, counted).reshape(self.shape))
            old = self.cells // self.n <= min(space.presample + t - memory, space.presample + kept - 1)
            self._keep(self.unknown.ravel()[self.cells] & ~old)
            regime = self.hidden.get(REGIME, np.zeros((len(self.d), 0), int)).reshape(*self.shape, -1, 1)
            probabilities = np.einsum("dp,dpuk->duk", weights, regime == np.arange(space.regimes))
            rows.append((log_density, probabilities, (weights**2).sum(axis=1) - 1 / self.shape[1]))
            if self.shape[1] > 1:
                self._take(resampled(self.rng, weights))
            if space.feedback:
                self._draw()
        log_density, probabilities, variance = (np.stack(part, axis=1) for part in zip(*rows, strict=True))
        mean = np.concatenate([self._rows(space.presample + kept, len(self.unknown)), self._ahead(ahead)], axis=1)
        self._take(np.arange(self.shape[0]) * self.shape[1] + self.rng.integers(self.shape[1], size=self.shape[0]))
        self._draw()
        filtered = Filtered(log_density, probabilities, self.hidden, variance=variance.sum(axis=1))
        drawn = self._rows(space.presample + kept, len(self.unknown))
        return Incomplete(filtered, drawn, mean.reshape(*self.shape, *mean.shape[1:]).mean(axis=1))

    def _rows(self, start: int, stop: int) -> np.ndarray:
        """(item, row, series), with the state's means."""
        rows = np.repeat(self.data[:, start:stop], len(self.mean) // len(self.data), axis=0)
        inside = (self.cells >= start * self.n) & (self.cells < stop * self.n)
        rows[:, *np.divmod(self.cells[inside] - start * self.n, self.n)] = self.mean[:, inside]
        return rows

    def _recent(self, t: int) -> np.ndarray:
        return self._rows(t, t + self.space.presample)[:, ::-1].reshape(len(self.d), -1)

    def _predict(self, t: int, columns: np.ndarray) -> None:
        """Period t's values in these `columns` join the state."""
        space, recent, row = self.space, self._recent(t), self.space.presample + t
        if space.filters_paths:
            self.hidden = space.move(self.d, t, self.hidden, recent, self.rng, Condition())[0]
        system = space.system(self.d, t, self.hidden if space.filters_paths else space.own(self.d, t))
        places = (row - 1 - self.cells // self.n) * self.n + self.cells % self.n
        lagged = places < system.lags.shape[-1]
        slopes, impact = system.lags[:, columns[:, None], places[lagged]], system.impact[:, columns]
        cross = slopes @ self.covariance[:, lagged]
        variance = cross[..., lagged] @ slopes.mT + impact @ impact.mT
        self.cells, self.mean = (
            np.r_[self.cells, row * self.n + columns],
            np.hstack([self.mean, system.mean(recent)[:, columns]]),
        )
        self.covariance = np.block([[self.covariance, cross.mT], [cross, variance]])

    def _observe(self, row: int, counted: np.ndarray) -> np.ndarray:
        """Condition on each of a row's values in turn. Returns their log density."""
        total, values = np.zeros(len(self.d)), self.observations.values[row]
        for column in np.flatnonzero(counted & ~np.isnan(values)).tolist():
            weights = self.observations.sums.get(column, np.ones(1))
            if (start := row + 1 - len(weights)) < 0:
                continue
            inside = np.flatnonzero((self.cells % self.n == column) & (self.cells >= start * self.n))
            loadings = weights[self.cells[inside] // self.n - start]
            surprise = values[column] - self._rows(start, row + 1)[..., column] @ weights
            cross = self.covariance[..., inside] @ loadings
            variance = cross[:, inside] @ loadings
            gain = cross / variance[:, None]
            self.mean += gain * surprise[:, None]
            self.covariance -= gain[..., None] * cross[:, None]
            total -= (surprise**2 / variance + np.log(2 * np.pi * variance)) / 2
        return np.where(np.isnan(total), -np.inf, total)

    def _keep(self, flags: np.ndarray) -> None:
        self.cells, self.mean = self.cells[flags], self.mean[:, flags]
        self.covariance = self.covariance[:, flags][..., flags]

    def _take(self, items: np.ndarray) -> None:
        self.mean, self.covariance, self.hidden = self.mean[items], self.covariance[items], pick(self.hidden, items)

    def _draw(self) -> None:
        """The state's covariance is singular where a sum has been observed."""
        if len(open_ := np.flatnonzero(self.covariance.any(axis=(0, 1)))):
            variances, axes = np.linalg.eigh(np.nan_to_num(self.covariance[:, open_][..., open_]))
            sd = np.sqrt(np.where(variances > 1e-14 * variances[:, -1:], variances, 0))
            self.mean[:, open_] += np.einsum("bij,bj->bi", axes, sd * self.rng.standard_normal(sd.shape))
            self.covariance = 0 * self.covariance

    def _ahead(self, horizon: int) -> np.ndarray:
        """(item, time, series). Shocks average out, unless the series feed back."""
        space, hidden, found = self.space, self.hidden, np.zeros((len(self.d), horizon, self.n))
        recent = self._recent(space.periods)
        for step, t in enumerate(range(space.periods, space.periods + horizon)):
            hidden = space.move(self.d, t, hidden, recent, self.rng, Condition())[0]
            y, found[:, step], _ = space.simulated(self.d, t, hidden, recent, self.rng)
            recent = shifted(recent, y if space.feedback else found[:, step])
        return found
