"""The filter for any model function: Hamilton's for its regimes, within a particle filter for its other paths."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from macrozoo.kernels.sampling.hmm import invert_cdf
from macrozoo.kernels.statespace.function import SERIES
from macrozoo.kernels.statespace.names import PATH
from macrozoo.kernels.statespace.paths import WIDE_SHARE, Chain, Control
from macrozoo.kernels.statespace.period import Moment, PeriodModel
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.trees import take


def is_exact(model: PeriodModel) -> bool:
    """Whether one particle suffices: nothing is drawn but regimes, and no unit's depend on another's."""
    program = model.program
    return set(model.stepped) <= {PATH} and PATH not in program.reads(program.priors.get(PATH, ()))


def particle_filter(
    model: PeriodModel, values: Values, given: Values, key: Array, *, periods: int, regimes: int, particles: int
) -> tuple[Array, Array, Values, Array]:
    """For one draw: each period's log density, (time, unit, regime) probabilities, a draw of the last period's
    windows, and the variance of the log-likelihood's estimate, as the weights show it.

    Each particle carries the probabilities of its regimes, and so sums them out (Chen and Liu 2000).
    """
    program, series, chain = model.program, jnp.asarray(given[SERIES]), model.paths.get(PATH)
    start = Moment(values, program.windows_at(values, series, jnp.array(-1)), given, jnp.array(-1))

    def without_series(windows: Values) -> Values:
        return {name: rows for name, rows in windows.items() if name != SERIES}

    def one(t: Array, windows: Values, belief: Array, key: Array) -> tuple[tuple[Values, Array], Array]:
        wide_key, path_key, regime_key = jax.random.split(key, 3)
        now = model.advanced(start._replace(windows=windows, t=t - 1))
        now = now._replace(windows={**now.windows, SERIES: series[program.windows[SERIES].places(t)]})
        now, log_weight = model.moved(now, path_key, Control(wide=jax.random.uniform(wide_key) < WIDE_SHARE), PATH)
        y = model.get(now, SERIES)
        if not isinstance(chain, Chain):
            return (without_series(now.windows), belief), log_weight + model.log_density(model.errors(now), y).sum()
        shape = (1, *model.get(now, PATH).shape)
        within = [model.log_density(model.errors(model.set(now, PATH, jnp.full(shape, k))), y) for k in range(regimes)]
        predicted = (belief[..., None] * chain.transition(model.prior(now, PATH), t)).sum(axis=-2)
        joint = jnp.log(predicted) + jnp.stack(within, axis=-1)
        belief = jax.nn.softmax(joint, axis=-1)
        now = model.set(now, PATH, invert_cdf(belief, jax.random.uniform(regime_key, (len(belief),))).reshape(shape))
        return (without_series(now.windows), belief), log_weight + logsumexp(joint, axis=-1).sum()

    def period(cloud: tuple[Values, Array], t: Any) -> tuple[tuple[Values, Array], tuple[Array, Array, Array]]:
        keys = jax.random.split(jax.random.fold_in(key, t + 2), particles + 1)
        cloud, log_weights = jax.vmap(one, (None, 0, 0, 0))(t, *cloud, keys[1:])
        log_weights = jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights)
        weights = jax.nn.softmax(log_weights)
        probabilities = jnp.tensordot(weights, jnp.nan_to_num(cloud[1]), 1)
        # Systematic resampling: a particle's parent is the number of edges that lie at or below its place.
        edges = jnp.floor(weights.cumsum()[:-1] * particles + jax.random.uniform(keys[0])).astype(int)
        parents = jnp.zeros(particles, int).at[edges].add(1, mode="drop").cumsum()
        variance = (weights**2).sum() - 1 / particles
        return take(cloud, parents), (logsumexp(log_weights) - np.log(particles), probabilities, variance)

    keys = jax.random.split(jax.random.fold_in(key, 0), particles)
    windows = jax.vmap(lambda own: without_series(model.begun(start, own).windows))(keys)
    belief = jnp.full((particles, model.lagging.chain_count, regimes), 1 / regimes)
    (windows, _), found = lax.scan(period, (windows, belief), jnp.arange(periods))
    log_density, probabilities, variance = found
    last = take(windows, jax.random.randint(jax.random.fold_in(key, 1), (), 0, particles))
    last[SERIES] = series[program.windows[SERIES].places(jnp.array(periods - 1))]
    return log_density, probabilities, last, variance.sum()
