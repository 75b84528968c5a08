"""The values of flags such as --set OPTION=VALUE. Nothing is evaluated."""

import csv
import tomllib
from collections.abc import Sequence
from typing import Any

from macrozoo.kernels.errors import InputError

_REPEATABLE = ("where", "rename", "missing", "series")
_EXAMPLES = {"--set": "lags=12", "--read": "dates=day-first"}
_TEXTS = ("sheet", "date", "unit", "separator", "decimal", *_REPEATABLE)


def assigned(flag: str, assignments: Sequence[str], lists: Sequence[str] = ()) -> dict[str, Any]:
    """`lists` are the options that take names of columns."""
    options: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = (part.strip(" ") for part in assignment.partition("="))
        if not (name and equals and text):
            raise InputError(f"{flag} takes OPTION=VALUE, such as {flag} {_EXAMPLES[flag]}, not {assignment!r}.")
        if flag == "--read" and name in _TEXTS:
            text = text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text
            if name in _REPEATABLE:
                options.setdefault(name, []).append(text)
                continue
        if name in options:
            raise InputError(f"{flag} gives {name!r} twice. Keep one.")
        if flag == "--read" and name in _TEXTS:
            options[name] = "\t" if text == "\\t" else text
        else:
            options[name] = names(text) if name in (*lists, "columns") else _value(text)
    return options


def _value(text: str) -> Any:
    """A TOML value, a list without its brackets, or else plain text."""
    for form in (text, f"[{text}]"):
        try:
            return tomllib.loads(f"value = {form}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return text


def names(text: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]
