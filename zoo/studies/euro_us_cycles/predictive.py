"""Predictive Bayes factors: models fitted to the early sample, and scored one month ahead on the rest."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jax import Array, lax
from scipy.special import logsumexp

from macrozoo.analysis.results import record_of, results_of
from macrozoo.kernels import InteractingChains
from macrozoo.kernels.sampling.hmm import invert_cdf
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.panel_ms_var.data import cube
from macrozoo.models.panel_ms_var.motion import chains
from macrozoo.models.var import regressors
from macrozoo.record.record import Record
from macrozoo.results.fit import Fit
from macrozoo.studies.euro_us_cycles.series import RIVALS

_PARTICLES = 200


def filtered_scores(
    law: InteractingChains, table: Array, regime: Array, age: Array, key: Array, particles: int
) -> Array:
    """Each period's log density given the earlier ones, for the last periods of `law`, by a particle filter.

    `table` is their (time, unit, regime) log-likelihood, and `regime` and `age` are the state before them. Given that
    state, units move independently, so each particle is weighted and moved exactly.
    """

    def step(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        period, row, step_key = inputs
        pick_key, move_key = jax.random.split(step_key)
        peak = row.max(axis=1, keepdims=True)
        joint = jax.vmap(law.probabilities, (None, 0, 0))(period, *state) * jnp.exp(row - peak)
        weights = joint.sum(axis=-1).prod(axis=-1)
        kept = jax.random.choice(pick_key, particles, (particles,), p=weights / weights.sum())
        moved = invert_cdf(joint[kept], jax.random.uniform(move_key, state[0].shape))
        return (moved, jnp.where(moved == state[0][kept], state[1][kept] + 1, 1)), jnp.log(weights.mean()) + peak.sum()

    periods = law.event_shape[1] + jnp.arange(-len(table), 0)
    start = jnp.tile(regime, (particles, 1)), jnp.tile(age, (particles, 1))
    return lax.scan(step, start, (periods, table, jax.random.split(key, len(table))))[1]


def _scores(record: Record, full: Record) -> np.ndarray:
    """(chain, draw, month), for the months after the fit's."""
    count, lags = int((full.periods > record.periods[-1]).sum()), record.options["lags"]
    series, design = cube(full.data), {str(name): table.values for name, table in full.groups["design"].items()}
    x = np.stack([regressors(rows, lags, rows[:, :0])[-count:] for rows in series])
    path = record.path.values.reshape(-1, *record.path.shape[2:]).astype(int) - 1
    age = np.cumprod(path[..., ::-1] == path[..., -1:], axis=-1).sum(axis=-1)

    def one(item: tuple[Any, ...]) -> Array:
        found, regime, lasted, seed = item
        errors = dist.MultivariateStudentT(found["df"], jnp.einsum("ukvr,utr->tukv", found["coefs"], x), found["root"])
        table = errors.log_prob(series[:, -count:].swapaxes(0, 1)[:, :, None])
        return filtered_scores(chains(found, design), table, regime, lasted, jax.random.key(seed), _PARTICLES)

    with jax.enable_x64():
        scores = Mapped(one)((record.motion("simulation"), path[..., -1], age, np.arange(len(path))))
    return scores.reshape(*record.path.shape[:2], count)


def bayes_factors(fits: Mapping[str, Fit]) -> pd.DataFrame:
    rows = {}
    for name, (label, _) in RIVALS.items():
        scores = _scores(record_of(fits[name]), record_of(fits["defaults"]))
        by_chain = logsumexp(scores, axis=1, b=1 / scores.shape[1]).sum(axis=-1)
        rows[label] = {
            "log score": by_chain.mean(),  # Pooling the draws would reward chains for sitting in different modes.
            "worst chain": by_chain.min(),
            "best chain": by_chain.max(),
            "r_hat": results_of(fits[name]).parameters["r_hat"].max(),
        }
    table = pd.DataFrame(rows).T.rename_axis("model")
    table.insert(0, "log Bayes factor", table["log score"] - table["log score"].iloc[0])
    return table
