"""The step from a ragged panel and its indicators to the model function's arguments."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import signal

from macrozoo.data.layouts import INDICATORS
from macrozoo.kernels.errors import InputError, Message
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.statespace.function import DATES
from macrozoo.models.dated import last_days
from macrozoo.models.holes import Lagged
from macrozoo.models.inputs import Problem
from macrozoo.models.panel_ms_midas.alignment import recent_values
from macrozoo.models.panel_ms_midas.function import RaggedArguments
from macrozoo.models.panel_ms_midas.options import MidasOptions
from macrozoo.models.panel_ms_midas.terms import terms

# What became of each row.
ROW_STATES = ("used", "no value", "no lags", "no indicators")
_FEWEST_PERIODS = 12
_FEWEST_ROWS = 5
_IN_LEVELS = 0.97
_LISTED = 6
_USED, _NO_VALUE, _NO_LAGS, _NO_INDICATORS = range(len(ROW_STATES))


class Aligned(NamedTuple):
    """In the data's units, with NaN for whatever is missing."""

    periods: pd.PeriodIndex
    series: pd.MultiIndex  # of (unit, variable)
    y: np.ndarray  # (series, time)
    x: np.ndarray  # (series, time, lag)
    z: np.ndarray  # (series, time, indicator, lag)
    # Whether a missing value of a series is drawn, and so costs no row.
    imputed: bool = False

    @property
    def states(self) -> np.ndarray:
        """(series, time): positions in `ROW_STATES`."""
        lacking = [np.isnan(self.y), np.isnan(self.x).any(axis=2), np.isnan(self.z).any(axis=(2, 3))]
        lacking[:2] = [each & (not self.imputed) for each in lacking[:2]]
        return np.select(lacking, [_NO_VALUE, _NO_LAGS, _NO_INDICATORS], _USED)

    @property
    def names(self) -> np.ndarray:
        return np.array([f"{unit} {variable}" for unit, variable in self.series])

    def part(self, kept: np.ndarray, first: int) -> "Aligned":
        y, x, z = (array[kept, first:] for array in (self.y, self.x, self.z))
        return Aligned(self.periods[first:], self.series[kept], y, x, z, self.imputed)


def align(data: pd.DataFrame, indicators: pd.DataFrame, options: MidasOptions) -> Aligned:
    """Every series that has a value. `data` has a row for every period and unit."""
    units, lags, periods = data.index.unique("unit"), options.lags, data.index.unique("time")[options.lags :]
    values = data.to_numpy().reshape(-1, len(units) * data.shape[1]).T
    present = ~np.isnan(values).all(axis=1)
    series, values = pd.MultiIndex.from_product([units, data.columns])[present], values[present]
    width = lags + indicators.shape[1] * options.indicator_lags
    require_memory("The regressors", 8 * len(series) * len(periods) * width, "Use fewer lags, indicators or series.")
    windows = np.lib.stride_tricks.sliding_window_view(values, lags + 1, axis=1)[..., ::-1]

    def recent(table: pd.DataFrame) -> np.ndarray:
        return np.stack([recent_values(table[k], periods, options.indicator_lags, options.skip) for k in table], axis=1)

    if isinstance(indicators.index, pd.MultiIndex):
        own = {unit: recent(table.droplevel("unit")) for unit, table in indicators.groupby("unit")}
    else:
        own = dict.fromkeys(units, recent(indicators))
    z = np.stack([own[unit] for unit, _ in series])
    return Aligned(periods, series, windows[..., 0], windows[..., 1:], z, options.imputes)


def problem(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: MidasOptions) -> Problem:
    whole, indicators = _aligned(data, tables, options, _FEWEST_PERIODS), list(tables[INDICATORS].columns)
    used = whole.states == _USED
    kept = (used & ~np.isnan(whole.y)).sum(axis=1) >= _FEWEST_ROWS
    for unit in data.index.unique("unit").difference(whole.series[kept].unique(0)):
        raise InputError(
            f"No series of {unit!r} has {_FEWEST_ROWS} periods with a value, {options.lags} lags and every indicator. "
            "Drop the unit, ask for fewer lags, or check that the indicators cover its dates."
        )
    aligned = whole.part(kept, int(used[kept].any(axis=0).argmax()))
    if len(aligned.periods) < _FEWEST_PERIODS:
        raise InputError(
            f"Too few dates: no row is complete before {aligned.periods[0]}, which leaves {len(aligned.periods)}, and "
            f"{_FEWEST_PERIODS} are needed. Give longer series or indicators, or fewer lags."
        )
    values = np.where((aligned.states == _USED) & options.counted(aligned.periods), aligned.y, np.nan)
    location, scale = np.nanmean(values, axis=1), np.nanstd(values, axis=1, ddof=1)
    for name in aligned.names[scale <= 1e-13 * np.abs(location)]:
        raise InputError(f"The series {str(name)!r} is constant. Drop it, or make its values missing.")
    doubts = (*_losses(whole, kept, aligned, options), *_levels(aligned, values))
    built = _build(aligned, list(data.columns), indicators, options, location, scale, 1.0, doubts)
    if not options.imputes:
        return built
    group = aligned.series.get_indexer(pd.MultiIndex.from_product([data.index.unique("unit"), data.columns]))
    return replace(built, lagged=Lagged(cast(RaggedArguments, built.dated).of_series, options.lags, group))


def blank_problem(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: MidasOptions) -> Problem:
    """Series of unit scale around 0. Under the prior's own spread of own lags, few series would be stable."""
    aligned = _aligned(data, tables, options, 2)
    for period in aligned.periods[(aligned.states != _USED).any(axis=0)]:
        raise InputError(f"The indicators lack some of the values that {period} needs. A simulation needs them all.")
    ones, lag_sd = np.ones(len(aligned.series)), 0.2 / max(options.lags, 1) ** 0.5
    return _build(aligned, list(data.columns), list(tables[INDICATORS].columns), options, 0 * ones, ones, lag_sd, ())


def _aligned(data: pd.DataFrame, tables: Mapping[str, pd.DataFrame], options: MidasOptions, fewest: int) -> Aligned:
    if (count := len(data.index.unique("time"))) < options.lags + fewest:
        raise InputError(
            f"Too few dates: the data have {count}, and lags={options.lags} needs at least {options.lags + fewest}. "
            "Give a longer sample, or fewer lags."
        )
    aligned = align(data, tables[INDICATORS], options)
    for row, column in np.argwhere(np.isnan(aligned.z).any(axis=3).all(axis=1)):
        whose = f" for {aligned.series[row][0]!r}" if isinstance(tables[INDICATORS].index, pd.MultiIndex) else ""
        raise InputError(
            f"The indicator {tables[INDICATORS].columns[column]!r} has no {options.indicator_lags} values in a row"
            f"{whose} up to the end of any period from {aligned.periods[0]} to {aligned.periods[-1]}. Check its "
            f"dates, or drop it{' or the unit' if whose else ''}."
        )
    for name in pd.Index(aligned.names)[pd.Index(aligned.names).duplicated()]:
        raise InputError(f"Two pairs of a unit and a variable both read {name!r}. Rename one.")
    return aligned


def _listed(names: list[str]) -> str:
    return "; ".join(names[:_LISTED]) + (f"; and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def _losses(whole: Aligned, kept: np.ndarray, aligned: Aligned, options: MidasOptions) -> Iterator[str]:
    """Everything that is left out, but for each series' own presample."""
    if not kept.all():
        yield Message(
            "short series",
            f"These series have fewer than {_FEWEST_ROWS} complete rows, and are left out: "
            f"{_listed(list(whole.names[~kept]))}. Give them more dates, or ask for fewer lags.",
        )
    states, names = whole.states[kept], whole.names[kept]
    begun = np.cumsum(np.isin(states, (_USED, _NO_INDICATORS)), axis=1) > 0
    begun |= np.cumsum(states != _NO_VALUE, axis=1) > options.lags
    holes = (
        begun
        & (np.cumsum((states != _NO_VALUE)[:, ::-1], axis=1)[:, ::-1] > 0)
        & np.isin(states, (_NO_VALUE, _NO_LAGS))
    )
    cure = "Nothing is filled in, and the chains run on. fit.coverage() counts the rows."
    if holes.any():
        where = [
            f"{name} from {whole.periods[row.argmax()]}" for name, row in zip(names, holes, strict=True) if row.any()
        ]
        yield Message(
            "holes",
            f"Holes in the series leave out {holes.sum():,} rows that lack a value or a lag: {_listed(where)}. {cure}",
        )
    if (lost := states == _NO_INDICATORS).any():
        edges = np.flatnonzero(np.diff(lost.any(axis=0), prepend=False, append=False)).reshape(-1, 2) - [0, 1]
        dates = [" to ".join(dict.fromkeys(map(str, whole.periods[pair]))) for pair in edges]
        start = f" The sample starts in {aligned.periods[0]}." if aligned.periods[0] > whole.periods[0] else ""
        yield Message(
            "missing indicators",
            f"The indicators lack values that {lost.sum():,} rows need, so those are left out: {_listed(dates)}."
            f"{start} {cure}",
        )


def _levels(aligned: Aligned, values: np.ndarray) -> Iterator[str]:
    table = pd.DataFrame(values.T)
    if (trending := (table.diff().var() / table.var() / 2 < 1 - _IN_LEVELS).to_numpy()).any():
        yield Message(
            "levels",
            "Regimes are told apart by their means, so series should be growth rates or changes. These look like "
            f"levels: {_listed(list(aligned.names[trending]))}. Take their log differences.",
        )


def _build(
    aligned: Aligned,
    columns: list[str],
    indicators: list[str],
    options: MidasOptions,
    location: np.ndarray,
    scale: np.ndarray,
    lag_sd: float,
    doubts: tuple[str, ...],
) -> Problem:
    units, variables = list(aligned.series.unique(0)), [name for name in columns if name in aligned.series.unique(1)]
    unit, variable = (
        pd.Index(known).get_indexer(aligned.series.get_level_values(i)) for i, known in enumerate((units, variables))
    )
    z_location, z_scale = np.nanmean(aligned.z, axis=(1, 3)), np.nanstd(aligned.z, axis=(1, 3))
    for row, column in np.argwhere(z_scale <= 1e-13 * np.abs(z_location)):
        raise InputError(f"The indicator {indicators[column]!r} is constant for {aligned.series[row][0]!r}. Drop it.")
    states, found, by_unit = aligned.states, terms(indicators, options), options.pool_by == "unit"
    observed = states == _USED
    constants = {
        "unit_of": (("equation",), unit),
        "variable_of": (("equation",), np.array([columns.index(name) for name in variables])[variable]),
        "row_state": (("equation", "time"), states.astype(np.int8)),
        "location": (("equation",), location),
        "scale": (("equation",), scale),
        "indicator_location": (("equation", "indicator"), z_location),
        "indicator_scale": (("equation", "indicator"), z_scale),
    }
    standard = (aligned.z - z_location[:, None, :, None]) / z_scale[:, None, :, None]
    arguments = {
        **options.model_dump(),
        **{name: values for name, (_, values) in constants.items()},
        "y": np.where(observed, (aligned.y - location[:, None]) / scale[:, None], 0),
        "x": np.where(observed[..., None], (aligned.x - location[:, None, None]) / scale[:, None, None], 0),
        "z": np.where(observed[..., None, None], standard, 0),
        "observed": observed,
        "unit": unit,
        "units": len(units),
        "pool": unit if by_unit else variable,
        "pools": len(units if by_unit else variables),
        "basis": found.basis,
        "family": found.family,
        "ordering": found.ordering,
        "lag_sd": lag_sd,
    }
    coords = {
        "time": aligned.periods,
        "unit": units,
        "variable": columns,
        "pooled_variable": variables,
        "equation": aligned.names.tolist(),
        "indicator": indicators,
        "term": found.names,
        "regressor": found.regressors,
        "family": ["intercept", "own lags", "indicators"],
        "shape_parameter": [1, 2],
    }
    pools = "unit" if by_unit else "pooled_variable"
    dims = {"unit_effect": (pools, "regime", "term"), "series_variance": (pools, "regime", "family")}
    # The warm-up is not tempered: that empties regime 1, which then often grows back on the wrong dates.
    units_change = -float((observed & options.counted(aligned.periods)).sum(axis=-1) @ np.log(scale))
    columns_used = unit * len(columns) + constants["variable_of"][1]
    units_own = standard[np.unique(unit, return_index=True)[1]].transpose(1, 0, 3, 2)
    dated = RaggedArguments(options.lags, columns_used, unit, location, scale, observed.T, units_own)
    arguments[DATES] = last_days(aligned.periods)
    others: dict[str, Any] = {"dims": dims, "constants": constants, "log_jacobian": units_change, "dated": dated}
    return Problem(arguments, coords, options.model_dump(), doubts, **others)


def simulated_indicator(index: pd.PeriodIndex, options: Mapping[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """An AR(1) of unit variance: monthly, or weekly if the data are no slower than that."""
    if options.get(INDICATORS) is not None:
        return {}
    frequency = {"Y": "M", "Q": "M", "M": "W"}.get(index.freqstr[0], index.freqstr)
    early = whole_number("indicator_lags", options.get("indicator_lags", 6), 1) + whole_number(
        "skip", options.get("skip", 0), 0
    )
    dates = pd.period_range(
        index[0].asfreq(frequency, "start") - early, index[-1].asfreq(frequency, "end"), name="time"
    )
    shocks = rng.normal(size=len(dates))
    values = signal.lfilter([0.6], [1, -0.8], shocks, zi=[0.8 * rng.normal()])[0]
    return {INDICATORS: pd.DataFrame({"x": values}, dates)}
