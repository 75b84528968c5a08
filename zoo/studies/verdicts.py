"""The one rule by which every study judges a paper's findings."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.arviz_bridge import convergence
from macrozoo.analysis.checks import DISAGREEMENT

AGREES, DIFFERS, UNKNOWN, UNLIKE = "agrees", "differs", "cannot tell", "not comparable"
SURE = 0.9
RULE = (
    "Each finding is one event or several: a sign, an ordering, or that a figure is near the paper's. It agrees if "
    f"each has a posterior probability of {SURE} or more. It differs if one of its n events errs to one side with a "
    f"probability above 1 - {1 - SURE:.1f} / n. Otherwise we cannot tell. Where chains disagree, the least decisive "
    "one counts. Figures are medians with 90% intervals."
)

DRAWS = ("chain", "draw")


class Claim(NamedTuple):
    """For each of its events, the probabilities that it holds, and that it errs to its likelier side."""

    text: str
    holds: np.ndarray
    errs: np.ndarray


class Row(NamedTuple):
    finding: str
    paper: str
    ours: str
    verdict: str


def above(what: str, draws: xr.DataArray, level: float = 0.0) -> Claim:
    """An event for each entry of (chain, draw, ...). State it so that ignorance leaves it in doubt."""
    return _claim(what, draws, f"above {level:g}", draws > level, [draws < level])


def below(what: str, draws: xr.DataArray, level: float = 0.0) -> Claim:
    return _claim(what, draws, f"below {level:g}", draws < level, [draws > level])


def near(what: str, draws: xr.DataArray, figure: float, margin: float) -> Claim:
    """Only a narrow posterior can agree. So this is also the form of "there is no effect"."""
    low, high = figure - margin, figure + margin
    event = f"between {low:.3g} and {high:.3g}"
    return _claim(what, draws, event, (draws >= low) & (draws <= high), [draws < low, draws > high])


def _claim(what: str, draws: xr.DataArray, event: str, holds: xr.DataArray, errors: list[xr.DataArray]) -> Claim:
    def flat(values: xr.DataArray) -> np.ndarray:
        return values.transpose(*DRAWS, ...).values.reshape(*(values.sizes[dim] for dim in DRAWS), -1).astype(float)

    apart = convergence(flat(draws))["r_hat"] > DISAGREEMENT

    def probability(flags: xr.DataArray) -> np.ndarray:
        by_chain = flat(flags).mean(axis=1)
        return np.where(apart, by_chain.min(axis=0), by_chain.mean(axis=0))

    found, parts = probability(holds), draws.isel(chain=0, draw=0, drop=True).reset_coords(drop=True)
    if parts.ndim:
        labels = [" ".join(map(str, np.atleast_1d(key))) for key in parts.to_series().index]
        shares = (f"{label} {share:.2f}" for label, share in zip(labels, found, strict=True))
        text = f"{what}, {event}: {', '.join(shares)}."
    else:
        middle, low, high = np.nanquantile(draws, [0.5, 0.05, 0.95])
        text = f"{what} is {middle:z.3g} ({low:z.2g} to {high:z.2g}); {event} with probability {found[0]:.2f}."
    doubt = " Chains disagree, so the lowest counts." if np.any(apart) else ""
    return Claim(text + doubt, found, np.max([probability(side) for side in errors], axis=0))


def finding(name: str, paper: str, *claims: Claim) -> Row:
    holds, errs = (np.concatenate(part) for part in list(zip(*claims, strict=True))[1:])
    verdict = AGREES if (holds >= SURE).all() else DIFFERS if errs.max() > 1 - (1 - SURE) / len(errs) else UNKNOWN
    return Row(name, paper, " ".join(claim.text for claim in claims), verdict)


def stacked(parts: Mapping[str, xr.DataArray], dim: str) -> xr.DataArray:
    """Draws of independent fits along a new dimension, thinned to the fewest that any has.

    Fits with one seed use the same random numbers at the same sweep, so each is shifted against the others.
    """
    chains, draws = (min(part.sizes[each] for part in parts.values()) for each in DRAWS)
    alike = [
        part.isel(chain=slice(chains), draw=np.linspace(0, part.sizes["draw"] - 1, draws).astype(int))
        .reset_coords(drop=True)
        .drop_vars(DRAWS, errors="ignore")
        .roll(draw=number * draws // len(parts))
        for number, part in enumerate(parts.values())
    ]
    return xr.concat(alike, pd.Index(list(parts), name=dim, dtype=object), join="inner").transpose(*DRAWS, dim, ...)


def totals(terms: np.ndarray, draws: int = 1000) -> xr.DataArray:
    """From (chain, period) differences in a score, draws of their sum by the Bayesian bootstrap over periods."""
    shares = np.random.default_rng(0).dirichlet(np.ones(terms.shape[1]), (len(terms), draws))
    return xr.DataArray(terms.shape[1] * np.einsum("cdt,ct->cd", shares, terms), dims=DRAWS)
