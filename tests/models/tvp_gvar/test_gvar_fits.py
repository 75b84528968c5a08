"""Rungs 2, 4 and 5: plans under edits, statsmodels, NUTS, and recovery."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_independent_mean, assert_same, columns
from numpyro.infer import MCMC, NUTS
from samples import before, edited, panel_data, posterior, trade
from statsmodels.tsa.statespace.mlemodel import MLEModel

import macrozoo as mz
from macrozoo import kernels
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_planner
from macrozoo.running.request import prepare

MODEL = definition("tvp_gvar")
HORSESHOE = (
    "dist.Normal(0, normal_gamma(name, size))",
    'dist.Normal(0, 0.1 * numpyro.sample(f"{name}_local", dist.HalfCauchy(1).expand(size)) if "mean" in name else 0.2)',
)
HEAVY = ("dist.Normal(0, jnp.sqrt(10))", "dist.StudentT(3, 0, 1)")
CURVED = before("level = numpyro", "fitted += 0.1 * x[:, None, :, 1] ** 2")


@pytest.mark.parametrize(
    ("edits", "smooth", "refusal"),
    [
        ([HORSESHOE], {"constant_mean_local", "drift_mean_local"}, None),
        posterior([HEAVY, CURVED], {"impact"}, "the mean of 'y' is not"),
    ],
    ids=["horseshoes and plain normals", "heavy tails and a curve"],
)
def test_an_edit_keeps_the_blocks_that_it_allows(edits, smooth, refusal, x64):
    options = {"weights": trade(), "lags": 1, "factors": 3}
    asked = prepare(MODEL, panel_data(25), edited(*edits, name=MODEL.name), None, options, verbs_own=())
    planner = make_planner(asked, "gibbs")
    points = planner.probes()
    assignment = planner.assign(points)
    assert set(assignment.smooth) == smooth and assignment.plan["drift_mean"].updater == "equation block"
    violations = Mapped(lambda values: MODEL.motion.read(planner.point.at(values), asked.problem.arguments)[1])(points)
    violations = {assumption: violation.max() for assumption, violation in violations.items()}
    if refusal:
        with pytest.raises(mz.InputError, match=refusal):
            MODEL.motion.require(violations, "responses")
    else:
        MODEL.motion.require(violations, "simulation")


def test_the_smoother_has_the_moments_of_statsmodels(x64):
    rng, drift, sd = np.random.default_rng(0), np.array([0.3, -0.1]), np.array([1, 2.0])
    y, x, variance = rng.normal(size=40), rng.normal(size=(2, 40)), rng.lognormal(size=40)
    peer = MLEModel(
        y, k_states=2, initialization="known", initial_state=np.zeros(2), initial_state_cov=np.diag(sd**2 + drift**2)
    )
    peer["design"], peer["obs_cov"], peer["state_cov"] = x[None], variance[None, None], np.diag(drift**2)
    peer["transition"] = peer["selection"] = np.eye(2)
    theirs = peer.smooth([])
    constants, walks = kernels.simulation_smoother(jax.random.key(0), np.tile(y, (10_000, 1)), x, variance, sd, drift)
    errors = constants[..., None] + drift[:, None] * walks - theirs.smoothed_state
    assert_independent_mean(errors, 0)
    assert_independent_mean(errors[:, :, None] * errors[:, None], theirs.smoothed_state_cov)


@pytest.mark.slow
def test_the_public_blocks_agree_with_plain_nuts_in_a_model_of_ones_own(x64):
    def model(x, y):
        (series, periods), sample = y.shape, numpyro.sample
        variance = sample("variance", dist.Gamma(3, 3).expand([series, 1]))
        loadings = sample("loadings", dist.Normal(1, 0.3 * jnp.sqrt(variance)))
        h = sample("h", kernels.RandomWalk(0.2, periods, 0.5))
        factors = sample("factors", dist.Normal(0, jnp.exp(h / 2)[:, None]))
        walk = sample("walk", kernels.RandomWalk(0.1, periods).expand([series, len(x)]))
        level, scale = (
            sample(name, dist.Normal(mean, 0.2).expand([series])) for name, mean in (("level", 0), ("scale", 0.1))
        )
        path = sample("path", kernels.RandomWalk(1, periods).expand([series]))
        sd = jnp.exp((level[:, None] + scale[:, None] * path) / 2)
        sample("y", dist.Normal((walk * x).sum(axis=1) + loadings @ factors.T + 0.3 * h, sd), obs=y)

    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 8)), 1.5 * rng.normal(size=(3, 8))
    blocks = [
        kernels.NormalGammaBlock("variance"),
        kernels.EquationBlock("loadings"),
        kernels.CommonVolatilityBlock("h"),
        kernels.FactorBlock("factors"),
        kernels.SmootherBlock("walk"),
        kernels.StochasticVolatilityBlock("path", "level", "scale"),
    ]
    ours, samples = mz.kernel(model, x, y, blocks=blocks), []
    assert "NUTS" not in {step.updater for step in ours.plan.values()}
    for kernel in (ours, NUTS(model, target_accept_prob=0.9)):
        mcmc = MCMC(kernel, num_warmup=1000, num_samples=8000, progress_bar=False)
        mcmc.run(jax.random.key(0), x, y)
        samples.append(columns(*(draws for _, draws in sorted(mcmc.get_samples(True).items()))))
    assert_same(*samples)


def assert_recovered(fit, truth, names):
    for name in names:
        draws = fit._record.posterior[name]
        # Shrinkage pulls on coefficients that the data hardly see, so a few may be far out.
        assert (abs(draws.mean(("chain", "draw")) - truth[name]) < 3 * draws.std(("chain", "draw"))).mean() > 0.9, name
    assert np.corrcoef(fit.uncertainty().mean(("chain", "draw")), truth["uncertainty"])[0, 1] > 0.8


@pytest.mark.slow
def test_one_unit_with_constant_coefficients_recovers_the_truth():
    options = {"lags": 1, "drift": False, "uncertainty_variance": 0.03}
    data, truth = mz.simulate(MODEL.name, periods=300, variables=4, units=1, **options)
    standard = data.droplevel("unit")
    fit = mz.fit(MODEL.name, standard, anchors="y1", draws=300, warmup=300, chains=2, progress=False, **options)
    assert "NUTS" not in {step.updater for step in fit.plan.values()} and "walk" not in fit.plan
    assert_recovered(fit, truth.assign_coords(unit=["all"]), ["impact_response", "uncertainty"])
    assert fit.irf(3).shape == (2, 200, 1, 1, 4, 4, 2) and list(fit.fevd(3)["shock"][-1:]) == ["own unit"]


@pytest.mark.slow
@pytest.mark.parametrize("units", [1, 3])
def test_drifting_coefficients_recover_the_truth(units):
    drift = np.zeros((3, 4 if units == 1 else 7))
    drift[0, 1] = 0.025
    options = {"lags": 1, "factors": 1, "uncertainty_variance": 0.03}
    options.update({"foreign_lags": 1, "weights": trade(["u1", "u2", "u3"])} if units > 1 else {})
    data, truth = mz.simulate(MODEL.name, periods=400, units=units, params={"drift_mean": drift}, **options)
    fit = mz.fit(
        MODEL.name, data, anchors="u1 y1" if units > 1 else "y1", draws=400, chains=2, progress=False, **options
    )
    assert_recovered(fit, truth, ["impact_response", "uncertainty"])
    # An own lag's coefficient is the same in any units.
    draws, own = (
        fit.coefficients(fit._record.periods).sel(variable="y1", term="y1(-1)"),
        truth.sel(variable="y1", regressor="y1(-1)"),
    )
    true = own["constant"] + (own["drift_mean"] + own["drift_deviation"]) * own["walk"]
    assert (abs(draws.mean(("chain", "draw")) - true) < 3 * draws.std(("chain", "draw"))).mean() > 0.9


@pytest.mark.slow
def test_gibbs_agrees_with_nuts():
    """NUTS cannot cross the funnels of shrinkage, so plain normal priors take its place."""
    model = edited(("normal_gamma(name, size))", '0.03 if "drift" in name else 0.2)'), name=MODEL.name)
    priors = {
        "log_volatility": kernels.RandomWalk(0.2, 20, 0.5),
        "volatility_level": dist.Normal(-0.5, 0.3).expand([2, 2]),
    }
    options = {
        "lags": 1,
        "foreign_lags": 1,
        "draws": 2500,
        "chains": 2,
        "progress": False,
        "model": model,
        "priors": priors,
    }
    fits = [mz.fit(MODEL.name, panel_data(21, "AB"), sampler=name, **options) for name in ("gibbs", "nuts")]
    assert {step.updater for step in fits[1].plan.values()} == {"NUTS"}
    names = ("uncertainty", "impact_response", "constant", "mean_log_variance", "free_loadings", "drift_mean")
    assert_same(*(columns(*(fit._record.posterior[name].values for name in names)) for fit in fits))
