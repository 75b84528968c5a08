"""The options, and the step from a panel and its weights to the model function's arguments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, StrictInt, field_validator
from scipy import linalg

from macrozoo.data.outside import EXOGENOUS
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.memory import require_memory
from macrozoo.models.dated import by_unit
from macrozoo.models.holes import Lagged
from macrozoo.models.inputs import Problem, VAROptions
from macrozoo.models.tvp_gvar import repeats
from macrozoo.models.var import regressor_names

WEIGHTS = "weights"
_FEWEST_PERIODS = 20
_MOST_FACTORS = 4
_RIDGE = 0.01
_UNWEIGHTED = "No weights were given, so foreign averages count all partners alike. Pass weights, such as trade shares."


class GlobalOptions(VAROptions):
    presets = {"paper": {"drifting_impact": True}}

    preset: Literal["paper"] | None = Field(
        None, description="'paper' anchors the first series, and lets impacts drift"
    )
    lags: StrictInt = Field(2, ge=1, description="lags of a unit's own series")
    foreign_lags: StrictInt | None = Field(None, ge=0, description="lags of its foreign averages: 2, or 0 for one unit")
    factors: StrictInt | None = Field(None, ge=1, description="common shocks: 4, or fewer for under 9 series")
    anchors: list[str] | None = Field(None, description="a series for each factor, such as 'USA equity'")
    uncertainty_variance: float = Field(0.2, gt=0, description="the variance of a step of log-volatility")
    volatility_floor: float = Field(0.01, ge=0, lt=1, description="an error's least sd, over its least-squares one")
    keep_repeats: bool = Field(False, description="whether a series that repeats another unit's is an outcome too")
    foreign_averages: Literal["data", "standardised"] = Field(
        "data", description="whether they are taken in the data's units, or of the standardised series"
    )
    drift: bool = Field(True, description="whether coefficients drift")
    drifting_impact: bool = Field(False, description="whether the impact of uncertainty drifts too")

    @field_validator("anchors", mode="before")
    @classmethod
    def _names(cls, value: Any) -> Any:
        value = [value] if isinstance(value, str) else value
        if not isinstance(value, list | tuple):
            return value
        return [" ".join(map(str, each)) if isinstance(each, list | tuple) else each for each in value]


@dataclass(frozen=True)
class Regression:
    """How `y` and `x` are made from the data. The arrays of `weights` and of `outside` series cover every date."""

    location: np.ndarray
    scale: np.ndarray
    weights: np.ndarray  # (date, unit, partner)
    outside: np.ndarray  # (date, unit, series), standardised
    lags: int
    foreign_lags: int
    # (unit, variable) locations and scales of the foreign averages. Without them, standardised series are averaged.
    foreign: tuple[np.ndarray, np.ndarray] | None = None

    @staticmethod
    def of(design: Any, tables: Mapping[str, pd.DataFrame], options: Mapping[str, Any], dates: int) -> "Regression":
        """`design` has the locations and scales."""
        location, scale = np.asarray(design["location"]), np.asarray(design["scale"])
        units = len(scale)
        weights = np.broadcast_to((1 - np.eye(units)) / max(units - 1, 1), (dates, units, units))
        outside = by_unit(tables.get(EXOGENOUS), dates, units)
        if EXOGENOUS in tables:
            outside = (outside - np.asarray(design["exogenous_location"])) / np.asarray(design["exogenous_scale"])
        weights = tables[WEIGHTS].to_numpy().reshape(-1, units, units) if WEIGHTS in tables else weights
        return Regression(
            location, scale, weights, outside, options["lags"], options["foreign_lags"], foreign_of(design)
        )

    def links(self, date: int) -> tuple[np.ndarray, np.ndarray]:
        return links(self.weights[date], self.location, self.scale, self.foreign)

    def arguments(self, values: Any) -> dict[str, Any]:
        """From a (date, unit * variable) array of NumPy's or JAX's."""
        arrays, first = values.__array_namespace__(), max(self.lags, self.foreign_lags)
        series = (values.reshape(-1, *self.scale.shape) - self.location) / self.scale
        foreign = self.weights @ series
        if self.foreign:
            foreign = (self.weights @ values.reshape(series.shape) - self.foreign[0]) / self.foreign[1]
        sources = (series, self.lags), (foreign, self.foreign_lags)
        lagged = [each[first - lag : len(series) - lag] for each, count in sources for lag in range(1, count + 1)]
        columns = [np.ones((*series[first:].shape[:2], 1)), *lagged, self.outside[first : len(series)]]
        return {"y": arrays.moveaxis(series[first:], 0, -1), "x": arrays.concatenate(columns, axis=-1).swapaxes(0, 1)}


def foreign_of(design: Any) -> tuple[np.ndarray, np.ndarray] | None:
    if "foreign_scale" not in design:
        return None
    return np.asarray(design["foreign_location"]), np.asarray(design["foreign_scale"])


def links(weights: Any, location: Any, scale: Any, foreign: Any) -> tuple[Any, Any]:
    """The regressors that are foreign averages, as functions of the standardised series.

    From (..., unit, partner) weights, to (..., unit, partner, variable) slopes and (..., unit, variable) intercepts.
    """
    if foreign is None:
        return weights[..., None] * np.ones(scale.shape), 0 * (weights @ scale)
    return weights[..., None] * scale / foreign[1][:, None], (weights @ location - foreign[0]) / foreign[1]


def own_lags(variables: int, lags: int) -> np.ndarray:
    """Where each series' own lags stand among the regressors: (variable, lag)."""
    return 1 + np.arange(variables)[:, None] + variables * np.arange(lags)


def problem(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: GlobalOptions) -> Problem:
    return _build(data, tables, options, blank=False)


def blank_problem(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: GlobalOptions) -> Problem:
    return _build(data, tables, options, blank=True)


def _resolved(options: GlobalOptions, units: int, series: int) -> dict[str, Any]:
    if options.drifting_impact and not options.drift:
        raise InputError("drifting_impact=True needs drift=True. Leave one of the two out.")
    if units == 1 and options.foreign_lags:
        raise InputError("One unit has no foreign averages. Leave foreign_lags out, or give a panel.")
    factors = options.factors or len(options.anchors or ()) or max(1, min(_MOST_FACTORS, (series - 1) // 2))
    if factors >= series:
        raise InputError(
            f"The common shocks must be fewer than the series: there are {factors} and {series}. Give more series, or "
            "ask for fewer factors."
        )
    foreign_lags = 2 * (units > 1) if options.foreign_lags is None else options.foreign_lags
    given = options.model_dump(exclude=None if options.preset else {"preset"})
    return {**given, "factors": factors, "foreign_lags": foreign_lags}


def _build(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: GlobalOptions, blank: bool) -> Problem:
    periods, units, variables = data.index.unique("time"), list(data.index.unique("unit")), list(data.columns)
    names = [f"{unit} {variable}" if len(units) > 1 else variable for unit in units for variable in variables]
    chosen = _resolved(options, len(units), len(names))
    lags, foreign_lags, factors = (chosen[name] for name in ("lags", "foreign_lags", "factors"))
    first = max(lags, foreign_lags)
    if len(periods) < (fewest := first + (2 if blank else _FEWEST_PERIODS)):
        raise InputError(
            f"Too few dates: the data have {len(periods)}, and {first} lags need at least {fewest}. Give a longer "
            "sample, or fewer lags."
        )
    if WEIGHTS in tables and not foreign_lags:
        raise InputError("weights would have no effect with no foreign lags. Leave them out, or raise foreign_lags.")
    width = len(variables) * (lags + foreign_lags)
    rows = len(units) * (len(periods) - first + (0 if blank else width))  # of x, and of x'x for the residuals
    require_memory("The regressors", 8 * rows * width, "Use fewer lags, units or series.")

    values, typical = (each.to_numpy().reshape(len(periods), len(units), -1) for each in (data, options.typical(data)))
    location, scale = np.nanmean(typical, axis=0), np.nanstd(typical, axis=0, ddof=1)
    location, scale = (0 * location, 1 + 0 * scale) if blank else (location, scale)
    outside, exogenous = by_unit(tables.get(EXOGENOUS), len(periods), len(units)), list(tables.get(EXOGENOUS, ()))
    spread = np.where(np.ptp(outside, axis=0) > 0, outside.std(axis=0), 1)
    design = {
        "location": location,
        "scale": scale,
        "exogenous_location": outside.mean(axis=0),
        "exogenous_scale": spread,
    }
    regression = Regression.of(design, tables, chosen, len(periods))
    # Least squares only start the chains and scale the floor, so the nearest values may stand in for those unknown.
    filled = pd.DataFrame(typical.reshape(len(periods), -1)).interpolate(limit_direction="both").to_numpy()
    if options.foreign_averages == "data" and foreign_lags and not blank:
        averages = regression.weights @ filled.reshape(values.shape)
        sd = np.where(np.ptp(averages, axis=0) > 0, averages.std(axis=0, ddof=1), 1)
        design |= {"foreign_location": averages.mean(axis=0), "foreign_scale": sd}
        regression = Regression.of(design, tables, chosen, len(periods))
    weights, (y, x) = regression.weights, regression.arguments(values).values()
    residuals = np.random.default_rng(0).normal(size=y.shape) if blank else _residuals(**regression.arguments(filled))

    source, own = repeats.sources(values), np.arange(len(units))[:, None, None]
    counted = np.broadcast_to(own, y.shape) if options.keep_repeats else np.moveaxis(source[first:], 0, -1)
    observed = counted == own
    informative = (residuals / residuals.std(axis=-1, keepdims=True) * observed).reshape(len(names), -1)

    anchors = _anchors(options.anchors, names, factors, None if blank or options.preset else informative)
    anchored, anchor_values = np.zeros((len(names), factors), bool), np.zeros((len(names), factors))
    anchored[anchors], anchor_values[anchors] = np.triu(np.ones((factors, factors))), np.eye(factors)
    chosen["anchors"] = [names[index] for index in anchors]

    foreign = regressor_names([f"foreign {name}" for name in variables], foreign_lags, [])[1:]
    terms = regressor_names(variables, lags, [*foreign, *exogenous])
    for name in (name for labels in map(pd.Index, (terms, names)) for name in labels[labels.duplicated()]):
        raise InputError(f"Two series or regressors would both be called {name!r}. Rename a column.")
    constants = {
        "y": (("unit", "variable", "time"), y),
        "x": (("unit", "time", "regressor"), x),
        "location": (("unit", "variable"), location),
        "scale": (("unit", "variable"), scale),
        "source": (("unit", "variable", "time"), counted),
        "floor": (("unit", "variable"), options.volatility_floor**2 * (scale if blank else residuals.var(axis=-1))),
        **{f"exogenous_{k}": (("unit", "exogenous_variable"), design[f"exogenous_{k}"]) for k in ("location", "scale")},
        **{k: (("unit", "variable"), values) for k, values in design.items() if k.startswith("foreign_")},
        "weights": (("time", "unit", "partner"), weights[first:]),
    }
    constants = {name: item for name, item in constants.items() if item[1].size}
    arguments = {
        **chosen,
        **{name: array for name, (_, array) in constants.items()},
        "observed": observed,
        "anchored": anchored.reshape(*scale.shape, factors),
        "anchor_values": anchor_values.reshape(*scale.shape, factors),
        "anchor_rows": np.array(anchors),
        "residuals": residuals,
    }
    coords = {
        "time": periods[first:],
        "unit": units,
        "partner": units,
        "variable": variables,
        "exogenous_variable": exogenous,
        "regressor": terms,
        "term": [*terms, "uncertainty"],
        "factor": np.arange(1, factors + 1),
    }
    moving = ("variable", "term" if options.drifting_impact else "regressor")
    dims: dict[str, tuple[str, ...]] = {"drift_deviation": ("unit", *moving), "walk": ("unit", *moving, "time")}
    dims.update(dict.fromkeys(("drift_mean", "drift_mean_variance", "drift_deviation_variance"), moving))
    unweighted = WEIGHTS not in tables and len(units) > 2 and bool(foreign_lags)
    doubts = (
        ()
        if blank
        else (
            *([_UNWEIGHTED] if unweighted else []),
            *repeats.doubts(values, source, names, periods, options.keep_repeats),
        )
    )
    units_change = -float(((observed & options.counted(periods[first:])).sum(axis=-1) * np.log(scale)).sum())
    lagged = Lagged(regression.arguments, first, np.repeat(np.arange(len(units)), len(variables)), bool(foreign_lags))
    return Problem(
        arguments, coords, chosen, doubts, dims=dims, constants=constants, log_jacobian=units_change, lagged=lagged
    )


def _residuals(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Of least squares, with a ridge that keeps some error in a sample shorter than the regressors."""
    ridge = np.eye(x.shape[-1]) * (_RIDGE if x.shape[1] > 2 * x.shape[2] else 1)
    return y - (x @ np.linalg.solve(x.mT @ x + ridge, x.mT @ y.mT)).mT


def _anchors(given: list[str] | None, names: list[str], factors: int, residuals: np.ndarray | None) -> list[int]:
    """By default, the series whose loadings on the residuals' principal components are furthest from singular."""
    if given is not None:
        for name in given:
            if name not in names:
                raise unknown("series in anchors:", name, names)
        if not len(set(given)) == len(given) == factors:
            raise InputError(f"anchors must name a different series for each of the {factors} factors. Correct it.")
        return [names.index(name) for name in given]
    if residuals is None:
        return list(range(factors))
    axes, sizes, _ = np.linalg.svd(residuals, full_matrices=False)
    return linalg.qr((axes * sizes)[:, :factors].T, pivoting=True)[2][:factors].tolist()
