"""Many short chains: their defaults, nested R-hat, and what neither may hide."""

import jax
import numpy as np
import pytest
from long_runs import DATA, assert_same
from scipy.signal import lfilter

import macrozoo as mz
from macrozoo.analysis import checks, grouping
from macrozoo.analysis.arviz_bridge import convergence
from macrozoo.kernels.xla.hardware import emulating_accelerator
from macrozoo.running import footprint
from macrozoo.running.specs import schema
from macrozoo.running.task import Task

SUPERCHAINS, EACH, DRAWS = 16, 16, 20
RNG = np.random.default_rng


def short_chains(correlation=0.0, scalars=50):
    """Stationary and standard normal."""
    noise = RNG(0).normal(size=(SUPERCHAINS * EACH, 200 + DRAWS, scalars))
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=1)[:, -DRAWS:]


def r_hat(draws):
    return convergence(draws, SUPERCHAINS)["r_hat"]


def test_nested_r_hat_passes_short_chains_that_the_usual_one_fails():
    draws = short_chains(0.2)
    assert r_hat(draws).max() < checks.R_HAT < convergence(draws)["r_hat"].min()


def test_it_measures_what_superchains_remember_of_their_starts():
    memory = np.repeat(0.25 * np.resize([-1, 1], SUPERCHAINS), EACH)[:, None, None]
    assert r_hat(short_chains() + memory).mean() == pytest.approx(np.sqrt(1 + 0.25**2 * 32 / 31), abs=0.002)


def test_it_sees_a_drift_that_all_chains_share():
    assert r_hat(short_chains() + np.linspace(-0.4, 0.4, DRAWS)[:, None]).min() > checks.R_HAT


def test_modes_that_every_superchain_reaches_equally_often_are_not_hidden():
    draws, stuck = short_chains(), np.arange(SUPERCHAINS * EACH) % EACH == 0
    draws[stuck, :, 0] += 12
    assert r_hat(draws)[0] > checks.DISAGREEMENT
    groups = grouping.by_short_chain(draws)
    assert ((groups == groups[0]) == stuck).all()


def test_slow_chains_and_modes_that_chains_cross_are_one_group():
    slow, crossing = short_chains(0.9), short_chains()
    crossing[..., 0] += 12 * (RNG(1).random(crossing.shape[:2]) < 0.5)
    assert r_hat(slow).min() > checks.DISAGREEMENT
    assert not grouping.by_short_chain(slow).any() and not grouping.by_short_chain(crossing).any()


def suited(spec=None, **given):
    with emulating_accelerator():
        return Task.of("ms_svar", DATA, given, spec).suited_to(jax.devices()[:1])


def test_only_a_gpu_with_no_settings_takes_many_short_chains():
    spec = schema.make({"model": "ms_svar", "sources": "a.csv"})
    task = suited(spec, seed=3)
    assert (task.schedule.chains, task.schedule.draws, task.schedule.seed) == (SUPERCHAINS * EACH, DRAWS, 3)
    assert task.spec.plain()["sampler"].items() >= {"chains": SUPERCHAINS * EACH, "superchains": SUPERCHAINS}.items()
    for given in ({"chains": 4}, {"draws": 1000}, {"until_ess": 400}, {"tempering": 4}):
        assert suited(**given).schedule.chains == 4
    on_cpu = Task.of("ms_svar", DATA, {}, spec).suited_to("cpu")
    assert on_cpu.schedule.chains == on_cpu.spec.plain()["sampler"]["chains"] == 4


def test_a_small_gpu_takes_fewer_and_refuses_what_one_chain_could_not_fit_in(monkeypatch):
    monkeypatch.setattr("macrozoo.kernels.xla.compiling._compile", None)
    monkeypatch.setattr(footprint, "device_memory", lambda _: 1000)
    assert suited().schedule.chains == 2 * SUPERCHAINS
    with pytest.raises(mz.InputError, match="One chain would need .* of the GPU's memory.*the device cpu"):
        mz.fit("ms_svar", DATA, device=jax.devices()[:1])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"superchains": 1}, "two superchains or more"),
        ({"superchains": 4, "chains": 4}, "at least two"),
        ({"superchains": 4, "chains": 10}, "give a multiple"),
        ({"superchains": 2.5}, "superchains must be a whole number"),
        ({"superchains": 2, "tempering": 4}, "Leave superchains out"),
    ],
)
def test_bad_superchains_are_refused(given, message):
    with pytest.raises(mz.InputError, match=message):
        mz.fit("ms_svar", DATA, **given)


@pytest.mark.posterior
def test_short_chains_find_their_length_and_the_posterior_of_long_ones(tmp_path):
    given = {"lags": 1, "superchains": 4, "chains": 32, "progress": False}
    fit, long = mz.fit("ms_svar", DATA, out=tmp_path, **given), mz.fit("ms_svar", DATA, lags=1, progress=False)
    ours, theirs = fit.summary(), long.summary()
    assert fit.settings["draws"] == DRAWS and ours["r_hat"].max() < checks.R_HAT and "nested R-hat" in repr(fit)
    error = theirs["sd"] * np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    assert ((ours["mean"] - theirs["mean"]).abs() / error).max() < 4
    assert mz.load(tmp_path).summary().equals(ours)
    longer = mz.fit("ms_svar", DATA, draws=24, thin=fit.settings["thin"], **given)
    assert_same(mz.resume(tmp_path, draws=24, progress=False), longer)
    assert [text.get_text() for text in fit.plot.trace().legends[0].texts] == ["each of 32 chains"]
