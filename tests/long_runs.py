"""What the tests of checkpoints, devices and batches share. One small shape, so that a process compiles it once."""

import functools
import subprocess
import sys
import time

import xarray as xr
from samples import switching_data

import macrozoo as mz

DATA = switching_data(names=("a", "b"))
SMALL = {"lags": 1, "warmup": 40, "chains": 3, "thin": 2, "progress": False}
# Checkpoints at every turn, so that a short run has many.
EAGER = "from macrozoo.running import journal; journal._SECONDS, journal._MOST_SHARE = 0, 1"


@functools.cache
def unbroken(draws, **changes):
    return mz.fit("ms_svar", DATA, draws=draws, **{**SMALL, **changes})


def assert_same(found, expected):
    assert set(found._record.groups) == set(expected._record.groups)
    for name, group in expected._record.groups.items():
        xr.testing.assert_identical(found._record.groups[name], group)
    assert repr(found) == repr(expected)


def command(*arguments):
    code = f"{EAGER}; from macrozoo.cli import main; main()"
    return subprocess.Popen([sys.executable, "-c", code, *arguments], stderr=subprocess.PIPE, text=True)


def wait_for(condition, process):
    deadline = time.monotonic() + 600
    while not (found := condition()):
        assert process.poll() is None and time.monotonic() < deadline, "the process ended or hung first"
        time.sleep(0.005)
    return found
