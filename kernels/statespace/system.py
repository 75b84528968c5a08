"""The state space that forecasts, filters and decompositions share, for many draws at once, in NumPy.

Given its hidden states, every model is `y[t] = intercept + drivers + lags @ recent + impact @ e[t]`, with standard
normal e. Period 0 is the first that the model explains. `d` says which draw each item of a batch belongs to.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from macrozoo.kernels.statespace.generalised_irf import FREE

# Its arrays have a row for each item. Results read REGIME, (item, unit), and LEVEL, the log-volatility.
Hidden = dict[str, np.ndarray]
REGIME, LEVEL = "regime", "level"
# The kind of a note that holds for one forecast origin only.
DATED = "dated"

_BYTES = 32_000_000


class System(NamedTuple):
    intercept: np.ndarray  # (item, series)
    drivers: np.ndarray  # (item, series, driver): what uncertainty, indicators or exogenous series add to it
    lags: np.ndarray  # (item, series, series * lag), lag 1 first
    impact: np.ndarray  # (item, series, shock)

    @property
    def constant(self) -> np.ndarray:
        return self.intercept + self.drivers.sum(axis=-1)

    def mean(self, recent: np.ndarray) -> np.ndarray:
        return self.constant + np.einsum("bij,bj->bi", self.lags, recent[:, : self.lags.shape[-1]])


class Condition(NamedTuple):
    """What a scenario says of a period's hidden states: each unit's regime or `FREE`, and the next value that it
    gives log-volatility, `gap` periods on, or with a negative gap, none."""

    regime: Any = FREE
    gap: int = -1
    level: float = 0.0


class Filtered(NamedTuple):
    log_density: np.ndarray  # (draw, time): of each period's data, given those before
    probabilities: np.ndarray  # (draw, time, unit, regime), given the data so far
    last: Hidden  # a draw of the last period's states, given all the data
    # (draw, time, unit): a draw of the whole path, where the filter gives one.
    path: np.ndarray | None = None
    # (draw,): of a particle filter's estimate of the log-likelihood, where the filter gives it.
    variance: np.ndarray | None = None


class StateSpace(ABC):
    """One group of series that moves independently of any other. Values are in the data's units."""

    # (presample + known periods, series). It is NaN where a ragged panel has no value.
    series: np.ndarray
    presample: int
    # (draw, presample + known periods, series), if some values are imputed. `series` then has their means.
    completed: np.ndarray | None = None
    # The periods that have no term in the likelihood.
    left_out: Any = ()
    # Where its series stand among all of (unit, variable), and its units among all units.
    columns: np.ndarray
    units: np.ndarray
    regimes: int = 1
    drivers: tuple[str, ...] = ()
    # Whether the series' own past sets hidden states or enters other than linearly, so that they are not normal given
    # those states; and whether it sets the regime by a rule.
    feedback: bool = False
    ruled: bool = False
    # Whether it has a path of log-volatility.
    has_level: bool = False
    # If some are random walks, fresh hidden states soon leave the data behind.
    stationary: bool = True
    # Whether no hidden state is random.
    certain: bool = False
    # Whether its filter integrates the hidden states out. If not, it takes each draw's own.
    filters_paths: bool = True
    # How many particles its filter usually has, if any, and how many numbers an item holds in `own`, and always.
    particles: int = 0
    held: int = 0
    carried: int = 0
    # What `filter` does with the hidden states, and whatever the future takes as given.
    treatment: str
    notes: tuple[str, ...] = ()

    @property
    def periods(self) -> int:
        return len(self.series) - self.presample

    @property
    def y(self) -> np.ndarray:
        return self.series[self.presample :]

    @property
    def used(self) -> np.ndarray:
        """(time, series): the values that the law of motion gives."""
        return np.ones(self.y.shape, bool)

    @property
    def outcomes(self) -> np.ndarray:
        """Those of them that count in the likelihood."""
        return self.used

    @property
    def counted(self) -> np.ndarray:
        """(time,): the periods that are not left out."""
        return ~np.isin(np.arange(self.periods), self.left_out)

    @property
    def sources(self) -> np.ndarray:
        """For each series, the one that it will repeat, or itself."""
        return np.arange(self.series.shape[1])

    def rows(self, start: int, stop: int, d: np.ndarray) -> np.ndarray:
        """(item, row, series): the data as each draw has them, presample first."""
        if self.completed is not None:
            return self.completed[d, start:stop]
        return np.broadcast_to(self.series[start:stop], (len(d), *self.series[start:stop].shape))

    def values(self, t: int, d: np.ndarray) -> np.ndarray:
        """(item, series): those of period t."""
        return self.rows(self.presample + t, self.presample + t + 1, d)[:, 0]

    def recent(self, t: int, d: np.ndarray) -> np.ndarray:
        """(item, series * lag): those before period t, newest first."""
        rows = self.rows(t, t + self.presample, d[:1] if self.completed is None else d)
        flat = np.nan_to_num(rows[:, ::-1].reshape(len(rows), self.presample * self.series.shape[1]))
        return np.broadcast_to(flat, (len(d), flat.shape[1]))

    def origin_lags(self, d: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The lags at the forecast origin."""
        return self.recent(self.periods, d)

    @abstractmethod
    def first(self, d: np.ndarray, rng: np.random.Generator) -> Hidden:
        """Fresh states just before period 0."""

    @abstractmethod
    def own(self, d: np.ndarray, t: int) -> Hidden:
        """The draws' own states in a period of the fitted sample. Student-t weights stay in the shocks."""

    @abstractmethod
    def move(
        self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray, rng: np.random.Generator, condition: Condition
    ) -> tuple[Hidden, Any]:
        """Period t's states from those before, and the log probability of the regimes that were conditioned."""

    def held_still(
        self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray, rng: np.random.Generator, regime: int
    ) -> Hidden:
        """Period t's states, for a response within one `regime`."""
        return self.move(d, t, hidden, recent, rng, Condition(regime if self.regimes > 1 else FREE))[0]

    @abstractmethod
    def system(self, d: np.ndarray, t: int, hidden: Hidden) -> System: ...

    @abstractmethod
    def filter(self, d: np.ndarray, rng: np.random.Generator, particles: int) -> Filtered: ...

    @property
    def system_size(self) -> int:
        """How many numbers an item holds with its period's system."""
        return self.series.shape[1] ** 2 * (self.presample + 2) + self.carried

    @property
    def simulation_size(self) -> int:
        """And how many it needs to be `simulated` from states that have just moved."""
        return self.system_size

    def simulated(
        self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A draw of period t's series, with their means and standard deviations."""
        system = self.system(d, t, hidden)
        mean, noise = system.mean(recent), rng.standard_normal((len(d), system.impact.shape[-1]))
        return mean + np.einsum("bij,bj->bi", system.impact, noise), mean, np.linalg.norm(system.impact, axis=-1)

    def replayed(self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray) -> Hidden:
        """The draws' `own` states, had the series taken these `recent` values. `hidden` is empty at first."""
        return self.own(d, t)

    def probabilities(self, d: np.ndarray, rng: np.random.Generator, particles: int) -> np.ndarray:
        return self.filter(d, rng, particles).probabilities

    def shocks(self, d: np.ndarray, t: int, system: System, errors: np.ndarray) -> np.ndarray:
        """(item, shock), from which `system.impact` makes these errors of a period of the sample."""
        return np.linalg.solve(system.impact, errors[..., None])[..., 0]

    def innovations(self, d: np.ndarray) -> np.ndarray | None:
        """(item, time): the standardised steps of log-volatility, if the model has it."""
        return None


def shifted(recent: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.concatenate([y, recent], axis=1)[:, : recent.shape[1]]


def pick(hidden: Hidden, index: Any) -> Hidden:
    return {name: values[index] for name, values in hidden.items()}


def chosen(rng: np.random.Generator, weights: np.ndarray) -> np.ndarray:
    """An index along the last axis, in proportion to the weights."""
    cdf = weights.cumsum(axis=-1)
    return (cdf[..., :-1] <= rng.random(cdf.shape[:-1])[..., None] * cdf[..., -1:]).sum(axis=-1)


def next_regimes(rng: np.random.Generator, probabilities: np.ndarray, condition: Condition) -> tuple[np.ndarray, Any]:
    """From (item, unit, regime) probabilities."""
    conditioned, drawn = np.asarray(condition.regime) != FREE, chosen(rng, probabilities)
    if not conditioned.any():
        return drawn, 0.0
    regime = np.where(conditioned, condition.regime, drawn)
    with np.errstate(divide="ignore"):
        return regime, np.log(
            np.where(conditioned, np.take_along_axis(probabilities, regime[..., None], -1)[..., 0], 1)
        ).sum(-1)


def next_level(
    rng: np.random.Generator, last: np.ndarray, slope: Any, sd: np.ndarray, condition: Condition, origin: Any = 0.0
) -> Any:
    """One step of an AR(1), drawn exactly given its next conditioned value, which is measured from `origin`."""
    mean, variance = slope * last, sd**2
    if condition.gap >= 0:
        reach, later = slope**condition.gap, variance * sum(slope ** (2 * k) for k in range(condition.gap))
        total = reach**2 * variance + later
        mean, variance = (
            mean + reach * variance * (origin + condition.level - reach * mean) / total,
            variance * later / total,
        )
    return mean + np.sqrt(variance) * rng.standard_normal(last.shape)


def student_scale(rng: np.random.Generator, df: np.ndarray) -> np.ndarray:
    """What makes normal errors Student-t. It is 1 where `df` is infinite."""
    if not (finite := np.isfinite(df)).any():
        return np.ones(df.shape)
    half = np.where(finite, df, 2) / 2
    return np.where(finite, np.sqrt(half / rng.standard_gamma(half)), 1)


def in_batches(function: Callable[[np.ndarray], Any], count: int, numbers: int) -> Any:
    """`function` of positions 0 to `count`, a few at a time if each needs many `numbers` in memory."""
    size = max(1, _BYTES // (8 * max(numbers, 1)))
    return _joined([function(np.arange(start, min(start + size, count))) for start in range(0, count, size)])


def _joined(parts: list[Any]) -> Any:
    if isinstance(first := parts[0], dict):
        return {name: _joined([part[name] for part in parts]) for name in first}
    if isinstance(first, tuple):
        columns = [_joined(list(column)) for column in zip(*parts, strict=True)]
        return type(first)(*columns) if hasattr(first, "_fields") else tuple(columns)
    return None if first is None else np.concatenate(parts)
