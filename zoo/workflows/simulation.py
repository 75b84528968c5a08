"""`mz.simulate`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from macrozoo.data.dates import to_periods
from macrozoo.data.layouts import INDICATORS
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.limits import LIMITS, whole_number
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace import general
from macrozoo.kernels.trace.point import Model, Values
from macrozoo.kernels.trees import take
from macrozoo.kernels.xla.compiling import compiled
from macrozoo.models.definition import Definition
from macrozoo.models.registry import OWN, OWN_PANEL, definition, resolved
from macrozoo.record.function import FittedFunction
from macrozoo.running.footprint import latent_bytes
from macrozoo.running.functions import fitted_function, with_rule
from macrozoo.running.recording import label_sites
from macrozoo.running.request import Request, prepare
from macrozoo.workflows.prior_draws import REWEIGHTED, check_drawable, prior_drawer, simulating

_ROUNDS = 64
_TRIES = 32
_UNITS = 4
_SMALLER = "Ask for fewer periods, variables, units or lags."


class _Pair(NamedTuple):
    data: pd.DataFrame
    truth: xr.Dataset


class Simulation(_Pair):
    """Simulated `data`, ready for `mz.fit`, and the `truth` behind them, labelled like a fit's posterior.

    It unpacks as those two. For a model that takes `indicators`, it holds them as well.
    """

    indicators: pd.DataFrame | None = None


def simulate(
    name: str | Model,
    *,
    periods: int = 200,
    variables: int | Sequence[str] = 3,
    units: int | Sequence[str] | None = None,
    start: str = "1970Q1",
    params: Mapping[str, Any] | None = None,
    model: Model | None = None,
    priors: Mapping[str, Any] | None = None,
    seed: int = 0,
    **options: Any,
) -> Simulation:
    """Simulate data from a model.

    Args:
        name: as for `fit`. A function of your own is one of a panel if `units` is given.
        periods: the number of rows, presample included.
        variables: how many series, or their names.
        units: for a panel model, how many units, or their names. By default 4.
        start: the first date. Its form sets the frequency: `"1970"`, `"1970Q1"` or `"1970-01"`.
        params: values for any sites, by name. The others are drawn from the prior for series of unit
            scale, again and again until the VAR is stable and any truncation of the prior is met.
        model, priors, seed, **options: as for `fit`. Without `indicators`, a model that needs them gets one, `x`.
    """
    name, model = resolved(name, model, None)
    name = OWN_PANEL if name == OWN and units is not None else name
    columns, labels = _names("variables", variables, "y"), []
    if definition(name).layout.has_units:
        labels = _names("units", _UNITS if units is None else units, "u")
    elif units is not None:
        raise InputError(f"units is for panel models, and {name} is not one. Leave it out.")
    _require_companions(definition(name), len(columns), len(labels) or 1, options)
    # The blank data, their first lags and the result; and in every try, each unit's regime or volatility.
    hidden = 0 if options.get("regimes") == 1 or model or priors or params else _TRIES
    each = 8 * (len(labels) or 1) * (3 * len(columns) + hidden)
    index = _dates(start, whole_number("periods", periods, 1, bytes_each=each, cure=_SMALLER))
    blank = pd.DataFrame(0.0, index, columns)
    if definition(name).layout.has_units:
        blank = pd.concat([blank] * len(labels), keys=labels, names=["unit"])
    if model is not None:  # Series that stand at 0 would hide an edit such as obs=2 * y.
        blank[:] = np.random.default_rng(0).normal(size=blank.shape)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    if simulated_tables := definition(name).inputs.simulated_tables:
        options |= simulated_tables(index, options, rng)
    keywords = ("periods", "variables", "units", "start", "params", "model", "priors", "seed")
    with numerics():
        request = prepare(definition(name), blank, model, priors, options, verbs_own=keywords, blank=True)
        require_memory("This simulation", _TRIES * latent_bytes(request), _SMALLER)
        values, parameters, function = _choose(request, given := _given(request, params or {}), rng)
        law, key = request.definition.motion, rng.integers(2**32)
        paths = function.reading("simulation").model.paths if function else {}
        for site in paths.keys() & given:
            raise InputError(f"{site!r} is drawn period by period, so params cannot fix it. Leave it out.")

        def run(values: Values, parameters: Values, seed: Array) -> tuple[Array, Values]:
            if function is None:
                return law.simulate(parameters, request.problem.arguments, jax.random.key(seed))
            return general.simulate(function.reading("simulation"), values, function.given(), jax.random.key(seed))

        inputs = values if function else {}, parameters, key
        series, states = compiled(run, *inputs)(*inputs)
    if not np.isfinite(series).all():
        raise InputError("The simulated series overflowed. Give stable coefficients, or ask for fewer periods.")
    # Dated sites, such as Student-t weights, were drawn afresh along the way: the prior's values are not the truth.
    truth = {name: value for name, value in values.items() if not _is_dated(request, name) and name not in paths}
    states = {name: np.asarray(value) for name, value in states.items()}
    truth.update({name: value for name, value in states.items() if function or name in request.usual_dims})
    derived = {
        k: item for k, item in ({} if function else law.derived({**parameters, **states})).items() if k not in truth
    }
    labelled = label_sites(request, truth, {}, ()).assign(derived)
    coords = {dim: np.asarray(labels) for dim, labels in request.coords.items() if dim in labelled.dims}
    rows = np.array(series).reshape(-1, len(columns))[-len(blank) :]  # A function with no lags is read as having one.
    data = pd.DataFrame(rows, request.data.index, request.data.columns)
    found = Simulation(data, labelled.assign_coords(coords))
    found.indicators = request.tables.get(INDICATORS)
    return found


def _require_companions(model: Definition, variables: int, units: int, options: Mapping[str, Any]) -> None:
    """The test of stability holds the companion matrices of every try."""
    lags = options.get("lags")
    width = lags if isinstance(lags, int) and 0 <= lags <= LIMITS["lags"] else 1
    systems, width = model.motion.companions(variables, units, width, options)
    require_memory("This simulation's test of stability", 8 * _TRIES * systems * width**2, _SMALLER)


def _dates(start: str, periods: int) -> pd.PeriodIndex:
    first = to_periods(pd.Index([start]))[0]
    try:
        pd.PeriodIndex([first + periods]).to_timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f"periods={periods:,} from {first} runs past the last date that pandas can hold. Ask for fewer, or give a "
            "start of higher frequency, such as '1970-01-01'."
        ) from None
    return pd.period_range(first, periods=periods, name="time")


def _is_dated(request: Request, name: str) -> bool:
    return any(dim.endswith("time") for dim in request.dims.get(name, ()))


def _names(option: str, given: int | Sequence[str], prefix: str) -> list[str]:
    if not isinstance(given, str) and isinstance(given, Sequence | pd.Index):
        whole_number(option, len(given), 0)
        return list(given)
    count = whole_number(option, given, 1)
    # Units are sorted by name, so their numbers need one width.
    return [f"{prefix}{number + 1:0{len(str(count)) if option == 'units' else 1}}" for number in range(count)]


def _given(request: Request, params: Mapping[str, Any]) -> Values:
    latent = [name for name, site in request.sites.items() if site.latent]
    given = {}
    for name, value in params.items():
        if name not in latent:
            raise unknown("site in params", name, latent)
        if _is_dated(request, name):
            raise InputError(f"{name!r} is drawn period by period, so params cannot fix it. Leave it out.")
        try:
            given[name] = np.asarray(value, float)
        except (TypeError, ValueError):
            raise InputError(f"params[{name!r}] is not an array of numbers. Give one.") from None
        if given[name].shape != request.sites[name].shape:
            raise InputError(
                f"params[{name!r}] has shape {given[name].shape}. Use the site's shape, {request.sites[name].shape}."
            )
        if request.sites[name].discrete and (given[name] % 1 == 0).all():
            given[name] = given[name].astype(int)
    return given


def _choose(request: Request, given: Values, rng: np.random.Generator) -> tuple[Values, Values, FittedFunction | None]:
    """Every site's value and the law of motion's parameters, with what is not `given` drawn from the prior; and the
    function, if the law of motion cannot follow it."""
    check_drawable(request, given, "Give it in params.")
    law, function, hidden = request.definition.motion, None, dict[str, float]()
    drawer, unbounded = prior_drawer(request, given), request.definition.sampler.data_bounded
    for attempt in range(_ROUNDS):
        values, parameters, violations, inside, truncations = drawer(rng.integers(2**32, size=_TRIES))
        for name in (name for name, flags in inside.items() if not flags.any() and name not in unbounded):
            raise InputError(
                f"params[{name!r}] is outside its prior's support. Rows of a transition matrix must sum to 1, "
                "variances be positive, and precision matrices symmetric and positive definite."
            )
        typical = {assumption: float(np.median(violation)) for assumption, violation in violations.items()}
        if not attempt:
            function = fitted_function(request, values)
            hidden = function.hidden_violations() if function and not law.fault(typical, "simulation") else {}
        if simulating(request, function, {**typical, **hidden}) and function:
            values = with_rule(request, values)
            parameters = function.reduced_form(values, len(function.periods) - 1)
        allowed = np.isfinite(truncations)
        if len(np.unique(truncations[allowed])) > 1:
            raise InputError(REWEIGHTED)
        # Coefficients that the user fixed are used even if they are explosive.
        fixed = (parameters["coefs"] == parameters["coefs"][0]).all()
        usable = allowed & (fixed | law.is_stable(parameters))
        if usable.any():
            values, parameters, violations = take((with_rule(request, values), parameters, violations), usable.argmax())
            # An edit may show in too few draws to move the median.
            worst = {name: max(violation, typical[name]) for name, violation in violations.items()}
            return values, parameters, function if simulating(request, function, {**worst, **hidden}) else None
    raise InputError(
        f"None of {_ROUNDS * _TRIES} draws from the prior was stable and within its truncations. Give coefs in params, "
        "or a smaller tightness."
    )
