"""Distributions that are fitted to a mode's draws, and whose constants are known."""

import math
from typing import Protocol

import numpy as np

_BINS = 32
_RIDGES = (1e-6, 1e-3, 0.01, 0.1, 1.0)
# Added to each count of a path's moves.
_UNSEEN = 0.1


class Reference(Protocol):
    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray: ...

    def log_prob(self, values: np.ndarray) -> np.ndarray: ...


class Normal:
    """It matches the log density's `slopes` at the draws, as well as their spread: it has the least Fisher divergence.

    So it is exact for a normal posterior with hardly more draws than unknowns, where a sample covariance needs their
    square. The ridge is the one that suits the `others` best.
    """

    def __init__(self, draws: np.ndarray, slopes: np.ndarray, others: np.ndarray) -> None:
        self._mean = draws.mean(axis=0)
        self._scale = np.sqrt(draws.std(axis=0) / slopes.std(axis=0))
        x, g = (draws - self._mean) / self._scale, (slopes - slopes.mean(axis=0)) * self._scale
        size = np.sqrt(x.var(axis=0).mean()) if x.size else 1.0
        (steep, axes), fits = np.linalg.eigh(g.T @ g / len(g)), []
        spread = (x @ axes).T @ (x @ axes) / len(x)
        for ridge in size**2 * np.array(_RIDGES):
            root = np.sqrt(np.maximum(steep, 0) + ridge)
            values, vectors = np.linalg.eigh(root[:, None] * (spread + ridge * np.eye(len(root))) * root)
            self._whiten = (axes * root) @ vectors / np.maximum(values, ridge**2) ** 0.25
            fits.append((self.log_prob(others).mean(), self._whiten))
        self._whiten = max(fits, key=lambda fit: fit[0])[1]

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._mean + self._scale * np.linalg.solve(self._whiten.T, rng.normal(size=(len(self._mean), count))).T

    def log_prob(self, values: np.ndarray) -> np.ndarray:
        standard = (values - self._mean) / self._scale @ self._whiten
        constant = np.linalg.slogdet(self._whiten)[1] - np.log(self._scale * math.sqrt(2 * math.pi)).sum()
        return constant - (standard**2).sum(axis=1) / 2


class Histogram:
    """For real numbers on which the likelihood depends in steps. Each entry has its own bins, of equal mass."""

    def __init__(self, draws: np.ndarray) -> None:
        self._shape, levels = draws.shape[1:], np.linspace(0, 1, _BINS + 1)
        self._edges = [np.unique(np.quantile(column, levels)) for column in draws.reshape(len(draws), -1).T]

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        columns = [np.interp(rng.uniform(0, len(e) - 1, count), np.arange(len(e)), e) for e in self._edges]
        return np.column_stack(columns).reshape(count, *self._shape)

    def log_prob(self, values: np.ndarray) -> np.ndarray:
        total = np.zeros(len(values))
        for edges, column in zip(self._edges, values.reshape(len(values), -1).T, strict=True):
            inside = -np.log(np.diff(edges) * (len(edges) - 1))
            total += np.r_[-np.inf, inside, -np.inf][np.searchsorted(edges, column)]
        return total


class Frequencies:
    """For whole numbers: a Markov chain along the last axis, with each date's moves as often as the draws make them."""

    def __init__(self, draws: np.ndarray) -> None:
        self._shape, self._values = draws.shape[1:], np.unique(draws)
        self._rows = math.prod(self._shape[:-1])
        states, kinds = self._states(draws), len(self._values)
        counts = np.full((*states.shape[1:], kinds, kinds), _UNSEEN)
        np.add.at(counts, self._moves(states), 1)
        self._probabilities = counts / counts.sum(axis=-1, keepdims=True)

    def _states(self, values: np.ndarray) -> np.ndarray:
        places = np.searchsorted(self._values, values).clip(max=len(self._values) - 1)
        return places.reshape(len(values), self._rows, -1)

    def _moves(self, states: np.ndarray) -> tuple[np.ndarray, ...]:
        before = np.concatenate([0 * states[..., :1], states[..., :-1]], axis=-1)
        return *np.indices(states.shape)[1:], before, states

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        states = [np.zeros((count, self._rows), int)]
        for date in self._probabilities.cumsum(axis=-1).swapaxes(0, 1):
            levels = date[np.arange(self._rows), states[-1], :-1]
            states.append((rng.random((count, self._rows, 1)) > levels).sum(axis=-1))
        return self._values[np.stack(states[1:], axis=-1)].reshape(count, *self._shape)

    def log_prob(self, values: np.ndarray) -> np.ndarray:
        seen = np.isin(values, self._values).reshape(len(values), -1).all(axis=1)
        return np.where(seen, np.log(self._probabilities[self._moves(self._states(values))]).sum(axis=(1, 2)), -np.inf)
