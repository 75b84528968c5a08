"""No GPU is needed: sweeps are lowered for one, and the path that it takes is run on CPU devices."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
import xarray as xr
from long_runs import DATA, SMALL, unbroken
from samples import ROOT, slow
from saved_runs import arguments

import macrozoo as mz
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.xla.hardware import emulating_accelerator
from macrozoo.models.registry import FOLDERS
from macrozoo.running import chains
from macrozoo.running.program import CHUNK, clock
from macrozoo.running.progress import Reporter
from macrozoo.running.sampling import Sampling
from macrozoo.running.task import Task
from macrozoo.running.vectorised import vectorised

SAMPLERS = [*((name, sampler) for name in FOLDERS for sampler in ("gibbs", "nuts")), ("threshold_var", "mixed")]
# cuSOLVER's and cuSPARSE's routines, which run on the GPU.
ON_THE_GPU = r"cu(solver|sparse|blas)?_\w+"


def three_chains(program):
    states = jax.tree.map(lambda x: np.zeros((3, *x.shape), x.dtype), program.shapes)
    return (states, {}), clock(program.shapes), np.zeros(CHUNK, int)


def custom_calls(function, *example):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*example).mlir_module()
    return set(re.findall(r"custom_call @([\w.]+)", text))


@pytest.mark.parametrize(
    ("name", "sampler", "tempering"),
    [(*SAMPLERS[0], 0), *(slow(*each, 0) for each in SAMPLERS[1:]), *(slow(name, "gibbs", 3) for name in FOLDERS)],
)
def test_a_sweep_lowers_for_cuda_with_no_host_callback(name, sampler, tempering):
    given = {**arguments(name), "lags": 1, "sampler": sampler, "tempering": tempering}
    task = Task.of(name, given.pop("data"), {key: value for key, value in given.items() if key != "model"})
    with numerics(), emulating_accelerator():
        program = Sampling(task.request(), sampler, task.schedule, jax.devices()[:1], Reporter(False))._program
        calls = custom_calls(vectorised(program), *three_chains(program))
    assert not [call for call in calls if not re.fullmatch(ON_THE_GPU, call)]


def branches(program):
    inner = (each for eqn in program.eqns for each in jax.tree.leaves(eqn.params) if hasattr(each, "eqns"))
    return sum(eqn.primitive.name == "cond" for eqn in program.eqns) + sum(map(branches, inner))


@pytest.mark.parametrize(("name", "sampler"), [("threshold_var", "gibbs"), ("ms_svar", "nuts")])
@pytest.mark.posterior
def test_a_vectorised_sweep_skips_the_steps_that_are_not_due(name, sampler):
    """Its branches on the clock stay branches. `vmap` runs both sides of one that depends on a chain's own state."""
    task = Task.of(name, DATA, {"lags": 1, "sampler": sampler})
    with numerics(), emulating_accelerator():
        program = Sampling(task.request(), sampler, task.schedule, (), Reporter(False))._program
        example = three_chains(program)
        shared = branches(jax.make_jaxpr(vectorised(program))(*example))
        own = branches(jax.make_jaxpr(jax.vmap(program.chunk))(example[0][0], np.zeros((3, CHUNK), int)))
    assert shared - own >= 3  # Storing a draw; and the three moves, or whitening and adaptation.


@pytest.mark.parametrize("name", list(map(slow, FOLDERS)))
def test_an_accelerators_forms_give_the_cpus_draws(name):
    """With no warm-up, since NUTS is whitened by eigenvectors, whose signs turn on rounding."""
    given = {**arguments(name), "lags": 1, "chains": 2, "warmup": 0, "draws": 5, "thin": 1, "progress": False}
    data, given = given.pop("data"), {key: value for key, value in given.items() if key != "model"}
    expected = mz.fit(name, data, **given)._record.posterior
    with emulating_accelerator():
        found = mz.fit(name, data, device=jax.devices()[:1], **given)._record.posterior
    xr.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


@pytest.mark.posterior
def test_a_checkpoint_moves_to_an_accelerator_and_back(tmp_path):
    mz.fit("ms_svar", DATA, draws=20, out=tmp_path, **SMALL)
    with emulating_accelerator():
        mz.resume(tmp_path, draws=70, device=jax.devices()[:1], progress=False)
    found = mz.resume(tmp_path, draws=120, progress=False)
    assert "resumed" not in found.settings
    xr.testing.assert_allclose(found._record.posterior, unbroken(120)._record.posterior, rtol=1e-7)


@pytest.mark.posterior
@pytest.mark.parametrize("sweeps", [(0, 17, 40), (39, 44, 90), (42, 42, 42)])
def test_chains_that_stand_apart_are_vectorised_and_fall_into_step(sweeps):
    task = Task.of("ms_svar", DATA, {"draws": 120, **{key: SMALL[key] for key in SMALL.keys() - {"progress"}}})
    with numerics():
        sampling = Sampling(task.request(), task.sampler, task.schedule, (), Reporter(False))
        goals = dict.fromkeys(sampling._chains, task.schedule)
        for lane, count in zip(sampling._lanes, sweeps, strict=True):
            lane.compile()
            while lane.sweeps < count:
                lane._pace = 1
                lane.turn(goals)
        (lane,) = chains.spread(dict.fromkeys(goals, sampling._program), jax.devices()[:1])
        lane.compile()
        while lane.sweeps < max(sweeps):
            lane.turn(goals)
        assert len({chain.sweeps for chain in lane.chains}) == 1
        chains.run([lane], goals)
        found = sampling.posterior(120, sampling.audit(120)).sites["coefs"]
    np.testing.assert_allclose(found.ravel(), unbroken(120)._record.posterior["coefs"].values.ravel(), rtol=1e-7)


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
from macrozoo.kernels.xla.mapping import InParts

used, compile_ = set(), InParts.compile

def watched(parts, *given):
    call = compile_(parts, *given)
    used.add((*jax.tree.leaves(call(*given))[0].devices(), parts.size))
    return call

InParts.compile = watched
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
