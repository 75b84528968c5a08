"""What a user says about the series' own paths, as linear conditions: values, ranges and averages."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from macrozoo.analysis.forecasting.conditions import entries, path
from macrozoo.analysis.forecasting.ensemble import InformationSet
from macrozoo.analysis.forecasting.levels import Level
from macrozoo.data.dates import to_periods
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.statespace.conditions import Conditions
from macrozoo.kernels.statespace.system import StateSpace

KEYS = ("value", "min", "max", "mean")


class _Row(NamedTuple):
    weights: np.ndarray  # (time,)
    low: float
    high: float
    name: str


def _has_keys(said: Any) -> bool:
    """Otherwise a dictionary holds dated values, and a date has digits."""
    return isinstance(said, Mapping) and any(isinstance(key, str) and key.isalpha() for key in said)


def conditions(given: Any, information: InformationSet, periods: pd.PeriodIndex, levels: Sequence[Level]) -> Conditions:
    """On (time, unit * variable). `levels` say how each series is measured in them."""
    units, names, rows = information.units, information.variables, dict[int, list[_Row]]()
    for unit, name, said in (
        () if given is None else entries(given, "conditions", [unit for unit in units if unit not in names])
    ):
        if name not in names:
            raise unknown("variable in conditions:", name, names)
        if unit is None and len(units) > 1:
            raise InputError(
                f"Whose {name!r} is meant? Name the unit, as in conditions={{({units[0]!r}, {name!r}): ...}}."
            )
        if unit is not None and not units:
            raise InputError(
                f"The conditions name the unit {unit!r}, and this fit has no units. Name the variables alone."
            )
        if unit is not None and unit not in units:
            raise unknown("unit in conditions:", unit, units)
        column = (units.index(unit) if unit else 0) * len(names) + names.index(name)
        rows[column] = _of_series(said, periods, f"{name!r} of {unit!r}" if unit else repr(name), levels[column])
    every = [(column, row) for column in sorted(rows) for row in rows[column]]
    if given is not None and not every:
        raise InputError("The conditions hold no value. Give some, or leave them out.")
    _require_room(len(every), len(periods) * len(levels))
    weights = np.zeros((len(every), len(periods), len(levels)))
    for own, (column, row) in zip(weights, every, strict=True):
        own[:, column] = row.weights
    found = Conditions(weights, *(np.array([row[k] for _, row in every]) for k in (1, 2, 3)))
    return found.some(np.argsort(found.ends, kind="stable"))


def _require_room(count: int, each: int) -> None:
    require_memory(f"{count:,} conditions", 8 * count * each, "Use fewer conditions, or a shorter horizon.")


def _of_series(said: Any, periods: pd.PeriodIndex, what: str, level: Level) -> list[_Row]:
    parts = said if _has_keys(said) else {"value": said}
    for key in parts:
        if key not in KEYS:
            raise unknown(f"key in the conditions on {what}:", key, KEYS)
    value, low, high = (path(parts.get(key), periods, f"the path of {what}") for key in KEYS[:3])
    low, high = np.fmax(np.fmax(low, value), -np.inf), np.fmin(np.fmin(high, value), np.inf)
    for t in np.flatnonzero(low > high):
        raise InputError(f"The conditions on {what} in {periods[t]} leave no room: from {low[t]:g} to {high[t]:g}.")
    _require_room(len(dates := np.flatnonzero(np.isfinite(low) | np.isfinite(high))), len(periods))
    rows = [_Row(1.0 * (np.arange(len(periods)) == t), low[t], high[t], f"{what} in {periods[t]}") for t in dates]
    if "mean" in parts and (not isinstance(parts["mean"], Mapping) or not parts["mean"]):
        raise InputError(f"The mean of {what} takes values by span, as in {{'mean': {{'{periods[-1].year}': 2}}}}.")
    for span, own in parts.get("mean", {}).items():
        rows.append(mean := _mean(span, own, periods, what, level.past))
        if np.linalg.matrix_rank(np.array([row.weights for row in rows])) < len(rows):
            raise InputError(
                f"The condition on {mean.name} is on periods that all have conditions already. Leave one of them free."
            )
    return _in_fitted_units(rows, level, len(periods)) if level.steps and rows else rows


def _mean(span: Any, said: Any, periods: pd.PeriodIndex, what: str, past: np.ndarray) -> _Row:
    """Periods before the path count with their data."""
    ends = span if isinstance(span, tuple) else str(span).replace(" to ", ":").split(":")
    given = [to_periods(pd.Index([str(end).strip()]))[0] for end in (ends[0], ends[-1])]
    first, last = (each.asfreq(periods.freq, end) for each, end in zip(given, ("start", "end"), strict=True))
    name = f"the mean of {what} over {' to '.join(dict.fromkeys(map(str, given)))}"
    if first > last or not periods[0] <= last <= periods[-1]:
        raise InputError(
            f"There is a condition on {name}, and the path covers {periods[0]} to {periods[-1]}. End it there."
        )
    if periods.freqstr == "D" and len(periods) <= periods[-1].ordinal - periods[0].ordinal:
        raise InputError(f"There is a condition on {name}, and weekdays take none on a mean. Give one for each day.")
    before, count = max(0, periods[0].ordinal - first.ordinal), last.ordinal - first.ordinal + 1
    known = past[len(past) - before :].sum() / count
    if before > len(past) or np.isnan(known):
        raise InputError(f"The data lack some of the periods in {name}. Begin it later.")
    bounds = said if isinstance(said, Mapping) else {"min": said, "max": said}
    for key in bounds:
        if key not in KEYS[1:3]:
            raise unknown(f"key of {name}:", key, KEYS[1:3])
    low, high = (path(bounds.get(key), periods[:1], name)[0] for key in KEYS[1:3])
    if low > high or np.isnan([low, high]).all():
        raise InputError(f"The condition on {name} is {said!r}. Give a number, or a min that is below its max.")
    weights = ((periods >= first) & (periods <= last)) / count
    return _Row(weights, np.fmax(low, -np.inf) - known, np.fmin(high, np.inf) - known, name)


def _in_fitted_units(rows: list[_Row], level: Level, horizon: int) -> list[_Row]:
    single = [row.weights.max() == 1 for row in rows]
    for row in rows:
        if level.grows and row.high <= 0:
            raise InputError(
                f"The level of {row.name} cannot be {row.high:g}, since it is positive. Give its own units."
            )
    if (linear := level.linear(horizon)) is None:
        return _by_transforming(rows, single, level, horizon)
    count, constant, matrix = linear
    found = []
    for row, alone in zip(rows, single, strict=True):
        if count and not alone:
            raise InputError(
                f"The series is fitted in logs, so {row.name} is not linear in it. Give a level at a date, or the "
                "mean of its growth."
            )
        if np.isnan(shift := constant[row.weights != 0] @ row.weights[row.weights != 0]):
            raise InputError(f"The data lack the latest level before {row.name}. Leave levels out.")
        with np.errstate(divide="ignore"):
            bounds = np.array([row.low, row.high])
            low, high = np.sort(level.made(bounds.clip(0), count) if count else bounds) - shift
        found.append(_Row(row.weights @ np.nan_to_num(matrix), low, high, row.name))
    return found


def _by_transforming(rows: list[_Row], single: list[bool], level: Level, horizon: int) -> list[_Row]:
    """Per cent changes are known only between known levels."""
    given = np.full(horizon, np.nan)
    for row, alone in zip(rows, single, strict=True):
        given[row.weights.argmax()] = row.low if alone and row.low == row.high else np.nan
    made = level.made(np.r_[level.past, given])[-horizon:]
    for row, alone in zip(rows, single, strict=True):
        if not alone or np.isnan(made[row.weights.argmax()]):
            raise InputError(
                f"The series is fitted in per cent changes, so the condition on {row.name} is not linear in it. Give "
                "exact levels for every period up to then, or conditions on the changes."
            )
    return [row._replace(low=made[row.weights.argmax()], high=made[row.weights.argmax()]) for row in rows]


def shared_out(found: Conditions, state_spaces: Sequence[StateSpace]) -> list[Conditions]:
    """Each state space's conditions. One on a series that repeats another is a condition on that one."""
    columns, parts = found.weights.any(axis=1).argmax(axis=1), []
    for name in found.names[~np.isin(columns, np.concatenate([each.columns for each in state_spaces]))]:
        raise InputError(f"The fit has no series for the condition on {name}. fit.coverage() lists those that it has.")
    for state_space in state_spaces:
        own = found.some(np.isin(columns, state_space.columns))
        own = own._replace(
            weights=own.weights[..., state_space.columns] @ np.eye(len(state_space.columns))[state_space.sources]
        )
        seen: dict[bytes, int] = {}
        for k, weights in enumerate(own.weights):
            first = seen.setdefault(weights.tobytes(), k)
            if (own.low[first], own.high[first]) != (own.low[k], own.high[k]):
                raise InputError(
                    f"{own.names[k]} repeats {own.names[first]}, so their conditions cannot differ. Give one."
                )
        parts.append(own.some(np.array(list(seen.values()), int)))
    return parts
