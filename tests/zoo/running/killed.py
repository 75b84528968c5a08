"""Run by test_checkpoints.py: real chains and journals around a toy program, killed again and again."""

import os
import signal
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from macrozoo.running import journal
from macrozoo.running.chain import Chain
from macrozoo.running.chains import run, spread
from macrozoo.running.schedule import Schedule

KILLS = 60
X = ".z['x']"
journal._SECONDS, journal._MOST_SHARE = 0, 1


class Counter:
    """A draw is 512 copies of the chain's start plus its number of sweeps."""

    layout, row_bytes = ["counter"], 4096
    row = np.dtype([("copies", np.int64, 512)])

    def init(self, seed, start):
        return {X: start["x"]}

    def advance(self, state, sweeps):
        counts = state[X] + sweeps.cumsum()
        return {X: counts[-1]}, counts

    def opened(self, state):
        return SimpleNamespace(z=state)

    def failure(self, state):
        return -1, -1

    def lacking(self, row):
        return []

    def converted(self, rows):
        return rows.view(np.uint8).reshape(len(rows), self.row_bytes)

    def packed(self, output, count):
        return np.repeat(output[:count, None], 512, axis=1).view(np.uint8)


def chains(folder):
    fresh = (Chain(number, None, {"x": np.int64(10**9 * number)}) for number in (1, 2, 3))
    return [journal.Journal(folder).kept(chain, journal.Evidence({}, True), Counter(), dict, 2) for chain in fresh]


def advance(chains, draws):
    run(spread(dict.fromkeys(chains, Counter())), dict.fromkeys(chains, Schedule(draws, 300, 3, 2, 0)))


if __name__ == "__main__":
    folder, rng, reached, torn = Path(sys.argv[1]), np.random.default_rng(0), [0], 0
    for _ in range(KILLS):
        if not (child := os.fork()):
            advance(chains(folder), 10**6)
            os._exit(1)
        time.sleep(rng.uniform(0.01, 0.05))
        os.kill(child, signal.SIGKILL)
        assert os.WIFSIGNALED(os.waitpid(child, 0)[1])
        written = sum(path.stat().st_size for path in folder.glob("*.draws"))
        found = chains(folder)
        torn += written > sum(chain.draws for chain in found) * Counter.row_bytes
        reached.append(sum(chain.sweeps for chain in found))
    assert reached == sorted(reached) and reached[-1] and torn, (reached, torn)
    draws = max(chain.draws for chain in found) + 7
    advance(found, draws)
    for chain in chains(folder):
        expected = 10**9 * chain.number + 300 + 2 * np.arange(1, draws + 1)
        assert (chain.read(0, draws).view(np.int64) == expected[:, None]).all()
