"""The package's one family of exceptions, and its warnings."""

import difflib
from collections.abc import Iterable, Sequence

_LISTED = 25


class MacrozooError(Exception):
    """Base of every error that macrozoo raises on purpose. Its message names the cause and the cure."""


class InputError(MacrozooError, ValueError):
    """The data, an option, a prior or a model function cannot be used as given."""


class SamplingError(MacrozooError, RuntimeError):
    """A run stopped because it could not produce valid draws."""


class NotApplicable(InputError):
    """A block or a law of motion does not fit the model as it is now written."""


class Message(str):
    """A warning or a note. Code tells them apart by their `kind`, never by their words."""

    kind: str

    def __new__(cls, kind: str, text: str) -> "Message":
        message = super().__new__(cls, text)
        message.kind = kind
        return message

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.kind, str(self)


def kind_of(message: str) -> str:
    """Plain text, as an earlier version saved it, is a kind of its own."""
    return message.kind if isinstance(message, Message) else message


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    choices = list(known)
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(choices[:_LISTED]) + (", ..." if len(choices) > _LISTED else ".")
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {listed}")


def select(kind: str, names: str | Sequence[str] | None, known: Sequence[str]) -> list[str]:
    """`names` as a list, checked against `known`. None selects all."""
    chosen = list(known) if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in known:
            raise unknown(kind, name, known)
    return chosen
