"""Rung 3: the whole sweep, moves included, leaves the joint distribution of parameters and data unchanged."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from geweke import geweke_scores, prior_sampler, with_arguments
from jax import lax
from monte_carlo import LIMIT
from samples import edited, switching_data

from macrozoo.kernels.blocks import Block, Conditional
from macrozoo.kernels.infer.planner import Assignment, Update
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_moves, make_planner, make_sampler
from macrozoo.running.request import prepare

pytestmark = pytest.mark.usefixtures("x64")
N, LAGS, DELAYS, PERIODS = 3, 2, 4, 7
OPTIONS = {"lags": LAGS, "max_delay": DELAYS, "threshold": "b", "threshold_range": (0.2, 0.8), "tightness": 0.3}
# Seven periods show volatility's effect on the mean only if its prior allows a large one.
MODEL = edited(("tightness * scale[:, None] * effects", "1.5 * effects"), name="threshold_var")
PRESAMPLE = np.random.default_rng(0).normal(size=(DELAYS, N))


def moments(values, recent, t):
    """A period's mean, error factor and regime, written out apart from the model function."""
    h = values["log_volatility"]
    regime = (recent[values["delay"] - 1, 1] > values["threshold"]).astype(int)
    x = jnp.concatenate([jnp.ones(1), recent[:LAGS].ravel()])
    a, b, c = values["contemporaneous"][regime]
    inverse = jnp.array([[1, 0, 0], [-a, 1, 0], [a * c - b, -c, 1]])
    mean = values["coefs"][regime] @ jnp.concatenate([x, jnp.array([h[t + 1], h[t]])])
    return x, mean, inverse * jnp.sqrt(values["variance"] * jnp.exp(h[t + 1])), regime


def statistics(values, kwargs):
    rows = jnp.concatenate([PRESAMPLE[::-1], kwargs["y"]])

    def errors(t):
        _, mean, root, regime = moments(values, lax.dynamic_slice_in_dim(rows, t, DELAYS)[::-1], t)
        return jax.scipy.linalg.solve_triangular(root, kwargs["y"][t] - mean, lower=True), regime

    (e, regime), h = jax.vmap(errors)(jnp.arange(PERIODS)), values["log_volatility"]
    parts = [values["coefs"][:, [0, 1, 2, 0, 2], [0, 2, 4, 7, 8]], h[::3], h.mean(), (h[1:] * h[:-1]).sum()]
    parts += [values[k] for k in ("contemporaneous", "variance", "persistence", "volatility_variance", "threshold")]
    parts += [values["delay"], regime.sum(), (e**2).sum(axis=0), (e[:, 0] * e[:, 2]).sum(), (e[:, 1] * h[1:]).sum()]
    return jnp.concatenate([jnp.ravel(part) for part in parts]).astype(float)


def scores(sampler="gibbs", change=None, **sizes):
    data = switching_data(PERIODS + DELAYS, "abc")
    request = prepare(definition("threshold_var"), data, MODEL, None, OPTIONS, verbs_own=(), blank=True)
    request = with_arguments(request, regressor_means=np.array([0, *[0.8, -0.3, -1] * LAGS]))
    planner = make_planner(request, sampler)
    probes = planner.probes()
    assignment = planner.assign(probes)
    moves = make_moves(request, planner, probes) if sampler == "gibbs" and not change else ()
    moves = [replace(move, every=1) for move in moves]  # A fault in one then shows sooner.
    kernel = make_sampler(planner.point, change(assignment) if change else assignment, None, moves)
    if assignment.smooth:  # Adaptation would depend on the start, so the step is fixed.
        kernel._parts[-1].first_step_size = 0.06

    def draw_data(key, values):
        def step(recent, inputs):
            x, mean, root, _ = moments(values, recent, inputs[0])
            y = mean + root @ inputs[1]
            return jnp.concatenate([y[None], recent[:-1]]), (y, x, recent[:, 1])

        noise = jax.random.normal(key, (PERIODS, N))
        y, x, history = lax.scan(step, PRESAMPLE, (jnp.arange(PERIODS), noise))[1]
        return {**request.point.kwargs, "y": y, "x": x, "history": history}

    return np.abs(geweke_scores(kernel, prior_sampler(planner.point), draw_data, statistics, **sizes))


@pytest.mark.posterior
def test_the_sampler_is_right():
    assert scores(replicates=4000, sweeps=8).max() < LIMIT


@pytest.mark.slow
def test_mixed_hmc_is_right():
    assert scores("mixed", replicates=1500, sweeps=8).max() < LIMIT


class PapersVolatilityStep(Block):
    """One date at a time, proposed from its neighbours, and tested on residuals that do not move with it."""

    method = "the paper's step"

    def conditional(self, point):
        y, f, q = point.sites["y"], point.values["persistence"], point.values["volatility_variance"]
        start = point.values[self.site]
        white = jax.scipy.linalg.solve_triangular(y.fn.scale_tril, (y.value - y.fn.loc)[..., None], lower=True)
        squares = jnp.concatenate([jnp.zeros(1), (white**2).sum(axis=(1, 2)) * jnp.exp(start[1:])])

        def update(h, inputs):
            t, normal, uniform = inputs
            padded = jnp.pad(h, 1)
            spread = jnp.where((t == 0) | (t == PERIODS), 1, 1 + f**2)
            new = f * (padded[t] + padded[t + 2]) / spread + jnp.sqrt(q / spread) * normal
            ratio = -((t > 0) * N * (new - h[t]) + squares[t] * (jnp.exp(-new) - jnp.exp(-h[t]))) / 2
            return h.at[t].set(jnp.where(jnp.log(uniform) < ratio, new, h[t])), None

        def sample(key):
            first, second = jax.random.split(key)
            noise = jax.random.normal(first, start.shape), jax.random.uniform(second, start.shape)
            return {self.site: lax.scan(update, start, (jnp.arange(PERIODS + 1), *noise))[0]}

        return Conditional(sample, None, ())


@pytest.mark.slow
def test_the_papers_volatility_step_fails():
    def change(assignment: Assignment):
        wrong = Update(PapersVolatilityStep("log_volatility"))
        return replace(
            assignment, updates=tuple(wrong if u.block.site == wrong.block.site else u for u in assignment.updates)
        )

    assert scores(change=change, replicates=4000, sweeps=8).max() > LIMIT
