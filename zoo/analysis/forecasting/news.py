"""How much each new release moved a forecast (Bańbura and Modugno 2014), with the releases taken in turn."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.analysis.forecasting import conditions, filtering, nowcast
from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.data import mixed, spans
from macrozoo.kernels.errors import InputError, select
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.record.record import Record

_DRAWS = 200
_MOST_RELEASES = 300


def news(
    record: Record,
    newer: InformationSet,
    target: tuple[str, Any, str | None],
    tables: Any,
    particles: int | None,
    draws: int | None,
    seed: int,
) -> pd.DataFrame:
    """`target` is a variable, a date and a unit. Every pass has the same random numbers, so most noise cancels."""
    column, date = _target(newer, *target)
    horizon = whole_number("forecast horizon", max(0, date.ordinal - newer.periods[-1].ordinal), 0)
    horizon = int((newer.ahead(horizon) <= date).sum())
    dates, information = (
        newer.dates.append(newer.ahead(horizon)),
        conditions.continued(newer, tables, newer.ahead(horizon)),
    )
    before, after = (
        data.to_numpy().reshape(len(newer.dates), -1) for data in (record.data.reindex(newer.data.index), newer.data)
    )
    releases = np.argwhere(np.isnan(before) & ~np.isnan(after))
    if len(releases) > _MOST_RELEASES:
        raise InputError(f"There are {len(releases):,} new values, and news takes {_MOST_RELEASES}. Update with fewer.")
    kept = min(dates.get_loc(date), len(newer.dates) - 1, *releases[:, 0]) - (len(newer.dates) - len(newer.periods))
    if kept < 0:
        raise InputError(f"{date} is before the periods that the model explains. Choose one from {newer.periods[0]}.")
    first = filtering.restart(record, newer, kept)

    def expected(values: np.ndarray) -> np.ndarray:
        """(date, series)."""
        ensemble = Ensemble.of(record, "forecasts", draws, _DRAWS, seed, horizon, replace(information, imputes=True))
        found = filtering.with_holes(ensemble, particles, first, kept, values, horizon)
        means = np.full((len(dates), values.shape[1]), np.nan)
        for state_space, part in zip(ensemble.state_spaces, found, strict=True):
            means[len(dates) - part.mean.shape[1] :, state_space.columns] = part.mean.mean(axis=0)
        return nowcast.as_published(means, dates, newer.sums)

    with numerics():
        means, known, place = expected(before), np.where(np.isnan(before), np.nan, after), (dates.get_loc(date), column)
        rows = {("before", "", ""): (np.nan, np.nan, means[place])}
        if not np.array_equal(known, before, equal_nan=True):
            rows["revisions", "", ""] = np.nan, np.nan, (means := expected(known))[place]
        for row, series in releases:
            known[row, series], (unit, variable) = after[row, series], divmod(series, len(newer.variables))
            label = str(dates[row]), (newer.units or [""])[unit], newer.variables[variable]
            rows[label] = after[row, series], means[row, series], (means := expected(known))[place]
    index = pd.MultiIndex.from_tuples(rows, names=["release", "unit", "variable"])
    table = pd.DataFrame(
        rows.values(), index if newer.units else index.droplevel("unit"), ["value", "expected", "forecast"]
    )
    table.insert(2, "surprise", table["value"] - table["expected"])
    table.insert(3, "impact", table["forecast"].diff())
    return table.rename_axis(columns=" ".join(filter(None, [target[2], target[0], f"in {date}"])))


def _target(information: InformationSet, variable: str, date: Any, unit: str | None) -> tuple[int, pd.Period]:
    """Its place among the series, and its period. By default that is the first which has not been published."""
    units, variables, frequency = information.units, information.variables, information.periods.freq
    select("variable", [variable], variables)
    if unit is None and len(units) > 1:
        raise InputError(f"Whose {variable!r}? Give unit=, one of: {', '.join(units)}.")
    column = variables.index(variable) + (units.index(select("unit", [unit], units)[0]) if unit else 0) * len(variables)
    span = mixed.span_of(information.sums.get(column, np.ones(1)))
    known = information.dates[~np.isnan(information.data.to_numpy().reshape(len(information.dates), -1)[:, column])]
    if not len(known):
        raise InputError(f"The fit has no series {variable!r} for {unit!r}. Choose another.")
    try:
        (text,) = spans.texts(known[-1] + span if date is None else date)
    except ValueError:
        raise InputError(f"date is one period, such as '{known[-1] + span}', and not {date!r}.") from None
    last = (touched := spans.periods(text, frequency))[-1]
    if len(touched) > span or last < information.dates[0]:
        raise InputError(f"{text!r} is not one period of {variable!r}. Give one such as '{known[-1] + span}'.")
    return column, last + (-1 - last.ordinal) % span
