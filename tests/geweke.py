"""Geweke's (2004) joint-distribution test, in a form with independent replicates.

Each replicate starts from an exact draw of parameters and data, then alternates a sweep with fresh data.
A right sampler leaves that joint distribution as it was. So the end of each replicate is compared with its
start, and the standard errors need no estimate of autocorrelation.
"""

from collections import namedtuple

import jax
import numpy as np
from jax import lax
from scipy import stats

from macrozoo.kernels.compiling import compiled
from macrozoo.kernels.sweep import PointKernel


def geweke_scores(sampler, draw_prior, draw_data, statistics, replicates=3000, sweeps=12):
    """z-scores for a shift in the ranks of each statistic, and in their spread.

    `draw_prior(key)` gives values and whether they are within any cut; `draw_data(key, values)` gives the
    model's keyword arguments; `statistics(values, kwargs)` gives a vector.
    """

    def replicate(key):
        prior_key, data_key, chain_key, later_key = jax.random.split(key, 4)
        values, allowed = draw_prior(prior_key)
        kwargs = draw_data(data_key, values)

        def step(state, step_key):
            fresh = draw_data(step_key, state.z)
            state = sampler.sample(state, (), fresh)
            return state, statistics(state.z, fresh)

        state = sampler.init(chain_key, 0, values, (), kwargs)
        later = lax.scan(step, state, jax.random.split(later_key, sweeps))[1]
        return statistics(values, kwargs), later[-1], allowed

    keys = jax.random.split(jax.random.key(0, impl="philox4x32"), replicates)
    start, end, allowed = map(np.asarray, compiled(lambda k: lax.map(replicate, k), keys)(keys))
    start, end = start[allowed], end[allowed]
    assert np.isfinite(end).all()
    # A sampler that stood still would pass, so it must be seen to move.
    assert (start != end).mean(axis=0).min() > 0.3, (start != end).mean(axis=0).round(2)
    ranks = stats.rankdata(np.concatenate([start, end]), axis=0) / (2 * len(start)) - 0.5
    both = np.concatenate([ranks, ranks**2], axis=1)
    change = both[len(start) :] - both[: len(start)]
    return change.mean(axis=0) / change.std(axis=0) * np.sqrt(len(change))


def prior_sampler(point):
    """`draw_prior` for a model whose factors are all cuts."""

    def draw(key):
        keys = dict(zip(point.children, jax.random.split(key, len(point.children)), strict=True))
        trace = point.run(lambda message: message["fn"].sample(keys[message["name"]]))
        values = {name: trace[name]["value"] for name in keys}
        return values, jax.numpy.isfinite(
            point.at(values).log_density(
                [name for name in trace if name not in (*keys, "y") and trace[name]["type"] == "sample"]
            )
        )

    return draw


class Only(PointKernel):
    """One update and nothing else, which must keep the joint distribution too."""

    State = namedtuple("State", "z key")

    def __init__(self, update, point, *_):
        super().__init__(point)
        self.update = update

    def init(self, key, _, values, *arguments):
        return self.State(values, key)

    def sample(self, state, args, kwargs):
        key, *keys = jax.random.split(state.key, 3)
        return self.State({**state.z, **self.update(self.locate(state.z, args, kwargs), *keys)}, key)
