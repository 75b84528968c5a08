"""`mz.read`."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from macrozoo.data.notices import SIMULATED, SIMULATED_FILE, History
from macrozoo.data.reading import fred, grid
from macrozoo.data.reading.grid import check_size
from macrozoo.data.reading.options import ReadOptions
from macrozoo.data.reading.sheets import only_table
from macrozoo.data.validation import validated
from macrozoo.kernels.errors import InputError, unknown


def read(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """A data file, or `"fred:CODE"`, as floats with a `PeriodIndex`, oldest first. A panel has a (time, unit) index.

    It takes CSV, TSV, xlsx, xls, Parquet and Stata files as their publishers write them. Gaps and missing values are
    kept. Where a file could be read in two ways, the error names the option that settles it.

    Args:
        path: the file.
        **options: `sheet`, `encoding`, `separator`, `decimal`, `missing`, `header`, `layout`, `date`, `dates`,
            `frequency`, `unit`, `series`, `where`, `columns`, `rename` and `refresh`. See `docs/data.md`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"mz.read takes the path of a file, not {type(path).__name__}.")
    chosen, name = validated(ReadOptions, options, "option"), os.fspath(path)
    content = fred.download(name, chosen.refresh) if fred.is_fred(name) else _content(Path(name).expanduser())
    simulated = SIMULATED_FILE in content[: len(SIMULATED_FILE) + 4]
    table, transforms = only_table(name, content.partition(b"\n")[2] if simulated else content, chosen)
    for old in set(chosen.rename).difference(table.columns):
        raise unknown("column in rename:", old, table.columns)
    table = table.rename(columns=chosen.rename)
    for twice in table.columns[table.columns.duplicated()]:
        raise InputError(f"Two series of {name} would be named {twice!r}. Rename one.")
    codes = {chosen.rename.get(old, old): code for old, code in transforms.items()}
    history = History({key: value for key, value in {"codes": codes, SIMULATED: simulated}.items() if value})
    return history.attach(table) if history else table


def _content(path: Path) -> bytes:
    try:
        check_size(str(path), path.stat().st_size, grid.MOST_BYTES, "bytes")
        with path.open("rb") as file:
            content = file.read(path.stat().st_size if path.is_file() else grid.MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    check_size(str(path), len(content), grid.MOST_BYTES, "bytes")
    return content
