"""An edited model function's results. Each series is read as a unit with one variable, and shares its unit's chain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd

from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.statespace.function import DATES, EXOGENOUS, SERIES, SIMULATED, Lagging, held
from macrozoo.kernels.statespace.general import FunctionStateSpace
from macrozoo.kernels.statespace.system import Condition
from macrozoo.kernels.trace.point import Values
from macrozoo.models.dated import last_days
from macrozoo.models.panel_ms_midas import indicators
from macrozoo.models.panel_ms_midas.course import RaggedEnd
from macrozoo.record.function import FittedFunction
from macrozoo.record.motion import STATE_SPACE_USES, Timeline

_OBSERVED = "observed"


class RaggedStateSpace(FunctionStateSpace, RaggedEnd):
    complete: np.ndarray  # (time, series): the rows with a value, its lags and every indicator
    # Whether the draws have paths of their own for these data.
    fitted: bool

    @property
    def used(self) -> np.ndarray:
        return self.complete

    def origin_lags(self, d: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        start = self.last_complete
        if start < self.periods and not self.fitted:
            raise NotApplicable(
                "After an edit of the likelihood, an update forecasts only from new data that end with every series. "
                "Fit the new data, or give them to fit.forecast as conditions."
            )
        recent, hidden = self.recent(start, d), self.own(d, start - 1)
        for t in range(start, self.periods):
            hidden = self.retraced(d, t, self.move(d, t, hidden, recent, rng, Condition())[0])
            recent = self.filled(d, t, hidden, recent, rng)
        return recent


class RaggedFunction(FittedFunction):
    """Effects take the place of responses, and come from the stored coefficients."""

    uses = ("simulation", *STATE_SPACE_USES)
    dated: "RaggedArguments"

    def _given(self, series: np.ndarray, tables: Mapping[str, pd.DataFrame], periods: pd.PeriodIndex) -> Values:
        own = self.dated.own_series(series, len(self.periods) + len(series) - len(self.series))
        return super()._given(np.where(np.isnan(own), self.dated.location, own), tables, periods)

    def state_space(self, use: str, draws: Values, timeline: Timeline, rng: np.random.Generator) -> RaggedStateSpace:
        dated, known, periods = self.dated, len(timeline.series) - timeline.presample, len(timeline.periods)
        series, outside = dated.own_series(timeline.series, known), indicators.by_unit(timeline, rng)
        first = np.unique(dated.unit, return_index=True)[1]
        location, scale = (timeline.design[f"indicator_{name}"][first, None] for name in ("location", "scale"))
        z = np.array([[one.observed for one in own.values()] for own in outside]).transpose(2, 0, 3, 1)
        z, d = (z - location) / scale, np.arange(len(timeline.path))
        later = [[[one.values(d, t) for one in own.values()] for own in outside] for t in range(dated.split, periods)]
        later = (np.array(later).transpose(3, 0, 1, 4, 2) - location) / scale

        windows = np.lib.stride_tricks.sliding_window_view(np.isnan(series), 1 + dated.lags, axis=0)[-known:]
        complete = ~windows.any(axis=-1) & ~np.isnan(z[:known]).any(axis=(2, 3))[:, dated.unit]
        # The likelihood sees zeros in rows that are not complete. A simulation fills them in.
        simulating = use in ("forecasts", "simulation")
        given = self._given(timeline.series, timeline.tables, timeline.periods)
        given |= {_OBSERVED: held(complete | simulating, periods), **dated.indicators(z)}
        reading, drivers = self.reading(use, periods - len(self.periods)), tuple(outside[0])
        found = RaggedStateSpace(reading, {**draws, SIMULATED: later}, given, known, self.regimes, drivers, False)
        found.series, found.columns, found.complete = series, dated.columns, complete
        found.fitted, found.carried = known == timeline.path.shape[-1], found.carried + later[0].size
        found.notes = tuple(note for own in outside for note in indicators.notes(own, found.last_complete < known))
        return found


@dataclass(frozen=True)
class RaggedArguments:
    """For the series in `columns` of the data, each with its `unit`, `location` and `scale`.

    The sample has (time, series) flags `observed`, and standardised indicators `z`: (time, unit, lag, indicator).
    """

    fitted: ClassVar[type[FittedFunction]] = RaggedFunction

    lags: int
    columns: np.ndarray
    unit: np.ndarray
    location: np.ndarray
    scale: np.ndarray
    observed: np.ndarray
    z: np.ndarray

    @property
    def lagging(self) -> Lagging:
        return Lagging(self._arguments, self._presample, self.location[:, None], self.scale[:, None], True, self.unit)

    def outside(self, tables: Mapping[str, pd.DataFrame], periods: pd.PeriodIndex) -> Values:
        """Past the sample, all stays as it last was, until a state space says otherwise."""
        found = {_OBSERVED: held(self.observed, len(periods)), DATES: last_days(periods)}
        return {**found, **self.indicators(held(self.z, len(periods)))}

    @property
    def split(self) -> int:
        """From this period on, each draw has its own indicators: after the last that every unit has whole."""
        whole = ~np.isnan(self.z).any(axis=(2, 3))
        return min(len(whole) - int(whole[::-1].argmax(axis=0).max()), len(whole) - 1)

    def indicators(self, z: np.ndarray) -> Values:
        return {EXOGENOUS: np.nan_to_num(z), SIMULATED: np.nan_to_num(z[self.split :])}

    def own_series(self, values: np.ndarray, periods: int) -> np.ndarray:
        """The last so many periods of the data, with their presample."""
        padded = np.vstack([self.location, values[:, self.columns]])
        return padded[-periods - self._presample :]

    def of_series(self, values: Any) -> Values:
        """`y` and `x`, from all the data as a (date, unit * variable) array."""
        series = jnp.vstack([self.location, values[:, self.columns]])[-len(self.observed) - self._presample :]
        found = self._arguments({SERIES: series, _OBSERVED: self.observed, DATES: None, **self.indicators(self.z)})
        return {name: found[name] for name in ("y", "x")}

    @property
    def _presample(self) -> int:
        """A state space has one lag at least."""
        return max(self.lags, 1)

    def _arguments(self, given: Values) -> Values:
        series, seen, start = ((given[SERIES] - self.location) / self.scale).T, given[_OBSERVED].T, self._presample
        x = [series[:, start - lag : -lag, None] for lag in range(1, self.lags + 1)]
        z = jnp.concatenate([given[EXOGENOUS][: self.split], given[SIMULATED]]).transpose(1, 0, 3, 2)[self.unit]
        return {
            "y": jnp.where(seen, series[:, start:], 0),
            "x": jnp.where(seen[..., None], jnp.concatenate([jnp.zeros((*seen.shape, 0)), *x], axis=-1), 0),
            "z": jnp.where(seen[..., None, None], z, 0),
            _OBSERVED: seen,
            DATES: given[DATES],
        }
