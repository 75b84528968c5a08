"""The public interface as plain values: names, arguments with their defaults, options, spec keys and flags."""

import dataclasses
import inspect

import pydantic
import typer
from saved_runs import arguments

import macrozoo as mz
from macrozoo.analysis.forecasting.update import Update
from macrozoo.cli.arguments import app
from macrozoo.models.registry import FOLDERS, definition
from macrozoo.plots.accessor import Plots
from macrozoo.results.backtest import Backtest
from macrozoo.results.modes import Modes
from macrozoo.results.replicates import Replicates
from macrozoo.results.sensitivity import Sensitivity
from macrozoo.running.specs import schema
from macrozoo.running.task import Task
from macrozoo.studies import NAMES

# Calls return these, so their members are public, and their constructors and modules are not.
RETURNED = (mz.Fit, Plots, Modes, Sensitivity, Backtest, Update, Replicates)
REQUIRED = "(required)"


def parameters(function):
    """In order, each with its kind and its default."""
    return [
        [name, each.kind.name, REQUIRED if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    ]


def members(kind):
    own = {name for base in kind.__mro__ if base.__module__.startswith("macrozoo") for name in vars(base)}
    own |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    found = {name: inspect.getattr_static(kind, name, None) for name in sorted(own) if not name.startswith("_")}
    return {name: parameters(member) if inspect.isfunction(member) else [] for name, member in found.items()}


def fields(model):
    return [
        [field.alias or name, "KEYWORD_ONLY", REQUIRED if field.is_required() else _default(field.default)]
        for name, field in model.model_fields.items()
    ]


def _default(value):
    return "(a table)" if isinstance(value, pydantic.BaseModel) else repr(value)


def _python():
    for module in (mz, mz.cycles, mz.forecasts, mz.kernels, mz.models):
        for name in module.__all__:
            item = getattr(module, name)
            made_by_users = item not in RETURNED and not (inspect.isclass(item) and issubclass(item, Exception))
            yield f"{module.__name__}.{name}", parameters(item) if made_by_users else []
    for kind in RETURNED:
        # Some figures belong to one model's own class.
        for each in [definition(name).plots for name in FOLDERS] if kind is Plots else [kind]:
            yield from ((f"{kind.__name__}.{name}", listed) for name, listed in members(each).items())


def _models():
    for name in FOLDERS:
        model, given = definition(name), {"lags": 1, **arguments(name)}
        given.pop("model", None)
        tables = [[table, "KEYWORD_ONLY", "None"] for table in (*model.layout.tables, *model.layout.files)]
        yield f"options of {name}", fields(model.inputs.options) + tables
        # An edited function may take any of these.
        offered = Task.of(name, given.pop("data"), given).request().problem.arguments
        yield from ((f"argument {argument} of {name}", []) for argument in offered)


def _commands():
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        positional = [each for each in command.params if each.param_type_name == "argument"]
        flags = [each for each in command.params if each not in positional]
        listed = [[each.name, "POSITIONAL_ONLY", each] for each in positional]
        listed += [[flag, "KEYWORD_ONLY", each] for each in flags for flag in (*each.opts, *each.secondary_opts)]
        yield (
            f"macrozoo {name}".strip(),
            [[label, kind, REQUIRED if each.required else repr(each.default)] for label, kind, each in listed],
        )


def interface():
    """By name, whatever can be called or set, with its `parameters`."""
    tables = {"": schema.Spec, "sources": schema.DataSource, "data": schema.Data, "sampler": schema.Sampler}
    return {
        **dict(_python()),
        **dict(_models()),
        **dict(_commands()),
        **{f"spec [{name}]": fields(model) for name, model in tables.items()},
        **{f"study {name}": [] for name in NAMES},
    }


def breaks(released, present):
    """How a call that suited the `released` parameters could fail, or mean something else, with the `present` ones."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(present)}
    for place, (name, kind, default) in enumerate(released):
        if name not in now:
            yield f"{name} is gone"
        elif kind.startswith("POSITIONAL") and now[name][:2] not in ((place, kind), (place, "POSITIONAL_OR_KEYWORD")):
            yield f"{name} has moved"
        elif default not in (REQUIRED, now[name][2]):
            yield f"the default of {name} was {default}"
    known = {name for name, _, _ in released}
    for name, kind, default in present:
        if name not in known and default == REQUIRED and not kind.startswith("VAR_"):
            yield f"{name} is new, and has no default"
