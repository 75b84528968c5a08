"""Rungs 2, 4 and 5: plans under edits, statsmodels, NUTS, and recovery."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from monte_carlo import assert_same, columns
from samples import before, edited, monthly_indicators, posterior, ragged_data
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import macrozoo as mz
from macrozoo.kernels import regime_probabilities
from macrozoo.kernels.blocks.regimes import regime_table
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_moves, make_planner
from macrozoo.running.request import prepare

MODEL, MONTHLY = definition("panel_ms_midas"), monthly_indicators()
HYPER = {"transition_mean", "transition_concentration"}


def request(*replacements, data=None, **options):
    model = edited(*replacements, name=MODEL.name) if replacements else None
    options = {"lags": 1, "indicator_lags": 3, "indicators": MONTHLY, **options}
    return prepare(MODEL, ragged_data() if data is None else data, model, None, options, verbs_own=())


HYPERPRIOR = [
    before("common = numpyro", 'sd = sd * numpyro.sample("looseness", dist.LogNormal(0, 0.5))'),
    (".mask(observed)", ".mask(observed & (jnp.arange(periods) != 5))"),
]
HEAVY_UNITS = [("dist.Normal(0, jnp.sqrt(r)", "dist.StudentT(4, 0, jnp.sqrt(r)")]
CURVED = [("dist.Normal(fitted, scale)", "dist.Normal(fitted + 0.1 * fitted**2, scale)")]


@pytest.mark.parametrize(
    ("edits", "smooth", "moves", "refusal"),
    [
        (HYPERPRIOR, {"looseness"}, 6, None),
        posterior(HEAVY_UNITS, {"unit_effect", "unit_variance"}, 4, None),
        posterior(CURVED, {"common", "unit_effect", "series_effect"}, 2, "not the same linear function"),
    ],
    ids=["hyperprior and mask", "heavy-tailed units", "curved mean"],
)
def test_an_edit_keeps_the_blocks_that_it_allows(edits, smooth, moves, refusal, x64):
    asked = request(*edits)
    planner = make_planner(asked, "gibbs")
    points = planner.probes()
    assignment = planner.assign(points)
    assert set(assignment.smooth) == HYPER | smooth and assignment.plan["regime"].updater == "FFBS"
    assert len(make_moves(asked, planner, points)) == moves
    violations = Mapped(lambda values: MODEL.motion.read(planner.point.at(values), asked.problem.arguments)[1])(points)
    violations = {assumption: violation.max() for assumption, violation in violations.items()}
    if refusal:
        with pytest.raises(mz.InputError, match=refusal):
            MODEL.motion.require(violations, "responses")
    else:
        MODEL.motion.require(violations, "simulation")


def test_one_series_has_the_likelihood_and_smoother_of_statsmodels(x64):
    asked = request(data=ragged_data().xs("B", level="unit")[["output"]])
    arguments, initial_values = (
        asked.problem.arguments,
        MODEL.sampler.initial_values(asked.problem.arguments, np.random.default_rng(0)),
    )
    values = {name: value for name, value in initial_values.items() if name in asked.sites}
    regressors = np.column_stack([arguments["x"][0], arguments["z"][0].reshape(-1, 6)])
    peer = MarkovRegression(arguments["y"][0], 2, exog=regressors)
    coefs, moves = values["common"] + values["unit_effect"][0] + values["series_effect"][0], values["transition"][0]
    variance = values["variance"] / values["unit_precision"] / values["series_precision"]
    peer.initialize_known(np.array([0.5, 0.5]))
    theirs = peer.smooth(np.r_[moves[:, 0], coefs.T.ravel(), variance], cov_type="none")

    point = make_planner(asked, "gibbs").point

    def ours(values):
        table = regime_table(point.at(values), "regime", arguments["unit"])[0][0]
        # statsmodels moves its initial probabilities on twice before the first observation.
        return regime_probabilities(table, moves, np.array([0.5, 0.5]) @ moves @ moves)

    found = jax.jit(ours)(values)
    assert found.log_marginal == pytest.approx(theirs.llf, rel=1e-10)
    np.testing.assert_allclose(found.smoothed, theirs.smoothed_marginal_probabilities, atol=1e-10)


def simulated(periods, **options):
    terms = 3 if "lag_weights" in options else 5
    truth = {
        "common": np.array([[-1, 0.2, -0.5, 0.2, 0], [0.2, 0.1, 0.3, 0, -0.1]])[:, :terms],
        "transition": np.tile([[0.8, 0.2], [0.1, 0.9]], (4, 1, 1)),
        "variance": 0.15,
        "unit_precision": np.ones(4),
        **({"lag_shape": [[1.0, 3.0]]} if "lag_weights" in options else {}),
    }
    options = {"lags": 1, "indicator_lags": 3, **options}
    made = mz.simulate(MODEL.name, periods=periods, variables=3, params=truth, **options)
    return made, {"indicators": made.indicators, "progress": False, **options}


def assert_recovered(fit, truth, names):
    for name in names:
        draws = fit._record.posterior[name]
        assert (abs(draws.mean(("chain", "draw")) - truth[name]) < 4 * draws.std(("chain", "draw"))).all(), name
    assert ((fit.regimes().sel(regime=1) > 0.5) == (truth["regime_path"] == 1)).mean() > 0.9


@pytest.mark.slow
def test_the_truth_is_recovered_from_files_with_holes(cli, tmp_path):
    (data, truth), options = simulated(150)
    data.iloc[:200, 0], data.iloc[300:310] = np.nan, np.nan
    data = data.drop((pd.Period("1980Q1"), "u2")).assign(y3=data["y3"].drop("u4", level="unit"))
    data.rename_axis(["date", "unit"]).to_csv(tmp_path / "panel.csv")
    options["indicators"].rename_axis("date").to_csv(tmp_path / "monthly.csv")
    sets = [f"--set={each}" for each in ("indicators=monthly.csv", "lags=1", "indicator_lags=3", "preset=diffuse")]
    sizes = ["--draws", "300", "--warmup", "300", "--chains", "2"]
    status, out, err = cli("fit", "panel.csv", "--model", MODEL.name, *sets, *sizes, "--out", "run")
    assert status == 0 and "11 series on x" in out and "Holes in the series" in out, err
    found = pd.read_csv(tmp_path / "run" / "tables" / "effects.csv")
    true = truth["effect"].to_series()
    true = true[[(f"{row.unit} {row.variable}", row.regime, row.indicator) for row in found.itertuples()]].to_numpy()
    assert len(found) == 22 and (abs(found["median"] - true) < 4 * found["sd"]).all() and found["sd"].median() < 0.1
    probabilities = pd.read_csv(tmp_path / "run" / "tables" / "regime_probabilities.csv")["regime 1"]
    assert ((probabilities > 0.5) == (truth["regime_path"].T == 1).values.ravel()).mean() > 0.9
    assert 'path = "../monthly.csv"' in (tmp_path / "run" / "spec.toml").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"lag_weights": "beta", "errors": "student"}, {"lag_weights": "exp_almon", "pool_by": "variable"}],
    ids=["beta", "exp_almon"],
)
def test_curved_weights_are_recovered_through_nuts(options):
    (data, truth), options = simulated(200, preset="diffuse", **options)
    fit = mz.fit(MODEL.name, data, draws=400, warmup=400, chains=2, **options)
    assert {name for name, step in fit.plan.items() if step.updater == "NUTS"} == HYPER | {"lag_shape"}
    assert_recovered(fit, truth, ["coefs", "effect", "error_sd", "lag_shape", "transition"])


@pytest.mark.slow
def test_gibbs_agrees_with_nuts():
    (data, _), options = simulated(40)
    # NUTS cannot cross the funnel of a row of transitions with a tiny concentration.
    options["priors"] = {
        "transition_concentration": dist.Gamma(20, 2),
        "transition_mean": dist.Dirichlet(np.full((2, 2), 5)),
    }
    fits = [mz.fit(MODEL.name, data, sampler=name, draws=2000, chains=2, **options) for name in ("gibbs", "nuts")]
    assert fits[1].plan["series_effect"].updater == "NUTS" and fits[1].plan["regime"].updater == "FFBS"
    names = ("common", "effect", "error_sd", "transition", "unit_variance", *HYPER, "regime_share")
    assert_same(*(columns(*(fit._record.posterior[name].values for name in names)) for fit in fits))
