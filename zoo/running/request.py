"""Turn a model's name, options and edits into a model function bound to its arguments. Nothing here compiles."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from pydantic import ValidationError

from macrozoo.data.outside import EXOGENOUS
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.trace.point import Model, Point
from macrozoo.kernels.trace.structure import SiteInfo, describe_sites
from macrozoo.models.definition import Definition
from macrozoo.models.holes import Completion
from macrozoo.models.inputs import PRIOR_VERSION, Problem, SampleOptions, VAROptions
from macrozoo.models.registry import OWN, OWN_PANEL
from macrozoo.record.names import OBSERVED, PATH
from macrozoo.running import sample
from macrozoo.running.editing import with_priors

_WIDER = "Exogenous terms are further columns of x, so give their coefficients a prior, as mz.source does."
_KEPT_PRIOR = (
    "This run keeps the default prior of the version that it began with, which depends a little on the data's origin "
    "or units. A new fit has one that does not."
)


@dataclass(frozen=True)
class Request:
    definition: Definition
    data: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    problem: Problem
    point: Point
    sites: dict[str, SiteInfo]
    # The options that took effect, with defaults filled in.
    options: dict[str, Any]
    # Whether the user has changed the function or its priors.
    edited: bool
    # Those of the options that every model shares, if they are in force.
    sample_options: dict[str, Any] = field(default_factory=dict)
    # If values are imputed: how, and the same request for data that are `completion.filled`.
    completion: Completion | None = None
    filled: "Request | None" = None

    @property
    def regimes(self) -> int:
        """From the function, which an edit may have set against the option."""
        return len(self.definition.regime_names) or (self.sites[PATH].regimes if PATH in self.sites else 1)

    @property
    def coords(self) -> dict[str, Any]:
        """Labels for every dimension. A site with two axes of one kind needs a second name for it."""
        coords = {**self.problem.coords, "regime": np.arange(1, self.regimes + 1)}
        coords["time"] = coords["time"].to_timestamp(how="start").rename("time")
        return {**coords, "next_regime": coords["regime"], "variable_2": coords["variable"]}

    @property
    def usual_dims(self) -> dict[str, tuple[str, ...]]:
        return {**self.definition.dims, **self.problem.dims}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of the sites that still have the shape the zoo gave them."""
        coords = self.coords
        return {
            name: dims
            for name, dims in self.usual_dims.items()
            if name in self.sites and self.sites[name].shape == tuple(len(coords[dim]) for dim in dims)
        }


def prepare(
    definition: Definition,
    data: pd.DataFrame,
    model: Model | None,
    priors: Mapping[str, Any] | None,
    options: Mapping[str, Any],
    *,
    verbs_own: tuple[str, ...],
    blank: bool = False,
    prior_version: int = PRIOR_VERSION,
) -> Request:
    """`verbs_own` are the caller's other keywords, for suggestions. With `blank`, the data's values mean nothing."""
    model = definition.edit if model is None else model
    function, edited = definition.function if model is None else model, model is not None or bool(priors)
    if not callable(function):
        raise InputError(
            f"model= takes a Python function, not {model!r}. mz.source({definition.name!r}) gives one to edit."
        )
    if not isinstance(priors or {}, Mapping):
        raise InputError("priors= takes a dictionary from site names to NumPyro distributions.")
    parameters = inspect.signature(function).parameters
    named = {k: p for k, p in parameters.items() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    layout, inputs = definition.layout, definition.inputs
    usual, shared = inspect.signature(definition.function).parameters, VAROptions.model_fields
    theirs = [name for name in (*inputs.newer_options, *shared) if name in named and model is not None]
    theirs = [k for k in theirs if k not in usual or k in options or named[k].default is not named[k].empty]
    fields = [name for name in inputs.options.model_fields if name not in theirs]
    extra = [name for name in named if name in theirs or name not in usual]
    options = {**inputs.earlier_options, **options} if prior_version < PRIOR_VERSION else options
    preset = {} if "preset" in theirs else inputs.options.presets.get(str(options.get("preset")), {})
    options = {**preset, **options}
    for name in options:
        if name not in (known := (*fields, *layout.tables, *layout.files, *extra)):
            raise unknown("option", name, [*known, *verbs_own])
        if name in fields and name not in (*named, *inputs.data_options, *shared) and not takes_all:
            raise InputError(f"Option {name!r} would have no effect: the model function has no such argument. Add it.")

    # A default that the user wrote into the function's signature outranks the zoo's.
    defaults = {k: p.default for k, p in named.items() if p.default is not p.empty}
    checked = _validate(definition, {k: v for k, v in {**defaults, **options}.items() if k in fields})

    # A function's own argument is passed as it stands, even if it has the name of a table that is offered.
    offered = [name for name in inputs.offered if name in named and name not in defaults]
    on_offer = {table: name for name, table in reversed(list(inputs.offered.items())) if table}
    own = {name: options[name] for name in extra if name in options and not (name in on_offer and name in offered)}
    for table in (table for table in on_offer if table not in own):
        users = [name for name in offered if inputs.offered[name] == table]
        if users and options.get(table) is None:
            raise InputError(
                f"The model function takes {users[0]}. Give {table}=, as names of columns or a dated table."
            )
        if options.get(table) is not None and not users:
            raise InputError(
                f"Option {table!r} would have no effect. Give the function the argument {on_offer[table]}."
            )

    sides = {k: v for k, v in options.items() if k not in theirs and (k not in own or k not in on_offer)}
    common = checked if isinstance(checked, SampleOptions) else SampleOptions.model_validate({})
    data, tables, chosen = sample.separated(layout, data, sides, common, blank)
    problem = (inputs.blank_problem if blank else inputs.problem)(sample.per_period(data, chosen), tables, checked)
    sample.check_dates(problem, data, chosen)
    if not blank:
        layout.check_informative(data, tables)
    problem, completion = sample.completed(problem, data, chosen)

    correction, earlier = inputs.correction, False
    if correction and prior_version == 1:
        undone = np.full_like(problem.arguments[correction.argument], correction.before)
        earlier = not np.array_equal(undone, problem.arguments[correction.argument])
        problem = replace(problem, arguments={**problem.arguments, correction.argument: undone})
    floats = {name: defaults[name] for name in extra if isinstance(defaults.get(name), float)}
    made = {name: value for name, value in problem.arguments.items() if name in offered or name not in inputs.offered}
    available = {**floats, **{name: value for name, value in made.items() if name not in theirs}, **own}
    for name in named:
        if name not in available and name not in defaults:
            hint = ' Pass an edited function by keyword, after its model\'s name: mz.fit("ms_svar", data, model=f).'
            raise InputError(
                f"The model function needs an argument {name!r}. Pass it as an option, give it a default, "
                f"or use one of: {', '.join(problem.arguments)}."
                + (hint if definition.name in (OWN, OWN_PANEL) else "")
            )
    kwargs = {
        name: jax.device_put(value) if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" else value
        for name, value in available.items()
        if takes_all or name in named
    }
    if model is not None:
        function = with_priors(function, {}, {})
    try:
        # As arrays, hyperparameters are arguments of compiled code, so that new values compile nothing.
        held = {name: jax.device_put(value) if isinstance(value, float) else value for name, value in kwargs.items()}
        sites, kwargs = describe_sites(Point(function, (), held)), held
    except InputError:  # An edit may need a plain number, as in `if tightness > 1`.
        try:
            sites = describe_sites(Point(function, (), kwargs))
        except InputError as error:
            wider = EXOGENOUS in tables and "exogenous_scale" in usual.keys() - named.keys()
            raise InputError(f"{error} {_WIDER}") if wider else error from error.__cause__
    if blank and inputs.simulation_priors:
        priors = {
            **inputs.simulation_priors({k: v for k, v in sites.items() if v.latent}, problem.arguments),
            **(priors or {}),
        }
    if priors:
        function = with_priors(function, priors, sites)
        sites = describe_sites(Point(function, (), kwargs))
    if OBSERVED not in sites or sites[OBSERVED].latent:
        raise InputError(
            f"The model function has no observed site {OBSERVED!r}, so it would ignore the data. "
            f"End it with numpyro.sample({OBSERVED!r}, ..., obs=y)."
        )
    if (restated := sample.restated(function, sites, problem, chosen, inputs.dated[OBSERVED])) is not function:
        function, sites = restated, describe_sites(Point(restated, (), kwargs))
    point = Point(function, (), kwargs)
    if edited:
        inputs.check(point, sites, problem)
    if correction and correction.site in sites and correction.site not in (priors or {}) and not blank:
        given = data, tables, problem.options
        if correction.argument not in kwargs:
            problem = replace(problem, warnings=(*correction.edited_function(*given), *problem.warnings))
        elif earlier:
            problem = replace(problem, warnings=(*(correction.earlier_run(*given) or [_KEPT_PRIOR]), *problem.warnings))
    used = {k: v for k, v in problem.options.items() if k in kwargs or k in inputs.data_options}
    request = Request(definition, data, tables, problem, point, sites, {**used, **own}, edited, chosen)
    if completion is None:
        return request
    point, problem = sample.imputing(point, problem, completion, inputs.dated[OBSERVED])
    return replace(
        request, problem=problem, point=point, sites=describe_sites(point), completion=completion, filled=request
    )


def _validate(definition: Definition, options: dict[str, Any]) -> Any:
    try:
        return definition.inputs.options(**options)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        meaning = definition.inputs.options.model_fields[name].description
        raise InputError(f"Option {name}={options[name]!r} is not valid: {cause}. ({name}: {meaning}.)") from None
