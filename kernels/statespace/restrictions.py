"""Random rotations under restrictions on responses: signs, zeros, and bounds on ratios.

Signs follow Rubio-Ramírez, Waggoner and Zha (2010), and zeros Arias, Rubio-Ramírez and Waggoner (2018). Responses are
(item, slot, variable, shock), to any orthogonal shocks. The slots are the horizons from 0, and then the long run.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.statespace.narrative import Narrative
from macrozoo.kernels.statespace.rotations import completed
from macrozoo.kernels.statespace.system import chosen
from macrozoo.kernels.trees import take

_AT_ONCE = 20
_NUMBERS = 4_000_000
# How many rotations to gather for each item, with a narrative to meet and without; and how many of those to weigh.
_GATHERED, _WEIGHED = {True: 128, False: 32}, {True: 4, False: 32}


class Ratio(NamedTuple):
    shock: int
    numerator: int
    denominator: int
    low: float
    high: float


class Restrictions(NamedTuple):
    """Each row is one variable's responses, summed over some slots. The first shocks of a rotation are the `names`."""

    names: list[str]
    variable: np.ndarray  # (row,)
    slots: np.ndarray  # (row, slot)
    signs: np.ndarray  # (row, shock): 1, -1, or 0 for no restriction
    zeros: np.ndarray  # (row, shock)
    ratios: tuple[Ratio, ...] = ()

    def rows(self, responses: np.ndarray) -> np.ndarray:
        """(item, row, shock)."""
        slots = zip(self.variable, self.slots, strict=True)
        return np.stack([responses[:, own != 0, variable].sum(axis=1) for variable, own in slots], axis=1)

    @property
    def order(self) -> np.ndarray:
        """Shocks with more zeros are drawn first."""
        return np.argsort(-self.zeros.sum(axis=0), kind="stable")

    def freedom(self, variables: int) -> np.ndarray:
        """The dimension of the space in which each shock is drawn, in `order`. At 1, only its sign is left."""
        return variables - np.arange(len(self.names)) - self.zeros.sum(axis=0)[self.order]


class Drawn(NamedTuple):
    rotations: np.ndarray  # (item, regime, shock, shock), and NaN where none was found
    shares: np.ndarray  # (item, regime): of the rotations that were tried, those that met the restrictions on responses
    log_weights: np.ndarray  # (item,): the importance weight of the reduced form


def draw(
    responses: np.ndarray,
    restrictions: Restrictions,
    tries: int,
    rng: np.random.Generator,
    lags: int = 1,
    narrative: Narrative | None = None,
    weighted: bool = False,
) -> Drawn:
    """One rotation for each item and regime of (item, regime, slot, variable, shock) responses.

    It is drawn from its posterior given the reduced form. The `log_weights` hold only if it is `weighted`.
    """
    (count, regimes), n = responses.shape[:2], responses.shape[-1]
    exact = (restrictions.freedom(n) == 1).all()
    if narrative is None and not weighted and (exact or not restrictions.zeros.any()):
        flat = responses.reshape(-1, *responses.shape[2:])
        step = max(1, _NUMBERS // (_AT_ONCE * n * (n + len(restrictions.variable))))
        pools = [
            _gather(flat[k : k + step], restrictions, 1 if exact else tries, rng) for k in range(0, len(flat), step)
        ]
        found, shares = (
            np.concatenate(part) for part in zip(*((p.columns[:, 0], p.shares) for p in pools), strict=True)
        )
        found = completed(found[..., : len(restrictions.names)], np.nan_to_num(found[..., len(restrictions.names) :]))
        return Drawn(found.reshape(count, regimes, n, n), shares.reshape(count, regimes), np.zeros(count))
    wanted = 1 if exact and narrative is None else _GATHERED[narrative is not None]
    step, parts = max(1, _NUMBERS // (regimes * max(wanted, _AT_ONCE) * n * (n + len(restrictions.variable)))), []
    for some in (slice(start, start + step) for start in range(0, count, step)):
        flat = responses[some].reshape(-1, *responses.shape[2:])
        pool = _gather(flat, restrictions, wanted if exact else tries, rng, wanted, weighted)
        parts.append(_weighed(flat, pool, restrictions, lags, narrative and narrative.of(some), regimes, rng))
    return Drawn(*map(np.concatenate, zip(*parts, strict=True)))


class _Pool(NamedTuple):
    columns: np.ndarray  # (item, place, variable, shock), and NaN in the spare places
    log_volume: np.ndarray  # (item, place): by how much the zeros stretch the sphere there
    shares: np.ndarray


def _gather(
    responses: np.ndarray,
    restrictions: Restrictions,
    tries: int,
    rng: np.random.Generator,
    wanted: int = 1,
    alike: bool = False,
) -> _Pool:
    """Up to `wanted` rotations that meet the restrictions. For one, normal columns follow the named shocks'.

    If all items are tried `alike`, their shares are unbiased. Otherwise they come from the first few tries.
    """
    rows, (count, n), named = restrictions.rows(responses), responses.shape[::3], len(restrictions.names)
    width = n if wanted == 1 else named
    columns, log_volume = np.full((count, wanted, n, width), np.nan), np.zeros((count, wanted))
    hits, shares, left = np.zeros(count, int), np.zeros(count), np.arange(count)
    for tried in range(0, tries, _AT_ONCE):
        raw = rng.standard_normal((len(left), size := min(_AT_ONCE, tries - tried), n, width))
        volume = _project(raw, rows[left], restrictions)
        meets = _flip_and_test(raw[..., :named], rows[left], restrictions)
        place = hits[left, None] + meets.cumsum(axis=1) - 1
        item, attempt = np.nonzero(meets & (place < wanted))
        into = left[item], place[item, attempt]
        columns[into], log_volume[into] = raw[item, attempt], volume[item, attempt]
        hits[left] += meets.sum(axis=1)
        shares = hits / (tried + size) if alike or not tried else shares
        left = left if alike else left[hits[left] < wanted]
        if not len(left) or (alike and np.minimum(hits, wanted).mean() >= wanted / 2):
            break
    return _Pool(columns, log_volume, shares)


def _project(raw: np.ndarray, rows: np.ndarray, restrictions: Restrictions) -> np.ndarray:
    """Make each named column, in place, a unit vector that is orthogonal to its zeros and to the earlier columns."""

    def normalised(vector: np.ndarray, others: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        for other in others:
            vector = vector - other * np.einsum("...i,...i", vector, other)[..., None]
        length = np.sqrt(np.einsum("...i,...i", vector, vector))
        return vector / length[..., None], length

    earlier: list[np.ndarray] = []
    log_volume = np.zeros(raw.shape[:2])
    for shock in restrictions.order:
        barred = list(earlier)
        for row in np.flatnonzero(restrictions.zeros[:, shock]):
            with np.errstate(invalid="ignore"):
                direction, length = normalised(rows[:, None, row], barred)
            if not (length > 1e-12 * np.linalg.norm(rows[:, None, row], axis=-1)).all():
                raise InputError(
                    f"One of the zeros of {restrictions.names[shock]!r} follows from the model or from the other "
                    "zeros, so it restricts nothing. Drop it."
                )
            barred.append(direction)
            log_volume += np.log(length)
        raw[..., shock] = normalised(raw[..., shock], barred)[0]
        earlier.append(raw[..., shock])
    return log_volume


def _flip_and_test(columns: np.ndarray, rows: np.ndarray, restrictions: Restrictions) -> np.ndarray:
    """Whether each try meets the inequalities. A column that has all the opposite signs is flipped, in place."""
    meets = np.ones(columns.shape[:2], bool)
    for shock, signs in enumerate(restrictions.signs.T):
        signed = (rows[:, signs != 0] * signs[signs != 0, None]) @ columns[..., shock].mT
        up, down = (signed > 0).all(axis=1), (signed < 0).all(axis=1)
        columns[..., shock] *= np.where(up, 1, -1)[..., None]
        meets &= up | down
    for ratio in restrictions.ratios:
        both = rows[:, [ratio.numerator, ratio.denominator]] @ columns[..., ratio.shock].mT
        meets &= (ratio.low <= (found := both[:, 0] / both[:, 1])) & (found <= ratio.high)
    return meets


def _weighed(
    responses: np.ndarray,
    pool: _Pool,
    restrictions: Restrictions,
    lags: int,
    narrative: Narrative | None,
    regimes: int,
    rng: np.random.Generator,
) -> Drawn:
    """An item's candidates are its regimes' rotations in each place. One is taken in proportion to its weight."""
    n, named = responses.shape[-1], len(restrictions.names)
    columns, log_weights = pool.columns[..., :named], -pool.log_volume
    if restrictions.zeros.any() and not (restrictions.freedom(n) == 1).all():
        log_weights = log_weights + log_jacobian(responses, columns, restrictions, lags)
    else:  # Zeros that identify the shocks exactly leave the reduced form's posterior as it is.
        log_weights = 0 * log_weights
    columns, log_weights = (
        part.reshape(-1, regimes, *part.shape[1:]).swapaxes(1, 2) for part in (columns, log_weights)
    )
    items, meets = np.arange(len(columns))[:, None], ~np.isnan(columns[..., 0, 0]).any(axis=2)
    candidates = meets.sum(axis=1)

    def whole(some: np.ndarray) -> np.ndarray:
        return completed(some, rng.standard_normal((*some.shape[:-1], n - named)))

    if narrative:
        columns = whole(columns) if narrative.contributions else columns
        meets &= narrative.holds(columns)
    first = np.argsort(~meets, axis=1, kind="stable")[:, : _WEIGHED[narrative is not None]]
    columns, log_weights, kept = take((columns, log_weights.sum(axis=2), meets), (items, first))
    if narrative:
        log_weights = log_weights - narrative.log_probability(columns, rng)
    log_weights = np.where(kept, log_weights, -np.inf)
    peak = np.nan_to_num(log_weights.max(axis=1), neginf=0)
    weights, shares = np.exp(log_weights - peak[:, None]), pool.shares.reshape(-1, regimes)
    found = columns[items[:, 0], chosen(rng, weights) * kept.any(axis=1)]
    found = np.where(kept.any(axis=1)[:, None, None, None], found if found.shape[-1] == n else whole(found), np.nan)
    with np.errstate(divide="ignore"):
        mean = weights.sum(axis=1) / kept.sum(axis=1).clip(1) * meets.sum(axis=1) / candidates.clip(1)
        return Drawn(found, shares, peak + np.log(mean) + np.log(shares).sum(axis=1))


def log_jacobian(responses: np.ndarray, columns: np.ndarray, restrictions: Restrictions, lags: int) -> np.ndarray:
    """(item, place): half the log determinant of G G', with G the zeros' derivatives in the structural parameters.

    By the coarea formula, this less `_Pool.log_volume` is the log of Arias and others' importance weight, for which
    they differentiate numerically. If L(h) are the responses, that of entry (i, j) of L(h) in the structural
    coefficients of lag l is, up to a sign for each lag, the sum of outer(L(a)[i], L(b)[:, j]) over a + b = h - l.
    """
    row, shock = np.nonzero(restrictions.zeros)
    used = restrictions.slots[row]
    reach = int(np.flatnonzero(used[:, :-1].any(axis=0)).max(initial=-1)) + 1
    slots = [*range(reach), *([-1] if used[:, -1].any() else [])]
    left = np.zeros((len(responses), len(row), len(slots), lags + 1, responses.shape[-1]))
    for zero, (variable, own) in enumerate(zip(restrictions.variable[row], used, strict=True)):
        if own[-1]:
            left[:, zero, -1] = responses[:, None, -1, variable]
        for h in np.flatnonzero(own[:-1]).tolist():
            for lag in range(min(h, lags) + 1):
                left[:, zero, : h - lag + 1, lag] += responses[:, h - lag :: -1, variable]
    inner = np.einsum("irblk,isclk->irbsc", left, left, optimize=True)
    right = np.einsum("ibvk,ipkr->iprbv", responses[:, slots], np.nan_to_num(columns[..., shock]), optimize=True)
    gram = np.stack(
        [
            np.einsum("irbsc,irbv,iscv->irs", inner, each, each, optimize=len(slots) > 1)
            for each in right.swapaxes(0, 1)
        ],
        1,
    )
    return np.linalg.slogdet(gram)[1] / 2


def have_signs(responses: np.ndarray, restrictions: Restrictions) -> np.ndarray:
    """For each item, whether different shocks of `responses`, each with either sign, meet each named shock's signs."""
    signs = restrictions.signs[:, None, :]
    effects = restrictions.rows(responses)[..., None] * signs
    fits = np.any([((side * effects > 0) | (signs == 0)).all(axis=1) for side in (1, -1)], axis=0)
    return np.array([table[linear_sum_assignment(table, maximize=True)].sum() == signs.shape[-1] for table in fits])
