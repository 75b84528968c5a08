"""The move that a VAR with common stochastic volatility needs."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from macrozoo.kernels.infer.moves import RidgeMove
from macrozoo.kernels.infer.planner import Planner
from macrozoo.kernels.infer.sampler import Move
from macrozoo.kernels.trace.point import Values
from macrozoo.record.names import VOLATILITY


def level_moves(planner: Planner, arguments: Mapping[str, Any], points: Values) -> tuple[Move, ...]:
    """The level of log-volatility trades off against the errors' precision matrix, and blocks creep along that."""
    sites = planner.structure.sites
    paired = all(name in sites and sites[name].latent for name in (VOLATILITY, "precision"))
    return (RidgeMove("level move", _shift, 1.5),) if paired and sites["precision"].family is dist.Wishart else ()


def _shift(values: Values, step: Array) -> tuple[Values, Array]:
    precision = values["precision"]
    entries = precision.size // precision.shape[-1] * (precision.shape[-1] + 1) // 2
    return {VOLATILITY: values[VOLATILITY] + step, "precision": precision * jnp.exp(step)}, entries * step
