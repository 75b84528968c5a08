import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import LIMIT
from planted import CASES, MODELS
from samples import slow, switching_data

import macrozoo as mz
from macrozoo.kernels.numerics import numerics
from macrozoo.running.planning import make_planner
from macrozoo.running.task import Task
from macrozoo.workflows.priors import widening

SERIES = switching_data(61, ["a"])
QUIET = {"lags": 1, "progress": False, "chains": 2}


def three_means(y):
    """The data pin the first down, say little of the second, and nothing of the third."""
    mean = numpyro.sample("mean", dist.Normal(0, 1).expand([3]))
    design = jnp.column_stack([jnp.ones(60), 0.1 * (-1) ** jnp.arange(60), jnp.zeros(60)])
    numpyro.sample("y", dist.Normal(design @ mean, 1), obs=y[:, 0] - 0.4 * (-1) ** jnp.arange(60))


@pytest.mark.posterior
def test_what_the_prior_decides_is_flagged_and_the_means_are_the_conjugate_ones(monkeypatch, tmp_path):
    with pytest.warns(mz.FitWarning, match="prior decides 2 of 3"):
        found = mz.sensitivity("ms_svar", SERIES, "mean", model=three_means, draws=2000, **QUIET)
    table, signs = found.table.sort_index(), (-1) ** np.arange(60)
    assert table["decided_by"].tolist() == ["data", "prior", "prior"]
    y = SERIES["a"].to_numpy()[1:] - 0.4 * signs
    for width in (0.5, 1, 2):
        precision = np.array([60, 0.6, 0]) + width**-2.0
        exact = np.array([y.sum(), 0.1 * signs @ y, 0]) / precision
        assert (abs(table[f"width {width:g}"] - exact) < LIMIT / np.sqrt(4000 * precision)).all()
    assert abs(table["follows"].iloc[2] - 1) < 0.06 and found.fits[2].settings["priors"] == {
        "mean": "its own, 2 times as wide"
    }
    assert "Sensitivity to the prior" in found.fits[1].report(tmp_path / "page.html", include=[found]).read_text()
    monkeypatch.setattr("macrozoo.kernels.xla.compiling._compile", None)  # Other widths share the compiled code.
    mz.sensitivity("ms_svar", SERIES, "mean", model=three_means, widths=3, draws=2000, **QUIET)


@pytest.mark.slow
def test_a_probability_that_the_prior_sets_is_flagged():
    priors = {"precision": dist.Wishart(400.0, jnp.array([0.001, 0.2])[:, None, None] / 400)}
    found = mz.sensitivity("ms_svar", SERIES, "regimes", sites="precision", widths=[20], priors=priors, **QUIET)
    assert {"prior", "data"} <= set(found.table["decided_by"]) and found.table["shift"].iloc[0] > 0.2
    found.plot()


@pytest.mark.parametrize(
    "prior",
    [
        dist.Normal(1, 2).expand([2, 3]).to_event(1),
        dist.StudentT(5, 1, 2),
        dist.Gamma(3, 2),
        dist.Beta(400, 900),
        dist.Dirichlet(np.array([400.0, 900])),
        dist.MultivariateNormal(np.ones(2), np.eye(2) + 1),
        dist.Wishart(900.0, np.eye(2) + 1),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_a_wider_prior_keeps_its_mean(prior, x64):
    wider = widening._wider(prior, jnp.array(2.0))
    assert wider.shape() == prior.shape()
    np.testing.assert_allclose(wider.mean, prior.mean, 1e-6)
    np.testing.assert_allclose(wider.variance, 4 * prior.variance, 0.01)


@pytest.mark.parametrize("case", [slow(case) for case in MODELS])
def test_every_model_keeps_its_blocks_under_a_wider_prior(case):
    name, data, options = CASES[case]
    with numerics():
        request = Task.of(name, data, options).request()
        sites = widening.chosen_sites(request, None)
        wider = Task.of(name, data, {**options, "model": widening.widened(request.point.model, sites, 2)}).request()
        planners = [make_planner(each, "gibbs") for each in (request, wider)]
        first, second = (planner.assign(planner.probes()).plan for planner in planners)
        before, after = (planner.scatterer.terms(planners[0].probes()) for planner in planners)
    assert dict(first) == dict(second)
    assert {site for site in before if not np.allclose(before[site], after[site], equal_nan=True)} == set(sites)
    assert not {"mixing", "regime", "factors"} & set(sites)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"result": "effects"}, "result"),
        ({"widths": (1,)}, "positive multiples"),
        ({"widths": (-1, 2)}, "positive multiples"),
        ({"sites": "regime"}, "no width to change"),
        ({"sites": "coef"}, "coefs"),
        ({"chains": 1}, "two chains"),
    ],
)
def test_a_mistake_is_named_before_anything_compiles(arguments, message, monkeypatch):
    monkeypatch.setattr("macrozoo.kernels.xla.compiling._compile", None)
    with pytest.raises(mz.InputError, match=message):
        mz.sensitivity("ms_svar", SERIES, **{"result": "regimes", **QUIET, **arguments})
