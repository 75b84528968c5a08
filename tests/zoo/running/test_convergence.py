"""A fit that is given no lengths finds its own, and ends with the draws of one that was given them."""

import _thread
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from long_runs import assert_same
from planted import fit_of
from samples import switching_data

import macrozoo as mz
from macrozoo.analysis.summary import parameter_table
from macrozoo.kernels.errors import kind_of
from macrozoo.running import chains
from macrozoo.running.convergence import judged
from macrozoo.running.schedule import DRAWS, Schedule
from macrozoo.running.specs import schema
from macrozoo.running.task import Task

# The regimes of white noise are barely identified, so they mix slowly.
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 2)), switching_data().index, ["a", "b"])
OPTIONS = {"lags": 1, "chains": 2, "progress": False}


@cache
def found():
    return mz.fit("ms_svar", DATA, **OPTIONS)


@pytest.mark.posterior
def test_the_default_fit_converges_to_the_draws_of_its_thin():
    fit, table = found(), found().summary()
    assert fit.settings["thin"] > 1 and fit.idata["posterior"].sizes["draw"] == 1000
    assert table["r_hat"].max() < 1.01 and table[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    assert_same(fit, mz.fit("ms_svar", DATA, thin=fit.settings["thin"], **OPTIONS))


@pytest.mark.posterior
def test_an_interrupted_search_goes_on_to_the_same_end_and_can_then_be_extended(tmp_path, monkeypatch, capsys):
    turn, thin, once = chains.Lane.turn, found().settings["thin"], iter([True])

    def interrupting(lane, schedule):
        lane._pace = 100
        if lane.sweeps > 2100 and next(once, False):
            _thread.interrupt_main()
        return turn(lane, schedule)

    with monkeypatch.context() as patch:
        patch.setattr(chains.Lane, "turn", interrupting)
        patch.setattr(chains, "wait", lambda workers, _, wait=chains.wait: wait(workers, 0.001))
        early = mz.fit("ms_svar", DATA, out=tmp_path, **{**OPTIONS, "progress": True})
    assert "effective draws. Going on to thin=" in capsys.readouterr().err
    assert "interrupted before it had found its length" in early.warnings[0] and 500 <= early.settings["draws"] <= 1000
    assert_same(mz.resume(tmp_path, progress=False), found())
    mz.resume(tmp_path, draws=1050, progress=False)
    extended = mz.resume(tmp_path, draws=1100, progress=False)
    assert_same(extended, mz.fit("ms_svar", DATA, draws=1100, thin=thin, **OPTIONS))


@pytest.mark.parametrize("given", [{"draws": 1000}, {"warmup": 1000}, {"thin": 1}, {"until_ess": 1}])
def test_any_length_or_target_is_taken_as_it_stands(given):
    assert Task.of("ms_svar", DATA, given).schedule == Schedule(1000, 1000, 4, 1, 0)
    plain = schema.make({"model": "ms_svar", "sources": "a.csv"})
    assert not plain.plain()["sampler"].keys() & {"draws", "warmup", "thin"}
    assert plain.updated({"sampler": given}).plain()["sampler"].keys() >= {"draws", "warmup", "thin"}


@pytest.mark.parametrize("superchains", [0, 4])
def test_a_search_stores_every_draw_that_a_later_thin_needs(superchains):
    first = Task.of("ms_svar", DATA, {"superchains": superchains}).schedule
    last = replace(first, thin=first.thins[-1]).place(np.arange(7000))
    for thin in first.thins:
        schedule = replace(first, thin=thin)
        own, wanted, draws = schedule.place(np.arange(7000)), schedule.still_wanted(), first.draws
        own = own[own <= draws * thin]
        assert (own == last[: len(own)]).all() and set(thin * np.arange(1, draws + 1)) <= set(wanted)
        assert set(wanted) <= set(own) and len(wanted) <= 1.5 * draws


def verdict(draws, thin, budget=64, tempering=0):
    """For two chains in which one parameter has these draws."""
    record = fit_of("student", 400)._record
    noisy = record.posterior.map(lambda v: v + np.random.default_rng(0).normal(size=v.shape) if v.ndim > 2 else v)
    noisy["coefs"].values[..., 0, 0] = draws
    record = replace(record, groups={**record.groups, "posterior": noisy})
    table = parameter_table(record.summarised[["coefs"]])[:1]
    return judged(replace(record, summary=table), Schedule(DRAWS, 0, 2, thin, 0, tempering), budget)


def test_a_search_stops_at_separate_modes_and_at_its_budget():
    noise = np.random.default_rng(1).normal(size=(2, 200))
    apart, slow = noise + [[0], [50]], np.repeat(noise[:, ::4], 4, axis=1)
    assert verdict(apart, 1).thin == 6 and verdict(slow, 6).thin > 6
    assert verdict(apart, 6).thin is None and kind_of(verdict(apart, 6).warning) == "modes"
    for spent in (verdict(slow, 12, budget=12), verdict(slow, 2, tempering=32)):
        assert spent.thin is None and "reached its budget" in spent.warning
