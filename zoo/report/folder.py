"""The folder that a command writes: draws, settings, tables, figures and the report."""

import itertools
import json
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from macrozoo.analysis.result import Fit
from macrozoo.data.writing import inert
from macrozoo.kernels.errors import InputError
from macrozoo.report import saved
from macrozoo.report.content import Picture, Report, Table
from macrozoo.report.page import render
from macrozoo.specs.schema import Spec, dump

# The name of a run's only fit.
ONLY = "draws"


def check_destination(folder: Path, overwrite: bool, flag: str = "--overwrite") -> None:
    """Refuse, before any sampling, a folder that could not or should not be written."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot make the folder {folder}: {nearest} is a file. Choose another.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"There is no permission to write in {nearest}. Choose another folder.")
    if _occupied(folder) and not overwrite:
        raise InputError(f"The folder {folder} exists and is not empty. Choose another, or add {flag}.")


def first_free(folder: Path) -> Path:
    """`folder`, or if it is in use, `folder-2`, `folder-3`, ..."""
    numbered = (Path(f"{folder.absolute()}-{number}") for number in itertools.count(2))
    return next(path for path in itertools.chain([folder], numbered) if not _occupied(path))


def _occupied(folder: Path) -> bool:
    return folder.exists() and (not folder.is_dir() or any(folder.iterdir()))


def write_run(
    folder: Path,
    overwrite: bool,
    fits: Mapping[str, Fit],
    report: Callable[[], Report] | None,
    specs: Mapping[str, Spec] | None = None,
) -> Path:
    """Write each fit's draws as NAME.nc and each spec as NAME.toml, then any report. Returns the report's path."""
    if not overwrite:
        folder = first_free(folder)  # Another run may have taken it while this one sampled.
    written: list[str] = []

    def write(name: str, save: Callable[[Path], Any]) -> None:
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_name(f".{path.name}.partial")
        try:
            save(unfinished)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
        written.append(name)

    def write_manifest() -> None:
        write(saved.MANIFEST, partial(Path.write_text, data=saved.manifest_text(entries, written), encoding="utf-8"))

    try:
        earlier = _earlier_files(folder)
        # The draws go first, so that they survive a failure in anything made from them.
        for name, fit in fits.items():
            write(f"{name}.nc", partial(saved.save_draws, fit))
        entries = {name: saved.described(fit, folder / f"{name}.nc") for name, fit in fits.items()}
        for name, spec in (specs or {}).items():
            if spec.model_file:  # as it was when it ran
                source = next(iter(fits.values())).settings["model_source"]
                copy = _unclaimed(folder, "model", "py", earlier)
                write(copy, partial(Path.write_text, data=source, encoding="utf-8"))
                spec = spec.updated({"model_file": str(folder / copy)})
            write(
                _unclaimed(folder, name, "toml", earlier),
                partial(Path.write_text, data=dump(spec, folder), encoding="utf-8"),
            )
        for stale in earlier - {folder / name for name in written}:
            stale.unlink()
        write_manifest()
        if report is None:
            return folder / "report.html"
        content = report()
        for item in (item for section in content.sections for item in section.items):
            if isinstance(item, Table):
                write(f"tables/{item.name}.csv", partial(_save_table, item.frame))
            elif isinstance(item, Picture):
                write(f"figures/{item.name}.png", partial(Path.write_bytes, data=item.png))
        write("report.html", lambda path: path.write_text(render(content), "utf-8"))
        write_manifest()
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Free some space, or choose another folder."
        ) from None
    return folder / "report.html"


def _unclaimed(folder: Path, stem: str, extension: str, earlier: set[Path]) -> str:
    """A spec or a model file in the folder may be the user's own, and is never replaced."""
    names = (f"{stem}{f'-{number}' * (number > 1)}.{extension}" for number in itertools.count(1))
    return next(name for name in names if folder / name in earlier or not (folder / name).exists())


def _earlier_files(folder: Path) -> set[Path]:
    """What an earlier run wrote here. Overwriting removes these, and nothing of the user's."""
    try:
        listed = {folder / name for name in json.loads((folder / saved.MANIFEST).read_text("utf-8"))["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
    return {path for path in listed if path.is_file() and path.resolve().is_relative_to(folder.resolve())}


def _save_table(frame: pd.DataFrame, path: Path) -> None:
    # The byte-order mark makes Excel read the file as UTF-8.
    inert(frame).to_csv(path, encoding="utf-8-sig")
