"""Rungs 2, 4 and 5: plans under edits, the three samplers against each other, and recovery."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_same, columns
from samples import edited, switching_data

import macrozoo as mz
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_moves, make_planner
from macrozoo.running.request import prepare

TRUTH = {
    "coefs": np.array(
        [[[0.1, 0.5, 0.0, -0.1, 0], [0, 0.1, 0.6, 0.3, 0]], [[-0.8, 0.2, 0.1, -0.4, 0], [0, 0, 0.4, 0.3, 0]]]
    ),
    "contemporaneous": np.array([[0.3], [-0.6]]),
    "variance": np.array([0.5, 1.0]),
    "persistence": 0.85,
    "volatility_variance": 0.15,
    "threshold": 0.7,
    "delay": 2,
}
OPTIONS = {"lags": 1, "max_delay": 3}


@pytest.mark.slow
def test_the_truth_is_recovered_and_reported(tmp_path):
    data, truth = mz.simulate("threshold_var", periods=400, variables=["$a$", "<b>"], params=TRUTH, **OPTIONS)
    assert (truth["regime_path"] == 1 + (data["<b>"].shift(2) > 0.7)[3:]).all()
    fit = mz.fit("threshold_var", data, draws=400, warmup=200, chains=2, thin=2, progress=False, **OPTIONS)
    assert "NUTS" not in {step.updater for step in fit.plan.values()}
    posterior = fit._record.posterior
    for name in set(TRUTH) - {"delay"}:
        draws = posterior[name]
        assert (abs(draws.mean(("chain", "draw")) - truth[name]) < 4 * draws.std(("chain", "draw"))).all(), name
    assert (posterior["delay"] == 2).mean() > 0.95
    assert ((fit.regimes().sel(regime=2) > 0.5) == (truth["regime_path"] == 2)).mean() > 0.95
    h, actual = fit.uncertainty(), truth["log_volatility"].values[1:]
    assert h.dims == ("chain", "draw", "time") and (h["time"] == fit.regimes()["time"]).all()
    low, high = h.quantile([0.05, 0.95], ("chain", "draw"))
    assert (
        np.corrcoef(h.mean(("chain", "draw")), actual)[0, 1] > 0.6 and ((low < actual) & (actual < high)).mean() > 0.8
    )

    page = fit.report(tmp_path / "report.html").read_text("utf-8")
    assert "Uncertainty, with stress shaded" in page and "The delay is" in page and "stationarity truncation" in page
    assert "&lt;b&gt; exceeds the threshold" in page


@pytest.mark.slow
def test_the_three_samplers_agree():
    data = mz.simulate("threshold_var", periods=40, variables=2, params=TRUTH, **OPTIONS).data
    found = {}
    for sampler, updater in {"gibbs": "threshold block", "nuts": "threshold block", "mixed": "MixedHMC"}.items():
        options = {"sampler": sampler, "draws": 1200, "warmup": 300, "chains": 2, "progress": False, **OPTIONS}
        fit = mz.fit("threshold_var", data, priors={"threshold": dist.Normal(0.5, 0.3)}, **options)
        assert fit.plan["threshold"].updater == "threshold block" and fit.plan["delay"].updater == updater
        posterior = fit._record.posterior
        found[sampler] = columns(*(posterior[name].values for name in TRUTH), fit.uncertainty().values[..., ::9])
    assert_same(found["nuts"], found["gibbs"])
    assert_same(found["mixed"], found["gibbs"])


def planned(*replacements, priors=None):
    model = edited(*replacements, name="threshold_var") if replacements else None
    request = prepare(definition("threshold_var"), switching_data(40), model, priors, OPTIONS, verbs_own=())
    planner = make_planner(request, "gibbs")
    points = planner.probes()
    updaters = {name: step.updater for name, step in planner.assign(points).plan.items()}
    law, arguments = request.definition.motion, request.problem.arguments
    parameters, violations = Mapped(lambda values: law.read(planner.point.at(values), arguments))(points)
    moves = [move.name for move in make_moves(request, planner, points)]
    return updaters, moves, parameters, {assumption: violation.max() for assumption, violation in violations.items()}


FIXED_DELAY = ('numpyro.sample("delay", dist.DiscreteUniform(1, max_delay))', "3")
MOTION = definition("threshold_var").motion


@pytest.mark.posterior
def test_a_fixed_threshold_leaves_the_delay_exact(x64):
    updaters, moves, parameters, violations = planned(priors={"threshold": dist.Delta(0.25)})
    assert "threshold" not in updaters and updaters["delay"] == "enumeration" and "threshold move" not in moves
    MOTION.require(violations, "responses")
    assert (parameters["threshold"] == 0.25).all() and set(parameters["delay"]) == {1, 2, 3}


@pytest.mark.posterior
def test_a_fixed_delay_and_a_mean_that_is_not_linear_in_volatility(x64):
    updaters, moves, parameters, violations = planned(FIXED_DELAY, ("hstack([x, h])", "hstack([x, jnp.exp(h)])"))
    assert "delay" not in updaters and updaters["threshold"] == "threshold block" and "threshold move" in moves
    assert updaters["log_volatility"] == "NUTS" and (parameters["delay"] == 3).all()
    with pytest.raises(mz.InputError, match="not the same linear function"):
        MOTION.require(violations, "responses")


@pytest.mark.posterior
def test_a_threshold_without_an_exact_draw_is_an_error_and_never_goes_to_nuts(x64):
    with pytest.raises(mz.InputError, match="step function of site 'threshold'"):
        planned(("signal > threshold", "signal > 2 * threshold"))


def floored():
    data = switching_data(80)
    return data.assign(prices=data["prices"].clip(lower=data["prices"].quantile(0.9)))


BAD = {
    "Did you mean 'prices'": {"threshold": "price"},
    "two rising numbers": {"threshold_range": (50, 85)},
    "max_delay=0 is not valid": {"max_delay": 0},
    "lags=True is not valid": {"lags": True},
    "Too few rows": {"data": switching_data(18)},
    "needs two series": {"data": switching_data(40, ["a"])},
    "own volatility shock": {"data": switching_data(40, ["a", "uncertainty"])},
    "both ends of threshold_range": {"data": floored()},
    "fixed at 3, but delays": {"model": edited(FIXED_DELAY, name="threshold_var")},
    "fixed at 2, but delays": {"priors": {"delay": dist.Delta(2)}},
    "allows 0, but delays run from 1": {"priors": {"delay": dist.Categorical(jnp.ones(2) / 2)}, "max_delay": 2},
    "a whole number": {"priors": {"delay": dist.Normal()}},
    "must record each period's regime": {"model": edited(('("regime", ', '("state", '), name="threshold_var")},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message, monkeypatch):
    monkeypatch.setattr("macrozoo.kernels.xla.compiling._compile", lambda _: pytest.fail("it compiled first"))
    with pytest.raises(mz.InputError, match=message):
        mz.fit("threshold_var", **{"data": switching_data(40), **BAD[message]}, progress=False)


@pytest.mark.slow
def test_explosive_data_ties_and_a_thin_regime_are_each_warned_of():
    data = switching_data(60)
    data["output"] += 1.12 ** np.arange(60)
    data["prices"] = data["prices"].clip(lower=data["prices"].quantile(0.6))
    options = {"threshold_range": (0.94, 0.99), "draws": 100, "warmup": 100, "chains": 2, "progress": False}
    fit = mz.fit("threshold_var", data, lags=1, **options)
    assert fit.warnings[0].startswith("The stationarity truncation rejects nearly every draw")
    assert any("Regime 2 is nearly empty" in text for text in fit.warnings)
    assert any("'prices' equals" in text and "60% of periods" in text for text in fit.warnings)
    assert all(np.isfinite(values).all() for values in jax.tree.leaves(fit._record.motion("responses")))
