"""From a grid, in a file or in Python, to its cells. Each has a name that depends only on what it would draw."""

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.limits import LIMITS
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.xla.compiling import fingerprint
from macrozoo.record import shell
from macrozoo.running.request import Request
from macrozoo.running.specs import schema
from macrozoo.running.specs.jobs import job
from macrozoo.running.task import Task

# In a file, where there is no None, this value leaves a key out.
DEFAULT = "default"

_WHOLE = ("model", "sources", "series")
_TABLES = ("data", "options", "priors", "sampler")


@dataclass(frozen=True)
class Cell:
    """`labels` has the name of its value on each axis. `task` reads and checks its input."""

    labels: dict[str, str]
    task: Callable[[], Task]


def from_python(name: str, data: Any, grid: Any, keywords: Mapping[str, Any]) -> list[Cell]:
    if not isinstance(grid, Mapping) or not grid:
        raise InputError("grid= takes arguments of mz.fit with their values, such as {'lags': [2, 4], 'seed': [0, 1]}.")
    shared = {**keywords, **({} if data is None else {"data": data})}
    for key in set(grid) & set(shared):
        raise InputError(f"{key!r} is given both in the grid and beside it. Keep one.")
    if "data" not in (*shared, *grid):
        raise InputError("There are no data. Give a DataFrame, or several in the grid, as {'data': {'US': us, ...}}.")

    def task(chosen: dict[str, Any]) -> Task:
        given = {key: value for key, value in {**shared, **chosen}.items() if value is not None}
        return Task.of(name, given.pop("data", None), given)

    return [Cell(labels, partial(task, chosen)) for labels, chosen in _product(grid)]


def from_file(path: Path, model_file: Path | None) -> list[Cell]:
    """A spec with a table [grid], whose keys are the spec's."""

    def cells(plain: dict[str, Any]) -> list[Cell]:
        found = []
        for labels, chosen in _product(_axes(plain.pop("grid", None))):
            spec = schema.placed(_with(plain, chosen), path)
            if spec.model_file and not model_file:
                raise InputError(
                    "It needs an edited model, and a spec never runs code by itself. If you trust the file, add "
                    f"--model-file {shell.command(spec.model_file)}, or in Python, model_file=."
                )
            spec = spec.updated({"model_file": str(model_file)} if model_file else {})
            spec = spec.with_paths(lambda name: str(Path(name).absolute()))
            found.append(Cell(labels, partial(lambda spec: job(spec).task, spec)))
        return found

    return schema.from_file(path, cells)


def _axes(grid: Any) -> dict[str, Any]:
    if not isinstance(grid, dict) or not grid:
        raise InputError("It has no table [grid]. Add one, with lines such as options.lags = [2, 4].")
    axes = {}
    for key, values in grid.items():
        if key in _WHOLE:
            axes[key] = values
        elif key not in _TABLES:
            raise InputError(f"{unknown('key of [grid]', key, (*_WHOLE, *_TABLES))} An option is options.NAME.")
        elif isinstance(values, dict):
            axes.update({f"{key}.{inner}": each for inner, each in values.items()})
        else:
            raise InputError(f"In [grid], name a key of [{key}], as in options.lags = [2, 4].")
    return axes


def _with(plain: dict[str, Any], chosen: dict[str, Any]) -> dict[str, Any]:
    plain = {key: dict(value) if isinstance(value, dict) else value for key, value in plain.items()}
    for axis, value in chosen.items():
        table, _, key = axis.partition(".")
        place = plain.setdefault(table, {}) if key else plain
        if not isinstance(place, dict):
            raise InputError(f"The key {table} must be a table.")
        place[key or table] = value
        if value == DEFAULT:
            del place[key or table]
    return plain


def _product(axes: Mapping[str, Any]) -> Iterator[tuple[dict[str, str], dict[str, Any]]]:
    most = LIMITS["grid"]
    # Counted before any value is named, since an axis may be a vast range.
    sizes = [len(list(itertools.islice(values, most + 1))) for values in axes.values() if is_list_like(values)]
    if math.prod(sizes) > most:
        raise InputError(f"The grid has more cells than its limit of {most:,}. Split it.")
    named = {axis: _named(axis, values) for axis, values in axes.items()}
    for names in itertools.product(*named.values()):
        labels = dict(zip(named, names, strict=True))
        yield labels, {axis: named[axis][name] for axis, name in labels.items()}


def _named(axis: str, values: Any) -> dict[str, Any]:
    if isinstance(values, Mapping) and values:
        return {str(name): value for name, value in values.items()}
    values = values.tolist() if isinstance(values, np.ndarray) else values
    if not isinstance(values, list | tuple | range) or not values:
        raise InputError(f"The grid's {axis} must be a list of values, or a table of them by name, and not empty.")
    names = [_label(value, number) for number, value in enumerate(values, 1)]
    for name in pd.Index(names)[pd.Index(names).duplicated()]:
        raise InputError(f"The grid's {axis} has {name} twice. Keep one, or give the values by name.")
    return dict(zip(names, values, strict=True))


def _label(value: Any, number: int) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, str):
        return value or DEFAULT
    try:
        return json.dumps(value, ensure_ascii=False)
    except TypeError:
        return f"no. {number}" if callable(value) or isinstance(value, Mapping | pd.DataFrame) else str(value)[:40]


def identity(task: Task, request: Request) -> str:
    """An edit counts by what it computes, since it may read a global variable."""
    tables = (request.data, *request.tables.values())
    # Without its search, so that a batch that began when the default length was fixed keeps its runs.
    lengths = {name: value for name, value in asdict(task.schedule).items() if name != "search"}
    if not task.schedule.superchains:
        del lengths["superchains"]
    parts: list[Any] = [task.name, task.sampler, lengths, task.goal.until_r_hat, task.goal.until_ess]
    parts += [sorted((k, repr(v)) for k, v in request.options.items() if k in request.problem.options)]
    parts += [table.to_csv(float_format="%.12g", lineterminator="\n") for table in tables]
    parts += [task.analyses] if task.analyses else []
    if task.model or task.priors:
        latent = {
            name: np.zeros(site.shape, int if site.discrete else float)
            for name, site in request.sites.items()
            if site.latent
        }
        with numerics():
            parts += [fingerprint(lambda values: request.point.at(values).log_density(), latent)]
        parts += [task.source]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
