"""Rung 3: the whole sweep, and the label swap alone, leave the joint distribution of parameters and data unchanged."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from geweke import Only, geweke_scores, prior_sampler, with_arguments
from jax import lax
from monte_carlo import LIMIT
from samples import panel_data, panel_options, posterior, slow

from macrozoo.kernels import InteractingChains
from macrozoo.kernels.blocks import InteractingBlock
from macrozoo.kernels.infer.sampler import Sampler, attempt
from macrozoo.models.panel_ms_var.mirror import Mirror
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_planner
from macrozoo.running.request import prepare

pytestmark = pytest.mark.usefixtures("x64")
UNITS, N, PERIODS = 3, 2, 6
PRESAMPLE = np.random.default_rng(0).normal(size=(UNITS, N))
GENERAL = {"regimes": 3, "min_duration": 3, "switching_lags": True, "cross_lags": True, "switching_covariance": False}
# With no anchor the ordering binds, and the mirror image of a point is about as likely as the point.
LOOSE = {
    "anchor": False,
    "precision_df": 8,
    "priors": {"intercept_mean": dist.Normal(np.array([[-0.7, 0], [0, 0]]), 0.3)},
}
# Regimes that the data hardly tell apart, and a strong pull between units.
PULLED = {
    "errors": "normal",
    "priors": {
        "intercept": dist.Normal(np.array([[-0.4, 0], [0.2, 0]]), 0.3).expand([UNITS, 2, N]),
        "logit_mean": dist.Normal(np.array([-0.5, 2, 1, 0]), 0.3).expand([2, 1, 4]),
    },
}


def moments(values, before, t, cross):
    """A period's regressors, means and error factors, written out apart from the model function."""
    mine = np.arange(UNITS), values["regime"][:, t]
    x = jnp.tile(before.ravel(), (UNITS, 1)) if cross else before
    slopes, precision = (values[k][mine] if values[k].ndim == 4 else values[k] for k in ("lag_coefs", "precision"))
    weight = values["mixing"][:, t, None, None] if "mixing" in values else 1
    root = jnp.linalg.cholesky(jnp.linalg.inv(weight * precision))
    return x, values["intercept"][mine] + (slopes * x[:, None]).sum(axis=-1), root


def of_paths(values, kwargs):
    given = values["logits"], kwargs["group_weights"], kwargs["centred_covariates"]
    density = InteractingChains(*given, centre=0.15).log_prob(values["regime"])
    inside = values["regime"] == 0
    pulled = (inside[:, 1:] * values["logits"][:, 0, 0, 1:2] * inside[::-1, :-1]).sum(axis=1)
    entered = (inside[:, 1:] * values["logits"][:, 1, 0, 1:2] * inside[1:, :-1].sum(axis=0)).sum()
    return jnp.array(
        [*inside.sum(axis=1), inside[:, 0].sum(), inside[:, -1].sum(), pulled.sum(), entered, density], float
    )


def of_everything(values, kwargs):
    def errors(t):
        before = jnp.concatenate([PRESAMPLE[:, None], kwargs["y"]], axis=1)[:, t]
        _, mean, root = moments(values, before, t, kwargs["x"].shape[-1] > N)
        return jnp.linalg.solve(root, (kwargs["y"][:, t] - mean)[..., None])[..., 0]

    e, growth = jax.vmap(errors, out_axes=1)(jnp.arange(PERIODS)), values["intercept"][..., 0]
    parts = [values[name].ravel()[:: 1 + values[name].size // 5] for name in sorted(values) if name != "regime"]
    parts += [of_paths(values, kwargs), (e**2).sum(axis=(0, 1)), e.prod(axis=-1).sum(), growth[:, 1] - growth[:, 0]]
    parts.append(((values["logits"] - values["logit_mean"]) ** 2).sum())
    # The coefficients' spread across units, and over all of them, shows draws that are a little too wide.
    spreads = [each.var(axis=0).ravel() for each in (growth, values["intercept"][..., 1], values["lag_coefs"])]
    parts += [*(each.sum() for each in spreads), sum(jnp.log(each).sum() for each in spreads)]
    if "precision_rate" in values:
        parts.append((values["precision"] * values["precision_rate"]).sum(axis=(0, 2, 3)))
    return jnp.concatenate([jnp.ravel(part) for part in parts])


def scores(options, build, statistics=of_everything, **sizes):
    data = panel_data(PERIODS + 1, "ABC")
    given = {"lags": 1, **panel_options(data), **options}
    request = prepare(
        definition("panel_ms_var"), data, None, given.pop("priors", None), given, verbs_own=(), blank=True
    )
    request = with_arguments(request, term_scale=np.column_stack([np.ones((UNITS, 3)), [0.7, 1, 1.5]]))
    planner = make_planner(request, "gibbs")
    assignment = planner.assign(planner.probes())
    assert assignment.smooth == ("logit_mean", "logits") and not any(
        update.truncations for update in assignment.updates
    )

    def draw_prior(key):
        values, allowed = jax.vmap(prior_sampler(planner.point))(jax.random.split(key, 16))
        return jax.tree.map(lambda leaf: leaf[allowed.argmax()], (values, allowed))

    def draw_data(key, values):
        def step(before, inputs):
            x, mean, root = moments(values, before, inputs[0], options.get("cross_lags"))
            y = mean + (root * inputs[1][:, None]).sum(axis=-1)
            return y, (y, x)

        noise = jax.random.normal(key, (PERIODS, UNITS, N))
        y, x = lax.scan(step, PRESAMPLE, (jnp.arange(PERIODS), noise))[1]
        return {**request.point.kwargs, "y": y.swapaxes(0, 1), "x": x.swapaxes(0, 1)}

    return np.abs(geweke_scores(build(planner.point, assignment), draw_prior, draw_data, statistics, **sizes))


def whole(point, assignment):
    sampler = Sampler(point, assignment, [Mirror(every=1)])
    sampler._parts[-1].first_step_size = 0.3  # Adaptation would depend on the start.
    return sampler


@pytest.mark.parametrize(
    "options",
    [slow(LOOSE), posterior({}), slow({**GENERAL, "errors": "normal"})],
    ids=["loose", "defaults", "general"],
)
def test_the_sampler_is_right(options):
    assert scores(options, whole, replicates=2500, sweeps=8).max() < LIMIT


@pytest.mark.slow
def test_the_label_swap_is_right_on_its_own():
    """Nothing else moves these sites, so the demand that they move shows that swaps are accepted."""

    def changing(values, kwargs):
        parts = [of_paths(values, kwargs), values["intercept"][0], values["precision"][1, :, 0], values["logits"][2]]
        return jnp.concatenate([jnp.ravel(part) for part in parts])

    swaps = partial(Only, lambda *given: attempt(Mirror(), *given)[0])
    assert scores(PULLED, swaps, changing, replicates=2500, sweeps=60).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("blind", [True, False])
def test_paths_fail_if_and_only_if_they_ignore_the_other_units(blind, monkeypatch):
    right = InteractingChains.given_others

    def without_the_pull(self, path, unit, table):
        _, moves, initial = right(self, path, unit, table)
        return table[:, self.regimes_of(jnp.arange(len(initial)))], moves, initial

    monkeypatch.setattr(InteractingChains, "given_others", without_the_pull if blind else right)
    paths = partial(Only, lambda point, key, _: InteractingBlock("regime").conditional(point).sample(key))
    assert (scores(PULLED, paths, of_paths, replicates=6000, sweeps=8).max() > LIMIT) == blind
