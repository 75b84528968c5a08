"""Scenarios and counterfactuals that a run keeps by name, as their arguments in plain values."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.forecasting import conditions, drivers, levels, series_conditions
from macrozoo.analysis.forecasting.counterfactual import Counterfactual, counterfactual
from macrozoo.analysis.forecasting.ensemble import InformationSet
from macrozoo.analysis.forecasting.forecast import Scenario, forecast
from macrozoo.analysis.structural import StructuralShocks
from macrozoo.data.layouts import INDICATORS
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.record.names import SCENARIOS, SCHEME


class Setting(NamedTuple):
    """What scenarios are checked against, before or after sampling. `settings` has any scheme and levels."""

    information: InformationSet
    settings: Mapping[str, Any]
    regimes: int
    own_shocks: list[str]
    common_shocks: list[str]

    @staticmethod
    def of(source: StructuralShocks) -> "Setting":
        record = source.record
        return Setting(
            InformationSet.of(record), record.settings, record.regimes, source.own_shocks(), source.common_shocks()
        )


def described(scenarios: Any, setting: Setting) -> dict[str, Any]:
    if not isinstance(scenarios, Mapping) or not all(isinstance(own, Mapping) for own in scenarios.values()):
        raise InputError(
            "Scenarios are dictionaries of arguments by name, as in {'high': {'conditions': {'rate': 5}}}."
        )
    found = {}
    for name, given in scenarios.items():
        try:
            _check(_parsed(given), setting)
            found[str(name)] = {key: _plain_argument(key, value, setting.information) for key, value in given.items()}
        except InputError as error:
            raise InputError(f"In the scenario {name!r}: {error}") from None
    return found


def result(source: StructuralShocks, name: str) -> xr.DataArray:
    if not (known := source.record.settings.get(SCENARIOS)):
        raise InputError("This fit has no scenarios. Add some with fit.with_scenarios, or in a spec's [scenarios].")
    if name not in known:
        raise unknown("scenario", name, known)
    given = _parsed(known[name])
    return forecast(source, given) if isinstance(given, Scenario) else counterfactual(source, given)


def baseline(source: StructuralShocks, name: str) -> xr.DataArray | None:
    """The forecast without that scenario's conditions, unless it is a counterfactual or has none."""
    given = _parsed(source.record.settings[SCENARIOS][name])
    if isinstance(given, Counterfactual) or given.is_free:
        return None
    free = dataclasses.replace(given, conditions=None, regime=None, uncertainty=None, shocks=None)
    return forecast(source if given.shocks is None else source.resampled, free)


def _parsed(given: Mapping[str, Any]) -> Scenario | Counterfactual:
    if "start" not in given:
        return Scenario.of(**given)
    for key in given.keys() - (known := [each.name for each in dataclasses.fields(Counterfactual)]):
        raise unknown("argument of a counterfactual", key, known)
    return Counterfactual(**given)


def _check(given: Scenario | Counterfactual, setting: Setting) -> None:
    information = setting.information
    if isinstance(given, Scenario):
        periods = information.ahead(given.horizon)
        conditions.continued(information, given.tables, periods)
        conditions.regimes(given.regime, information, periods, setting.regimes)
        conditions.levels(given.uncertainty, periods)
    else:
        periods = information.periods[given.span(information.periods)]
    measured = levels.of_series(setting.settings, information.periods[-1], information, periods[0], given.levels)
    wanted = series_conditions.conditions(given.conditions, information, periods, measured)
    if given.shocks is not None:
        shocks = setting.own_shocks, setting.common_shocks
        drivers.chosen(given.shocks, *shocks, information.units, setting.settings.get(SCHEME, {}), wanted)


def _plain_argument(key: str, value: Any, information: InformationSet) -> Any:
    """Paths of series go by unit and then by name, since JSON's keys are text."""
    if value is None or (key != "conditions" and key not in information.tables):
        return _plain(value)
    if key == INDICATORS:
        raise InputError("Newer indicators are data, and are not saved. Give them to fit.forecast, or fit again.")
    found: dict[str, Any] = {}
    for unit, name, own in conditions.entries(value, key, information.units):
        (found if unit is None else found.setdefault(unit, {}))[name] = _plain(own)
    return found


def _plain(value: Any) -> Any:
    if isinstance(value, pd.Series) and isinstance(value.index, pd.RangeIndex):
        value = value.to_numpy()
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        return {":".join(map(_date, k)) if isinstance(k, tuple) else _date(k): _plain(own) for k, own in value.items()}
    if isinstance(value, np.ndarray | np.generic | xr.DataArray):
        value = np.asarray(value).tolist()
    if pd.api.types.is_list_like(value):
        return [*map(_plain, value)]
    if pd.isna(value):
        return None
    return value if isinstance(value, str | int | float) else _date(value)


def _date(value: Any) -> str:
    return value.isoformat()[:10] if hasattr(value, "isoformat") else str(value)
