"""Fits of one shape share a program on an accelerator, for which a CPU's device stands in."""

from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from long_runs import DATA, SMALL
from test_convergence import DATA as SLOW

import macrozoo as mz
from macrozoo.kernels.xla import mapping
from macrozoo.kernels.xla.hardware import emulating_accelerator
from macrozoo.running import legs, vectorised
from macrozoo.running.legs import Job, bundles, ended_jobs
from macrozoo.running.task import RunOptions, Task
from macrozoo.workflows.batches import engine

GIVEN = {key: value for key, value in SMALL.items() if key != "progress"}


@pytest.fixture
def device():
    return jax.devices("cpu")[:1]


@pytest.fixture
def widths(monkeypatch):
    """The number of chains in each vectorised program that is run."""
    used, call = {}, vectorised.DeviceProgram.__call__

    def watched(program, states, *others):
        used[program] = len(states)
        return call(program, states, *others)

    monkeypatch.setattr(vectorised.DeviceProgram, "__call__", watched)
    return used.values()


def assert_close(found, expected):
    xr.testing.assert_allclose(found.posterior, expected.posterior, rtol=1e-6, atol=1e-9)


def test_bundles_hold_one_shape_and_keep_every_worker_busy():
    jobs = {k: Job(None, "a", 4) for k in range(9)} | {"b": Job(None, "b", 4), "x": Job(None), "y": Job(None)}
    assert [list(each) for each in bundles(jobs)] == [[0, 3, 6], [1, 4, 7], [2, 5, 8], ["b"], ["x"], ["y"]]
    assert [len(each) for each in bundles(jobs, least=5)] == [2, 2, 2, 2, 1, 1, 1, 1]


def test_items_that_do_not_fit_at_once_go_in_parts(monkeypatch):
    def function(row):
        return jax.numpy.sort(jax.numpy.outer(row, row).ravel())[-3:]

    items = np.random.default_rng(0).normal(size=(50, 40)).astype("f4")
    monkeypatch.setattr(mapping, "device_memory", lambda _: 200_000)
    with emulating_accelerator():
        found = (mapped := mapping.Mapped(function))(items)
    assert 1 < mapped._at_once.size < 25
    np.testing.assert_allclose(found, mapping.Mapped(function)(items), rtol=1e-6)


def test_each_local_worker_sees_one_gpu_or_none(monkeypatch):
    assert engine.Cluster(device="cpu")._environment(0) == {"JAX_PLATFORMS": "cpu"}
    monkeypatch.setattr(engine, "accelerators", lambda _: [SimpleNamespace(local_hardware_id=k) for k in (0, 1)])
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,2")
    cluster = engine.Cluster()
    assert cluster.gpus == 2 and [cluster._environment(k)["CUDA_VISIBLE_DEVICES"] for k in range(3)] == ["5", "2", "5"]


@pytest.mark.posterior
def test_a_chain_that_fails_takes_only_its_own_fit(device, widths, monkeypatch):
    tasks = {k: Task.of("ms_svar", DATA * (1 + k), {**GIVEN, "draws": 20, "seed": k}) for k in range(3)}
    jobs = {
        k: task.job(partial(lambda task, on: task.running(RunOptions(device=on)), task), task.request(), whole=True)
        for k, task in tasks.items()
    }
    spread = legs.spread

    def spoiled(programs, devices):
        start = list(programs)[4].origin[1]
        start["precision"] = start["precision"] * np.nan
        return spread(programs, devices)

    monkeypatch.setattr(legs, "spread", spoiled)
    ended = dict(ended_jobs(jobs, device))
    assert list(widths) == [9] and isinstance(ended[1], mz.SamplingError) and "In chain 2" in str(ended[1])
    for k in (0, 2):
        assert_close(ended[k].record, tasks[k].run(RunOptions()).record)


@pytest.mark.posterior
def test_a_batch_samples_together_and_each_run_finds_its_own_length(device, widths, monkeypatch, tmp_path):
    def run_here(cluster, jobs, seen, say, results=None):
        for name, found in ended_jobs(jobs, cluster.device or device):
            (results if results is not None else {})[name] = found
            yield name, repr(found) if isinstance(found, Exception) else ""

    monkeypatch.setattr(engine.Cluster, "gpus", 1)
    monkeypatch.setattr(engine.Cluster, "run", run_here)
    monkeypatch.setattr("macrozoo.workflows.runs.write_run", lambda folder, fits, *_: written.update({folder: fits}))
    monkeypatch.setattr("macrozoo.workflows.batches.comparison.write", lambda folder, rows: rows)
    written, grid = {}, {"tightness": [0.2, 0.5], "seed": [0, 1]}
    rows = mz.batch("ms_svar", SLOW, grid=grid, lags=1, chains=2, out=tmp_path, progress=False)
    assert next(iter(widths)) == 8 and len(widths) > 1 and not any(row.failure for row in rows)
    for row in rows[::3]:
        alone = mz.fit(
            "ms_svar", SLOW, lags=1, chains=2, progress=False, **{k: type(grid[k][0])(v) for k, v in row.labels.items()}
        )
        (found,) = written[row.folder].values()
        assert found.record.settings["thin"] == alone.settings["thin"]
        assert_close(found.record, alone._record)


@pytest.mark.posterior
def test_a_backtests_windows_share_a_program_and_so_do_their_benchmarks(device, widths):
    given = {**SMALL, "start": DATA.index[-8], "every": 3, "horizon": 2, "draws": 30}
    found = mz.backtest("ms_svar", DATA, device=device, **given)
    assert list(widths) == [9, 9]
    pd.testing.assert_frame_equal(found.scores, mz.backtest("ms_svar", DATA, **given).scores, rtol=1e-5)


@pytest.mark.posterior
def test_so_do_the_widths_of_a_prior(device, widths):
    found, expected = (
        mz.sensitivity("ms_svar", DATA, "regimes", draws=30, device=on, **SMALL) for on in (device, None)
    )
    assert list(widths) == [9]
    for width, fit in expected.fits.items():
        assert_close(found.fits[width]._record, fit._record)
