"""What a spec asks to be made of its draws, checked before there are any."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from macrozoo.analysis.forecasting import levels, named_scenarios
from macrozoo.analysis.forecasting.ensemble import InformationSet
from macrozoo.analysis.identification import arguments
from macrozoo.data.layouts import units_of
from macrozoo.data.notices import History
from macrozoo.record.names import LEVELS, SCENARIOS, SCHEME
from macrozoo.running.request import Request


def of_data(request: Request, data: pd.DataFrame) -> dict[str, Any]:
    """The settings that say how the series were made. `data` are as they were given."""
    history, last = History.of(data), request.problem.coords["time"][-1]
    transforms = history.transforms(request.data)
    return {
        "transforms": transforms,
        **({LEVELS: levels.saved(history.levels(request.data), last)} if transforms else {}),
    }


def described(
    request: Request, data: pd.DataFrame, scheme: arguments.Arguments | None, scenarios: Mapping[str, Any]
) -> dict[str, Any]:
    """As settings of the run."""
    definition, variables, periods = request.definition, list(request.data.columns), request.problem.coords["time"]
    found: dict[str, Any] = {}
    if scheme:
        definition.results.require_reduced_form(definition.name)
        taken = definition.motion.shocks([], {}, None)
        found[SCHEME] = arguments.described(
            scheme, arguments.Setting(variables, units_of(request.data), periods, taken)
        )
    if scenarios:
        information = InformationSet(
            definition, request.data, request.tables, {}, request.options, periods, request.sample_options
        )
        sizes = {dim: len(labels) for dim, labels in request.coords.items()}
        own, common = (
            found[SCHEME]["shocks"] if scheme else variables,
            [] if scheme else definition.motion.factors(sizes),
        )
        setting = named_scenarios.Setting(
            information, {**of_data(request, data), **found}, request.regimes, own, common
        )
        found[SCENARIOS] = named_scenarios.described(scenarios, setting)
    return found
