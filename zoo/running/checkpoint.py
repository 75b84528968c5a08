"""What a run set out to do, written before it samples, from which another process can take it up."""

import json
import shutil
import tomllib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.numerics import numerics
from macrozoo.models.inputs import PRIOR_VERSION
from macrozoo.record import shell
from macrozoo.record.consistency import edited
from macrozoo.record.files import atomically, damaged, write_text
from macrozoo.record.saved import CHECKPOINT, FORMAT, LOCK, MANIFEST, WORK, read_json
from macrozoo.running.inputs import Unsavable, decoded, encoded
from macrozoo.running.journal import Journal
from macrozoo.running.schedule import Schedule, Search
from macrozoo.running.specs import schema
from macrozoo.running.specs.priors import distribution
from macrozoo.running.task import Task

# The settings that a run cannot change as it goes.
_FIXED = ("sampler", "warmup", "chains", "thin", "seed", "tempering", "lowest_power", "superchains")


@dataclass(frozen=True)
class Purpose:
    """What is made of the fits: a `report` of the kind "fit", "demo" or "study", or none."""

    report: str | None = None
    command: str = ""
    study: str | None = None
    data: str | None = None


def begin(folder: Path, tasks: Mapping[str, Task], purpose: Purpose) -> None:
    """In place of any earlier checkpoint. The caller holds the lock."""
    place, files = folder / CHECKPOINT, dict[str, bytes]()
    entries = {name: _entry(task, folder, files) for name, task in tasks.items()}
    (place / WORK).unlink(missing_ok=True)
    for old in set(place.iterdir()) - {place / LOCK}:
        shutil.rmtree(old) if old.is_dir() and not old.is_symlink() else old.unlink()
    for name, content in files.items():
        atomically(place / "inputs" / name, lambda path, content=content: path.write_bytes(content))  # type: ignore[misc]
    for name, task in tasks.items():
        journal(folder, name).begin(entries[name]["settings"])
        if task.source:
            write_text(place / "model.py", task.source)
    _write(folder, {"format": FORMAT, "purpose": asdict(purpose), "tasks": entries})


def _entry(task: Task, folder: Path, files: dict[str, bytes]) -> dict[str, Any]:
    """What cannot be kept without code or a pickle is listed as `needed`, and asked for."""
    inputs, needed = (
        {},
        (["model"] if task.model is not None else []) + (["priors"] if task.priors and not task.spec else []),
    )
    for name, value in {"data": task.data, **task.options}.items():
        try:
            inputs[name] = encoded(value, files)
        except Unsavable:
            needed.append(name)
    return {
        "model": task.name,
        "settings": {"sampler": task.sampler, **asdict(task.schedule), **task.goal.model_dump()},
        "prior_version": task.prior_version,
        "analyses": task.analyses,
        "inputs": inputs,
        "needed": needed,
        "spec": schema.dump(task.spec, folder) if task.spec else None,
    }


def require(folder: Path) -> None:
    if (folder / CHECKPOINT / WORK).is_file():
        return
    if (folder / MANIFEST).is_file():
        raise InputError(
            f"The run in {folder} has no checkpoint, so it cannot go on. Only runs made by a command or with out= "
            "have one. Run the fit again for longer: with the same seed, it begins with the same draws."
        )
    raise InputError(f"There is no run in {folder}. Check the path. If it stopped before it sampled, start it again.")


def recall(folder: Path, given: Mapping[str, Any]) -> tuple[dict[str, Task], Purpose]:
    """`given` holds what the folder could not."""
    path = folder / CHECKPOINT / WORK
    work = read_json(path, "tasks")
    try:
        tasks = {
            Path(name).name: _as_begun(folder, Path(name).name, entry, _task(entry, folder, given))
            for name, entry in work["tasks"].items()
        }
        return tasks, Purpose(**work["purpose"])
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, AttributeError) as error:
        raise damaged(path.parent, f"a file or an entry is missing or wrong ({error})") from None


def model_name(folder: Path) -> str:
    require(folder)
    entry = next(iter(read_json(folder / CHECKPOINT / WORK, "tasks")["tasks"].values()))
    return str(entry.get("model") if isinstance(entry, dict) else None)


def _task(entry: dict[str, Any], folder: Path, given: Mapping[str, Any]) -> Task:
    for name in set(given) - set(entry["needed"]):
        if name not in (known := ("model", "priors", *entry["inputs"], *entry["settings"])):
            raise unknown("argument", name, ["draws", "until_r_hat", "until_ess", "max_minutes", "device", *known[:2]])
        raise InputError(f"A run keeps the {name} that it began with. Leave it out, or start a new run.")
    if (missing := [name for name in entry["needed"] if name not in given]) == ["model"]:
        copy = folder / CHECKPOINT / "model.py"
        raise InputError(
            "The run has an edited model, and code in a folder is never run unasked. Give it as --model-file FILE, or "
            "to mz.resume as model=." + (f" Its text is in {shell.command(copy)}." if copy.exists() else "")
        )
    if missing:
        arguments = "".join(f", {name}=..." for name in missing)
        raise InputError(f"The run needs objects that only Python can give. Use mz.resume({str(folder)!r}{arguments}).")
    inputs = {name: decoded(item, folder / CHECKPOINT / "inputs") for name, item in entry["inputs"].items()}
    spec = None
    if entry["spec"]:
        spec = schema.make(tomllib.loads(entry["spec"])).with_paths(lambda name: str(folder / name))
        with numerics():
            inputs["priors"] = {site: distribution(site, prior) for site, prior in spec.priors.items()}
    keywords = {**inputs, **given, **entry["settings"]}
    keywords.pop("search", None)
    return replace(Task.of(entry["model"], keywords.pop("data"), keywords, spec), analyses=entry.get("analyses", {}))


def _prior_version(entry: dict[str, Any]) -> int:
    version = entry.get("prior_version", 1)
    if version not in range(1, PRIOR_VERSION + 1):
        raise InputError(f"The run has version {version!r} of the priors, which this macrozoo lacks. Upgrade it.")
    return version


def as_begun(folder: Path, name: str, task: Task) -> Task:
    """The task, under the default prior that its checkpoint began with, and with its search as far as it has gone."""
    return _as_begun(folder, name, read_json(folder / CHECKPOINT / WORK, "tasks")["tasks"][name], task)


def _as_begun(folder: Path, name: str, entry: dict[str, Any], task: Task) -> Task:
    schedule = replace(task.schedule, search=str(Search(entry["settings"].get("search", ""))))
    schedule = journal(folder, name).searched(schedule)
    _require_unedited(folder, name, entry, schedule)
    return replace(task, schedule=schedule, prior_version=_prior_version(entry))


def _require_unedited(folder: Path, name: str, entry: dict[str, Any], schedule: Schedule) -> None:
    """Earlier versions kept no copy of the settings, so theirs are held against the chains."""
    path, settings, kept = folder / CHECKPOINT / WORK, entry["settings"], journal(folder, name)
    then = kept.begun()
    if not then and not kept.has_seed(schedule.seed):
        raise edited(path, "seed", f"is {schedule.seed}, which is not the one that the chains began with")
    for key in (key for key in _FIXED if key in then and settings.get(key) != then[key]):
        raise edited(path, key, f"is {settings.get(key)!r}, and the run began with {then[key]!r}")
    for sweeps, draws in kept.progress():
        least, most = (schedule.warmup + schedule.place(count) for count in (draws, draws + 1))
        if sweeps > most or (draws and sweeps < least):
            fault = f"are {schedule.warmup} and {schedule.thin}, but a chain has kept {draws} of {sweeps} sweeps"
            raise edited(path, "warmup and thin", fault)


def journal(folder: Path, name: str) -> Journal:
    return Journal(folder / CHECKPOINT / "fits" / name)


def changed(task: Task, changes: Mapping[str, Any]) -> Task:
    """With other `draws`, targets or time limit. All but the last close a search, at the `thin` that it has reached."""
    settings = {**asdict(task.schedule), **task.goal.model_dump(), **changes}
    search = settings.pop("search")
    checked = Task.of(task.name, task.data, settings)
    lasting = {name: value for name, value in changes.items() if name != "max_minutes"}
    if search and lasting:
        search, lasting = str(Search.CLOSED), {**lasting, "thin": task.schedule.thin, "draws": checked.schedule.draws}
    spec = task.spec.updated({"sampler": lasting}) if task.spec else None
    return replace(task, schedule=replace(checked.schedule, search=search), goal=checked.goal, spec=spec)


def amend(folder: Path, tasks: Mapping[str, Task]) -> None:
    """Record new draws and targets. A time limit is for one sitting."""
    work = read_json(folder / CHECKPOINT / WORK, "tasks")
    for name, task in tasks.items():
        entry = work["tasks"][name]
        entry["settings"].update(draws=task.schedule.draws, search=task.schedule.search)
        entry["settings"].update(**task.goal.model_dump(exclude={"max_minutes"}))
        entry["spec"] = schema.dump(task.spec, folder) if task.spec else None
    _write(folder, work)


def _write(folder: Path, work: dict[str, Any]) -> None:
    write_text(folder / CHECKPOINT / WORK, json.dumps(work, indent=1))
