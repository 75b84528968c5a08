"""From a scheme, and responses to orthogonal shocks, to rotations and importance weights."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from macrozoo.analysis.identification import schemes, wording
from macrozoo.analysis.identification.history import History
from macrozoo.analysis.identification.schemes import Scheme
from macrozoo.kernels.statespace import restrictions, rotations
from macrozoo.record.record import Record


class Solution(NamedTuple):
    rotations: np.ndarray  # (draw, unit, regime, shock, shock), and NaN where none was found
    shares: np.ndarray  # (draw, unit, regime): of the rotations tried, those that met the restrictions on responses
    log_weights: np.ndarray  # (draw,)

    @property
    def met(self) -> np.ndarray:
        return ~np.isnan(self.rotations[..., 0, 0]).any(axis=(1, 2))


def solve(record: Record, responses: np.ndarray, lags: int, history: History, weighted: bool = False) -> Solution:
    """`responses` is (draw, unit, regime, slot, variable, shock), as far as `schemes.reach` says."""
    scheme, variables, (draws, units) = record.scheme, list(record.data.columns), responses.shape[:2]
    if "signs" not in scheme:
        return Solution(_exact(scheme, variables, responses, history), np.ones(responses.shape[:3]), np.zeros(draws))
    rng, wanted = np.random.default_rng(scheme["seed"]), schemes.restrictions(scheme, variables)

    def drawn(some: np.ndarray, unit: int | None) -> list[np.ndarray]:
        narrative = None if unit is None else history.narratives.get(unit)
        found = restrictions.draw(
            some.reshape(-1, *some.shape[2:]), wanted, scheme["tries"], rng, lags, narrative, weighted
        )
        return [part.reshape(*some.shape[:2], *part.shape[1:]) for part in found]

    parts = [drawn(responses[:, [k]], k) for k in range(units)] if history.narratives else [drawn(responses, None)]
    found, shares, log_weights = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
    return Solution(found, shares, log_weights.sum(axis=1))


def _exact(scheme: Scheme, variables: list[str], responses: np.ndarray, history: History) -> np.ndarray:
    root = responses[..., 0, :, :]
    if "order" in scheme:
        return np.linalg.solve(root, rotations.recursive(root, [variables.index(name) for name in scheme["order"]]))
    if "long_run" in scheme:
        return rotations.triangular(responses[..., -1, :, :])
    if history.moments is not None:
        return rotations.by_instruments(root, history.moments, [variables.index(k) for k in scheme["instruments"]])
    wanted = scheme["max_share"]
    own = responses[..., :-1, variables.index(wanted["variable"]), :]
    return rotations.max_share(own.cumsum(axis=-2) if wanted.get("cumulative") else own, wanted["horizons"])


def sign_table(found: Solution, labels: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """`labels` are of the units, the regimes, or both."""
    columns = {"draws that meet them": ~np.isnan(found.rotations[..., 0, 0]), "rotations that meet them": found.shares}
    index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
    table = pd.DataFrame({name: values.mean(axis=0).ravel() for name, values in columns.items()}, index)
    return table.set_axis(index.get_level_values(0)) if index.nlevels == 1 else table


def growing(scheme: Scheme) -> Iterator[tuple[str, Scheme]]:
    """The scheme with its zeros and ever more of its other restrictions, each time with the last one in words."""
    signs: dict[str, dict[str, list[Any]]] = {shock: {} for shock in scheme["signs"]}
    so_far = {key: value for key, value in scheme.items() if key not in ("ratios", "narrative")}
    for shock, variable, entry in sorted(schemes.entries(scheme), key=lambda each: bool(each[2]["sign"])):
        signs = {**signs, shock: {**signs[shock], variable: [*signs[shock].get(variable, ()), entry]}}
        if entry["sign"]:
            yield f"{shock} {wording.effect(variable, entry)}", {**so_far, "signs": signs}
    for key, words in (("ratios", wording.ratio), ("narrative", wording.event)):
        for entry in scheme.get(key, ()):
            so_far = {**so_far, key: [*so_far.get(key, ()), entry]}
            yield words(entry), so_far
