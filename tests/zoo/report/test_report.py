"""Figures, the page and the output folder, on planted draws."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import planted_draws, planted_fit

import macrozoo as mz
from macrozoo.analysis.results import results_of
from macrozoo.data.writing import inert
from macrozoo.models.definition import report_of
from macrozoo.running.folder import check_destination, write_run

NAMES = ["<script>alert(1)</script>", "=1+1", "$x_$ a/b"]
COEFS, COVARIANCE, *_ = planted_draws()
FIT = planted_fit(COEFS, COVARIANCE, names=NAMES)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    write_run(out := tmp_path_factory.mktemp("out"), {"draws": FIT._results}, lambda: report_of(FIT._results))
    return out


def test_the_page_is_self_contained_with_warnings_first(run):
    page = (run / "report.html").read_text("utf-8")
    headings = [
        "Read this first",
        "Regimes",
        "Responses",
        "Variance decomposition",
        "Identification",
        "Forecast",
        "Regimes in real time",
        "Historical decomposition",
        "Posterior predictive check",
        "Parameters",
        "Diagnostics",
        "Settings",
    ]
    assert re.findall("<h2>(.*?)</h2>", page) == headings
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page))
    assert page.count("<img") == 9


def test_names_stay_text_everywhere(run):
    for page in ((run / "report.html").read_text("utf-8"), FIT._repr_html_(), FIT.summary()._repr_html_()):
        assert "<script" not in page
        assert "&lt;script&gt;" in page
    table = pd.read_csv(run / "tables" / "responses.csv")
    assert list(table["shock"][:3]) == [NAMES[0], "'=1+1", NAMES[2]]
    with xr.open_datatree(run / "draws.nc", engine="h5netcdf") as saved:
        assert list(saved["posterior"]["series"].values) == NAMES
        np.testing.assert_array_equal(saved["posterior"]["coefs"].values.reshape(COEFS.shape), COEFS)


def test_tables_and_figures_hold_the_fits_numbers(run):
    table = pd.read_csv(run / "tables" / "responses.csv").query("regime == 2 and horizon == 3").iloc[1]
    draws = FIT.irf(3).sel(regime=2, variable=NAMES[0], shock=NAMES[1])
    np.testing.assert_allclose(table[["q16", "median", "q84"]].astype(float), draws[..., 3].quantile([0.16, 0.5, 0.84]))
    plotted = FIT.plot.irf(3).axes[1].lines[-1].get_ydata()
    np.testing.assert_allclose(plotted, draws.median(("chain", "draw")))


def test_chains_that_disagree_are_drawn_side_by_side():
    path = np.repeat([np.arange(60) < 10, np.arange(60) < 50], 20, axis=0).astype(int)
    path[::3, 55] = 1
    assert len(planted_fit(COEFS, COVARIANCE, path).plot.regimes().axes[0].lines) == 2


@pytest.mark.posterior
def test_a_report_replaces_only_a_report(tmp_path):
    fit, path = planted_fit(COEFS, COVARIANCE[:, :1]), tmp_path / "notes.html"
    path.write_text("mine")
    with pytest.raises(mz.InputError, match="overwrite=True"):
        fit.report(path)
    assert path.read_text() == "mine"
    fit.report(path, overwrite=True)
    assert "Cholesky" in fit.report(path).read_text("utf-8")


def test_overwriting_removes_the_old_run_and_nothing_else(tmp_path):
    folder = tmp_path / "run"
    folder.mkdir()
    for path in (folder / "old.csv", folder / "notes.txt", tmp_path / "outside.txt"):
        path.write_text("kept?")
    (folder / "run.json").write_text(json.dumps({"files": ["old.csv", "../outside.txt"]}))
    with pytest.raises(mz.InputError, match="--overwrite"):
        check_destination(folder, False)
    with pytest.raises(mz.InputError, match="is a file"):
        check_destination(folder / "notes.txt" / "run", True)

    with pytest.raises(ZeroDivisionError):
        write_run(folder, {"draws": results_of(FIT)}, lambda: 1 / 0)
    assert sorted(path.name for path in folder.iterdir()) == ["draws.nc", "notes.txt", "run.json"]
    assert (tmp_path / "outside.txt").exists()


def test_a_negative_figure_among_words_stays_a_number_in_csv():
    cells = ["-0.535", "-1,234.5", "-2.1e-05", "-1+1", "-1.5 (-1.7, -1.4)", "2009-01"]
    found = inert(pd.DataFrame({"-1": cells}))
    assert list(found["'-1"]) == [*cells[:3], "'-1+1", "'-1.5 (-1.7, -1.4)", "2009-01"]
