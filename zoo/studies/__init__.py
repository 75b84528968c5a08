"""Each paper's figures and tables on real data, and the demo."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from macrozoo.analysis.result import Fit
from macrozoo.kernels.errors import unknown
from macrozoo.report.content import Report

NAMES = ["epu_spillovers", "emerging_markets", "euro_us_cycles"]


@dataclass(frozen=True)
class Study:
    title: str
    # (folder of data, sampler settings that the user gave) -> fits, by the names of their files
    fit: Callable[[Path, Mapping[str, Any]], dict[str, Fit]]
    # (those fits, the command that made them, the folder)
    report: Callable[[Mapping[str, Fit], str, Path], Report]


def study(name: str) -> Study:
    if name not in NAMES:
        raise unknown("study", name, NAMES)
    return import_module(f"macrozoo.studies.{name}").STUDY
