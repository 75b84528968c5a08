"""Evenly spaced draws, for results that are too costly to compute for all."""

import numpy as np

from macrozoo.kernels.limits import whole_number
from macrozoo.record.record import Record

DRAWS = 1000


def chosen_draws(record: Record, draws: int | None) -> np.ndarray:
    """The same evenly spaced draws of each chain, about `draws` in all."""
    chains, each = record.posterior.sizes["chain"], record.posterior.sizes["draw"]
    return np.unique(np.linspace(0, each - 1, min(each, -(-(draws or DRAWS) // chains))).astype(int))


def rows(record: Record, kept: np.ndarray) -> np.ndarray:
    """Where each chain's `kept` draws stand in a (chain * draw, ...) array."""
    sizes = record.posterior.sizes
    return (np.arange(sizes["chain"])[:, None] * sizes["draw"] + kept).ravel()


def draw_seeds(record: Record, seed: int) -> np.ndarray:
    """(chain * draw, 2). A draw's random numbers depend on the seed and its place alone, so results pair up."""
    count = record.posterior.sizes["chain"] * record.posterior.sizes["draw"]
    return np.random.default_rng(whole_number("seed", seed, 0)).integers(2**32, size=(count, 2), dtype="u4")
