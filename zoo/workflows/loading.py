"""`mz.load`."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.trace.point import Model
from macrozoo.models import registry
from macrozoo.models.definition import Definition, definition_of
from macrozoo.record import saved
from macrozoo.record.function import Edits
from macrozoo.record.record import Record
from macrozoo.record.saved import folder_of
from macrozoo.results.fit import Fit
from macrozoo.running.functions import require_same_function, with_function
from macrozoo.running.refitting import task_with


def load(
    folder: str | os.PathLike[str],
    name: str | None = None,
    *,
    model: Model | None = None,
    priors: Mapping[str, Any] | None = None,
) -> Fit:
    """Open what `Fit.save` or a command wrote. It gives the same results, and runs nothing that is in the folder.

    Args:
        folder: the run's folder.
        name: which fit, of a study's several.
        model: the run's own function, for the results that its stored draws cannot give. The zoo's models and the
            recipes need none.
        priors: those that the run replaced, if one fixes a site or is a path's, or to weigh its modes.
    """
    with opened(folder_of(folder, "mz.load"), name) as record:
        record = replace(record, groups={key: group.load() for key, group in record.groups.items()})
    if model is not None or priors is not None:
        return Fit(_with_function(record, model, priors))
    if record.needs_function and not record.settings["edited"]:
        with suppress(InputError):  # The results that need its priors say so.
            record = _with_function(record, None, None)
    return Fit(record)


def _with_function(record: Record, model: Model | None, priors: Mapping[str, Any] | None) -> Record:
    request, settings = task_with(record, model, priors).request(), record.settings
    stored = not set(request.sites) & set(request.definition.sampler.transient)
    if stored:
        require_same_function(record, request, priors is not None)
    if stored and (priors is not None or not settings["priors"]):
        record = replace(record, edits=Edits(model, priors))
    return record if request.problem.dated is None else with_function(record, replace(request, edited=True))


@contextmanager
def opened(folder: Path, name: str | None = None) -> Iterator[Record]:
    """A record that reads its arrays from the file as they are needed."""
    with saved.reading(folder, name, _definition) as record:
        yield replace(record, data_warnings=tuple(dict.fromkeys([*_of_earlier_prior(record), *record.data_warnings])))


def _definition(name: str) -> Definition:
    if name not in registry.names():
        raise InputError(f"The run's model is {name!r}, which this version of macrozoo lacks. Upgrade it.")
    return registry.definition(name)


def _of_earlier_prior(record: Record) -> list[str]:
    """Warnings for a run that was saved before its model's default prior was corrected."""
    correction, settings = definition_of(record).inputs.correction, record.settings
    if not correction or "prior_version" in settings or correction.site in settings["priors"]:
        return []
    doubts = correction.edited_function if settings["edited"] else correction.earlier_run
    return doubts(record.data, {name: record.table(name) for name in settings["tables"]}, record.options)
