"""Make .venv if need be, and run tasks in it: python tasks.py demo. It needs only Python, on any platform."""

import argparse
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).absolute().parent
VENV = ROOT / os.environ.get("VENV", ".venv")
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

_PYTEST = ["pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal"]
_INSTALL = ["pip", "install", "--quiet", "--editable"]
# Each task's modules, with their arguments.
TASKS = {
    "install": [],
    "demo": [["macrozoo", "demo"]],
    "notebook": [[*_INSTALL, ".[notebooks]"], ["jupyterlab", "notebooks"]],
    "test": [[*_PYTEST, "-m", "not slow and not posterior"]],
    "posterior": [[*_PYTEST, "-m", "posterior and not slow"]],
    "verify": [_PYTEST],
    "lint": [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy", "build/typed/macrozoo"]],
    "docs": [["zensical", "build", "--strict", "--clean"]],
}


def run(*arguments: str) -> None:
    if status := subprocess.run([PYTHON, "-m", *arguments], cwd=ROOT, check=False).returncode:
        sys.exit(status)


def install() -> None:
    done = VENV / ".installed"
    if done.exists() and done.stat().st_mtime >= (ROOT / "pyproject.toml").stat().st_mtime:
        return
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("macrozoo needs Python 3.11 or later. Run this with a newer one.")
    print(f"Installing into {VENV}. This takes a few minutes, once.", flush=True)
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    run(*_INSTALL, ".[dev]")
    done.touch()


def lay_out() -> None:
    """mypy and the API's page cannot follow the three folders' mapping to one package, so they read a copy."""
    package = ROOT / "build/typed/macrozoo"
    shutil.rmtree(package.parent, ignore_errors=True)
    for folder, place in (("zoo", ""), ("kernels", "kernels"), ("models", "models")):
        shutil.copytree(ROOT / folder, package / place, ignore=shutil.ignore_patterns("__pycache__"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="+", choices=list(TASKS))
    chosen = parser.parse_args().tasks
    install()
    if {"lint", "docs"} & set(chosen):
        lay_out()
    for task in chosen:
        for step in TASKS[task]:
            run(*step)
