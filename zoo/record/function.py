"""A fit's model function, from which results are read wherever its stored reduced form cannot follow it."""

import contextlib
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import cloudpickle
import numpy as np
import pandas as pd

from macrozoo.data.dates import following
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace.function import EXOGENOUS, SERIES, Lagging, SeriesFunction, held
from macrozoo.kernels.statespace.general import FunctionStateSpace, tangent
from macrozoo.kernels.statespace.reading import Reading, agree
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.trees import length, take
from macrozoo.record.motion import AHEAD, NONLINEAR, Timeline
from macrozoo.record.names import PATH, UNCERTAINTY, VOLATILITY

# What each use needs of a reading.
NEEDS: dict[str, dict[str, bool]] = {
    "responses": {},
    **dict.fromkeys(("generalised responses", "simulation", "forecasts"), {"paths": True}),
    "decompositions": {"lags": True},
    "filters": {"filters": True},
}
# So many periods past the sample are searched for a change that the sample does not show, such as a dated break.
_FAR = 600


class Dated(Protocol):
    """How a model function's dated arguments are made, and the class that reads a fit's results with them."""

    fitted: ClassVar[type["FittedFunction"]]

    @property
    def lagging(self) -> Lagging: ...

    def outside(self, tables: Mapping[str, pd.DataFrame], periods: pd.PeriodIndex) -> Values:
        """The dated arrays that the function is given beside its series. The tables may end sooner."""


@dataclass(frozen=True)
class FittedFunction:
    """With the sample's `series`, `tables` and `periods`, and two draws as `probes`.

    With `uncertainty`, log-volatility's step is one of the model's structural shocks.
    """

    uses: ClassVar[tuple[str, ...]] = tuple(NEEDS)

    function: SeriesFunction
    dated: Dated
    series: np.ndarray
    tables: Mapping[str, pd.DataFrame]
    periods: pd.PeriodIndex
    probes: Values
    regimes: int
    uncertainty: bool
    _readings: dict[int, Reading] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """A notebook's function has no name to be found by."""
        content = cloudpickle.dumps([getattr(self, each.name) for each in fields(self) if each.init])
        return _unpickled, (type(self), content)

    def given(self, ahead: int = 0) -> Values:
        return self._given(self.series, self.tables, self.periods.append(following(self.periods, ahead)))

    def _given(self, series: np.ndarray, tables: Mapping[str, pd.DataFrame], periods: pd.PeriodIndex) -> Values:
        series = held(series, self.function.lagging.presample + len(periods))
        return {SERIES: series, **self.dated.outside(tables, periods)}

    def reading(self, use: str, ahead: int = 0) -> Reading:
        """For the sample and so many periods more. Raises `NotApplicable` if it cannot serve the `use`."""
        with numerics():
            try:
                found = self._reading(0)
                found.require(**NEEDS[use])
                if self.uncertainty and use == "generalised responses" and found.volatility is None:
                    raise NotApplicable(
                        f"The shock to {UNCERTAINTY} is the step of {VOLATILITY!r}. Make that site one Autoregression "
                        "or RandomWalk."
                    )
                (found := self._reading(ahead)).require()
            except NotApplicable as fault:
                raise NotApplicable(f"This model function gives no {use}. {fault}") from None
        return found

    def trace(self) -> None:
        with numerics(), contextlib.suppress(NotApplicable):  # Each use gives the reason.
            self._reading(0)

    def _reading(self, ahead: int) -> Reading:
        if ahead not in self._readings:
            sample = self._reading(0) if ahead else None
            self._readings[ahead] = Reading(self.function, self.given(ahead), self.probes, sample)
        return self._readings[ahead]

    def state_space(self, use: str, draws: Values, timeline: Timeline, rng: np.random.Generator) -> FunctionStateSpace:
        reading = self.reading(use, len(timeline.periods) - len(self.periods))
        drivers = [*timeline.tables.get(EXOGENOUS, ()), *[UNCERTAINTY] * reading.model.volatility_in_mean]
        given = self._given(timeline.series, timeline.tables, timeline.periods)
        known = len(timeline.series) - timeline.presample
        return FunctionStateSpace(reading, draws, given, known, self.regimes, tuple(drivers), self.uncertainty)

    def reduced_form(self, draws: Values, t: int) -> Values:
        """Period t's VAR in each regime, as (draw, [unit,] regime, variable, ...) `coefs` and `root`.

        A panel's regressors are each unit's own lags, unless some unit responds to another's.
        """
        reading, d, given = self.reading("responses"), np.arange(length(draws)), self.given()
        lagging, windows = self.function.lagging, reading.program.windows_of(draws, given[SERIES], d, t + 0 * d)
        found = [reading.held(draws, d, t, given, regime, tangent=True) for regime in range(self.regimes)]
        intercepts, slopes = (
            np.stack(part, axis=1) for part in zip(*(tangent(reading, each, windows, t) for each in found), strict=True)
        )
        units, n = lagging.scale.shape
        by_unit = slopes.reshape(len(d), self.regimes, units, n, lagging.presample, units, n)
        own = np.einsum("dkuilUj,uU->dkuilj", by_unit, np.eye(units))
        lagged = own if np.count_nonzero(own) == np.count_nonzero(slopes) else by_unit
        coefs = np.concatenate([each.reshape(*own.shape[:4], -1) for each in (intercepts, lagged)], axis=-1)
        parts = {"coefs": coefs.swapaxes(1, 2), "root": np.stack([each.errors.root for each in found], axis=2)}
        return {
            "lags": np.full(len(d), lagging.presample),
            **{k: v if lagging.panel else v[:, 0] for k, v in parts.items()},
        }

    @cached_property
    def is_proportional(self) -> bool:
        """Whether each regime's VAR changes over the sample in the size of its errors alone."""
        reading, t = self.reading("responses"), np.arange(len(self.periods))
        for d, regime in np.ndindex(length(self.probes), self.regimes):
            found = reading.held(self.probes, d + 0 * t, t, self.given(), regime, tangent=True)
            shapes = found.errors.root / found.errors.root[..., :1, :1]
            if not _is_steady([shapes, found.slopes] if reading.is_linear else shapes):
                return False
        return True

    def hidden_violations(self) -> dict[str, float]:
        """Of assumptions of a stored reduced form that may hold at every draw in the sample, and fail outside it."""
        with numerics():
            try:
                if not self._reading(0).is_affine:
                    self.reading("responses")
                    return {NONLINEAR: 1.0}
                return {} if self._reading(0).ignores_time or self._stays_put() else {AHEAD: 1.0}
            except NotApplicable:  # The function says no more than the draws do.
                return {}

    def _stays_put(self) -> bool:
        """Whether the periods past the sample are all as its last is, when series and paths stand still."""
        reading, given = self.reading("responses", _FAR), self.given(_FAR)
        t = len(self.periods) - 1 + np.arange(_FAR)
        still = reading.program.windows_of(self.probes, given[SERIES], 0 * t, t[:1] + 0 * t)
        still = {name: np.broadcast_to(rows[:, -1:], rows.shape) for name, rows in still.items()}
        for regime in range(self.regimes):
            windows = {k: np.full_like(rows, regime) if k == PATH else rows for k, rows in still.items()}
            found = reading.read(self.probes, 0 * t, t, windows, given)
            if not _is_steady([found.errors, found.priors]):
                return False
        return True


def _is_steady(arrays: Any) -> bool:
    return agree(arrays, take(arrays, np.zeros(length(arrays), int)))


class Edits(NamedTuple):
    """The `model` and the `priors` that a fit was given."""

    model: Any
    priors: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (Edits, cloudpickle.dumps(list(self)))


def _unpickled(kind: type, content: bytes) -> Any:
    return kind(*pickle.loads(content))
