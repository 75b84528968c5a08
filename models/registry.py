"""Every model by name. A new model adds one line here."""

from dataclasses import replace
from importlib import import_module
from typing import Any

from macrozoo.data.panel import is_panel
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.trace.point import Model
from macrozoo.models.definition import Definition
from macrozoo.models.recipes import RECIPES

FOLDERS = [
    "ms_svar",
    "threshold_var",
    "panel_ms_var",
    "panel_ms_midas",
    "tvp_gvar",
]
# A user's own function, of time series or of a panel.
OWN, OWN_PANEL = "own", "own_panel"


def names() -> list[str]:
    return [*FOLDERS, *RECIPES, OWN, OWN_PANEL]


def definition(name: str) -> Definition:
    if not isinstance(name, str):
        raise InputError(
            f"The first argument is a model function, or the name of a model: {', '.join(FOLDERS)}. The data come "
            "second."
        )
    if name not in names():
        raise unknown("model", name, names())
    if recipe := RECIPES.get(name):
        base = definition(recipe.base)
        described = {"title": recipe.title, "citation": recipe.citation, "dims": {**base.dims, **recipe.dims}}
        return replace(base, name=name, edit=recipe.function, **described)  # type: ignore[arg-type]
    folder = import_module(f"macrozoo.models.{OWN if name == OWN_PANEL else name}")
    return folder.PANEL if name == OWN_PANEL else folder.DEFINITION


def resolved(name: Any, model: Model | None, data: Any) -> tuple[str, Model | None]:
    """A first argument and a `model`, as a name and a function of the user's. A recipe needs only its name."""
    if callable(name):
        if model is not None:
            raise InputError("The first argument is a model function, and so is model=. Give one of them.")
        name, model = OWN, name
    definition(name)
    for own, recipe in RECIPES.items():
        if model is recipe.function and name in (OWN, recipe.base, own):
            return own, None
    return OWN_PANEL if name == OWN and is_panel(data) else name, model
