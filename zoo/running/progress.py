"""Progress on standard error, in a terminal, a notebook or a log file."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

_LINES = 10


class Reporter:
    def __init__(self, show: bool) -> None:
        self._show = show

    def say(self, message: str) -> None:
        if self._show:
            print(message, file=sys.stderr, flush=True)

    @contextmanager
    def bar(self, total: int, done: int, figures: str = "") -> Iterator[Callable[[int], None]]:
        """Yields `advance(sweeps)` for any chain's thread to call. A log cannot redraw, so it gets a few lines."""
        # A text bar, because a notebook's widgets need a package that may be missing.
        live = self._show and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        lock = threading.Lock()
        shown = {"desc": "Sampling", "unit": " sweeps", "postfix": figures and f"last check: {figures}"}
        with tqdm(total=total, initial=done, disable=not live, **shown) as bar:

            def advance(count: int) -> None:
                nonlocal done
                with lock:
                    done += count
                    bar.update(count)
                    if not live and _LINES * done // total > _LINES * (done - count) // total:
                        self.say(f"Sampling: {done}/{total} sweeps")

            yield advance
