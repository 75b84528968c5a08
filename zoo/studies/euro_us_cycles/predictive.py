"""Predictive Bayes factors: of the whole sample as in the paper, and of months that the fits have not seen."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr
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
from macrozoo.studies.euro_us_cycles.series import RIVALS, WHOLE

_PARTICLES, _DRAWS = 200, 100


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


def _by_chain(scores: Mapping[str, np.ndarray]) -> xr.DataArray:
    """(model, chain, month). Pooling the draws would reward chains for sitting in different modes."""
    means = [logsumexp(each, axis=1, b=1 / each.shape[1]) for each in scores.values()]
    return xr.DataArray(np.stack(means), {"model": list(scores)}, ("model", "chain", "month"))


def later_months(fits: Mapping[str, Fit]) -> xr.DataArray:
    full = record_of(fits["defaults"])
    return _by_chain({label: _scores(record_of(fits[name]), full) for name, (label, _) in RIVALS.items()})


def whole_sample(fits: Mapping[str, Fit]) -> xr.DataArray:
    found = {label: fits[name].log_likelihood(draws=_DRAWS) for name, (label, _) in WHOLE.items()}
    return _by_chain({label: each.values.reshape(*each.shape[:2], -1) for label, each in found.items()})


def bayes_factors(scores: xr.DataArray, fits: list[Fit]) -> pd.DataFrame:
    sums = scores.sum("month").to_pandas()
    columns = {"log score": sums.mean(axis=1), "worst chain": sums.min(axis=1), "best chain": sums.max(axis=1)}
    table = pd.DataFrame(columns).assign(r_hat=[results_of(fit).parameters["r_hat"].max() for fit in fits])
    table.insert(0, "log Bayes factor", table["log score"] - table["log score"].iloc[0])
    return table
