"""The arguments of `Fit.identified`, checked, as the plain values that a run saves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from macrozoo.analysis.identification import schemes
from macrozoo.analysis.identification.schemes import LONG_RUN, REMAINDER, Scheme
from macrozoo.analysis.responses import places
from macrozoo.data import panel, ragged
from macrozoo.data.preparing.choices import Strict
from macrozoo.data.table import numeric
from macrozoo.data.validation import validated
from macrozoo.kernels.errors import InputError, select, unknown
from macrozoo.kernels.limits import LIMITS, whole_number

TRIES = 1000

_SIGNS = {"+": 1, "-": -1, "−": -1, "0": 0, 1: 1, -1: -1, 0: 0}
_FEWEST_PERIODS = 10


class Setting(NamedTuple):
    """What a scheme is checked against. `taken` are the names of the model's other shocks."""

    variables: list[str]
    units: list[str]
    periods: pd.PeriodIndex
    taken: list[str]


@dataclass(frozen=True)
class Arguments:
    """`Fit.identified` says what they mean."""

    scheme: Any = None
    horizon: int = 0
    tries: int = TRIES
    seed: int = 0
    ratios: Any = None
    narrative: Any = None
    instruments: Any = None
    max_share: Any = None
    weighted: bool | None = None


def _sign(given: Any) -> int:
    if isinstance(given, bool) or not np.isscalar(given) or given not in _SIGNS:
        raise ValueError("it should be '+', '-' or 0")
    return _SIGNS[given]


def _horizons(given: Any) -> list[Any]:
    listed = given if pd.api.types.is_list_like(given) else [given]
    found = []
    for each in listed:
        whole = isinstance(each, int | np.integer) and not isinstance(each, bool) and 0 <= each <= LIMITS["horizon"]
        if not whole and not (isinstance(each, str) and schemes.is_long_run(each)):
            raise ValueError(f"horizons are whole numbers from 0, or {LONG_RUN!r}")
        found.append(int(each) if whole else LONG_RUN)
    if not found:
        raise ValueError("it should have a horizon")
    return list(dict.fromkeys(found))


def _not_zero(sign: int) -> int:
    if not sign:
        raise ValueError("it should be '+' or '-'")
    return sign


Sign = Annotated[int, BeforeValidator(_sign)]
Horizons = Annotated[list[Any], BeforeValidator(_horizons)]
Bound = Annotated[float, Field(allow_inf_nan=False)]


class _Response(Strict):
    sign: Sign
    horizons: Horizons | None = None
    cumulative: StrictBool = False


class _Ratio(Strict):
    shock: str
    numerator: str
    denominator: str
    min: Bound | None = None
    max: Bound | None = None
    horizons: Horizons = [0]
    cumulative: StrictBool = False


class _Event(Strict):
    shock: str
    date: Any
    end: Any = None
    unit: str | None = None
    sign: Annotated[Sign, AfterValidator(_not_zero)] | None = None
    variable: str | None = None
    contribution: Literal["most", "overwhelming", "least"] | None = None


class _MaxShare(Strict):
    variable: str
    horizons: Horizons
    cumulative: StrictBool = False
    shock: str | None = None


def described(given: Arguments, setting: Setting) -> Scheme:
    """With a name for each shock."""
    kinds = [name for name in ("scheme", "instruments", "max_share") if getattr(given, name) is not None]
    if len(kinds) != 1:
        raise InputError(f"Give one of a scheme, instruments and max_share{f', not {kinds}' if kinds else ''}.")
    seed = whole_number("seed", given.seed, 0)
    if isinstance(given.scheme, Mapping):
        return _with_shocks({**_restricted(given, setting), "seed": seed}, setting)
    for name in ("horizon", "ratios", "narrative", "weighted"):
        if (value := getattr(given, name)) is not None and (name != "horizon" or value):
            raise InputError(f"{name} is for sign restrictions. Leave it out.")
    if given.instruments is not None:
        found = {"instruments": _instruments(given.instruments, setting), "seed": seed, REMAINDER: True}
        return _with_shocks(found, setting)
    if given.max_share is not None:
        return _with_shocks({"max_share": _max_share(given.max_share, setting), REMAINDER: True}, setting)
    return {"shocks": setting.variables, **_triangular(given.scheme, setting.variables)}


def _triangular(scheme: Any, names: list[str]) -> dict[str, Any]:
    if isinstance(scheme, str) and schemes.is_long_run(scheme):
        return {"long_run": True}
    order = names if isinstance(scheme, str) and scheme.lower() == "cholesky" else scheme
    if isinstance(order, str) or not pd.api.types.is_list_like(order) or sorted(map(str, order)) != sorted(names):
        raise InputError(
            f"The scheme is 'cholesky', {LONG_RUN!r}, an order of all the variables ({', '.join(names)}), or signs, as "
            f"in {{'demand': {{{names[0]!r}: '+'}}}}. It cannot be {scheme!r}."
        )
    return {"order": list(map(str, order))}


def _with_shocks(scheme: dict[str, Any], setting: Setting) -> Scheme:
    named = schemes.named(scheme)
    shocks = [*named, *(f"other {k + 1}" for k in range(len(setting.variables) - len(named)))]
    every = pd.Index([*setting.taken, *shocks, *([REMAINDER] if scheme.get(REMAINDER) else [])])
    for name in every[every.duplicated()]:
        raise InputError(f"Another shock is called {name!r}. Choose another name.")
    return {"shocks": shocks, **scheme}


def _restricted(given: Arguments, setting: Setting) -> dict[str, Any]:
    names = setting.variables
    if not 0 < len(given.scheme) <= len(names):
        raise InputError(f"{len(names)} variables allow 1 to {len(names)} shocks, and {len(given.scheme)} are given.")
    if not isinstance(given.weighted, bool | None):
        raise InputError(f"weighted is True or False, not {given.weighted!r}.")
    horizon, tries = whole_number("horizon", given.horizon, 0), whole_number("tries", given.tries, 1)
    signs = {str(shock): _responses(str(shock), own, names, horizon) for shock, own in given.scheme.items()}
    more = {
        "ratios": [_ratio(each, list(signs), names) for each in _entries("ratios", given.ratios)],
        "narrative": [_event(each, list(signs), setting) for each in _entries("narrative", given.narrative)],
    }
    scheme: dict[str, Any] = {"signs": signs, "horizon": horizon, "tries": tries}
    scheme |= {name: entries for name, entries in more.items() if entries}
    scheme |= {} if given.weighted is None else {"weighted": given.weighted}
    # Plain signs have always given each of the other shocks.
    if len(scheme) > 3 or any(sign not in (1, -1) for own in signs.values() for sign in own.values()):
        scheme[REMAINDER] = True
    schemes.check(scheme, names)
    return scheme


def _entries(what: str, given: Any) -> list[Any]:
    entries = [] if given is None else [given] if isinstance(given, Mapping) else given
    if not isinstance(entries, list | tuple) or not all(isinstance(each, Mapping) for each in entries):
        raise InputError(f"{what} takes a list of dictionaries, one for each restriction, not {given!r}.")
    return list(entries)


def _responses(shock: str, given: Any, names: list[str], horizon: int) -> dict[str, Any]:
    """For each variable, a sign; or a list of signs, each with its horizons."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"The shock {shock!r} needs signs by variable, as in {{{shock!r}: {{{names[0]!r}: '+'}}}}.")
    found: dict[str, Any] = {}
    for name, own in given.items():
        if name not in names:
            raise unknown(f"variable in the signs of {shock!r}:", name, names)
        if not isinstance(own, Mapping | list | tuple) or not own:
            try:
                found[name] = _sign(own)
            except ValueError:
                raise InputError(
                    f"The sign of {name!r} for {shock!r} is {own!r}. Give '+' or '-', or 0 for a zero, or leave it out."
                ) from None
            continue
        found[name] = []
        for each in _entries(f"The response of {name!r} to {shock!r}", own):
            entry = validated(_Response, dict(each), f"key, for the response of {name!r} to {shock!r},")
            horizons = entry.horizons or schemes.usual_horizons(entry.sign, horizon)
            found[name].append({**entry.model_dump(exclude_defaults=True), "horizons": horizons})
    return found


def _ratio(given: Mapping[str, Any], shocks: list[str], names: list[str]) -> dict[str, Any]:
    entry = validated(_Ratio, dict(given), "key of a ratio")
    select("shock in a ratio:", entry.shock, shocks)
    select("variable in a ratio:", [entry.numerator, entry.denominator], names)
    which = f"The ratio of {entry.numerator!r} to {entry.denominator!r} for {entry.shock!r}"
    if entry.numerator == entry.denominator or (entry.min is None and entry.max is None):
        raise InputError(f"{which} restricts nothing. Give two variables, and a min or a max.")
    if entry.min is not None and entry.max is not None and entry.min >= entry.max:
        raise InputError(f"{which} has the min {entry.min:g} and the max {entry.max:g}. Leave room between them.")
    return {**entry.model_dump(exclude_defaults=True), "horizons": entry.horizons}


def _event(given: Mapping[str, Any], shocks: list[str], setting: Setting) -> dict[str, Any]:
    entry = validated(_Event, dict(given), "key of a narrative restriction")
    select("shock in a narrative restriction:", entry.shock, shocks)
    select("variable in a narrative restriction:", [] if entry.variable is None else entry.variable, setting.variables)
    first, last = (places(setting.periods, [date])[0] for date in (entry.date, entry.end or entry.date))
    which = f"The narrative restriction on {entry.shock!r} in {setting.periods[first]}"
    if last < first:
        raise InputError(f"{which} ends before it begins, in {setting.periods[last]}. Swap its dates.")
    if not (entry.sign or entry.contribution) or (entry.contribution and entry.variable is None):
        raise InputError(f"{which} needs a sign; or a variable, with the sign or the size of the contribution to it.")
    if entry.unit is None and len(setting.units) > 1:
        raise InputError(f"{which} needs a unit. Add one of: {', '.join(setting.units)}.")
    if entry.unit is not None and not setting.units:
        raise InputError(f"{which} names a unit, and this fit has none. Leave it out.")
    select("unit in a narrative restriction:", [] if entry.unit is None else entry.unit, setting.units)
    found = entry.model_dump(exclude={"date", "end"}, exclude_defaults=True)
    dates = {"date": first, "end": last} if last > first else {"date": first}
    return found | {key: str(setting.periods[place]) for key, place in dates.items()}


def _max_share(given: Any, setting: Setting) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(
            f"max_share takes a dictionary, as in {{'variable': {setting.variables[0]!r}, 'horizons': 40}}."
        )
    entry = validated(_MaxShare, dict(given), "key of max_share")
    select("variable in max_share:", entry.variable, setting.variables)
    if LONG_RUN in entry.horizons:
        raise InputError(f"max_share takes horizons that are numbers. For the long run, use the scheme {LONG_RUN!r}.")
    return {**entry.model_dump(exclude_defaults=True), "shock": entry.shock or entry.variable}


def _instruments(given: Any, setting: Setting) -> dict[str, dict[str, list[float | None]]]:
    """By variable and by unit, a value or None for each of the sample's periods."""
    if not isinstance(given, Mapping | pd.DataFrame) or not len(given.keys()):
        raise InputError(f"instruments takes a dated series by variable, as in {{{setting.variables[0]!r}: series}}.")
    names = select("variable in instruments:", list(given.keys()), setting.variables)
    found = np.stack([_instrument(name, given[name], setting) for name in names], axis=-1)
    units, span = setting.units or [panel.LONE_UNIT], f"{setting.periods[0]} to {setting.periods[-1]}"
    for unit, values in zip(units, found, strict=True):
        known, whose = values[~np.isnan(values).any(axis=1)], f" of {unit!r}" if len(units) > 1 else ""
        which = f"The instrument for {' and '.join(map(repr, names))}{whose}"
        if len(known) < (fewest := _FEWEST_PERIODS * len(names)):
            raise InputError(
                f"{which} has values in {len(known)} periods from {span}, and needs {fewest}. Check its dates."
            )
        spread = known.std(axis=0)
        if np.linalg.matrix_rank((known - known.mean(axis=0)) / np.where(spread > 0, spread, 1), 1e-8) < len(names):
            raise InputError(f"{which} is constant or collinear from {span}, so it says nothing. Give another.")
    plain = np.where(np.isnan(found), None, found).T.swapaxes(1, 2).tolist()  # type: ignore[call-overload]
    return {name: dict(zip(units, own, strict=True)) for name, own in zip(names, plain, strict=True)}


def _instrument(name: str, given: Any, setting: Setting) -> np.ndarray:
    """(unit, time). One series serves every unit."""
    what, periods = f"the instrument for {name!r}", setting.periods
    table = given.to_frame("values") if isinstance(given, pd.Series) else given
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Cannot use a {type(given).__name__} as {what}. Give a pandas Series with dates.")
    table = ragged.stamped(table, periods.freq)
    by_unit, rows = panel.by_unit(table, what, gaps=True), []
    for unit in setting.units or [panel.LONE_UNIT]:
        if (own := by_unit.get(unit if panel.is_panel(table) else panel.LONE_UNIT)) is None:
            raise InputError(f"There are no values for {unit!r} in {what}. Give one series, or one for each unit.")
        if own.shape[1] != 1:
            raise InputError(f"There are {own.shape[1]} columns in {what}. Choose one.")
        if own.index.freq != periods.freq:
            raise InputError(
                f"The frequency of {what} is {own.index.freqstr}, not the fit's, {periods.freqstr}. Convert it, as "
                'with mz.prepare(..., aggregate="sum").'
            )
        rows.append(numeric(own, what, holes=True).reindex(periods).to_numpy()[:, 0])
    return np.stack(rows)
