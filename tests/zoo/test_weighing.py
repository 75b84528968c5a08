"""Bridge sampling, against enumeration, quadrature, closed forms and stepping stones."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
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
from monte_carlo import LIMIT
from samples import switching_data
from scipy import stats

import macrozoo as mz
from macrozoo.analysis import grouping, ladder, weights
from macrozoo.kernels.infer import references
from macrozoo.kernels.infer.bridge import Evidence, bridged
from macrozoo.models.definition import analysed
from macrozoo.record.record import of_draws


def ratios(rng, apart):
    """Of a normal with a constant of exp(3), to a standard one."""
    return [3 + apart * (rng.normal(size=2000) + mean) - apart**2 / 2 for mean in (apart, 0)]


def test_the_bridges_errors_are_those_of_its_estimates():
    rng = np.random.default_rng(0)
    found = [bridged(*ratios(rng, 3), ladder.standard_error) for _ in range(100)]
    scores = np.array([(each.log - 3) / each.error for each in found])
    assert abs(scores.mean()) < 0.4 and 0.7 < scores.std() < 1.25


def test_without_overlap_there_are_only_bounds_and_they_may_be_enough():
    far = bridged(*ratios(np.random.default_rng(0), 12), ladder.standard_error)
    assert np.isnan(far.log) and far.low < 3 < far.high < 100
    near, above = (Evidence(log, 0.1, 0.5, log - 0.3, log + 0.3) for log in (3, 200))
    assert not weights.are_known([far, near]) and not weights.are_known([Evidence(), above])
    assert weights.are_known([far, above]) and weights.described([far, above])["probability"].tolist() == [0, 1]


def test_a_chain_that_had_not_settled_shows_in_the_errors():
    own, proposed = ratios(np.random.default_rng(0), 4)
    own[:300] -= 28
    found = bridged(own, proposed, ladder.standard_error)
    assert 3 - found.log > 3 and found.high > 3
    rival = Evidence(4, 0.1, 0.5, 3.7, 4.3)
    assert weights.described([found, rival])["mc_error"].min() > 0.1


def test_chains_are_cut_only_where_they_pass_one_way():
    draws = np.random.default_rng(0).normal(size=(2, 1000, 1))
    draws[0, :200] -= 50
    draws[1, 300:500] += 50
    found = grouping.by_passage(draws)
    np.testing.assert_array_equal(found != found[0, -1], draws[..., 0] < -25)


def test_references_have_the_densities_of_their_own_draws():
    rng = np.random.default_rng(0)
    root = np.tril(rng.normal(size=(30, 30))) / 5 + np.diag(np.geomspace(1, 100, 30))
    draws = rng.normal(size=(60, 30)) @ root.T
    normal = references.Normal(draws[:45], -draws[:45] @ np.linalg.inv(root @ root.T), draws[45:])
    exact = stats.multivariate_normal(draws[:45].mean(axis=0), root @ root.T)
    np.testing.assert_allclose(normal.log_prob(own := normal.sample(rng, 4000)), exact.logpdf(own), atol=1)
    assert abs(exact.logpdf(own).mean() + exact.entropy()) < 0.3

    paths = references.Frequencies(2 * (rng.random((50, 2, 2)).cumsum(axis=-1) > 0.6))
    kinds, counts = np.unique(paths.sample(rng, 40_000), axis=0, return_counts=True)
    np.testing.assert_allclose(counts / 40_000, np.exp(paths.log_prob(kinds)), atol=0.01)
    histogram = references.Histogram(seen := rng.exponential(size=200))
    assert np.exp(-histogram.log_prob(histogram.sample(rng, 100_000))).mean() == pytest.approx(np.ptp(seen), rel=0.04)


@pytest.mark.posterior
def test_modes_with_a_summed_path_and_arbitrary_labels_match_enumeration(tmp_path):
    plain = mz.fit("ms_svar", CLUSTERS, model=two_means, chains=12, draws=300, warmup=50, **QUIET)
    assert "fit.weighed()" in plain.warnings[0]
    fit, (log_marginal, joined) = plain.weighed(), enumerated()
    table = fit.modes().table.set_index("dates of regime 1")
    weight, error = table.loc["2000Q2 to 2001Q2", ["probability", "mc_error"]]
    assert len(table) == 2 and abs(weight - joined) < LIMIT * error < 0.05
    assert float(fit.regimes().sel(regime=1)[0]) == pytest.approx(weight, abs=0.01)
    assert not any("disagree" in text for text in fit.warnings) and "mode 2 of 2" in fit.modes()[2].warnings[0]
    assert_marginal(plain, log_marginal)
    assert "bridge sampling" in fit.report(tmp_path / "weighed.html").read_text()

    # A chain that spent its first sixth in the other mode is cut there.
    usual = plain.modes().labels.values[:, 0]
    chain, draw = np.indices((12, 300))
    chain[0, :50] = np.flatnonzero(usual != usual[0])[0]
    cut = analysed(of_draws(plain._record, chain, draw)).partition(within_chains=True).labels.values
    assert cut[0, 50] not in cut[0, :50] and (cut[0, 50:] == cut[0, 50]).all()

    again = mz.load(fit.save(tmp_path / "run"))
    assert again.modes().table.equals(fit.modes().table) and again.regimes().equals(fit.regimes())
    with pytest.raises(mz.InputError, match=r"mz.load\(folder, model=...\)"):
        again.marginal_likelihood()
    assert_marginal(mz.load(tmp_path / "run", model=two_means), log_marginal)
    with pytest.raises(mz.InputError, match="weights are unknown"):
        mz.fit("ms_svar", CLUSTERS, model=two_means, chains=4, draws=25, warmup=50, **QUIET).weighed()
    with pytest.raises(mz.InputError, match="draws of one mode"):
        plain.modes()[1].weighed()


@pytest.mark.posterior
def test_the_modes_of_an_edit_for_nuts_match_quadrature():
    fit = mz.fit("ms_svar", SERIES, model=squared, chains=12, draws=300, **QUIET).weighed()
    log_marginal, positive = squared_by_quadrature()
    weight, error, root = fit.modes().table.loc[1, ["probability", "mc_error", "root"]]
    assert root > 0 and abs(weight - positive) < LIMIT * error < 0.02
    assert_marginal(fit, log_marginal)


@pytest.mark.posterior
def test_bayes_factors_allow_for_a_cut_priors_constant_and_too_few_draws_give_none():
    settings = {"model": regression, "draws": 1000, **QUIET}
    fits = {"free": mz.fit("ms_svar", SERIES, **settings), "cut": mz.fit("ms_svar", SERIES, least=0.3, **settings)}
    free, cut = regression_evidences()
    table = mz.compare(fits, by="marginal_likelihood")
    assert abs(table.loc["free", "log_bayes_factor"] - (free - cut)) < LIMIT * table.loc["free", "its_error"] < 0.15
    assert_marginal(fits["free"], free)

    short = mz.fit("ms_svar", SERIES, **settings | {"draws": 10})
    with pytest.warns(mz.FitWarning, match="marginal likelihood is unknown"):
        assert np.isnan(short.marginal_likelihood()["log_marginal_likelihood"])
    with pytest.raises(mz.InputError, match="no Bayes factors"):
        mz.compare(short, fits["free"], by="marginal_likelihood")


@pytest.mark.posterior
def test_every_value_of_a_discrete_site_is_visited():
    data = switching_data(50, ["a", "b"])
    held = {"delay": dist.Categorical(jnp.array([0, 0.2, 0.5, 0.3]))}
    settings = {"max_delay": 3, "priors": held, "volatility_lags": 0, **QUIET}
    plain = mz.fit("threshold_var", data, draws=1500, warmup=200, chains=2, **settings)
    assert plain.summary().loc["delay", "ess_bulk"] > 100  # So short a sample lets the chains themselves weigh it.
    fit = plain.weighed(progress=False)
    table = fit.modes().table.set_index("delay")
    assert sorted(table.index) == ["1", "2", "3"]
    for delay, row in table.iterrows():
        visits = (plain.idata.posterior["delay"].values == int(delay)).astype(float)
        assert abs(row["probability"] - visits.mean()) < LIMIT * np.hypot(
            row["mc_error"], ladder.standard_error(visits)
        )
        assert row["mc_error"] < 0.06
        assert float((fit.idata.posterior["delay"] == int(delay)).mean()) == pytest.approx(row["probability"], abs=0.01)
    assert np.isfinite(fit.irf(2, draws=40, pairs=4)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ms_svar", {}),
        ("ms_svar", {"regimes": 3}),
        ("threshold_var", {}),
    ],
)
def test_the_bridge_agrees_with_stepping_stones(name, options):
    data = switching_data(41, ["a", "b"])
    tempered = mz.fit(name, data, tempering=24, chains=2, draws=2500, warmup=300, **options, **QUIET)
    assert_marginal(mz.fit(name, data, draws=2000, **options, **QUIET), *tempered.marginal_likelihood())
