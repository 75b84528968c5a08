"""The model's options, and the step from a table to its function's arguments."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from pydantic import Field, StrictInt, field_validator
from scipy.stats import norm

from macrozoo.data.outside import EXOGENOUS
from macrozoo.kernels.errors import InputError, Message, unknown
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.trace.point import Values
from macrozoo.models.dated import DatedArguments
from macrozoo.models.inputs import Problem, VAROptions
from macrozoo.models.var import Names, ar1, exogenous_block, regressor_means, regressor_names, regressors
from macrozoo.record.names import UNCERTAINTY

_FEWEST_PERIODS = 20
_TIED = 0.1


class ThresholdOptions(VAROptions):
    presets = {"paper": {"max_delay": 6}}

    preset: Literal["paper"] | None = Field(None, description="'paper' estimates the delay, from 1 to 6")
    threshold: str | None = Field(None, description="the variable that sets the regime; by default the last")
    lags: StrictInt = Field(2, ge=1, description="lags of every variable")
    volatility_lags: StrictInt = Field(1, ge=0, description="lags of log-volatility in the mean, beside its own value")
    max_delay: StrictInt = Field(1, ge=1, description="the longest delay of the threshold variable")
    threshold_range: tuple[float, float] = Field(
        (0.5, 0.85), description="two quantiles of the threshold variable, between which the threshold lies"
    )
    tightness: float = Field(0.2, gt=0, description="prior sd of a variable's own first lag")
    stationary: bool = Field(True, description="whether the prior is truncated to coefficients that are stable")
    block_exogenous: Names | None = Field(None, description="the first series, which the others do not move")

    @field_validator("threshold_range")
    @classmethod
    def _ordered(cls, value: tuple[float, float]) -> tuple[float, float]:
        if not 0 <= value[0] < value[1] <= 1:
            raise ValueError("it should be two rising numbers from 0 to 1, such as (0.5, 0.85)")
        return value


def problem(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: ThresholdOptions) -> Problem:
    needed = _presample(options) + max(_FEWEST_PERIODS, 2 * (data.shape[1] + 1))
    if len(data) < needed:
        raise InputError(
            f"Too few rows: the data have {len(data)}, and {data.shape[1]} variables with lags={options.lags} and "
            f"max_delay={options.max_delay} need at least {needed}. Give a longer sample, or fewer lags."
        )
    series = options.typical(data)[_threshold_variable(data, options)].dropna()
    bounds = np.quantile(series, options.threshold_range)
    if bounds[0] == bounds[1] and series.nunique() > 1:
        raise InputError(
            f"The threshold variable {series.name!r} equals {bounds[0]:g} in {(series == bounds[0]).mean():.0%} of "
            f"periods, so both ends of threshold_range={options.threshold_range} fall on that value. Choose a range "
            "that reaches past it, or another variable, such as a shadow rate for a policy rate at its floor."
        )
    slope, scale = ar1(options.typical(data).to_numpy())
    built = _build(data, tables, options, bounds, scale, np.clip(slope, 0, 0.98), intercept_sd=100.0)
    return replace(built, warnings=(*_ties(series), *_through_regimes(options, str(series.name))))


def blank_problem(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: ThresholdOptions) -> Problem:
    """Series of unit scale around 0. Vague intercepts would keep them on one side of any threshold."""
    if len(data) <= _presample(options) + 1:
        raise InputError(f"periods={len(data)} leaves too little after {_presample(options)} lags. Ask for more.")
    bounds = norm.ppf(np.clip(options.threshold_range, 1e-6, 1 - 1e-6))
    return _build(data, tables, options, bounds, np.ones(data.shape[1]), np.full(data.shape[1], 0.5), intercept_sd=0.1)


def _presample(options: ThresholdOptions) -> int:
    return max(options.lags, options.max_delay)


def _threshold_variable(data: pd.DataFrame, options: ThresholdOptions) -> str:
    if options.threshold is not None and options.threshold not in data:
        raise unknown("threshold variable", options.threshold, data.columns)
    return data.columns[-1] if options.threshold is None else options.threshold


def _ties(series: pd.Series) -> Iterator[str]:
    shares = series.value_counts(normalize=True)
    if shares.iloc[0] > _TIED and shares.iloc[0] * len(series) > 5:
        yield Message(
            "ties",
            f"The threshold variable {series.name!r} equals {shares.index[0]:g} in {shares.iloc[0]:.0%} of periods. "
            "The threshold is drawn exactly all the same, and those periods share one regime. But normal errors "
            "describe a series that stands still badly, and such spells lower the estimated uncertainty. Compare a "
            "fit with a series that moves, such as a shadow rate.",
        )


def _through_regimes(options: ThresholdOptions, name: str) -> Iterator[str]:
    if options.block_exogenous and name not in options.block_exogenous:
        yield Message(
            "exogenous block",
            f"The threshold variable {name!r} is not in block_exogenous, and it sets every equation's regime. So the "
            "other series can still move that block, by a change of regime. To rule that out, take a threshold "
            "variable from the block.",
        )


def _build(
    data: pd.DataFrame,
    tables: Mapping[str, pd.DataFrame],
    options: ThresholdOptions,
    bounds: np.ndarray,
    scale: np.ndarray,
    own_lag: np.ndarray,
    intercept_sd: float,
) -> Problem:
    variables, start, name = list(data.columns), _presample(options), _threshold_variable(data, options)
    if UNCERTAINTY in variables:
        raise InputError(f"The column {UNCERTAINTY!r} has the name of the model's own volatility shock. Rename it.")
    if len(variables) < 2:
        raise InputError("A threshold VAR needs two series or more. Add a column.")
    series, periods = data.to_numpy(), data.index[start:]
    require_memory("The regressors", 8 * len(periods) * len(variables) * options.lags, "Use fewer lags or series.")
    resolved = {**options.model_dump(exclude_none=True), "threshold": name}
    resolved = {option: resolved[option] for option in type(options).model_fields if option in resolved}
    exogenous = tables.get(EXOGENOUS, data[[]])
    history = partial(_history, variables.index(name), start, options.max_delay)
    dated = DatedArguments(data, tables, options.lags, start, more=history)
    arguments = {
        **resolved,
        "dates": dated.offered()["dates"],
        "y": series[start:],
        "x": regressors(series, options.lags, exogenous.to_numpy())[start - options.lags :],
        "regressor_means": regressor_means(options.typical(data).to_numpy(), options.lags, exogenous.to_numpy()),
        "exogenous_scale": exogenous.to_numpy().std(axis=0),
        "history": regressors(data[[name]].to_numpy(), start, series[:, :0])[:, 1 : 1 + options.max_delay],
        "threshold_column": variables.index(name),
        "bounds": bounds,
        "scale": scale,
        "own_lag": own_lag,
        "intercept_sd": intercept_sd,
    }
    effects = [UNCERTAINTY, *(f"{UNCERTAINTY}(-{lag + 1})" for lag in range(options.volatility_lags))]
    names = pd.Index(regressor_names(variables, options.lags, [*exogenous.columns, *effects]))
    for repeated in names[names.duplicated()]:
        raise InputError(f"Two regressors would both be called {repeated!r}. Rename a column.")
    extended = pd.period_range(end=data.index[0] - 1, periods=options.volatility_lags).append(data.index)
    extended = extended[-len(periods) - options.volatility_lags :]
    coords = {
        "time": periods,
        "volatility_time": extended.to_timestamp(how="start"),
        "variable": variables,
        "shock": [UNCERTAINTY, *variables],
        "regressor": list(names),
        "pair": [f"{variables[i]}:{variables[j]}" for i, j in zip(*np.tril_indices(len(variables), -1), strict=True)],
    }
    free = exogenous_block(options.block_exogenous, variables, options.lags, len(names))
    lagged = dated.lagged(signals=(variables.index(name),))
    return Problem(arguments, coords, resolved, dated=dated, lagged=lagged, free=None if free.all() else free)


def _history(column: int, presample: int, max_delay: int, series: Array) -> Values:
    delayed = [series[presample - delay : -delay, :, column] for delay in range(1, max_delay + 1)]
    return {"history": jnp.concatenate(delayed, axis=1)}
