"""A fit's data and options as JSON, Parquet and NumPy files, so that it can go on without their sources."""

import hashlib
import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from macrozoo.data.notices import History


class Unsavable(Exception):
    """A value that only a pickle could hold."""


def encoded(value: Any, files: dict[str, bytes]) -> Any:
    """As JSON, which may name the `files` that this adds."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) in (list, tuple):
        return {type(value).__name__: [encoded(each, files) for each in value]}
    if isinstance(value, Mapping):
        return {"dict": [[encoded(key, files), encoded(each, files)] for key, each in value.items()]}
    if isinstance(value, pd.Series):
        return {"series": encoded(value.to_frame("values"), files), "name": encoded(value.name, files)}
    if isinstance(value, pd.DataFrame):
        history = History.of(value)
        return {
            "frame": _added(_parquet(value), "parquet", files),
            "columns": encoded(value.columns.tolist(), files),
            "history": encoded(history, files),
            "made": None if history.made is None else _added(_parquet(history.made), "parquet", files),
            "made_columns": None if history.made is None else encoded(history.made.columns.tolist(), files),
        }
    if isinstance(value, np.ndarray | jax.Array) and value.dtype.kind in "biufU":
        np.save(content := io.BytesIO(), np.asarray(value), allow_pickle=False)
        return {"array": _added(content.getvalue(), "npy", files)}
    raise Unsavable


def decoded(item: Any, folder: Path) -> Any:
    if not isinstance(item, dict):
        return item
    for kind in (list, tuple):
        if kind.__name__ in item:
            return kind(decoded(each, folder) for each in item[kind.__name__])
    if "dict" in item:
        return {decoded(key, folder): decoded(each, folder) for key, each in item["dict"]}
    if "series" in item:
        return decoded(item["series"], folder)["values"].rename(decoded(item["name"], folder))
    if "array" in item:
        return np.load(_opened(item["array"], folder), allow_pickle=False)

    def frame(file: str, columns: Any) -> pd.DataFrame:
        return pd.read_parquet(_opened(file, folder)).set_axis(decoded(columns, folder), axis=1)

    history = History(decoded(item["history"], folder))
    table = history.attach(frame(item["frame"], item["columns"]))
    history.made = frame(item["made"], item["made_columns"]) if item["made"] else None
    return table


def _parquet(frame: pd.DataFrame) -> bytes:
    plain = frame.set_axis([f"__column_{number}" for number in range(frame.shape[1])], axis=1)
    plain.attrs = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # pandas warns of what it cannot bring back.
            return plain.to_parquet(index=True)
    except (ValueError, TypeError, NotImplementedError, UserWarning):
        raise Unsavable from None


def _added(content: bytes, extension: str, files: dict[str, bytes]) -> str:
    files[name := f"{_digest(content)}.{extension}"] = content
    return name


def _opened(name: str, folder: Path) -> io.BytesIO:
    path = folder / Path(name).name
    if _digest(content := path.read_bytes()) != path.stem:
        raise ValueError(f"{path.name} is not the file that was written")
    return io.BytesIO(content)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
