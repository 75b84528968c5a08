"""Compiled code is kept between processes, and a cache that cannot be used costs only time."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from macrozoo.kernels.trace.fingerprint import fingerprinted
from macrozoo.kernels.trace.point import Point
from macrozoo.kernels.xla import compiling, disk_cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    before = jax.config.values["jax_compilation_cache_dir"]
    monkeypatch.setenv("MACROZOO_CACHE", str(tmp_path))
    jax.config.update("jax_compilation_cache_dir", None)
    yield tmp_path / "compiled"
    jax.config.update("jax_compilation_cache_dir", before)
    jax.config.update("jax_enable_compilation_cache", True)
    reset_cache()


def model(y):
    numpyro.sample("y", dist.MultivariateNormal(numpyro.sample("a", dist.Normal()), 4 * jax.numpy.eye(2)), obs=y)


def work():
    """The steps that a program takes, as if in a new process."""
    steps, values = [], {"a": np.float32(1)}
    with pytest.MonkeyPatch.context() as patch:
        for name, label in (("_compiled", "trace"), ("_compile", "compile")):
            step = getattr(compiling, name)
            patch.setattr(compiling, name, lambda *args, step=step, label=label: steps.append(label) or step(*args))
        patch.setattr(compiling, "_executables", {})
        patch.setattr(compiling, "_made", {})
        point = fingerprinted(Point(model, (np.array([1.0, 3.0]),)), values)
        found = compiling.compiled(point.terms_at, values)(values)
    assert found["y"] == pytest.approx(-np.log(8 * np.pi) - 0.5)
    return " and ".join(steps) or "none"


BOTH = "trace and compile"


def test_programs_are_kept_and_a_damaged_or_missing_entry_is_replaced(folder):
    assert (work(), work()) == (BOTH, "none")
    found, code = sorted(folder.iterdir(), key=lambda entry: entry.stat().st_size)
    found.write_bytes(found.read_bytes()[:-20])
    assert (work(), work()) == ("trace", "none")
    code.write_bytes(code.read_bytes()[:-30] + bytes(30))
    assert (work(), work()) == (BOTH, "none")
    code.unlink()
    assert (work(), work()) == (BOTH, "none")


def test_another_process_runs_them_with_lapack(folder):
    work()
    settings = {**os.environ, "JAX_COMPILATION_CACHE_DIR": "", "PYTHONPATH": str(Path(__file__).parent)}
    command = [sys.executable, "-c", "from test_disk_cache import work; print(work())"]
    assert subprocess.run(command, env=settings, capture_output=True, text=True).stdout == "none\n"


def test_a_change_to_the_package_is_traced(folder, monkeypatch):
    work()
    monkeypatch.setattr(compiling, "SOURCE", "another")
    assert work() == "trace"


def test_code_is_never_taken_from_jaxs_own_cache_and_saved_again(folder):
    jax.config.update("jax_compilation_cache_dir", str(folder))
    reset_cache()
    work()
    for entry in (folder / "macrozoo").iterdir():
        entry.unlink()
    jax.clear_caches()
    assert (work(), work()) == (BOTH, "none") and jax.config.values["jax_enable_compilation_cache"]


def test_the_entry_unused_for_longest_makes_room(folder, monkeypatch):
    monkeypatch.setattr(disk_cache, "_MOST_BYTES", 2500)
    for age, key in enumerate("ab"):
        disk_cache.store(key, os.urandom(1000))
        os.utime(disk_cache._file(key), (age, age))
    disk_cache.recall("a")
    disk_cache.store("c", os.urandom(1000))
    assert [key for key in "abc" if disk_cache.recall(key)] == ["a", "c"]


def test_a_folder_that_cannot_be_made_is_passed_over(folder):
    folder.write_text("a file")
    assert (work(), work()) == (BOTH, BOTH) and folder.read_text() == "a file"


def test_it_can_be_turned_off(folder):
    jax.config.update("jax_enable_compilation_cache", False)
    assert (work(), work()) == (BOTH, BOTH) and not folder.exists()
