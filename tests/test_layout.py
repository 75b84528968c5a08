"""The architecture: what installs, what may import what, and what is public."""

import ast
import re
import subprocess
import sys
import tomllib

import pytest
from samples import ROOT

import macrozoo as mz

FOLDERS = {"zoo": "macrozoo", "models": "macrozoo.models", "kernels": "macrozoo.kernels"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_package_list_is_complete():
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for folder, package in FOLDERS.items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert set(tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]) == found


def test_kernels_know_nothing_above_them():
    for path in (ROOT / "kernels").rglob("*.py"):
        for name in imports(path):
            assert name.startswith("macrozoo.kernels.") or not name.startswith(
                ("macrozoo", "pandas", "xarray", "pathlib")
            ), path


def test_models_know_neither_the_zoo_nor_each_other():
    models = {path.parent.name for path in (ROOT / "models").glob("*/__init__.py")}
    for path in (ROOT / "models").rglob("*.py"):
        for name in (name for name in imports(path) if name.startswith("macrozoo")):
            assert name.startswith(("macrozoo.kernels.", "macrozoo.models.")), (path, name)
            assert name.split(".")[2] not in models - {path.parent.name}, (path, name)


def test_only_one_module_touches_arviz():
    users = [path.name for folder in FOLDERS for path in (ROOT / folder).rglob("*.py") if "arviz" in imports(path)]
    assert users == ["arviz_bridge.py"]


def test_importing_changes_no_global_setting():
    code = (
        "import jax, matplotlib, os;"
        "state = lambda: (dict(jax.config.values), dict.copy(matplotlib.rcParams), dict(os.environ));"
        "import numpyro, scipy.stats; first = state(); from macrozoo import *; import macrozoo.commands;"
        "assert all(now[key] == then[key] for then, now in zip(first, state()) for key in then)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "module", [mz, mz.cycles, mz.forecasts, mz.kernels, mz.models], ids=lambda module: module.__name__
)
def test_every_public_name_is_in_the_manual(module):
    manual = "".join(path.read_text("utf-8") for path in (ROOT / "docs").rglob("*.md"))
    if module is mz:
        assert set(mz.__all__) <= set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text("utf-8")))
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert f"`{name}" in manual or f"mz.{name}" in manual, name
