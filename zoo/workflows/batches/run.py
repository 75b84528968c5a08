"""`mz.batch`, and a study's fits on the same engine."""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.trace.point import Model
from macrozoo.record.files import locked, write_text, writing
from macrozoo.record.saved import CHECKPOINT, FORMAT, LOCK, WORK, folder_of
from macrozoo.running.checkpoint import Purpose
from macrozoo.running.devices import Devices, computing_on
from macrozoo.running.folder import check_writable
from macrozoo.running.journal import Journal
from macrozoo.running.legs import Job, Steps, first_leg, without_sampling
from macrozoo.running.progress import Reporter
from macrozoo.running.task import RunOptions, Task
from macrozoo.workflows import runs
from macrozoo.workflows.batches import comparison, grid
from macrozoo.workflows.batches.comparison import Row
from macrozoo.workflows.batches.engine import PATIENCE, Cluster

_MARK = "batch.json"


def batch(
    name: str | Model | os.PathLike[str],
    data: pd.DataFrame | None = None,
    *,
    out: str | os.PathLike[str],
    grid: Mapping[str, Any] | None = None,
    model_file: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    device: str | None = None,
    progress: bool = True,
    **keywords: Any,
) -> pd.DataFrame:
    """Fit every combination in a grid on Dask, and return a table that compares them.

    Run again, it does only what is missing.

    Args:
        name: as for `mz.fit`, or the path of a grid file that ends in `.toml`.
        data: as for `mz.fit`, unless the grid has them.
        out: the folder for the runs, `table.csv` and `report.html`. Every worker must be able to see it.
        grid: arguments of `mz.fit`, each with a list of values or a dictionary of them by name.
        model_file: for a grid file, an edited model to run.
        scheduler: a Dask scheduler's address, a cluster or a client. By default, a local cluster is started.
        workers: how many processes that local cluster has. By default, one for each GPU, or else for each core.
        device: `"cpu"` or `"gpu"`, on the workers.
        progress: whether to show progress on standard error.
        **keywords: arguments of `mz.fit` that all the fits share.
    """
    cells = _cells(name, data, grid, model_file, keywords)
    folder, cluster, reporter = folder_of(out, "out="), Cluster(scheduler, workers, device), Reporter(progress)
    cluster.check()
    check_writable(folder)
    if not (folder / _MARK).exists() and {path.name for path in folder.glob("*")} - {LOCK, f".{_MARK}.partial"}:
        raise InputError(f"The folder {folder} is not empty, and does not hold a batch. Choose another.")
    rows, jobs = _checked(cells, folder, here=scheduler is None)
    with locked(folder / LOCK, folder):
        with writing(folder):
            write_text(folder / _MARK, json.dumps({"format": FORMAT}))
        missing = {str(place): job for place, job in jobs.items() if not comparison.is_finished(place)}
        done = sum(row.folder in jobs and str(row.folder) not in missing for row in rows)
        reporter.say(f"The grid has {len(rows)} runs, and {done} are done.")
        ended = (partial(_on_local_gpus, cluster) if cluster.gpus else cluster.run)(
            missing, folder / _MARK, reporter.say
        )
        for number, (place, failure) in enumerate(ended, 1):
            for row in (row for row in rows if str(row.folder) == place):
                row.failure = failure
                reporter.say(f"{number}/{len(missing)} {row.title}: {f'failed. {failure}' if failure else 'done'}")
        return comparison.write(folder, rows)


def _cells(name: Any, data: Any, axes: Any, model_file: Any, keywords: Mapping[str, Any]) -> list[grid.Cell]:
    if str(name).lower().endswith(".toml"):
        if data is not None or axes is not None or keywords:
            raise InputError("A grid file holds the data, the grid and the options. Give them there.")
        return grid.from_file(Path(name).expanduser(), model_file and Path(model_file).expanduser())
    if model_file is not None:
        raise InputError("model_file= is for a grid file. Give the function as model=.")
    return grid.from_python(name, data, axes, keywords)


def _checked(cells: Sequence[grid.Cell], folder: Path, here: bool) -> tuple[list[Row], dict[Path, Job]]:
    """A cell with bad input fails alone. If all do, the mistake is the grid's. Unless the workers are `here`, they
    check their own memory."""
    rows, jobs = [Row(number, cell.labels) for number, cell in enumerate(cells, 1)], {}
    with computing_on("cpu"):
        for row, cell in zip(rows, cells, strict=True):
            try:
                task = cell.task()
                request = task.request()
                if here:
                    task.require_memory(request, whole=False)
                row.folder = folder / "runs" / grid.identity(task, request)
                jobs[row.folder] = task.job(partial(_fit, row.folder.absolute(), task), request, whole=False)
            except InputError as error:
                row.failure = str(error)
    if not jobs:
        raise InputError(f"No run of the grid can start. With {rows[0].title}: {rows[0].failure}")
    return rows, jobs


def _fit(folder: Path, task: Task, device: Devices) -> Steps[None]:
    with runs.taken_up(folder, task, Purpose("fit"), PATIENCE) as run:
        yield from run.completing(RunOptions(device=device, whole=False))


def _on_local_gpus(
    cluster: Cluster, jobs: Mapping[str, Job], seen: Path, say: Callable[[str], None]
) -> Iterator[tuple[str, str]]:
    """Checks and reports take longer than a GPU's sampling, so the cores make them. A run that needs more sweeps goes
    back to the GPUs. One that shares with no other may have a time limit, and is made in one sitting."""
    yield from cluster.run({name: job for name, job in jobs.items() if job.shape is None}, seen, say)
    left = {name: job for name, job in jobs.items() if job.shape is not None}
    while left:
        say("Sampling on the GPUs.")
        on_gpus = {k: replace(job, begin=partial(first_leg, job.begin)) for k, job in left.items()}
        failed = {name: failure for name, failure in cluster.run(on_gpus, seen, say) if failure}
        yield from failed.items()
        say("Checking the draws, and writing the results.")
        on_cores = {k: Job(partial(without_sampling, job.begin)) for k, job in left.items() if k not in failed}
        complete: dict[str, bool] = {}
        for name, failure in Cluster(device="cpu").run(on_cores, seen, say, complete):
            if failure or complete[name]:
                yield name, failure
        left = {name: left[name] for name in left if complete.get(name) is False}


def share(run: runs.Run, cluster: Cluster, say: Callable[[str], None]) -> None:
    """Sample a run's fits on the cluster. Whatever fails there is left for the caller, who will meet the cause."""
    cluster.check()
    jobs = {name: Job(partial(_fill, task, run.journal(name).folder.absolute())) for name, task in run.tasks.items()}
    say(f"There are {len(jobs)} fits.")
    for name, failure in cluster.run(jobs, run.folder / CHECKPOINT / WORK, say):
        say(f"{name}: {f'failed, and will be tried here. {failure}' if failure else 'sampled'}")


def _fill(task: Task, folder: Path, device: Devices) -> Steps[None]:
    with locked(folder / LOCK, folder, PATIENCE):
        yield from task.filling(Journal(folder), RunOptions(device=device))
