"""A run that writes to a folder: hold it, sample with checkpoints, and write the results."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from macrozoo.analysis.results import results_of
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.xla.compiling import forget
from macrozoo.kernels.xla.heap import limit_spare_memory
from macrozoo.models.definition import report_of
from macrozoo.record import shell
from macrozoo.record.files import locked, writing
from macrozoo.record.record import Record
from macrozoo.record.saved import CHECKPOINT, LOCK, WORK
from macrozoo.report.content import Report
from macrozoo.results.fit import Fit
from macrozoo.running import checkpoint
from macrozoo.running.checkpoint import Purpose
from macrozoo.running.folder import ONLY, check_destination, write_run
from macrozoo.running.journal import Journal
from macrozoo.running.legs import Steps, alone
from macrozoo.running.task import RunOptions, Task
from macrozoo.workflows import demo


class Study(Protocol):
    """What a run of several fits needs to know of its study."""

    @property
    def fixed(self) -> tuple[str, ...]: ...

    @property
    def shapes_differ(self) -> bool: ...

    def page(self, fits: Mapping[str, Fit], command: str, folder: Path) -> Report: ...


@dataclass
class Run:
    """`held` releases the folder's lock."""

    folder: Path
    tasks: Mapping[str, Task]
    purpose: Purpose
    held: ExitStack
    overwrite: bool = False
    begun: bool = False
    study: Study | None = None
    _amended: bool = field(default=False, init=False)

    def journal(self, name: str) -> Journal:
        if not self.begun:
            self.held.enter_context(locked(self.folder / CHECKPOINT / LOCK, self.folder))
            check_destination(self.folder, self.overwrite, held=True)  # Another may have taken it during planning.
        with writing(self.folder):
            if not self.begun:
                checkpoint.begin(self.folder, self.tasks, self.purpose)
            elif not self._amended:
                checkpoint.amend(self.folder, self.tasks)
        self.begun = self._amended = True
        return checkpoint.journal(self.folder, name)

    def complete(self, run_options: RunOptions) -> dict[str, Fit]:
        return alone(self.completing(run_options))

    def completing(self, run_options: RunOptions) -> Steps[dict[str, Fit]]:
        """Unless `run_options` asks for them whole, long fits come back abridged."""
        run_options = replace(run_options, whole=run_options.whole or self.study is not None)
        if large := self.study and self.study.shapes_differ:
            limit_spare_memory()
        fits, files = {}, {}
        for name, task in self.tasks.items():
            with ExitStack() as held:

                def journal(name: str = name, held: ExitStack = held) -> Journal:
                    opened = self.journal(name)
                    held.enter_context(locked(opened.folder / LOCK, self.folder))  # against a study's stray worker
                    return opened

                record, files[name] = yield from task.running(run_options, journal)
                fits[name] = checked(record, run_options.notebook)
            if large:
                forget()
        specs = {k if len(fits) > 1 else "spec": task.spec for k, task in self.tasks.items() if task.spec}
        report = partial(self._report, fits) if self.purpose.report else None
        write_run(self.folder, {name: results_of(fit) for name, fit in fits.items()}, report, specs, files)
        return fits

    def _report(self, fits: Mapping[str, Fit]) -> Report:
        purpose = self.purpose
        if self.study:
            return self.study.page(fits, purpose.command, self.folder / str(purpose.data))
        return (demo.report if purpose.report == "demo" else report_of)(results_of(fits[ONLY]), purpose.command)


def checked(record: Record, notebook: bool) -> Fit:
    """With its self-checks made. In a `notebook`, Ctrl-C during them must not lose the draws, so they start again."""
    fit = Fit(record)
    with contextlib.suppress(*[KeyboardInterrupt] if notebook else ()):
        assert fit.warnings is not None
    return fit


@contextmanager
def started(
    folder: Path, tasks: Mapping[str, Task], purpose: Purpose, overwrite: bool, study: Study | None = None
) -> Iterator[Run]:
    """Nothing is written until the first task has a plan."""
    with ExitStack() as held, _pointing_on(run := Run(folder, tasks, purpose, held, overwrite, study=study)):
        yield run


@contextmanager
def resumed(
    folder: Path, given: Mapping[str, Any], changes: Mapping[str, Any], studies: Callable[[str], Study] | None = None
) -> Iterator[Run]:
    """`studies` finds a study by its name."""
    checkpoint.require(folder)
    with ExitStack() as held:
        held.enter_context(locked(folder / CHECKPOINT / LOCK, folder))
        tasks, purpose = checkpoint.recall(folder, given)
        if purpose.study and not studies:
            raise InputError(f"The run in {folder} is a study of several fits. Use the command macrozoo resume.")
        study = studies(purpose.study) if studies and purpose.study else None
        fixed = study.fixed if study else ()
        tasks = {name: task if name in fixed else checkpoint.changed(task, changes) for name, task in tasks.items()}
        with _pointing_on(run := Run(folder, tasks, purpose, held, begun=True, study=study)):
            yield run


@contextmanager
def taken_up(folder: Path, task: Task, purpose: Purpose, patience: float) -> Iterator[Run]:
    """For a folder that belongs to this task alone: go on if it has begun, and otherwise begin."""
    with ExitStack() as held:
        held.enter_context(locked(folder / CHECKPOINT / LOCK, folder, patience))
        if not (folder / CHECKPOINT / WORK).exists():
            with writing(folder):
                checkpoint.begin(folder, {ONLY: task}, purpose)
        yield Run(folder, {ONLY: checkpoint.as_begun(folder, ONLY, task)}, purpose, held, begun=True)


@contextmanager
def _pointing_on(run: Run) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        if run.begun:
            print(f"Stopped. To go on: macrozoo resume {shell.command(run.folder)}", file=sys.stderr, flush=True)
        raise
