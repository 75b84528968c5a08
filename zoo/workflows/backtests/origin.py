"""One origin of a backtest: the model and each benchmark forecast from the same window, and are scored."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from macrozoo.analysis.forecasting import conditions
from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.analysis.summary import parameter_table
from macrozoo.kernels.errors import kind_of
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace import forecasting
from macrozoo.kernels.statespace.system import DATED
from macrozoo.models.definition import analysed
from macrozoo.models.var import ar1
from macrozoo.record.record import Record
from macrozoo.running.devices import Devices
from macrozoo.running.legs import Steps
from macrozoo.running.schedule import Search
from macrozoo.running.task import Task
from macrozoo.workflows.backtests import padding, scores

AR, ONE_REGIME, VAR = BENCHMARKS = ("AR", "one regime", "VAR")


class Result(NamedTuple):
    scores: dict[str, np.ndarray]  # by forecaster: (horizon, series, score)
    r_hat: dict[str, float]
    notes: list[str]


@dataclass(frozen=True)
class ForecastOrigin:
    """`extra` periods pad the window. If the model's own function cannot take them, it is not `padded`."""

    task: Task
    extra: int
    padded: bool
    outcomes: np.ndarray  # (horizon, series)
    benchmarks: tuple[str, ...]

    def __call__(self, device: Devices) -> Steps[Result]:
        record = yield from padding.fitted(self.task, self.extra if self.padded else None, device)
        ensemble, name = self._ensemble(record), self.task.name
        found, r_hat = {name: _scored(ensemble, self.outcomes)}, {name: _largest_r_hat(record)}
        series, lags = (
            record.data.to_numpy().reshape(-1, self.outcomes.shape[1]),
            max(1, ensemble.information.options["lags"]),
        )
        with numerics():
            if AR in self.benchmarks:
                found[AR] = self._classical([_autoregression(column, lags, len(self.outcomes)) for column in series.T])
            if VAR in self.benchmarks:
                blocks = np.split(series, len(record.units) or 1, axis=1)
                found[VAR] = self._classical(
                    [_vector_autoregression(block, lags, len(self.outcomes)) for block in blocks]
                )
        if ONE_REGIME in self.benchmarks:
            found[ONE_REGIME], r_hat[ONE_REGIME] = yield from self._one_regime(record, ensemble, device)
        notes = [note for note in ensemble.notes if kind_of(note) != DATED]
        return Result(found, r_hat, notes)

    def _ensemble(self, record: Record) -> Ensemble:
        information, horizon = InformationSet.of(record), len(self.outcomes)
        information = conditions.continued(information, {}, information.ahead(horizon), hold=True)
        return Ensemble.of(record, "forecasts", None, None, self.task.schedule.seed, horizon, information)

    def _classical(self, parts: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        mean, sd = (np.column_stack(each) for each in zip(*parts, strict=True))
        return scores.of_normal(mean, sd, self.outcomes)

    def _one_regime(self, record: Record, ensemble: Ensemble, device: Devices) -> Steps[tuple[np.ndarray, float]]:
        """The model's own benchmark if it has one, and else `ms_svar` with one regime for each unit."""
        with numerics():
            parameters = analysed(record).one_regime(
                self.task.request().problem.arguments, len(ensemble.d), ensemble.rng
            )
        if parameters is not None:
            path = np.zeros((len(ensemble.d), len(record.units), len(record.periods)), int)
            plain = Ensemble(ensemble.information, parameters, path, ensemble.kept, ensemble.rng, len(self.outcomes))
            return _scored(plain, self.outcomes), np.nan
        tables = [record.data.xs(unit, level="unit") for unit in record.units] or [record.data]
        parts, r_hats = [], []
        for table, outcomes in zip(tables, np.split(self.outcomes, len(tables), axis=1), strict=True):
            fit = yield from padding.fitted(self._plain_task(record, table), self.extra, device)
            parts.append(_scored(self._ensemble(fit), outcomes))
            r_hats.append(_largest_r_hat(fit))
        return np.concatenate(parts, axis=1), max(r_hats)

    def _plain_task(self, record: Record, table: pd.DataFrame) -> Task:
        own_lag = np.clip(ar1(table.to_numpy())[0], 0, 1).tolist()
        options = analysed(record).benchmark_options() or {"lags": record.options["lags"], "own_lag": own_lag}
        # With one regime, successive draws are all but independent.
        schedule = replace(self.task.schedule, thin=1, tempering=0, lowest_power=0.0, search=Search.NONE)
        schedule = replace(schedule, warmup=min(schedule.warmup, 200))
        return Task("ms_svar", table, {**options, "regimes": 1}, "gibbs", schedule)


def _largest_r_hat(record: Record) -> float:
    return float(parameter_table(record.summarised, record.superchains)["r_hat"].max())


def _scored(ensemble: Ensemble, outcomes: np.ndarray) -> np.ndarray:
    found = np.full((*outcomes.shape, len(scores.COLUMNS)), np.nan)
    with numerics():
        for state_space in ensemble.state_spaces:
            last, recent = (
                state_space.own(ensemble.d, state_space.periods - 1),
                state_space.origin_lags(ensemble.d, ensemble.rng),
            )
            future = forecasting.unconditional(
                state_space,
                forecasting.Start(state_space.periods, ensemble.d, last, recent),
                len(outcomes),
                ensemble.rng,
            )
            found[:, state_space.columns] = scores.of_draws(
                future.y, future.mean, future.sd, outcomes[:, state_space.columns]
            )
    return found


def _autoregression(series: np.ndarray, lags: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """By least squares on the complete rows. A series that ends early is forecast from its own last values."""
    from statsmodels.tsa.arima_process import arma2ma

    rows = np.lib.stride_tricks.sliding_window_view(series, lags + 1)[:, ::-1]
    complete = np.flatnonzero(~np.isnan(rows).any(axis=1))
    if len(complete) < lags + 3:
        return np.full(horizon, np.nan), np.full(horizon, np.nan)
    y, x = rows[complete, 0], np.column_stack([np.ones(len(complete)), rows[complete, 1:]])
    coefs, recent = np.linalg.lstsq(x, y)[0], list(rows[complete[-1], :lags])
    steps, variance = horizon + len(rows) - 1 - complete[-1], ((y - x @ coefs) ** 2).sum() / (len(y) - lags - 1)
    for _ in range(steps):
        recent.insert(0, coefs[0] + coefs[1:] @ recent[:lags])
    sd = np.sqrt(variance * np.cumsum(arma2ma(np.r_[1, -coefs[1:]], [1], steps) ** 2))
    return np.array(recent[:horizon][::-1]), sd[-horizon:]


def _vector_autoregression(series: np.ndarray, lags: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    from statsmodels.tsa.api import VAR as LeastSquares

    fit = LeastSquares(series).fit(lags)
    return fit.forecast(series[-lags:], horizon), np.sqrt(np.diagonal(fit.mse(horizon), 0, 1, 2))
