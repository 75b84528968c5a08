"""The model's options, and the step from a table to its function's arguments."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from macrozoo.data.layouts import COVARIATES
from macrozoo.kernels.errors import InputError, Message, unknown
from macrozoo.kernels.memory import require_memory
from macrozoo.models.dated import DatedArguments
from macrozoo.models.inputs import Problem, VAROptions
from macrozoo.models.var import Names, ar1, exogenous_block, regressor_means, regressor_names, regressors, usual_lags

_FEWEST_PERIODS = 10
_UNIT_ROOT = 0.99
# A tightness at which the prior has a hundred-millionth of the precision of one observation.
_FLAT = 1e4
# The paper scales its prior by the standard deviations of so many of the first observations.
_EARLY = 30


class SVAROptions(VAROptions):
    preset: Literal["paper"] | None = Field(None, description="'paper' scales the prior as the paper does")
    lags: int | None = Field(None, ge=1, description="12 for monthly data, 4 for quarterly, else 1")
    regimes: int = Field(2, ge=1, description="1 gives a plain Bayesian VAR")
    tightness: float = Field(0.2, gt=0, description="prior sd of a variable's own first lag")
    decay: float = Field(1.0, ge=0, description="the prior sd falls as lag^-decay")
    own_lag: float | list[float] | dict[str, float] = Field(
        0.0, description="prior mean of own first lags: 1 for series in levels; one number, or one for each variable"
    )
    prior: Literal["minnesota", "flat"] = Field("minnesota", description="of the coefficients: 'minnesota' or 'flat'")
    intercept: bool = Field(True, strict=True, description="whether each equation has one")
    block_exogenous: Names | None = Field(None, description="the first series, which the others do not move")
    errors: Literal["normal", "student"] = Field("normal", description="'normal' or 'student'")
    df: float = Field(5.0, gt=2, description="degrees of freedom of Student-t errors")

    @field_validator("lags", "regimes", mode="before")
    @classmethod
    def _no_flags(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("it should be a whole number")
        return value


def problem(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: SVAROptions) -> Problem:
    lags, n = _lags(data, options), data.shape[1]
    needed = lags + max(_FEWEST_PERIODS, options.regimes * (n + 1))
    if len(data) < needed:
        raise InputError(
            f"Too few rows: the data have {len(data)}, and {n} variables with lags={lags} and "
            f"regimes={options.regimes} need at least {needed}. Give a longer sample, or fewer lags."
        )
    slope, scale = ar1(options.typical(data).to_numpy())
    built = _build(data, tables, options, _early_scale(options.typical(data)) if options.preset else scale)
    periods, columns = built.arguments["x"].shape
    warnings = []
    if options.prior == "flat" and periods < columns + n:
        raise InputError(
            f"A flat prior needs more observations than the {columns} coefficients of each equation and the {n} "
            f"variables, and there are {periods}. Use fewer lags, or the Minnesota prior."
        )
    if periods <= columns:
        warnings.append(
            Message(
                "few dates",
                f"Each equation has {columns} coefficients and only {periods} observations, so the prior decides "
                "much of the result. Try fewer lags or variables.",
            )
        )
    trending = data.columns[(slope > _UNIT_ROOT) & (built.arguments["own_lag"] == 0)]
    if len(trending) and options.prior != "flat":
        warnings.append(
            Message(
                "levels",
                "The prior pulls towards white noise, but these series are close to a random walk: "
                f"{', '.join(trending)}. Set own_lag to 1 for them, or use their growth rates.",
            )
        )
    return replace(built, warnings=tuple(warnings))


def _early_scale(data: pd.DataFrame) -> np.ndarray:
    scale = data.apply(lambda series: series.dropna().iloc[:_EARLY].std())
    for name in scale.index[~(scale > 1e-13 * data.abs().max())]:
        raise InputError(
            f"preset='paper' scales the prior by the first {_EARLY} observations, and {name!r} is constant there. "
            "Start the sample later, or leave preset out."
        )
    return scale.to_numpy()


def blank_problem(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: SVAROptions) -> Problem:
    if len(data) <= _lags(data, options) + 1:
        raise InputError(f"periods={len(data)} leaves too little after {_lags(data, options)} lags. Ask for more.")
    return _build(data, tables, options, np.ones(data.shape[1]))


def _lags(data: pd.DataFrame, options: SVAROptions) -> int:
    return options.lags or usual_lags(data.index)


def _build(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: SVAROptions, scale: np.ndarray) -> Problem:
    if "df" in options.model_fields_set and options.errors != "student":
        raise InputError("Option 'df' applies to Student-t errors only. Add errors='student', or leave it out.")
    for name in options.model_fields_set & {"tightness", "decay", "own_lag"} if options.prior == "flat" else ():
        raise InputError(
            f"Option {name!r} belongs to the Minnesota prior, and this one is flat. Leave one of them out."
        )
    variables, lags = list(data.columns), _lags(data, options)
    require_memory("The regressors", 8 * (len(data) - lags) * len(variables) * lags, "Use fewer lags or series.")
    exogenous = tables.get("exogenous", data[[]])
    names = regressor_names(variables, lags, list(exogenous.columns))
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(f"The exogenous series {repeated!r} has the name of another regressor. Rename it.")
    resolved = {**options.model_dump(), "lags": lags}
    dated = DatedArguments(data, tables, lags, lags)
    arguments = {
        **resolved,
        **{name: values for name, values in dated.offered().items() if name != COVARIATES},
        "y": data.to_numpy()[lags:],
        "x": regressors(data.to_numpy(), lags, exogenous.to_numpy()),
        "first_x": regressors(data.bfill().to_numpy()[: lags + 1], lags, exogenous.to_numpy()[: lags + 1])[0],
        "regressor_means": options.intercept
        * regressor_means(options.typical(data).to_numpy(), lags, exogenous.to_numpy()),
        "scale": scale,
        "exogenous_scale": exogenous.to_numpy().std(axis=0),
        "own_lag": _own_lag(options.own_lag, variables),
    }
    if options.prior == "flat":
        arguments |= {"tightness": _FLAT, "decay": 0.0}
    unused = ["tightness", "decay", "own_lag"] if options.prior == "flat" else ["prior"]
    unused += ["df"] * (options.errors != "student") + ["intercept"] * options.intercept
    unused += [name for name in ("block_exogenous", "preset") if not resolved[name]]
    resolved = {name: value for name, value in resolved.items() if name not in unused}
    coords = {"time": data.index[lags:], "variable": variables, "shock": variables, "regressor": names}
    # For the recipes' sites.
    coords |= {
        "slope": names[1:],
        "lag": names[1 : 1 + len(variables) * lags],
        "covariate": list(tables.get(COVARIATES, ())),
    }
    free = exogenous_block(options.block_exogenous, variables, lags, len(names))
    free[:, 0] = options.intercept
    # Shocks by volatility would let the other series move the exogenous block on impact.
    scheme = {"shocks": variables, "order": variables} if options.block_exogenous and options.regimes > 1 else None
    restricted = None if free.all() else free
    return Problem(arguments, coords, resolved, dated=dated, lagged=dated.lagged(), free=restricted, scheme=scheme)


def _own_lag(given: float | list[float] | dict[str, float], variables: list[str]) -> np.ndarray:
    if isinstance(given, dict):
        for name in given:
            if name not in variables:
                raise unknown("variable in own_lag", name, variables)
        return np.array([given.get(name, 0.0) for name in variables])
    if isinstance(given, list) and len(given) != len(variables):
        raise InputError(
            f"own_lag has {len(given)} values for {len(variables)} variables ({', '.join(variables)}). "
            "Give one number, or one for each."
        )
    return np.full(len(variables), given, float)
