"""A report as one self-contained HTML page."""

import base64
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from macrozoo.kernels.errors import InputError
from macrozoo.record.files import writing
from macrozoo.report.content import Report, Table

_MARK = b'<meta name="generator" content="macrozoo">'


def render(report: Report) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("macrozoo.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=lambda item: type(item).__name__, rows=_rows, base64=lambda b: base64.b64encode(b).decode()
    )
    return environment.get_template("page.jinja").render(report=report, is_number=pd.api.types.is_numeric_dtype)


def write_page(build: Callable[[], Report], path: Path, overwrite: bool) -> Path:
    with writing(path):
        if path.exists() and not overwrite:
            with path.open("rb") as existing:
                if _MARK not in existing.read(1000):
                    raise InputError(f"{path} exists and is not a report. Choose another name, or pass overwrite=True.")
        page = render(build())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page, encoding="utf-8")
    return path


def _rows(table: Table) -> list[tuple[list[str], list[str]]]:
    """Each row's labels, blank where they repeat the row above, and its formatted cells."""
    rows: list[tuple[list[str], list[str]]] = []
    previous: tuple[Any, ...] = ()
    for key, *cells in table.frame.itertuples():
        labels = key if isinstance(key, tuple) else (key,)
        shown = ["" if labels[: i + 1] == previous[: i + 1] else str(label) for i, label in enumerate(labels)]
        digits = [3 if name == "r_hat" else table.digits for name in table.frame.columns]
        rows.append((shown, list(map(_cell, cells, digits))))
        previous = labels
    return rows


def _cell(value: Any, digits: int | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "–"
    if digits is not None:
        return f"{value:z.{digits}f}"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:#.3g}"
