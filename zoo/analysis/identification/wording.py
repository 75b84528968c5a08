"""A scheme of identification in words, and as the call that gives it."""

from collections.abc import Mapping
from typing import Any

from macrozoo.analysis.identification import schemes
from macrozoo.analysis.identification.history import OWN_PERIODS
from macrozoo.analysis.identification.schemes import LONG_RUN, REMAINDER, Scheme
from macrozoo.record.record import Record

_EFFECTS = {1: "raises", -1: "lowers", 0: "does not move"}
_SIGNS = {1: "positive", -1: "negative"}
_SIZES = {"most": "the largest", "overwhelming": "larger than all the others together", "least": "the smallest"}


def _when(horizons: list[Any]) -> str:
    numbers = sorted(h for h in horizons if h != LONG_RUN)
    parts = []
    if numbers == [0]:
        parts.append("on impact")
    elif len(numbers) > 1 and numbers == list(range(numbers[0], numbers[-1] + 1)):
        parts.append(f"at horizons {numbers[0]} to {numbers[-1]}")
    elif numbers:
        parts.append(f"at horizon{'s' if len(numbers) > 1 else ''} {', '.join(map(str, numbers))}")
    return " and ".join([*parts, *(["in the long run"] if LONG_RUN in horizons else [])])


def _series(name: str, entry: Mapping[str, Any]) -> str:
    return f"cumulated {name}" if entry.get("cumulative") else name


def effect(variable: str, entry: Mapping[str, Any]) -> str:
    return f"{_EFFECTS[entry['sign']]} {_series(variable, entry)} {_when(entry['horizons'])}"


def ratio(entry: Mapping[str, Any]) -> str:
    bounds = " and ".join(
        f"{words} {entry[k]:g}" for k, words in (("min", "at least"), ("max", "at most")) if k in entry
    )
    top, bottom = (_series(entry[k], entry) for k in ("numerator", "denominator"))
    return f"{entry['shock']} moves {top} by {bounds} times as much as {bottom} {_when(entry['horizons'])}"


def event(entry: Mapping[str, Any]) -> str:
    shock = f"{entry['shock']} of {entry['unit']}" if "unit" in entry else entry["shock"]
    when = f"from {entry['date']} to {entry['end']}" if "end" in entry else f"in {entry['date']}"
    claims = [table[entry[k]] for k, table in (("sign", _SIGNS), ("contribution", _SIZES)) if k in entry]
    subject = f"the contribution of {shock} to the surprise in {entry['variable']}" if "variable" in entry else shock
    return f"{subject} is {' and '.join(claims)} {when}"


def sentence(record: Record) -> str:
    scheme, variables = record.scheme or {"order": record.data.columns}, list(record.data.columns)
    if "order" in scheme:
        order = ", ".join(scheme["order"])
        return f"Shocks are recursive (Cholesky), in the order {order}: none moves an earlier variable on impact."
    if "long_run" in scheme:
        return (
            f"Shocks are recursive in the long run, in the order {', '.join(variables)}: none has a cumulated effect "
            "on an earlier variable."
        )
    rest = " The other shocks have no meaning one by one, and make up the remainder." if schemes.unnamed(scheme) else ""
    if wanted := scheme.get("max_share"):
        return (
            f"The shock {wanted['shock']} is the one that explains most of the forecast error variance of "
            f"{_series(wanted['variable'], wanted)} {_when(wanted['horizons'])}.{rest}"
        )
    if "instruments" in scheme:
        pooled = f" A regime with under {OWN_PERIODS} such periods takes the impact's direction from all periods."
        return (
            f"The shock to {' and to '.join(scheme['instruments'])} is identified by an external instrument, in the "
            f"periods that have one. Bands include the first stage's uncertainty.{pooled if record.regimes > 1 else ''}"
            f"{rest}"
        )
    claims = [
        f"{shock} {', '.join(effect(name, entry) for own, name, entry in schemes.entries(scheme) if own == shock)}"
        for shock in scheme["signs"]
    ]
    claims += [*map(ratio, scheme.get("ratios", ())), *map(event, scheme.get("narrative", ()))]
    claims += [f"{k} is signed to raise {v} on impact" for k, v in schemes.normalising(scheme, variables).items()]
    return f"Shocks are identified by restrictions: {'; '.join(claims)}.{rest}"


def call(scheme: Scheme) -> str:
    first = scheme.get("signs") or scheme.get("order") or (LONG_RUN if "long_run" in scheme else None)
    named = {k: repr(v) for k, v in scheme.items() if k not in ("shocks", "signs", "order", "long_run", REMAINDER)}
    if "instruments" in scheme:
        named["instruments"] = f"{{{', '.join(f'{name!r}: series' for name in scheme['instruments'])}}}"
    return f"fit.identified({', '.join([*([repr(first)] if first else []), *(f'{k}={v}' for k, v in named.items())])})"
