"""Every notebook, at a small size. Those that need the papers' data use simulated files where these are absent."""

import nbformat
import pytest
from nbclient import NotebookClient
from samples import ROOT, posterior, slow

FOLDER = ROOT / "notebooks"
# Those of the panels and of batches take over a minute each, however few their draws.
LONG = ("04", "05", "06", "07", "09", "11")


@pytest.mark.parametrize(
    "path",
    [(slow if path.stem.startswith(LONG) else posterior)(path) for path in sorted(FOLDER.glob("*.ipynb"))],
    ids=lambda path: path.stem,
)
def test_a_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells), "Clear the outputs: they may hold data that cannot be shared."
    monkeypatch.setenv("MACROZOO_QUICK", "1")
    monkeypatch.setenv("PYTHONPATH", str(FOLDER), prepend=":")
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.get("data", {}) for cell in cells for output in cell.outputs]
    assert any("image/png" in each for each in shown) and "text/plain" in shown[-1]
    if "own_model" in path.stem:
        assert [each["text/plain"].split(":")[0][-6:] for each in shown[-3:]] == ["passed", "FAILED", "passed"]
