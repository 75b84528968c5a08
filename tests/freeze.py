"""Keep what a release's users may hold, as tests/released/COMMIT. Run this once, under that release:

    python tests/freeze.py COMMIT

Nothing in such a folder may be changed afterwards. `SHA256SUMS` holds that.
"""

import hashlib
import json
import sys
import warnings

import numpy as np
from interface import interface
from samples import ROOT, switching_data
from saved_runs import arguments

import macrozoo as mz
from macrozoo.models.registry import FOLDERS
from macrozoo.running import chains

RELEASES = ROOT / "tests" / "released"
LENGTHS = {"lags": 1, "draws": 12, "warmup": 20, "chains": 2, "thin": 2, "progress": False}
KEPT = 5
SPEC = """\
model = "ms_svar"
sources = [{ path = "data.csv", date = "date" }]

[data]
start = "1991Q1"
end = 2010

[series]
growth = { from = "output", transform = "diff" }
prices = ["diff", "demean"]

[options]
lags = 1
own_lag = { growth = 0.5 }

[priors]
transition = { distribution = "Dirichlet", concentration = [[9, 1], [1, 9]] }

[sampler]
draws = 30
warmup = 30
chains = 2
thin = 2
"""
GRID = """
[grid]
options.tightness = { tight = 0.001, usual = "default" }
sampler.seed = [3]
"""


def inputs(name):
    """Far from 0 and from unit scale, where a default prior that has been corrected since would show."""
    given = {key: value for key, value in arguments(name).items() if key != "model"}
    given["data"] = given["data"] + 700
    if "covariates" in given:
        given["covariates"] = 50 * given["covariates"]
    return given


def _unfinished(name, folder):
    """As a SIGTERM leaves it, with `KEPT` draws in each chain."""
    run = chains.run

    def stopped(lanes, schedule, *others):
        run(lanes, chains.Schedule(**{**vars(schedule), "draws": KEPT}), *others)
        raise SystemExit

    sampling = sys.modules["macrozoo.running.sampling"]
    sampling.run = stopped
    try:
        mz.fit(name, **inputs(name), **LENGTHS, out=folder)
    except SystemExit:
        sampling.run = run


def checksums(folder):
    files = sorted(path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return "".join(
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(folder).as_posix()}\n"
        for path in files
        if path.name != "SHA256SUMS"
    )


def freeze(folder):
    (folder / "models").mkdir(parents=True)
    listed = ",\n".join(f" {json.dumps(name)}: {json.dumps(item)}" for name, item in interface().items())
    (folder / "interface.json").write_text(f"{{\n{listed}\n}}\n", "utf-8")
    switching_data().cumsum().round(6).rename_axis("date").to_csv(folder / "data.csv", lineterminator="\n")
    (folder / "spec.toml").write_text(SPEC, "utf-8")
    (folder / "grid.toml").write_text(SPEC + GRID, "utf-8")
    for name in FOLDERS:
        (folder / "models" / f"{name}.py").write_text(mz.source(name), "utf-8")
        unbroken = mz.fit(name, **inputs(name), **LENGTHS).idata
        _unfinished(name, folder / "checkpoints" / name)
        draws = {**unbroken["posterior"].data_vars, "lp": unbroken["sample_stats"]["lp"]}
        np.savez_compressed(folder / "checkpoints" / f"{name}.npz", **{k: v.values for k, v in draws.items()})
    (folder / "SHA256SUMS").write_text(checksums(folder), "utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    freeze(RELEASES / sys.argv[1])
