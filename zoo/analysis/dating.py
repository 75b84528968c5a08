"""Bry and Boschan's turning points of a series in levels, in the form of Harding and Pagan (2002)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.limits import whole_number


class Rule(NamedTuple):
    window: int
    min_phase: int
    min_cycle: int


_USUAL = {"M": Rule(5, 5, 15), "Q": Rule(2, 2, 5), "Y": Rule(1, 1, 2)}


def rule(index: pd.PeriodIndex, **given: int | None) -> Rule:
    """The usual rule for the frequency, with any part replaced."""
    chosen = {name: whole_number(name, value, 1) for name, value in given.items() if value is not None}
    usual = _USUAL.get(index.freqstr.split("-")[0])
    if usual is None and len(chosen) < len(Rule._fields):
        raise InputError(
            f"There is no usual dating rule for the frequency {index.freqstr}. Convert the series to months, or "
            "pass it to mz.cycles.recessions with window, min_phase and min_cycle."
        )
    return Rule(**chosen) if usual is None else usual._replace(**chosen)


def turning_points(level: np.ndarray, rule: Rule) -> list[tuple[int, int]]:
    """Alternating (position, sign), where the sign is 1 at a peak and -1 at a trough."""
    width = rule.window
    points = [
        (t, sign)
        for t in range(width, len(level) - width)
        for sign in (1, -1)
        # A flat top turns at its end, so rounded data lose no turning point.
        if sign * level[t] >= (sign * level[t - width : t]).max()
        and sign * level[t] > (sign * level[t + 1 : t + width + 1]).max()
        and np.ptp(level[max(t - 2 * width, 0) : t + 1]) > 0
    ]

    def height(point: tuple[int, int]) -> tuple[float, int]:
        return point[1] * level[point[0]], point[0]

    def weakest_fault() -> list[tuple[int, int]]:
        pairs = list(zip(points, points[1:], strict=False))
        for first, second in pairs:
            if first[1] == second[1]:
                return [min(first, second, key=height)]
        short = [(a, b) for a, b in pairs if b[0] - a[0] < rule.min_phase or height(a)[0] + height(b)[0] <= 0]
        if short:
            # The phase goes with one of its ends, and the alternation then keeps the more extreme of the other kind.
            first, second = min(short, key=lambda pair: height(pair[0])[0] + height(pair[1])[0])
            later = points.index(second) + 1
            if later == len(points):
                return [first, second]
            return [first if height(points[later]) > height(first) else second]
        for first, second in zip(points, points[2:], strict=False):
            if second[0] - first[0] < rule.min_cycle:
                return [min(first, second, key=height)]
        return []

    while fault := weakest_fault():
        points = [point for point in points if point not in fault]
    return points


def contracting(level: np.ndarray, rule: Rule) -> np.ndarray:
    """Whether each period lies after a peak, and no later than the next trough."""
    points = turning_points(level, rule)
    flags = np.full(len(level), points[0][1] < 0 if points else level[-1] < level[0])
    for position, sign in points:
        flags[position + 1 :] = sign > 0
    return flags
