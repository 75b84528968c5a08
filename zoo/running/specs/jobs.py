"""From a spec to a fit. Every command and study comes this way."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from macrozoo.analysis.identification.arguments import Arguments
from macrozoo.data.notices import History, collected, notice
from macrozoo.data.preparing.curves import nelson_siegel
from macrozoo.data.preparing.recipe import prepare
from macrozoo.data.reading.reader import read
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.infer.planner import check_sampler
from macrozoo.kernels.numerics import numerics
from macrozoo.models.registry import definition
from macrozoo.record.record import Record
from macrozoo.running import analyses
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
    instruments: dict[str, pd.DataFrame] | None = None

    @property
    def task(self) -> Task:
        settings = self.spec.sampler.model_dump()
        settings["sampler"] = settings.pop("method")
        task = Task.of(self.spec.model, self.data, {**settings, **self.keywords}, self.spec)
        given = self.spec.identification
        scheme = Arguments(**{**dict(given), "instruments": self.instruments}) if given else None
        if not (scheme or self.spec.scenarios):
            return task
        return replace(task, analyses=analyses.described(task.quiet_request(), task.data, scheme, self.spec.scenarios))

    def run(self, progress: bool) -> Record:
        return self.task.run(RunOptions(progress)).record


def prepared(spec: Spec) -> pd.DataFrame:
    return _prepared(spec)[0]


def _prepared(spec: Spec) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """With any instruments, which take no transform, and may have holes."""
    tables = [read(source.path, **source.options) for source in spec.sources]
    within = {**spec.data.model_dump(include={"start", "end", "units"}), "trim": False}
    pairs = zip(spec.sources, tables, strict=True)
    tables = [nelson_siegel(prepare(table, **within)) if source.nelson_siegel else table for source, table in pairs]
    sample = spec.data.model_dump(exclude={"fingerprint"})
    ragged = definition(spec.model).layout.has_holes or spec.options.get("missing") == "impute"
    sample["trim"] = not ragged if spec.data.trim is None else spec.data.trim
    columns, series = (spec.identification and spec.identification.instruments) or {}, spec.plain().get("series")
    if columns and series is None:
        series = [name for table in tables for name in table.columns if name not in columns.values()]
    plain = {"units": sample["units"], "frequency": sample["frequency"], "aggregate": "sum", "trim": False}
    instruments = {name: prepare(*tables, series=[column], **plain) for name, column in columns.items()}
    return prepare(*tables, series=series, **sample), instruments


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
        data, instruments = _prepared(spec)
        sides = {name: _side(source) for name, source in spec.side_sources().items()}
        text = "".join(
            table.to_csv(float_format="%.10g", lineterminator="\n")
            for table in (data, *sides.values(), *instruments.values())
        )
        fingerprint = hashlib.sha256(text.encode()).hexdigest()[:16]
        if spec.data.fingerprint not in (None, fingerprint):
            notice("The data differ from those of the run that wrote this spec: a source, or the spec, has changed.")
    History.of(data)["notices"] = notices
    with numerics():  # Arrays that a model file makes as it loads must be float64 too.
        model = load_function(Path(spec.model_file), spec.model) if spec.model_file else None
        priors = {site: distribution(site, prior) for site, prior in spec.priors.items()}
    keywords = {**spec.options, **sides, "model": model, "priors": priors}
    return Job(spec.updated({"data": {"fingerprint": fingerprint}}), data, keywords, instruments or None)
