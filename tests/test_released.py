"""What users of a release hold goes on working: their programs, model files, specs, grids and checkpoints."""

import json
import shutil

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from freeze import KEPT, LENGTHS, RELEASES, checksums
from interface import breaks, interface
from samples import posterior, slow, switching_data

import macrozoo as mz
from macrozoo.models.inputs import PRIOR_VERSION
from macrozoo.running.editing import load_function
from macrozoo.running.task import Task

FOLDERS = sorted(path for path in RELEASES.iterdir() if path.is_dir())
MODELS = [(folder, path.stem) for folder in FOLDERS for path in sorted((folder / "models").glob("*.py"))]
CORRECTED = ("ms_svar", "threshold_var", "panel_ms_var")
each_release = pytest.mark.parametrize("release", FOLDERS, ids=lambda folder: folder.name)
each_model = pytest.mark.parametrize(("release", "name"), MODELS, ids=lambda item: getattr(item, "name", item))


@each_release
def test_the_fixtures_are_as_they_were_released(release):
    assert checksums(release) == (release / "SHA256SUMS").read_text("utf-8")


@each_release
def test_every_name_argument_and_flag_is_still_there(release):
    released, present = json.loads((release / "interface.json").read_text("utf-8")), interface()
    assert not released.keys() - present.keys()
    # A fit or a spec that gives no lengths finds its own. It still keeps 1,000 draws after 1,000 sweeps of warm-up.
    lengths = [f"the default of {name} was {was}" for name, was in (("draws", 1000), ("warmup", 1000), ("thin", 1))]
    lengths.insert(2, "the default of chains was 4")  # It still is, but on a GPU.
    faults = {name: found for name in released if (found := list(breaks(released[name], present[name])))}
    assert list(faults.values()) == [lengths] * 2 and "macrozoo.fit" in faults


@pytest.mark.parametrize(
    ("present", "fault"),
    [
        ([["a", "POSITIONAL_OR_KEYWORD", "(required)"]], "b is gone"),
        ([["b", "POSITIONAL_OR_KEYWORD", "1"], ["a", "POSITIONAL_OR_KEYWORD", "1"]], "a has moved"),
        ([["a", "POSITIONAL_OR_KEYWORD", "0"], ["b", "KEYWORD_ONLY", "2"]], "the default of b was 1"),
        ([["c", "KEYWORD_ONLY", "(required)"]], "c is new, and has no default"),
    ],
)
def test_a_break_would_be_noticed(present, fault):
    assert fault in breaks([["a", "POSITIONAL_OR_KEYWORD", "(required)"], ["b", "KEYWORD_ONLY", "1"]], present)


def assert_draws_are_the_releases(fit, release, name, count):
    with np.load(release / "checkpoints" / f"{name}.npz") as expected:
        found = {**fit.idata["posterior"].data_vars, "lp": fit.idata["sample_stats"]["lp"]}
        for key, draws in expected.items():
            np.testing.assert_allclose(found[key][:, :count], draws[:, :count], rtol=1e-6, atol=1e-9, err_msg=key)


@pytest.mark.parametrize("draws", [posterior(KEPT), slow(LENGTHS["draws"])], ids=["as it stands", "gone on"])
@each_model
def test_an_unfinished_run_keeps_its_draws_and_its_prior(release, name, draws, tmp_path):
    """The log densities of the kept draws are worked out again, so they show which prior is in force."""
    fit = mz.resume(shutil.copytree(release / "checkpoints" / name, tmp_path / "run"), draws=draws, progress=False)
    assert fit.settings["draws"] == draws and fit.settings["prior_version"] == 1
    assert_draws_are_the_releases(fit, release, name, KEPT)
    assert np.isfinite(fit.idata["sample_stats"]["lp"]).all()
    assert any("from an earlier version" in warning for warning in fit.warnings) == (name in CORRECTED)
    assert mz.load(tmp_path / "run").warnings == fit.warnings


@pytest.mark.posterior
@each_model
def test_a_model_file_is_still_the_model_that_it_was(release, name, tmp_path):
    """A run refuses a function whose density differs from its own at any of its points."""
    run = shutil.copytree(release / "checkpoints" / name, tmp_path / "run")
    work = json.loads((run / "checkpoint.mz" / "work.json").read_text("utf-8"))
    work["tasks"]["draws"].update(needed=["model"], prior_version=PRIOR_VERSION)
    (run / "checkpoint.mz" / "work.json").write_text(json.dumps(work), "utf-8")
    fit = mz.resume(run, model=load_function(release / "models" / f"{name}.py", name), draws=KEPT, progress=False)
    assert_draws_are_the_releases(fit, release, name, KEPT)
    assert np.isfinite(fit.decomposition()).any()
    assert any("as mz.source does" in warning for warning in fit.warnings) == (name in CORRECTED)


@pytest.mark.posterior
@each_release
def test_a_spec_file_runs(release, cli, tmp_path):
    status, _, err = cli("fit", str(release / "spec.toml"), "--out", "run")
    assert status == 0, err
    settings = mz.load(tmp_path / "run").settings
    assert settings["options"]["own_lag"] == {"growth": 0.5} and "Dirichlet" in settings["priors"]["transition"]
    assert (tmp_path / "run" / "report.html").is_file()


@pytest.mark.posterior
@each_release
def test_a_grid_file_runs(release, cli, tmp_path):
    status, _, err = cli("batch", str(release / "grid.toml"), "--out", "runs")
    assert status == 0, err
    runs = pd.DataFrame([mz.load(path.parent).settings for path in (tmp_path / "runs").glob("**/run.json")])
    assert sorted(options["tightness"] for options in runs["options"]) == [0.001, 0.2] and set(runs["seed"]) == {3}


def test_a_functions_own_arguments_outrank_options_that_came_later():
    def mine(y, x, prior="horseshoe", intercept=0.5):
        numpyro.sample("y", dist.Normal(numpyro.sample("level", dist.Normal(intercept, len(prior))), 1), obs=y)

    given = Task.of("ms_svar", switching_data(), {"model": mine, "prior": "mine"}).request().point.kwargs
    assert given["prior"] == "mine" and given["intercept"] == 0.5
