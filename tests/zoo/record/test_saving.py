"""Saved runs open whole and give the same results, or are refused by name."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import planted_draws, planted_fit
from saved_runs import FOLDER, results

import macrozoo as mz
from macrozoo.analysis.results import results_of
from macrozoo.models.registry import FOLDERS
from macrozoo.record.saved import FORMAT
from macrozoo.running.folder import write_run

RUNS = sorted(FOLDER.glob("format_*/*"))


def test_every_model_has_a_run_in_todays_format():
    assert {run.name for run in RUNS if run.parent.name == f"format_{FORMAT}"} == set(FOLDERS)


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}/{run.name}")
def test_an_earlier_run_opens_whole_and_survives_another_save(run, tmp_path):
    fit = mz.load(run)
    found = results(fit)
    for name, expected in json.loads((run / "results.json").read_text()).items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-8, atol=1e-12)
    again = mz.load(fit.save(tmp_path / "copy"))
    for name, group in fit._record.groups.items():
        xr.testing.assert_identical(again._record.groups[name], group)
    assert repr(again) == repr(fit) and again.settings == fit.settings and "posterior" in again.idata
    assert ("own/unused" in again._record.posterior) == (run.name == "ms_svar")


@pytest.mark.slow
def test_a_loaded_fit_writes_the_same_report(cli, tmp_path):
    fit = planted_fit(*planted_draws()[:2], names=["Ñ/ü", "=1+1", "NA"])
    loaded = mz.load(fit.save("run"))
    pd.testing.assert_frame_equal(loaded._record.data, fit._record.data)
    xr.testing.assert_identical(loaded.irf(3), fit.irf(3))
    assert cli("report", "run")[0] == 0
    assert (tmp_path / "run" / "report.html").read_bytes() == fit.report("own.html").read_bytes()
    with pytest.raises(mz.InputError, match="overwrite=True"):
        fit.save("run")
    assert fit.save("run", overwrite=True).name == "run"


def test_a_studys_fits_are_opened_by_name(tmp_path):
    write_run(tmp_path, {name: results_of(mz.load(FOLDER / "format_1" / name)) for name in FOLDERS[:2]}, None)
    assert mz.load(tmp_path, "threshold_var").settings["model"] == "threshold_var"
    for name, message in ((None, "several fits. Name one of: ms_svar, threshold_var"), ("ms_var", "ms_svar")):
        with pytest.raises(mz.InputError, match=message):
            mz.load(tmp_path, name)


def replaced(old, new):
    return lambda run: (run / "run.json").write_text((run / "run.json").read_text().replace(old, new))


DAMAGE = {
    "has format 2, and this version": replaced('"format": 1', '"format": 2'),
    "does not describe a run": replaced('"fits"', '"fots"'),
    "an entry is missing or wrong": replaced('"labelling"', '"label"'),
    "model is 'os.system'": replaced('"model": "ms_svar"', '"model": "os.system"'),
    "run.json: it is not valid JSON": replaced("]", ""),
    "There is no run.json": lambda run: (run / "run.json").unlink(),
    "draws.nc: No such file": lambda run: (run / "draws.nc").unlink(),
    "draws.nc: it is not the file": lambda run: (run / "draws.nc").write_bytes((run / "draws.nc").read_bytes()[:-9]),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_newer_or_damaged_run_is_refused_by_name(message, tmp_path):
    DAMAGE[message](run := shutil.copytree(FOLDER / "format_1" / "ms_svar", tmp_path / "run"))
    with pytest.raises(mz.InputError, match=message):
        mz.load(run)


def test_loading_runs_no_code(tmp_path):
    run, trap = shutil.copytree(FOLDER / "format_1" / "ms_svar", tmp_path / "run"), "raise SystemExit"
    manifest = json.loads((run / "run.json").read_text())
    manifest["fits"]["draws"]["settings"]["model_source"] = trap
    (run / "run.json").write_text(json.dumps(manifest))
    (run / "model.py").write_text(trap)
    fit = mz.load(run)
    assert fit.settings["model_source"] == trap and np.isfinite(fit.irf(2, switching=True, pairs=2)).all()
