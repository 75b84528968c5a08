"""Spec files and `macrozoo read`, as a user runs them."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from monte_carlo import assert_independent_mean
from samples import DATA, ROOT, needs_data, panel_data, panel_options, switching_data

import macrozoo as mz
from macrozoo.running.specs import jobs, schema

NAMES = ["<script>", "=1+1", "$x_$", "a/b"]
SPEC = """
model = "ms_svar"
sources = ["../in/first.csv", { path = '..\\in\\second.csv', rename = "valor=level" }]
data = { start = 1991 }
options = { lags = 1 }
sampler = { draws = 30, warmup = 20, chains = 2 }
priors.transition = { distribution = "Dirichlet", concentration = [[30, 1], [1, 30]] }

[series]
"<script>" = "demean"
"=1+1" = {}
"$x_$" = {}
"a/b" = { from = "level", transform = "growth" }
"""


@pytest.fixture
def spec(tmp_path):
    data = switching_data(names=NAMES)
    for folder in ("in", "specs"):
        (tmp_path / folder).mkdir()
    data.to_csv(tmp_path / "in" / "first.csv", columns=NAMES[:3])
    (100 + data["a/b"].rename("valor")[:-2]).to_csv(tmp_path / "in" / "second.csv", sep=";", decimal=",")
    (tmp_path / "specs" / "my.toml").write_text(SPEC)
    return tmp_path / "specs" / "my.toml"


@pytest.mark.filterwarnings("always::macrozoo.DataNotice")
@pytest.mark.slow
def test_a_spec_runs_keeps_names_as_text_and_writes_the_spec_that_repeats_it(cli, spec, tmp_path):
    (tmp_path / "runs/a").mkdir(parents=True)
    (tmp_path / "runs/a/spec.toml").write_text("# mine")
    status, _, err = cli("fit", "specs/my.toml", "--out", "runs/a", "--seed", "5", "--quiet", "--overwrite")
    assert (tmp_path / "runs/a/spec.toml").read_text() == "# mine"
    (tmp_path / "runs/a/spec-2.toml").replace(tmp_path / "runs/a/spec.toml")
    assert (status, err) == (0, "Note: The sample was trimmed to 1991Q1 to 2011Q4: 'a/b' ends in 2011Q4.\n")
    page = (tmp_path / "runs/a/report.html").read_text("utf-8")
    assert "<script>" not in page and all(
        text in page for text in ("a/b: % growth", "in levels", "was trimmed", "Dirichlet(concentration=[[30.")
    )
    assert "'=1+1" in (tmp_path / "runs/a/tables/level_responses.csv").read_text("utf-8")
    written = tomllib.loads((tmp_path / "runs/a/spec.toml").read_text("utf-8"))
    assert written["sources"][0] == {"path": "../../in/first.csv"} and written["sampler"]["seed"] == 5

    again = mz.Fit(jobs.job(schema.load(tmp_path / "runs/a/spec.toml")).run(progress=False))
    with xr.open_datatree("runs/a/draws.nc", engine="h5netcdf") as saved:
        assert saved["posterior"]["variable"].values.tolist() == NAMES
        assert (saved["posterior"]["coefs"].values == again._record.posterior["coefs"].values).all()
    (2 * switching_data(names=NAMES)).to_csv(tmp_path / "in" / "first.csv", columns=NAMES[:3])
    with pytest.warns(mz.DataNotice, match="differ from those of the run|trimmed") as found:
        jobs.job(schema.load(tmp_path / "runs/a/spec.toml"))
    assert "differ from those of the run" in str(found[-1].message)


MISTAKES = {
    ("model =", "modle ="): "Unknown key 'modle'. Did you mean 'model'",
    ('model = "ms_svar"', ""): "key model is missing",
    ("draws = 30", "drows = 30"): "key in sampler: 'drows'. Did you mean 'draws'",
    ("draws = 30", 'draws = "30"'): "sampler.draws = '30' is not valid",
    ("rename =", "renam ="): r"key in sources\[2\]: 'renam'",
    ("start = 1991", "start = 1991-01"): "not valid TOML.*line 4",
    ("lags = 1", "lag = 1"): "Did you mean 'lags'",
    ("lags = 1", "draws = 1"): "not a model option",
    ('"growth"', '"np.log(x)"'): "Unknown transform for 'a/b'",
    ('"level", transform', '"levl", transform'): "Did you mean 'level'",
    ('"Dirichlet"', '"os.system"'): "Unknown distribution in priors.transition",
    ("concentration =", "alpha ="): "Unknown parameter in priors.transition",
    ("[[30, 1], [1, 30]]", '"jnp.eye(2)"'): "priors.transition.concentration = .* should be a number",
    ("[[30, 1]", "[[-30, 1]"): "priors.transition is not valid",
    ('"../in/first.csv"', '"..\\\\in\\first.csv"'): "backslash",
    ("first.csv", "lost.csv"): "Cannot read .*lost.csv",
}


@pytest.mark.parametrize("change", MISTAKES, ids=list(MISTAKES.values()))
def test_a_mistake_in_a_spec_is_named(cli, spec, change):
    spec.write_text(SPEC.replace(*change))
    status, _, err = cli("fit", str(spec), "--out", "run")
    assert status == 2 and re.search(MISTAKES[change], err), err


def test_a_panels_spec_finds_its_weights(tmp_path):
    data = panel_data()
    given = panel_options(data)
    data.to_csv(tmp_path / "panel.csv")
    given["weights"].to_csv(tmp_path / "w.csv")
    spec = schema.make(
        {
            "model": "panel_ms_var",
            "sources": str(tmp_path / "panel.csv"),
            "options": {"groups": given["groups"], "weights": str(tmp_path / "w.csv")},
        }
    )
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "spec.toml").write_text(schema.dump(spec, tmp_path / "run"))
    assert '"../w.csv"' in (tmp_path / "run" / "spec.toml").read_text()
    job = jobs.job(schema.load(tmp_path / "run" / "spec.toml"))
    job.task.request()
    pd.testing.assert_frame_equal(job.keywords["weights"], given["weights"])


def test_read_prints_what_was_understood(cli, spec, tmp_path):
    (tmp_path / "odd.csv").write_text("data;kind;=1+1\n01/02/2020;a, b;1,5\n01/03/2020;a, b;-2\n01/03/2020;c;3\n")
    status, _, err = cli("read", "odd.csv")
    assert status == 2 and 'dates="day-first"' in err and "--read OPTION=VALUE" in err
    printed = cli("read", "odd.csv", "--read", 'dates="day-first"', "--read", "where=kind=a, b")
    assert printed == (0, "date,'=1+1\n2020-02,1.5\n2020-03,-2.0\n", "")
    assert cli("read", str(spec))[1].startswith("date,<script>,'=1+1,$x_$,a/b\n1991Q1,")


@needs_data
@pytest.mark.parametrize("page", ["README.md", "docs/index.md"])
def test_the_spec_for_getting_started(page):
    text = re.search(r"```toml\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)[1]
    files = {
        "UNEMPLOY.csv": "fred_UNEMPLOY.csv",
        "US_Policy_Uncertainty_Data.xlsx": "epu_US_Policy_Uncertainty_Data.xlsx",
    }
    if not (DATA.parent / "raw").is_dir():
        pytest.skip("the publishers' files are absent")
    job = jobs.job(schema.make(tomllib.loads(text)).with_paths(lambda name: str(DATA.parent / "raw" / files[name])))
    job.task.request()
    assert job.data.shape == (420, 2) and job.data.notna().all(axis=None)


ANALYSED = """
model = "ms_svar"
sources = "data.csv"
options = { lags = 1, regimes = 1, prior = "flat", intercept = false }
sampler = { draws = 20, warmup = 20, chains = 2 }
identification.instruments.a = "oil price"
scenarios.high = { horizon = 3, conditions.a = [1, nan, 1], shocks = ["a"] }
scenarios.quiet = { start = 2005-01-01, shocks = ["remainder"] }
"""


@pytest.mark.posterior
def test_a_spec_identifies_shocks_and_keeps_scenarios_through_a_resumption(cli, tmp_path):
    (tmp_path / "my.toml").write_text(ANALYSED)
    assert cli("fit", "my.toml", "--out", "run", "--max-minutes", "5", "--quiet")[0] == 0
    data = mz.read(tmp_path / "data.csv")
    (tmp_path / "data.csv").unlink()
    fit = mz.resume(tmp_path / "run", draws=300, progress=False)
    assert fit.irf(2).identical(fit.identified(instruments={"a": data["oil price"]}).irf(2))
    assert (fit.scenario("high").sel(variable="a")[..., ::2] == 1).all() and fit.scenario("quiet").notnull().all()
    series, coefs = data.to_numpy()[:, :3], fit.idata["posterior"]["coefs"].values.reshape(600, 3, 4)
    assert abs(coefs[..., 0]).max() < 1e-15
    assert_independent_mean(coefs[..., 1:].reshape(600, 9), np.linalg.lstsq(series[:-1], series[1:])[0].T.ravel())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('shocks = ["a"]', 'shocks = ["b"]', "In the scenario 'high': Unknown shock 'b'"),
        ("2005-01-01", "1950-01-01", "In the scenario 'quiet': 1950-01-01 is not one of the sample's periods"),
        ("instruments.a", "instruments.z", "Unknown variable in instruments: 'z'"),
        ('instruments.a = "oil price"', "scheme.s = { a = 3 }", "The sign of 'a' for 's' is 3"),
        ("lags = 1", "lags = 1, tightness = 0.5", "belongs to the Minnesota prior"),
    ],
)
def test_a_mistake_in_those_is_named_before_anything_compiles(cli, tmp_path, monkeypatch, old, new, message):
    monkeypatch.setattr("macrozoo.kernels.xla.compiling._compile", None)
    (tmp_path / "my.toml").write_text(ANALYSED.replace(old, new))
    status, _, err = cli("fit", "my.toml", "--out", "run")
    assert status == 2 and message in err and not (tmp_path / "run").exists()
