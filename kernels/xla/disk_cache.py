"""Keep compiled code, and what tracing found, between processes.

JAX's own cache is keyed by the lowered program, so it cannot save the time of tracing. Entries hold code that is run,
as JAX's do, so they are private to the user. One that cannot be read or written costs only time.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from macrozoo.kernels.cache import cache_folder
from macrozoo.kernels.xla.hardware import current_device

_MOST_BYTES = 500_000_000


def _source_digest() -> str:
    """With the files' times, since a process that began before an edit may hold code from both sides of it."""
    packages = map(find_spec, ("macrozoo", "macrozoo.kernels", "macrozoo.models"))
    folders = [Path(package.origin).parent for package in packages if package and package.origin]
    digest = hashlib.sha256()
    for file in sorted({file for folder in folders for file in folder.rglob("*.py") if file.is_file()}):
        digest.update(f"{file} {file.stat().st_mtime_ns}".encode() + file.read_bytes())
    return digest.hexdigest()


# Of this package, for the key of anything that depends on more than a lowered program.
SOURCE = _source_digest()


def recall(key: str, read: Callable[[Any], Any] = lambda item: item) -> Any:
    """What `read` makes of the entry, or None."""
    if file := _file(key):
        with contextlib.suppress(Exception):
            found = read(pickle.loads(zlib.decompress(file.read_bytes())))  # zlib checks its sum first.
            file.touch()
            return found
    return None


def store(key: str, item: Any, write: Callable[[Any], Any] = lambda item: item) -> None:
    """The entries that have been unused for longest make room."""
    if (file := _file(key)) is None:
        return
    with contextlib.suppress(Exception):
        content = zlib.compress(pickle.dumps(write(item)), 1)
        file.parent.mkdir(0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as unfinished:
            unfinished.write(content)
        Path(unfinished.name).replace(file)
        total = 0
        for entry in sorted(file.parent.iterdir(), key=lambda each: -each.stat().st_mtime):
            if (total := total + entry.stat().st_size) > _MOST_BYTES:
                entry.unlink()


def recall_code(key: str) -> Any:
    def load(serialised: tuple[bytes, Any, Any]) -> Any:
        _link_lapack()
        return serialize_executable.deserialize_and_load(*serialised, current_device().client, [current_device()])

    return recall(key, load)


def store_code(key: str, compile_: Callable[[], Any]) -> Any:
    """Returns the code. It must be compiled afresh: on a CPU, code from any cache loses its functions when saved."""
    with _without_jaxs_cache():
        code = compile_()
    store(key, code, serialize_executable.serialize)
    return code


@contextlib.contextmanager
def _without_jaxs_cache() -> Iterator[None]:
    enabled = jax.config.values["jax_enable_compilation_cache"]
    try:
        jax.config.update("jax_enable_compilation_cache", False)
        reset_cache()
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", enabled)
        reset_cache()


@functools.cache
def _link_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers a call to one, and loaded code is never lowered."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype="float32"))


@functools.cache
def _software_and_processor() -> str:
    libraries = [version(name) for name in ("jax", "jaxlib", "numpyro", "numpy", "scipy")]
    instructions = np.show_config(mode="dicts").get("SIMD Extensions")
    return repr((sys.version, libraries, platform.machine(), instructions, os.environ.get("XLA_FLAGS")))


def _file(key: str) -> Path | None:
    """JAX's settings for its own cache turn this one off, or move it."""
    if not jax.config.values["jax_enable_compilation_cache"]:
        return None
    theirs, device = jax.config.values["jax_compilation_cache_dir"], current_device()
    folder = Path(theirs, "macrozoo") if theirs and "://" not in theirs else cache_folder() / "compiled"
    whole = _software_and_processor(), device, device.device_kind, device.client.platform_version, key
    return folder / hashlib.sha256(repr(whole).encode()).hexdigest()
