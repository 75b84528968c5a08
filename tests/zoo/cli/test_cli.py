"""The command line, as a user runs it."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import DATA, needs_data

import macrozoo as mz

SHORT = ["--draws", "30", "--warmup", "20", "--chains", "2", "--seed", "3"]


@pytest.mark.slow
def test_the_printed_source_runs_unedited_and_equals_the_library(cli, tmp_path):
    (tmp_path / "my.py").write_text(cli("source", "ms_svar")[1], "utf-16")  # as PowerShell's > saves it
    options = [
        "--set",
        "lags=2",
        "--set",
        "own_lag=0.5,0",
        "--set",
        "exogenous=oil price",
        "--columns",
        "c,a",
        "--start",
        "1991",
    ]
    status, out, err = cli(
        "fit", "data.csv", "--model", "ms_svar", "--model-file", "my.py", "--out", "my run", *options, *SHORT
    )
    assert status == 0, err
    assert str(tmp_path / "my run" / "report.html") in out
    assert "Sampling: 100/100 sweeps" in err

    data = mz.read("data.csv").loc["1991Q1":]
    direct = mz.fit(
        "ms_svar",
        data[["c", "a"]],
        exogenous=data["oil price"],
        lags=2,
        own_lag=[0.5, 0],
        draws=30,
        warmup=20,
        chains=2,
        seed=3,
    )
    with xr.open_datatree("my run/draws.nc", engine="h5netcdf") as saved:
        np.testing.assert_array_equal(saved["posterior"]["coefs"], direct.idata["posterior"]["coefs"])
    manifest = json.loads((tmp_path / "my run" / "run.json").read_text())
    assert manifest["fits"]["draws"]["settings"]["model_source"] == mz.source("ms_svar")
    assert all((tmp_path / "my run" / name).is_file() for name in manifest["files"])

    status, _, err = cli("fit", "my run/spec.toml", "--out", "again")
    assert status == 2 and "a spec never runs code by itself" in err
    assert cli("fit", "my run/spec.toml", "--out", "again", "--model-file", "my run/model.py", "--quiet")[::2] == (
        0,
        "",
    )
    with xr.open_datatree("again/draws.nc", engine="h5netcdf") as saved:
        np.testing.assert_array_equal(saved["posterior"]["coefs"], direct.idata["posterior"]["coefs"])


FIT = ["fit", "data.csv", "--model", "ms_svar", "--out", "run"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*FIT[:-1], "."], "is not empty"),
        (["fit", "lost.csv", *FIT[2:]], "Cannot read lost.csv"),
        ([*FIT, "--set", "lags"], "OPTION=VALUE"),
        ([*FIT, "--set", "lag=2"], "Did you mean 'lags'"),
        ([*FIT, "--set", "lags=two"], "lags='two' is not valid"),
        ([*FIT, "--set", "draws=5"], "not a model option"),
        ([*FIT, "--draws", "0"], "sampler.draws = '0' is not valid"),
        ([*FIT, "--columns", "a,oil"], "Did you mean 'oil price'"),
        ([*FIT, "--end", "May"], "data.end = 'May' is not valid"),
        ([*FIT, "--model-file", "lost.py"], "Cannot read the model file"),
        ([*FIT, "--model-file", "data.csv"], "The model file failed"),
        (["source", "svar"], "Did you mean 'ms_svar'"),
        (["study", "epu", "--data", ".", "--out", "run"], "epu_spillovers"),
        (["study", "epu_spillovers", "--data", ".", "--simulated"], "Leave one of them out"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(cli, tmp_path, arguments, message):
    status, out, err = cli(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]


def test_list_and_version(cli):
    assert cli("--version")[1] == f"macrozoo {mz.__version__}\n"
    assert all(word in cli("list")[1] for word in ("ms_svar", "tightness=0.2", "epu_spillovers"))


def test_help_imports_nothing_heavy():
    code = "import sys, macrozoo.cli; print({'jax', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


@needs_data
@pytest.mark.slow
def test_the_study_agrees_with_a_separate_sampler(cli):
    status, _, err = cli("study", "epu_spillovers", "--data", str(DATA), "--out", "run")
    assert status == 0, err
    table = pd.read_csv("run/tables/paper_table_1.csv", index_col=[0, 1, 2])
    # Horizons 0, 6 and 12, from a NumPy sampler that shares no code with this package.
    separate = {
        ("epu_us_news", 1, "US uncertainty"): (0.76, 0.65, 0.59),
        ("epu_us_news", 2, "US uncertainty"): (0.72, 0.63, 0.60),
        ("epu_ea", 1, "US uncertainty"): (0.53, 0.49, 0.47),
        ("epu_ea", 2, "US uncertainty"): (0.28, 0.33, 0.34),
        ("epu_ea", 1, "euro uncertainty"): (0.25, 0.16, 0.15),
        ("epu_ea", 2, "euro uncertainty"): (0.53, 0.41, 0.38),
    }
    np.testing.assert_allclose(
        table.filter(like="ours").loc[list(separate)], list(separate.values()), atol=0.04, rtol=0
    )
    assert pd.read_csv("run/tables/summary.csv")["r_hat"].max() < 1.01
    probabilities = pd.read_csv("run/tables/regime_probabilities.csv", index_col=0)
    assert round(probabilities.loc["2008-09":"2009-06", "regime 1"].mean(), 1) == 0.9
