"""Advance chains in turn, a second at a time, so that they can be stopped at any moment and stand level."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from macrozoo.kernels.errors import SamplingError
from macrozoo.kernels.infer.tempering import TemperedState
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.trees import stack, take
from macrozoo.kernels.xla.compiling import cores
from macrozoo.running.program import CHUNK, Program, State, clock, merged
from macrozoo.running.schedule import Schedule

_TURN_SECONDS = 1.0
_WHOLE_AT = {CHUNK * 4**power for power in range(12)}


class Chain:
    """A chain's start, its progress and its draws, in memory. `whole` has every site at a few early draws."""

    durable = False

    def __init__(self, number: int, seed: np.ndarray, start: Values) -> None:
        self.number, self.origin = number, (seed, start)
        self.state: State = {}
        self.sweeps = self.draws = 0
        self.whole: list[Values] = []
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

    def checkpoint(self, *, now: bool = False) -> None:
        """There is nothing to write."""


class Lane:
    """The chains that one compiled call advances."""

    def __init__(self, program: Program, chains: Sequence[Chain]) -> None:
        self.program, self.chains = program, chains
        self._pace = 1.0  # sweeps to a turn

    @property
    def sweeps(self) -> int:
        return min(chain.sweeps for chain in self.chains)

    def turn(self, schedule: Schedule) -> int:
        """Returns the number of sweeps made."""
        program, began = self.program, time.perf_counter()
        level, sweeps = self._level(schedule)
        spare = [level[0]] * (len(self.chains) - len(level))
        results = self._call(program.advance, [(chain.state, sweeps) for chain in (*level, *spare)])
        self._pace = sweeps.sum() * _TURN_SECONDS / (time.perf_counter() - began)
        for chain, (state, output) in zip(level, results, strict=False):
            reached = program.opened(state)
            if reached.failure[0] >= 0:
                raise _failure(chain, reached, program.updaters)
            if chain.warmup_left(schedule) <= 0 and (count := int(np.count_nonzero(sweeps))):
                chain.append(program.packed(output, count))
                chain.draws += count
                chain.whole += [reached.z] if chain.draws in _WHOLE_AT else []
            chain.state, chain.sweeps = state, chain.sweeps + int(sweeps.sum())
            chain.checkpoint()
        return len(level) * int(sweeps.sum())

    def compile(self) -> None:
        """Before any thread starts, because NumPyro cannot trace in two."""
        _ = self.program.advance
        if not all(chain.state for chain in self.chains):
            states = self._call(self.program.init, [chain.origin for chain in self.chains])
            for chain, state in zip(self.chains, states, strict=True):
                chain.state = chain.state or state

    def _level(self, schedule: Schedule) -> tuple[list[Chain], np.ndarray]:
        """The chains that are in step with the hindmost, and the sweeps that suit them all.

        Chains from a CPU's checkpoint stand apart. Each group then stops where the next one waits, and joins it.
        """
        hindmost = min(self.chains, key=lambda chain: chain.sweeps)
        sweeps, now = self._slots(hindmost, schedule), clock(hindmost.state)
        level = []
        for chain in self.chains:
            own = self._slots(chain, schedule)
            if own[0] == sweeps[0] and all(np.array_equal(chain.state[name], now[name]) for name in now):
                level.append(chain)
                sweeps = sweeps * np.logical_and.accumulate(own == sweeps)
        gap = min((chain.sweeps - hindmost.sweeps for chain in self.chains if chain not in level), default=math.inf)
        return level, sweeps * (sweeps.cumsum() <= max(gap or math.inf, sweeps[0]))

    def _slots(self, chain: Chain, schedule: Schedule) -> np.ndarray:
        """The sweeps before each of a call's draws. The warm-up's are not stored."""
        slot, gaps = np.arange(CHUNK), np.ones(CHUNK, int)
        due = slot < chain.warmup_left(schedule)
        if not due[0]:
            places = schedule.place(chain.draws + np.arange(CHUNK + 1))
            gaps = np.diff(places)
            due = (places[1:] <= schedule.draws * schedule.thin) & (slot < CHUNK - chain.draws % CHUNK)
        return np.where(due & ((gaps.cumsum() <= self._pace) | (slot == 0)), gaps, 0)

    def _call(self, function: Callable[..., object], arguments: list[tuple]) -> list:
        if not self.program.width:
            return [jax.device_get(function(*arguments[0]))]
        results = jax.device_get(function(*stack(arguments)))
        return [take(results, index) for index in range(len(arguments))]


def _failure(chain: Chain, state: Any, updaters: Sequence[str]) -> SamplingError:
    cure = (
        "Look for extreme values or nearly collinear series in the data, and for a prior that is improper, extremely "
        "loose, or undefined at some values."
    )
    if isinstance(state, TemperedState) and (power := state.powers[state.failed]) < 1:
        cure = (
            f"That was with the likelihood to the power {power:.2g}, where a vague prior allows extreme values. Raise "
            "lowest_power above that, or tighten the prior."
        )
    return SamplingError(
        f"In chain {chain.number}, sweep {state.failure[1]}, {updaters[state.failure[0]]} gave a value that is not "
        f"finite, so the run was stopped. {cure}"
    )


def spread(program: Program, chains: Sequence[Chain], devices: Sequence[Any] = ()) -> list[Lane]:
    """A lane for each chain; or the chains dealt out to `devices`, none of which ever waits for another."""
    if not devices:
        return [Lane(program, [chain]) for chain in chains]
    shards = {device: chains[first :: len(devices)] for first, device in enumerate(devices[: len(chains)])}
    return [Lane(program.vectorised(device, len(some)), some) for device, some in shards.items()]


def run(
    lanes: Sequence[Lane],
    schedule: Schedule,
    report: Callable[[int], None] = lambda sweeps: None,
    deadline: float = math.inf,
) -> None:
    """Until each chain has its draws, or `time.monotonic()` passes `deadline`. However it ends, chains are saved.

    There is a thread for each core or device, since compiled code releases Python's lock.
    """
    chains = [chain for lane in lanes for chain in lane.chains]
    idle = [lane for lane in lanes if lane.sweeps < schedule.sweeps]
    if not idle or time.monotonic() >= deadline:
        return
    for lane in idle:
        lane.compile()
    stop, choosing = threading.Event(), threading.Lock()

    def work() -> None:
        lane = None
        try:
            with jax.enable_x64():  # The setting belongs to each thread.
                while not stop.is_set() and time.monotonic() < deadline:
                    with choosing:
                        idle.extend([lane] if lane and lane.sweeps < schedule.sweeps else [])
                        if not idle:
                            return
                        idle.remove(lane := min(idle, key=lambda each: each.sweeps))
                    report(lane.turn(schedule))
        except BaseException:
            stop.set()
            raise

    threads = len(idle) if lanes[0].program.width else min(cores(), len(idle))
    with _catching_termination(chains[0].durable) as terminated, ThreadPoolExecutor(threads) as pool:
        try:
            workers = [pool.submit(work) for _ in range(threads)]
            while wait(workers, 0.1).not_done and not terminated:  # Short waits let signals through.
                pass
        finally:
            stop.set()
            pool.shutdown()
            for chain in chains:
                chain.checkpoint(now=True)
        for worker in workers:
            worker.result()


@contextmanager
def _catching_termination(wanted: bool) -> Iterator[list[int]]:
    """SIGTERM is put in the list, and the process exits once the block ends. A host's own handler is left alone."""
    received: list[int] = []
    ours = threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    if not (wanted and ours):
        yield received
        return
    signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    try:
        yield received
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if received:
        raise SystemExit(128 + signal.SIGTERM)
