"""The step from a table, or a panel, to the arguments of a user's own function. All are in the data's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, StrictInt

from macrozoo.data.layouts import units_of
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.trace.structure import SiteInfo
from macrozoo.models.dated import DatedArguments
from macrozoo.models.inputs import Problem, VAROptions, require_chain_for_each_unit
from macrozoo.models.var import ar1, regressor_means, regressor_names, regressors, scattered_coefs, usual_lags
from macrozoo.record.names import PATH

_FEWEST_PERIODS = 10


class OwnOptions(VAROptions):
    lags: StrictInt | None = Field(None, ge=1, description="12 for monthly data, 4 for quarterly, else 1")


def problem(
    data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: OwnOptions, blank: bool = False
) -> Problem:
    units, dates, variables = units_of(data), data.index.unique(0), list(data.columns)
    lags = options.lags or usual_lags(dates)
    if len(dates) < (needed := lags + (2 if blank else _FEWEST_PERIODS)):
        raise InputError(
            f"Too few dates: there are {len(dates)}, and lags={lags} needs at least {needed}. Give a longer sample, or "
            "fewer lags."
        )
    require_memory("The regressors", 8 * data.size * lags, "Use fewer lags or series.")
    exogenous = tables.get("exogenous", data[[]])
    names = regressor_names(variables, lags, list(exogenous.columns))
    for name in pd.Index(names)[pd.Index(names).duplicated()]:
        raise InputError(f"The exogenous series {name!r} has the name of another regressor. Rename it.")

    def of_unit(unit: str | None) -> Values:
        series, typical, outside = (
            (table.xs(unit, level="unit") if table.index.nlevels > 1 else table).to_numpy()
            for table in (data, options.typical(data), exogenous)
        )
        return {
            "y": series[lags:],
            "x": regressors(series, lags, outside),
            "regressor_means": regressor_means(typical, lags, outside),
            "scale": np.ones(len(variables)) if blank else ar1(typical)[1],
            "exogenous_scale": outside.std(axis=0),
        }

    dated, each = DatedArguments(data, tables, lags, lags), [of_unit(unit) for unit in units]
    arguments = {name: np.stack([own[name] for own in each]) for name in each[0]} if units else of_unit(None)
    coords = {"time": dates[lags:], "unit": units, "variable": variables, "shock": variables, "regressor": names}
    coords = {name: labels for name, labels in coords.items() if len(labels)}
    arguments |= {**dated.offered(), "lags": lags}
    return Problem(arguments, coords, {"lags": lags}, dated=dated, lagged=dated.lagged())


def blank_problem(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: OwnOptions) -> Problem:
    return problem(data, tables, options, blank=True)


def initial_values(arguments: Mapping[str, Any], rng: np.random.Generator) -> Values:
    """For a site that is plainly a VAR's coefficients. The others start from their priors."""
    y, x, scale, lags = (arguments[name] for name in ("y", "x", "scale", "lags"))
    if y.ndim == 2:
        return {"coefs": scattered_coefs(y, x, scale, lags, rng)}
    return {"coefs": np.stack([scattered_coefs(*own, lags, rng) for own in zip(y, x, scale, strict=True)])}


def check_panel(point: Point, sites: Mapping[str, SiteInfo], problem: Problem) -> None:
    if PATH in sites:
        require_chain_for_each_unit(point, sites, problem)
