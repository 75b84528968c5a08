"""The blocks of a sweep, and where chains start."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from macrozoo.kernels import blocks
from macrozoo.kernels.trace.point import Values

_LEVELS = ("series_effect", "unit_effect", "common")

EFFECTS = blocks.HierarchyBlock(_LEVELS[0], _LEVELS[1:])
INTEGRABLE = (replace(EFFECTS, restricted=False),)

BLOCKS = (
    blocks.GammaBlock("mixing"),
    EFFECTS,
    # An edit to one level's prior leaves the other two together.
    *(blocks.HierarchyBlock(_LEVELS[own], (_LEVELS[above],)) for own, above in ((0, 1), (0, 2), (1, 2))),
    *map(blocks.HierarchyBlock, _LEVELS),
    *map(blocks.GammaBlock, ("unit_variance", "series_variance", "series_precision", "unit_precision", "variance")),
    blocks.TransitionBlock("transition"),
    blocks.SharedRegimeBlock("regime"),
)


def initial_values(arguments: Mapping[str, Any], rng: np.random.Generator) -> Values:
    """A start that owes nothing to the data's dates. Contraction may take any share of the time."""
    (series, periods), ordering = arguments["y"].shape, arguments["ordering"]
    units, pools, regimes, terms = arguments["units"], arguments["pools"], arguments["regimes"], len(ordering)
    spread = rng.uniform(0.1, 1) / np.sqrt(terms)
    common, rank = spread * rng.normal(size=(regimes, terms)), np.cumsum(rng.exponential(0.7, regimes))
    rank -= rng.uniform(rank[0], rank[-1])
    common += np.outer(rank - common @ ordering, ordering) / (ordering @ ordering)
    lengths, probabilities = rng.geometric(rng.uniform(0.05, 0.4), (units, periods)), rng.dirichlet(np.ones(regimes))
    return {
        "common": common,
        "unit_effect": spread * rng.normal(size=(pools, regimes, terms)) / 2,
        "series_effect": spread * rng.normal(size=(series, regimes, terms)) / 2,
        "unit_variance": rng.lognormal(-4, 1, (regimes, 3)),
        "series_variance": rng.lognormal(-4, 1, (pools, regimes, 3)),
        "transition_mean": rng.dirichlet(np.full(regimes, 2), regimes),
        "transition_concentration": np.array(rng.lognormal(2, 0.7)),
        "transition": rng.dirichlet(np.ones(regimes), (units, regimes)),
        "regime": np.stack(
            [np.repeat(rng.choice(regimes, periods, p=probabilities), row)[:periods] for row in lengths]
        ),
        "variance": np.array(rng.lognormal(-0.5, 0.7)),
        "unit_precision": rng.lognormal(0, 0.5, units),
        "series_precision": rng.lognormal(0, 0.5, series),
        "mixing": rng.gamma(2, 1 / 2, (series, periods)),
    }
