"""Geweke's test on the zoo's own samplers, whose data are also their regressors."""

import os
from collections import namedtuple
from dataclasses import replace

import jax
import numpy as np

from macrozoo.kernels.infer.geweke import ends, rank_scores
from macrozoo.kernels.infer.sweep import PointKernel
from macrozoo.kernels.trace.starts import prior_draw
from macrozoo.kernels.xla.hardware import emulating_accelerator


def geweke_scores(sampler, draw_prior, draw_data, statistics, replicates=3000, sweeps=12):
    """z-scores for a shift in the ranks of each statistic, and in their spread.

    `draw_prior(key)` gives values and whether they are within any truncation; `draw_data(key, values)` gives the
    model's keyword arguments; `statistics(values, kwargs)` gives a vector.
    """
    steps = (
        lambda key, values, kwargs: sampler.init(key, 0, values, (), kwargs),
        lambda state, kwargs: sampler.sample(state, (), kwargs),
    )
    device = os.environ.get("GEWEKE_DEVICE")  # benchmarks/devices.py sets it.
    with jax.default_device(jax.devices("gpu")[0]) if device == "gpu" else emulating_accelerator(device == "emulated"):
        start, end, allowed = ends(*steps, draw_prior, draw_data, statistics, replicates, sweeps)
    start, end = start[allowed], end[allowed]
    assert np.isfinite(end).all()
    # A sampler that stood still would pass, so it must be seen to move.
    assert (start != end).mean(axis=0).min() > 0.3, (start != end).mean(axis=0).round(2)
    scores = rank_scores(start, end)
    print(f"largest of {len(scores)} scores: {np.abs(scores).max():.1f}")
    return scores


def with_arguments(request, **arguments):
    """Blank data leave the prior's origin at 0 and its units at 1, where a sampler that ignored them would pass."""
    point = replace(request.point, kwargs={**request.point.kwargs, **jax.device_put(arguments)})
    problem = replace(request.problem, arguments={**request.problem.arguments, **arguments})
    return replace(request, point=point, problem=problem)


def prior_sampler(point):
    """`draw_prior` for a model whose factors are all truncations."""

    def draw(key):
        at = point.at(values := prior_draw(point, point.children, key))
        return values, jax.numpy.isfinite(at.log_density([name for name in at.sites if name not in (*values, "y")]))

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
