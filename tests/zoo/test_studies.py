"""Rung 5 on real data: each study from its command, against a sampler that shares no code with this package."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from samples import DATA, needs_data
from statsmodels.tsa.filters.hp_filter import hpfilter

import macrozoo as mz
from macrozoo.studies import study
from macrozoo.studies.euro_us_cycles import series as euro_us


@pytest.mark.parametrize(
    ("name", "file"), [("emerging_markets", "latam.csv"), ("euro_us_cycles", "euro_us_cycles.csv")]
)
def test_a_study_without_its_data_says_what_it_needs(name, file, tmp_path):
    with pytest.raises(mz.InputError, match=f"Cannot read .*{file}.* The study needs"):
        study(name).jobs(tmp_path, {})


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
    assert table("output_falls").loc["stress over calm"].idxmax() == "Peru" and len(table("findings")) == 12


@needs_data
@pytest.mark.slow
def test_euro_us_cycles_runs_from_its_command(tmp_path):
    table = tables_of("euro_us_cycles", tmp_path / "run", "--draws", "40", "--warmup", "100", "--thin", "1")
    assert len(table("findings")) == 13 and table("scores").stack().between(0, 1).all()


@needs_data
@pytest.mark.slow
def test_euro_us_cycles():
    """At full length: the US recession of 2001 comes and goes only once in a hundred sweeps."""
    fit, references = study("euro_us_cycles").job("defaults", DATA).run(False), euro_us.references(DATA)
    by_group, chances = fit.regimes(by_group=True).sel(regime=1).to_pandas(), fit.regimes().sel(regime=1).to_pandas()
    areas = [mz.cycles.roc_area(by_group[group], references[group]) for group in ("US", "euro")]
    np.testing.assert_allclose(areas, [0.98, 0.93], atol=0.02)
    assert chances.mean().between(0.10 - 0.02, 0.19 + 0.02).all()
    assert chances["2008-10":"2009-03"].mean().between(0.8 - 0.1, 0.99).all()
