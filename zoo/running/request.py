"""Turn a model's name, options and edits into a model function bound to its arguments. Nothing here compiles."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from pydantic import ValidationError

from macrozoo.data import panel, ragged, table
from macrozoo.data.links import links
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.infer.planner import PATH_BLOCKS
from macrozoo.kernels.trace.point import Model, Point
from macrozoo.kernels.trace.structure import SiteInfo, describe_sites, placeholder
from macrozoo.models.definition import INDICATORS, OBSERVED, PATH, PRIOR_VERSION, Definition, Problem
from macrozoo.running.editing import with_priors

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
    function = definition.function if model is None else model
    if not callable(function):
        raise InputError(
            f"model= takes a Python function, not {model!r}. mz.source({definition.name!r}) gives one to edit."
        )
    if not isinstance(priors or {}, Mapping):
        raise InputError("priors= takes a dictionary from site names to NumPyro distributions.")
    parameters = inspect.signature(function).parameters
    named = {k: p for k, p in parameters.items() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    fields = definition.options.model_fields
    extra = [name for name in named if name not in inspect.signature(definition.function).parameters]
    for name in options:
        if name not in (known := (*fields, *definition.tables, *definition.sources, *extra)):
            raise unknown("option", name, [*known, *verbs_own])
        if name in fields and name not in (*named, *definition.data_options) and not takes_all:
            raise InputError(f"Option {name!r} would have no effect: the model function has no such argument. Add it.")

    # A default that the user wrote into the function's signature outranks the zoo's.
    defaults = {k: p.default for k, p in named.items() if p.default is not p.empty}
    checked = _validate(definition, {k: v for k, v in {**defaults, **options}.items() if k in fields})

    sides, weights = (
        {k: options[k] for k in kind if options.get(k) is not None} for kind in (definition.tables, definition.weights)
    )
    if definition.ragged:
        data, indicators = ragged.separate(data, options.get(INDICATORS))
        tables = {INDICATORS: indicators}
    elif definition.panel:
        data, tables = panel.separate(data, sides, weights)
        units, periods = list(data.index.unique("unit")), data.index.unique("time")
        tables.update({k: links(options[k], units, periods, k) for k in definition.links if options.get(k) is not None})
        if not blank:
            panel.check_units(data)
    else:
        data, tables = table.separate(data, sides)
    problem = (definition.blank_problem if blank else definition.problem)(data, tables, checked)
    if not blank and not definition.panel:
        table.check_informative(data, list(tables.values()))

    correction, earlier = definition.correction, False
    if correction and prior_version < PRIOR_VERSION:
        undone = np.full_like(problem.arguments[correction.argument], correction.before)
        earlier = not np.array_equal(undone, problem.arguments[correction.argument])
        problem = replace(problem, arguments={**problem.arguments, correction.argument: undone})
    own = {name: options[name] for name in extra if name in options}
    floats = {name: defaults[name] for name in extra if isinstance(defaults.get(name), float)}
    available = {**floats, **problem.arguments, **own}
    for name in named:
        if name not in available and name not in defaults:
            raise InputError(
                f"The model function needs an argument {name!r}. Pass it as an option, give it a default, "
                f"or use one of: {', '.join(problem.arguments)}."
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
        sites = describe_sites(Point(function, (), kwargs))
    if blank and definition.tame:
        priors = {**definition.tame({k: v for k, v in sites.items() if v.latent}, problem.arguments), **(priors or {})}
    if priors:
        function = with_priors(function, priors, sites)
        sites = describe_sites(Point(function, (), kwargs))
    point = Point(function, (), kwargs)
    _check_names(point, sites, definition, problem)
    if definition.check and function is not definition.function:
        definition.check(point, sites, problem.options)
    if correction and correction.site in sites and correction.site not in (priors or {}) and not blank:
        given = data, tables, problem.options
        if correction.argument not in kwargs:
            problem = replace(problem, warnings=(*correction.edited_function(*given), *problem.warnings))
        elif earlier:
            problem = replace(problem, warnings=(*(correction.earlier_run(*given) or [_KEPT_PRIOR]), *problem.warnings))
    used = {k: v for k, v in problem.options.items() if k in kwargs or k in definition.data_options}
    return Request(definition, data, tables, problem, point, sites, {**used, **own})


def _validate(definition: Definition, options: dict[str, Any]) -> Any:
    try:
        return definition.options(**options)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        meaning = definition.options.model_fields[name].description
        raise InputError(f"Option {name}={options[name]!r} is not valid: {cause}. ({name}: {meaning}.)") from None


def _check_names(point: Point, sites: dict[str, SiteInfo], definition: Definition, problem: Problem) -> None:
    if OBSERVED not in sites or sites[OBSERVED].latent:
        raise InputError(
            f"The model function has no observed site {OBSERVED!r}, so it would ignore the data. "
            f"End it with numpyro.sample({OBSERVED!r}, ..., obs=y)."
        )
    if definition.regime_names:
        path = jax.eval_shape(lambda: point.run(placeholder).get(PATH, {}).get("value"))
        if PATH in sites or path is None or path.shape != sites[OBSERVED].shape[:1] or path.dtype.kind not in "biu":
            raise InputError(
                f"The model function must record each period's regime, 0 or 1, as numpyro.deterministic({PATH!r}, "
                "...), since results are read from it. For a model of another form, use mz.kernel."
            )
        return
    chains = [name for name, site in sites.items() if site.family in PATH_BLOCKS]
    if definition.drifting:
        if chains or PATH in sites:
            raise InputError(f"The results of {definition.name} know no regimes. For a model with some, use mz.kernel.")
        return
    if definition.panel:
        shape = len(problem.coords["unit"]), len(problem.coords["time"])
        if PATH not in chains or not sites[PATH].latent or sites[PATH].shape != shape:
            raise InputError(
                f"The paths of regimes must be one unobserved site named {PATH!r}, of shape (unit, time) = {shape}: "
                "InteractingChains, or a batch of MarkovChain. For a model of another form, use mz.kernel."
            )
        return
    if (chains or PATH in sites) and not (PATH in chains and sites[PATH].latent and len(sites[PATH].shape) == 1):
        raise InputError(
            f"The path of regimes must be one unobserved MarkovChain site named {PATH!r}, since results are read "
            "from it. For a model of another form, use mz.kernel."
        )
