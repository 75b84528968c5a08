"""Keep compiled code between processes, in JAX's persistent cache. Its settings change only while we compile."""

import contextlib
import shutil
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from macrozoo.kernels.cache import cache_folder

_MOST_BYTES = 500_000_000


@contextlib.contextmanager
def on_disk() -> Iterator[None]:
    """A user who has set JAX's own folder for this, or turned its cache off, keeps that choice."""
    usual, folder = jax.config.values, cache_folder() / "compiled"
    if usual["jax_compilation_cache_dir"] or not usual["jax_enable_compilation_cache"]:
        yield
        return
    with contextlib.suppress(OSError):  # What it holds is run, so it is private.
        folder.mkdir(0o700, parents=True, exist_ok=True)
    ours = {
        "jax_compilation_cache_dir": str(folder),
        "jax_compilation_cache_max_size": _MOST_BYTES,
        "jax_persistent_cache_min_compile_time_secs": 0.0,
    }
    before = {name: usual[name] for name in ours}
    _set(ours)
    try:
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            yield
    finally:
        _set(before)
    for each in raised:
        if "compilation cache" in str(each.message):  # JAX compiles afresh, but never replaces a damaged entry.
            shutil.rmtree(folder, ignore_errors=True)
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def _set(settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()
