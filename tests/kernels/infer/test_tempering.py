"""Whole fits, against enumeration, quadrature, closed forms and importance sampling."""

import functools
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from geweke import prior_sampler
from known_evidence import (
    CLUSTERS,
    QUIET,
    SERIES,
    assert_marginal,
    enumerated,
    regression,
    regression_evidences,
    squared,
    squared_by_quadrature,
    two_means,
)
from monte_carlo import LIMIT, mean_and_error
from numpyro.primitives import Messenger
from samples import slow
from saved_runs import arguments
from scipy import special

import macrozoo as mz
from macrozoo.kernels import blocks
from macrozoo.kernels.infer.planner import Planner
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.registry import definition
from macrozoo.running.task import Task


@pytest.mark.posterior
def test_plain_chains_are_flagged_and_tempering_weighs_their_modes(tmp_path):
    plain = mz.fit("ms_svar", CLUSTERS, model=two_means, chains=12, draws=100, warmup=50, **QUIET)
    modes = plain.modes()
    assert "fall into 2 modes" in plain.warnings[0] and "not its probability" in plain.warnings[0]
    assert "fit.weighed()" in plain.warnings[0] and "probability" not in modes.table
    assert sorted(modes.table["dates of regime 1"]) == ["2000Q2 to 2001Q2", "2002Q4 to 2003Q4"]
    first = modes[1]
    assert first.settings["chains"] == modes.table.loc[1, "chains"].count(",") + 1
    assert "mode 1 of 2" in first.warnings[0] and not any("disagree" in text for text in first.warnings)
    assert (abs(first.regimes() - 0.5) > 0.4).all()
    assert mz.load(first.save(tmp_path / "mode")).warnings == first.warnings
    page = plain.report(tmp_path / "plain.html").read_text()
    assert page.index("The modes side by side") < page.index("Probability of each regime")

    tempered = mz.fit("ms_svar", CLUSTERS, model=two_means, tempering=10, draws=1000, thin=4, **QUIET)
    log_marginal, joined = enumerated()
    table = tempered.modes().table.set_index("dates of regime 1")
    assert len(table) == 2 and not tempered.modes().warnings
    weight, error = table.loc["2000Q2 to 2001Q2", ["probability", "mc_error"]]
    assert abs(weight - joined) < LIMIT * error < abs(joined - 0.5)
    assert_marginal(tempered, log_marginal)
    # Where each replica is drawn afresh at every sweep, round trips come at the rate 1 / (2 + 2 sum(r / (1 - r))).
    rejection = tempered.idata.sample_stats["swap_rejection"].mean("draw").values
    ideal = 4000 / (2 + 2 * (rejection / (1 - rejection)).sum(axis=1))
    assert (0.5 * ideal < tempered.tempering()["round_trips"]).all() and (
        tempered.tempering()["round_trips"] < 1.2 * ideal
    ).all()
    assert np.ptp(rejection) < 0.2
    assert "Monte Carlo error" in tempered.report(tmp_path / "tempered.html").read_text()


@pytest.mark.slow
def test_tempered_nuts_matches_quadrature():
    log_marginal, positive = squared_by_quadrature()
    plain = mz.fit("ms_svar", SERIES, model=squared, chains=12, draws=200, **QUIET)
    assert "fall into 2 modes" in plain.warnings[0]
    fit = mz.fit("ms_svar", SERIES, model=squared, tempering=8, thin=2, **QUIET)
    weight, error, root = fit.modes().table.loc[1, ["probability", "mc_error", "root"]]
    assert root > 0 and abs(weight - positive) < LIMIT * error < 0.1
    assert_marginal(fit, log_marginal)
    assert "An edit has changed" in mz.compare(fit, fit, by="marginal_likelihood").warnings[0]


@pytest.mark.posterior
def test_bayes_factors_match_the_closed_form_with_a_cut_priors_constant(cli, tmp_path):
    (free, cut), settings = regression_evidences(), {"model": regression, "tempering": 8, "chains": 2, **QUIET}
    assert_marginal(mz.fit("ms_svar", SERIES, out="free", **settings), free)
    gapped = mz.fit("ms_svar", 100 * SERIES, **settings | {"tempering": 2, "draws": 100})
    assert gapped.marginal_likelihood()["mc_error"] == np.inf and "not to be trusted" in " ".join(gapped.warnings)
    assert_marginal(unbroken := mz.fit("ms_svar", SERIES, least=0.3, **settings), cut)

    mz.fit("ms_svar", SERIES, least=0.3, draws=77, out="cut", **settings)
    resumed = mz.resume("cut", draws=1000, model=regression, progress=False)
    assert resumed.idata.sample_stats.equals(unbroken.idata.sample_stats)
    assert resumed.idata.posterior.equals(unbroken.idata.posterior)

    table = mz.compare("free", "cut", by="marginal_likelihood")
    assert list(table.index) == ["cut", "free"] and not table.warnings
    assert abs(table.loc["free", "log_bayes_factor"] - (free - cut)) < LIMIT * table.loc["free", "its_error"]
    status, out, _ = cli("compare", "free", "cut", "--by", "marginal_likelihood")
    assert status == 0 and "log_bayes_factor" in out and "Bayes factors" in (tmp_path / "free/compare.html").read_text()


@pytest.mark.slow
def test_the_command_tempers_and_says_when_round_trips_are_too_few(cli):
    flags = "--set lags=1 --tempering 3 --lowest-power 0.01 --draws 60 --warmup 40 --chains 2 --quiet"
    status, out, err = cli("fit", "data.csv", "--model", "ms_svar", "--out", "run", *flags.split())
    fit = mz.load("run")
    assert status == 0 and "not to be trusted" in " ".join((out + err).split())
    assert fit.idata.sample_stats["power"].values[0, 0, [0, -1]].tolist() == [0.01, 1]
    assert "3 replicas are too few" in fit.modes().warnings[0]


@pytest.mark.slow
def test_vectorised_replicas_give_the_same_draws():
    settings = {"tempering": 4, "chains": 2, "draws": 10, "warmup": 10, **QUIET}
    settings["priors"] = {"coefs": dist.StudentT(4).expand([1, 2])}
    fits = [mz.fit("ms_svar", SERIES, device=device, **settings) for device in ("cpu", jax.devices("cpu")[:1])]
    np.testing.assert_allclose(*(fit.idata.sample_stats["replica_lp_data"] for fit in fits), 1e-6)


def test_the_planner_refuses_a_block_that_ignores_the_power(x64):
    class Deaf(blocks.NormalBlock):
        def conditional(self, point):
            return super().conditional(replace(point, power=None))

    point = Task.of("ms_svar", SERIES, {"model": regression, "lags": 1}).request().point
    for powers, updater in (((), "normal block"), ((1, 0.5), "NUTS")):
        planner = Planner(point, [Deaf("coefs")], powers=powers)
        assert planner.assign(planner.probes()).plan["coefs"].updater == updater


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tempering": 1}, "Give 2 to"),
        ({"tempering": 2.5}, "whole number"),
        ({"lowest_power": 0.5}, "no effect without tempering"),
        ({"tempering": True, "lowest_power": 1}, "below 1"),
        ({"tempering": 4, "priors": {"coefs": dist.ImproperUniform(dist.constraints.real, (1, 2), ())}}, "improper"),
    ],
)
def test_a_mistake_is_named_before_anything_compiles(settings, message, monkeypatch):
    monkeypatch.setattr("macrozoo.kernels.xla.compiling._compile", None)
    with pytest.raises(mz.InputError, match=message):
        mz.fit("ms_svar", SERIES, **settings, **QUIET)


def faint(function, weight):
    class Faint(Messenger):
        def process_message(self, message):
            if message["name"] == "y":
                message["scale"] = weight

    @functools.wraps(function)
    def edited(*args, **kwargs):
        with Faint():
            return function(*args, **kwargs)

    return edited


@pytest.mark.parametrize(
    "name", [slow(name) for name in ("ms_svar", "threshold_var", "panel_ms_var", "panel_ms_midas", "tvp_gvar")]
)
def test_every_models_blocks_and_moves_are_exact_under_tempering(name):
    """With a faint likelihood, weighting draws from the prior gives the posterior and its constant."""
    given = {key: value for key, value in {**arguments(name), "lags": 1}.items() if key not in ("model", "priors")}
    data, model = given.pop("data"), definition(name)
    request = Task.of(name, data, given).request()
    with numerics():
        if name == "tvp_gvar":
            given["priors"] = model.inputs.simulation_priors(
                {k: v for k, v in request.sites.items() if v.latent}, request.problem.arguments
            )
            request = Task.of(name, data, given).request()
        point = Planner(request.point).point

        def draw(seed):
            values, allowed = prior_sampler(point)(jax.random.key(seed))
            return point.at(values).log_likelihood(), allowed

        fits, allowed = Mapped(draw)(np.arange(40_000))
    fits = fits[allowed]
    weight = next(w for w in np.geomspace(1, 1e-9, 80) if (special.softmax(w * fits) ** 2).sum() < 1 / 1500)
    weights = special.softmax(weight * fits)
    settings = {"model": faint(model.function, weight), "tempering": 4, "chains": 2, "warmup": 200, "draws": 800}
    fit = mz.fit(name, data, **given | settings | {"progress": False, "thin": 1 + (name == "tvp_gvar")})
    assert not [step for step in fit.plan.values() if "does not apply" in step.reason]
    jacobian = request.problem.log_jacobian
    exact = special.logsumexp(weight * fits) - np.log(len(fits))
    assert_marginal(fit, exact + jacobian, np.sqrt((weights**2).sum()))
    mean, error = mean_and_error(fit.idata.sample_stats["lp_data"].values - jacobian)
    wanted = weights @ (weight * fits)
    print(
        name,
        weight,
        len(fits),
        fit.marginal_likelihood().values - [jacobian, 0],
        exact,
        mean,
        error,
        wanted,
        fit.tempering(),
    )
    assert abs(mean - wanted) < LIMIT * np.hypot(error, np.linalg.norm(weights * (weight * fits - wanted)))
