"""Narrative restrictions (Antolín-Díaz and Rubio-Ramírez 2018): on a shock's sign at a date, or its contribution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# By name, whether a shock's absolute contribution stands as wanted to the others', which have a last axis.
SIZES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "most": lambda own, others: own > others.max(axis=-1, initial=0),
    "overwhelming": lambda own, others: own > others.sum(axis=-1),
    "least": lambda own, others: own < others.min(axis=-1, initial=np.inf),
}
_SIMULATIONS, _NUMBERS = 1000, 4_000_000


class Contribution(NamedTuple):
    """Of a shock to one variable's unexpected change over some dates. It has a `size`, or a `sign`, or both."""

    shock: int
    size: str | None
    sign: int
    loadings: np.ndarray  # (item, date, orthogonal shock): of that change


class Narrative(NamedTuple):
    """Rotations are (item, candidate, regime, orthogonal shock, shock). For signs alone, the first shocks suffice."""

    shocks: np.ndarray  # (item, date, orthogonal shock)
    regime: np.ndarray  # (item, date)
    signs: np.ndarray  # (date, shock): 1, -1, or 0 for no restriction
    contributions: tuple[Contribution, ...] = ()

    def of(self, items: slice | np.ndarray) -> "Narrative":
        own = tuple(each._replace(loadings=each.loadings[items]) for each in self.contributions)
        return Narrative(self.shocks[items], self.regime[items], self.signs, own)

    def holds(self, rotations: np.ndarray) -> np.ndarray:
        """(item, candidate)."""
        shocks, signs = self._rotated(self.shocks, rotations), self.signs[:, : rotations.shape[-1]]
        found = ((shocks * signs > 0) | (signs == 0)).all(axis=(-2, -1))
        for each in self.contributions:
            found &= _meets(each, (self._rotated(each.loadings, rotations) * shocks).sum(axis=-2))
        return found

    def log_probability(self, rotations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(item, candidate): that fresh normal shocks would meet it. The importance weight is the inverse."""
        from_signs, shape = -np.log(2) * np.count_nonzero(self.signs), rotations.shape[:2]
        if not self.contributions:
            return np.full(shape, from_signs)
        shocks = rng.standard_normal((_SIMULATIONS, *self.signs.shape))
        shocks = np.where(self.signs == 0, shocks, np.abs(shocks) * self.signs).T
        loadings = [
            self._rotated(each.loadings, rotations).reshape(-1, *self.signs.shape).T for each in self.contributions
        ]
        step, hits = max(1, _NUMBERS // shocks[:, 0].size), []
        for start in range(0, shape[0] * shape[1], step):
            parts = (np.moveaxis(own[..., start : start + step].mT @ shocks, 0, -1) for own in loadings)
            hits.append(np.all([*map(_meets, self.contributions, parts)], axis=0).sum(axis=-1))
        # The real shocks met it too, so the estimate is never 0.
        return from_signs + np.log((np.concatenate(hits) + 1) / (_SIMULATIONS + 1)).reshape(shape)

    def _rotated(self, rows: np.ndarray, rotations: np.ndarray) -> np.ndarray:
        """(item, candidate, date, shock), each date by its own regime's rotation."""
        by_regime = rows[:, None] * (self.regime[:, None] == np.arange(rotations.shape[2])[:, None])[..., None]
        return (by_regime[:, None] @ rotations).sum(axis=2)


def _meets(wanted: Contribution, parts: np.ndarray) -> np.ndarray:
    """`parts` are every shock's contributions, along the last axis."""
    own = parts[..., wanted.shock]
    found = own * wanted.sign > 0 if wanted.sign else np.ones(own.shape, bool)
    return found & SIZES[wanted.size](np.abs(own), np.abs(np.delete(parts, wanted.shock, -1))) if wanted.size else found
