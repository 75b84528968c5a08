"""`mz.backtest`."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.analysis.forecasting.conditions import own_columns
from macrozoo.analysis.forecasting.ensemble import InformationSet, present_series
from macrozoo.analysis.summary import FitWarning
from macrozoo.data.dates import without_gaps
from macrozoo.data.layouts import units_of
from macrozoo.data.notices import DataNotice
from macrozoo.kernels.errors import InputError, MacrozooError, SamplingError, select
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.trace.point import Model
from macrozoo.results.backtest import Backtest
from macrozoo.running.goal import Goal
from macrozoo.running.legs import Job, ended_jobs
from macrozoo.running.progress import Reporter
from macrozoo.running.request import Request
from macrozoo.running.task import Task
from macrozoo.workflows.backtests import padding, scores
from macrozoo.workflows.backtests.origin import AR, BENCHMARKS, ONE_REGIME, VAR, ForecastOrigin, Result
from macrozoo.workflows.backtests.windows import Windows, check_one_sided
from macrozoo.workflows.batches.engine import Cluster


def backtest(
    name: str | Model,
    data: pd.DataFrame,
    *,
    start: Any,
    end: Any = None,
    every: int = 1,
    horizon: int = 12,
    benchmarks: str | Sequence[str] = (AR, ONE_REGIME),
    prepare: Callable[[pd.DataFrame], pd.DataFrame] | None = None,
    lead: int = 0,
    publication_lags: Mapping[str, int] | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    device: str | None = None,
    progress: bool = True,
    **keywords: Any,
) -> Backtest:
    """Fit a model to ever longer windows, forecast from each, and score it and its benchmarks against what followed.

    If it is interrupted, it returns the windows so far, with a warning.

    Args:
        name, data: as for `mz.fit`.
        start, end: where the first and the last window end. By default the last ends just before the data do.
        every: periods between one window's end and the next.
        horizon: how many periods each forecast covers.
        benchmarks: any of `"AR"`, `"one regime"` and `"VAR"`, each with the model's lags.
        prepare: makes the model's data from the rows of `data` up to a date. Filters and means belong here.
        lead: for a nowcast, how many of the indicators' periods are known after each window's end.
        publication_lags: with `missing="impute"`, how many periods late each series is published. By default, as late
            as it is at the end of `data`. A window lacks those values, and they are scored at horizons of 0 and less.
        scheduler, workers: as for `mz.batch`. With neither, the windows run here: in turn, or on a GPU together.
        device, progress, **keywords: as for `mz.fit`.
    """
    horizon, chosen = whole_number("forecast horizon", horizon, 1), tuple(select("benchmark", benchmarks, BENCHMARKS))
    for key, value in keywords.items():
        if key in (*Goal.model_fields, "out", "overwrite"):
            raise InputError(f"A backtest takes no {key}: it samples every window alike, and keeps only scores.")
        check_one_sided(value, key)
    cluster, say = Cluster(scheduler, workers, device), Reporter(progress).say
    if shared := scheduler is not None or workers is not None:
        cluster.check()
    ragged = bool(keywords.get("missing") == "impute" or keywords.get("aggregated"))
    windows = Windows(data, prepare, lead, publication_lags, ragged)
    back = 0 if windows.delays is None else int(windows.delays.max(axis=None))
    origins = windows.origins(start, end, every)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataNotice)  # They were shown for the whole sample.
        tasks = {o: Task.of(name, windows.data(o), windows.options(keywords, o)) for o in origins}
        request = [_checked(origin, task, chosen) for origin, task in tasks.items()][-1]
        if scheduler is None:
            tasks[origins[-1]].require_memory(request, whole=True)
        units = units_of(request.data)
        variables, first = list(request.data.columns), tasks[origins[0]]
        # The outcomes and scores of every window, and the values, means and spreads of one window's forecasts.
        count = len(origins) * (1 + len(scores.COLUMNS))
        if scheduler is None and not request.definition.motion.most_draws:
            count += 3 * first.schedule.chains * first.schedule.draws
        need = 8 * count * horizon * present_series(request.data)
        require_memory(f"A backtest to horizon {horizon:,}", need, "Use a shorter horizon, or fewer windows or draws.")
        outcomes = {o: windows.outcomes(windows.around(o, back, horizon), units, variables) for o in origins}
    places = without_gaps(windows.periods).get_indexer(origins)
    extra = dict(zip(origins, (places[-1] - places).tolist(), strict=True))
    padded = not request.edited or request.completion is not None or padding.is_harmless(first, extra[origins[0]])
    if not padded:
        say("The edited model reads the length of the sample or its statistics, so each window compiles anew.")
    jobs = {
        str(o): tasks[o].job(ForecastOrigin(tasks[o], extra[o], padded, outcomes[o], chosen, back), request, whole=True)
        for o in origins
    }

    results: dict[str, Result] = {}
    doubts = []
    try:
        ended = cluster.run(jobs, None, say, results) if shared else _here(jobs, device, results)
        for number, (origin, failure) in enumerate(ended, 1):
            say(f"{number}/{len(origins)} the window to {origin}: {f'failed. {failure}' if failure else 'scored'}")
            doubts += [f"The window to {origin} failed, and is left out. {failure}"] if failure else []
    except KeyboardInterrupt:
        if not results:
            raise
        doubts.append(f"The backtest was interrupted after {len(results)} of its {len(origins)} windows.")
    if not results:
        raise SamplingError(f"No window could be fitted. {doubts[0]}")
    done = {origin: results[str(origin)] for origin in origins if str(origin) in results}
    r_hat = pd.DataFrame([each.r_hat for each in done.values()], pd.PeriodIndex(list(done), name="origin"))
    information = InformationSet(
        request.definition, request.data, request.tables, {}, {}, origins, request.sample_options
    )
    held = [own_columns(information, key) for key in request.tables if key in request.definition.layout.tables]
    notes = [f"{', '.join(names)}: held at each window's last values." for names in held if names]
    if windows.delays is not None and back:
        late = ", ".join(f"{name} {periods}" for name, periods in windows.delays.max().items() if periods)
        notes.append(
            f"Each window lacks the last values of series that are published late, by up to so many periods: {late}."
        )
    notes += dict.fromkeys(note for each in done.values() for note in each.notes)
    found = Backtest(_table(done, outcomes, units, variables, back), r_hat, notes, doubts)
    for message in found.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return found


def _checked(origin: pd.Period, task: Task, benchmarks: Sequence[str]) -> Request:
    try:
        request = task.request()
    except InputError as error:
        raise InputError(f"In the window to {origin}: {error}") from None
    periods, width = len(request.problem.coords["time"]), request.data.shape[1] * request.problem.options["lags"] + 1
    if VAR in benchmarks and (
        request.definition.layout.has_holes or request.completion or request.data.shape[1] < 2 or periods <= width + 1
    ):
        raise InputError(
            f"The benchmark VAR needs two series or more, with no holes, and more rows than its {width} regressors. "
            f"The window to {origin} does not suit. Leave VAR out, or start later."
        )
    if ONE_REGIME in benchmarks and request.definition.layout.has_holes and request.completion:
        raise InputError("This model's benchmark with one regime imputes nothing. Give benchmarks='AR'.")
    return request


def _here(jobs: Mapping[str, Job], device: str | None, results: dict[str, Result]) -> Iterator[tuple[str, str]]:
    for origin, found in ended_jobs(jobs, device):
        if not isinstance(found, Exception):
            results[origin] = found
        elif not isinstance(found, MacrozooError) or (isinstance(found, InputError) and not results):
            raise found
        yield origin, "" if origin in results else str(found)


def _table(
    results: Mapping[pd.Period, Result],
    outcomes: Mapping[pd.Period, np.ndarray],
    units: list[str],
    variables: list[str],
    back: int,
) -> pd.DataFrame:
    """Only outcomes that every forecaster has predicted are kept."""
    origins, models = pd.PeriodIndex(list(results)), list(next(iter(results.values())).scores)
    values = np.array([[results[origin].scores[model] for origin in origins] for model in models])
    real = np.broadcast_to(np.array([outcomes[origin] for origin in origins])[..., None], (*values.shape[:-1], 1))
    values = np.concatenate([real, values], axis=-1).transpose(0, 3, 2, 1, 4)
    levels = {"model": models, **({"unit": units} if units else {}), "variable": variables}
    index = pd.MultiIndex.from_product(
        [*levels.values(), range(1 - back, values.shape[2] + 1 - back), origins], names=[*levels, "horizon", "origin"]
    )
    table = pd.DataFrame(values.reshape(len(index), -1), index, ["outcome", *scores.COLUMNS])
    return table[np.tile(~np.isnan(values[..., :2]).any(axis=(0, -1)).ravel(), len(models))]
