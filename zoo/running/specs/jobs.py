"""From a spec to a fit. Every command and study comes this way."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from macrozoo.data.notices import History, collected, notice
from macrozoo.data.preparing.curves import nelson_siegel
from macrozoo.data.preparing.recipe import prepare
from macrozoo.data.reading.reader import read
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.infer.planner import check_sampler
from macrozoo.kernels.numerics import numerics
from macrozoo.models.registry import definition
from macrozoo.record.record import Record
from macrozoo.running.editing import load_function
from macrozoo.running.specs.priors import distribution
from macrozoo.running.specs.schema import SideSource, Spec
from macrozoo.running.task import KEYWORDS, RunOptions, Task


@dataclass(frozen=True)
class Job:
    """A spec with its data prepared. `keywords` are the model's, for `mz.fit`."""

    spec: Spec
    data: pd.DataFrame
    keywords: dict[str, Any]

    @property
    def task(self) -> Task:
        settings = self.spec.sampler.model_dump()
        settings["sampler"] = settings.pop("method")
        return Task.of(self.spec.model, self.data, {**settings, **self.keywords}, self.spec)

    def run(self, progress: bool) -> Record:
        return self.task.run(RunOptions(progress)).record


def prepared(spec: Spec) -> pd.DataFrame:
    tables = [read(source.path, **source.options) for source in spec.sources]
    within = {**spec.data.model_dump(include={"start", "end", "units"}), "trim": False}
    pairs = zip(spec.sources, tables, strict=True)
    tables = [nelson_siegel(prepare(table, **within)) if source.nelson_siegel else table for source, table in pairs]
    sample = spec.data.model_dump(exclude={"fingerprint"})
    sample["trim"] = not definition(spec.model).layout.has_holes if spec.data.trim is None else spec.data.trim
    return prepare(*tables, series=spec.plain().get("series"), **sample)


def _side(source: SideSource) -> pd.DataFrame:
    table = read(source.path, **source.options)
    return prepare(table, transform=source.transform, trim=False) if source.transform else table


def job(spec: Spec) -> Job:
    """It runs the spec's `model_file`, so the caller must have the user's word for that."""
    definition(spec.model)
    check_sampler(spec.sampler.method)
    for name in set(spec.options) & {*KEYWORDS, "name", "data"}:
        raise InputError(
            f"{name!r} is not a model option. Give it by its own flag, or in a spec's [sampler] or [priors]."
        )
    with collected() as notices:
        data = prepared(spec)
        sides = {name: _side(source) for name, source in spec.side_sources().items()}
        text = "".join(table.to_csv(float_format="%.10g", lineterminator="\n") for table in (data, *sides.values()))
        fingerprint = hashlib.sha256(text.encode()).hexdigest()[:16]
        if spec.data.fingerprint not in (None, fingerprint):
            notice("The data differ from those of the run that wrote this spec: a source, or the spec, has changed.")
    History.of(data)["notices"] = notices
    with numerics():  # Arrays that a model file makes as it loads must be float64 too.
        model = load_function(Path(spec.model_file), spec.model) if spec.model_file else None
        priors = {site: distribution(site, prior) for site, prior in spec.priors.items()}
    keywords = {**spec.options, **sides, "model": model, "priors": priors}
    return Job(spec.updated({"data": {"fingerprint": fingerprint}}), data, keywords)
