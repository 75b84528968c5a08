"""A saved scheme of identification, and the restrictions on responses that it states.

It has `shocks`, and one of the keys `order`, `long_run`, `max_share`, `instruments` and `signs`.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.statespace.restrictions import Ratio, Restrictions

Scheme = Mapping[str, Any]
LONG_RUN = "long-run"
# The shocks that a scheme leaves unnamed, taken together; and the key of a scheme whose results take them so.
REMAINDER = "remainder"


class Response(NamedTuple):
    variable: str
    horizon: int | str
    cumulative: bool

    @staticmethod
    def of(variable: str, horizon: int | str, cumulative: bool) -> "Response":
        return Response(variable, horizon, cumulative and horizon not in (0, LONG_RUN))

    def __str__(self) -> str:
        when = {0: "on impact", LONG_RUN: "in the long run"}.get(self.horizon, f"at horizon {self.horizon}")
        return f"{'the cumulated ' if self.cumulative else ''}{self.variable!r} {when}"


def is_long_run(text: str) -> bool:
    return text.lower().replace("_", "-").replace(" ", "-") == LONG_RUN


def named(scheme: Scheme) -> list[str]:
    if "max_share" in scheme:
        return [scheme["max_share"]["shock"]]
    return list(scheme.get("signs") or scheme.get("instruments") or scheme.get("shocks", ()))


def unnamed(scheme: Scheme) -> list[str]:
    return list(scheme.get("shocks", ()))[len(named(scheme)) :]


def usual_horizons(sign: int, horizon: int) -> list[int]:
    """A zero is on impact alone."""
    return list(range(horizon + 1 if sign else 1))


def entries(scheme: Scheme) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """(shock, variable, its `sign`, `horizons` and any `cumulative`)."""
    for shock, own in scheme.get("signs", {}).items():
        for variable, given in own.items():
            plain = (
                []
                if isinstance(given, list)
                else [{"sign": given, "horizons": usual_horizons(given, scheme["horizon"])}]
            )
            yield from ((shock, variable, entry) for entry in plain or given)


def _signed(scheme: Scheme) -> Iterator[tuple[str, Response, int]]:
    for shock, variable, entry in entries(scheme):
        for horizon in entry["horizons"]:
            yield shock, Response.of(variable, horizon, entry.get("cumulative", False)), entry["sign"]


def _ratios(scheme: Scheme) -> Iterator[tuple[str, Response, Response, float, float]]:
    for entry in scheme.get("ratios", ()):
        for horizon in entry["horizons"]:
            top, bottom = (
                Response.of(entry[k], horizon, entry.get("cumulative", False)) for k in ("numerator", "denominator")
            )
            yield entry["shock"], top, bottom, entry.get("min", -np.inf), entry.get("max", np.inf)


def reach(scheme: Scheme) -> tuple[int, bool]:
    """The last horizon that it reads, and whether it reads the long run."""
    horizons = [each[1].horizon for each in _signed(scheme)] + [each[1].horizon for each in _ratios(scheme)]
    horizons += scheme.get("max_share", {}).get("horizons", [])
    return max((h for h in horizons if isinstance(h, int)), default=0), "long_run" in scheme or LONG_RUN in horizons


def normalising(scheme: Scheme, variables: list[str]) -> dict[str, str]:
    """For each shock that has no sign, the variable that it is taken to raise on impact: its namesake, or the first."""
    found, signed = {}, list(_signed(scheme))
    for shock in scheme["signs"]:
        if not any(sign for own, _, sign in signed if own == shock):
            free = [name for name in variables if (shock, Response(name, 0, False), 0) not in signed] or variables
            found[shock] = shock if shock in free else free[0]
    return found


def restrictions(scheme: Scheme, variables: list[str]) -> Restrictions:
    shocks, ratios = named(scheme), list(_ratios(scheme))
    signed = [*_signed(scheme), *((k, Response(v, 0, False), 1) for k, v in normalising(scheme, variables).items())]
    responses = dict.fromkeys([*(each[1] for each in signed), *(row for each in ratios for row in each[1:3])])
    rows = {response: place for place, response in enumerate(responses)}
    longest = reach(scheme)[0]
    require_memory(f"Responses to horizon {longest:,}", 8 * len(rows) * longest, "Use a shorter horizon.")
    slots = np.zeros((len(rows), longest + 2), bool)
    for (_, horizon, cumulative), row in rows.items():
        last = horizon if isinstance(horizon, int) else slots.shape[1] - 1
        slots[row, 0 if cumulative else last : last + 1] = True
    signs, zeros = np.zeros((len(rows), len(shocks)), int), np.zeros((len(rows), len(shocks)), bool)
    for shock, response, sign in signed:
        (signs if sign else zeros)[rows[response], shocks.index(shock)] = sign or True
    bounds = tuple(Ratio(shocks.index(shock), rows[top], rows[bottom], *ends) for shock, top, bottom, *ends in ratios)
    return Restrictions(shocks, np.array([variables.index(row.variable) for row in rows]), slots, signs, zeros, bounds)


def needs_weights(scheme: Scheme, variables: list[str]) -> bool:
    """Whether it has a narrative, or zeros that leave its shocks some freedom."""
    if "signs" not in scheme:
        return False
    found = restrictions(scheme, variables)
    return "narrative" in scheme or bool(found.zeros.any() and (found.freedom(len(variables)) > 1).any())


def check(scheme: Scheme, variables: list[str]) -> None:
    """Refuse restrictions that no VAR could meet."""
    signs: dict[tuple[str, Response], int] = {}
    for shock, response, sign in _signed(scheme):
        if signs.setdefault((shock, response), sign) != sign:
            raise InputError(f"The restrictions of {shock!r} on {response} contradict each other. Keep one.")
    for shock, top, bottom, low, high in _ratios(scheme):
        product = signs.get((shock, top), np.nan) * signs.get((shock, bottom), np.nan)
        if 0 in (signs.get((shock, top)), signs.get((shock, bottom))) or (product > 0 >= high) or (product < 0 <= low):
            raise InputError(
                f"The bounds of {shock!r} on the ratio of {top} to {bottom.variable!r} contradict its signs or zeros "
                "there. Change one of them."
            )
    found = restrictions(scheme, variables)
    for place, (shock, freedom) in enumerate(zip(found.order, found.freedom(len(variables)), strict=True)):
        if freedom < 1:
            others = f", since {place} more have as many or more" if place else ""
            raise InputError(
                f"The shock {found.names[shock]!r} has {found.zeros[:, shock].sum()} zeros, and {len(variables)} "
                f"variables allow it {len(variables) - place - 1}{others}. Drop a zero."
            )
    _check_narrative(scheme, normalising(scheme, variables))


def _check_narrative(scheme: Scheme, unsigned: Mapping[str, str]) -> None:
    said: dict[tuple[Any, ...], Any] = {}
    for event in scheme.get("narrative", ()):
        shock, size, span = event["shock"], event.get("contribution"), (event["date"], event.get("end", event["date"]))
        if shock in unsigned and "sign" in event and "variable" not in event:
            raise InputError(
                f"The narrative gives {shock!r} a sign, which means nothing until a response has one. Add one."
            )
        claims: dict[tuple[Any, ...], Any] = {}
        if "variable" not in event:
            claims = {(shock, date): event["sign"] for date in pd.unique(np.array(span))}
        elif "sign" in event:
            claims[shock, span, event["variable"]] = event["sign"]
        if size:
            claims[span, event["variable"], size == "least"] = shock
            claims[span, event["variable"], shock] = size == "least"
        for subject, claim in claims.items():
            if said.setdefault((event.get("unit"), *subject), claim) != claim:
                raise InputError(
                    f"The narrative restriction on {shock!r} in {event['date']} contradicts an earlier one. Keep one."
                )
