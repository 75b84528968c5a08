"""`mz.load`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from macrozoo.kernels.errors import InputError
from macrozoo.models import registry
from macrozoo.models.definition import Definition, definition_of
from macrozoo.record import saved
from macrozoo.record.record import Record
from macrozoo.record.saved import folder_of
from macrozoo.results.fit import Fit


def load(folder: str | os.PathLike[str], name: str | None = None) -> Fit:
    """Open what `Fit.save` or a command wrote. It gives the same results, and needs no model function.

    Args:
        folder: the run's folder.
        name: which fit, of a study's several.
    """
    with opened(folder_of(folder, "mz.load"), name) as record:
        return Fit(replace(record, groups={key: group.load() for key, group in record.groups.items()}))


@contextmanager
def opened(folder: Path, name: str | None = None) -> Iterator[Record]:
    """A record that reads its arrays from the file as they are needed."""
    with saved.reading(folder, name, _definition) as record:
        yield replace(record, data_warnings=tuple(dict.fromkeys([*_of_earlier_prior(record), *record.data_warnings])))


def _definition(name: str) -> Definition:
    if name not in registry.FOLDERS:
        raise InputError(f"The run's model is {name!r}, which this version of macrozoo lacks. Upgrade it.")
    return registry.definition(name)


def _of_earlier_prior(record: Record) -> list[str]:
    """Warnings for a run that was saved before its model's default prior was corrected."""
    correction, settings = definition_of(record).inputs.correction, record.settings
    if not correction or "prior_version" in settings or correction.site in settings["priors"]:
        return []
    doubts = correction.edited_function if settings["edited"] else correction.earlier_run
    return doubts(record.data, {name: record.table(name) for name in settings["tables"]}, record.options)
