"""What settles a file that could be read in more than one way."""

import codecs
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictInt, field_validator

from macrozoo.kernels.errors import InputError


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


Texts = Annotated[list[str], BeforeValidator(_listed)]


class NoTable(InputError):
    """This sheet, or this choice of separator, shows no table. Another may."""


class NoData(NoTable):
    """It is known to hold notes or a list, so nothing is lost by passing over it."""


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = Field(None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    missing: Texts = []
    header: StrictInt | None = Field(None, ge=1)
    layout: Literal["down", "across"] | None = None
    date: str | None = None
    dates: Literal["day-first", "month-first"] | None = None
    frequency: Literal["D", "W", "M", "Q", "Y"] | None = None
    unit: str | None = None
    series: Texts = []
    where: dict[str, Texts] = {}
    columns: Annotated[Texts, Field(min_length=1)] | None = None
    rename: dict[str, str] = {}
    refresh: bool = False

    @field_validator("where", "rename", mode="before")
    @classmethod
    def _pairs(cls, value: Any) -> Any:
        """`"key=value"` is written the same way in Python, in TOML and on the command line."""
        items = _listed(value)
        if not isinstance(items, list | tuple):
            return value
        if not all(isinstance(item, str) and "=" in item for item in items):
            raise ValueError('it should be a table, or text such as "geo=Austria"')
        pairs = [[part.strip() for part in item.split("=", 1)] for item in items]
        grouped = {key: [text for its, text in pairs if its == key] for key, _ in pairs}
        return {key: texts[0] if len(texts) == 1 else texts for key, texts in grouped.items()}

    @field_validator("encoding")
    @classmethod
    def _known(cls, value: str | None) -> str | None:
        try:
            b"".decode(codecs.lookup(value or "utf-8").name)
            "".encode(value or "utf-8")
        except LookupError:
            raise ValueError('it should name an encoding, such as "utf-8" or "cp1250"') from None
        return value
