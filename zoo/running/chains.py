"""Advance chains in turn, a second at a time, so that they can be stopped at any moment and stand level."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
import numpy as np

from macrozoo.kernels.errors import SamplingError
from macrozoo.kernels.infer.tempering import TemperedState
from macrozoo.kernels.trees import unstacked
from macrozoo.kernels.xla.hardware import cores
from macrozoo.running.chain import Chain
from macrozoo.running.program import CHUNK, Program, State, clock
from macrozoo.running.schedule import Schedule
from macrozoo.running.vectorised import DeviceProgram

_TURN_SECONDS = 1.0
_WHOLE_AT = {CHUNK * 4**power for power in range(12)}

# How far each chain is to go. One that is left out stays where it is.
Goals = Mapping[Chain, Schedule]


class Lane:
    """The chains that one compiled call advances, each with its fit's program: one on a CPU, or many on a device."""

    def __init__(self, programs: Mapping[Chain, Program], vectorised: DeviceProgram | None = None) -> None:
        self.programs, self.chains, self.vectorised = programs, list(programs), vectorised
        self._device = vectorised.device.platform if vectorised else "cpu"
        self._pace = 1.0  # sweeps to a turn

    @property
    def sweeps(self) -> int:
        return min(chain.sweeps for chain in self.chains)

    def due(self, goals: Goals) -> list[Chain]:
        return [c for c in self.chains if c in goals and c.sweeps < goals[c].sweeps and not c.failure]

    def turn(self, goals: Goals) -> int:
        """Returns the number of sweeps made."""
        level, sweeps = self._level(goals)
        began = time.perf_counter()
        results = self._call(level, sweeps)
        made, count = int(sweeps.sum()), int(np.count_nonzero(sweeps))
        self._pace = made * _TURN_SECONDS / (time.perf_counter() - began)
        for chain, (state, output) in zip(level, results, strict=True):
            program = self.programs[chain]
            if program.failure(state)[0] >= 0:
                chain.failure = _failure(chain, program.opened(state), program.updaters)
                continue
            if chain.warmup_left(goals[chain]) <= 0:
                chain.append(program.packed(output, count))
                chain.draws += count
                if chain.draws in _WHOLE_AT:
                    chain.whole.append(jax.tree.map(np.copy, program.opened(state).z))
            chain.state, chain.sweeps, chain.device = state, chain.sweeps + made, self._device
            chain.checkpoint(among=len(self.chains))
        return len(level) * made

    def compile(self) -> None:
        """Before any thread starts, because NumPyro cannot trace in two."""
        for chain, program in self.programs.items():
            chain.state = chain.state or jax.device_get(program.init(*chain.origin))
        if self.vectorised:
            self.vectorised.compile([chain.state for chain in self.chains])
        else:
            _ = self.programs[self.chains[0]].advance

    def _level(self, goals: Goals) -> tuple[list[Chain], np.ndarray]:
        """The chains that are in step with the hindmost, and the sweeps that suit them all.

        Chains from a CPU's checkpoint stand apart. Each group then stops where the next one waits, and joins it.
        """
        due = self.due(goals)
        hindmost = min(due, key=lambda chain: chain.sweeps)
        now, slots = clock(hindmost.state), cache(self._slots)
        most = min([self._pace, *(c.sweeps - hindmost.sweeps for c in due if c.sweeps > hindmost.sweeps)])
        sweeps, level = slots(hindmost.warmup_left(goals[hindmost]), hindmost.draws, goals[hindmost], most), []
        for chain in due:
            own = slots(chain.warmup_left(goals[chain]), chain.draws, goals[chain], most)
            if own[0] == sweeps[0] and all((chain.state[name] == now[name]).all() for name in now):
                level.append(chain)
                sweeps = sweeps * np.logical_and.accumulate(own == sweeps)
        return level, sweeps

    def _slots(self, warmup_left: int, draws: int, schedule: Schedule, most: float) -> np.ndarray:
        """The sweeps before each of a call's draws, and `most` in all if one draw allows. A warm-up's is not kept."""
        slot = np.arange(self.vectorised.slots if self.vectorised else CHUNK)
        if warmup_left > 0:
            return (slot == 0) * int(np.clip(most, 1, warmup_left))
        places = schedule.place(draws + np.arange(len(slot) + 1))
        gaps = np.diff(places)
        due = (places[1:] <= schedule.draws * schedule.thin) & (slot < CHUNK - draws % CHUNK)
        return np.where(due & ((gaps.cumsum() <= most) | (slot == 0)), gaps, 0)

    def _call(self, level: list[Chain], sweeps: np.ndarray) -> list[tuple[State, Any]]:
        if not self.vectorised:
            return [jax.device_get(self.programs[level[0]].advance(level[0].state, sweeps))]
        results = self.vectorised([chain.state for chain in self.chains], clock(level[0].state), sweeps)
        found = dict(zip(self.chains, unstacked(results), strict=True))
        return [found[chain] for chain in level]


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


def spread(programs: Mapping[Chain, Program], devices: Sequence[Any] = ()) -> list[Lane]:
    """A lane for each chain; or the chains dealt out to `devices`, none of which ever waits for another."""
    if not devices:
        return [Lane({chain: program}) for chain, program in programs.items()]
    lanes, pairs = [], list(programs.items())
    for first, device in enumerate(devices[: len(pairs)]):
        own = dict(pairs[first :: len(devices)])
        lanes.append(Lane(own, DeviceProgram(list(own.values()), device)))
    return lanes


def run(
    lanes: Sequence[Lane],
    goals: Goals,
    report: Callable[[int], None] = lambda sweeps: None,
    deadline: float = math.inf,
    patient: bool = False,
) -> None:
    """Until each chain has its draws, or `time.monotonic()` passes `deadline`. However it ends, chains are saved.

    There is a thread for each core or device, since compiled code releases Python's lock. A chain's failure is raised
    at once, unless the caller is `patient`.
    """
    chains = list(goals)
    idle = [lane for lane in lanes if lane.due(goals)]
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
                        idle.extend([lane] if lane and lane.due(goals) else [])
                        if not idle:
                            return
                        idle.remove(lane := min(idle, key=lambda each: each.sweeps))
                    report(lane.turn(goals))
                    for chain in () if patient else lane.chains:
                        if chain.failure:
                            raise chain.failure
        except BaseException:
            stop.set()
            raise

    threads = len(idle) if lanes[0].vectorised else min(cores(), len(idle))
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
