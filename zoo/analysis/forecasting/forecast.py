"""Forecasts and scenarios, as labelled draws."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from macrozoo.analysis import levels as measures
from macrozoo.analysis.forecasting import conditions, drivers, levels, nowcast, plausibility, series_conditions
from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.analysis.forecasting.paths import annotated, labelled_paths, with_losses
from macrozoo.analysis.structural import StructuralShocks
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace import forecasting, structural
from macrozoo.kernels.statespace.conditions import Conditions
from macrozoo.kernels.statespace.forecasting import Forecast, Start
from macrozoo.kernels.statespace.structural import Drivers
from macrozoo.kernels.statespace.system import Hidden
from macrozoo.record.names import VOLATILITY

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
    shocks: Any = None
    levels: bool = False
    paths: int = PATHS
    draws: int | None = None
    seed: int = 0
    tables: Mapping[str, Any] = field(default_factory=dict)
    hold: bool = False

    @staticmethod
    def of(horizon: int = 12, **keywords: Any) -> "Scenario":
        """From the keywords of `Fit.forecast`. Those that it does not name are tables."""
        named = {k: keywords.pop(k) for k in conditions.ARGUMENTS if k in keywords}
        return Scenario(horizon, **named, tables=keywords)

    def __post_init__(self) -> None:
        whole_number("paths", self.paths, 1)
        whole_number("forecast horizon", self.horizon, 1)
        if not isinstance(self.levels, bool):
            raise InputError(f"levels is True or False, not {self.levels!r}.")
        if self.shocks is not None and self.conditions is None:
            raise InputError("shocks names those that bring the conditions about, and there are none. Give conditions.")

    @property
    def is_free(self) -> bool:
        return self.conditions is None and self.regime is None and self.uncertainty is None


# Each state space's hidden states in its last period.
Last = Callable[[Ensemble], list[Hidden]]


def own_last(ensemble: Ensemble) -> list[Hidden]:
    return [state_space.own(ensemble.d, state_space.periods - 1) for state_space in ensemble.state_spaces]


def forecast(
    source: StructuralShocks, scenario: Scenario, information: InformationSet | None = None, last: Last = own_last
) -> xr.DataArray:
    return _forecast(source, scenario, information, last)[0]


def nowcast_of(
    source: StructuralShocks,
    scenario: Scenario,
    horizon: int | None,
    information: InformationSet | None = None,
    last: Last = own_last,
) -> xr.DataArray:
    """From the start of the ragged edge to the `horizon`, which takes the place of the scenario's own."""
    information = information or InformationSet.of(source.record)
    horizon = nowcast.usual_horizon(information) if horizon is None else whole_number("forecast horizon", horizon, 0)
    if not (count := nowcast.edge(information) + horizon):
        raise InputError("The data end with every series, so there is nothing to nowcast. Give a horizon of 1 or more.")
    scenario = replace(scenario, horizon=max(horizon, 1), hold=scenario.hold or not horizon)
    ahead, ensemble = _forecast(source, scenario, information, last)
    past = information.known()[None] if ensemble.completed is None else ensemble.completed
    past = np.broadcast_to(past, (len(ensemble.d), *past.shape[1:]))[:, -2 * nowcast.LONGEST_EDGE :]
    values = np.concatenate([past, ahead.values.reshape(len(past), scenario.horizon, -1)[:, :horizon]], axis=1)
    dates = information.dates.append(information.ahead(horizon))[-values.shape[1] :]
    values = nowcast.as_published(values, dates, information.sums)[:, -count:]
    found = ensemble.labelled(values, dates[-count:], "nowcast", **information.across())
    return measures.labelled(source.record, found, published=True).assign_attrs(ahead.attrs if horizon else {})


def _forecast(
    source: StructuralShocks, scenario: Scenario, information: InformationSet | None, last: Last
) -> tuple[xr.DataArray, Ensemble]:
    source = source if scenario.shocks is None else source.resampled
    record = source.record
    information = information or InformationSet.of(record)
    periods, count = information.ahead(scenario.horizon), record.regimes
    information = conditions.continued(information, scenario.tables, periods, scenario.hold)
    measured = levels.of_series(record.settings, record.periods[-1], information, periods[0], scenario.levels)
    wanted = series_conditions.conditions(scenario.conditions, information, periods, measured)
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
        spaces, rng, found, distances = ensemble.state_spaces, ensemble.rng, [], []
        chosen = (
            [Drivers()] * len(spaces)
            if scenario.shocks is None
            else drivers.of(source, ensemble, scenario.shocks, wanted)
        )
        shared = series_conditions.shared_out(wanted, spaces)
        for state_space, hidden, own, driving in zip(spaces, last(ensemble), shared, chosen, strict=True):
            start = Start(state_space.periods, ensemble.d, hidden, state_space.origin_lags(ensemble.d, rng))
            if scenario.is_free:
                found.append(forecasting.unconditional(state_space, start, scenario.horizon, rng))
                continue
            given = state_space, start, own, conditions.state_conditions(regime[:, state_space.units], level)
            if own.count:
                distances.append(structural.distances(*given, driving, rng.spawn(1)[0]))
            if scenario.shocks is None:
                found.append(forecasting.conditional(*given, scenario.paths, rng))
            else:
                found.append(structural.scenario(*given, driving, scenario.paths, rng))

    result = labelled_paths(record, ensemble, found, periods, "forecast", measured if scenario.levels else None)
    held = [
        conditions.own_columns(information, name)
        for name in information.definition.layout.tables
        if name in information.tables.keys() - scenario.tables.keys()
    ]
    notes = [*_method(ensemble, found, scenario, wanted)]
    doubts = [*(_doubts(found, scenario) if scenario.shocks is None else _few_count(found, scenario))]
    if distances:
        figures = plausibility.figures(distances, wanted.weights[0].size)
        result = result.assign_attrs(figures)
        notes.append(plausibility.sentence(figures))
        doubts += plausibility.doubts(figures) if scenario.shocks is not None else []
    notes += [f"{', '.join(names)}: held at the last known values." for names in held if names]
    result = annotated(result, [*notes, *ensemble.notes], doubts)
    return (result if scenario.shocks is None else with_losses(source, result)), ensemble


def _method(ensemble: Ensemble, found: list[Forecast], scenario: Scenario, wanted: Conditions) -> Iterator[str]:
    if scenario.is_free:
        return
    effective = min(np.median(part.effective) for part in found)
    feedback, ruled = ensemble.state_spaces[0].feedback, ensemble.state_spaces[0].ruled
    if scenario.shocks is not None:
        yield (
            f"The scenario is brought about by {drivers.listed(scenario.shocks)} alone. The other shocks and the "
            "hidden states keep their distribution, and it revises neither the parameters nor the past."
        )
        yield from (
            ["Any regime is imposed, and says nothing of those before it."] if scenario.regime is not None else []
        )
        yield from ["The series act on their own regime, so the shocks are found by iteration."] if feedback else []
        return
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
        if wanted.points.all()
        else "Values in the ranges are drawn with the hidden states, and weighted by all the conditions."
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
    yield from _few_count(found, scenario)


def _few_count(found: list[Forecast], scenario: Scenario) -> Iterator[str]:
    if 0 < (effective := min(np.median(part.effective) for part in found)) < _FEWEST_PATHS:
        yield (
            f"Typically only {effective:.1f} of each draw's {scenario.paths:,} paths count, so the hidden states do "
            "not adapt fully to the scenario. It is far from what the model expects. Raise paths, or soften it."
        )
