"""Every count has a stated limit, and what cannot fit in memory is refused before it starts."""

import os
import re
import subprocess
import sys
import typing

import numpy as np
import pytest
from samples import ROOT, switching_data

import macrozoo as mz
from macrozoo.kernels import memory
from macrozoo.kernels.limits import LIMITS, whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.models.registry import FOLDERS, definition
from macrozoo.running.task import Task


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on the address space")
@pytest.mark.posterior
def test_absurd_sizes_are_refused_under_caps_on_memory_and_time(tmp_path):
    command = [sys.executable, ROOT / "tests" / "zoo" / "running" / "absurd_sizes.py", tmp_path]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "would need" in done.stdout, done.stdout[-1000:] + done.stderr[-3000:]


def test_the_manual_states_every_limit():
    rows = re.findall(r"(?m)^\| (`.*?) \|.*\| ([\d,]+) \|$", (ROOT / "docs" / "limits.md").read_text("utf-8"))
    assert {name: int(limit.replace(",", "")) for names, limit in rows for name in names.split("`")[1::2]} == LIMITS


@pytest.mark.parametrize("name", FOLDERS)
def test_every_whole_number_option_has_a_limit(name):
    options = definition(name).inputs.options
    counts = [key for key, hint in typing.get_type_hints(options).items() if int in (hint, *typing.get_args(hint))]
    assert "lags" in counts
    for key in counts:
        assert getattr(options(**{key: LIMITS[key]}), key) == LIMITS[key]
        with pytest.raises(ValueError, match="its limit is"):
            options(**{key: LIMITS[key] + 1})


def test_a_limit_itself_is_allowed_and_a_seed_has_none():
    assert whole_number("chains", 10_000, 1) == 10_000 and whole_number("seed", 2**200, 0) == 2**200
    with pytest.raises(mz.InputError, match="chains=10,001 is too many: its limit is 10,000"):
        whole_number("chains", 10_001, 1)


@pytest.mark.parametrize(("keywords", "whole"), [({"max_minutes": 5}, True), ({"until_ess": 400}, True), ({}, False)])
def test_many_draws_are_allowed_under_a_time_limit_or_on_disk(monkeypatch, keywords, whole):
    monkeypatch.setattr(memory, "machine_memory", lambda: 10**9)
    endless, bounded = (Task.of("ms_svar", switching_data(), {"draws": 10**6, **more}) for more in ({}, keywords))
    bounded.require_memory(request := bounded.request(), whole)
    with pytest.raises(mz.InputError, match="at least 3.. GB of memory, and 1.0 GB is all there is.*max_minutes"):
        endless.require_memory(request, whole=True)


@pytest.mark.parametrize("controller", ["", "memory"])
def test_the_cap_of_an_enclosing_control_group_counts(tmp_path, monkeypatch, controller):
    (tmp_path / "job" / "step").mkdir(parents=True)
    for name, text in {
        "job/cap": "123\n",
        "job/step/cap": "max\n",
        "own": f"3:cpu:/\n0:{controller}:/job/step",
    }.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_MEMBERSHIP", str(tmp_path / "own"))
    monkeypatch.setitem(memory._CGROUPS, controller, (str(tmp_path), "cap"))
    assert memory.machine_memory() == 123 + memory.psutil.swap_memory().total


def test_running_out_all_the_same_is_an_input_error():
    with pytest.raises(mz.InputError, match="Memory ran out .*PiB"), numerics():
        np.empty(10**16)
