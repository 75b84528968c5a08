"""Forecasts and scenarios, as labelled draws."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from macrozoo.analysis import levels
from macrozoo.analysis.forecasting import conditions
from macrozoo.analysis.forecasting.ensemble import Evidence, Outlook
from macrozoo.analysis.summary import FitWarning
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace import forecasting
from macrozoo.kernels.statespace.forecasting import Future, Start
from macrozoo.kernels.statespace.system import LEVEL, REGIME, Course, Hidden
from macrozoo.record.names import PATH_VARIABLE, UNCERTAINTY
from macrozoo.record.record import Record

PATHS = 100
SCENARIO_DRAWS = 1000

_FEWEST_PATHS = 10


@dataclass(frozen=True)
class Scenario:
    """A forecast's arguments. With `hold`, tables that are not given stay at their last values."""

    horizon: int
    conditions: Any = None
    regime: Any = None
    uncertainty: Any = None
    paths: int = PATHS
    draws: int | None = None
    seed: int = 0
    tables: Mapping[str, Any] = field(default_factory=dict)
    hold: bool = False

    @staticmethod
    def of(horizon: int, **keywords: Any) -> "Scenario":
        """From the keywords of `Fit.forecast`. Those that it does not name are tables."""
        named = {
            k: keywords.pop(k)
            for k in ("conditions", "regime", "uncertainty", "paths", "draws", "seed")
            if k in keywords
        }
        return Scenario(horizon, **named, tables=keywords)

    def __post_init__(self) -> None:
        whole_number("paths", self.paths, 1)
        whole_number("forecast horizon", self.horizon, 1)

    @property
    def is_free(self) -> bool:
        return self.conditions is None and self.regime is None and self.uncertainty is None


def own_last(outlook: Outlook, course: Course) -> Hidden:
    return course.own(outlook.d, course.periods - 1)


def forecast(
    record: Record,
    scenario: Scenario,
    evidence: Evidence | None = None,
    last: Callable[[Outlook, Course], Hidden] = own_last,
) -> xr.DataArray:
    evidence = evidence or Evidence.of(record)
    periods, count = evidence.ahead(scenario.horizon), record.regimes
    evidence = conditions.continued(evidence, scenario.tables, periods, scenario.hold)
    values = conditions.conditions(scenario.conditions, evidence, periods)
    regime = conditions.regimes(scenario.regime, evidence, periods, count)
    level = conditions.levels(scenario.uncertainty, evidence, periods)
    usual = None if scenario.is_free and last is own_last else SCENARIO_DRAWS
    with numerics():
        outlook = Outlook.of(record, "forecasts", scenario.draws, usual, scenario.seed, scenario.horizon, evidence)
        found = []
        for course, wanted in zip(outlook.courses, _shared_out(outlook, values), strict=True):
            start = Start(course.periods, outlook.d, last(outlook, course), course.edge(outlook.d, outlook.rng))
            if scenario.is_free:
                found.append(forecasting.free(course, start, scenario.horizon, outlook.rng))
            else:
                pins = conditions.pins(regime[:, course.units], level)
                found.append(forecasting.conditional(course, start, wanted, pins, scenario.paths, outlook.rng))

    result = outlook.by_series([part.y for part in found], periods, "forecast")
    if count > 1:
        path = outlook.by_unit([part.states[REGIME].astype(np.int16) + 1 for part in found], periods, PATH_VARIABLE)
        result = result.assign_coords({PATH_VARIABLE: path, "regimes": count})
    if LEVEL in found[0].states:
        result = result.assign_coords({UNCERTAINTY: outlook.labelled(found[0].states[LEVEL], periods, UNCERTAINTY)})
    doubts = [*_doubts(found, scenario)]
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=3)
    held = [
        name for name in evidence.definition.layout.tables if name in evidence.tables and name not in scenario.tables
    ]
    notes = [f"{', '.join(evidence.tables[name].columns)}: held at the last known values." for name in held]
    notes = [*_method(outlook, found, scenario), *notes, *outlook.notes]
    return levels.labelled(record, result).assign_attrs(warnings="\n".join(doubts), notes="\n".join(notes))


def _shared_out(outlook: Outlook, values: np.ndarray) -> list[np.ndarray]:
    """Each course's conditions. One on a series that repeats another is a condition on that one."""
    evidence, parts = outlook.evidence, []
    names = [f"{unit} {name}".strip() for unit in evidence.units or [""] for name in evidence.variables]
    covered = np.concatenate([course.columns for course in outlook.courses])
    for column in np.setdiff1d(np.flatnonzero(~np.isnan(values).all(axis=0)), covered):
        raise InputError(f"The fit has no series {names[column]!r}. fit.coverage() lists those that it has.")
    for course in outlook.courses:
        own, part = values[:, course.columns], np.full((len(values), len(course.columns)), np.nan)
        for t, column in np.argwhere(~np.isnan(own)):
            source = course.sources[column]
            if part[t, source] != own[t, column] and not np.isnan(part[t, source]):
                raise InputError(
                    f"{names[course.columns[column]]} repeats {names[course.columns[source]]}, so their conditions "
                    "cannot differ. Give one."
                )
            part[t, source] = own[t, column]
        parts.append(part)
    return parts


def _method(outlook: Outlook, found: list[Future], scenario: Scenario) -> Iterator[str]:
    if scenario.is_free:
        return
    effective = min(np.median(part.effective) for part in found)
    feedback = outlook.courses[0].feedback
    yield "The scenario revises neither the parameters nor the past, and any shock may bring it about."
    if feedback and scenario.regime is not None:
        yield "The regime is imposed, whatever the threshold variable does."
    if np.isinf(effective) or (feedback and scenario.conditions is None):
        yield "Its draws are exact."
        return
    how = (
        "The series set the regime, so the conditions are met by a particle filter, which is approximate."
        if feedback
        else "The series are drawn exactly given their hidden states, which are weighted by the conditions."
    )
    yield f"{how} Of each draw's {scenario.paths:,} paths, typically {effective:,.0f} count."


def _doubts(found: list[Future], scenario: Scenario) -> Iterator[str]:
    if lost := np.mean([np.mean(~np.isfinite(part.y).all(axis=(1, 2))) for part in found]):
        yield f"{lost:.1%} of the paths overflow, since their draws are explosive. Ask for a shorter horizon."
    if scenario.is_free:
        return
    if impossible := np.any([part.effective == 0 for part in found], axis=0).mean():
        yield (
            f"In {impossible:.1%} of draws no path reaches those regimes, as when a recession has not lasted its "
            "minimum duration. There they are imposed. Leave the first periods free."
        )
    if 0 < (effective := min(np.median(part.effective) for part in found)) < _FEWEST_PATHS:
        yield (
            f"Typically only {effective:.1f} of each draw's {scenario.paths:,} paths count, so the hidden states do "
            "not adapt fully to the scenario. It is far from what the model expects. Raise paths, or soften it."
        )
