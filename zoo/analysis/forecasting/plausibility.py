"""How implausible a scenario is, by the size of the shocks that it takes (Leeper and Zha 2003)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from macrozoo.kernels.errors import InputError

FIGURES = ("distance", "p_value", "q")
_IMPLAUSIBLE = 0.01


def figures(distances: Sequence[tuple[np.ndarray, np.ndarray]], shocks: int) -> dict[str, float]:
    """From each state space's `structural.distances`, and the number of all shocks in all periods."""
    squares, binding = np.sum(distances, axis=0)
    known = ~np.isnan(squares)
    if not known.any():
        return dict.fromkeys(FIGURES, np.nan)
    squares, binding = squares[known], binding[known]
    p_value = np.where(binding > 0, stats.chi2.sf(squares, binding.clip(1)), 1).mean()
    typical = np.median(squares)
    found = np.sqrt(typical), p_value, (1 + np.sqrt(-np.expm1(-typical / shocks))) / 2
    return dict(zip(FIGURES, map(float, found), strict=True))


def sentence(found: Mapping[str, float]) -> str:
    return (
        f"It takes shocks of {found['distance']:.1f} standard deviations in all. Shocks so large have a probability of "
        f"{found['p_value']:.2g}. On a scale from 0.5 for none to 1 for the absurd, q is {found['q']:.2f}."
    )


def doubts(found: Mapping[str, float]) -> list[str]:
    if not found["p_value"] < _IMPLAUSIBLE:
        return []
    return [
        f"The scenario is implausible: it takes shocks whose probability is {found['p_value']:.1g}. People would "
        "notice them and change their ways, which the model cannot follow. Soften it, or choose more shocks."
    ]


def plausibility(forecast: Any) -> pd.Series:
    """For a forecast with conditions: the size of the least shocks that meet them, as a `distance` in standard
    deviations; the `p_value` of shocks so large; and `q`, from 0.5 for none to 1 for the absurd."""
    attributes = getattr(forecast, "attrs", {})
    if not all(name in attributes for name in FIGURES):
        raise InputError("Only a forecast with conditions has a plausibility. Give it as fit.forecast returned it.")
    return pd.Series({name: attributes[name] for name in FIGURES}, name="plausibility")
