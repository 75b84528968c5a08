"""Each paper's figures and tables on real data, and the demo."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from macrozoo.analysis.result import Fit
from macrozoo.data.validation import validated
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.report.content import Report
from macrozoo.specs import schema
from macrozoo.specs.jobs import Job, job

NAMES = [
    "epu_spillovers",
    "emerging_markets",
    "euro_us_cycles",
    "uncertainty_panel",
    "midas_simulation",
    "global_uncertainty",
]


@dataclass(frozen=True)
class Study:
    title: str
    # The data that it needs, as a sentence.
    needs: str
    # By the names of their fits' files. Paths are taken from the folder of data.
    specs: Mapping[str, Mapping[str, Any]]
    # (the fits, the command that made them, the folder)
    report: Callable[[Mapping[str, Fit], str, Path], Report]
    # Reads what only the report needs, so that a fault there shows before the sampling.
    extras: Callable[[Path], Any] | None = None
    # For a study that makes its own data: from a seed to tables, by the names of their files.
    simulate: Callable[[int], Mapping[str, pd.DataFrame]] | None = None
    # Fits that are about their first sweeps, and so keep their own lengths.
    fixed: tuple[str, ...] = ()

    def simulated(self, run: Path, sampler: Mapping[str, Any]) -> Path:
        """Write the simulated data inside the run's folder, where its specs will point."""
        seed, folder = validated(schema.Sampler, sampler, "setting").seed, run / "data"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for name, table in (self.simulate(seed) if self.simulate else {}).items():
                table.to_csv(folder / name, index=False, lineterminator="\n")
        except OSError as error:
            raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another --out.") from None
        return folder

    def job(self, name: str, folder: Path, sampler: Mapping[str, Any] | None = None) -> Job:
        given = {k: v for k, v in (sampler or {}).items() if name not in self.fixed or k in ("chains", "seed")}
        spec = schema.make(self.specs[name]).updated({"sampler": given})
        try:
            found = job(spec.with_paths(lambda file: str(folder / file)))
            found.task.request()
            if self.extras:
                self.extras(folder)
        except InputError as error:
            raise InputError(f"{error} The study needs {self.needs} Give their folder as --data.") from None
        return found

    def jobs(self, folder: Path, sampler: Mapping[str, Any]) -> dict[str, Job]:
        return {name: self.job(name, folder, sampler) for name in self.specs}


def study(name: str) -> Study:
    if name not in NAMES:
        raise unknown("study", name, NAMES)
    return import_module(f"macrozoo.studies.{name}").STUDY
