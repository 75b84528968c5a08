"""Dates as publishers write them. One cell gives a `Reading`; only a whole column can settle what it means."""

import datetime
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from macrozoo.data.dates import FREQUENCIES, usual_frequency
from macrozoo.data.notices import notice
from macrozoo.data.reading.grid import folded, text
from macrozoo.data.reading.options import ReadOptions
from macrozoo.kernels.errors import InputError

# In English, Spanish, Portuguese, French, German, Italian and Dutch. Three letters or more of any will do.
_MONTH_NAMES = (
    "january enero janeiro janvier januar janner gennaio januari",
    "february febrero fevereiro fevrier februar febbraio februari",
    "march marzo marco mars marz mrz maart mrt",
    "april abril avril aprile",
    "may mayo maio mai maggio mei",
    "june junio junho juin juni giugno",
    "july julio julho juillet juli luglio",
    "august agosto aout augustus",
    "september septiembre setiembre setembro septembre settembre",
    "october octubre outubro octobre oktober ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dezember dicembre",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}

_FORMS = [
    (
        kind,
        re.compile(form.replace("Y", r"(?P<year>\d{4})").replace("Z", r"(?P<year>\d{4}|\d\d)").replace("~", "[-/. ]")),
    )
    for kind, form in (
        ("D", r"Y~(?P<part>\d\d?)~(?P<day>\d\d?)"),
        ("D", r"Ym(?P<part>\d\d)d(?P<day>\d\d)"),
        ("M", r"Y[-/](?P<part>\d\d)"),
        ("either", r"(?P<part>\d\d?)~ ?(?P<day>\d\d?)~ ?Z"),
        ("Q", r"Y[-: _]*(?:q|t|k|qtr) ?0?(?P<part>\d)"),
        ("Q", r"Y[- ](?P<part>\d)(?:q|/4)"),
        ("Q", r"[qt](?P<part>\d)[-/:. ']*Z"),
        ("Q", r"(?P<part>\d)[qt][-/ ']*Z"),
        ("M", r"Y[-: _]*m(?P<part>\d\d?)"),
        ("M", r"m?(?P<part>\d\d?)[-/ ]Y"),
        ("M", r"(?P<part>\d\d)\.Y"),
        ("part", r"Y[-:/](?P<part>\d\d?)"),
        ("M", r"Y~*(?P<name>[^\W\d]+)\.?"),
        ("M", r"(?P<name>[^\W\d]+)[-/.,' ]*(?:de )?Z"),
        ("D", r"(?P<day>\d\d?)~*(?P<name>[^\W\d]+)[-/., ]*Z"),
        ("D", r"(?P<name>[^\W\d]+)~+(?P<day>\d\d?)[-/, ]+Y"),
        ("D", r"Y~*(?P<name>[^\W\d]+)~*(?P<day>\d\d?)"),
        ("Y", r"Y \[yr\d{4}\]"),
    )
]
_SUFFIX = re.compile(
    r"(?:[ t]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[-+]\d\d:?\d\d)?| ?\*+| ?\([epr]\)| [epr])$"
)
_FIRST_YEAR, _LAST_YEAR = 1500, 2200
_YEARS_AHEAD = 10
_LONGEST = 40


class Reading(NamedTuple):
    """`kind` is D, M, Q or Y; "part" for 2020:1; "either" for 01/02/2020; "serial" for a spreadsheet's day count."""

    kind: str
    year: int
    part: int = 1
    day: int = 1
    bare: bool = False  # only digits, so it may be a value


def reading(cell: Any) -> Reading | None:
    return None if isinstance(cell, str) and len(cell) > _LONGEST else _reading(cell)


@lru_cache(maxsize=1 << 16)
def _reading(cell: Any) -> Reading | None:
    label = _SUFFIX.sub("", text(cell).lower())
    if digits := re.fullmatch(r"(\d+)(?:\.0+)?", label):
        return _bare(digits[1]) if label == digits[1] or label.endswith(".0") else None
    if dotted := re.fullmatch(r"(\d{4})\.(\d\d)", label):
        return _bare(dotted[1] + dotted[2])
    for kind, form in _FORMS:
        if found := form.fullmatch(label):
            parts = found.groupdict()
            part = MONTHS.get(folded(parts["name"]), 0) if "name" in parts else int(parts.get("part", 1))
            year, most = int(parts["year"]), {"Q": 4, "either": 31}.get(kind, 12)
            if 1 <= part <= most and (len(parts["year"]) == 2 or _FIRST_YEAR <= year <= _LAST_YEAR):
                return Reading(kind, year, part, int(parts.get("day", 1)))
    return None


def _bare(digits: str) -> Reading | None:
    if len(digits) == 5 and int(digits) < 80_000:
        return Reading("serial", int(digits), bare=True)
    kind = {4: "Y", 6: "M", 8: "D"}.get(len(digits))
    if not kind:
        return None
    year, month, day = int(digits[:4]), int(digits[4:6] or 1), int(digits[6:] or 1)
    return Reading(kind, year, month, day, True) if _FIRST_YEAR <= year <= _LAST_YEAR and 1 <= month <= 12 else None


def periods(
    cells: Sequence[Any], options: ReadOptions, place: Callable[[int], str]
) -> tuple[pd.PeriodIndex, np.ndarray]:
    """The periods of cells that each have a `reading`, and which cells they are: those of the chosen frequency."""
    codes, distinct = pd.factorize(np.asarray(cells, object))
    first = np.unique(codes, return_index=True)[1]

    def told(index: int) -> str:
        return f"{text(distinct[index])!r}, in {place(first[index])},"

    table = pd.DataFrame(list(map(reading, distinct)), columns=Reading._fields)
    table = _settle_parts(_settle_serials(table, told), options.frequency, told)
    table["year"] = _centuries(table["year"].to_numpy())
    spans = table["kind"].replace("either", "D")
    if spans.nunique() > 1:
        if options.frequency not in set(spans):
            examples = " and ".join(told(index) for index in spans.drop_duplicates().index)
            raise InputError(
                f"The dates {examples} are of different frequencies. Correct them, or keep one kind with "
                f'frequency="{spans.mode()[0]}".'
            )
        table, spans = table[spans == options.frequency], spans[spans == options.frequency]
    stamps, span = _stamps(table, options.dates, told), spans.iloc[0]
    frequency = (usual_frequency(stamps) or span) if span in "DM" and stamps.nunique() > 1 else span
    if options.frequency and options.frequency != frequency[0]:
        if FREQUENCIES.index(options.frequency) < FREQUENCIES.index(span):
            raise InputError(
                f"The date {told(table.index[0])} is not of frequency={options.frequency!r}. Leave that out."
            )
        frequency = options.frequency
    position = table.index.get_indexer(codes)
    return stamps.to_period(frequency)[position[position >= 0]].rename("time"), position >= 0


def _settle_serials(table: pd.DataFrame, told: Callable[[int], str]) -> pd.DataFrame:
    serial = table["kind"] == "serial"
    if not serial.any():
        return table
    count = table.loc[serial, "year"]
    if (count % 10).between(1, 4).all() and (count // 10).between(_FIRST_YEAR, _LAST_YEAR).all() and len(count) > 1:
        return table.mask(serial, table.assign(kind="Q", year=table["year"] // 10, part=table["year"] % 10), axis=0)
    days = pd.Timestamp("1899-12-30") + pd.to_timedelta(count, "D")
    notice(f"The date {told(count.index[0])} was read as an Excel day count: {days.iloc[0]:%Y-%m-%d}.")
    table = table.copy()
    table.loc[serial, ["year", "part", "day"]] = np.column_stack([days.dt.year, days.dt.month, days.dt.day])
    return table.replace({"kind": {"serial": "D"}})


def _settle_parts(table: pd.DataFrame, frequency: str | None, told: Callable[[int], str]) -> pd.DataFrame:
    """2020:1 is a month if any part passes 4, and a quarter if the fourth is followed by the next year's first."""
    parts = table[table["kind"] == "part"]
    if parts.empty:
        return table
    turns = set(parts.loc[parts["part"] == 4, "year"] + 1) & set(parts.loc[parts["part"] == 1, "year"])
    months = table.loc[table["kind"].isin(["part", "M"]), "part"].max() > 4
    kind = "M" if months else frequency if frequency in ("M", "Q") else "Q" if turns else None
    if kind is None:
        raise InputError(
            f'The date {told(parts.index[0])} may be a month or a quarter. Give frequency="M" or frequency="Q".'
        )
    return table.replace({"kind": {"part": kind}})


def _centuries(years: np.ndarray) -> np.ndarray:
    """A year of two digits is the latest that is not far ahead, unless the rows' order shows it to be older."""
    short = years < 100
    if not short.any():
        return years
    latest = datetime.date.today().year + _YEARS_AHEAD
    nearest = np.where(short, latest - (latest - years) % 100, years)
    running = np.unwrap(nearest, period=100).astype(int)
    running -= 100 * max(0, -(-(running.max() - latest) // 100))
    if short.all() and not _is_ordered(nearest) and _is_ordered(running):
        return running
    return nearest


def _is_ordered(values: np.ndarray) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def _stamps(table: pd.DataFrame, order: str | None, told: Callable[[int], str]) -> pd.DatetimeIndex:
    either, months = table["kind"] == "either", table["part"].where(table["kind"] != "Q", 3 * table["part"] - 2)

    def assembled(day_first: bool) -> pd.DatetimeIndex:
        swap = either & day_first
        month, day = months.mask(swap, table["day"]).to_numpy(int), table["day"].mask(swap, months).to_numpy(int)
        start = (12 * (table["year"].to_numpy(int) - 1970) + month - 1).astype("datetime64[M]")
        days = start.astype("datetime64[D]") + (day - 1)
        real = (days.astype("datetime64[M]") == start) & (month >= 1) & (month <= 12)
        return pd.DatetimeIndex(np.where(real, days, np.datetime64("NaT")).astype("datetime64[s]"))

    ways = [assembled(way == "day-first") for way in ([order] if order else ["day-first", "month-first"])]
    valid = [stamps for stamps in ways if not stamps.hasnans]
    if not valid:
        fault = min(ways, key=lambda stamps: stamps.isna().sum()).isna().argmax()
        raise InputError(f"The date {told(table.index[fault])} does not exist, read as the others are. Correct it.")
    if len(valid) == 1 or valid[0].equals(valid[1]):
        return valid[0]
    if valid[0].year.is_unique and len(valid[0]) > 2 and valid[0].day.nunique() == valid[1].day.nunique() == 1:
        return valid[0]  # One date in each year, so the order makes no difference.
    # The first of each month over several years is a calendar. The first days of each January are not.
    calendars = [stamps for stamps in valid if (stamps.day == 1).all() and stamps.year.nunique() > 1]
    if len(calendars) == 1:
        return calendars[0]
    raise InputError(
        f"The date {told(table.index[(valid[0] != valid[1]).argmax()])} may have the day or the month first. "
        'Give dates="day-first" or dates="month-first".'
    )
