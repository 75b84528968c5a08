"""The state space and the generalised impulse responses of any model function that can be read."""

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.statespace.function import SERIES
from macrozoo.kernels.statespace.generalised_irf import FREE, Dynamics
from macrozoo.kernels.statespace.names import OBSERVED, PATH, VOLATILITY
from macrozoo.kernels.statespace.particles import is_exact, particle_filter
from macrozoo.kernels.statespace.paths import Control, GaussianPath, Rule
from macrozoo.kernels.statespace.period import Moment
from macrozoo.kernels.statespace.reading import Read, Reading
from macrozoo.kernels.statespace.system import LEVEL, REGIME, Condition, Filtered, Hidden, StateSpace, System
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.trees import length, take
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.kernels.xla.prng import PHILOX

# In a draw's parameters: (unit, regime, shock, shock), from the identified shocks to the recursive ones.
ROTATION = "(rotation)"

_WINDOW, _SCALE = "window on ", "error scale"
_BURN_IN = 100
# By whether the function looks back on its paths only a few periods. Otherwise each particle holds them whole.
_PARTICLES = {True: 400, False: 100}


class FunctionStateSpace(StateSpace):
    """Its hidden states are the windows on each path and on the series. `known` periods of those have data.

    If the mean is not linear, a period's system is its tangent at the series in the window. With `uncertainty`, the
    steps of log-volatility are shocks.
    """

    def __init__(
        self,
        reading: Reading,
        draws: Values,
        given: Values,
        known: int,
        regimes: int,
        drivers: tuple[str, ...],
        uncertainty: bool,
    ) -> None:
        self._reading, self._sites, self._given, self._uncertainty = reading, draws, given, uncertainty
        model, windows = reading.model, reading.program.windows
        self.presample, self.regimes, self.drivers = model.lagging.presample, regimes, drivers
        self.series = given[SERIES][: self.presample + known]
        self.columns, self.units = np.arange(self.series.shape[1]), np.arange(model.lagging.chain_count)
        self.feedback, self.ruled = reading.has_feedback, isinstance(model.paths.get(PATH), Rule)
        self.certain = not (self.feedback or model.stepped) and model.is_normal
        self.has_level = reading.volatility is not None
        walks = any(isinstance(path, GaussianPath) and not path.stationary for path in model.paths.values())
        self.stationary = self.feedback or not walks
        one = np.zeros(1, int)
        self.held = self.carried = sum(
            rows.size for rows in reading.program.windows_of(draws, given[SERIES], one, one).values()
        )
        drawn = ", ".join(repr(name) for name in model.stepped)
        self.particles = 0 if is_exact(model) else _PARTICLES[all(windows[name].size for name in model.stepped)]
        self.treatment = (
            f"A particle filter integrates out {drawn}." if self.particles else "Hidden states are summed out exactly."
        )

    @property
    def _draws(self) -> Values:
        return self._sites if self.completed is None else {**self._sites, SERIES: self.completed}

    @cached_property
    def outcomes(self) -> np.ndarray:  # type: ignore[override]
        t = np.arange(self.periods)
        errors = self._reading.held(self._draws, 0 * t, t, self._given).errors
        return np.broadcast_to(errors.weight != 0, errors.mean.shape).reshape(self.y.shape) | ~self.counted[:, None]

    def first(self, d: np.ndarray, rng: np.random.Generator) -> Hidden:
        return self._hidden(self._reading.begin(self._draws, d, self._given, _keys(rng, len(d))), -1)

    def own(self, d: np.ndarray, t: int) -> Hidden:
        return self._hidden(self._reading.program.windows_of(self._draws, self._given[SERIES], d, t + 0 * d), t)

    def move(
        self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray, rng: np.random.Generator, condition: Condition
    ) -> tuple[Hidden, Any]:
        if (np.asarray(condition.regime) != FREE).any():
            self._reading.require_imposable()
        regime = np.broadcast_to(condition.regime, self.units.shape).astype(int)
        control = regime, np.int64(condition.gap), np.float64(condition.level)
        moved = self._reading.move(
            self._draws, d, t, _windows(hidden), self._given, recent, _keys(rng, len(d)), control
        )
        return {**self._hidden(moved[0], t), _SCALE: moved[2]}, moved[1]

    def retraced(self, d: np.ndarray, t: int, hidden: Hidden) -> Hidden:
        """With the draws' own paths up to period t, in place of any that were drawn afresh."""
        return {**hidden, **{name: rows for name, rows in self.own(d, t).items() if name != _WINDOW + SERIES}}

    def replayed(self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray) -> Hidden:
        if not (self.feedback and hidden):
            return self.own(d, t)
        moved = self.move(d, t, hidden, recent, np.random.default_rng(0), Condition())[0]
        follow = {_WINDOW + SERIES, *((_WINDOW + PATH, REGIME) if self.ruled else ())}
        return {name: moved[name] if name in follow else rows for name, rows in self.own(d, t).items()}

    def system(self, d: np.ndarray, t: int, hidden: Hidden) -> System:
        windows = _windows(hidden)
        found = self._reading.read(self._draws, d, t, windows, self._given, tangent=True)
        intercept, slopes = tangent(self._reading, found, windows, t)
        root = found.errors.root * hidden[_SCALE][:, :, None] if _SCALE in hidden else found.errors.root
        impact = (root[:, :, :, None] * np.eye(root.shape[1])[:, None, :, None]).reshape(len(d), len(self.columns), -1)
        return System(intercept - found.drivers.sum(axis=-1), found.drivers, slopes, np.asarray(impact))

    @property
    def simulation_size(self) -> int:
        return self.carried + len(self.columns) * self._reading.model.lagging.scale.shape[1]

    def simulated(
        self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """States that have just moved hold the `recent` values, so the function gives the mean with no tangent."""
        if _SCALE not in hidden:
            return super().simulated(d, t, hidden, recent, rng)
        errors = self._reading.read(self._draws, d, t, _windows(hidden), self._given).errors
        root = errors.root * hidden[_SCALE][:, :, None]
        mean = np.asarray(errors.mean)
        y = mean + np.einsum("buij,buj->bui", root, rng.standard_normal(mean.shape))
        return y.reshape(len(d), -1), mean.reshape(len(d), -1), np.linalg.norm(root, axis=-1).reshape(len(d), -1)

    def innovations(self, d: np.ndarray) -> np.ndarray | None:
        if not (self.has_level and self._uncertainty):
            return None
        draw, t = np.repeat(d, self.periods), np.tile(np.arange(self.periods), len(d))
        return self._reading.held(self._draws, draw, t, self._given).volatility[:, 1].reshape(len(d), -1)

    def filter(self, d: np.ndarray, rng: np.random.Generator, particles: int) -> Filtered:
        sizes = {"periods": self.periods, "regimes": self.regimes, "particles": particles if self.particles else 1}

        def one(item: tuple[Values, Array]) -> Any:
            key = jax.random.wrap_key_data(item[1], impl=PHILOX)
            return particle_filter(self._reading.model, item[0], self._given, key, **sizes)

        with jax.enable_x64():
            log_density, probabilities, last, variance = Mapped(one)((take(self._draws, d), _keys(rng, len(d))))
        if not np.isfinite(log_density).all():
            raise NotApplicable(f"In some period, no particle gives {OBSERVED!r} a finite density. Use more particles.")
        return Filtered(log_density, probabilities, self._hidden(last, self.periods - 1), variance=variance)

    def _hidden(self, windows: Values, t: int) -> Hidden:
        def current(name: str) -> np.ndarray:
            window = self._reading.program.windows[name]
            return windows[name][:, -1 if window.size else t + window.extra]

        count = length(windows)
        regime = current(PATH).reshape(count, -1) if PATH in windows else np.zeros((count, len(self.units)), int)
        level = {LEVEL: current(VOLATILITY)} if self.has_level else {}
        return {REGIME: regime, **level, **{_WINDOW + name: rows for name, rows in windows.items()}}


def tangent(reading: Reading, found: Read, windows: Values, t: int) -> tuple[np.ndarray, np.ndarray]:
    """(item, series) intercepts, and the slopes with which they give the mean at the windows' own lags."""
    window, slopes = reading.program.windows[SERIES], np.nan_to_num(found.slopes, posinf=0, neginf=0)
    end = window.size - 1 if window.size else t + window.extra
    recent = windows[SERIES][:, end - window.extra : end][:, ::-1].reshape(len(slopes), -1)
    return found.errors.mean.reshape(len(slopes), -1) - np.einsum("bij,bj->bi", slopes, recent), slopes


def dynamics(reading: Reading, given: Values, date: int | None, uncertainty: bool) -> Dynamics:
    """Every pair starts at `date`, if it is given. With `uncertainty`, the first shock is log-volatility's step."""
    model = reading.model

    def start(values: Values, drawn: Array, regime: Array) -> tuple[Values, Array]:
        t = (drawn if date is None else jnp.full_like(drawn, date)) - 1
        return model.program.windows_at(values, given[SERIES], t), t

    def step(values: Values, state: tuple[Values, Array], key: Array, impulse: Array, forced: Array) -> Any:
        path_key, scale_key, normal_key = jax.random.split(key, 3)
        now = model.advanced(Moment(values, state[0], jax.tree.map(jnp.asarray, given), state[1]))
        now = model.moved(now, path_key, Control(forced, impulse=impulse[0] * uncertainty))[0]
        errors, shape = model.errors(now), model.lagging.scale.shape
        regime = model.get(now, PATH).ravel() if PATH in model.paths else jnp.zeros(shape[0], int)
        push = impulse[int(uncertainty) :].reshape(shape)
        if ROTATION in values:
            push = (values[ROTATION][jnp.arange(shape[0]), regime] * push[:, None]).sum(axis=-1)
        shocks = model.error_scale(scale_key, errors) * jax.random.normal(normal_key, shape) + push
        y = (errors.mean + (errors.root * shocks[:, None]).sum(axis=-1)).ravel()
        return (model.set(now, SERIES, y[None]).windows, now.t), (y, regime[0])

    return Dynamics(start, step)


def simulate(reading: Reading, values: Values, given: Values, key: Array) -> tuple[Array, Values]:
    """New series, presample first, and the paths behind them. The presample is the end of a short run from zero."""
    model, presample, step = reading.model, reading.model.lagging.presample, dynamics(reading, given, 0, False).step

    def run(series: Array, periods: int, key: Array) -> tuple[Array, Values]:
        def period(state: tuple[Values, Array], key: Array) -> Any:
            state, (y, _) = step(values, state, key, jnp.zeros(series.shape[1]), jnp.array(FREE))
            return state, (
                y,
                {name: model.get(Moment(values, state[0], given, state[1]), name) for name in model.stepped},
            )

        start = model.program.windows_at(values, series, jnp.array(-1)), jnp.array(-1)
        y, paths = lax.scan(period, start, jax.random.split(key, periods))[1]
        return jnp.concatenate([series[:presample], y]), paths

    early_key, key = jax.random.split(key)
    early = run(jnp.zeros(given[SERIES].shape), min(reading.periods, _BURN_IN), early_key)[0]
    series, paths = run(early[-presample:], reading.periods, key)
    for name, rows in paths.items():
        axis, extra = model.paths[name].axis, model.paths[name].extra
        whole = jnp.concatenate([jnp.moveaxis(values[name], axis, 0)[: max(extra, 0)], rows[max(-extra, 0) :]])
        paths[name] = jnp.moveaxis(whole, 0, axis)
    return series, paths


def _windows(hidden: Hidden) -> Values:
    return {name.removeprefix(_WINDOW): rows for name, rows in hidden.items() if name.startswith(_WINDOW)}


def _keys(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.integers(2**32, size=(count, 2), dtype="u4")
