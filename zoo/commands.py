"""What the commands do, once their arguments are parsed."""

import shlex
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from macrozoo import studies
from macrozoo.analysis.result import Fit
from macrozoo.data.notices import notice
from macrozoo.flags import assigned, names
from macrozoo.kernels.errors import InputError
from macrozoo.models import registry
from macrozoo.models.definition import INDICATORS
from macrozoo.report.content import Report
from macrozoo.report.folder import ONLY, check_destination, first_free, write_run
from macrozoo.report.saved import load
from macrozoo.report.sections import build_report
from macrozoo.running.fitting import FitWarning
from macrozoo.specs import schema
from macrozoo.specs.jobs import Job, job
from macrozoo.specs.schema import Spec


def demo(out: Path | None, overwrite: bool, sampler: Mapping[str, Any], progress: bool) -> None:
    from macrozoo.studies import demo

    folder = out or (Path("runs/demo") if overwrite else first_free(Path("runs/demo")))
    check_destination(folder, overwrite)
    jobs = {ONLY: job(schema.make(demo.SPEC).updated({"sampler": sampler}))}
    _run(folder, overwrite, jobs, progress, lambda fits, command: demo.report(fits[ONLY], command))


def study(name: str, data: Path | None, out: Path, overwrite: bool, sampler: Mapping[str, Any], progress: bool) -> None:
    chosen = studies.study(name)
    check_destination(out, overwrite)
    if chosen.simulate:
        if data is not None:
            notice(f"{name} simulates its own data, so --data is not read.")
        data, overwrite = chosen.simulated(out, sampler), True
    if (folder := data) is None:
        raise InputError(f"The study needs {chosen.needs} Give their folder as --data.")
    _run(
        out,
        overwrite,
        chosen.jobs(folder, sampler),
        progress,
        lambda fits, line: chosen.report(fits, line, folder),
        chosen.fixed,
    )


def fit(spec: Spec, out: Path, overwrite: bool, progress: bool) -> None:
    check_destination(out, overwrite)
    _run(out, overwrite, {ONLY: job(spec)}, progress, lambda fits, command: build_report(fits[ONLY], command))


def report(run: Path, name: str | None, out: Path | None) -> None:
    path = load(run, name).report(out or run.expanduser() / f"{Path(name).name if name else 'report'}.html")
    print(f"The report is at {path.absolute()}")


def specified(
    source: str,
    model: str | None,
    reading: Sequence[str],
    options: Sequence[str],
    columns: str | None,
    flags: dict[str, Any],
) -> Spec:
    """The spec that `fit`'s arguments stand for. `flags` are laid out as a spec, and outrank a spec file's keys."""
    if source.lower().endswith(".toml"):
        if reading or columns is not None:
            raise InputError("--read and --columns are for a data file. In a spec, edit its sources and [series].")
        spec = schema.load(Path(source).expanduser())
        if spec.model_file and "model_file" not in flags:
            raise InputError(
                f"{source} needs an edited model, and a spec never runs code by itself. If you trust the file, add "
                f"--model-file {shlex.quote(spec.model_file)}"
            )
    elif model is None:
        raise InputError(
            "Name the model, as in --model ms_svar, or give a spec file. `macrozoo list` shows the models."
        )
    else:
        spec = schema.make({"model": model, "sources": [{**assigned("--read", reading), "path": source}]})
    tables = registry.definition(model or spec.model).tables
    changes = {**flags, "model": model or spec.model, "options": assigned("--set", options, tables)}
    if columns is not None:
        wanted = [*names(columns), *(column for table in tables for column in changes["options"].get(table, ()))]
        (only,) = spec.sources
        # Columns that are not wanted need not be readable.
        changes["sources"] = [{"path": only.path, **({} if only.rename else {"columns": wanted}), **only.options}]
        changes["series"] = wanted
    return spec.updated(changes)


def catalogue() -> str:
    lines = ["Models"]
    for model in map(registry.definition, registry.FOLDERS):
        lines.append(f"  {model.name}: {model.title}")
        for option, field in model.options.model_fields.items():
            shown = option if field.default is None else f"{option}={field.default}"
            lines.append(f"    {shown:27} {field.description}")
        lines += [f"    {table:27} names of the data's columns to use as such" for table in model.tables]
        lines += [f"    {table:27} a file of weights by unit, or {{A=1,B=2}}" for table in model.weights]
        lines += [f"    {table:27} a file with a row and a column for each unit" for table in model.links]
        lines += [f"    {INDICATORS:27} a file of indicators, at the data's frequency or a higher one"] * model.ragged
    return "\n".join([*lines, "", "Studies", *(f"  {name}: {studies.study(name).title}" for name in studies.NAMES)])


def _run(
    out: Path,
    overwrite: bool,
    jobs: Mapping[str, Job],
    progress: bool,
    report: Callable[[Mapping[str, Fit], str], Report],
    unprinted: Sequence[str] = (),
) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # They are printed below, with the fit.
        fits = {name: each.run(progress) for name, each in jobs.items()}
    command = shlex.join(["macrozoo", *sys.argv[1:]])
    specs = {name if len(jobs) > 1 else "spec": each.spec for name, each in jobs.items()}
    path = write_run(out, overwrite, fits, lambda: report(fits, command), specs)
    for name, result in fits.items():
        if name not in unprinted:
            print(f"\n[{name}]" if len(fits) > 1 else "", repr(result), sep="\n")
    print(f"\nThe report is at {path.absolute()}")
