"""What may be asked of `mz.prepare`, or of a spec's [data] and [series]."""

import datetime
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, model_validator

from macrozoo.data.dates import to_periods
from macrozoo.data.reading.options import Texts
from macrozoo.kernels.errors import InputError

How = Literal["mean", "last", "sum", "growth"]

_WORDS = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y", "annual": "Y", "a": "Y"}


def period(text: str) -> pd.Period:
    return to_periods(pd.Index([text]))[0]


def _date(value: Any) -> str:
    text = value.isoformat()[:10] if isinstance(value, datetime.date) else str(value)
    try:
        period(text)
    except InputError:
        raise ValueError("it should be a date such as 2020, 2020Q1, 2020-01 or 2020-01-31") from None
    return text


Date = Annotated[str, BeforeValidator(_date)]
Frequency = Annotated[
    Literal["D", "W", "M", "Q", "Y"], BeforeValidator(lambda value: _WORDS.get(str(value).lower(), str(value).upper()))
]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class Series(Strict):
    source: str | None = Field(None, alias="from")
    transform: Texts | None = None
    aggregate: How | None = None
    less: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _short(cls, value: Any) -> Any:
        return {} if value is None else {"transform": value} if isinstance(value, str | list | tuple) else value


def _by_name(value: Any) -> Any:
    names = [value] if isinstance(value, str) else value
    return (
        dict.fromkeys(names)
        if isinstance(names, list | tuple | pd.Index) and all(isinstance(n, str) for n in names)
        else value
    )


Chosen = Annotated[dict[str, Series], BeforeValidator(_by_name), Field(min_length=1)]


class Sample(Strict):
    start: Date | None = None
    end: Date | None = None
    units: Texts | None = None
    frequency: Frequency | None = None
    aggregate: How = "mean"
    transform: Texts = []
    trim: StrictBool = True


class Recipe(Sample):
    series: Chosen | None = None
