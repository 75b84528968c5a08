"""The shocks that a user names to bring a path about."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.analysis.forecasting.ensemble import Ensemble
from macrozoo.analysis.identification.schemes import REMAINDER, Scheme, unnamed
from macrozoo.analysis.structural import StructuralShocks
from macrozoo.kernels.errors import InputError, select, unknown
from macrozoo.kernels.statespace.conditions import Conditions
from macrozoo.kernels.statespace.structural import Drivers
from macrozoo.record.names import UNCERTAINTY

# A unit, if one is named, and a shock.
Named = tuple[str | None, str]


def _named(given: Any, known: Sequence[str], units: Sequence[str], scheme: Scheme) -> list[Named]:
    items = [given] if isinstance(given, str) or not pd.api.types.is_list_like(given) else list(given)
    if not items:
        raise InputError(f"shocks is empty. Name some of: {', '.join(known)}.")
    found, rest = [], unnamed(scheme)
    for item in items:
        unit, name = item if isinstance(item, tuple | list) and len(item) == 2 else (None, item)
        if unit is not None and not units:
            raise InputError(f"shocks names the unit {unit!r}, and this fit has no units. Name the shocks alone.")
        select("unit in shocks:", [] if unit is None else [unit], units)
        if name == UNCERTAINTY and name not in known:
            raise InputError(
                f"{UNCERTAINTY} is a hidden state, and no such shock. A forecast takes its path as {UNCERTAINTY}=."
            )
        if name not in known and not (rest and name == REMAINDER):
            raise unknown(
                "shock", name, [*(each for each in known if each not in rest), *([REMAINDER] if rest else [])]
            )
        found += [(unit, each) for each in ([name] if name in known else rest)]
    return found


def listed(given: Any) -> str:
    """Once they have been `chosen`."""
    items = [given] if isinstance(given, str) else list(given)
    names = [each if isinstance(each, str) else f"{each[1]} of {each[0]}" for each in items]
    return f"the shock{'s' if len(names) > 1 else ''} {', '.join(names)}"


def chosen(
    given: Any, own: list[str], common: list[str], units: list[str], scheme: Scheme, conditions: Conditions
) -> tuple[np.ndarray, np.ndarray]:
    """Flags for the `common` shocks, and for (unit * shock).

    A shock with no unit is that of every unit that has conditions, or of all if none has.
    """
    names = _named(given, [*common, *own], units, scheme)
    conditioned = np.abs(conditions.weights).sum(axis=(0, 1)).reshape(-1, len(own)).sum(axis=1) > 0
    conditioned |= not conditions.count
    shared, found = np.isin(common, [name for _, name in names]), np.zeros((len(conditioned), len(own)), bool)
    for unit, name in names:
        if name in own:
            found[conditioned if unit is None else units.index(unit), own.index(name)] = True
    _require_enough(conditions, int(shared.sum() + found.sum()))
    return shared, found.ravel()


def _require_enough(conditions: Conditions, shocks: int) -> None:
    """Conditions up to any period can be met only by the shocks up to it."""
    for k in np.flatnonzero(np.arange(conditions.count) >= shocks * (conditions.ends + 1)):
        raise InputError(
            f"There are more conditions than the chosen shocks can meet: the one on {conditions.names[k]} is number "
            f"{k + 1}, and {shocks} shock{'s give' if shocks > 1 else ' gives'} {shocks * (conditions.ends[k] + 1)} "
            "values up to then. Choose more shocks, or drop a condition."
        )


def of(source: StructuralShocks, ensemble: Ensemble, given: Any, conditions: Conditions) -> list[Drivers]:
    """For each state space. With none `given`, all shocks."""
    record, own = source.record, source.own_shocks()
    if given is None:
        return [Drivers()] * len(ensemble.state_spaces)
    shared, by_series = chosen(given, own, source.common_shocks(), record.units, record.scheme, conditions)
    directions = source.directions(ensemble)
    return [Drivers(directions, np.r_[shared, by_series[each.columns]]) for each in ensemble.state_spaces]
