"""From the modes' evidences to their probabilities, and to draws in those proportions."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp, softmax

from macrozoo.analysis.ladder import ERROR
from macrozoo.kernels.errors import Message
from macrozoo.kernels.infer.bridge import Evidence
from macrozoo.record.names import MODE, WEIGHTS
from macrozoo.record.record import Record, of_draws

EVIDENCE, ITS_ERROR = "log_evidence", "its_error"
_NUMBERS = ["probability", ERROR, EVIDENCE, ITS_ERROR, "overlap"]
# A mode is negligible if its evidence is surely this many logs below another's.
_BELOW = 7
_ROUGH, _SIMULATIONS = 0.1, 10_000


def contenders(found: Sequence[Evidence]) -> np.ndarray:
    """Flags for the modes whose probability may be above a thousandth."""
    return np.array([each.high for each in found]) > max(each.low for each in found) - _BELOW


def are_known(found: Sequence[Evidence]) -> bool:
    open_ones = [each for each, flag in zip(found, contenders(found), strict=True) if flag]
    return len(open_ones) == 1 < len(found) or all(math.isfinite(each.log) for each in open_ones)


def described(found: Sequence[Evidence]) -> pd.DataFrame:
    """A row for each mode, whose weights are known. A negligible one with no evidence has probability 0."""
    table = pd.DataFrame(found)
    if contenders(found).sum() == 1 and table["log"][contenders(found)].isna().all():
        probabilities, errors = contenders(found).astype(float), np.zeros(len(table))
    else:
        logs, spread = table["log"].fillna(-np.inf).to_numpy(), table["error"].replace(np.inf, 0).to_numpy()
        # By simulation, since the delta method takes a small probability for a sure one, however rough its evidence.
        noise = spread * np.random.default_rng(0).normal(size=(_SIMULATIONS, len(table)))
        probabilities, errors = softmax(logs), softmax(logs + noise, axis=1).std(axis=0)
    columns = probabilities, errors, table["log"], table["error"], table["overlap"]
    return pd.DataFrame(dict(zip(_NUMBERS, columns, strict=True)))


def table(record: Record) -> pd.DataFrame:
    """Of a weighed record."""
    rows = record.settings[WEIGHTS]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="mode")).astype(dict.fromkeys(_NUMBERS, float))


def total(modes: pd.DataFrame) -> tuple[float, float]:
    """The log of the sum of the evidences, and its error."""
    counted = modes[modes["probability"] > 0]
    return float(logsumexp(counted[EVIDENCE])), float(np.linalg.norm(counted["probability"] * counted[ITS_ERROR]))


def doubts(record: Record) -> Iterator[str]:
    if record.weighed and (error := table(record)[ERROR].max()) > _ROUGH:
        yield Message(
            "rough weights",
            f"The modes' probabilities have Monte Carlo errors of up to {error:.2f}, which bands leave out. See "
            "fit.modes(). To narrow them, weigh a fit with more draws.",
        )


def mixture(
    whole: Record, parts: Sequence[Record], rows: Sequence[Mapping[str, Any]], rng: np.random.Generator
) -> Record:
    """Draws of the `parts` by their `rows`' probabilities, with none taken twice.

    Each new chain has its own stretch of every part, so R-hat still compares different chains of the same mode.
    """
    shares = np.array([row["probability"] for row in rows])
    sizes = [(part.posterior.sizes["chain"], part.posterior.sizes["draw"]) for part in parts]
    chains = whole.superchains or whole.posterior.sizes["chain"]
    most = min(math.prod(size) / share for size, share in zip(sizes, shares, strict=True) if share > 1e-12)
    draws = int(min(most, whole.posterior.sizes["chain"] * whole.posterior.sizes["draw"]) / chains)
    modes = np.searchsorted(shares.cumsum()[:-1], (np.arange(chains * draws) + 0.5) / (chains * draws))
    modes = rng.permuted(modes.reshape(draws, chains).T, axis=1).ravel()
    picked = []
    for number in np.unique(modes):
        places = np.linspace(0, math.prod(sizes[number]) - 1, (modes == number).sum()).round().astype(int)
        picked.append(of_draws(parts[number], *np.unravel_index(places[None], sizes[number])))
    groups = {
        name: _joined([part.groups[name] for part in picked], group) if "draw" in group.dims else group
        for name, group in whole.groups.items()
    }
    groups["sample_stats"][MODE] = ("chain", "draw"), np.sort(modes)[None] + 1
    order = np.argsort(modes, kind="stable").argsort().reshape(chains, draws)
    settings = {k: v for k, v in whole.settings.items() if k not in ("stopped", "gave_up", "superchains")}
    violations = {k: max(v, *(part.violations.get(k, 0) for part in picked)) for k, v in whole.violations.items()}
    found = replace(whole, groups=groups, settings=settings, violations=violations)
    return of_draws(found, 0 * order, order).with_settings(**{WEIGHTS: list(map(dict, rows))})


def _joined(groups: Sequence[xr.Dataset], like: xr.Dataset) -> xr.Dataset:
    """End to end. Samplers differ in the statistics that they keep, so only those of all are kept."""
    names = [name for name in like if all(name in group for group in groups)]
    joined = xr.concat([group[names] for group in groups], "draw")
    others = {name: labels for name, labels in like.coords.items() if name not in ("replica", "replica_pair")}
    return joined.assign_coords({**others, "chain": [0], "draw": np.arange(joined.sizes["draw"])})
