"""Compiled code is kept between processes, and a cache that cannot be used costs only time."""

import warnings

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from macrozoo.kernels.xla import compiling


@pytest.fixture
def folder(tmp_path, monkeypatch):
    before = jax.config.values["jax_compilation_cache_dir"]
    monkeypatch.setenv("MACROZOO_CACHE", str(tmp_path))
    jax.config.update("jax_compilation_cache_dir", None)
    yield tmp_path / "compiled"
    jax.config.update("jax_compilation_cache_dir", before)
    jax.config.update("jax_enable_compilation_cache", True)
    reset_cache()


def hits():
    """Of the cache on disk, while a function is compiled as if by a new process."""
    events = []
    jax.monitoring.register_event_listener(listener := lambda event, **_: events.append(event))
    compiling._executables.clear()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert compiling.compiled(lambda x: 3 * x + 1, np.ones(2))(np.ones(2)).tolist() == [4, 4]
    finally:
        jax.monitoring.unregister_event_listener(listener)
    assert jax.config.values["jax_compilation_cache_dir"] is None
    return events.count("/jax/compilation_cache/cache_hits")


def test_code_is_kept_and_a_damaged_entry_is_replaced(folder):
    assert (hits(), hits()) == (0, 1)
    (entry,) = folder.glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:-20])
    assert (hits(), hits(), hits()) == (0, 0, 1)


def test_a_folder_that_cannot_be_made_is_passed_over(folder):
    folder.write_text("a file")
    assert (hits(), hits()) == (0, 0) and folder.read_text() == "a file"


def test_it_can_be_turned_off(folder):
    jax.config.update("jax_enable_compilation_cache", False)
    assert (hits(), hits()) == (0, 0) and not folder.exists()
