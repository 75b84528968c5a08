"""Rungs 2, 4 and 5: plans under edits, statsmodels, NUTS, and recovery."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from monte_carlo import assert_same, columns
from numpyro.infer.gibbs import GIBBS_SITES_KWARG
from samples import DATA, before, edited, needs_data, panel_data, panel_options
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import macrozoo as mz
from macrozoo.kernels import regime_probabilities
from macrozoo.kernels.blocks.regimes import regime_table
from macrozoo.kernels.infer.nuts import ConditionalNUTS
from macrozoo.kernels.infer.planner import Planner
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_moves, make_planner
from macrozoo.running.request import prepare

MODEL = definition("panel_ms_var")


def request(*replacements, priors=None, data=None, **options):
    model = edited(*replacements, name=MODEL.name) if replacements else None
    data = panel_data() if data is None else data
    return prepare(MODEL, data, model, priors, {"lags": 3, **options}, verbs_own=())


def planned(*replacements, **options):
    asked = request(*replacements, **options)
    planner = make_planner(asked, "gibbs")
    points = planner.probes()
    violations = Mapped(lambda values: MODEL.motion.read(planner.point.at(values), asked.problem.arguments)[1])(points)
    return planner.assign(points), make_moves(asked, planner, points), {k: v.max() for k, v in violations.items()}


@pytest.mark.slow
def test_a_leapfrog_step_does_not_pay_for_the_var(x64):
    def operations(lags):
        planner = Planner(request(data=panel_data(30 + lags), lags=lags).point)
        nuts = ConditionalNUTS(planner.point, ["logit_mean", "logits"])

        def transition(values, y, x):
            own = {name: values.pop(name) for name in nuts.sites}
            kwargs = {**planner.point.kwargs, "y": y, "x": x, GIBBS_SITES_KWARG: values}
            return nuts.sample(nuts.init(jax.random.key(0), 0, own, (), kwargs), (), kwargs).z

        given = planner.structure.latent, planner.point.kwargs["y"], planner.point.kwargs["x"]
        return jax.jit(transition).lower(*given).compile().cost_analysis()["flops"]

    assert operations(1) == operations(9) > 0


@pytest.mark.posterior
def test_a_hyperprior_a_new_restriction_and_a_mask_keep_every_block(x64):
    assignment, moves, violations = planned(
        before("sets = [regimes]", 'lag_sd = numpyro.sample("lag_sd", dist.LogNormal(-1, 1))'),
        before("if switching_covariance:", 'restrict("bounded", 1 - lag_coefs[:, 0, ::2].sum(axis=-1))'),
        ("scale_tril=root)", "scale_tril=root).mask(jnp.arange(periods) != 5)"),
        regimes=3,
        switching_covariance=False,
    )
    assert assignment.smooth == ("lag_sd", "logit_mean", "logits") and len(moves) == 1
    assert assignment.updates[1].block.sites == ("intercept", "lag_coefs")
    assert not any(update.truncations for update in assignment.updates)
    MODEL.motion.require(violations, "simulation")


@pytest.mark.posterior
def test_a_curved_restriction_and_independent_chains_get_other_exact_updates(x64):
    independent = 'MarkovChain(numpyro.sample("moves", dist.Dirichlet(jnp.ones((units, 2, 2)))), periods)'
    assignment, moves, violations = planned(
        ("-intercept[:, 0, 0],", "-intercept[:, 0, 0] ** 3,"),
        ("import InteractingChains", "import MarkovChain, InteractingChains"),
        ('"regime", chains', f'"regime", {independent}'),
        ("fitted, scale_tril", "fitted + 0.1 * x[..., :1] ** 2, scale_tril"),
    )
    updates = {update.block.site: update for update in assignment.updates}
    assert updates["intercept"].truncations == ("ordering",) and updates["lag_coefs"].truncations == () and not moves
    assert assignment.plan["regime"].updater == "FFBS"
    for use, message in {"responses": "not the same linear function", "interactions": "not InteractingChains"}.items():
        with pytest.raises(mz.InputError, match=message):
            MODEL.motion.require(violations, use)


def lone_series(periods=400):
    """A Hamilton-style autoregression whose transitions depend on a covariate, made by a plain loop."""
    rng, regime, y = np.random.default_rng(0), 1, np.zeros(periods)
    oil = rng.normal(size=periods)
    for t in range(1, periods):
        regime = int(rng.logistic() > (1.5 + oil[t], -2.5 + 0.8 * oil[t])[regime])
        y[t] = (-1.5, 0.8)[regime] + 0.3 * y[t - 1] + (1.0, 0.5)[regime] * rng.normal()
    data = pd.DataFrame({"growth": y, "oil": oil}, pd.period_range("1950-01", periods=periods, freq="M"))
    terms = np.column_stack([np.ones(periods - 1), oil[1:] - oil[1:].mean()])
    return data, MarkovRegression(y[1:], 2, exog=y[:-1], exog_tvtp=terms, switching_exog=False, switching_variance=True)


LONE = {"preset": "paper", "lags": 1, "min_duration": 1, "covariates": "oil"}


def as_statsmodels(values):
    """A lone unit's share is 1 in recession and 0 outside it, so its slope joins the constant."""
    logits = values["logits"][..., 0, :, 0, :]
    parts = [
        logits[..., 0] + logits[..., 1] * np.array([0.85, -0.15]),
        logits[..., 2],
        values["intercept"][..., 0, :, 0],
    ]
    return np.concatenate(
        [*parts, values["lag_coefs"][..., 0, 0, :], 1 / values["precision"][..., 0, :, 0, 0]], axis=-1
    )


def test_one_unit_has_the_likelihood_and_smoother_of_statsmodels(x64):
    data, peer = lone_series(60)
    planner = make_planner(request(data=data, **LONE), "gibbs")
    values = planner.scatterer.start(np.random.default_rng(0))

    def ours(values):
        point = planner.point.at(values)
        table, moves, _ = point.sites["regime"].family.given_others(
            values["regime"], 0, regime_table(point, "regime")[0][0]
        )
        return regime_probabilities(table, moves, first)

    # statsmodels moves its initial probabilities on twice before the first observation.
    params = as_statsmodels(values)
    into_first = peer.regime_transition_matrix(params)[..., 0]
    first = into_first @ into_first @ np.array([0.5, 0.5])
    peer.initialize_known(np.array([0.5, 0.5]))
    found, theirs = jax.jit(ours)(values), peer.smooth(params, cov_type="none")
    assert found.log_marginal == pytest.approx(theirs.llf, rel=1e-10)
    np.testing.assert_allclose(found.smoothed, theirs.smoothed_marginal_probabilities, atol=1e-10)


@pytest.mark.slow
def test_one_unit_agrees_with_maximum_likelihood_and_with_nuts():
    data, peer = lone_series()
    options = {"draws": 600, "warmup": 300, "chains": 2, "progress": False, **LONE}
    fits = [mz.fit(MODEL.name, data, sampler=sampler, **options) for sampler in ("gibbs", "nuts")]
    assert fits[1].plan["precision"].updater == "NUTS" and fits[1].plan["regime"].updater == "FFBS"
    gibbs, nuts = (as_statsmodels({k: v.values for k, v in fit._record.posterior.items()}) for fit in fits)
    assert_same(gibbs, nuts)
    assert all(fit.summary()["r_hat"].max() < 1.05 for fit in fits)
    best = peer.fit(start_params=[1.5, -2.5, 1, 0.8, -1.5, 0.8, 0.3, 1, 0.25], em_iter=0)
    assert (np.abs(gibbs.mean(axis=(0, 1)) - best.params) < best.bse).all()
    np.testing.assert_allclose(gibbs.std(axis=(0, 1)), best.bse, rtol=0.25)
    assert np.abs(fits[0].regimes().sel(unit="all") - best.smoothed_marginal_probabilities).mean() < 0.01


def simulated(periods):
    names = ["<A>", "$B$", "C"]
    truth = {
        "intercept": np.array([[[-1.6, 0.5], [0.3, 0.0]], [[-1.2, 0.8], [0.3, -0.1]], [[-1.4, 0.2], [0.2, 0.0]]]),
        "precision": np.tile([[[1.0, 0.2], [0.2, 1.0]], [[3, -0.5], [-0.5, 2]]], (3, 1, 1, 1)),
        "logits": np.tile([[[1.0, 1.5]], [[-2.8, 2.5]]], (3, 1, 1, 1)),
    }
    return mz.simulate(MODEL.name, periods=periods, variables=2, units=names, params=truth, lags=1)


@pytest.mark.slow
def test_the_truth_is_recovered_and_reported(tmp_path):
    data, truth = simulated(400)
    options = {"anchor": False, "precision_df": 3, "lags": 1, "draws": 300, "warmup": 300, "chains": 2}
    fit = mz.fit(
        MODEL.name, data.sample(frac=1, random_state=0).reset_index(names=["date", "unit"]), progress=False, **options
    )
    assert [name for name, step in fit.plan.items() if step.updater == "NUTS"] == ["logit_mean", "logits"]
    for name in ("coefs", "covariance", "logits"):
        draws = fit._record.posterior[name]
        assert (abs(draws.mean(("chain", "draw")) - truth[name]) < 4 * draws.std(("chain", "draw"))).all(), name
    assert fit.regimes().dims == ("time", "unit", "regime")
    assert ((fit.regimes().sel(regime=1) > 0.5) == (truth["regime_path"] == 1)).mean() > 0.9
    assert (fit.interactions().sel(regime=2).mean(("chain", "draw")) < 0).all()
    page = fit.report(tmp_path / "report.html").read_text("utf-8")
    assert "Spells of regime 1" in page and "What moves the probability of staying" in page
    assert "&lt;A&gt;" in page and "<A>" not in page


@pytest.mark.slow
def test_gibbs_agrees_with_nuts_on_a_panel():
    data = simulated(70).data
    options = {
        "draws": 1500,
        "warmup": 500,
        "chains": 2,
        "thin": 2,
        "lags": 1,
        "progress": False,
        **panel_options(data),
    }
    # NUTS would meet the ordering as a wall, so the prior keeps away from it.
    options["priors"] = {"intercept": dist.Normal(jnp.array([[-1.2, 0.5], [0.3, 0]]), 0.15).expand([3, 2, 2])}
    names = ("intercept", "lag_coefs", "lag_mean", "precision", "precision_rate", "logits", "regime_share")
    fits = [mz.fit(MODEL.name, data, sampler=sampler, **options) for sampler in ("gibbs", "nuts")]
    assert_same(*(columns(*(fit._record.posterior[name].values for name in names)) for fit in fits))


@needs_data
@pytest.mark.slow
def test_scattered_chains_escape_the_mirrored_mode():
    data = mz.prepare(DATA / "g6.csv", series={"ip": "growth", "unemployment": "diff"}, start="1991-02", end="2020")
    fit = mz.fit(MODEL.name, data, draws=50, chains=8, progress=False)
    assert fit._record.posterior["regime_share"].sel(regime=1).mean("draw").max() < 0.25
    assert fit.regimes().sel(regime=1, time="2020-04-01").min() > 0.9
