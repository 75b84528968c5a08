"""Results of a panel, on planted draws."""

import itertools
from dataclasses import replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from samples import panel_data, panel_options
from scipy.special import expit, logsumexp

import macrozoo as mz
from macrozoo.kernels import InteractingChains
from macrozoo.kernels.infer.plan import Plan
from macrozoo.kernels.trees import take
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.registry import definition
from macrozoo.running.planning import make_planner
from macrozoo.running.posterior import Posterior
from macrozoo.running.recording import make_record
from macrozoo.running.request import prepare
from macrozoo.running.schedule import Schedule
from macrozoo.studies.euro_us_cycles.predictive import filtered_scores

DATA, LAGS, UNITS = panel_data(), 3, list("ABCD")


@cache
def planted(general=False):
    """A fit whose 2 × 5 draws are scattered points."""
    options = {"lags": LAGS, "cross_lags": general, "switching_lags": general, **panel_options(DATA)}
    with jax.enable_x64():
        request = prepare(definition("panel_ms_var"), DATA, None, None, options, verbs_own=())
        planner = make_planner(request, "gibbs")
        draws, law = take(planner.probes(), slice(10)), request.definition.motion
        motion, violations = Mapped(lambda values: law.read(planner.point.at(values), request.problem.arguments))(draws)
        means = jax.jit(lambda values: planner.point.at(values).sites["y"].fn.loc)(take(draws, 0))
    statistics = {"divergences": np.zeros(10, int), "accepted": {}}
    posterior = Posterior(
        draws, {}, motion, {k: v.max() for k, v in violations.items()}, statistics, Plan([], []), "growth", {}
    )
    settings = {"sampler": "gibbs", "edited": False, "model_source": None, "priors": {}}
    return mz.Fit(make_record(request, posterior, Schedule(5, 0, 2, 1, 0), settings)), np.asarray(means)


def regressor(name, unit, history):
    """A regressor's value, from its label. `history[-l]` maps (unit, variable) to its value l periods before."""
    label, lag = name[:-1].split("(-")
    return history[-int(lag)][tuple(label.split()) if " " in label else (unit, label)]


@pytest.mark.parametrize("general", [False, True])
def test_coefs_in_the_datas_units_give_the_models_own_means(general):
    fit, means = planted(general)
    record, rows = fit._record, [DATA.loc[period].stack() for period in DATA.index.unique("time")]
    design, coefs = record.groups["design"], record.posterior["coefs"][0, 0]
    for (i, unit), t in itertools.product(enumerate(UNITS), (0, 11, 36)):
        x = [1, *(regressor(name, unit, rows[: LAGS + t]) for name in coefs["regressor"].values[1:])]
        expected = design["location"].values[i] + design["scale"].values[i] * means[i, t]
        np.testing.assert_allclose(coefs.sel(unit=unit, regime=int(record.path[0, 0, i, t])).values @ x, expected)
    scale = design["scale"].values[:, None, :, None]
    np.testing.assert_allclose(
        record.posterior["covariance"], scale * scale.mT * np.linalg.inv(record.posterior["precision"])
    )


@pytest.mark.parametrize("general", [False, True])
def test_responses_and_shares_match_a_plain_loop(general):
    fit = planted(general)[0]
    draw = fit._record.posterior.isel(chain=1, draw=2).sel(regime=2)
    coefs, keys = draw["coefs"].values[..., 1:], pd.MultiIndex.from_product([UNITS, DATA.columns])

    def looped(origin, shock):
        history = [pd.Series(0.0, keys) for _ in range(LAGS)]
        history[-1][origin] = np.linalg.cholesky(draw["covariance"].sel(unit=origin))[:, shock]
        for _ in range(5):
            x = [[regressor(name, unit, history) for name in draw["regressor"].values[1:]] for unit in UNITS]
            history.append(pd.Series(np.einsum("uvr,ur->uv", coefs, x).ravel(), keys))
        return np.array(history[LAGS - 1 :]).reshape(6, 4, 2).swapaxes(0, 1)

    every = np.array([np.stack([looped(origin, shock) for shock in (0, 1)], axis=-1) for origin in UNITS])
    own, from_c, shares = (r[1, 2, 1] for r in (fit.irf(5), fit.irf(5, origin="C", cumulative=True), fit.fevd(5)))
    assert own.dims == ("unit", "horizon", "variable", "shock") and (np.abs(from_c.sel(unit="A")).max() > 0) == general
    np.testing.assert_allclose(own, every[range(4), range(4)], atol=1e-12)
    np.testing.assert_allclose(from_c, every[2].cumsum(axis=1), atol=1e-12)
    variance = (every**2).cumsum(axis=2)
    np.testing.assert_allclose(shares[..., :2], variance[range(4), range(4)] / variance.sum(axis=(0, -1))[..., None])
    np.testing.assert_allclose(shares.sum("shock"), 1)
    np.testing.assert_allclose(fit.irf(0, shocks="spread", scale=0.25).sel(variable="spread"), 0.25)


def test_free_regimes_matter_only_if_lags_switch():
    fit = planted()[0]
    np.testing.assert_allclose(fit.irf(4, switching=True, pairs=3), fit.irf(4), atol=1e-10)
    fit = planted(True)[0]
    free, held = (fit.irf(4, origin="B", switching=switching, pairs=3) for switching in (True, False))
    np.testing.assert_allclose(free.sel(horizon=0), held.sel(horizon=0), atol=1e-10)
    assert np.abs(free - held).max() > 0.01


def test_interactions_are_changes_in_the_chance_of_staying():
    fit, given = planted()[0], panel_options(DATA)
    changes, logits = fit.interactions()[0, 0], fit._record.posterior["logits"][0, 0].sel(unit="C", to_regime=1).values
    own = given["weights"].div(given["weights"].sum(axis=1), axis=0)["C"][LAGS:].mean()

    def recession_next(row, many, one, oil=0):
        return expit(logits[row] @ [1, many - 0.15, one - 0.15, oil])

    base, oil = recession_next(0, own, 0), given["covariates"]["oil"][LAGS:].std(ddof=0)
    expected = np.array([recession_next(0, 1, 0), recession_next(0, own, 1), recession_next(0, own, 0, oil)]) - base
    np.testing.assert_allclose(changes.sel(unit="C", regime=1), expected)
    np.testing.assert_allclose(
        changes.sel(unit="C", regime=2)[0], recession_next(1, 0, 0) - recession_next(1, 1 - own, 0)
    )
    assert changes.sel(unit="A", term="one").isnull().all()
    np.testing.assert_allclose(fit.regimes(by_group=True).sel(group="one"), fit.regimes().sel(unit="A"))


def with_paths(paths):
    record = planted()[0]._record
    states = record.groups["states"].assign(
        regime_path=record.path.copy(data=np.broadcast_to(paths, record.path.shape))
    )
    return mz.Fit(replace(record, groups={**record.groups, "states": states}))


def test_a_mirrored_chain_is_named_first():
    paths = np.tile(1 + (np.arange(37) >= 6), (2, 1, 4, 1))
    assert not any("mirrored" in text for text in with_paths(paths).warnings)
    paths[1, 0, 2] = 3 - paths[1, 0, 2]
    warning = with_paths(paths).warnings[0]
    assert warning.startswith("Regime 1 is not recession in C:") and "not escaped this mode: 2." in warning


def test_cycle_tools_and_plots_take_a_panel_fit():
    dates = np.arange(37)
    fit = with_paths(2 - np.array([(dates >= first) & (dates < first + 6) for first in (4, 5, 20, 33)]))
    table = mz.cycles.recessions(fit)
    assert table.astype(str).values.tolist()[::3] == [
        ["A", "1991Q4", "1993Q1", "6", "True"],
        ["D", "1999Q1", "1999Q4", "4", "False"],
    ]
    assert mz.cycles.concordance(fit).loc["A", "B"] == pytest.approx(35 / 37)
    assert mz.cycles.clusters(fit, 3).tolist() == [1, 1, 2, 3]
    assert mz.cycles.roc_area(fit, table).tolist() == [1, 1, 1, 1]
    assert mz.cycles.durations(fit).index.names == ["unit", "regime"]
    axes = fit.plot.regimes(by_chain=False, reference={"B": pd.Series(1 * (dates < 9), fit._record.periods)}).axes
    assert [len(axis.patches) for axis in axes] == [0, 1, 0, 0]
    assert len(fit.plot.data(units=["D"], reference=[("1980", "1992Q3")]).axes) == 2
    assert len(fit.plot.irf(3, shocks="spread", origin="A").axes) == len(fit.plot.fevd(3, units=["A", "B"]).axes) == 8
    with pytest.raises(mz.InputError, match="Unknown unit 'E'"):
        fit.irf(origin="E")


def test_the_particle_filter_matches_enumeration(x64):
    rng = np.random.default_rng(0)
    law = InteractingChains(2 * rng.normal(size=(2, 2, 1, 2)), np.full((6, 1, 2), 0.5), min_duration=2)
    table, known = rng.normal(size=(4, 2, 2)), np.array([[1, 0], [1, 1]])
    later = np.array(list(itertools.product((0, 1), repeat=8))).reshape(-1, 2, 4)
    prior = np.array(jax.jit(law.log_prob)(np.concatenate([np.tile(known, (256, 1, 1)), later], axis=-1)))
    likelihood = table[np.arange(4), np.arange(2)[:, None], later].sum(axis=1).cumsum(axis=1)
    expected = np.diff(logsumexp(prior[:, None] + likelihood, axis=0) - logsumexp(prior), prepend=0)
    found = filtered_scores(law, jnp.asarray(table), known[:, -1], np.array([1, 9]), jax.random.key(0), 40_000)
    np.testing.assert_allclose(found, expected, atol=0.02)
