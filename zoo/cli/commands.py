"""What the commands do, once their arguments are parsed."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from macrozoo import studies
from macrozoo.cli.flags import assigned, names
from macrozoo.cli.from_runs import loaded
from macrozoo.data.notices import notice
from macrozoo.data.validation import validated
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.numerics import numerics
from macrozoo.models import registry
from macrozoo.models.inputs import Options, SampleOptions, VAROptions
from macrozoo.models.recipes import RECIPES
from macrozoo.record import shell
from macrozoo.running import checkpoint
from macrozoo.running.checkpoint import Purpose
from macrozoo.running.editing import load_function
from macrozoo.running.folder import ONLY, check_destination, first_free
from macrozoo.running.progress import Reporter
from macrozoo.running.specs import schema
from macrozoo.running.specs.jobs import job
from macrozoo.running.specs.schema import Spec
from macrozoo.running.task import RunOptions
from macrozoo.workflows import runs
from macrozoo.workflows.batches import run as batches
from macrozoo.workflows.batches.engine import Cluster
from macrozoo.workflows.demo import SPEC as DEMO


def demo(out: Path | None, overwrite: bool, sampler: Mapping[str, Any], device: str | None, progress: bool) -> None:
    folder = out or (Path("runs/demo") if overwrite else first_free(Path("runs/demo")))
    fit(schema.make(DEMO).updated({"sampler": sampler}), folder, overwrite, device, progress, "demo")


def study(
    name: str,
    data: Path | None,
    simulated: bool,
    out: Path | None,
    overwrite: bool,
    sampler: Mapping[str, Any],
    where: Cluster,
    progress: bool,
) -> None:
    chosen = studies.study(name)
    if simulated and data is not None:
        raise InputError("--simulated makes its own data, so --data would not be read. Leave one of them out.")
    if data is None and chosen.files and not simulated:
        raise InputError(chosen.needs)
    out = out or (Path("runs", name) if overwrite else first_free(Path("runs", name)))
    check_destination(out, overwrite)
    if data is not None and not chosen.files:
        notice(f"{name} simulates its own data, so --data is not read.")
    if data is None or not chosen.files:
        data, place = chosen.simulated(out / "data", validated(schema.Sampler, sampler, "setting").seed), "data"
        overwrite = True
    else:
        place = str(data.absolute())
    tasks = {key: each.task for key, each in chosen.jobs(data, sampler).items()}
    with runs.started(out, tasks, Purpose("study", _command(), name, place), overwrite, chosen) as run:
        _complete(run, where, progress)


def fit(spec: Spec, out: Path, overwrite: bool, device: str | None, progress: bool, report: str = "fit") -> None:
    check_destination(out, overwrite)
    with runs.started(out, {ONLY: job(spec).task.suited_to(device)}, Purpose(report, _command()), overwrite) as run:
        _complete(run, Cluster(device=device), progress)


def resume(folder: Path, model_file: Path | None, changes: Mapping[str, Any], where: Cluster, progress: bool) -> None:
    with numerics():
        given = {"model": load_function(model_file, checkpoint.model_name(folder))} if model_file else {}
    with runs.resumed(folder, given, changes, studies.study) as run:
        run.purpose = replace(run.purpose, report=run.purpose.report or "fit")
        _complete(run, where, progress)


def batch(grid: Path, out: Path, model_file: Path | None, where: Cluster, progress: bool) -> bool:
    """Whether no run failed."""
    if grid.suffix.lower() != ".toml":
        raise InputError(f"{grid} is not a grid file. Give a spec that ends in .toml and has a table [grid].")
    table = batches.batch(grid, out=out, model_file=model_file, progress=progress, **vars(where))
    print(table.drop(columns="error").to_string(float_format="{:.3f}".format, formatters={"ess": "{:.0f}".format}))
    for number, error in table.loc[table["status"] == "failed", "error"].items():
        print(f"Run {number} failed: {error}", file=sys.stderr)
    print(f"\nThe report is at {(out / 'report.html').absolute()}")
    return not (table["status"] == "failed").any()


def report(run: Path, name: str | None, model_file: Path | None, out: Path | None) -> None:
    path = loaded(run, name, [model_file] if model_file else []).report(
        out or run.expanduser() / f"{Path(name).name if name else 'report'}.html"
    )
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
                f"--model-file {shell.command(spec.model_file)}"
            )
    elif (model := model or (registry.OWN if "model_file" in flags else None)) is None:
        raise InputError(
            "Name the model, as in --model ms_svar, or give a spec file, or a model of your own as --model-file. "
            "`macrozoo list` shows the models."
        )
    else:
        spec = schema.make({"model": model, "sources": [{**assigned("--read", reading), "path": source}]})
    tables = registry.definition(model or spec.model).layout.tables
    changes = {**flags, "model": model or spec.model, "options": assigned("--set", options, tables)}
    if columns is not None:
        wanted = [*names(columns), *(column for table in tables for column in changes["options"].get(table, ()))]
        (only,) = spec.sources
        # Columns that are not wanted need not be readable.
        changes["sources"] = [{"path": only.path, **({} if only.rename else {"columns": wanted}), **only.options}]
        changes["series"] = wanted
    return spec.updated(changes)


def _options(own: type[Options], shared: type[Options]) -> list[str]:
    fields = {name: field for name, field in own.model_fields.items() if name not in shared.model_fields}
    shown = {name if field.default is None else f"{name}={field.default}": field for name, field in fields.items()}
    return [f"    {name:27} {field.description}" for name, field in shown.items()]


def catalogue() -> str:
    lines = ["Models"]
    for model in map(registry.definition, registry.FOLDERS):
        lines.append(f"  {model.name}: {model.title}")
        lines += _options(model.inputs.options, VAROptions)
        lines += [f"    {table:27} names of the data's columns to use as such" for table in model.layout.tables]
        lines += [f"    {table:27} {meaning}" for table, meaning in model.layout.files.items()]
    lines += ["  every model:", *_options(SampleOptions, Options), "  every VAR:", *_options(VAROptions, SampleOptions)]
    lines += ["", "Recipes: edits of ms_svar, which `macrozoo source` prints with their own options"]
    lines += [f"  {name}: {recipe.title}" for name, recipe in RECIPES.items()]
    lines += ["", "Models of your own: give --model-file alone. `macrozoo source own` and `own_panel` print a start"]
    return "\n".join([*lines, "", "Studies", *(f"  {name}: {studies.study(name).title}" for name in studies.NAMES)])


def _command() -> str:
    return shell.command("macrozoo", *sys.argv[1:])


def _complete(run: runs.Run, where: Cluster, progress: bool) -> None:
    if where.scheduler is not None or where.workers is not None:
        batches.share(run, where, Reporter(progress).say)
        where = replace(where, device=None if where.scheduler else where.device)
    fits = run.complete(RunOptions(progress, where.device, whole=False))
    unprinted = run.study.fixed if run.study else ()
    for name, result in fits.items():
        if name not in unprinted:
            print(f"\n[{name}]" if len(fits) > 1 else "", repr(result), sep="\n")
    print(f"\nThe report is at {(run.folder / 'report.html').absolute()}")
