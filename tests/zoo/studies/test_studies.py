"""Rung 5 on real data: each study from its command, against a sampler that shares no code with this package."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from samples import DATA, needs_data
from statsmodels.tsa.filters.hp_filter import hpfilter

import macrozoo as mz
from macrozoo.data.notices import History
from macrozoo.report import content
from macrozoo.studies import NAMES, study
from macrozoo.studies.euro_us_cycles import series as euro_us
from macrozoo.studies.midas_simulation import design, results

REAL = [name for name in NAMES if study(name).files]


@pytest.mark.parametrize("name", REAL)
def test_a_study_names_every_file_and_column_that_it_needs_and_can_simulate_them(name, cli, tmp_path):
    (status, _, told), lost = cli("study", name), cli("study", name, "--data", ".")[2]
    assert status == 2 and "--simulated" in told and "Cannot read" in lost and told.split("\n", 1)[1] in lost
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]
    for file in mz.simulate_study(name, "made").iterdir():
        columns = pd.read_csv(file, comment="#").columns.drop(["m24", "m60"], errors="ignore")
        assert all(re.search(rf"\b{word}\b", told) for word in (file.name, *columns))
    first = next(iter(study(name).specs))
    assert History.of(study(name).job(first, tmp_path / "made").data)["simulated"]
    file.write_text("mine")
    with pytest.raises(mz.InputError, match="is not simulated"):
        mz.simulate_study(name, "made")
    assert file.read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_every_figure_of_a_simulated_study_is_marked(name, cli, tmp_path, monkeypatch):
    stamps, draw = [], content.png
    monkeypatch.setattr(
        content, "png", lambda figure: stamps.append([t.get_text() for t in figure.texts]) or draw(figure)
    )
    status, out, err = cli("study", name, "--simulated", "--draws=30", "--warmup=30", "--chains=2", "--thin=1")
    assert status == 0 and "SIMULATED" in out, err
    figures = list((tmp_path / "runs" / name / "figures").iterdir())
    assert figures and [texts.count("SIMULATED DATA") for texts in stamps] == [1] * len(figures)
    assert "The data are simulated" in (tmp_path / "runs" / name / "report.html").read_text("utf-8")
    figure = mz.load(tmp_path / "runs" / name, next(iter(study(name).specs))).plot.data()
    assert "SIMULATED DATA" in [text.get_text() for text in figure.texts]


@needs_data
def test_the_studies_samples():
    peru, job = study("emerging_markets").job("PER", DATA).data, study("euro_us_cycles").job("defaults", DATA)
    raw, panel, options = pd.read_csv(DATA / "latam.csv", index_col=[1, 0]).loc["PER"], job.data, job.keywords
    assert peru.shape == (218, 6)
    np.testing.assert_allclose(peru["output"], (100 * (raw["ip"] / raw["ip"].shift(12) - 1))["2003-09":"2021-10"])
    np.testing.assert_allclose(peru["spread"], hpfilter(raw["embi"]["2003-09":"2021-10"].to_numpy(), 129_600)[0])
    levels = pd.read_csv(DATA / "euro_us_cycles.csv", index_col=[1, 0])["ip"]["DEU"]
    assert panel.shape == (270 * 7, 2) and options["weights"].shape[1] == 6
    assert panel.loc[(pd.Period("2009-01"), "DEU"), "output"] == pytest.approx(
        100 * np.log(levels["2009-01"] / levels["2008-12"])
    )


def tables_of(name, folder, *flags):
    command = [sys.executable, "-m", "macrozoo", "study", name, "--data", DATA, "--out", folder, "--quiet", *flags]
    subprocess.run(command, check=True)
    return lambda table: pd.read_csv(folder / "tables" / f"{table}.csv", index_col=0)


@needs_data
@pytest.mark.slow
def test_emerging_markets(tmp_path):
    table = tables_of(
        "emerging_markets", tmp_path / "run", "--draws", "200", "--warmup", "500", "--thin", "4", "--chains", "2"
    )
    fits, paths = table("fits"), table("uncertainty").pivot(columns="time", values="median").T.dropna()
    assert fits.loc["uncertainty peaks in"].str.contains("2020-0[34]").all()
    assert fits.loc["persistence"].astype(float).between(0.62 - 0.03, 0.76 + 0.03).all()
    assert fits.loc["months in stress"].str.rstrip("%").astype(int).between(14, 18).all()
    assert np.linalg.eigvalsh(paths.corr())[-1] / 5 == pytest.approx(0.64, abs=0.02)
    assert table("output_falls").loc["stress over calm"].idxmax() == "Peru" and len(table("findings")) == 16


@needs_data
@pytest.mark.slow
def test_euro_us_cycles_runs_from_its_command(tmp_path):
    table = tables_of("euro_us_cycles", tmp_path / "run", "--draws", "40", "--warmup", "100", "--thin", "1")
    assert len(table("findings")) == 13 and table("scores").stack().between(0, 1).all()


@needs_data
@pytest.mark.slow
def test_euro_us_cycles():
    """At full length: the US recession of 2001 comes and goes only once in a hundred sweeps."""
    fit, references = mz.Fit(study("euro_us_cycles").job("defaults", DATA).run(False)), euro_us.references(DATA)
    by_group, probabilities = (
        fit.regimes(by_group=True).sel(regime=1).to_pandas(),
        fit.regimes().sel(regime=1).to_pandas(),
    )
    areas = [mz.cycles.roc_area(by_group[group], references[group]) for group in ("US", "euro")]
    np.testing.assert_allclose(areas, [0.98, 0.93], atol=0.02)
    assert probabilities.mean().between(0.10 - 0.02, 0.19 + 0.02).all()
    assert probabilities["2008-10":"2009-03"].mean().between(0.8 - 0.1, 0.99).all()


@needs_data
def test_the_later_studies_samples():
    midas, curves = (
        study("uncertainty_panel").job("defaults", DATA),
        study("global_uncertainty").job("yield_curves", DATA),
    )
    raw = pd.read_csv(DATA / "midas_quarterly.csv", index_col=[1, 0]).loc["US"]
    assert midas.data.notna().groupby("unit").any().sum(axis=None) == 112
    theirs = study("uncertainty_panel").job("paper", DATA).data
    growth, ours = 100 * np.log(raw.loc["2005-Q2"] / raw.loc["2005-Q1"]), theirs.loc[(pd.Period("2005Q2"), "US")]
    assert len(ours) == 11 and ours["minus_m2"] == pytest.approx(-growth["m2"])
    assert ours["real_earnings"] == pytest.approx(growth["earnings"] - raw.loc["2005-Q2", "inflation"])
    assert list(midas.keywords["indicators"]) == ["vix", "jln_macro"] and curves.keywords["weights"].shape == (5, 5)
    yields = pd.read_csv(DATA / "yield_curves.csv", index_col=[1, 0]).loc["USA"].loc["1999-01":"2018-07"]
    np.testing.assert_allclose(
        curves.data.xs("USA", level="unit").iloc[:, -3:], mz.nelson_siegel(yields.drop(columns="m360"))
    )


def test_the_simulation_follows_the_papers_equation(tmp_path):
    job = study("midas_simulation").job("persistent", study("midas_simulation").simulated(tmp_path))
    truth, z = (
        design.truth(tmp_path, "persistent"),
        job.keywords["indicators"]["z"].xs("u03", level="unit").to_numpy(),
    )
    y, coefs = job.data["y2"].xs("u03", level="unit").to_numpy(), truth.coefs[11, truth.path[2] - 1]
    errors = y[1:] - (coefs * np.column_stack([np.ones(399), y[:-1], z[5::3], z[4::3], z[3::3]])).sum(axis=1)
    assert errors.std() == pytest.approx(0.1, rel=4.5 / 800**0.5)
    assert (np.diff(truth.path) == 0).mean() == pytest.approx(0.95, abs=4.5 * 0.003)


@pytest.mark.slow
def test_midas_simulation(tmp_path):
    job = study("midas_simulation").job("persistent", study("midas_simulation").simulated(tmp_path))
    fit, truth = mz.Fit(job.run(False)), design.truth(tmp_path, "persistent", 3)
    table = results.coverage(fit, truth)
    assert (abs(table["90%"] - 0.9) < 3.5 * (0.09 / table["intervals"]) ** 0.5).all()
    assert results.rightly_dated(fit, truth) > 0.99 and fit.summary()["r_hat"].max() < 1.05


@needs_data
@pytest.mark.slow
def test_uncertainty_panel():
    fit = mz.Fit(study("uncertainty_panel").job("defaults", DATA, {"thin": 1}).run(False))
    table, probabilities = fit.effect_table().loc["vix"], fit.regimes().sel(regime=1).to_pandas()
    np.testing.assert_allclose(table.loc["US", "gdp"][["median", "sd"]], [[-0.025, 0.008], [-0.003, 0.007]], atol=0.002)
    assert (table["median"].abs().unstack("regime").diff(axis=1)[2] < 0).mean() > 0.95
    assert probabilities.mean(axis=None) == pytest.approx(1 / 3, abs=0.02)
    assert (probabilities["2008-10":"2009-03"].min() > 0.5).sum() == 12


@needs_data
@pytest.mark.slow
def test_global_uncertainty():
    fit = mz.Fit(
        study("global_uncertainty")
        .job("defaults", DATA, {"warmup": 400, "draws": 100, "thin": 2, "chains": 2})
        .run(False)
    )
    path = pd.Series(fit.uncertainty().median(("chain", "draw")), fit._record.periods)
    assert str(path.idxmax()) in ("2008-11", "2008-12", "2009-01")
    assert path.corr(np.log(mz.read(DATA / "uncertainty_proxies.csv")["vix"])) == pytest.approx(0.54, abs=0.1)


@pytest.mark.skipif(not (DATA.parent / "published").is_dir(), reason="the papers' own data are not here")
@pytest.mark.slow
def test_classic_svars_hold_the_published_figures():
    chosen = study("classic_svars")
    long_run, signs, instrumented = (mz.Fit(chosen.job(k, DATA.parent / "published").run(False)) for k in chosen.specs)
    demand = long_run.fevd(39, cumulative="y").sel(variable="y", shock="u", regime=1, horizon=[0, 3, 11, 39])
    low, high = demand.quantile([0.05, 0.95], ("chain", "draw")).values
    assert (low < [0.99, 0.979, 0.676, 0.393]).all() and (high > [0.99, 0.979, 0.676, 0.393]).all()
    assert float(signs.irf(0).sel(variable="ff").median()) == pytest.approx(0.2, abs=0.05)
    np.testing.assert_allclose(instrumented.restrictions().loc["gs1", ["F", "robust F"]], [21.55, 17.64], atol=0.1)
