"""The options that every model shares, on its sample: holes, slower series, outside terms, and dates left out."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro.primitives import Messenger

from macrozoo.data import mixed, spans
from macrozoo.data.layouts import Tables, TimeSeries, units_of
from macrozoo.data.notices import History, notice
from macrozoo.data.outside import EXOGENOUS, Outside
from macrozoo.kernels.distributions.missing import LeftOut
from macrozoo.kernels.distributions.zeros import WithZeros
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.trace.point import Model, Point, Site
from macrozoo.kernels.trace.structure import SiteInfo, placeholder
from macrozoo.kernels.xla.compiling import compiled
from macrozoo.models.holes import Completion, with_holes
from macrozoo.models.inputs import Problem, SampleOptions
from macrozoo.record.names import COEFS, IMPUTED, IMPUTED_CELLS, OBSERVED

IMPUTE = 'Or pass missing="impute", and the missing values are drawn with the parameters.'

_FEWEST_VALUES = 5


def separated(
    layout: TimeSeries, given: Any, options: Mapping[str, Any], sample: SampleOptions, blank: bool
) -> tuple[pd.DataFrame, Tables, dict[str, Any]]:
    """The checked series and their tables, and the sample's options that are in force."""
    chosen = sample.chosen()
    for name in chosen.keys() & SampleOptions.model_fields.keys() if blank else ():
        raise InputError(f"Option {name!r} is for fitting, and a simulation is complete. Leave it out.")
    if sample.as_missing and not sample.leave_out:
        raise InputError("as_missing says how to treat the dates of leave_out, and there are none. Give them.")
    data, tables = layout.separate(given, options, blank, holes=True) if sample.imputes else (None, {})
    if data is None:
        data, tables = _complete(layout, given, options, sample, blank)
    dates = data.index.unique(0)
    if sample.imputes:
        made = {k: own["aggregated"] for k, own in History.of(given).transforms(data).items() if "aggregated" in own}
        chosen |= {"missing": "impute", **({"aggregated": both} if (both := made | (sample.aggregated or {})) else {})}
    slower = mixed.weights_of(data, chosen.get("aggregated", {}))
    if sample.as_missing:
        data = mixed.blanked(data, dates[spans.flags(sample.leave_out, dates)], slower)
    if sample.imputes and not layout.has_holes:
        _check_values(data, slower)
    spans.require_within(sample.chosen().get("dummies"), dates, "dummies")
    if (outside := Outside.of(chosen)) != Outside():
        tables[EXOGENOUS] = outside.expanded(tables.get(EXOGENOUS, pd.DataFrame(index=dates)), dates)
    return data, tables, chosen


def _complete(
    layout: TimeSeries, given: Any, options: Mapping[str, Any], sample: SampleOptions, blank: bool
) -> tuple[pd.DataFrame, Tables]:
    """If holes are all that is wrong, the error offers to impute them. Dates that count as missing may be so."""
    try:
        return layout.separate(given, options, blank)
    except InputError as error:
        try:
            data, tables = layout.separate(given, options, blank, holes=True)
        except InputError:
            raise error from None
        lacking = data.index.get_level_values(0)[data.isna().any(axis=1)]
        if sample.as_missing and spans.flags(sample.leave_out, lacking).all():
            return data, tables
        raise InputError(f"{error} {IMPUTE}") from None


def _check_values(data: pd.DataFrame, slower: mixed.Weights) -> None:
    for unit, table in data.groupby("unit") if units_of(data) else [("", data)]:
        for name, column in table.items():
            called, known = f"{name!r} of {unit!r}" if unit else repr(name), np.flatnonzero(column.notna())
            if len(known) < _FEWEST_VALUES:
                found = f"only {len(known)} values" if len(known) else "no value at all"
                raise InputError(
                    f"The series {called} has {found}, and imputing the rest needs {_FEWEST_VALUES}. Drop "
                    f"it{' or the unit' if unit else ''}."
                )
            if name in slower and known[0] < len(slower[name]) - 1:
                notice(f"The first value of {called} rests on periods before the data begin, so it is not used.")
            if name not in slower and np.diff(known).min() > 1:
                notice(
                    f"The series {called} never has two values in a row. Each is taken as its own period's. If they "
                    f"are means, sums or growth rates of longer periods, say so, as in aggregated={{{name!r}: 'mean'}}."
                )


def per_period(data: pd.DataFrame, chosen: Mapping[str, Any]) -> pd.DataFrame:
    """With each slower series on the scale of one period's value, for the statistics that scale a prior."""
    slower = mixed.weights_of(data, chosen.get("aggregated", {}))
    return data.assign(**{name: data[name] / own.sum() for name, own in slower.items()}) if slower else data


def check_dates(problem: Problem, data: pd.DataFrame, chosen: Mapping[str, Any]) -> None:
    periods, dates = problem.coords["time"], data.index.unique(0)
    spans.require_within(chosen.get("leave_out"), periods, "leave_out")
    spans.require_within(chosen.get("dummies"), periods, "dummies")
    if (lags := chosen.get("exogenous_lags", 0)) > len(dates) - len(periods):
        raise InputError(
            f"exogenous_lags={lags} reaches back past the {len(dates) - len(periods)} rows that lags sets aside. "
            "Raise lags, or lower it."
        )


def completed(problem: Problem, data: pd.DataFrame, chosen: Mapping[str, Any]) -> tuple[Problem, Completion | None]:
    """With the holes filled in, if any is to be imputed."""
    values = data.to_numpy().reshape(len(data.index.unique(0)), -1)
    if problem.lagged is None or not np.isnan(values).any():
        return problem, None
    weights, names = mixed.weights_of(data, chosen.get("aggregated", {})), list(data.columns) * values.shape[1]
    slower = {column: weights[names[column]] for column in range(values.shape[1]) if names[column] in weights}
    completion = Completion.of(values, slower, problem.lagged, len(problem.coords["time"]))
    if not completion.directions:
        return problem, None
    filled = np.nan_to_num(completion.filled)
    found = jax.device_get(compiled(problem.lagged.arguments, filled)(filled))
    constants = {name: (dims, found.get(name, array)) for name, (dims, array) in problem.constants.items()}
    constants[IMPUTED_CELLS] = ("hole",), completion.cells
    coords, dims = {**problem.coords, "hole": np.arange(len(completion.cells))}, {**problem.dims, IMPUTED: ("hole",)}
    arguments = {**problem.arguments, **found}
    return replace(problem, arguments=arguments, constants=constants, coords=coords, dims=dims), completion


def imputing(point: Point, problem: Problem, completion: Completion, time_axis: int) -> tuple[Point, Problem]:
    """The model with sites for its missing values, and the problem with their change of units."""
    filled, shape = np.nan_to_num(completion.filled), problem.arguments[OBSERVED].shape

    def weights(series: jax.Array) -> jax.Array:
        message = point.run(placeholder)[OBSERVED]
        site = Site(OBSERVED, message["fn"], message["value"], message["scale"])
        if np.squeeze(np.empty(jnp.shape(site.value))).shape != np.squeeze(np.empty(shape)).shape:
            raise InputError(
                f"To impute missing values, the site {OBSERVED!r} must observe an array of the shape of the argument "
                f"y, {shape}, and not {jnp.shape(site.value)}. To leave periods out, mask them."
            )
        each = jnp.broadcast_to(site.weight[(..., *[None] * site.family.event_dim)], jnp.shape(site.value))
        back = jax.vjp(lambda values: completion.lagged.arguments(values)[OBSERVED], series)[1]
        return back((each.reshape(shape) != 0).astype(float))[0]

    counted = np.asarray(compiled(weights, filled)(filled))[-len(problem.coords["time"]) :] != 0
    holes = completion.holes(counted, time_axis)
    problem = replace(problem, log_jacobian=problem.log_jacobian + completion.log_jacobian(holes))
    return replace(point, model=with_holes(point.model, completion, holes)), problem


def restated(
    function: Model, sites: Mapping[str, SiteInfo], problem: Problem, chosen: Mapping[str, Any], time_axis: int
) -> Model:
    """With the dates that are left out masked, and the coefficients that the options rule out held at 0."""
    masked = None if chosen.get("as_missing") else chosen.get("leave_out")
    left_out, free = np.flatnonzero(spans.flags(masked, problem.coords["time"])), problem.free
    if free is None and not len(left_out):
        return function
    if free is not None and not (
        COEFS in sites and sites[COEFS].family is dist.Normal and sites[COEFS].shape[-2:] == free.shape
    ):
        raise InputError(
            f"These options hold some coefficients at 0, which needs a site {COEFS!r} with a Normal prior, a row for "
            "each variable and a column for each regressor. Leave them out, or write the zeros into your function."
        )
    if len(left_out) and sites[OBSERVED].shape[time_axis:][:1] != (len(problem.coords["time"]),):
        raise InputError(f"leave_out needs the site {OBSERVED!r} to have a term for each period. Mask it yourself.")

    class Restate(Messenger):
        def process_message(self, message: dict[str, Any]) -> None:
            fn, name = message.get("fn"), message["name"] if message["type"] == "sample" else None
            if name == OBSERVED and len(left_out):
                fn, shape = _by_period(fn, jnp.ndim(message["value"]) - time_axis), jnp.shape(message["value"])
                counted = ~np.isin(np.arange(shape[time_axis]), left_out)
                message["fn"] = LeftOut(fn, counted.reshape(-1, *[1] * (len(shape) - fn.event_dim - 1 - time_axis)))
            if name == COEFS and free is not None:
                site = Site(name, fn, placeholder(message), None)
                normal = site.family.expand(site.value.shape)
                message["fn"] = WithZeros(normal, site.regressor_means, np.broadcast_to(free, site.value.shape))
                message["kwargs"]["sample_shape"] = ()

    @functools.wraps(function)
    def edited(*args: Any, **kwargs: Any) -> Any:
        with Restate():
            return function(*args, **kwargs)

    return edited


def _by_period(fn: Any, from_time: int) -> dist.Distribution:
    """Without a `to_event` that takes in the axis of time, which is so many `from_time` the end."""
    while fn.event_dim >= from_time and isinstance(fn, dist.Independent):
        fn = fn.base_dist
    if fn.event_dim >= from_time:
        raise InputError(f"leave_out needs the site {OBSERVED!r} to have a term for each period. Mask it yourself.")
    return fn
