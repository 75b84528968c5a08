"""Rung 3, with holes: whole sweeps leave the joint distribution of parameters and data unchanged."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from geweke import geweke_scores, prior_sampler
from jax import lax
from monte_carlo import LIMIT
from samples import switching_data

from macrozoo.kernels.blocks import MissingBlock, MissingMetropolis
from macrozoo.kernels.infer.planner import Update
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_planner, make_sampler
from macrozoo.running.request import prepare

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.posterior]
LAGS, PERIODS = 2, 12
DATA = switching_data(24, "ab")
HIDDEN = [3, 4, 4, 5, 8, 9, 10, 13], [0, 0, 1, 1, 1, 1, 0, 0]
DATA.iloc[:] = np.where(np.histogram2d(*HIDDEN, (24, 2), [[0, 24], [0, 2]])[0], np.nan, DATA)
# Priors under which lags matter, and the threshold splits the sample.
ARGUMENTS = {"scale": np.ones(2), "own_lag": np.array([0.6, 0.5]), "bounds": np.array([-0.5, 0.5]), "intercept_sd": 0.7}


def moments(name, values, recent, t):
    """A period's mean and error factor, written out apart from the model function."""
    x = jnp.concatenate([jnp.ones(1), recent.ravel()])
    if name == "ms_svar":
        return values["coefs"] @ x, jnp.linalg.cholesky(jnp.linalg.inv(values["precision"][values["regime"][t]]))
    h, regime = values["log_volatility"][t], (recent[0, 1] > values["threshold"]).astype(int)
    inverse = jnp.array([[1, 0], [-values["contemporaneous"][regime, 0], 1]])
    return values["coefs"][regime] @ jnp.append(x, h), inverse * jnp.sqrt(values["variance"] * jnp.exp(h))


def scores(name, change=lambda block: block):
    options = {"lags": LAGS, "missing": "impute", **({"volatility_lags": 0} if name == "threshold_var" else {})}
    request = prepare(definition(name), DATA, None, None, options, verbs_own=())
    given = {**ARGUMENTS, "regressor_means": np.zeros(5)}
    kwargs = {k: jnp.asarray(given[k]) if k in given else v for k, v in request.point.kwargs.items()}
    request = replace(request, point=replace(request.point, kwargs=kwargs))
    completion, planner = request.completion, make_planner(request, "gibbs")
    assignment = planner.assign(planner.probes())
    updates = tuple(Update(change(update.block), update.truncations) for update in assignment.updates)
    kernel, presample = make_sampler(planner.point, replace(assignment, updates=updates), None), DATA.to_numpy()[:LAGS]

    def moved(values):
        return sum(completion.change(site, values[site]) for site in completion.directions)

    def draw_data(key, values):
        """The sites move the holes from wherever the arguments have them, so any offset serves."""

        def step(recent, inputs):
            mean, root = moments(name, values, recent, inputs[0])
            return jnp.vstack([y := mean + root @ inputs[1], recent[:-1]]), y

        count = len(DATA) - LAGS
        y = lax.scan(step, presample[::-1], (jnp.arange(count), jax.random.normal(key, (count, 2))))[1]
        found = completion.lagged.arguments(jnp.vstack([presample, y]) - moved(values))
        return {k: found.get(k, v) for k, v in kwargs.items()}

    def statistics(values, given):
        rows = jnp.vstack([presample, given["y"]]) + moved(values)

        def errors(t):
            mean, root = moments(name, values, lax.dynamic_slice_in_dim(rows, t, LAGS)[::-1], t)
            return jax.scipy.linalg.solve_triangular(root, rows[t + LAGS] - mean, lower=True)

        e = jax.vmap(errors)(jnp.arange(PERIODS))
        return jnp.concatenate([e.ravel(), (e**2).sum(axis=0), rows[HIDDEN], values["coefs"].ravel()])

    draw = prior_sampler(planner.point)
    return np.abs(geweke_scores(kernel, draw, draw_data, statistics, 3000, 4))


@pytest.mark.parametrize("name", ["ms_svar", "threshold_var"])
def test_a_sweep_with_holes_is_right(name):
    assert scores(name).max() < LIMIT


@dataclass(frozen=True)
class NoLags:
    """A block that forgets the holes' effect on later periods."""

    block: MissingBlock | MissingMetropolis

    def __getattr__(self, name):
        return getattr(self.block, name)

    def conditional(self, point):
        family = point.sites[self.site].family
        family.holes = replace(family.holes, last=family.holes.first)
        return self.block.conditional(point)


def test_a_block_that_ignores_the_lags_fails():
    assert scores("threshold_var", lambda b: NoLags(b) if isinstance(b, MissingMetropolis) else b).max() > LIMIT
