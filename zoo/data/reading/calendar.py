"""From a column of dates to periods: what one cell leaves open, the whole column may settle."""

import datetime
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.data.dates import FREQUENCIES, usual_frequency
from macrozoo.data.notices import notice
from macrozoo.data.reading.grid import text
from macrozoo.data.reading.options import ReadOptions
from macrozoo.data.reading.spellings import FIRST_YEAR, LAST_YEAR, Reading, reading
from macrozoo.kernels.errors import InputError

_YEARS_AHEAD = 10
# In months. A year with two decimals is this near its month, whether it was rounded or cut.
_ROUNDING = 0.125
# The frequency of each kind of reading that is not its own name.
_SPANS = {"either": "D", "serial": "D", "numbered": "M", "part": "M", "decimal": "M"}


def span_of(date: Reading) -> str:
    """At a first glance."""
    return _SPANS.get(date.kind, date.kind)


def are_in_step(cells: Sequence[Any]) -> bool:
    """Whether bare numbers follow one another as dates do, and not as a series might."""
    dates = pd.DataFrame(filter(None, map(reading, cells)), columns=Reading._fields).drop_duplicates()
    with suppress(InputError):
        dates = _settle_decimals(dates, str)
    spans = dates["kind"].replace(_SPANS)
    # A second table, of another frequency, may follow the first.
    if len(dates) < 2 or (dates["kind"] == "decimal").any() or (spans != spans.shift()).sum() > spans.nunique():
        return False
    dates, span = dates[spans == spans.iloc[0]], spans.iloc[0]
    if len(dates) < (2 if spans.nunique() == 1 else 3):
        return False
    serial = dates["kind"].iloc[0] == "serial"
    counts = np.unique(dates["year"] if serial or span == "Y" else 12 * dates["year"] + dates["part"])
    steps = np.diff(counts) if len(counts) > 1 else np.ones(1)
    usual = (1, 2, 3, 4, 7, *range(28, 32), *range(89, 93), 365, 366) if serial else [1] if span == "Y" else [1, 3, 12]
    return bool(np.isin(steps, usual).mean() > (0.9 if serial else 0.5))


def periods(
    cells: Sequence[Any], options: ReadOptions, place: Callable[[int], str]
) -> tuple[pd.PeriodIndex, np.ndarray]:
    """The periods of cells that each have a `reading`, and which cells they are: those of the chosen frequency."""
    codes, distinct = pd.factorize(np.asarray(cells, object))
    first = np.unique(codes, return_index=True)[1]

    def told(index: int) -> str:
        return f"{text(distinct[index])!r}, in {place(first[index])},"

    table = pd.DataFrame(list(map(reading, distinct)), columns=Reading._fields)
    table = _settle_parts(_settle_decimals(_settle_serials(table, told), told), options.frequency, told)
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
    if frequency in "MQY" and stamps.unique().to_period(frequency).has_duplicates and options.frequency is None:
        frequency = span  # Two decisions fell in one month.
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
    if (count % 10).between(1, 4).all() and (count // 10).between(FIRST_YEAR, LAST_YEAR).all() and len(count) > 1:
        return table.mask(serial, table.assign(kind="Q", year=table["year"] // 10, part=table["year"] % 10), axis=0)
    days = pd.Timestamp("1899-12-30") + pd.to_timedelta(count, "D")
    notice(f"The date {told(count.index[0])} was read as an Excel day count: {days.iloc[0]:%Y-%m-%d}.")
    table = table.copy()
    table.loc[serial, ["year", "part", "day"]] = np.column_stack([days.dt.year, days.dt.month, days.dt.day])
    return table.replace({"kind": {"serial": "D"}})


def _settle_decimals(table: pd.DataFrame, told: Callable[[int], str]) -> pd.DataFrame:
    """2019.25 is a share of the year, and 2019.04 a month's number. A number loses the 0 of October's 2019.10."""
    if not (table["kind"] == "decimal").any():
        return table
    own = table["kind"].isin(["decimal", "Y"])
    years, digits = table.loc[own, "year"], table.loc[own, "fraction"]
    months = 12 * ("0." + digits + "0").astype(float)
    ways = [("M", (months - middle).round() + 1, months - middle + 1) for middle in (0, 0.5)]
    if not (digits == "").any() or (digits.str.len() > 1).any():  # Otherwise, whole years are of a kind with the rest.
        numbered = digits != ""
        padded = digits[numbered].str.ljust(2, "0").astype(float)
        plain = digits[numbered].astype(float)
        ways += [("numbered", padded, padded), ("part", plain, plain)]
    for kind, parts, exact in ways:
        distinct = len(set(zip(years[parts.index], parts, strict=True))) == len(parts)
        if distinct and parts.between(1, 12).all() and (abs(parts - exact) < _ROUNDING).all():
            table = table.copy()
            table.loc[parts.index, "kind"], table.loc[parts.index, "part"] = kind, parts.astype(int)
            return table
    first = (table["kind"] == "decimal").idxmax()
    raise InputError(
        f"The date {told(first)} and the others are neither decimal years of months or quarters, nor years with a "
        "month's number. Write them as 2020-01 or 2020-01-31."
    )


def _settle_parts(table: pd.DataFrame, frequency: str | None, told: Callable[[int], str]) -> pd.DataFrame:
    """2020:1 is a month if any part passes 4, and a quarter if the fourth is followed by the next year's first."""
    parts = table[table["kind"].isin(["part", "numbered"])]
    if parts.empty:
        return table
    turns = set(parts.loc[parts["part"] == 4, "year"] + 1) & set(parts.loc[parts["part"] == 1, "year"])
    months = table.loc[table["kind"].isin(["part", "numbered", "M"]), "part"].max() > 4
    kind = "M" if months else frequency if frequency in ("M", "Q") else "Q" if turns else None
    if not (parts["kind"] == "part").any():
        # January and April alone are the starts of quarters.
        kind = "Q" if kind == "Q" and parts["part"].isin([2, 3]).any() else "M"
        if kind == "Q" and frequency is None:
            notice(
                f"The date {told(parts.index[0])} was read as a quarter, since none is numbered above 4. If they are "
                'January to April of each year, give frequency="M".'
            )
    if kind is None:
        raise InputError(
            f'The date {told(parts.index[0])} may be a month or a quarter. Give frequency="M" or frequency="Q".'
        )
    return table.replace({"kind": {"part": kind, "numbered": kind}})


def _weeks(table: pd.DataFrame, told: Callable[[int], str]) -> pd.DatetimeIndex:
    """The Monday of each ISO week."""
    mondays = []
    for index, year, week in zip(table.index, table["year"], table["part"], strict=True):
        try:
            mondays.append(datetime.date.fromisocalendar(year, week, 1))
        except ValueError:
            raise InputError(f"The date {told(index)} is no ISO week. Date each week by one of its days.") from None
    written = set(zip(table["year"], table["part"], strict=True))
    for year in sorted(year for year, week in written if week == 52 and (year + 1, 1) in written):
        if datetime.date(year, 12, 28).isocalendar().week == 53 and (year, 53) not in written:
            notice(f"Weeks were read as ISO's, by which {year} has a 53rd. The file has none, so that is a gap.")
    return pd.DatetimeIndex(mondays)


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
    if table["kind"].iloc[0] == "W":
        return _weeks(table, told)
    either, months = table["kind"] == "either", table["part"].where(table["kind"] != "Q", 3 * table["part"] - 2)

    def assembled(day_first: bool) -> pd.DatetimeIndex:
        swap = either & day_first
        month, day = months.mask(swap, table["day"]).to_numpy(int), table["day"].mask(swap, months).to_numpy(int)
        start = (12 * (table["year"].to_numpy(int) - 1970) + month - 1).astype("datetime64[M]")
        days = start.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
        real = (days.astype("datetime64[M]") == start) & (month >= 1) & (month <= 12)
        return pd.DatetimeIndex(np.where(real, days, np.datetime64("NaT", "D")).astype("datetime64[s]"))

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
