"""Every way to write a date, in one table. A cell gives a `Reading`, which only its whole column can settle."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from macrozoo.data.reading.grid import folded, text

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

_QUARTERS = {"i": 1, "ii": 2, "iii": 3, "iv": 4, "jan mar": 1, "apr jun": 2, "jul sep": 3, "oct dec": 4}

# What the capitals and marks of a spelling stand for. Spellings are matched in lower case.
_PIECES = {
    "Y": r"(?P<year>\d{4})",
    "Z": r"(?P<year>\d{4}|\d\d)",
    "N": r"(?P<part>\d\d?)",
    "T": r"(?P<part>\d\d)",
    "K": r"0?(?P<part>\d)",
    "D": r"(?P<day>\d\d?)",
    "A": r"(?P<name>[^\W\d]+)\.?",  # a month's name
    "R": r"(?P<numeral>iv|i{1,3}|[a-z]{3} ?[-–] ?[a-z]{3})",  # or a quarter's months
    "Q": r"(?:[qtk]|qtr|quarter|trim|trimestre|quartal|kwartaal)\.?",
    "M": r"(?:m|month|mes)",
    "W": r"(?:w|wk|week|kw|semana|semaine)",
    "O": r"(?:st|nd|rd|th|er|e|[.º°o])? ?",  # after an ordinal
    "~": r"[-/\\. ]",
    "_": r"[-/\\.:,_' ]*(?:de |of )?",
}
# Beside frequencies, the kinds are "numbered", a month unless its column shows it to be a quarter; "part", which may
# as well be either; "either", for the day or the month first; "serial", a spreadsheet's count of days; and "decimal".
# Those with a "!" are only digits, and so may be values.
_SPELLINGS = {
    "Y!": [r"Y(?:\.0+)?"],
    "numbered!": [r"YT(?:\.0)?"],
    "D!": [r"YT(?P<day>\d\d)(?:\.0)?"],
    "serial!": [r"(?P<year>[0-7]\d{4})(?:\.0)?"],
    "decimal!": [r"Y[.,](?P<fraction>\d+)"],
    "D": ["Y~N~D", "YmTdD", "D~*A_Z", "A~+D[-/, ]+Y", "Y~*A~*D", "Y年N月D日"],
    "either": ["N~ ?D~ ?Z"],
    "numbered": ["Y[-/]T", "N[-/ ]Y", r"T\.Y"],
    "Q": ["Z_Q_K", "Y_K(?:Q|/4)", "Q_K_Z", "KOQ_Z", "Y_(?:Q_)?R", "R_(?:Q_)?Y"],
    "part": [r"Y(?:[-:/\\ ]|\x5f)N", r"N[.:\\]Y"],
    "W": ["Y_W_N", "W_N_Y"],
    "M": ["Y_M_N", "M_N_Y", "Y_A", "A_Z", "Y年N月"],
    "Y": [r"Y \[yr\d{4}\]"],
}
_FORMS = [
    (kind.rstrip("!"), "!" in kind, re.compile(form.translate(str.maketrans(_PIECES))))
    for kind, forms in _SPELLINGS.items()
    for form in forms
]
_MOST = {"Q": 4, "either": 31, "W": 53}
_SUFFIX = re.compile(
    r"(?:[ t]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[-+]\d\d:?\d\d)?| ?\*+| ?\([epr]\)| [epr])$"
)
FIRST_YEAR, LAST_YEAR = 1500, 2200
_LONGEST = 40


class Reading(NamedTuple):
    kind: str
    year: int
    part: int = 1
    day: int = 1
    bare: bool = False
    # The digits after a decimal year's point.
    fraction: str = ""


def part_named(cell: Any) -> str | None:
    """Such as "M1" or "Q4", for a cell that names a month or a quarter of no year."""
    found = reading(f"2000 {cell}") if isinstance(cell, str) and not cell.isdigit() else None
    return f"{found.kind}{found.part}" if found and found.kind in "MQ" and found.year == 2000 else None


def reading(cell: Any) -> Reading | None:
    return None if isinstance(cell, str) and len(cell) > _LONGEST else _reading(cell)


@lru_cache(maxsize=1 << 16)
def _reading(cell: Any) -> Reading | None:
    label = _SUFFIX.sub("", text(cell).lower())
    for kind, bare, form in _FORMS:
        if not (found := form.fullmatch(label)):
            continue
        parts, year = found.groupdict(), int(found["year"])
        part = int(parts.get("part", 1))
        part = MONTHS.get(folded(parts["name"]), 0) if "name" in parts else part
        part = _QUARTERS.get(folded(parts["numeral"]), 0) if "numeral" in parts else part
        if 1 <= part <= _MOST.get(kind, 12) and (len(found["year"]) != 4 or FIRST_YEAR <= year <= LAST_YEAR):
            return Reading(kind, year, part, int(parts.get("day", 1)), bare, parts.get("fraction", ""))
    return None
