"""Numbers as people write them: decimal commas, thousands marks, missing marks and flags."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from macrozoo.kernels.errors import InputError

MISSING = frozenset(
    ["", ".", "..", "...", "…", ":", "-", "--", "–", "—", "na", "n/a", "n.a.", "n.a", "nan", "nd", "n.d.", "n.d", "n/d"]
    + [
        "n/e",
        "s.d.",
        "s/d",
        "null",
        "none",
        "<na>",
        "#n/a",
        "#n/a n/a",
        "#na",
        "#nv",
        "#n/d",
        "#div/0!",
        "#value!",
        "#num!",
    ]
    + ["#ref!", "#name?", "#null!"]
)

_SHAPE = re.compile(r"[-+−–]?(?:[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?|[iI]nf(?:inity)?)")
_SAMPLE = 60
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NOT_PLAIN = re.compile(r"[^-+0-9.eE\n]")
_PROOFS = (
    r"\d{mark}(?:\d\d?(?!\d)|\d{{4}}|\d+[eE])",  # not followed by three digits
    r"(?:^[-+−]?0?|\d{{4}}){mark}\d",  # not after one to three digits
    r"\d[{other}'’ \xa0\u202f]\d{{3}}{mark}\d",  # after a thousands mark
    r"\d[{other}]\d{{3}}[{other}]\d",  # the other mark is repeated
)
# What shows that a mark is the decimal one, and cannot be the thousands mark.
_DECIMAL = {
    mark: re.compile("|".join(_PROOFS).format(mark=f"[{mark}]", other=other), re.MULTILINE)
    for mark, other in ((".", ","), (",", "."))
}
_GROUPED = re.compile(r"[.]\d{3}[.]")
_DOUBTFUL = re.compile(r"\d+[.,]\d\d\d")
_PLACEHOLDER = re.compile(r"-?(?:9{2,}|8{3,}|7{3,}|1{4,}|12345(?:6(?:7(?:89?)?)?)?)(?:\.(?:0|9+))?")
# A placeholder lies this many times the other values' range beyond them.
_FAR = 5


def placeholder(values: np.ndarray) -> float | None:
    """A number such as -999 that seems to stand for missing values."""
    known = values[np.isfinite(values)]
    for mark in map(float, (known.min(), known.max()) if len(known) else ()):
        if _PLACEHOLDER.fullmatch(repr(mark)):
            others = known[np.abs(known) != abs(mark)]
            if len(others) > 1 and np.abs(others - mark).min() > _FAR * np.ptp(others):
                return mark
    return None


class Numbers:
    """How one file writes its numbers. `settle` must see the cells before `parse` does."""

    def __init__(self, missing: Iterable[str], eurostat: bool) -> None:
        self._missing = MISSING | {mark.strip().lower() for mark in missing}
        self._codes = [float(mark) for mark in missing if re.fullmatch(r"-?\d+(\.\d+)?", mark)]
        # Outside Eurostat's files, "5 m" or "3 bn" is a size, and must not be read as 5 or 3.
        self._suffix = re.compile(
            rf"(?<=.)(?:\s*%|\s*\*+|\s*[(\[][eprEPR][)\]]|\s+{'[bcdefimnprsuvz]{1,4}' if eurostat else '[epr]'})$"
        )
        self._decimal = "."

    def _bare(self, cell: str) -> str:
        """Without its flags."""
        return (
            ""
            if cell.lower() in self._missing
            else self._suffix.sub("", cell if cell.isascii() else cell.translate(_FULL_WIDTH))
        )

    def is_missing(self, cell: Any) -> bool:
        return type(cell) is str and self._bare(cell).lower() in self._missing

    def is_number(self, cell: Any) -> bool:
        return type(cell) is float or bool(_SHAPE.fullmatch(self._bare(cell)))

    def is_numeric(self, column: np.ndarray) -> bool:
        """Whether at least half of a sample of its values are numbers. An empty column counts."""
        filled = column[column != ""]
        known = [cell for cell in filled[:: 1 + len(filled) // _SAMPLE] if not self.is_missing(cell)]
        known = known or [cell for cell in dict.fromkeys(filled) if not self.is_missing(cell)]
        return 2 * sum(map(self.is_number, known)) >= len(known)

    def settle(self, name: str, columns: Sequence[np.ndarray], given: str | None, separator: str | None) -> None:
        """Find the decimal mark, from any number that could not be read the other way."""
        if given:
            self._decimal = given
            return
        proofs, doubt = {}, None
        for column in columns:
            joined = "\n".join([cell for cell in column if type(cell) is str])
            for mark in (".", ",") if "," in joined or _GROUPED.search(joined) else ".":
                if mark not in proofs and (found := _DECIMAL[mark].search(joined)):
                    proofs[mark] = joined[joined.rfind("\n", 0, found.start()) + 1 :].split("\n", 1)[0]
            if not proofs and (found := _DOUBTFUL.search(joined)) and ("," in joined or separator != ","):
                doubt = found[0]
        cure = 'Give decimal="." or decimal=",".'
        if len(proofs) > 1:
            raise InputError(
                f"{name} has both {proofs['.']!r} and {proofs[',']!r}, so its decimal mark is not clear. {cure}"
            )
        if doubt and not proofs:
            raise InputError(f"In {name}, the mark in {doubt!r} may be a decimal mark or a thousands mark. {cure}")
        self._decimal = next(iter(proofs), ".")

    def parse(self, column: np.ndarray) -> tuple[np.ndarray, int | None]:
        """The column's numbers, and the position of the first cell that is neither one nor missing."""
        texts = "\n".join([cell for cell in column if type(cell) is str])
        values, bad = None, None
        if not _NOT_PLAIN.search(texts) and (self._decimal == "." or "." not in texts):
            try:
                values = np.where(column == "", "nan", column).astype(float)
            except ValueError:  # a lone "." or "-"
                values = None
        if values is None:
            grouping = "'’\\s" + {".": ",", ",": "."}[self._decimal]
            whole = rf"\d*|[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+"
            form = re.compile(rf"([-+−–]?)(?=.?\d)({whole})(?:[{self._decimal}](\d*))?([eE][-+]?\d+)?")
            read = {cell: self._one(cell, form) for cell in dict.fromkeys(column)}
            values = np.array([read[cell] for cell in column], float)
            bad = next((index for index, cell in enumerate(column) if read[cell] is None), None)
        return np.where(np.isin(values, self._codes), np.nan, values) if self._codes else values, bad

    def _one(self, cell: Any, form: re.Pattern[str]) -> float | None:
        if type(cell) is float:
            return cell
        bare = self._bare(cell)
        if bare.lower() in self._missing:
            return np.nan
        if found := form.fullmatch(bare):
            sign, whole, part, power = found.groups("")
            return float(
                f"{'-' if sign not in ('', '+') else ''}{''.join(filter(str.isdigit, whole)) or 0}.{part}0{power}"
            )
        return float(bare) if re.fullmatch(r"[-+]?inf(inity)?", bare, re.IGNORECASE) else None
