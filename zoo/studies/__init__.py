"""Each paper's figures and tables on real data, and the demo."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from macrozoo.analysis.results import record_of, results_of
from macrozoo.data.notices import SIMULATED_FILE
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.limits import whole_number
from macrozoo.models.definition import report_of
from macrozoo.record.files import writing
from macrozoo.record.saved import folder_of
from macrozoo.report.content import Report
from macrozoo.results.fit import Fit
from macrozoo.running.specs import schema
from macrozoo.running.specs.jobs import Job, job
from macrozoo.studies.needs import File, listed

NAMES = [
    "epu_spillovers",
    "emerging_markets",
    "euro_us_cycles",
    "uncertainty_panel",
    "midas_simulation",
    "global_uncertainty",
    "classic_svars",
]


@dataclass(frozen=True)
class Study:
    title: str
    # The real data that it needs, if any.
    files: Sequence[File]
    # By the names of their fits' files. Paths are taken from the folder of data.
    specs: Mapping[str, Mapping[str, Any]]
    # (the fits, the command that made them, the folder)
    report: Callable[[Mapping[str, Fit], str, Path], Report]
    # From a seed to simulated tables, by the names of their files.
    simulate: Callable[[int], Mapping[str, pd.DataFrame]]
    # Reads what only the report needs, so that a fault there shows before the sampling.
    extras: Callable[[Path], Any] | None = None
    # Fits that are about their first sweeps, and so keep their own lengths.
    fixed: tuple[str, ...] = ()
    # If every fit has its own shape, each one's compiled code and scratch memory are freed after it.
    shapes_differ: bool = False

    @property
    def needs(self) -> str:
        return (
            f"The study needs these files of public series, which are not shipped.\n\n{listed(self.files)}\n\n"
            "Give their folder as --data, or run it on simulated data with --simulated."
        )

    def simulated(self, folder: Path, seed: int = 0) -> Path:
        """Write simulated files, each with a first line that says so. No other file is replaced."""
        tables = self.simulate(whole_number("seed", seed, 0))
        with writing(folder):
            for path in (folder / name for name in tables):
                if path.exists() and not path.read_bytes().startswith(SIMULATED_FILE):
                    raise InputError(f"{path} exists, and is not simulated. Choose another folder.")
            folder.mkdir(parents=True, exist_ok=True)
            for name, table in tables.items():
                (folder / name).write_bytes(
                    SIMULATED_FILE + b"\n" + table.to_csv(index=False, lineterminator="\n").encode()
                )
        return folder

    def page(self, fits: Mapping[str, Fit], command: str, folder: Path) -> Report:
        if self.specs.keys() - fits.keys():
            first = report_of(results_of(next(iter(fits.values()))), command)
            doubt = "The study has gained fits since this run began, so this is its first fit's page. Run it afresh."
            return replace(first, warnings=(doubt, *first.warnings))
        report = self.report(fits, command, folder)
        if not any(record_of(fit).simulated for fit in fits.values()):
            return report
        doubt = "The data are simulated. Nothing here is about a real economy, or for or against the paper."
        return replace(report, warnings=(*([doubt] if self.files else []), *report.warnings)).simulated()

    def job(self, name: str, folder: Path, sampler: Mapping[str, Any] | None = None) -> Job:
        given = {k: v for k, v in (sampler or {}).items() if name not in self.fixed or k in ("chains", "seed")}
        spec = schema.make(self.specs[name]).updated({"sampler": given})
        try:
            found = job(spec.with_paths(lambda file: str(folder / file)))
            found.task.request()
            if self.extras:
                self.extras(folder)
        except InputError as error:
            raise InputError(f"{error} {self.needs}" if self.files else str(error)) from None
        return found

    def jobs(self, folder: Path, sampler: Mapping[str, Any]) -> dict[str, Job]:
        return {name: self.job(name, folder, sampler) for name in self.specs}


def study(name: str) -> Study:
    if name not in NAMES:
        raise unknown("study", name, NAMES)
    return import_module(f"macrozoo.studies.{name}").STUDY


def simulate_study(name: str, folder: str | os.PathLike[str], *, seed: int = 0) -> Path:
    """Write simulated stand-ins for a study's data files, and return their folder. Fits to them mark their figures."""
    return study(name).simulated(folder_of(folder, "mz.simulate_study"), seed)
