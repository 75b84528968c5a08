"""One origin of a backtest: the model and each benchmark forecast from the same window, and are scored."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from macrozoo.analysis.forecasting import conditions, nowcast
from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.analysis.summary import parameter_table
from macrozoo.data import mixed, spans
from macrozoo.kernels.errors import kind_of
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace import forecasting
from macrozoo.kernels.statespace.system import DATED
from macrozoo.models.definition import analysed
from macrozoo.models.inputs import SampleOptions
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
    # So many of the first outcomes are those of the window's own last periods.
    back: int = 0

    def __call__(self, device: Devices) -> Steps[Result]:
        record = yield from padding.fitted(self.task, self.extra if self.padded else None, device)
        ensemble, name = self._ensemble(record), self.task.name
        found, r_hat = {name: _scored(ensemble, self.outcomes, self.back)}, {name: _largest_r_hat(record)}
        series, lags = (
            record.data.to_numpy().reshape(-1, self.outcomes.shape[1]),
            max(1, ensemble.information.options["lags"]),
        )
        with numerics():
            if AR in self.benchmarks:
                found[AR] = self._classical(self._autoregressions(ensemble.information, series, lags))
            if VAR in self.benchmarks:
                blocks = np.split(series, len(record.units) or 1, axis=1)
                found[VAR] = self._classical(
                    [_vector_autoregression(block, lags, len(self.outcomes)) for block in blocks]
                )
        if ONE_REGIME in self.benchmarks:
            found[ONE_REGIME], r_hat[ONE_REGIME] = yield from self._one_regime(record, ensemble, device)
        for each in found.values():  # What the window had seen is no forecast.
            each[: self.back][~np.isnan(series[len(series) - self.back :])] = np.nan
        notes = [note for note in ensemble.notes if kind_of(note) != DATED]
        return Result(found, r_hat, notes)

    def _ensemble(self, record: Record) -> Ensemble:
        information, horizon = InformationSet.of(record), len(self.outcomes) - self.back
        information = conditions.continued(information, {}, information.ahead(horizon), hold=True)
        return Ensemble.of(record, "forecasts", None, None, self.task.schedule.seed, horizon, information)

    def _autoregressions(self, information: InformationSet, series: np.ndarray, lags: int) -> list[Any]:
        """A slower series has one at its own frequency, whose lags reach as far back."""
        dates, found = information.dates.append(information.ahead(len(self.outcomes) - self.back)), []
        counted = ~spans.flags(information.sample_options.get("leave_out"), dates)
        for column, values in enumerate(
            np.pad(series, ((0, len(dates) - len(series)), (0, 0)), constant_values=np.nan).T
        ):
            span = mixed.span_of(information.sums.get(column, np.ones(1)))
            ends, moments = (dates.asi8 + 1) % span == 0, np.full((2, len(dates)), np.nan)
            moments[:, ends] = _autoregression(values[ends], counted[ends], max(1, lags // span))
            found.append(moments[:, -len(self.outcomes) :])
        return found

    def _classical(self, parts: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        mean, sd = (np.column_stack(each) for each in zip(*parts, strict=True))
        return scores.of_normal(mean, sd, self.outcomes)

    def _one_regime(self, record: Record, ensemble: Ensemble, device: Devices) -> Steps[tuple[np.ndarray, float]]:
        """The model's own benchmark if it has one, and else `ms_svar` with one regime for each unit."""
        with numerics():
            parameters = analysed(record).one_regime(
                self.task.quiet_request().problem.arguments, len(ensemble.d), ensemble.rng
            )
        if parameters is not None:
            path = np.zeros((len(ensemble.d), len(record.units), len(record.periods)), int)
            plain = Ensemble(ensemble.information, parameters, path, ensemble.kept, ensemble.rng, len(self.outcomes))
            return _scored(plain, self.outcomes, 0), np.nan
        tables = [record.data.xs(unit, level="unit") for unit in record.units] or [record.data]
        parts, r_hats = [], []
        for table, outcomes in zip(tables, np.split(self.outcomes, len(tables), axis=1), strict=True):
            fit = yield from padding.fitted(self._plain_task(record, table), self.extra, device)
            parts.append(_scored(self._ensemble(fit), outcomes, self.back))
            r_hats.append(_largest_r_hat(fit))
        return np.concatenate(parts, axis=1), max(r_hats)

    def _plain_task(self, record: Record, table: pd.DataFrame) -> Task:
        own_lag = np.clip(ar1(table.to_numpy())[0], 0, 1).tolist()
        shared = {k: v for k, v in record.sample_options.items() if k in SampleOptions.model_fields}
        options = analysed(record).benchmark_options() or {"lags": record.options["lags"], "own_lag": own_lag, **shared}
        # With one regime, successive draws are all but independent.
        schedule = replace(self.task.schedule, thin=1, tempering=0, lowest_power=0.0, search=Search.NONE)
        schedule = replace(schedule, warmup=min(schedule.warmup, 200))
        return Task("ms_svar", table, {**options, "regimes": 1}, "gibbs", schedule)


def _largest_r_hat(record: Record) -> float:
    return float(parameter_table(record.summarised, record.superchains)["r_hat"].max())


def _scored(ensemble: Ensemble, outcomes: np.ndarray, back: int) -> np.ndarray:
    found, paths = np.full((*outcomes.shape, len(scores.COLUMNS)), np.nan), []
    with numerics():
        for state_space in ensemble.state_spaces:
            last, recent = (
                state_space.own(ensemble.d, state_space.periods - 1),
                state_space.origin_lags(ensemble.d, ensemble.rng),
            )
            future = forecasting.unconditional(
                state_space,
                forecasting.Start(state_space.periods, ensemble.d, last, recent),
                len(outcomes) - back,
                ensemble.rng,
            )
            paths.append(future.y)
            found[back:, state_space.columns] = scores.of_draws(
                future.y, future.mean, future.sd, outcomes[back:, state_space.columns]
            )
    if ensemble.completed is not None:
        information, past = ensemble.information, ensemble.completed[:, -2 * nowcast.LONGEST_EDGE :]
        values = np.concatenate([past, ensemble.joined(paths)], axis=1)
        dates = information.dates.append(information.ahead(len(outcomes) - back))[-values.shape[1] :]
        values = nowcast.as_published(values, dates, information.sums)[:, -len(outcomes) :]
        bare, slower = scores.of_bare_draws(values, outcomes), list(information.sums)
        found[:back], found[:, slower] = bare[:back], bare[:, slower]
    return found


def _autoregression(series: np.ndarray, counted: np.ndarray, lags: int) -> np.ndarray:
    """(2, time): means and standard deviations after the last complete row, by least squares on those `counted`."""
    from statsmodels.tsa.arima_process import arma2ma

    rows, found = np.lib.stride_tricks.sliding_window_view(series, lags + 1)[:, ::-1], np.full((2, len(series)), np.nan)
    complete = np.flatnonzero(~np.isnan(rows).any(axis=1))
    used = rows[complete[counted[lags:][complete]]]
    if len(used) < lags + 3 or not (steps := len(rows) - 1 - complete[-1]):
        return found
    y, x = used[:, 0], np.column_stack([np.ones(len(used)), used[:, 1:]])
    coefs, recent = np.linalg.lstsq(x, y)[0], list(rows[complete[-1], :lags])
    variance = ((y - x @ coefs) ** 2).sum() / (len(y) - lags - 1)
    for _ in range(steps):
        recent.insert(0, coefs[0] + coefs[1:] @ recent[:lags])
    found[:, -steps:] = (
        recent[:steps][::-1],
        np.sqrt(variance * np.cumsum(arma2ma(np.r_[1, -coefs[1:]], [1], steps) ** 2)),
    )
    return found


def _vector_autoregression(series: np.ndarray, lags: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    from statsmodels.tsa.api import VAR as LeastSquares

    fit = LeastSquares(series).fit(lags)
    return fit.forecast(series[-lags:], horizon), np.sqrt(np.diagonal(fit.mse(horizon), 0, 1, 2))
