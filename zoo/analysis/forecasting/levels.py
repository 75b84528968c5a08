"""Paths in the levels behind `mz.prepare`'s transforms, and conditions on those as conditions on the fitted series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.analysis.forecasting.ensemble import InformationSet
from macrozoo.kernels.errors import InputError
from macrozoo.record.names import LEVELS

Step = Sequence[Any]
_DATED = ("diff", "pct")


def saved(levels: Mapping[str, Any], last: pd.Period) -> dict[str, Any]:
    """From `History.levels`, as plain values up to the data's `last` period."""

    def plain(own: Mapping[str, Any]) -> dict[str, Any]:
        values = own["values"][: max(0, last.ordinal + 1 - own["first"])]
        return {**own, "values": [None if np.isnan(value) else value for value in values.tolist()]}

    return {
        k: {**each, "units": {unit: plain(own) for unit, own in each["units"].items()}} for k, each in levels.items()
    }


def _made(step: Step, values: np.ndarray) -> np.ndarray:
    """With NaN for the periods that it loses."""
    kind, *numbers = step
    if kind in _DATED:
        earlier = np.r_[np.full(int(numbers[0]), np.nan), values][: len(values)]
        return values - earlier if kind == "diff" else 100 * (values / earlier - 1)
    if kind == "log":
        return np.log(values)
    return values * numbers[0] if kind == "scale" else (values - numbers[0]) / numbers[1]


def _undone(step: Step, past: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """(..., time) paths as they were before the step, where they follow the values `past`."""
    kind, *numbers = step
    if kind in _DATED:
        lag = int(numbers[0])
        start = np.r_[np.full(lag, np.nan), past][-lag:]
        whole = np.concatenate([np.broadcast_to(start, (*paths.shape[:-1], lag)), paths], axis=-1)
        for t in range(paths.shape[-1]):
            whole[..., t + lag] = (
                whole[..., t] + paths[..., t] if kind == "diff" else whole[..., t] * (1 + paths[..., t] / 100)
            )
        return whole[..., lag:]
    if kind == "log":
        return np.exp(paths)
    return paths / numbers[0] if kind == "scale" else paths * numbers[1] + numbers[0]


@dataclass(frozen=True)
class Level:
    """One series: its levels up to a path's origin, and the steps from levels to what was fitted."""

    past: np.ndarray
    steps: Sequence[Step] = ()

    @property
    def grows(self) -> bool:
        """Whether it was fitted in logs or in per cent changes, and so has rates of growth."""
        return any(step[0] in ("log", "pct") for step in self.steps)

    def made(self, values: np.ndarray, count: int | None = None) -> np.ndarray:
        """After the first `count` steps."""
        for step in self.steps[:count]:
            values = _made(step, values)
        return values

    def undone(self, paths: np.ndarray, count: int = 0) -> np.ndarray:
        """As they were after the first `count` steps."""
        with np.errstate(over="ignore", invalid="ignore"):
            for place in reversed(range(count, len(self.steps))):
                paths = _undone(self.steps[place], self.made(self.past, place), paths)
        return paths

    def continued(self, paths: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        """The levels of (draw, time) paths. Where the latest are not known, each draw's `earlier` values lead there."""
        lacking = min(int(np.isfinite(self.past[::-1]).argmax()) if len(self.past) else 0, earlier.shape[1])
        whole = np.hstack([earlier[:, earlier.shape[1] - lacking :], paths])
        return Level(self.past[: len(self.past) - lacking], self.steps).undone(whole)[:, lacking:]

    def linear(self, horizon: int) -> tuple[int, np.ndarray, np.ndarray] | None:
        """How many steps there are before those that are all linear; and the path there, as `constant + matrix @ y`.

        None if those first steps look back, as a per cent change does.
        """
        count = max((place + 1 for place, step in enumerate(self.steps) if step[0] in ("log", "pct")), default=0)
        if any(step[0] in _DATED for step in self.steps[:count]):
            return None
        about_zero = Level(
            0 * self.past, [[*step[:1], 0, step[2]] if step[0] == "centre" else step for step in self.steps[count:]]
        )
        return count, self.undone(np.zeros(horizon), count), about_zero.undone(np.eye(horizon)).T


def of_series(
    settings: Mapping[str, Any], last: pd.Period, information: InformationSet, first: pd.Period, wanted: bool
) -> list[Level]:
    """For each (unit, variable), before the `first` period of a path. Unless levels are `wanted`, as it was fitted.

    The `settings` and the `last` period are the fit's.
    """
    known = settings.get(LEVELS, {}) if wanted else {}
    if wanted and not known:
        cure = "Run the fit again." if settings.get("transforms") and LEVELS not in settings else ""
        raise InputError(
            f"levels=True undoes the transforms that mz.prepare took, and this fit holds no levels behind any. "
            f"{cure or 'Leave it out.'}"
        )
    dates = information.data.index.unique(0)
    fitted = information.known()[dates < first]
    end, found = min(first - 1, last), list[Level]()
    for unit in information.units or [""]:
        for name in information.variables:
            series, units = fitted[:, len(found)], known.get(name, {}).get("units", {})
            own = next(iter(units.values())) if len(units) == 1 and len(information.units) < 2 else units.get(unit)
            if own is None:
                found.append(Level(series))
                continue
            past = pd.Series(own["values"], dtype=float).reindex(range(end.ordinal + 1 - own["first"])).to_numpy()
            newer = Level(past, own["steps"]).undone(series[np.count_nonzero(dates <= end) :])
            found.append(Level(np.r_[past, newer], own["steps"]))
    return found
