"""From a pydantic error to a message that names the key."""

import typing
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from macrozoo.kernels.errors import InputError, unknown

Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], given: Any, kind: str) -> Model:
    try:
        return model.model_validate(given)
    except ValidationError as error:
        # A misspelt key also leaves the right one missing, and is the more helpful of the two.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    *parents, last = place = fault["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)[1:]
    if fault["type"] == "extra_forbidden":
        for part in parents:
            model = _inner(model, part)
        where = f" in {key.removesuffix(f'.{last}')}:" if parents else ""
        raise unknown(f"{kind}{where}", last, [field.alias or name for name, field in model.model_fields.items()])
    if fault["type"] == "missing":
        raise InputError(f"The {kind} {key} is missing. Add it.")
    cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    raise InputError(f"The {kind} {key} = {str(fault['input'])[:80]!r} is not valid: {cause}.")


def _inner(model: Any, part: str | int) -> Any:
    """The model that a field holds, alone or in a list or a dictionary."""
    pending = [model.model_fields[part].annotation] if part in model.model_fields else []
    while pending:
        found = pending.pop()
        if isinstance(found, type) and not typing.get_args(found) and issubclass(found, BaseModel):
            return found
        pending += typing.get_args(found)
    return model
