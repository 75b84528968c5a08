"""A run whose files were edited is refused by the setting's name, whether or not it has digests."""

import json
import shutil

import pytest
from saved_runs import FOLDER

import macrozoo as mz
from macrozoo.running import checkpoint
from macrozoo.running.task import Task

MODELS = ["ms_svar", "threshold_var", "panel_ms_var", "panel_ms_midas", "tvp_gvar"]
EDITS = {
    "frequency": lambda entry: entry.update(frequency="M" if entry["frequency"] != "M" else "Q"),
    "draws": lambda entry: entry["settings"].update(draws=5000),
    "lags": lambda entry: entry["settings"]["options"].update(lags=entry["settings"]["options"]["lags"] + 1),
    "options": lambda entry: entry["settings"].pop("options"),
    "chains": lambda entry: entry["settings"].pop("chains"),
}


def edit(path, key, change):
    content = json.loads(path.read_text("utf-8"))
    change(content[key]["draws"])
    path.write_text(json.dumps(content), "utf-8")


@pytest.mark.parametrize("name", EDITS)
@pytest.mark.parametrize("model", MODELS)
def test_a_released_run_is_checked_against_its_arrays(model, name, tmp_path):
    edit(shutil.copytree(FOLDER / "format_1" / model, tmp_path / "run") / "run.json", "fits", EDITS[name])
    with pytest.raises(mz.InputError, match=rf"run.json: its (\w+ )?{name} .*start a new run"):
        mz.load(tmp_path / "run")


@pytest.mark.parametrize("name", [*EDITS, "seed", "thin"])
def test_a_new_run_is_checked_against_its_digests(name, tmp_path):
    run = mz.load(FOLDER / "format_1" / "ms_svar").save(tmp_path / "run")
    edit(run / "run.json", "fits", EDITS.get(name, lambda entry: entry["settings"].update({name: 77})))
    with pytest.raises(mz.InputError, match=rf"its (\w+ )?{name} "):
        mz.load(run)


@pytest.mark.parametrize("released", [True, False])
@pytest.mark.parametrize("name", ["thin", "warmup", "seed"])
def test_a_checkpoint(name, released, tmp_path):
    if released:
        shutil.copytree(FOLDER.parent / "released/c56909c/checkpoints" / "ms_svar", tmp_path, dirs_exist_ok=True)
    else:
        (tmp_path / "checkpoint.mz").mkdir()
        task = Task.of("ms_svar", mz.load(FOLDER / "format_1" / "ms_svar")._record.data, {"draws": 10})
        checkpoint.begin(tmp_path, {"draws": task}, checkpoint.Purpose())
    edit(tmp_path / "checkpoint.mz" / "work.json", "tasks", lambda entry: entry["settings"].update({name: 77}))
    with pytest.raises(mz.InputError, match=rf"work.json: its [\w ]*{name}.*start a new run"):
        mz.resume(tmp_path)
