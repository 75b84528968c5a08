"""Each mode's evidence, by bridge sampling (Meng and Wong 1996) between its draws and a distribution fitted to them."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from macrozoo.kernels.infer.labels import Labels
from macrozoo.kernels.infer.reduced import Reduced
from macrozoo.kernels.infer.references import Frequencies, Histogram, Normal
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.trees import evenly_spaced, length, take

_PROPOSALS, _MOST_DRAWS, _FEWEST_DRAWS = 4000, 8000, 40
# Draws go to the fit and to the bridge by turns, in stretches that are long beside their autocorrelation.
_STRETCHES = 8
# The bridge is solved again without each of so many parts of the draws.
_JACKKNIFE_PARTS = 4
# The bridge needs this many draws' worth in common ground, from each side.
_SHARED = 5
# By Markov's inequality, an importance sample's mean is this many logs too high with a probability under 1%.
_MARGIN = 5


class Evidence(NamedTuple):
    """The log of a density's integral. Without `overlap` enough it is NaN, and only the bounds are known."""

    log: float = math.nan
    error: float = math.inf
    overlap: float = 0.0
    low: float = -math.inf
    high: float = math.inf


def bridged(own: np.ndarray, proposed: np.ndarray, standard_error: Callable[[np.ndarray], float]) -> Evidence:
    """From logs of the density over the reference's: at its `own` draws, in order, and at the reference's.

    `standard_error` is that of a mean of (stretch, draw) autocorrelated values.
    """
    finite = [ratios[np.isfinite(ratios)] for ratios in (own, proposed)]
    if len(finite[0]) < _FEWEST_DRAWS or not len(finite[1]):
        return Evidence()
    own, ends = own[: len(own) - len(own) % _STRETCHES], np.concatenate(finite)

    def solved(own: np.ndarray) -> float:
        return brentq(lambda r: expit(proposed - r).mean() - expit(r - own).mean(), ends.min() - 50, ends.max() + 50)

    log = solved(own)
    inward, outward = expit(log - own), expit(proposed - log)
    if min(inward.sum(), outward.sum()) < _SHARED:
        low = logsumexp(proposed) - math.log(len(proposed)) - _MARGIN
        high = math.log(len(own)) - logsumexp(-own) + _MARGIN
        return Evidence(overlap=2 * inward.mean(), low=min(low, high), high=max(low, high))
    errors = standard_error(inward.reshape(_STRETCHES, -1)), outward.std() / math.sqrt(len(outward))
    # If the common ground is all in one chain, which may not have settled, the delta method understates the error.
    parts = own.reshape(_JACKKNIFE_PARTS, -1)
    shifts = [abs(solved(np.delete(parts, k, axis=0)) - log) for k in range(len(parts))]
    error = max(math.hypot(*errors) / inward.mean(), *shifts)
    return Evidence(log, error, 2 * inward.mean(), log - 3 * error, log + 3 * error)


@dataclass(frozen=True)
class Symmetry:
    """Renamings that leave the density as it is. Each mode stands for all its copies.

    Any renaming of the `labels` may stand in the draws. For other kinds, the draws are those that `canonical` leaves
    alone, and each has `exp(log_copies)` copies.
    """

    labels: Labels | None = None
    canonical: Callable[[Values], Values] | None = None
    log_copies: float = 0.0

    def renamed(self, values: Values) -> list[Values]:
        if self.labels is None:
            return [values]
        orders = itertools.permutations(range(self.labels.regimes))
        return [self.labels.permute_each(values, np.tile(order, (length(values), 1))) for order in orders]

    def is_canonical(self, values: Values) -> np.ndarray:
        moved = self.canonical(values) if self.canonical else {}
        same = [(moved[name] == values[name]).reshape(length(values), -1).all(axis=1) for name in moved]
        return np.all([np.ones(length(values), bool), *same], axis=0)


class _Fitted:
    """The reference for one mode, and the draws that it has not seen. It is `usable` if the draws allow one."""

    def __init__(self, reduced: Reduced, draws: Values) -> None:
        self._reduced, draws = reduced, evenly_spaced(draws, _MOST_DRAWS)
        seen = np.arange(length(draws)) * 2 * _STRETCHES // length(draws) % 2 == 0
        self._seen, self.unseen, self.usable = take(draws, seen), take(draws, ~seen), False
        if length(draws) < 2 * _FEWEST_DRAWS:
            return
        vectors = reduced.coordinates(draws)[0]
        slopes = reduced.slope((vectors[seen], self._seen))
        fine, whole = np.isfinite(vectors[seen] + slopes).all(axis=1), np.isfinite(vectors[~seen]).all(axis=1)
        if min(fine.sum(), whole.sum()) < _FEWEST_DRAWS:
            return
        vectors, others, slopes = vectors[seen][fine], vectors[~seen][whole], slopes[fine]
        self.usable = bool(np.ptp(vectors, axis=0).all())
        if self.usable:
            # Where the density is flat, its slopes say nothing of the spread.
            level = slopes.std(axis=0) * vectors.std(axis=0) < 0.5
            self._normal = Normal(vectors, np.where(level, -vectors / vectors.var(axis=0), slopes), others)
            kinds = {name: Histogram if draws[name].dtype.kind == "f" else Frequencies for name in reduced.rough}
            self._rough = {name: kind(self._seen[name]) for name, kind in kinds.items()}

    def sample(self, rng: np.random.Generator, count: int) -> Values:
        rough = {name: reference.sample(rng, count) for name, reference in self._rough.items()}
        like = {**take(self._seen, np.zeros(count, int)), **rough}
        return self._reduced.completed((self._normal.sample(rng, count), like, rng.integers(2**32, size=count)))

    def log_prob(self, values: Values, vectors: np.ndarray, log_jacobian: np.ndarray) -> np.ndarray:
        rough = sum(reference.log_prob(values[name]) for name, reference in self._rough.items())
        with np.errstate(invalid="ignore", over="ignore"):
            found = self._normal.log_prob(vectors) - log_jacobian + rough
        return np.where(np.isfinite(found), found, -np.inf)


def evidences(
    reduced: Reduced,
    modes: Sequence[Values],
    symmetry: Symmetry,
    rng: np.random.Generator,
    standard_error: Callable[[np.ndarray], float],
) -> list[Evidence]:
    """For each mode's stacked draws. A point belongs to the mode whose reference is highest there, so that groups of
    chains that are only slow share their ground, and do not each count it."""
    fitted = [_Fitted(reduced, draws) for draws in modes]
    usable = [each for each in fitted if each.usable]

    def log_ratios(own: _Fitted, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """And whether each point is the mode's."""
        copies = [(copy, reduced.coordinates(copy)) for copy in symmetry.renamed(values)]
        found = np.array(
            [logsumexp([each.log_prob(copy, *place) for copy, place in copies], axis=0) for each in usable]
        )
        reference = found[usable.index(own)]
        with np.errstate(invalid="ignore"):
            ratios = reduced.height(values) - reference + math.log(len(copies)) + symmetry.log_copies
        return np.where(np.isnan(ratios), -np.inf, ratios), reference >= found.max(axis=0)

    def evidence(own: _Fitted) -> Evidence:
        ratios, inside = log_ratios(own, own.unseen)
        others, within = log_ratios(own, proposals := own.sample(rng, _PROPOSALS))
        within &= symmetry.is_canonical(proposals) & np.isfinite(others)
        return bridged(ratios[inside], np.where(within, others, -np.inf), standard_error)

    return [evidence(each) if each.usable else Evidence() for each in fitted]
