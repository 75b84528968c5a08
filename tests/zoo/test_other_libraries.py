"""What we assume of ArviZ, HDF5, shells and file systems."""

import errno
import shlex
import sys

import arviz as az
import h5py
import numpy as np
import pytest
from saved_runs import FOLDER

import macrozoo as mz
from macrozoo.analysis.arviz_bridge import with_log_likelihood
from macrozoo.record import files, shell
from macrozoo.running.folder import _legal


@pytest.fixture(scope="module")
def fit():
    return mz.load(FOLDER / "format_1" / "ms_svar")


def test_arviz_summarises_a_saved_file_and_finds_our_log_likelihood(fit, tmp_path):
    table = az.summary(az.from_netcdf(fit.save(tmp_path / "run") / "draws.nc"), var_names="coefs", round_to=8)
    np.testing.assert_allclose(
        table["mean"].astype(float), fit.summary().filter(like="coefs[", axis=0)["mean"], atol=1e-6
    )
    found, terms = fit.idata_with_log_likelihood(), fit.log_likelihood()
    np.testing.assert_array_equal(found["log_likelihood"]["y"], terms)
    longer = {
        name: group.isel(draw=np.arange(200) % group.sizes["draw"]).assign_coords(draw=range(200))
        for name, group in (("posterior", fit._record.posterior), ("terms", terms))
    }
    loo = az.loo(with_log_likelihood({"posterior": longer["posterior"]}, longer["terms"]))
    mean = float(terms.mean(("chain", "draw")).sum())
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(mean, rel=0.1)


def test_hdf5_is_never_given_a_name_to_lock(fit, tmp_path, monkeypatch):
    given, begin = [], h5py.File.__init__
    monkeypatch.setattr(
        h5py.File, "__init__", lambda own, name, *a, **k: given.append(name) or begin(own, name, *a, **k)
    )
    assert mz.load(fit.save(tmp_path / "run")).summary().equals(fit.summary())
    assert given and not [name for name in given if isinstance(name, str | bytes) or hasattr(name, "__fspath__")]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cmd", r'''C:\runs\a "C:\my runs\\" "it's & $1"'''),
        ("powershell", r"C:\runs\a 'C:\my runs\' 'it''s & $1'"),
        ("bash", shlex.join([r"C:\runs\a", "C:\\my runs\\", "it's & $1"])),
    ],
)
def test_commands_are_quoted_for_the_users_shell(name, expected, monkeypatch):
    monkeypatch.setattr(shell, "detect_shell", lambda: (name, name))
    assert shell.command(r"C:\runs\a", "C:\\my runs\\", "it's & $1") == expected


def test_names_are_legal_on_windows():
    assert _legal("tables", 'a:b?"c.csv', ["tables/A_B__C.csv"]) == "tables/a_b__c-2.csv"
    assert _legal("tables", "con.csv", []).lower() != "tables/con.csv"


@pytest.mark.parametrize(("code", "cure"), [(errno.EACCES, "open in Excel"), (errno.ENOSPC, "Free some space")])
def test_a_failed_write_names_the_file_and_the_cause(code, cure, tmp_path):
    def fail(path):
        raise OSError(code, "")

    with pytest.raises(mz.InputError, match=f"summary.csv: .*{cure}") as refusal, files.writing(tmp_path):
        files.atomically(tmp_path / "summary.csv", fail)
    assert ("space" in str(refusal.value)) == (code == errno.ENOSPC)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has other locks")
def test_a_drive_with_no_locks_is_not_taken_for_another_process(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "")

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.raises(mz.InputError, match="no file locks"), files.locked(tmp_path / "lock", tmp_path):
        pass
