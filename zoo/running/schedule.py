"""How long chains run, and at which sweeps they store a draw."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from typing import Any

import numpy as np

DRAWS = WARMUP = 1000
# Given none of these settings, a fit finds its own length, among these values of `thin`.
LENGTHS = ("draws", "warmup", "thin", "until_r_hat", "until_ess")
THINS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)


class Search(StrEnum):
    """For the `thin` at which `DRAWS` draws have converged. It is `CLOSED` once a user asks for another length."""

    NONE = ""
    OPEN = "open"
    CLOSED = "closed"


@dataclass(frozen=True)
class Schedule:
    """Under a search, chains store every sweep that any of `THINS` would keep, so `thin` can be raised as they run."""

    draws: int
    warmup: int
    chains: int
    thin: int
    seed: int
    tempering: int = 0  # replicas in each chain
    lowest_power: float = 0.0
    search: str = Search.NONE

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin

    def place(self, rows: Any) -> Any:
        """How many sweeps after its warm-up a chain has stored so many rows."""
        if not self.search:
            return rows * self.thin
        places = _places(self.thin)
        within = np.minimum(rows, len(places) - 1)
        return places[within] + (rows - within) * self.thin


@cache
def _places(thin: int) -> np.ndarray:
    every = np.unique(np.outer(THINS, np.arange(DRAWS + 1)))
    return every[every <= DRAWS * thin]


def wanted_from(thin: int) -> np.ndarray:
    """The places so far that this `thin`, or a larger one, would keep."""
    every = np.unique(np.outer([k for k in THINS if k >= thin], np.arange(1, DRAWS + 1)))
    return every[every <= DRAWS * thin]
