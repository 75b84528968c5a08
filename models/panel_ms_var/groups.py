"""From labelled groups and weights to each unit's weight in each group's share."""

import numpy as np
import pandas as pd

from macrozoo.kernels.errors import InputError, unknown


def members(groups: dict[str, list[str]] | None, units: list[str]) -> dict[str, list[str]]:
    if groups is None:
        return {"all": units}
    for name, listed in groups.items():
        if not listed:
            raise InputError(f"The group {name!r} has no units. Give it some, or remove it.")
        for unit in listed:
            if unit not in units:
                raise unknown("unit in groups:", unit, units)
    if lacking := [unit for unit in units if not any(unit in listed for listed in groups.values())]:
        raise InputError(
            f"No group holds {', '.join(map(repr, lacking))}. Put each unit in a group, which may be its own."
        )
    return {name: sorted(set(groups[name])) for name in sorted(groups)}


def group_weights(
    groups: dict[str, list[str]], weights: pd.DataFrame | None, units: list[str], periods: pd.PeriodIndex
) -> np.ndarray:
    """(time, group, unit), summing to 1 over units. A unit that is alone in its group needs no weight."""
    layers = []
    for name, listed in groups.items():
        if weights is None or len(listed) == 1:
            table = pd.DataFrame(1.0, periods, listed)
        elif lacking := [unit for unit in listed if unit not in weights]:
            raise InputError(f"The weights lack {', '.join(map(repr, lacking))}, of the group {name!r}. Add them.")
        else:
            table = weights.loc[periods, listed]
        total = table.sum(axis=1)
        if (total == 0).any():
            raise InputError(f"The weights of the group {name!r} are all 0 in {total.idxmin()}. Make one positive.")
        layers.append(table.div(total, axis=0).reindex(columns=units, fill_value=0.0).to_numpy())
    return np.stack(layers, axis=1)
