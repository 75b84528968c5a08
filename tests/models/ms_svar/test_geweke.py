"""Rung 3: the whole sweep leaves the joint distribution of parameters and data unchanged."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from geweke import geweke_scores, prior_sampler, with_arguments
from jax import lax
from monte_carlo import LIMIT
from samples import before, edited, posterior, slow, switching_data

from macrozoo.kernels import RegimeBlock, WishartBlock
from macrozoo.kernels.blocks import RotatedVARBlock
from macrozoo.kernels.infer.planner import Update
from macrozoo.kernels.sampling import draws
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_labels, make_planner, make_sampler
from macrozoo.running.request import prepare

pytestmark = pytest.mark.usefixtures("x64")
N, LAGS, PERIODS = 3, 2, 7


def errors_root(values):
    """Each period's Cholesky factor, written out apart from the model function."""
    if "precision" in values:
        covariance = jnp.linalg.inv(values["precision"])
    else:
        impact = values["mean_impact"]
        covariance = jnp.einsum("ij,jk,lj->kil", impact, jnp.exp(values["log_variance"]), impact)
    root = jnp.linalg.cholesky(covariance)[values.get("regime", jnp.zeros(PERIODS, int))]
    return root / jnp.sqrt(values.get("mixing", jnp.ones(PERIODS)))[:, None, None]


def statistics(values, kwargs):
    residual = kwargs["y"] - kwargs["x"] @ values["coefs"].T
    standard = jnp.linalg.solve(errors_root(values), residual[..., None])[..., 0]
    parts = [values["coefs"][:, [0, 1, 5, 7]], (standard**2).sum(axis=0), (standard[:, 0] * standard[:, 2]).sum()]
    parts += [
        values[name] for name in ("precision", "mean_impact", "log_variance", "transition", "mixing") if name in values
    ]
    if "regime" in values:
        path = values["regime"]
        parts += [path.sum(), (path[1:] != path[:-1]).sum(), jnp.log(values["transition"][path[:-1], path[1:]]).sum()]
    return jnp.concatenate([jnp.ravel(part) for part in parts])


def scores(options, model=None, swap=False, instead=None):
    data = switching_data(PERIODS + LAGS, ["a", "b", "c", "oil"])
    request = prepare(
        definition("ms_svar"),
        data,
        model,
        None,
        {"lags": LAGS, "exogenous": "oil", **options},
        verbs_own=(),
        blank=True,
    )
    request = with_arguments(request, regressor_means=np.array([0, *[30.0, -50, 20] * LAGS, 2]))
    planner = make_planner(request, "gibbs")
    probes = planner.probes()
    assignment = planner.assign(probes)
    if instead:  # The planner would not choose it, so it goes in afterwards.
        updates = [Update(instead) if u.block.site == instead.site else u for u in assignment.updates]
        assignment = replace(assignment, updates=tuple(updates))
    sampler = make_sampler(planner.point, assignment, make_labels(request, planner, probes) if swap else None)
    if assignment.smooth:  # Adaptation would depend on the start, so NUTS keeps one small step.
        sampler._parts[-1].first_step_size = 0.08
    kwargs = request.point.kwargs

    def draw_data(key, values):
        def step(recent, inputs):
            error, oil = inputs
            x = jnp.concatenate([jnp.ones(1), recent, oil])
            y = values["coefs"] @ x + error
            return jnp.concatenate([y, recent[:-N]]), (x, y)

        errors = (errors_root(values) @ jax.random.normal(key, (PERIODS, N, 1)))[..., 0]
        x, y = lax.scan(step, kwargs["x"][0, 1:-1], (errors, kwargs["x"][:, -1:]))[1]
        return {**kwargs, "x": x, "y": y}

    return np.abs(geweke_scores(sampler, prior_sampler(planner.point), draw_data, statistics))


@pytest.mark.parametrize(
    "options",
    [posterior({}), *map(slow, [{"errors": "student", "own_lag": 0.5}, {"regimes": 1}, {"regimes": 3}])],
    ids=lambda o: str(o),
)
def test_the_sampler_is_right(options):
    assert scores(options).max() < LIMIT


@pytest.mark.posterior
def test_so_is_that_of_a_large_var_by_equation():
    assert scores({}, instead=RotatedVARBlock("coefs", "x", "regime", fewest=0)).max() < LIMIT


@pytest.mark.slow
def test_label_swaps_and_cuts_are_right():
    model = edited(
        ("1 + 4 * jnp.eye(regimes)", "jnp.array([[9.0, 1], [2, 3]])"),
        ("dist.Wishart(n + 1,", "dist.Wishart(jnp.array([4.0, 6]),"),
        before(
            "root = jnp.linalg",
            'numpyro.factor("cut", jnp.where((coefs[0, 1] > -0.1) & (regime.sum() < 7), 0, -jnp.inf))',
        ),
    )
    assert scores({}, model, swap=True).max() < LIMIT


class TooPrecise(WishartBlock):
    """Makes each precision 8% too large, as one degree of freedom too many would."""

    def conditional(self, point):
        right = super().conditional(point)

        def sample(key):
            key, extra_key = jax.random.split(key)
            factor = jnp.exp(draws.log_gamma(extra_key, jnp.full((2, 1, 1), 200.0))) / 185
            return {self.site: right.sample(key)[self.site] * factor}

        return right._replace(sample=sample)


class BackwardsChain(RegimeBlock):
    """Reads the transition matrix by columns, as statsmodels stores it."""

    def conditional(self, point):
        flipped = point.values["transition"].T
        return super().conditional(point.at({"transition": flipped / flipped.sum(axis=1, keepdims=True)}))


@pytest.mark.parametrize(
    "wrong", [posterior(TooPrecise("precision")), slow(BackwardsChain("regime"))], ids=lambda b: type(b).__name__
)
def test_a_wrong_block_fails(wrong):
    assert scores({}, instead=wrong).max() > LIMIT
