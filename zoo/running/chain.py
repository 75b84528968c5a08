"""A chain in memory."""

import numpy as np

from macrozoo.kernels.errors import SamplingError
from macrozoo.kernels.trace.point import Values
from macrozoo.running.program import State, merged
from macrozoo.running.schedule import Schedule


class Chain:
    """A chain's start, its progress and its draws, in memory. `whole` has every site at a few early draws."""

    durable = False

    def __init__(self, number: int, seed: np.ndarray, start: Values) -> None:
        self.number, self.origin = number, (seed, start)
        self.state: State = {}
        self.sweeps = self.draws = 0
        self.whole: list[Values] = []
        # The kind of device that made its latest sweeps, and why it can make no more.
        self.device: str | None = None
        self.failure: SamplingError | None = None
        self._rows: list[np.ndarray] = []
        self._forgotten = np.zeros(0, int)

    @property
    def inherited(self) -> int | None:
        """How many of its draws another version's sampler made, if it began under one."""
        return None

    def warmup_left(self, schedule: Schedule) -> int:
        return schedule.warmup - (self.sweeps - int(schedule.place(self.draws)))

    def append(self, rows: np.ndarray) -> None:
        self._rows.append(rows)

    def read(self, start: int, stop: int) -> np.ndarray:
        if len(self._rows) > 1:
            self._rows = [np.concatenate(self._rows)]
        return self._rows[0][start:stop]

    def at(self, places: np.ndarray, schedule: Schedule, row: np.dtype) -> np.ndarray:
        """The draws at all but the first of these places, each with the statistics since the place before."""
        if not schedule.search:
            return self.read(places[0] // schedule.thin, places[-1] // schedule.thin)
        ends = np.searchsorted(self._held(schedule), places, "right")
        return merged(self.read(ends[0], ends[-1]), row, ends - ends[0])

    def keep_only(self, places: np.ndarray, schedule: Schedule, row: np.dtype) -> None:
        """Free the memory of other draws up to the last of these places. Those on disk stay."""
        if not self.durable and places[-1] == schedule.place(self.draws):
            self._rows = [self.at(np.append(0, places), schedule, row)]
            self._forgotten = np.union1d(self._forgotten, np.setdiff1d(self._held(schedule), places))

    def _held(self, schedule: Schedule) -> np.ndarray:
        return np.setdiff1d(schedule.place(1 + np.arange(self.draws)), self._forgotten)

    def checkpoint(self, *, now: bool = False, among: int = 1) -> None:
        """There is nothing to write."""
