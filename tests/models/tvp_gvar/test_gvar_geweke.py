"""Rung 3: the whole sweep, and its collapsed steps alone, keep the joint distribution of parameters and data."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from geweke import Only, geweke_scores, prior_sampler
from jax import lax
from monte_carlo import LIMIT
from samples import edited, panel_data, posterior, slow, trade

from macrozoo.kernels import RandomWalk
from macrozoo.kernels.infer.moves import RidgeMove
from macrozoo.kernels.infer.sampler import Sampler, attempt
from macrozoo.kernels.steps import regressions
from macrozoo.kernels.steps.pooling import Pooling
from macrozoo.kernels.steps.selection import Selection
from macrozoo.kernels.steps.switches import Switches
from macrozoo.models.registry import definition
from macrozoo.models.tvp_gvar.common import WithoutFactors
from macrozoo.models.tvp_gvar.sampler import SHRUNK
from macrozoo.models.tvp_gvar.selection import DriftPooling, DriftSelection
from macrozoo.models.tvp_gvar.shapes import Shapes
from macrozoo.running.planning import make_moves, make_planner
from macrozoo.running.request import prepare

pytestmark = pytest.mark.usefixtures("x64")
UNITS, N, PERIODS = 3, 2, 6
PRESAMPLE = np.random.default_rng(0).normal(size=(UNITS, N))
WEIGHTS = trade("ABC").div(trade("ABC").sum(axis=1), axis=0).to_numpy()
OBSERVED = np.arange(UNITS * N * PERIODS).reshape(UNITS, N, PERIODS) % 11 != 4
# Large enough for every part to show in six periods, and with shapes near 0.3, so that many variances are tiny.
PRIORS = {
    "log_volatility": RandomWalk(0.5, PERIODS, 0.7),
    **{f"{name}_shape": dist.Gamma(4, 12) for name in SHRUNK},
    **{
        f"{name}_rate": dist.Gamma(8, 4 * sd**2)
        for name, sd in zip(SHRUNK, (0.3, 0.2, 0.1, 0.1, 0.8, 0.4), strict=True)
    },
}


def moments(values, kwargs, before, t):
    """A period's regressors, means and error sizes, written out apart from the model function."""
    h, x = values["log_volatility"][t], jnp.column_stack([np.ones(UNITS), before, WEIGHTS @ before])
    coefs = jnp.dstack([values["constant_mean"] + values["constant_deviation"], values["impact"]])
    if "walk" in values:
        drift = (values["drift_mean"] + values["drift_deviation"]) * values["walk"][..., t]
        coefs = coefs.at[..., : drift.shape[-1]].add(drift)
    loadings = values["free_loadings"].at[0].set(jnp.eye(2).at[1, 0].set(values["free_loadings"][0, 1, 0]))
    mean = (coefs[..., :-1] * x[:, None]).sum(axis=-1) + coefs[..., -1] * h + loadings @ values["factors"][t]
    log_variance = values["volatility_level"] + values["volatility_scale"] * values["volatility_walk"][..., t]
    return x, mean, jnp.sqrt(kwargs["floor"] + jnp.exp(log_variance))


def standard_errors(values, kwargs):
    def errors(t):
        _, mean, sd = moments(values, kwargs, kwargs["x"][:, t, 1 : 1 + N], t)
        return (kwargs["y"][..., t] - mean) / sd

    return jax.vmap(errors, out_axes=-1)(jnp.arange(PERIODS)) * OBSERVED


def statistics_of(names):
    def statistics(values, kwargs):
        chosen = [name for name in sorted(values) if names is None or name in names]
        parts = [values[name].ravel()[:: 1 + values[name].size // 4] for name in chosen]
        parts += [
            (values[k] ** 2 / values[f"{k}_variance"]).sum()
            for k in SHRUNK
            if f"{k}_variance" in values and k in chosen
        ]
        parts += [((values[k] / values[f"{k}_local"]) ** 2).sum() for k in chosen if f"{k}_local" in values]
        parts += [
            (jnp.diff(values[k]) ** 2).sum() for k in ("walk", "volatility_walk", "log_volatility") if k in chosen
        ]
        parts += [jnp.log(values[k]).sum() for k in chosen if k.endswith("_variance")]
        if "factors" in chosen:
            parts += [(jnp.diff(values["walk"][:, :, 0]) ** 2).sum()] if "walk" in values and "impact" in chosen else []
            parts += [(values["factors"] ** 2 * jnp.exp(-values["log_volatility"])[:, None]).sum(axis=0)]
        if names != DRIFTS:  # which leave the errors as they were
            errors = standard_errors(values, kwargs)
            parts += [(errors**2).sum(axis=(0, 2)), errors.sum(), (errors * values["log_volatility"]).sum()]
        return jnp.concatenate([jnp.ravel(part) for part in parts])

    return statistics


def scores(options, build, names=None, model=None, walks=1, replaced=(), **sizes):
    """`walks` is the multiple of them in an edited `model`'s mean, and it gives the `replaced` sites other priors."""
    given = {"lags": 1, "foreign_lags": 1, "factors": 2, "weights": trade("ABC"), "volatility_floor": 0.3, **options}
    absent = replaced if given.get("drift", True) else (*replaced, "drift")
    priors = {name: prior for name, prior in PRIORS.items() if not name.startswith(absent)}
    request = prepare(
        definition("tvp_gvar"), panel_data(PERIODS + 1, "ABC"), model, priors, given, verbs_own=(), blank=True
    )
    planner, fixed = make_planner(request, "gibbs"), {**request.point.kwargs, "observed": OBSERVED}
    points = planner.probes()

    def as_used(values):
        return {name: walks * value if name == "walk" else value for name, value in values.items()}

    def draw_data(key, values):
        def step(before, inputs):
            x, mean, sd = moments(as_used(values), fixed, before, inputs[0])
            # A value that is left out must tell nothing, not even as the next period's lag. Clipping the lags keeps
            # explosive draws finite.
            y = jnp.where(inputs[2], mean + sd * inputs[1], 0.5)
            return jnp.clip(y, -5, 5), (y, x)

        inputs = jnp.arange(PERIODS), jax.random.normal(key, (PERIODS, UNITS, N)), np.moveaxis(OBSERVED, -1, 0)
        y, x = lax.scan(step, PRESAMPLE, inputs)[1]
        return {**fixed, "y": jnp.moveaxis(y, 0, -1), "x": x.swapaxes(0, 1)}

    sampler = build(planner, points, make_moves(request, planner, points))

    def statistics(values, kwargs):
        return statistics_of(names)(as_used(values), kwargs)

    return np.abs(geweke_scores(sampler, prior_sampler(planner.point), draw_data, statistics, **sizes))


def whole(planner, points, moves):
    assignment = planner.assign(points)
    assert not assignment.smooth and assignment.plan["constant_mean"].updater == "shrinkage block"
    return Sampler(planner.point, assignment, moves)


@pytest.mark.parametrize(
    "options", [posterior({}), slow({"drifting_impact": True, "volatility_floor": 0}), slow({"drift": False})], ids=str
)
def test_the_sampler_is_right(options):
    assert scores(options, whole, replicates=2500, sweeps=9).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize(
    ("horseshoes", "normals"),
    [(("constant_mean", "drift_deviation"), ("drift_mean",)), (("free_loadings",), ("volatility_scale",))],
    ids=["coefficients", "loadings and volatilities"],
)
def test_the_sampler_stays_right_with_horseshoes_and_plain_normals(horseshoes, normals):
    """Under the second edit, drifts are still chosen. A horseshoe on the volatilities would simulate infinities."""
    local = 'numpyro.sample(f"{name}_local", dist.HalfCauchy(1).expand(size))'
    sd = f"0.1 * {local} if name in {horseshoes} else 0.2 if name in {normals} else normal_gamma(name, size))"
    model = edited(("normal_gamma(name, size))", sd), name="tvp_gvar")

    def whole(planner, points, moves):
        assignment = planner.assign(points)
        assert set(assignment.smooth) == {f"{name}_local" for name in horseshoes}
        return Sampler(planner.point, assignment, moves)

    assert scores({}, whole, model=model, replaced=horseshoes + normals, replicates=2500, sweeps=9).max() < LIMIT


DRIFTS = ("drift_mean", "drift_deviation", "walk")


class Understated:
    """A move whose log ratio of proposal densities is a fifth too small."""

    def __init__(self, move):
        self.move = move

    def propose(self, point, key):
        proposed, ratio = self.move.propose(point, key)
        return proposed, 0.8 * ratio


def spoiled(move):
    """A slice step along a ridge has no odds but its Jacobian, which here counts one factor too many."""
    if not isinstance(move, RidgeMove):
        return Understated(move)

    def along(values, step):
        moved, log_jacobian = move.along(values, step)
        return moved, log_jacobian + step / 2

    return replace(move, along=along)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "names"),
    [
        (0, DRIFTS),
        (1, ("constant_mean", "constant_mean_variance", "impact", "factors")),
        (2, ("log_volatility", "factors", "free_loadings")),
        (5, ("volatility_level", "volatility_walk", "factors")),
        (6, ("log_volatility", "factors")),
        (8, ("volatility_level", "volatility_scale", "volatility_scale_variance")),
    ],
    ids=["drifts", "without factors", "level", "own errors", "uncertainty", "volatilities that drift"],
)
@pytest.mark.parametrize("wrong", [False, True], ids=["right", "wrong"])
def test_each_move_fails_on_its_own_if_and_only_if_its_odds_are_wrong(index, names, wrong):
    def alone(planner, _, moves):
        move = spoiled(moves[index]) if wrong else moves[index]
        return Only(lambda *given: attempt(move, *given)[0], planner.point)

    # A step along the level moves little against the prior's spread, so a fault there needs more replicates to show.
    assert (scores({}, alone, names, replicates=20_000 if index == 2 else 4000, sweeps=15).max() > LIMIT) == wrong


@pytest.mark.slow
def test_the_move_without_factors_is_right_for_some_of_the_units():
    def alone(planner, *_):
        return Only(lambda *given: attempt(WithoutFactors(True, True, most=2), *given)[0], planner.point)

    names = "constant_mean", "constant_mean_variance", "impact", "factors"
    assert scores({}, alone, names, replicates=4000, sweeps=15).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "names"),
    [
        (1, ("constant_mean", "impact", "factors")),
        (3, ("constant_mean", "impact", *DRIFTS)),
        (4, ("impact", "walk")),
        (6, ("log_volatility", "factors")),
    ],
    ids=["without factors", "choice", "one drift or many", "uncertainty"],
)
def test_a_move_stays_right_after_an_edit_that_it_misreads(index, names):
    def alone(planner, _, moves):
        return Only(lambda *given: attempt(moves[index], *given)[0], planner.point)

    model = edited(("walk * moving.mT", "1.3 * walk * moving.mT"), name="tvp_gvar")
    assert scores({}, alone, names, model, 1.3, replicates=4000, sweeps=25).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("fault", [None, "none, in parts", "slots", "births", "jacobian"])
def test_the_choice_of_drifts_fails_if_and_only_if_it_is_wrong(fault, monkeypatch):
    """With fewer slots than terms, and about half of the variances off."""
    if fault == "none, in parts":
        monkeypatch.setattr("macrozoo.kernels.steps.selection._CACHED", 1)
        fault = None

    class Jumps(Switches):
        def log_density(self, slotted, probabilities, shape, rate):
            return super().log_density(slotted, probabilities * (fault != "slots"), shape, rate)

        def jumped(self, uniform, *rest):
            return super().jumped(uniform.at[4].power(3) if fault == "births" else uniform, *rest)

    class Steps(Selection):
        def _proposed(self, *given):
            new, ratio = super()._proposed(*given)
            return new, ratio + (fault == "jacobian") * (new.level - given[-1].level) / 2

    usual = DriftSelection(1).selection.drifts
    move = DriftSelection(1, Steps(Jumps(4, 1e-2, 0.3), Jumps(3, 2e-3, 0.05, usual.kinds, usual.tilt), 6))

    def alone(planner, *_):
        return Only(lambda *given: attempt(move, *given)[0], planner.point)

    names = [f"{name}{end}" for name in list(SHRUNK)[:4] for end in ("", "_variance")]
    z = scores({}, alone, [*names, "impact", "walk", "volatility_level"], replicates=6000, sweeps=25)
    assert (z.max() > LIMIT) == bool(fault)


@pytest.mark.slow
def test_the_jump_between_one_drift_and_many_is_right():
    """With about half of the variances off, so that it often applies."""
    move = DriftPooling(Pooling(Switches(1, 2e-3, 0.05), largest=1), constants=2)

    def alone(planner, *_):
        return Only(lambda *given: attempt(move, *given)[0], planner.point)

    assert scores({}, alone, ("impact", "walk", "volatility_level"), replicates=6000, sweeps=25).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "low", "wrong"), [(0.3, 3e-3, False), (0.002, 1e-14, False), (0.002, 1e-14, True)])
def test_the_move_of_a_shape_fails_if_and_only_if_it_is_wrong(shape, low, wrong, monkeypatch):
    """Most variances are negligible, and under the tiny shape many are at their floor."""
    sites = "drift_deviation", "drift_mean" if low > 1e-4 else "volatility_scale"
    for site in sites:
        monkeypatch.setitem(PRIORS, f"{site}_shape", dist.Gamma(3, 3 / shape))
    if wrong:
        monkeypatch.setattr("macrozoo.models.tvp_gvar.shapes.gammaln", lambda a: -1.05 * jnp.log(a))

    def alone(planner, *_):
        return Only(lambda *given: attempt(Shapes(sites, low), *given)[0], planner.point)

    names = [f"{site}_{part}" for site in sites for part in ("shape", "rate", "variance")]
    assert (scores({}, alone, names, replicates=6000, sweeps=10).max() > LIMIT) == wrong


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [True, False])
def test_shrinkage_fails_if_and_only_if_it_overrates_the_data(wrong, monkeypatch):
    right = regressions.shrink

    def overrated(key, left, *rest):
        return right(key, left._replace(shift=1.3 * left.shift), *rest)

    def alone(planner, *_):
        monkeypatch.setattr(regressions, "shrink", overrated if wrong else right)
        block = next(block for block in definition("tvp_gvar").sampler.blocks if block.method == "shrinkage block")
        return Only(lambda point, key, _: block.conditional(point).sample(key), planner.point)

    names = [f"{name}{end}" for name in list(SHRUNK)[:4] for end in ("", "_variance")]
    assert (scores({}, alone, names, replicates=4000, sweeps=10).max() > LIMIT) == wrong
