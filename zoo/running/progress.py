"""Progress bars on standard error, in a terminal, a notebook or a log file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn


class Reporter:
    def __init__(self, show: bool) -> None:
        self._console = Console(stderr=True, quiet=not show, highlight=False, markup=False)
        self._show = show

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    @contextmanager
    def bars(self, chains: int, sweeps: int) -> Iterator[Callable[[int, int], None]]:
        """Yields `advance(chain, sweeps)`. Where bars cannot redraw, as in a log, each quarter gets a line."""
        columns = (
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("sweeps"),
            TimeRemainingColumn(elapsed_when_finished=True),
        )
        live = self._show and (self._console.is_terminal or self._console.is_jupyter)
        with Progress(TextColumn("{task.description}"), *columns, console=self._console, disable=not live) as progress:
            tasks = [progress.add_task(f"chain {chain + 1}", total=sweeps) for chain in range(chains)]

            def advance(chain: int, done: int) -> None:
                progress.advance(tasks[chain], done)
                total = int(progress.tasks[chain].completed)
                if not live and 4 * total // sweeps > 4 * (total - done) // sweeps:
                    self.say(f"chain {chain + 1}: {total}/{sweeps} sweeps")

            yield advance
