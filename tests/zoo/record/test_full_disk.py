"""A write that fails leaves the process alive, and any earlier run whole."""

import os
import subprocess
import sys

import pytest
from samples import ROOT

from macrozoo.record.hdf5 import GuardedFile


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot cap a file's size")
@pytest.mark.posterior
def test_a_process_survives_a_full_disk_and_saves_elsewhere(tmp_path):
    command = [sys.executable, "-X", "faulthandler", ROOT / "tests" / "zoo" / "record" / "full_disk.py", tmp_path]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "Exception ignored" not in done.stderr, done.stderr[-3000:]
    assert (tmp_path / "elsewhere" / "run.json").is_file()


def test_records_written_after_a_failure_can_be_read_back(tmp_path):
    with GuardedFile(tmp_path / "file") as file:
        file.write(b"abcd")
        file.failure = OSError()
        file.seek(2)
        file.write(b"XYZ")
        file.seek(1)
        file.readinto(found := bytearray(b"?" * 6))
    assert found == b"bXYZ\0\0" and (tmp_path / "file").read_bytes() == b"abcd"
