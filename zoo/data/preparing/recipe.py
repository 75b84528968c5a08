"""`mz.prepare`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from macrozoo.data import panel
from macrozoo.data.dates import FREQUENCIES, is_weekdays, without_gaps
from macrozoo.data.notices import History, collected, notice
from macrozoo.data.preparing import transforms
from macrozoo.data.preparing.choices import Recipe, Series, period
from macrozoo.data.preparing.sources import Source, owners
from macrozoo.data.reading.grid import check_size
from macrozoo.data.reading.reader import read
from macrozoo.data.validation import validated
from macrozoo.kernels.errors import InputError, unknown


class _Raw(NamedTuple):
    """One unit's series before its steps, which leave it values from period `first` to `last`."""

    dates: pd.PeriodIndex
    values: np.ndarray
    steps: list[transforms.Step]
    first: int
    last: int
    frequency: str

    def ends(self, frequency: str) -> tuple[int, int]:
        """Its first and last periods, at the table's frequency."""
        first, last = (pd.Period(ordinal=each, freq=self.frequency) for each in (self.first, self.last))
        return first.asfreq(frequency, "start").ordinal, last.asfreq(frequency, "end").ordinal


def prepare(
    *sources: Any,
    series: Mapping[str, Any] | Sequence[str] | None = None,
    transform: str | Sequence[str] = (),
    frequency: str | None = None,
    aggregate: str = "mean",
    start: Any = None,
    end: Any = None,
    units: Sequence[str] | None = None,
    trim: bool = True,
) -> pd.DataFrame:
    """Join tables by date, and make the series that a model takes. A fit remembers how they were made.

    Args:
        *sources: dated DataFrames, or what `mz.read` takes. Beside a panel, a table with no units serves every unit.
        series: the columns to keep, in order; by default all. As a dictionary, each name gives its transforms, or
            `{"from": column, "transform": [...], "aggregate": "last"}`. There, `"less": name` then subtracts another
            of the series, as inflation from nominal growth.
        transform: for series that name none: `log`, `diff`, `growth`, `annualised`, `pct`, `yoy`, `scale(100)`,
            `demean`, `standardise`, `hp`, `hamilton` or `fred_md`. A list is applied in order.
        frequency: `"W"`, `"M"`, `"Q"` or `"Y"`, to which finer series are converted before any transform.
            A slower series is transformed at its own frequency, and stands in the last month or quarter of each period.
        aggregate: how: `"mean"`, `"last"` or `"sum"`. For a slower series, what it is of the finer one behind it, which
            may also be `"growth"` if the source holds growth rates.
        start, end: the sample. Differences reach back before it; means and filters do not.
        units: a panel's units to keep.
        trim: whether to cut the sample to the dates that every series and unit has.
    """
    given = {"series": series, "transform": transform, "frequency": frequency, "aggregate": aggregate}
    recipe = validated(Recipe, {**given, "start": start, "end": end, "units": units, "trim": trim}, "argument")
    if not sources:
        raise InputError("mz.prepare needs a table or a file to take series from. Give one.")
    with collected() as notices:
        tables = [read(source) if isinstance(source, str | os.PathLike) else source for source in sources]
        table, made, levels = _prepared([Source(table, number) for number, table in enumerate(tables, 1)], recipe)
    marks = History.marks(tables)
    return History(transforms=made, levels=levels, notices=notices, **marks).attach(table)


def _prepared(sources: list[Source], recipe: Recipe) -> tuple[pd.DataFrame, dict[str, Any], dict[str, Any]]:
    owner = owners(sources, [one.source or name for name, one in recipe.series.items()] if recipe.series else None)
    chosen = recipe.series or dict.fromkeys(owner, Series.model_validate({}))
    frequency, units = _frequency(owner, recipe.frequency), _units(owner, recipe.units)
    raw, made, bases = {}, dict[str, Any](), {}
    for name, one in chosen.items():
        column, how = one.source or name, one.aggregate or recipe.aggregate
        source, texts = owner[column], recipe.transform if one.transform is None else one.transform
        slower = FREQUENCIES.index(source.frequency[0]) > FREQUENCIES.index(frequency[0])
        its = source.frequency if slower else frequency
        if how == "growth" and not slower:
            raise InputError(f'aggregate="growth" is for a series slower than the table, and {name!r} is not. Drop it.')
        parsed = [transforms.parse(text, name, its[0], source.codes.get(column)) for text in texts]
        steps, converted = [step for _, own in parsed for step in own], source.frequency[0] != its[0]
        earlier = source.earlier.get(column, {"words": [], "steps": []})
        inherited = None if converted else source.levels.get(column)
        bases[name] = inherited or {"words": earlier["words"], "units": {}}
        made[name] = {
            "words": [
                *earlier["words"],
                *([how] if converted else []),
                *(word for words, _ in parsed for word in words),
            ],
            "steps": [
                *earlier["steps"],
                *([[how]] if converted else []),
                *([step.kind, *step.numbers] for step in steps),
            ],
        }
        if (
            kind := _aggregation(name, how, made[name]["steps"])
            if slower
            else None
            if converted
            else earlier.get("aggregated")
        ):
            made[name]["aggregated"] = kind
        for unit in units:
            origin, values = source.series(column, unit, its, how)
            dates = pd.PeriodIndex.from_ordinals(origin + np.arange(len(values)), freq=its)
            if is_weekdays(traded := dates[~np.isnan(values)]):
                dates = without_gaps(traded)
                values = values[dates.asi8 - origin]
            known, lost = np.flatnonzero(~np.isnan(values)), sum(step.lost for step in steps)
            if len(known) and known[0] + lost <= known[-1]:
                raw[name, unit] = _Raw(dates, values, steps, dates.asi8[known[0] + lost], dates.asi8[known[-1]], its)
            elif recipe.trim or (unit == units[-1] and not any((name, other) in raw for other in units)):
                cure = ", or keep a ragged panel with trim=False" if recipe.trim and len(units) > 1 else ""
                raise InputError(f"{_called(name, unit, units)} has too few values for any period. Drop it{cure}.")
            elif len(known):
                notice(f"{_called(name, unit, units)} has too few values for its transforms, so it is left empty.")
    periods = _sample(raw, units, recipe, frequency)
    if all(is_weekdays(own.dates) for own in raw.values()):
        periods = periods[np.isin(periods.asi8, np.concatenate([own.dates.asi8 for own in raw.values()]))]
    check_size("The prepared table", len(periods) * len(units) * len(chosen))
    cube = np.full((len(periods), len(units), len(chosen)), np.nan)
    rows, columns = ({label: index for index, label in enumerate(labels)} for labels in (units, chosen))
    levels: dict[str, Any] = {}
    for (name, unit), own in raw.items():
        target, called = cube[:, rows[unit], columns[name]], _called(name, unit, units)
        divisors, level = (_fill if own.frequency == frequency else _fill_slower)(target, own, periods, called)
        if level and (earlier := bases[name]["units"]):
            earlier = earlier.get(unit) or next(iter(earlier.values()))
            level = {**earlier, "steps": [*earlier["steps"], *level["steps"]]}
        if level and level["steps"]:
            levels.setdefault(name, {"words": bases[name]["words"], "units": {}})["units"][unit] = level
        for step, divisor in zip(made[name]["steps"][::-1], divisors[::-1], strict=False):
            if divisor is not None:
                step[1:] = [{**(step[1] if step[1:] else {}), unit: divisor}]
    for name, other in ((name, one.less) for name, one in chosen.items() if one.less):
        if other not in columns:
            raise unknown(f"series for {name!r} to be less of:", other, columns)
        if chosen[other].less or "aggregated" in made[name] or "aggregated" in made[other]:
            raise InputError(f"{name!r} cannot be less {other!r}: one is slower, or both subtract. Do it beforehand.")
        taken = [*made[name]["steps"], *made[other]["steps"], ["less"]]
        cube[..., columns[name]] -= cube[..., columns[other]]
        made[name] = {"words": [*made[name]["words"], f"less {other}"], "steps": taken}
        levels.pop(name, None)
    index = (
        pd.MultiIndex.from_product([periods, units], names=["time", "unit"]) if units != [panel.LONE_UNIT] else periods
    )
    table = pd.DataFrame(cube.reshape(len(index), -1), index, list(chosen))
    return table, {name: record for name, record in made.items() if record["steps"] or "aggregated" in record}, levels


def _called(name: str, unit: str, units: list[str]) -> str:
    return repr(name) if units == [panel.LONE_UNIT] else f"{name!r} of {unit!r}"


def _frequency(owner: dict[str, Source], asked: str | None) -> str:
    found = {source.frequency: column for column, source in owner.items()}
    for own, column in found.items():
        if own[0] not in FREQUENCIES or (asked in ("D", "W") and FREQUENCIES.index(own[0]) > FREQUENCIES.index(asked)):
            raise InputError(
                f"{column!r} has the frequency {own}, and cannot be converted to {asked or 'another'}. Choose a "
                "coarser one."
            )
    if len(found) > 1 and not asked:
        finest, *_, coarsest = sorted((own[0] for own in found), key=FREQUENCIES.index)
        listed = " and ".join(f"{column!r} is {own}" for own, column in found.items())
        raise InputError(
            f'The frequencies differ: {listed}. Give frequency="{coarsest}", and aggregate as "mean", "last" or "sum".'
            + (f' Or keep both, with frequency="{finest}".' if finest in "MQ" else "")
        )
    return asked if asked and [own[0] for own in found] != [asked] else next(iter(found))


def _units(owner: dict[str, Source], asked: list[str] | None) -> list[str]:
    known = sorted({unit for source in set(owner.values()) if source.is_panel for unit in source.tables})
    if asked is not None and not (known and asked):
        raise InputError("units selects some of a panel's units. It is empty, or the data have none. Leave it out.")
    for unit in set(asked or ()).difference(known):
        raise unknown("unit", unit, known)
    return sorted(set(asked or known)) or [panel.LONE_UNIT]


def _sample(raw: dict[tuple[str, str], _Raw], units: list[str], recipe: Recipe, frequency: str) -> pd.PeriodIndex:
    def date(ordinal: int) -> pd.Period:
        return pd.Period(ordinal=ordinal, freq=frequency)

    raw = {key: _Raw(*one[:3], *one.ends(frequency), frequency) for key, one in raw.items()}
    first, last = min(one.first for one in raw.values()), max(one.last for one in raw.values())
    first = period(recipe.start).asfreq(frequency, "start").ordinal if recipe.start else first
    last = period(recipe.end).asfreq(frequency, "end").ordinal if recipe.end else last
    late, early = max(raw, key=lambda key: raw[key].first), min(raw, key=lambda key: raw[key].last)
    causes = (
        [f"{_called(*late, units)} starts in {date(raw[late].first)}"]
        if recipe.trim and raw[late].first > first
        else []
    )
    causes += (
        [f"{_called(*early, units)} ends in {date(raw[early].last)}"] if recipe.trim and raw[early].last < last else []
    )
    start, end = (max(first, raw[late].first), min(last, raw[early].last)) if recipe.trim else (first, last)
    if start > end:
        why = f", and {' and '.join(causes)}" if causes else ""
        raise InputError(
            f"No dates are left: the sample runs from {date(first)} to {date(last)}{why}. Choose other dates or series."
        )
    if causes:
        notice(f"The sample was trimmed to {date(start)} to {date(end)}: {', and '.join(causes)}.")
    return pd.period_range(date(start), date(end), name="time")


def _aggregation(name: str, how: str, steps: list[list[Any]]) -> str | None:
    """What a slower series is of the faster one behind it, once it has taken these steps. None if it is one value."""
    changes = (how == "growth") + sum(step[0] in ("diff", "pct") and step[1] == 1 for step in steps)
    if changes > 1:
        raise InputError(f"{name!r} is differenced twice, which a slower series cannot be. Take one difference.")
    if how == "last":
        return "sum" if changes else None
    in_logs = any(step[0] in ("log", "pct") for step in steps)
    return "growth" if changes else "mean" if in_logs else how


def _fill_slower(target: np.ndarray, raw: _Raw, periods: pd.PeriodIndex, what: str) -> tuple[list[float | None], Any]:
    """Its levels are not those of the table's periods, so none are kept."""
    own = periods.asfreq(raw.frequency)
    values = np.full((ends := own.asfreq(periods.freq, "end") == periods).sum(), np.nan)
    divisors = _fill(values, raw, own[ends], what)[0] if len(values) else []
    target[ends] = values
    return divisors, None


def _fill(target: np.ndarray, raw: _Raw, periods: pd.PeriodIndex, what: str) -> tuple[list[float | None], Any]:
    """Write the transformed series into its part of the sample.

    Returns what each step divided it by, if anything; and its levels with the steps from them, unless it is filtered
    or on weekdays.
    """
    first = np.searchsorted(raw.dates.asi8, max(raw.first, periods[0].ordinal))
    end = np.searchsorted(raw.dates.asi8, min(raw.last, periods[-1].ordinal), "right")
    if first >= end:
        return [], None
    lost, divisors, steps = sum(step.lost for step in raw.steps), [], []
    values = levels = raw.values[first - lost : end]
    for step in raw.steps:
        before = values
        values, divisor = transforms.apply(step, values, raw.dates[:end], what)
        divisors.append(divisor)
        centred = step.kind in ("demean", "standardise")
        steps.append(["centre", float(np.nanmean(before)), divisor or 1.0] if centred else [step.kind, *step.numbers])
    target[np.searchsorted(periods.asi8, raw.dates.asi8[first:end])] = values
    filtered = any(step.kind in ("hp", "hamilton") for step in raw.steps)
    if filtered or is_weekdays(raw.dates):
        return divisors, None
    return divisors, {"first": int(raw.dates.asi8[first - lost]), "values": levels, "steps": steps}
