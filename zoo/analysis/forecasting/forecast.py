"""Forecasts and scenarios, as labelled draws."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from macrozoo.analysis import levels
from macrozoo.analysis.forecasting import conditions
from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.analysis.summary import FitWarning
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace import forecasting
from macrozoo.kernels.statespace.forecasting import Forecast, Start
from macrozoo.kernels.statespace.system import LEVEL, REGIME, Hidden, StateSpace
from macrozoo.record.names import PATH_VARIABLE, UNCERTAINTY, VOLATILITY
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


def own_last(ensemble: Ensemble, state_space: StateSpace) -> Hidden:
    return state_space.own(ensemble.d, state_space.periods - 1)


def forecast(
    record: Record,
    scenario: Scenario,
    information: InformationSet | None = None,
    last: Callable[[Ensemble, StateSpace], Hidden] = own_last,
) -> xr.DataArray:
    information = information or InformationSet.of(record)
    periods, count = information.ahead(scenario.horizon), record.regimes
    information = conditions.continued(information, scenario.tables, periods, scenario.hold)
    values = conditions.conditions(scenario.conditions, information, periods)
    regime = conditions.regimes(scenario.regime, information, periods, count)
    level = conditions.levels(scenario.uncertainty, periods)
    usual = None if scenario.is_free and last is own_last else SCENARIO_DRAWS
    with numerics():
        ensemble = Ensemble.of(record, "forecasts", scenario.draws, usual, scenario.seed, scenario.horizon, information)
        if scenario.uncertainty is not None and not ensemble.state_spaces[0].has_level:
            raise InputError(
                f"{record.definition.name} has no path of uncertainty, which is one Autoregression or RandomWalk named "
                f"{VOLATILITY!r}. Give a series as conditions, or choose a regime."
            )
        found = []
        for state_space, wanted in zip(ensemble.state_spaces, _shared_out(ensemble, values), strict=True):
            start = Start(
                state_space.periods,
                ensemble.d,
                last(ensemble, state_space),
                state_space.origin_lags(ensemble.d, ensemble.rng),
            )
            if scenario.is_free:
                found.append(forecasting.unconditional(state_space, start, scenario.horizon, ensemble.rng))
            else:
                state_conditions = conditions.state_conditions(regime[:, state_space.units], level)
                found.append(
                    forecasting.conditional(state_space, start, wanted, state_conditions, scenario.paths, ensemble.rng)
                )

    result = ensemble.by_series([part.y for part in found], periods, "forecast")
    if count > 1:
        path = ensemble.by_unit([part.states[REGIME].astype(np.int16) + 1 for part in found], periods, PATH_VARIABLE)
        result = result.assign_coords({PATH_VARIABLE: path, "regimes": count})
    if LEVEL in found[0].states:
        result = result.assign_coords({UNCERTAINTY: ensemble.labelled(found[0].states[LEVEL], periods, UNCERTAINTY)})
    doubts = [*_doubts(found, scenario)]
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=3)
    held = [
        name
        for name in information.definition.layout.tables
        if name in information.tables and name not in scenario.tables
    ]
    notes = [f"{', '.join(information.tables[name].columns)}: held at the last known values." for name in held]
    notes = [*_method(ensemble, found, scenario), *notes, *ensemble.notes]
    return levels.labelled(record, result).assign_attrs(warnings="\n".join(doubts), notes="\n".join(notes))


def _shared_out(ensemble: Ensemble, values: np.ndarray) -> list[np.ndarray]:
    """Each state space's conditions. One on a series that repeats another is a condition on that one."""
    information, parts = ensemble.information, []
    names = [f"{unit} {name}".strip() for unit in information.units or [""] for name in information.variables]
    covered = np.concatenate([state_space.columns for state_space in ensemble.state_spaces])
    for column in np.setdiff1d(np.flatnonzero(~np.isnan(values).all(axis=0)), covered):
        raise InputError(f"The fit has no series {names[column]!r}. fit.coverage() lists those that it has.")
    for state_space in ensemble.state_spaces:
        own, part = values[:, state_space.columns], np.full((len(values), len(state_space.columns)), np.nan)
        for t, column in np.argwhere(~np.isnan(own)):
            source = state_space.sources[column]
            if part[t, source] != own[t, column] and not np.isnan(part[t, source]):
                raise InputError(
                    f"{names[state_space.columns[column]]} repeats {names[state_space.columns[source]]}, so their "
                    "conditions cannot differ. Give one."
                )
            part[t, source] = own[t, column]
        parts.append(part)
    return parts


def _method(ensemble: Ensemble, found: list[Forecast], scenario: Scenario) -> Iterator[str]:
    if scenario.is_free:
        return
    effective = min(np.median(part.effective) for part in found)
    feedback, ruled = ensemble.state_spaces[0].feedback, ensemble.state_spaces[0].ruled
    yield "The scenario revises neither the parameters nor the past, and any shock may bring it about."
    if ruled and scenario.regime is not None:
        yield "The regime is imposed, whatever the threshold variable does."
    if np.isinf(effective) or (ruled and scenario.conditions is None):
        yield "Its draws are exact."
        return
    how = (
        f"The series {'set the regime' if ruled else 'act on their own future other than linearly'}, so the "
        "conditions are met by a particle filter, which is approximate."
        if feedback
        else "The series are drawn exactly given their hidden states, which are weighted by the conditions."
    )
    yield f"{how} Of each draw's {scenario.paths:,} paths, typically {effective:,.0f} count."


def _doubts(found: list[Forecast], scenario: Scenario) -> Iterator[str]:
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
