"""Every model by name. A new model adds one line here."""

from importlib import import_module

from macrozoo.kernels.errors import InputError, unknown
from macrozoo.models.definition import Definition

FOLDERS = [
    "ms_svar",
    "threshold_var",
    "panel_ms_var",
    "panel_ms_midas",
    "tvp_gvar",
]


def definition(name: str) -> Definition:
    if callable(name):
        raise InputError(
            "The first argument is the name of a model. Pass an edited function by keyword, as in "
            "mz.fit('ms_svar', data, model=my_function); for a model of your own, use mz.kernel."
        )
    if not isinstance(name, str):
        raise InputError(
            f"The first argument is the name of a model, one of: {', '.join(FOLDERS)}. The data come second."
        )
    if name not in FOLDERS:
        raise unknown("model", name, FOLDERS)
    return import_module(f"macrozoo.models.{name}").DEFINITION
