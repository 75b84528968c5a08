"""Run by test_full_disk.py, in a process of its own: a failed write must not crash it, then or at its exit."""

import gc
import resource
import signal
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from samples import planted_draws, planted_fit

import macrozoo as mz
from macrozoo.analysis.results import results_of
from macrozoo.record.hdf5 import GuardedFile
from macrozoo.record.record import of_draws
from macrozoo.running.schedule import Schedule
from macrozoo.running.spool import spooled

DRAWS = 300


@contextmanager
def refused_beyond(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        with pytest.raises(mz.InputError, match="Cannot write to .*File too large. .*Free some space"):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    gc.collect()


def caps(file):
    """At the file's opening, half way, and at its closing."""
    size = file.stat().st_size
    return 0, size // 2, size - 1


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def same(record, other):
    return all(group.equals(other.groups[name]) for name, group in record.groups.items())


def parts(record):
    return (of_draws(record, np.full((1, DRAWS), chain), np.arange(DRAWS)[None]) for chain in range(2))


def main(root):
    fit = planted_fit(*planted_draws(2 * DRAWS)[:2])
    record, earlier = fit._record, contents(fit.save(root / "earlier"))
    for cap in caps(root / "earlier" / "draws.nc"):
        with refused_beyond(cap):
            fit.save(root / "earlier", overwrite=True)
        assert contents(root / "earlier") == earlier
    with refused_beyond(3000):
        fit.save(root / "new")
    assert not contents(root / "new")

    # The draws fit, and the manifest does not.
    half = of_draws(record, *np.indices((2, DRAWS // 2)))
    wordy = mz.Fit(replace(half, settings={**record.settings, "model_source": "#" * 4_000_000}))
    results_of(wordy).warnings = ()
    with refused_beyond(3_000_000):
        wordy.save(root / "earlier", overwrite=True)
    assert contents(root / "earlier") == earlier

    schedule, spool = Schedule(DRAWS, 0, 2, 1, 0), root / "new" / "spool.nc"
    with spooled(parts(record), schedule, root / "spool.nc") as whole:
        assert same(record, whole)
    for cap in caps(root / "spool.nc"):
        with refused_beyond(cap), spooled(parts(record), schedule, spool):
            pass
        assert not spool.exists()

    def interrupted(file, content, write=GuardedFile.write):
        signal.raise_signal(signal.SIGINT)
        return write(file, content)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(GuardedFile, "write", interrupted)
        fit.save(root / "new")
    gc.collect()
    assert not contents(root / "new") and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    assert same(record, mz.load(fit.save(root / "elsewhere"))._record)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
