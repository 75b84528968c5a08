"""A file for HDF5 to write to. HDF5 cannot close a file once a write has failed, and later crashes the process."""

import io
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# HDF5's own records are smaller than this, and it may read them back in order to close the file.
_RECORD_BYTES = 2**16


class GuardedFile(io.FileIO):
    """Holds back its first `failure`. From then on, small writes are kept in memory and large ones are dropped."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: BaseException | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self.failure:
            raise self.failure from None

    def write(self, content: Any) -> int:
        start, whole = self.tell(), memoryview(content).cast("B")
        done = 0
        try:
            while done < len(whole) and not self.failure:
                done += super().write(whole[done:])
        except OSError as error:
            self.failure = error.with_traceback(None)  # Its frame refers to HDF5's buffer.
        if done < len(whole) < _RECORD_BYTES:
            self._unwritten.append((start, bytes(whole)))
        self.seek(start + len(whole))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start, into = self.tell(), memoryview(buffer).cast("B")
        done = super().readinto(into) or 0
        if not self.failure:
            return done
        into[done:] = bytes(len(into) - done)
        for place, content in self._unwritten:
            first, last = max(start, place), min(start + len(into), place + len(content))
            if first < last:
                into[first - start : last - start] = content[first - place : last - place]
        self.seek(start + len(into))
        return len(into)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return self.tell()


@contextmanager
def guarded(path: Path) -> Iterator[GuardedFile]:
    """A new file. Its failure is raised once HDF5 has closed it, in place of any error that followed from it."""
    with GuardedFile(path) as file, _deferring_interrupts(file):
        try:
            yield file
        finally:
            file.check()


@contextmanager
def _deferring_interrupts(file: GuardedFile) -> Iterator[None]:
    """Ctrl-C inside one of the file's methods would be a failed write too."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: setattr(file, "failure", KeyboardInterrupt()))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
