"""No GPU is needed: sweeps are lowered for one, and the path that it takes is run on CPU devices."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
import xarray as xr
from long_runs import unbroken
from samples import ROOT, slow
from saved_runs import arguments

import macrozoo as mz
from macrozoo.kernels.numerics import numerics
from macrozoo.models.registry import FOLDERS
from macrozoo.running import chains
from macrozoo.running.program import CHUNK
from macrozoo.running.progress import Reporter
from macrozoo.running.sampling import Sampling
from macrozoo.running.task import Task

SAMPLERS = [*((name, sampler) for name in FOLDERS for sampler in ("gibbs", "nuts")), ("threshold_var", "mixed")]
# cuSOLVER's and cuSPARSE's routines, which run on the GPU.
ON_THE_GPU = r"cu(solver|sparse|blas)?_\w+"


def custom_calls(function, *example):
    text = jax.export.export(jax.jit(jax.vmap(function)), platforms=["cuda"])(*example).mlir_module()
    return set(re.findall(r"custom_call @([\w.]+)", text))


@pytest.mark.parametrize(
    ("name", "sampler", "tempering"),
    [(*SAMPLERS[0], 0), *(slow(*each, 0) for each in SAMPLERS[1:]), *(slow(name, "gibbs", 3) for name in FOLDERS)],
)
def test_a_sweep_lowers_for_cuda_with_no_host_callback(name, sampler, tempering):
    given = {**arguments(name), "lags": 1, "sampler": sampler, "tempering": tempering}
    task = Task.of(name, given.pop("data"), {key: value for key, value in given.items() if key != "model"})
    with numerics():
        program = Sampling(task.request(), sampler, task.schedule, jax.devices()[:1], Reporter(False))._program
        example = jax.tree.map(lambda x: np.zeros((3, *x.shape), x.dtype), (program.shapes, np.zeros(CHUNK, int)))
        calls = custom_calls(program.chunk, *example)
    assert not [call for call in calls if not re.fullmatch(ON_THE_GPU, call)]


def test_a_callback_would_be_noticed():
    with pytest.raises((NotImplementedError, ValueError), match="callback|different from the lowering platform"):
        custom_calls(lambda x: jax.pure_callback(np.sin, x, x, vmap_method="sequential"), np.zeros((3, 2), "f4"))


def test_draws_do_not_depend_on_the_threads_or_the_other_chains(monkeypatch):
    expected = unbroken(120)._record.posterior
    monkeypatch.setattr(chains, "cores", lambda: 1)
    xr.testing.assert_identical(unbroken(120, chains=2)._record.posterior, expected.isel(chain=[0, 1]))


@pytest.mark.slow
def test_chains_sharded_over_devices_give_the_same_draws(tmp_path):
    code = """
import sys, jax, macrozoo as mz
from long_runs import DATA, SMALL
from macrozoo.running import chains

used, call = set(), chains.Lane._call

def watched(lane, function, arguments):
    def recorded(*given):
        result = function(*given)
        used.add((*jax.tree.leaves(result)[0].devices(), len(arguments)))
        return result
    return call(lane, recorded, arguments)

chains.Lane._call = watched
mz.fit("ms_svar", DATA, draws=70, device=jax.devices()[1:], out=sys.argv[1], **SMALL)
assert used == {(jax.devices()[1], 2), (jax.devices()[2], 1)}, used
"""
    settings = {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu", "PYTHONPATH": str(ROOT / "tests")}
    subprocess.run([sys.executable, "-c", code, tmp_path], env={**os.environ, **settings}, check=True)
    found = mz.resume(tmp_path, draws=120, progress=False)._record.posterior
    xr.testing.assert_allclose(found, unbroken(120)._record.posterior, rtol=1e-7)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a GPU")
@pytest.mark.parametrize(("device", "message"), [("gpu", r"finds no GPU.*macrozoo\[cuda\]"), ("GPU", "mean 'gpu'")])
def test_a_missing_device_is_a_clear_error(cli, tmp_path, device, message):
    status, _, err = cli("fit", "data.csv", "--model", "ms_svar", "--out", "run", "--device", device)
    assert status == 2 and re.search(message, err) and not (tmp_path / "run").exists()
