"""The blocks of a sweep, and where chains start."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from macrozoo.kernels import blocks
from macrozoo.kernels.trace.point import Values

COEFS = blocks.PanelVARBlock("intercept")

BLOCKS = (
    blocks.GammaBlock("mixing"),  # First, so that outliers are discounted before a covariance is fitted to them.
    COEFS,
    # Slower, but they survive any edit that leaves the mean linear in their sites.
    blocks.NormalBlock("intercept"),
    blocks.NormalBlock("lag_coefs"),
    blocks.NormalBlock("intercept_mean"),
    blocks.NormalBlock("lag_mean"),
    blocks.WishartBlock("precision"),
    blocks.WishartBlock("precision_rate"),
    blocks.InteractingBlock("regime"),
)


def initial_values(arguments: Mapping[str, Any], rng: np.random.Generator) -> Values:
    """A start that owes nothing to the data's dates. Recession may take any share of each unit's time."""
    y, x, regimes, shortest = arguments["y"], arguments["x"], arguments["regimes"], arguments["min_duration"]
    (units, periods, n), size = y.shape, np.maximum(np.diff(y, axis=1).std(axis=1), 1e-3)
    size = np.where(np.ptp(y, axis=1) > 0, size, 1)
    sets = (regimes,) * arguments["switching_lags"]
    spread = rng.uniform(0.02, 0.3) / np.sqrt(x.shape[-1])
    intercept = size[:, None] * rng.normal(size=(units, regimes, n))
    rising = np.cumsum(np.abs(intercept[..., 0]), axis=1)
    intercept[..., 0] = rising - rising[:, :1] - size[:, :1] * rng.exponential(0.7, (units, 1))
    root = rng.normal(size=(units, regimes, n, n + 3)) * np.exp(rng.normal(size=(units, regimes, 1, 1)) / 2)
    precision = root @ root.mT / (n + 3) / (size[:, None, :, None] * size[:, None, None, :])
    terms = 1 + arguments["group_weights"].shape[1] + arguments["centred_covariates"].shape[2]
    logits = rng.normal(size=(units, regimes, regimes - 1, terms))
    logits[..., 0] += rng.uniform(0, 3) * (np.eye(regimes)[:, :-1] - np.eye(regimes)[:, -1:])
    first, scale = 1 + arguments["group_weights"].shape[1], arguments["term_scale"]
    logits[..., first:] /= 1 + (arguments["centred_covariates"] / scale[:, None, first:]).std(axis=(0, 1))
    lengths = shortest - 1 + rng.geometric(rng.uniform(0.03, 0.3), (units, periods))
    probabilities = rng.dirichlet(np.ones(regimes))
    return {
        "lag_mean": spread * rng.normal(size=(*sets, n, arguments["own"].shape[1])),
        "lag_coefs": spread * rng.normal(size=(units, *sets, n, x.shape[-1])),
        "intercept": intercept,
        "precision": precision if arguments["switching_covariance"] else precision[:, 0],
        "precision_rate": (n + arguments["precision_df"]) * np.linalg.inv(precision.mean(axis=0)),
        "logits": logits / scale[:, None, None],
        "regime": np.stack(
            [np.repeat(rng.choice(regimes, periods, p=probabilities), row)[:periods] for row in lengths]
        ),
        "mixing": rng.gamma(2, 1 / 2, size=(units, periods)),
    }
