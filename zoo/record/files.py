"""Writing that a crash, a full disk or a second process cannot leave half done."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from macrozoo.kernels.errors import InputError


def atomically(path: Path, save: Callable[[Path], Any]) -> None:
    with together() as stage:
        stage(path, save)


@contextmanager
def together() -> Iterator[Callable[[Path, Callable[[Path], Any]], Path]]:
    """Yields a function that writes a file under a temporary name, and returns that. Once all are whole, they take
    their own names, which needs no space."""
    staged: dict[Path, Path] = {}

    def stage(path: Path, save: Callable[[Path], Any]) -> Path:
        path.parent.mkdir(parents=True, exist_ok=True)
        staged[path] = unfinished = path.with_name(f".{path.name}.partial")
        save(unfinished)
        flush(unfinished)
        return unfinished

    try:
        yield stage
        for path, unfinished in staged.items():
            unfinished.replace(path)
    finally:
        for unfinished in staged.values():
            unfinished.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    atomically(path, lambda place: place.write_text(text, "utf-8"))


def flush(path: Path) -> None:
    with path.open("ab") as file:
        os.fsync(file.fileno())


@contextmanager
def writing(folder: Path, cure: str = "Free some space, or choose another folder.") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write to {folder}: {cause}. {cure}") from None


@contextmanager
def locked(path: Path, run: Path, patience: float = 0) -> Iterator[None]:
    """The system lets go of the lock when its process dies, however it dies."""
    lock = FileLock(path, timeout=patience, thread_local=False)
    with writing(run):
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another process is using {run}. Wait for it, stop it, or choose another folder."
            ) from None
    try:
        yield
    finally:
        lock.release()


def damaged(path: Path, cause: str, cure: str = "run the fit again") -> InputError:
    return InputError(f"Cannot use {path}: {cause}. Restore it from a copy, or {cure}.")
