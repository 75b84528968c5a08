"""Adding a model takes one folder and one line."""

from pathlib import Path

import numpy as np
import pytest
from samples import planted_draws, planted_fit, switching_data

import macrozoo as mz
from macrozoo.models import registry


@pytest.mark.posterior
def test_a_new_model_gets_the_whole_product_and_adds_its_own_results(monkeypatch, cli, tmp_path):
    monkeypatch.setattr(mz.models, "__path__", [*mz.models.__path__, str(Path(__file__).with_name("sixth"))])
    monkeypatch.setattr(registry, "FOLDERS", [*registry.FOLDERS, "toy"])
    data = switching_data()
    mz.fit("toy", data, draws=200, warmup=20, chains=2, out="run", progress=False)
    fit = mz.load("run")

    x = np.column_stack([np.ones(len(data) - 1), data[:-1]])
    np.testing.assert_allclose(fit.persistence(), np.diagonal(np.linalg.lstsq(x, data[1:])[0], -1), atol=0.03)
    assert [step.updater for step in fit.plan.values()] == ["normal block", "gamma block"]
    assert "The toy's series are persistent." in fit.warnings and fit.plot.persistence().axes
    assert np.isfinite(fit.irf(4)).all() and np.isfinite(fit.forecast(4)).all()
    assert cli("report", "run")[0] == 0 and "toy: A toy" in cli("list")[1]
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "Own lags" in page and "Historical decomposition" in page
    with pytest.raises(mz.InputError, match="toy has no effects. It is a result of panel_ms_midas"):
        fit.effects()
    assert not hasattr(planted_fit(*planted_draws()[:2]), "persistence")
