"""However a run is stopped, it goes on to the draws of an unbroken one."""

import _thread
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from long_runs import DATA, SMALL, assert_same, command, unbroken, wait_for
from samples import edited, panel_data, ragged_data, slow, trade
from saved_runs import FOLDER, arguments

import macrozoo as mz
from macrozoo.analysis import summary
from macrozoo.models.registry import FOLDERS
from macrozoo.record import record
from macrozoo.running import chains, inputs, journal, sampling

posix = pytest.mark.skipif(os.name != "posix", reason="it needs signals")
CHAINS = Path("checkpoint.mz/fits/draws")


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    mz.fit("ms_svar", DATA, draws=33, out=(folder := tmp_path_factory.mktemp("short")), **SMALL)
    return folder


@pytest.fixture
def run(short, tmp_path):
    return shutil.copytree(short, tmp_path / "run")


def progress(folder, chain=1):
    path = Path(folder, CHAINS, f"plan-1-chain-{chain}.npz")
    return journal._read(path, "")[0] if path.exists() else {"sweeps": 0, "draws": 0}


def at_turn(monkeypatch, number, action):
    turn, count = chains.Lane.turn, iter(range(10**9))

    def counted(lane, schedule):
        if next(count) == number:
            action()
        return turn(lane, schedule)

    monkeypatch.setattr(chains.Lane, "turn", counted)


@pytest.mark.posterior
def test_a_moved_run_is_extended_without_sampling_its_draws_again(run, monkeypatch):
    expected, turn, sweeps = unbroken(120), chains.Lane.turn, []
    monkeypatch.setattr(chains.Lane, "turn", lambda *given: sweeps.append(made := turn(*given)) or made)
    assert_same(mz.resume(run, draws=120, progress=False), expected)
    assert sum(sweeps) == 3 * 2 * (120 - 33)
    assert_same(mz.load(run), expected)
    assert mz.load(run).settings == expected.settings
    mz.load(run).save(run, overwrite=True)
    assert (run / CHAINS).exists()
    mz.load(FOLDER / "format_1/ms_svar").save(run, overwrite=True)
    with pytest.raises(mz.InputError, match="has no checkpoint"):
        mz.resume(run)


@pytest.mark.parametrize("saved", sorted(FOLDER.glob("checkpoint_*")), ids=lambda path: path.name)
def test_an_earlier_checkpoint_gives_up_its_draws(saved, tmp_path):
    fit = mz.resume(shutil.copytree(saved, tmp_path / "run"), progress=False)
    with xr.open_datatree(saved / "expected-draws.nc", engine="h5netcdf") as expected:
        np.testing.assert_array_equal(fit.idata["posterior"]["coefs"], expected["posterior"]["coefs"])


class Idle:
    """A move that a later version might add. It changes the sampler's state, and what is counted with each draw."""

    name, every = "idle", 1

    def propose(self, point, key):
        return {}, 0.0


@pytest.mark.parametrize("ladder", [{}, slow({"tempering": 3})], ids=str)
@pytest.mark.posterior
def test_a_run_whose_sampler_has_changed_keeps_its_draws_and_goes_on(run, ladder, monkeypatch):
    if ladder:
        mz.fit("ms_svar", DATA, draws=33, out=run, overwrite=True, **ladder, **SMALL)
    before = mz.load(run)._record.posterior
    monkeypatch.setattr(sampling, "make_moves", lambda *_: (Idle(),))
    with pytest.warns(mz.DataNotice, match="The sampler has changed.* first 99 draws"):
        first = mz.resume(run, draws=60, progress=False)
    second = mz.resume(run, draws=400, progress=False)
    posterior, accepted = second._record.posterior, second.idata["sample_stats"]["accepted idle"]
    xr.testing.assert_equal(posterior.isel(draw=slice(33)), before)
    xr.testing.assert_equal(posterior.isel(draw=slice(60)), first._record.posterior)
    assert accepted[:, :33].isnull().all() and (accepted[:, 33:] == 1).all()
    assert "The sampler has changed" in mz.load(run).warnings[0] and second.summary()["r_hat"].max() < 1.05


@pytest.mark.posterior
def test_a_long_run_is_written_in_pieces_to_the_same_file(run, cli, monkeypatch):
    expected = unbroken(120)
    monkeypatch.setattr(record, "_EACH", 50)
    monkeypatch.setattr(record, "_IN_ALL", 0)
    monkeypatch.setattr(sampling, "_BLOCK_BYTES", 45_000)
    monkeypatch.setattr(summary, "_BLOCK", 1000)
    monkeypatch.setattr(sampling.Sampling, "posterior", lambda *_: pytest.fail("all the draws were in memory"))
    status, out, err = cli("resume", str(run), "--draws", "120")
    assert status == 0 and "3 × 120 draws" in out, err
    assert "The rest uses 40 of them" in (run / "report.html").read_text("utf-8")
    table = pd.read_csv(run / "tables/summary.csv", index_col=0)
    np.testing.assert_allclose(table, pd.DataFrame(expected.summary()), rtol=1e-9)
    assert_same(mz.load(run), mz.Fit(expected._record))


@posix
def test_chains_killed_at_many_moments_lose_and_repeat_nothing(tmp_path):
    subprocess.run([sys.executable, Path(__file__).with_name("killed.py"), tmp_path], check=True)


@posix
@pytest.mark.slow
def test_a_command_survives_sigkill_and_sigterm_and_keeps_others_out(cli, tmp_path):
    fit = ["fit", "data.csv", "--model", "ms_svar", "--columns", "a,b", "--set", "lags=1", "--out", "run"]
    process = command(*fit, "--warmup", "3000", "--draws", "600", "--thin", "10", "--chains", "3")
    wait_for(lambda: progress("run")["sweeps"], process)
    process.send_signal(signal.SIGSTOP)
    for other in ([*fit, "--overwrite"], ["resume", "run"]):
        status, _, err = cli(*other)
        assert status == 2 and "Another process is using run" in err
    process.kill()
    process.communicate()
    assert not progress("run")["draws"]
    assert "macrozoo resume" in cli(*fit)[2] and "is not finished" in cli("report", "run")[2]
    data = mz.read("data.csv")[["a", "b"]]
    (tmp_path / "data.csv").unlink()

    process = command("resume", "run")
    wait_for(lambda: progress("run")["draws"], process)
    process.terminate()
    assert "macrozoo resume run" in process.communicate()[1] and process.returncode == 143
    assert progress("run")["draws"] < 600
    assert cli("resume", "run")[0] == 0
    assert_same(mz.load("run"), mz.fit("ms_svar", data, lags=1, warmup=3000, draws=600, thin=10, chains=3))


@posix
@pytest.mark.slow
@pytest.mark.parametrize("name", FOLDERS)
def test_every_model_goes_on_in_another_process(name, tmp_path, monkeypatch):
    given = {key: value for key, value in arguments(name).items() if key != "model"}
    given.update(lags=1, warmup=60, chains=2, draws=1500, progress=False)
    expected = mz.fit(name, **given)
    with pytest.raises(mz.SamplingError, match="time limit"):
        mz.fit(name, **given, max_minutes=0, out=tmp_path)
    monkeypatch.setenv("PYTHONHASHSEED", "1")
    process = command("resume", str(tmp_path), "--max-minutes", "60")
    wait_for(lambda: progress(tmp_path)["draws"], process)
    process.kill()
    process.communicate()
    monkeypatch.setattr(record, "_IN_ALL", 0)
    monkeypatch.setattr(sampling, "_BLOCK_BYTES", 1_000_000)
    monkeypatch.setattr(sampling.Sampling, "posterior", lambda *_: pytest.fail("all the draws were in memory"))
    from macrozoo.cli import commands

    commands.resume(tmp_path, None, {"max_minutes": 60}, commands.Cluster(), False)
    assert_same(mz.load(tmp_path), mz.Fit(expected._record))


@pytest.mark.parametrize("failing", [2, 7])
@pytest.mark.posterior
def test_a_full_disk_leaves_a_run_that_goes_on(run, monkeypatch, failing):
    """It fills during a checkpoint, or as the results are written."""
    calls, fsync = iter(range(1, 10**9)), os.fsync

    def full(descriptor):
        if next(calls) > failing:
            raise OSError(errno.ENOSPC, "full")
        fsync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(mz.InputError, match="No space left on device.*resume"):
        patch.setattr(os, "fsync", full)
        mz.resume(run, draws=120, progress=False)
    assert not list(run.rglob("*.partial")) and mz.load(run).settings["draws"] == 33
    assert_same(mz.resume(run, progress=False), unbroken(120))


def test_an_interrupt_returns_the_draws_so_far(monkeypatch, request):
    # A job in a shell's background starts with this signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    at_turn(monkeypatch, 20, _thread.interrupt_main)
    with pytest.warns(mz.FitWarning, match="was interrupted at .* of the 1,000,000 asked for"):
        fit = mz.fit("ms_svar", DATA, draws=10**6, **SMALL)
    assert "interrupted" in fit.warnings[0]
    first = fit._record.posterior.isel(draw=slice(120))
    assert first.sizes["chain"] == 3 and first.equals(unbroken(120)._record.posterior.sel(draw=first["draw"]))


def test_sampling_goes_on_until_the_targets_are_met_or_time_is_up(run):
    fit = mz.resume(run, until_ess=150, until_r_hat=1.05, progress=False)
    table, draws = fit.summary(), fit.settings["draws"]
    assert draws > 33 and table["r_hat"].max() < 1.05 and table[["ess_bulk", "ess_tail"]].min(axis=None) >= 150
    assert "stopped" not in fit.settings
    late = mz.resume(run, draws=draws, until_ess=10**6, max_minutes=0, progress=False)
    assert late.settings["draws"] == draws and "time limit" in late.warnings[0] and "not 1e+06" in late.warnings[0]


@pytest.mark.posterior
def test_an_edited_run_asks_for_its_edits_and_refuses_others(tmp_path):
    def prior(stay):
        return {"transition": dist.Dirichlet(np.ones((2, 2)) + stay * np.eye(2))}

    mz.fit("ms_svar", DATA, draws=10, model=edited(), priors=prior(5), out=tmp_path, **SMALL)
    with pytest.raises(mz.InputError, match=r"model=\.\.\., priors=\.\.\."):
        mz.resume(tmp_path)
    with pytest.raises(mz.InputError, match="density of 'transition' is not the one"):
        mz.resume(tmp_path, model=edited(), priors=prior(5.001))
    assert mz.resume(tmp_path, model=edited(), priors=prior(5), draws=12).settings["draws"] == 12


def flip(path, place):
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)


def newer(run):
    path = run / "checkpoint.mz/work.json"
    path.write_text(json.dumps({**json.loads(path.read_text()), "format": 99}))


@pytest.mark.parametrize(
    ("harm", "given", "message"),
    [
        (lambda run: flip(run / CHAINS / "plan-1-chain-2.draws", 99), {}, "chain-2.draws: it is not the file"),
        (lambda run: flip(run / CHAINS / "plan-1-chain-1.npz", 190), {}, "chain-1.npz: it is not the file"),
        (lambda run: flip(next(run.rglob("*.parquet")), 99), {}, "parquet is not the file"),
        (newer, {}, "has format 99"),
        (shutil.rmtree, {}, "There is no run in"),
        (str, {"lags": 2}, "keeps the lags that it began with"),
        (str, {"draw": 2}, "Did you mean 'draws'"),
        (str, {"draws": 0}, "draws must be a whole number"),
        (str, {"until_r_hat": 1}, "greater than 1"),
    ],
)
def test_a_damaged_run_or_a_mistake_is_refused_by_name(run, harm, given, message):
    harm(run)
    with pytest.raises(mz.InputError, match=message):
        mz.resume(run, progress=False, **given)


def test_inputs_come_back_as_they_were(tmp_path):
    prepared = mz.prepare(DATA.cumsum(), transform="diff")
    frames = [prepared, panel_data(), ragged_data(), trade().set_axis([1, 2, "C", 4], axis=1), DATA.to_timestamp()]
    plain = {"own": {("a", 1): [0.5, None, (True,)]}, 3: float("inf")}
    files = {}
    text = json.dumps(inputs.encoded([plain, DATA["a"], np.float32([1.5]), *frames], files))
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    again, series, array, *tables = inputs.decoded(json.loads(text), tmp_path)
    assert again == plain and series.equals(DATA["a"]) and series.name == "a" and array.dtype == np.float32
    for found, expected in zip(tables, frames, strict=True):
        pd.testing.assert_frame_equal(found, expected, check_freq=False, check_names=False)
        assert found.index.names == expected.index.names
    assert (history := tables[0].attrs["macrozoo"]).transforms(tables[0]) == prepared.attrs["macrozoo"]["transforms"]
    assert history["transforms"]
    with pytest.raises(inputs.Unsavable):
        inputs.encoded({"f": len}, {})
