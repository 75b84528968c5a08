"""Rung 3: the whole sweep, and the moves alone, leave the joint distribution of parameters and data unchanged."""

from dataclasses import replace
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from geweke import Only, geweke_scores, prior_sampler
from jax import lax
from monte_carlo import LIMIT
from samples import monthly_indicators, panel_data, posterior, slow

from macrozoo.kernels.infer.sampler import Sampler, attempt, is_search
from macrozoo.kernels.sampling import hierarchy
from macrozoo.models.panel_ms_midas.sampler import EFFECTS
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_moves, make_planner
from macrozoo.running.request import prepare

pytestmark = pytest.mark.usefixtures("x64")
PERIODS, SERIES = 7, 5
OBSERVED = np.arange(SERIES * PERIODS).reshape(SERIES, PERIODS) % 6 != 2
PRESAMPLE = np.random.default_rng(0).normal(size=SERIES)
DIFFUSE = {"preset": "diffuse"}
GENERAL = {**DIFFUSE, "regimes": 3, "pool_by": "variable", "errors": "student", "order_by": "fear"}
CURVED = {"lag_weights": "beta", "indicator_lags": 3, "opposite_signs": True}
# Regimes that neither the data nor the transitions tell far apart, so that swaps are often accepted.
ALIKE = {
    **DIFFUSE,
    "priors": {
        "common": dist.Normal(np.array([[-0.1, 0, 0, 0], [0.1, 0, 0.2, 0]]), 0.2),
        "transition_mean": dist.Dirichlet(np.array([[24.0, 16], [14, 26]])),
    },
}


def coefficients(values, kwargs):
    return values["common"] + values["unit_effect"][kwargs["pool"]] + values["series_effect"]


def moments(values, kwargs, before, t):
    """A period's means and error sizes, written out apart from the model function."""
    z, unit = jnp.asarray(kwargs["z"])[:, t, 0], kwargs["unit"]
    if "lag_shape" in values:
        age, (a, b) = np.array([1, 3, 5]) / 6, values["lag_shape"][0]
        weights = jax.nn.softmax(jax.scipy.stats.beta.logpdf(age, a, b))
        z = np.sqrt(3) * (z @ weights)[:, None]
    own = coefficients(values, kwargs)[np.arange(SERIES), values["regime"][unit, t]]
    precision = values["unit_precision"][unit] * values["series_precision"] / values["variance"]
    precision *= values["mixing"][:, t] if "mixing" in values else 1
    return own[:, 0] + own[:, 1] * before + (own[:, 2:] * z).sum(axis=1), precision**-0.5


def of_regressions(values, kwargs):
    """Only what changes with the paths and the effects."""

    def errors(t):
        mean, sd = moments(values, kwargs, kwargs["x"][:, t, 0], t)
        return (kwargs["y"][:, t] - mean) / sd

    squares, inside = jax.vmap(errors, out_axes=1)(jnp.arange(PERIODS)) ** 2 * OBSERVED, values["regime"] == 0
    steps = values["transition"][np.arange(3)[:, None], values["regime"][:, :-1], values["regime"][:, 1:]]
    family = kwargs["family"]
    parts = [
        squares.sum(axis=1),
        inside.sum(axis=1),
        inside.sum(),
        (jnp.log(steps) * (1 + inside[:, 1:])).sum(axis=1),  # Unweighted, a swap of labels would leave it as it was.
        coefficients(values, kwargs)[::2, :, ::2],
        (values["series_effect"] ** 2 / values["series_variance"][kwargs["pool"]][..., family]).sum(axis=(1, 2)),
    ]
    return jnp.concatenate([jnp.ravel(part) for part in parts])


def of_everything(values, kwargs):
    prior = values["transition_concentration"] * values["transition_mean"]
    parts = [values[name].ravel()[:: 1 + values[name].size // 5] for name in sorted(values) if name != "regime"]
    parts += [
        of_regressions(values, kwargs),
        (values["unit_effect"] ** 2 / values["unit_variance"][:, kwargs["family"]]).sum(axis=(0, 2)),
        (values["common"] * values["unit_effect"]).sum(),
        (prior * values["transition"]).sum(axis=(0, 2)) / values["transition_concentration"],
        values["variance"] / values["unit_precision"],
    ]
    return jnp.concatenate([jnp.ravel(part) for part in parts])


def scores(options, build, statistics=of_everything, **sizes):
    data = panel_data(PERIODS + 1, "ABC")
    data.loc[data.index.get_level_values("unit") == "B", "output"] = np.nan
    given = {"lags": 1, "indicator_lags": 2, "indicators": monthly_indicators(["fear"]), **options}
    model, priors = definition("panel_ms_midas"), given.pop("priors", None)
    request = prepare(model, data, None, priors, given, verbs_own=(), blank=True)
    planner, fixed = make_planner(request, "gibbs"), {**request.point.kwargs, "observed": OBSERVED}
    points = planner.probes()
    assignment = planner.assign(points)
    assert set(assignment.smooth) - {"lag_shape"} == {"transition_mean", "transition_concentration"}

    def draw_prior(key):
        values, allowed = jax.vmap(prior_sampler(planner.point))(jax.random.split(key, 16))
        return jax.tree.map(lambda leaf: leaf[allowed.argmax()], (values, allowed))

    def draw_data(key, values):
        def step(before, inputs):
            mean, sd = moments(values, fixed, before, inputs[0])
            # A row that is left out must tell nothing, not even as the next row's lag.
            y = jnp.where(inputs[2], mean + sd * inputs[1], 0.5)
            return y, (y, before)

        inputs = jnp.arange(PERIODS), jax.random.normal(key, (PERIODS, SERIES)), OBSERVED.T
        y, x = lax.scan(step, PRESAMPLE, inputs)[1]
        return {**fixed, "y": y.T, "x": x.T[..., None]}

    sampler = build(planner.point, assignment, {move.name: move for move in make_moves(request, planner, points)})
    return np.abs(geweke_scores(sampler, draw_prior, draw_data, statistics, **sizes))


def whole(point, assignment, moves):
    assert len([move for move in moves.values() if not is_search(move)]) == 5
    sampler = Sampler(
        point, assignment, [replace(m, every=1) if m.every > 1 else m for m in moves.values() if not is_search(m)]
    )
    sampler._parts[-1].first_step_size = 0.4  # Adaptation would depend on the start.
    return sampler


@pytest.mark.parametrize(
    "options", [posterior(DIFFUSE), slow(CURVED), slow(GENERAL)], ids=["diffuse", "anchored", "general"]
)
def test_the_sampler_is_right(options):
    assert scores(options, whole, replicates=2500, sweeps=8).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["label swap by unit", "label swap of all units", "dates with series effects integrated out"]
)
def test_each_move_is_right_on_its_own(name):
    """Nothing else moves the paths, so the demand that they move shows that the move is accepted."""

    def alone(point, _, moves):
        return Only(lambda *given: attempt(moves[name], *given)[0], point)

    assert scores(ALIKE, alone, of_regressions, replicates=2500, sweeps=30).max() < LIMIT


@pytest.mark.slow
def test_the_swap_by_unit_fails_without_its_proposals_odds():
    def alone(point, _, moves):
        move = moves["label swap by unit"]
        careless = SimpleNamespace(propose=lambda *given: (move.propose(*given)[0], 0))
        return Only(lambda *given: attempt(careless, *given)[0], point)

    assert scores(ALIKE, alone, of_regressions, replicates=2500, sweeps=30).max() > LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("independent", [True, False])
def test_effects_fail_if_and_only_if_the_upper_levels_take_the_errors_as_independent(independent, monkeypatch):
    """The paper's Proposition 2 forgets that a series has the same effect in every period."""
    right = hierarchy.climb

    def forgetful(quadratic, priors, parents):
        tiers, evidence = right(quadratic, priors, parents)
        if len(priors) == 3:
            tiers[1:] = right(quadratic.pooled(parents[0], len(priors[1].mean)), priors[1:], parents[1:])[0]
        return tiers, evidence

    def effects_alone(point, *_):
        monkeypatch.setattr(hierarchy, "climb", forgetful if independent else right)
        return Only(lambda at, key, _: EFFECTS.conditional(at).sample(key), point)

    def of_effects(values, kwargs):
        return jnp.hstack([values["common"].ravel(), (values["unit_effect"] ** 2).sum(), values["series_effect"][0, 0]])

    wide = {**DIFFUSE, "priors": {"series_variance": dist.InverseGamma(6, 2.0).expand([3, 2, 3])}}
    assert (scores(wide, effects_alone, of_effects, replicates=3000, sweeps=8).max() > LIMIT) == independent
