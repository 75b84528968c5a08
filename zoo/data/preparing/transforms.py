"""Each named transform as a few plain steps on one unit's series, which has a value or NaN for every period."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from macrozoo.kernels.errors import InputError, unknown

_PER_YEAR = {"Y": 1, "Q": 4, "M": 12, "W": 52}
_HP = {"Y": 6.25, "Q": 1600, "M": 129_600}
# Each name, and how many numbers may follow it in brackets.
_ARGUMENTS = {
    **dict.fromkeys(("log", "annualised", "yoy", "demean", "standardise", "fred_md"), (0,)),
    **dict.fromkeys(("diff", "growth", "pct", "hp"), (0, 1)),
    "scale": (1,),
    "hamilton": (0, 2),
}
_SPELLINGS = {"standardize": "standardise", "annualized": "annualised"}
# McCracken and Ng's (2016) codes.
_FRED_MD = {
    1: [],
    2: ["diff"],
    3: ["diff", "diff"],
    4: ["log"],
    5: ["log", "diff"],
    6: ["log", "diff", "diff"],
    7: ["pct", "scale(0.01)", "diff"],
}


class Step(NamedTuple):
    kind: str
    numbers: tuple[float, ...] = ()

    @property
    def lost(self) -> int:
        """The periods that it takes from the start."""
        return int(sum(self.numbers)) - (self.kind == "hamilton") if self.kind in ("diff", "pct", "hamilton") else 0


def parse(text: str, name: str, frequency: str, code: int | None) -> tuple[list[str], list[Step]]:
    """A transform such as "diff(12)", as words for a label and as steps. Nothing is evaluated."""
    found = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", text)
    kind = _SPELLINGS.get(found[1], found[1]) if found else text
    if not found or kind not in _ARGUMENTS:
        raise unknown(f"transform for {name!r}:", kind, _ARGUMENTS)
    parts = [part.strip() for part in found[2].split(",")] if (found[2] or "").strip() else []
    form = {"scale": r"-?\d*\.?\d+(e-?\d+)?", "hp": r"\d*\.?\d+(e-?\d+)?"}.get(kind, r"\d{1,4}")
    if len(parts) not in _ARGUMENTS[kind] or not all(re.fullmatch(form, part) and float(part) for part in parts):
        raise InputError(
            f"The transform {text!r} of {name!r} has the wrong numbers. The forms are diff(12), growth(12), pct(12), "
            "scale(100), hp(1600) and hamilton(8, 4); the others take none."
        )
    numbers = tuple(map(float, parts))
    if kind == "fred_md":
        if code is None:
            raise InputError(
                f"{name!r} has no FRED-MD transform code. Read a file with a Transform row, or name a transform."
            )
        parsed = [parse(each, name, frequency, None) for each in _FRED_MD[code]]
        return [word for words, _ in parsed for word in words], [step for _, steps in parsed for step in steps]
    year = _PER_YEAR.get(frequency)
    if not numbers and (
        (kind in ("annualised", "yoy", "hamilton") and not year) or (kind == "hp" and frequency not in _HP)
    ):
        raise InputError(
            f'The transform {kind} of {name!r} has no usual form at the frequency {frequency}. Give frequency="M".'
        )
    return _described(kind, numbers, year or 0, _HP.get(frequency, 0))


def _described(kind: str, numbers: tuple[float, ...], year: int, smoothing: float) -> tuple[list[str], list[Step]]:
    lag, over = numbers or (1,), f" over {numbers[0]:g} periods" if numbers else ""
    growth = [Step("log"), Step("scale", (100,)), Step("diff", lag)]
    label, steps = {
        "log": ("log", [Step("log")]),
        "scale": (f"× {lag[0]:g}", [Step("scale", lag)]),
        "diff": (f"change{over}", [Step("diff", lag)]),
        "growth": (f"% growth{over}", growth),
        "annualised": ("% growth a year", [*growth, Step("scale", (year,))]),
        "pct": (f"% change{over}", [Step("pct", lag)]),
        "yoy": ("% year on year", [Step("pct", (year,))]),
        "demean": ("demeaned", [Step("demean")]),
        "standardise": ("standardised", [Step("standardise")]),
        "hp": ("HP cycle", [Step("hp", numbers or (smoothing,))]),
        "hamilton": ("Hamilton cycle", [Step("hamilton", numbers or (2 * year, year))]),
    }[kind]
    return [label], steps


def apply(step: Step, values: np.ndarray, dates: pd.PeriodIndex, what: str) -> tuple[np.ndarray, Any]:
    """The new values, shorter by `step.lost`, and what they were divided by. The `dates` end as they do."""

    def refuse(faults: np.ndarray, fault: str) -> None:
        if faults.any():
            at = faults.argmax()
            raise InputError(f"{what} is {fault.format(value=values[at], date=dates[at - len(values)])}")

    kind, lag = step.kind, step.lost
    if kind in ("log", "pct"):
        wanted = "logarithm" if kind == "log" else "per cent change"
        refuse(values <= 0, f"{{value:g}} in {{date}}, so it has no {wanted}. Use diff, or another sample.")
    if kind in ("hp", "hamilton"):
        refuse(np.isnan(values), "missing in {date}, and a filter must not bridge a gap. Use a sample without it.")
    if kind == "standardise":
        spread = float(np.nanstd(values, ddof=1)) if np.isfinite(values).sum() > 1 else 0.0
        if not spread > 1e-13 * np.nanmax(np.abs(values)):
            raise InputError(f"{what} is constant, so it cannot be standardised. Drop it.")
        return (values - np.nanmean(values)) / spread, spread
    if kind in ("hp", "hamilton"):
        return _cycle(step, values, what), None
    return {
        "log": lambda: np.log(values),
        "scale": lambda: step.numbers[0] * values,
        "diff": lambda: values[lag:] - values[:-lag],
        "pct": lambda: 100 * (values[lag:] / values[:-lag] - 1),
        "demean": lambda: values - np.nanmean(values),
    }[kind](), None


def _cycle(step: Step, values: np.ndarray, what: str) -> np.ndarray:
    fewest = 5 if step.kind == "hp" else step.lost + int(step.numbers[1]) + 3
    if len(values) < fewest:
        raise InputError(
            f"{what} has {len(values)} values, and its {step.kind} filter needs {fewest}. Give a longer sample."
        )
    if step.kind == "hp":
        from statsmodels.tsa.filters.hp_filter import hpfilter

        return hpfilter(values, step.numbers[0])[0]
    # Hamilton (2018): what the latest p values, h periods earlier, did not predict.
    ahead, lags = map(int, step.numbers)
    earlier = np.lib.stride_tricks.sliding_window_view(values[:-ahead], lags)
    earlier, later = earlier - earlier.mean(axis=0), values[step.lost :] - values[step.lost :].mean()
    return later - earlier @ np.linalg.lstsq(earlier, later)[0]
