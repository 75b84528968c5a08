"""How many chains run, for how long, and at which sweeps they store a draw."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from typing import Any

import numpy as np

DRAWS = WARMUP = 1000
CHAINS = 4
# Given none of these settings, a fit finds its own length, among these values of `thin`.
LENGTHS = ("draws", "warmup", "thin", "until_r_hat", "until_ess")
THINS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# A GPU's default has this many superchains, each of up to this many chains. They search among the same numbers of
# sweeps, and keep one draw for each `STRIDE` of a long chain's.
SUPERCHAINS = SUBCHAINS = 16
STRIDE = 50


class Search(StrEnum):
    """For the `thin` at which the draws have converged. It is `CLOSED` once a user asks for another length."""

    NONE = ""
    OPEN = "open"
    CLOSED = "closed"


@dataclass(frozen=True)
class Schedule:
    """Under a search, chains store every sweep that any of its `thins` would keep, so `thin` can rise as they run."""

    draws: int
    warmup: int
    chains: int
    thin: int
    seed: int
    tempering: int = 0  # replicas in each chain
    lowest_power: float = 0.0
    search: str = Search.NONE
    superchains: int = 0  # groups of consecutive chains that share a start

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin

    @property
    def stride(self) -> int:
        """A search's first `thin`."""
        return STRIDE if self.superchains else 1

    @property
    def thins(self) -> list[int]:
        return [self.stride * k for k in THINS]

    def leader(self, chain: int) -> int:
        """The chain whose start this one takes. Both count from 0."""
        return chain - chain % (self.chains // self.superchains) if self.superchains else chain

    def place(self, rows: Any) -> Any:
        """How many sweeps after its warm-up a chain has stored so many rows."""
        if not self.search:
            return rows * self.thin
        places = _places(self.thin, self.stride)
        within = np.minimum(rows, len(places) - 1)
        return places[within] + (rows - within) * self.thin

    def still_wanted(self) -> np.ndarray:
        """The places of a search so far that this `thin`, or a larger one, would keep."""
        return _places(self.thin, self.stride, self.thin)[1:]


@cache
def _places(thin: int, stride: int, least: int = 0) -> np.ndarray:
    draws = DRAWS // stride
    every = np.unique(np.outer([stride * k for k in THINS if stride * k >= least], np.arange(draws + 1)))
    return every[every <= draws * thin]
