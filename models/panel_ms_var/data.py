"""The step from a panel to the model function's arguments."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.data.outside import EXOGENOUS
from macrozoo.kernels.errors import InputError, Message
from macrozoo.kernels.memory import require_memory
from macrozoo.models.dated import DatedArguments, by_unit
from macrozoo.models.inputs import Problem
from macrozoo.models.panel_ms_var.groups import group_weights, members
from macrozoo.models.panel_ms_var.options import PanelOptions
from macrozoo.models.var import ar1, regressor_names, regressors

_FEWEST_PERIODS = 20
_IN_LEVELS = 0.98
_NEAR_UNIT_SCALE = 2


def cube(panel: pd.DataFrame) -> np.ndarray:
    """(unit, time, column), from a balanced panel sorted by time and then unit."""
    return panel.to_numpy().reshape(-1, len(panel.index.unique("unit")), panel.shape[1]).transpose(1, 0, 2)


def problem(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: PanelOptions) -> Problem:
    series, resolved = cube(options.typical(data)), options.resolved()
    needed = options.lags + max(_FEWEST_PERIODS, options.regimes * (data.shape[1] + 1))
    if series.shape[1] < needed:
        raise InputError(
            f"Too few dates: the data have {series.shape[1]}, and lags={options.lags} needs at least {needed}. "
            "Give a longer sample, or fewer lags."
        )
    slope, scale = (np.array(part) for part in zip(*map(ar1, series), strict=True))
    location = np.nanmean(series, axis=1)
    if not resolved["standardise"]:
        location, scale = np.zeros_like(scale), np.ones_like(scale)
    built = _build(data, tables, resolved, location, scale, lag_sd=1.0)
    units_change = -options.counted(built.coords["time"]).sum() * float(np.log(scale).sum())
    return replace(built, warnings=tuple(_doubts(built, slope[:, 0])), log_jacobian=units_change)


def blank_problem(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: PanelOptions) -> Problem:
    """Series of unit scale around 0. Under the prior's own spread of lag coefficients, no VAR would be stable."""
    units, periods, n = cube(data).shape
    if periods <= options.lags + 1:
        raise InputError(f"periods={periods} leaves too little after {options.lags} lags. Ask for more.")
    lag_sd = 0.12 / np.sqrt(n * options.lags)
    return _build(data, tables, options.resolved(), np.zeros((units, n)), np.ones((units, n)), float(lag_sd))


def _doubts(built: Problem, slopes: np.ndarray) -> Iterator[str]:
    units, first = np.array(built.coords["unit"]), built.coords["variable"][0]
    if (slopes > _IN_LEVELS).any():
        yield Message(
            "levels",
            f"The first column, {first!r}, says what a recession is, so it should be a growth rate. It looks like a "
            f"level in {', '.join(units[slopes > _IN_LEVELS])}. Take its log difference, or put another column first.",
        )
    if built.options["anchor"] and not built.options["standardise"]:
        yield Message(
            "not standardised",
            "The anchored intercepts suit series of mean 0 and unit scale, but standardise is off. Check yours.",
        )
    periods, width = built.arguments["x"].shape[1:]
    if width >= periods:
        yield Message(
            "few dates",
            f"There are {width} regressors and only {periods} dates, so the prior decides much. Try fewer lags.",
        )


def _covariates(table: pd.DataFrame | None, units: list[str], periods: pd.PeriodIndex) -> np.ndarray:
    if table is None:
        return np.zeros((len(units), len(periods), 0))
    values = cube(table) if isinstance(table.index, pd.MultiIndex) else np.stack([table.to_numpy()] * len(units))
    values = values[:, -len(periods) :]
    for name in table.columns[(np.ptp(values, axis=1) == 0).all(axis=0)]:
        raise InputError(f"The covariate {name!r} is constant over time. Drop it: each unit has its own constant.")
    return values - values.mean(axis=1, keepdims=True)


def _spreads(covariates: np.ndarray) -> np.ndarray:
    """(unit, covariate). One that stands still in a unit has no effect there, whatever its scale."""
    return np.where(np.ptp(covariates, axis=1) > 0, covariates.std(axis=1), 1)


def unscaled_covariates(
    data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: Mapping[str, Any]
) -> Iterator[str]:
    """A warning, if a prior on the logits that ignores the covariates' scale would mislead."""
    if "covariates" not in tables or not options["standardise"]:
        return
    periods = data.index.unique("time")[options["lags"] :]
    spreads = _spreads(_covariates(tables["covariates"], list(data.index.unique("unit")), periods))
    far = tables["covariates"].columns[(np.abs(np.log(spreads)) > np.log(_NEAR_UNIT_SCALE)).any(axis=0)]
    if len(far):
        yield (
            f"These covariates are far from unit scale: {', '.join(far)}. A prior on the logits that ignores this is "
            "tight or loose by the accident of their units."
        )


def _build(
    data: pd.DataFrame,
    tables: Mapping[str, pd.DataFrame],
    options: dict[str, Any],
    location: np.ndarray,
    scale: np.ndarray,
    lag_sd: float,
) -> Problem:
    units, variables, lags = list(data.index.unique("unit")), list(data.columns), options["lags"]
    periods, groups = data.index.unique("time")[lags:], members(options["groups"], units)
    width = len(variables) * lags * (len(units) if options["cross_lags"] else 1)
    rows = len(units) * (len(periods) + len(variables) * lags)  # of the arguments x and own
    require_memory("The regressors", 8 * rows * width, "Use fewer lags, units or series.")
    covariates = list(tables["covariates"].columns) if "covariates" in tables else []
    terms = ["constant", *groups, *covariates]
    for name in pd.Index(terms)[pd.Index(terms).duplicated()]:
        raise InputError(f"{name!r} names two of the groups, the covariates and the constant. Rename one.")

    def lagged(series: np.ndarray) -> np.ndarray:
        """(unit, time, regressor), from (unit, time, variable)."""
        if options["cross_lags"]:
            series = np.stack([np.hstack(list(series))] * len(units))
        return np.stack([regressors(rows, lags, rows[:, :0])[:, 1:] for rows in series])

    def by_regressor(table: np.ndarray) -> np.ndarray:
        return lagged(np.repeat(table[:, None], lags + 1, axis=1))[:, 0]

    standard = (cube(data) - location[:, None]) / scale[:, None]
    outside, exogenous = by_unit(tables.get(EXOGENOUS), len(standard[0]), len(units)), list(tables.get(EXOGENOUS, ()))
    centre, spread = outside.mean(axis=0), np.where(np.ptp(outside, axis=0) > 0, outside.std(axis=0), 1)
    if not options["standardise"]:
        centre, spread = 0 * centre, 0 * spread + 1
    numbers = np.arange(len(units))[:, None]
    owner = np.hstack([by_regressor(np.repeat(numbers, len(variables), axis=1)), np.tile(numbers, len(exogenous))])
    every = [f"{unit} {name}" for unit in units for name in variables] if options["cross_lags"] else variables
    constants = {
        "group_weights": (("time", "group", "unit"), group_weights(groups, tables.get("weights"), units, periods)),
        "centred_covariates": (("unit", "time", "covariate"), _covariates(tables.get("covariates"), units, periods)),
        "location": (("unit", "variable"), location),
        "scale": (("unit", "variable"), scale),
    }
    term_scale = np.ones((len(units), len(terms)))
    if options["standardise"]:
        term_scale[:, 1 + len(groups) :] = _spreads(constants["centred_covariates"][1])
    resolved = {**options, "groups": groups}
    weights = {"group_weights": constants["group_weights"][1]}
    dated = DatedArguments(
        data, tables, lags, lags, location, scale, False, options["cross_lags"], weights, None, centre, spread
    )
    arguments = {
        **resolved,
        "dates": dated.offered()["dates"],
        **{name: values for name, (_, values) in constants.items()},
        "y": standard[:, lags:],
        "x": np.dstack([lagged(standard), ((outside - centre) / spread)[lags:].swapaxes(0, 1)]),
        "outside": outside[lags:],
        "x_location": np.hstack([by_regressor(location), centre]),
        "x_scale": np.hstack([by_regressor(scale), spread]),
        "own": np.stack([np.eye(len(row))[row == unit] for unit, row in enumerate(owner)]),
        "lag_sd": lag_sd,
        "term_scale": term_scale,
    }
    coords = {
        "time": periods,
        "unit": units,
        "variable": variables,
        "pooled_variable": variables[options["anchor"] :],
        "regressor": regressor_names(every, lags, []),
        "lag": regressor_names(every, lags, exogenous)[1:],
        "own_lag": regressor_names(variables, lags, exogenous)[1:],
        "exogenous_variable": exogenous,
        "to_regime": np.arange(1, options["regimes"]),
        "term": terms,
        "group": list(groups),
        "covariate": covariates,
    }
    for name in set(exogenous) & set(coords["regressor"]):
        raise InputError(f"The exogenous series {name!r} has the name of another regressor. Rename it.")
    by_regime = {name: ("regime",) * options[f"switching_{name}"] for name in ("lags", "covariance")}
    dims = {
        "lag_mean": (*by_regime["lags"], "variable", "own_lag"),
        "lag_coefs": ("unit", *by_regime["lags"], "variable", "lag"),
        "precision": ("unit", *by_regime["covariance"], "variable", "variable_2"),
        "logit_mean": (*("regime", "to_regime") * options["sticky"], "term"),
    }
    # A vague prior would lead tempered chains to empty regimes, which they are slow to leave.
    return Problem(
        arguments,
        coords,
        resolved,
        tempered=options["anchor"],
        dims=dims,
        constants=constants,
        dated=dated,
        lagged=dated.lagged(),
    )
