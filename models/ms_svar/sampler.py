"""The blocks of a sweep (the paper's appendix A), and where chains start."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from macrozoo.kernels import GammaBlock, NormalBlock, RegimeBlock, TransitionBlock, VARBlock, WishartBlock
from macrozoo.kernels.blocks import RotatedVARBlock
from macrozoo.kernels.trace.point import Values
from macrozoo.models.var import scattered_coefs

BLOCKS = (
    # First, so that outliers are discounted before a covariance is fitted to them. Otherwise most chains
    # begin by giving the outliers a regime, a minor mode that they seldom leave.
    GammaBlock("mixing"),
    RotatedVARBlock("coefs", regressors="x", regime="regime"),
    VARBlock("coefs", regressors="x", regime="regime"),
    NormalBlock("coefs"),  # slower, but it survives any edit that leaves the mean linear in the coefficients
    WishartBlock("precision"),
    TransitionBlock("transition"),
    RegimeBlock("regime"),
)


def initial_values(arguments: Mapping[str, Any], rng: np.random.Generator) -> Values:
    """A start in the data's units that owes nothing to their dynamics: random spells, volatilities and lags."""
    y, scale, regimes = arguments["y"], arguments["scale"], arguments["regimes"]
    periods, n = y.shape
    coefs = scattered_coefs(y, arguments["x"], scale, arguments["lags"], rng)
    root = rng.normal(size=(regimes, n, n + 3)) * np.exp(rng.normal(size=(regimes, 1, 1)) / 2) / scale[:, None]
    log_variance = rng.normal(size=(n, regimes))
    spell = np.cumsum(rng.random(periods) < rng.uniform(0.03, 0.3))
    return {
        "coefs": coefs,
        "precision": root @ root.mT / (n + 3),
        "mean_impact": scale[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0] * np.exp(rng.normal(size=n) / 2),
        "log_variance": log_variance - log_variance.mean(axis=1, keepdims=True),
        "transition": np.array([rng.dirichlet(row) for row in 1 + 4 * np.eye(regimes)]),
        "regime": rng.integers(regimes, size=periods + 1)[spell],
        "mixing": rng.gamma(2, 1 / 2, size=periods),
    }
