"""A run that writes to a folder: hold it, sample with checkpoints, and write the results."""

import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from macrozoo.kernels.xla.compiling import forget, limit_spare_memory
from macrozoo.record.files import locked, writing
from macrozoo.record.saved import CHECKPOINT, LOCK, WORK
from macrozoo.report.content import Report
from macrozoo.report.sections import build_report
from macrozoo.results.fit import Fit
from macrozoo.running import checkpoint
from macrozoo.running.checkpoint import Purpose
from macrozoo.running.folder import ONLY, check_destination, write_run
from macrozoo.running.journal import Journal
from macrozoo.running.task import Manner, Task


@dataclass
class Run:
    """`held` releases the folder's lock."""

    folder: Path
    tasks: Mapping[str, Task]
    purpose: Purpose
    held: ExitStack
    overwrite: bool = False
    begun: bool = False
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
        return Journal(self.folder / CHECKPOINT / "fits" / name)

    def complete(self, manner: Manner) -> dict[str, Fit]:
        """Unless `manner` asks for them whole, long fits come back abridged."""
        from macrozoo import studies

        manner = replace(manner, whole=manner.whole or self.purpose.study is not None)
        if large := self.purpose.study and studies.study(self.purpose.study).shapes_differ:
            limit_spare_memory()
        fits, files = {}, {}
        for name, task in self.tasks.items():
            with ExitStack() as held:

                def journal(name: str = name, held: ExitStack = held) -> Journal:
                    opened = self.journal(name)
                    held.enter_context(locked(opened.folder / LOCK, self.folder))  # against a study's stray worker
                    return opened

                fits[name], files[name] = task.run(manner, journal)
            if large:
                forget()
        specs = {k if len(fits) > 1 else "spec": task.spec for k, task in self.tasks.items() if task.spec}
        write_run(self.folder, fits, partial(self._report, fits) if self.purpose.report else None, specs, files)
        return fits

    def _report(self, fits: Mapping[str, Fit]) -> Report:
        from macrozoo import studies
        from macrozoo.workflows import demo

        purpose = self.purpose
        if purpose.study:
            return studies.study(purpose.study).page(fits, purpose.command, self.folder / str(purpose.data))
        return (demo.report if purpose.report == "demo" else build_report)(fits[ONLY], purpose.command)


@contextmanager
def started(folder: Path, tasks: Mapping[str, Task], purpose: Purpose, overwrite: bool) -> Iterator[Run]:
    """Nothing is written until the first task has a plan."""
    with ExitStack() as held, _pointing_on(run := Run(folder, tasks, purpose, held, overwrite)):
        yield run


@contextmanager
def resumed(folder: Path, given: Mapping[str, Any], changes: Mapping[str, Any]) -> Iterator[Run]:
    checkpoint.require(folder)
    with ExitStack() as held:
        held.enter_context(locked(folder / CHECKPOINT / LOCK, folder))
        tasks, purpose = checkpoint.recall(folder, given)
        from macrozoo import studies

        fixed = studies.study(purpose.study).fixed if purpose.study else ()
        tasks = {name: task if name in fixed else checkpoint.changed(task, changes) for name, task in tasks.items()}
        with _pointing_on(run := Run(folder, tasks, purpose, held, begun=True)):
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
            print(f"Stopped. To go on: macrozoo resume {shlex.quote(str(run.folder))}", file=sys.stderr, flush=True)
        raise
