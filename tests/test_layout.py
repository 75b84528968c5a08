"""The architecture: what installs, what may import what, and what is public."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest
from samples import ROOT

import macrozoo as mz
from macrozoo.models.registry import FOLDERS as MODELS

FOLDERS = {"zoo": "macrozoo", "models": "macrozoo.models", "kernels": "macrozoo.kernels"}
# Each imports only from those after it.
LAYERS = [
    *("__main__", "cli", "studies", "workflows", "cycles", "forecasts", "results", "running", "models"),
    *("report", "plots", "analysis", "record", "data"),
    *(f"kernels.{name}" for name in ("statespace", "infer", "blocks", "trace", "steps", "distributions")),
    *("kernels.sampling", "kernels.xla"),
    "kernels",
]
MODULES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(".__init__"): path
    for folder, package in FOLDERS.items()
    for path in (ROOT / folder).rglob("*.py")
}
# These only name what is public, and load it on first use.
FACADES = ("macrozoo", "macrozoo.kernels")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(module):
    """The package's modules that one imports, at its top or inside a function."""
    for name in imports(MODULES[module]):
        if name.startswith("macrozoo."):
            yield name if name in MODULES else name.rpartition(".")[0]


def layer(module):
    return next(rank for rank, name in enumerate(LAYERS) if f"{module}.".startswith(f"macrozoo.{name}."))


def test_imports_go_one_way():
    graph = {module: set(own_imports(module)) for module in MODULES if module not in FACADES}
    assert not [(module, name) for module, names in graph.items() for name in names if layer(name) < layer(module)]
    assert not [module for module, names in graph.items() if "macrozoo.kernels" in names and ".kernels." in module]
    TopologicalSorter(graph).prepare()  # It raises if there is a cycle.


def test_kernels_know_no_tables_and_no_files_but_their_compiled_code():
    for path in set((ROOT / "kernels").rglob("*.py")) - {ROOT / "kernels/cache.py", ROOT / "kernels/xla/disk_cache.py"}:
        assert not [name for name in imports(path) if name.startswith(("pandas", "xarray", "pathlib"))], path


def test_only_a_model_and_the_studies_import_that_model():
    for module in MODULES:
        if not module.startswith("macrozoo.studies"):
            models = {name.split(".")[2] for name in own_imports(module) if name.startswith("macrozoo.models.")}
            assert models & set(MODELS) <= set(module.split(".")[2:3]), module


def test_shared_code_reads_no_private_part_of_a_fit():
    for module, path in MODULES.items():
        if module != "macrozoo.analysis.results":
            assert not re.search(r"(?<!self)(?<!other)\._(record|results)\b", path.read_text("utf-8")), module


def test_the_internals_of_jax_are_used_in_one_folder():
    unstable = r"jax\.(_src|core|extend|experimental|interpreters)\b|\"xla_"
    for module, path in MODULES.items():
        assert module.startswith("macrozoo.kernels.xla") or not re.search(unstable, path.read_text("utf-8")), module


def test_only_one_module_touches_arviz():
    users = [path.name for folder in FOLDERS for path in (ROOT / folder).rglob("*.py") if "arviz" in imports(path)]
    assert users == ["arviz_bridge.py"]


def test_importing_changes_no_global_setting():
    code = (
        "import jax, matplotlib, os;"
        "state = lambda: (dict(jax.config.values), dict.copy(matplotlib.rcParams), dict(os.environ));"
        "import numpyro, scipy.stats; first = state(); from macrozoo import *; import macrozoo.cli.commands;"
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
