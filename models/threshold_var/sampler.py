"""The blocks and moves of a sweep, and where chains start."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels import blocks
from macrozoo.kernels.infer.moves import CollapsedThreshold, RidgeMove
from macrozoo.kernels.infer.planner import Planner
from macrozoo.kernels.infer.sampler import Move
from macrozoo.kernels.trace.point import Values
from macrozoo.models.var import scattered_coefs
from macrozoo.record.names import OBSERVED, VOLATILITY

_COEFS = blocks.SwitchingVARBlock("coefs")
# The moves cost more than all the blocks, and chains mix nearly as well with them in one sweep of this many.
_TURN = 3

BLOCKS = (
    _COEFS,
    blocks.NormalBlock("coefs"),  # slower, but it survives any edit that leaves the mean linear in the coefficients
    blocks.TriangularBlock("contemporaneous"),
    blocks.NormalBlock("contemporaneous"),
    blocks.GammaBlock("variance"),
    blocks.VolatilityBlock(VOLATILITY),
    blocks.SliceBlock("persistence"),
    blocks.SliceBlock("volatility_variance"),
    blocks.ThresholdBlock("threshold", delay="delay"),
    blocks.ThresholdBlock("threshold"),
    blocks.EnumerationBlock("delay"),
)


def moves(planner: Planner, arguments: Mapping[str, Any], points: Values) -> tuple[Move, ...]:
    """The moves that the model, as it is now written, has the sites for."""
    shapes = {name: site.shape for name, site in planner.structure.latent.items()}
    n, first = arguments["y"].shape[1], arguments["x"].shape[1]
    found: list[Move] = []
    if shapes.get("coefs") == (2, n, first + arguments["volatility_lags"] + 1) and VOLATILITY in shapes:
        if "variance" in shapes:
            found.append(RidgeMove("level move", partial(_shift, first), 1.5, every=_TURN))
        if shapes.get("volatility_variance") == ():
            found.append(RidgeMove("scale move", partial(_stretch, first), 0.3, (OBSERVED,), _TURN))
    if shapes.get("threshold") == () and planner.holds(_COEFS, points) and _is_drawable(planner):
        free = shapes.get("delay") == () and "threshold" not in planner.structure.children["delay"]
        found.append(CollapsedThreshold(_COEFS, "threshold", "delay" if free else None, _TURN))
    return tuple(found)


def _is_drawable(planner: Planner) -> bool:
    family = planner.structure.sites["threshold"].family
    return family is not dist.ImproperUniform and "threshold" not in planner.structure.children["coefs"]


def _shift(first: int, values: Values, step: Array) -> tuple[Values, Array]:
    """Raise h, and leave the likelihood as it was through the variances and intercepts."""
    coefs, variance = values["coefs"], values["variance"]
    moved = {
        VOLATILITY: values[VOLATILITY] + step,
        "variance": variance * jnp.exp(-step),
        "coefs": coefs.at[..., 0].add(-step * coefs[..., first:].sum(axis=-1)),
    }
    return moved, -variance.size * step


def _stretch(first: int, values: Values, step: Array) -> tuple[Values, Array]:
    """Stretch h, and leave its innovations and its effect on the mean as they were."""
    coefs, path = values["coefs"], values[VOLATILITY]
    moved = {
        VOLATILITY: path * jnp.exp(step),
        "volatility_variance": values["volatility_variance"] * jnp.exp(2 * step),
        "coefs": coefs.at[..., first:].multiply(jnp.exp(-step)),
    }
    return moved, (path.size + 2 - coefs[..., first:].size) * step


def initial_values(arguments: Mapping[str, Any], rng: np.random.Generator) -> Values:
    """A start in the data's units that owes nothing to their dynamics: any split, random lags and volatility."""
    y, x, scale, extra = arguments["y"], arguments["x"], arguments["scale"], arguments["volatility_lags"]
    (periods, n), (rows, columns) = y.shape, np.tril_indices(y.shape[1], -1)
    coefs = np.stack([scattered_coefs(y, x, scale, arguments["lags"], rng) for _ in range(2)])
    effects = 0.2 * scale[:, None] * rng.normal(size=(2, n, extra + 1))
    waves = np.cos(np.outer(np.arange(periods + extra), rng.uniform(0, 0.5, 3)) + rng.uniform(0, 2 * np.pi, 3))
    return {
        "coefs": np.concatenate([coefs, effects], axis=-1),
        "contemporaneous": 0.5 * scale[rows] / scale[columns] * rng.normal(size=(2, len(rows))),
        "variance": scale**2 * np.exp(rng.normal(size=n)),
        "persistence": np.array(rng.uniform(0.3, 0.98)),
        "volatility_variance": np.array(np.exp(rng.normal(-2, 1))),
        VOLATILITY: waves @ rng.normal(size=3) / 2 + 0.3 * rng.normal(size=periods + extra),
        "threshold": np.array(rng.uniform(*arguments["bounds"])),
        "delay": np.array(rng.integers(1, arguments["max_delay"] + 1)),
    }
