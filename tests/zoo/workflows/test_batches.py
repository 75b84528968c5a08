"""Grids, on a real scheduler and real worker processes."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import psutil
import pytest
from long_runs import DATA, EAGER, SMALL, assert_same, unbroken, wait_for
from samples import ROOT, before, edited

import macrozoo as mz
from macrozoo.kernels.xla import compiling
from macrozoo.workflows.batches import grid

GRID = """
model = "ms_svar"
sources = "data.csv"
sampler = { warmup = 40, draws = 120, thin = 60, chains = 2 }

[grid]
options.lags = { "=<i>$one$" = 1, "too many" = 88 }
sampler.seed = [0, 1]
"""


@pytest.mark.slow
def test_a_batch_outlives_a_worker_and_gives_the_draws_of_serial_runs(cli, tmp_path):
    DATA.rename_axis("date").to_csv("data.csv")
    Path("grid.toml").write_text(GRID)
    Path("my.py").write_text(mz.source("ms_svar"))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=0, **local) as cluster, ThreadPoolExecutor(1) as pool:
        code = f"{EAGER}; from distributed.cli.dask_worker import main; main()"
        flags = ["--no-nanny", "--no-dashboard", "--nthreads", "1", "--host", "127.0.0.1"]
        workers = [psutil.Popen([sys.executable, "-c", code, cluster.scheduler_address, *flags]) for _ in range(2)]

        def kill_mid_job():
            def its_job():
                held = [Path(file.path).parent for file in workers[0].open_files() if file.path.endswith("draws/lock")]
                return next((folder for folder in held if any(folder.glob("*chain-1.npz"))), None)

            folder = wait_for(its_job, workers[0])
            workers[0].kill()
            assert not (folder.parents[2] / "run.json").exists()
            return folder / "plan.npz", (folder / "plan.npz").stat().st_mtime_ns

        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2, workers[0])
            killing = pool.submit(kill_mid_job)
            status, out, err = cli(
                "batch", "grid.toml", "--model-file", "my.py", "--scheduler", cluster.scheduler_address, "--out", "all"
            )
        finally:
            for worker in workers:
                if worker.poll() is None:
                    worker.kill()
                worker.wait()
    plan, written = killing.result()
    assert status == 1 and "Run 3 failed" in err and plan.stat().st_mtime_ns == written

    table = pd.read_csv("all/table.csv", index_col=0)
    assert table["status"].tolist() == ["done", "done", "failed", "failed"]
    assert table.loc[1, "options.lags"] == "'=<i>$one$" and "<i>" not in Path("all/report.html").read_text("utf-8")
    data = mz.read("data.csv")
    for seed in (0, 1):
        serial = mz.fit("ms_svar", data, lags=1, warmup=40, draws=120, thin=60, chains=2, seed=seed)
        assert_same(mz.load(Path("all", table["folder"].iloc[seed])), serial)
        assert table["r_hat"].iloc[seed] == pytest.approx(serial.summary()["r_hat"].max())

    # Nothing is missing, so the scheduler, which has gone, is not needed.
    again = mz.batch("grid.toml", out="all", model_file="my.py", scheduler="tcp://127.0.0.1:1", progress=False)
    assert again["status"].tolist() == table["status"].tolist()


@pytest.mark.slow
def test_a_plain_script_starts_its_own_cluster_and_then_does_what_is_missing(tmp_path):
    (tmp_path / "script.py").write_text("""
import os, macrozoo as mz
from long_runs import DATA, SMALL
print("started")
before = dict(os.environ)
for seeds in ([0], [0, 1]):
    table = mz.batch("ms_svar", DATA, grid={"seed": seeds}, out="all", draws=120, **{**SMALL, "progress": True})
assert before == os.environ
""")
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "tests")}
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout == "started\n" and done.returncode == 0 and "2 runs, and 1 are done" in done.stderr, done.stderr
    for seed, folder in enumerate(pd.read_csv(tmp_path / "all/table.csv")["folder"]):
        assert_same(mz.load(tmp_path / "all" / folder), unbroken(120, seed=seed))


@pytest.mark.posterior
def test_jobs_of_one_shape_share_compiled_code(monkeypatch):
    mz.fit("ms_svar", DATA, **{**SMALL, "draws": 5})
    monkeypatch.setattr(compiling, "_compile", lambda _: pytest.fail("it compiled again"))
    mz.fit("ms_svar", DATA * 2, lags=1, draws=7, warmup=3, chains=2, seed=5, progress=False)


def test_a_run_is_named_by_all_that_decides_its_draws():
    function = edited(before("coefs = numpyro", 'numpyro.sample("own", dist.Normal(0, SCALE))'))

    def name(data=DATA, scale=1.0, **given):
        function.__globals__["SCALE"] = scale
        (cell,) = grid.from_python("ms_svar", data, {"lags": [1]}, given)
        return grid.identity(task := cell.task(), task.request())

    flat, sticky = ({"transition": dist.Dirichlet(np.ones((2, 2)) + stay * np.eye(2))} for stay in (0, 5))
    names = [name(), name(DATA + 1), name(seed=1), name(tightness=0.3), name(priors=flat), name(priors=sticky)]
    names += [name(model=function), name(model=function, scale=2.0)]
    assert len(set(names)) == len(names)
    assert (name(DATA.copy(), max_minutes=5), name(priors=flat)) == (names[0], names[4])


def test_a_grid_file_varies_data_options_priors_and_seeds(cli):
    Path("grid.toml").write_text("""
model = "ms_svar"
options.lags = 1
[grid]
sources = ["data.csv", { path = "data.csv", columns = ["a", "b"] }]
data.start = ["default", "1995Q1"]
priors.transition = { usual = "default", flat = { distribution = "Dirichlet", concentration = [[1, 1], [1, 1]] } }
""")
    cells = grid.from_file(Path("grid.toml"), None)
    first, last = cells[0].task(), cells[-1].task()
    assert len(cells) == 8 and (first.data.shape, last.data.shape) == ((90, 4), (70, 2))
    assert (list(first.priors), list(last.priors), cells[-1].labels["priors.transition"]) == (
        [],
        ["transition"],
        "flat",
    )


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("", [], "no table [grid]"),
        ("[grid]\nlags = [1]", [], "An option is options.NAME"),
        ("[grid]\noptions.lags = 1", [], "must be a list"),
        ("[grid]\noptions.lags = [1, 1]", [], "has 1 twice"),
        ("[grid]\noptions.lag = [1, 2]", [], "Did you mean 'lags'"),
        ("[grid]\nsampler.sed = [1]", [], "Did you mean 'seed'"),
        ("model_file = 'my.py'\n[grid]\nsampler.seed = [1]", [], "never runs code by itself"),
        ("[grid]\nsampler.seed = [1]", ["--workers", "0"], "workers must be a whole number"),
        ("[grid]\nsampler.seed = [1]", ["--out", "."], "does not hold a batch"),
    ],
)
def test_a_mistake_in_a_grid_gets_one_message_and_leaves_nothing(cli, tmp_path, text, flags, message):
    Path("grid.toml").write_text(f'model = "ms_svar"\nsources = "data.csv"\n{text}')
    status, _, err = cli("batch", "grid.toml", *flags)
    assert status == 2 and message in err and len(list(tmp_path.iterdir())) == 2, err
