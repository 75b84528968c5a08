"""From a record back to the task that made it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.trace.point import Model
from macrozoo.models.definition import definition_of
from macrozoo.record.record import Record
from macrozoo.running.schedule import Schedule
from macrozoo.running.task import Task


def task_with(record: Record, model: Model | None, priors: Mapping[str, Any] | None) -> Task:
    known, settings = definition_of(record).inputs.options.model_fields, record.settings
    # JSON has no arrays.
    options = {name: value if name in known else _as_array(value) for name, value in record.options.items()}
    options |= record.sample_options | record.given_tables()
    schedule = Schedule(**{field.name: settings[field.name] for field in fields(Schedule) if field.name in settings})
    given = record.definition.name, record.data, options, settings["sampler"], schedule
    return Task(*given, model=model, priors=priors, prior_version=settings.get("prior_version", 1))


def fitted_task(record: Record) -> Task:
    """With the edits that made it, which a saved run does not hold."""
    if record.edits is None and (record.settings["edited"] or record.settings["priors"]):
        wanted = [f"{name}=..." for name, key in (("model", "edited"), ("priors", "priors")) if record.settings[key]]
        raise InputError(f"That reads the run's own density. Open it with mz.load(folder, {', '.join(wanted)}).")
    return task_with(record, *(record.edits or (None, None)))


def _as_array(value: Any) -> Any:
    with suppress(ValueError):
        if isinstance(value, list) and (array := np.array(value)).dtype.kind in "biuf":
            return array
    return value
