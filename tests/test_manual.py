"""The manual's code examples, page by page, with short chains. A block fenced as `py` needs a cluster or a network."""

import re
import subprocess
import sys
import tomllib

import pytest
from samples import ROOT

BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    path
    for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if BLOCK.search(path.read_text("utf-8"))
]
SHORT = """
from macrozoo.running.task import Task
usual = Task.of
def short(name, data, keywords, spec=None):
    lengths = {"draws": (keywords.get("draws") or 1000) // 20 + 25, "warmup": 50, "thin": 1}
    return usual(name, data, {**keywords, **lengths}, spec)
Task.of = short
"""


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_examples_run(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join([SHORT, *BLOCK.findall(page.read_text("utf-8"))]), "utf-8")
    done = subprocess.run([sys.executable, "-W", "ignore", "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


def test_the_citation_has_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
