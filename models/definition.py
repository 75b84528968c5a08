"""What a model's folder gives the rest of the package."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from macrozoo.analysis.results import Results
from macrozoo.kernels.blocks import Block
from macrozoo.kernels.infer.planner import Planner
from macrozoo.kernels.infer.sampler import Move
from macrozoo.kernels.trace.point import Model, Values
from macrozoo.models.inputs import Inputs
from macrozoo.plots.accessor import Plots
from macrozoo.record.record import Record, Specification
from macrozoo.report.comparisons import included_sections
from macrozoo.report.content import Report
from macrozoo.report.fit_report import FitReport


@dataclass(frozen=True, kw_only=True)
class SamplerSpec:
    """How a model is sampled, and what is stored of each draw."""

    # In the order of a sweep. Where two name the same site, the second is a fallback.
    blocks: Sequence[Block]
    # A scattered start, given the function's arguments.
    initial_values: Callable[[Mapping[str, Any], np.random.Generator], Values]
    # Metropolis moves after each sweep: (planner, the function's arguments, points at which to test blocks).
    moves: Callable[[Planner, Mapping[str, Any], Values], tuple[Move, ...]] | None = None
    # Removes arbitrary labels other than the regimes'. Its result is used only if the density is unchanged.
    canonical: Callable[[Values], Values] | None = None
    # The log of how many points that turns into one, given the function's arguments.
    log_copies: Callable[[Mapping[str, Any]], float] | None = None
    # Blocks with normalised densities that no sweep uses, but by which a bridge can integrate their sites out.
    integrable: Sequence[Block] = ()
    # The site whose normal draw has the largest precision matrices, and how many of its first axes number them.
    jointly_normal: Mapping[str, int] = field(default_factory=dict)
    # Deterministic sites that only blocks read. They are not stored.
    hidden: tuple[str, ...] = ()
    # Sites that are too large to store. The law of motion reads each draw as it is made.
    transient: tuple[str, ...] = ()
    # Sites that are stored beside the path, and left out of the summary.
    states: tuple[str, ...] = ()
    # Sites whose prior takes its bounds from the data. Those are stored, and a simulation may go beyond them.
    data_bounded: tuple[str, ...] = ()
    # A fit that finds its own length gives up after so many thousand sweeps in each chain, past the warm-up.
    budget: int = 64


@dataclass(frozen=True, kw_only=True)
class Definition(Specification):
    """A model: its function, how that gets its arguments and is sampled, and what is made of its draws."""

    function: Model
    # What takes its place unless the user gives another, as a recipe does.
    edit: Model | None = None
    inputs: Inputs
    sampler: SamplerSpec
    # Subclass these three to add results and self-checks, figures, and sections of the report.
    results: type[Results] = Results
    plots: type[Plots] = Plots
    report: type[FitReport] = FitReport


def definition_of(record: Record) -> Definition:
    return cast(Definition, record.definition)


def analysed(record: Record) -> Results:
    return definition_of(record).results(record)


def plots_of(results: Results) -> Plots:
    return definition_of(results.record).plots(results)


def report_of(results: Results, command: str | None = None, include: Sequence[Any] = ()) -> Report:
    """A long run's is made from evenly spaced draws. `command` is the one that made the fit."""
    included = included_sections(plots_of(results), include)
    return definition_of(results.record).report(plots_of(results.abridged)).build(command, included)
