"""Writing that a crash, a full disk or a second process cannot leave half done."""

import errno
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from macrozoo.kernels.errors import InputError

_CAUSES = {
    (errno.ENOSPC, errno.EDQUOT, errno.EFBIG): "Free some space, or choose another folder.",
    (errno.EACCES, errno.EPERM, errno.EBUSY): (
        "If it is open in Excel or the like, close it. Otherwise check its permissions, or choose another folder."
    ),
    (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP): "That drive has no file locks, as some network drives. Use another.",
    (errno.EROFS,): "That drive cannot be written to. Choose another folder.",
    (errno.EISDIR, errno.ENOTDIR, errno.EEXIST): "A folder stands for a file there, or a file for a folder. Move it.",
    (errno.ENAMETOOLONG, errno.EINVAL): "Choose a shorter name, with no marks such as : or ?.",
}
_CURES: dict[int | None, str] = {code: cure for codes, cure in _CAUSES.items() for code in codes}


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
        try:
            save(unfinished)
            flush(unfinished)
        except OSError as error:
            error.filename = error.filename or str(path)  # A failed write does not name its file.
            raise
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
def writing(place: Path, kept: str = "") -> Iterator[None]:
    """`kept` says what is safe, and how to go on."""
    try:
        yield
    except OSError as error:
        path = Path(os.fsdecode(error.filename2 or error.filename or place))
        path = path.with_name(name) if (name := re.sub(r"^\.(.+)\.partial$", r"\1", path.name)) else path
        cause = error.strerror if hasattr(error, "winerror") or not error.errno else os.strerror(error.errno)
        cure = _CURES.get(error.errno, "Check the drive, or choose another folder.")
        raise InputError(f"Cannot write to {path}: {cause or error}. {cure} {kept}".strip()) from None


@contextmanager
def locked(path: Path, run: Path, patience: float = 0) -> Iterator[None]:
    """The system lets go of the lock when its process dies, however it dies."""
    lock = FileLock(path, timeout=patience, thread_local=False)
    with writing(path):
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
