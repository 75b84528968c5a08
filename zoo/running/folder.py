"""The folder that a command writes: draws, settings, tables, figures and the report."""

import itertools
import json
import os
import shutil
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pathvalidate import sanitize_filename

from macrozoo.analysis.results import Results
from macrozoo.data.writing import inert
from macrozoo.kernels.errors import InputError
from macrozoo.record import saved
from macrozoo.record.files import atomically, locked, together, write_text, writing
from macrozoo.record.saved import CHECKPOINT, LOCK, WORK
from macrozoo.report.content import Picture, Report, Table
from macrozoo.report.page import render
from macrozoo.running.specs.schema import Spec, dump

# The name of a run's only fit.
ONLY = "draws"


def check_writable(folder: Path) -> None:
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot make the folder {folder}: {nearest} is a file. Choose another.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"There is no permission to write in {nearest}. Choose another folder.")


def check_destination(folder: Path, overwrite: bool, flag: str = "--overwrite", *, held: bool = False) -> None:
    """Refuse, before any sampling, a folder that could not or should not be written. `held`: its lock is ours."""
    check_writable(folder)
    if (folder / CHECKPOINT / LOCK).exists() and not held:
        with locked(folder / CHECKPOINT / LOCK, folder):
            pass
    if (folder / CHECKPOINT / WORK).exists() and not overwrite:
        raise InputError(
            f"The folder {folder} is not empty: it holds a run. To finish or extend that, use macrozoo resume or "
            f"mz.resume. Otherwise choose another folder, or add {flag}."
        )
    if _occupied(folder) and not overwrite:
        raise InputError(f"The folder {folder} exists and is not empty. Choose another, or add {flag}.")


def first_free(folder: Path) -> Path:
    """`folder`, or if it is in use, `folder-2`, `folder-3`, ..."""
    numbered = (Path(f"{folder.absolute()}-{number}") for number in itertools.count(2))
    return next(path for path in itertools.chain([folder], numbered) if not _occupied(path))


def _occupied(folder: Path) -> bool:
    """A run that died before it recorded its work has left nothing to keep."""
    if not folder.is_dir():
        return folder.exists()
    return any(path.name != CHECKPOINT or (path / WORK).exists() for path in folder.iterdir())


def save_fit(fit: Results, folder: Path, overwrite: bool) -> None:
    """Another fit's checkpoint goes, since resuming it would replace this one."""
    check_destination(folder, overwrite, "overwrite=True")
    earlier = _settings(folder)
    write_run(folder, {ONLY: fit}, None)
    if (folder / CHECKPOINT).exists() and _settings(folder) != earlier:
        with writing(folder):
            shutil.rmtree(folder / CHECKPOINT)


def _settings(folder: Path) -> Any:
    try:
        return _manifest(folder)["fits"][ONLY]["settings"]
    except (KeyError, TypeError):
        return None


def write_run(
    folder: Path,
    fits: Mapping[str, Results],
    report: Callable[[], Report] | None,
    specs: Mapping[str, Spec] | None = None,
    spooled: Mapping[str, Path | None] | None = None,
) -> None:
    """Write each fit's draws as NAME.nc, or move them from where they are `spooled`; then specs, then any report."""
    resumable = (folder / CHECKPOINT / WORK).exists()
    with writing(folder, "The draws are safe: then resume the run." * resumable):
        earlier = _earlier_files(folder)
        # The draws go first, so that they survive a failure in anything made from them.
        entries, written = _write_fits(folder, fits, specs or {}, spooled or {}, earlier)
        for stale in earlier - {folder / name for name in (*written, saved.MANIFEST)}:
            stale.unlink()
        if report is None:
            return

        def write(name: str, save: Callable[[Path], Any]) -> None:
            atomically(folder / name, save)
            written.append(name)

        written.append(saved.MANIFEST)
        content = report()
        for item in (item for section in content.sections for item in section.items):
            if isinstance(item, Table):
                write(_legal("tables", f"{item.name}.csv", written), partial(save_table, item.frame))
            elif isinstance(item, Picture):
                write(_legal("figures", f"{item.name}.png", written), partial(Path.write_bytes, data=item.png))
        write("report.html", lambda path: path.write_text(render(content), "utf-8"))
        write_text(folder / saved.MANIFEST, saved.manifest_text(entries, written))


def _legal(folder: str, name: str, taken: list[str]) -> str:
    """On any platform, and unlike those `taken` even where case does not count."""
    stem, extension = sanitize_filename(name, "_").rsplit(".", 1)
    names = (f"{folder}/{stem}{f'-{number}' * (number > 1)}.{extension}" for number in itertools.count(1))
    return next(name for name in names if name.casefold() not in map(str.casefold, taken))


def _write_fits(
    folder: Path,
    fits: Mapping[str, Results],
    specs: Mapping[str, Spec],
    spooled: Mapping[str, Path | None],
    earlier: set[Path],
) -> tuple[dict[str, Any], list[str]]:
    """Returns the manifest's entries and files. An earlier run stays whole until all of these are written."""
    entries, texts = {}, {}
    for name, spec in specs.items():
        if spec.model_file:  # as it was when it ran
            copy = _unclaimed(folder, "model", "py", earlier)
            texts[copy] = next(iter(fits.values())).record.settings["model_source"]
            spec = spec.updated({"model_file": str(folder / copy)})
        texts[_unclaimed(folder, name, "toml", earlier)] = dump(spec, folder)
    files = [*(f"{name}.nc" for name in fits), *texts]
    with together() as stage:
        for name, fit in fits.items():
            file = spooled.get(name)
            save = partial(shutil.move, file) if file else partial(saved.save_draws, fit.record)
            entries[name] = saved.described(fit.record, fit.warnings, stage(folder / f"{name}.nc", save))
        for name, text in {**texts, saved.MANIFEST: saved.manifest_text(entries, files)}.items():
            stage(folder / name, partial(Path.write_text, data=text, encoding="utf-8"))
    return entries, files


def _unclaimed(folder: Path, stem: str, extension: str, earlier: set[Path]) -> str:
    """A spec or a model file in the folder may be the user's own, and is never replaced."""
    names = (f"{stem}{f'-{number}' * (number > 1)}.{extension}" for number in itertools.count(1))
    return next(name for name in names if folder / name in earlier or not (folder / name).exists())


def _manifest(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / saved.MANIFEST).read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _earlier_files(folder: Path) -> set[Path]:
    """What an earlier run wrote here. Overwriting removes these, and nothing of the user's."""
    try:
        listed = {folder / name for name in _manifest(folder)["files"]}
    except (KeyError, TypeError):
        return set()
    return {path for path in listed if path.is_file() and path.resolve().is_relative_to(folder.resolve())}


def save_table(frame: pd.DataFrame, path: Path) -> None:
    # The byte-order mark makes Excel read the file as UTF-8.
    inert(frame).to_csv(path, encoding="utf-8-sig")
