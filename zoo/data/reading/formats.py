"""From a file's bytes to its cells. The content decides the format, since extensions mislead."""

import csv
import datetime
import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from bs4 import UnicodeDammit
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from macrozoo.data.notices import notice
from macrozoo.data.reading import grid, vocabulary
from macrozoo.data.reading.grid import Grid, check_size, folded, make_grid
from macrozoo.data.reading.options import ReadOptions
from macrozoo.kernels.errors import InputError, unknown

_SEPARATORS = "\t;|,"
# How other programs' files begin, what they are, and how to export a table from them.
_FOREIGN = {
    rb"MATLAB \d": ("a MATLAB file", 'In MATLAB, use writetable or writetimetable(data, "data.csv")'),
    rb"RD[ABX][23]\n|[ABX]\n\0\0\0[\2\3]": ("an R file", 'In R, use write.csv(data, "data.csv")'),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", "In SAS, use PROC EXPORT with DBMS=CSV"),
    rb"\$FL[23]": ("an SPSS file", "In SPSS, save it as CSV"),
    rb"New MicroTSP Workfile|EViews": ("an EViews workfile", "In EViews, use wfsave with a .csv or .xlsx name"),
    rb"\x89HDF|CDF[\1\2]": ("an HDF5 or netCDF file", "Open it with xarray, and pass a DataFrame"),
    rb"ARROW1|FEA1": ("a Feather file", "Open it with pandas.read_feather, and pass the DataFrame"),
    rb"\x93NUMPY|\x80[\2-\5]": ("a NumPy or pickle file", "Open it in Python, and pass a DataFrame"),
    rb"BZh\d1AY|\xfd7zXZ": ("compressed by bzip2 or xz", "Unpack it; or if it is an R file, use write.csv in R"),
}
_SAMPLED = 1_000_000
_CHUNK = 1 << 22
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"(?:[^>]*[^/>])?>')


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def grids(name: str, content: bytes, options: ReadOptions) -> Iterator[Grid]:
    """A workbook's sheets; or a text file split by each separator that it may have, the likeliest first."""
    if content.startswith(b"\x1f\x8b"):
        content = _gunzipped(name, content)
    for start, (kind, cure) in _FOREIGN.items():
        if re.match(start, content):
            raise InputError(f"{name} is {kind}, which is not read here. {cure}.")
    if is_workbook(content):
        yield from _sheets(name, content, options.sheet)
        return
    if options.sheet is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheets. Leave out sheet.")
    if content.startswith(b"PAR1"):
        yield _typed(name, _parquet(name, content))
    elif content.startswith(b"<stata_dta>") or re.match(rb"[\x68-\x73][\x01\x02]\x01", content):
        yield _typed(name, _stata(name, content, options))
    else:
        yield from _split(name, content, options)


def _damaged(name: str, kind: str, error: BaseException) -> InputError:
    cause = str(error).strip().split("\n")[0].rstrip(".")
    return InputError(f"{name} is not a readable {kind}: {cause}. Download or save it again, with no password.")


def _gunzipped(name: str, content: bytes) -> bytes:
    stream = zlib.decompressobj(wbits=31)
    try:
        unpacked = stream.decompress(content, grid.MOST_BYTES + 1)
    except zlib.error as error:
        raise _damaged(name, "gzip file", error) from None
    check_size(name, len(unpacked), grid.MOST_BYTES, "bytes when unpacked")
    if not stream.eof or stream.unused_data:
        raise _damaged(name, "gzip file", ValueError("it is cut short, or has several parts"))
    return unpacked


def decode(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """A user's file as text, and whether its encoding is only a guess, as any is but Unicode's."""
    found = UnicodeDammit(content, user_encodings=[encoding or json.detect_encoding(content), "cp1252"])
    return found.unicode_markup or "", not str(found.original_encoding).startswith(("utf", encoding or "utf"))


def _split(name: str, content: bytes, options: ReadOptions) -> Iterator[Grid]:
    text, offered = decode(content, options.encoding)
    if text.count("\0", 0, _SAMPLED) > 10 or re.match(
        r"\s*(<[!?]|<html|<table|%PDF|[{\[]\s*[\"{\[])", text, re.IGNORECASE
    ):
        raise InputError(
            f"{name} is not a table in a known format: it may be a web page, XML, JSON or PDF. Save it as CSV, TSV, "
            "xlsx, xls, Parquet or Stata."
        )
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    given = options.separator or (declared and declared[1])
    lines = re.sub(r'"[^"\r\n]*"', "", text[:_SAMPLED]).splitlines()
    counts = {separator: sum(separator in line for line in lines) for separator in _SEPARATORS}
    # Commas come last, since they also stand in numbers and in labels.
    found = sorted((s for s in _SEPARATORS if counts[s]), key=lambda s: 2 * counts[s] < max(counts.values()))
    for separator in [given] if given else found or [" "]:
        check_size(name, text.count(separator) // (20 if separator == " " else 1) + text.count("\n"))
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
        rows, numbers = [], []
        try:
            for row in reader:
                rows.append(list(map(str.strip, row)))
                numbers.append(reader.line_num)
        except csv.Error as error:
            raise InputError(
                f"Cannot read line {reader.line_num} of {name}: {error}. Look for an open quote."
            ) from None
        yield make_grid(name, rows, numbers, separator, offered)


def _cell(value: Any) -> Any:
    if type(value) is float:
        return value if value == value else ""
    if isinstance(value, str):
        return value.strip()
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, pd.Period):
        return str(value).split("/")[-1]
    return float(value) if pd.api.types.is_number(value) or isinstance(value, bool) else str(value)


def _check_archive(name: str, content: bytes) -> None:
    """A small workbook can unpack to any size, and one far cell makes a huge sheet."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{name} is an archive, or a workbook other than xlsx or xls. Unpack it, or save it as xlsx."
            )
        check_size(name, sum(part.file_size for part in archive.infolist()), grid.MOST_UNPACKED, "bytes when unpacked")
        cells = 0
        for part in (part for part in archive.namelist() if part.endswith(".xml")):
            rows, columns, rest = 0, 0, b""
            with archive.open(part) as stream:
                while chunk := stream.read(_CHUNK):
                    found, rest = _FILLED_CELL.findall(rest + chunk), chunk[-500:]
                    rows = max([rows, *map(int, {row for _, row in found})])
                    letters = {column for column, _ in found}
                    columns = max([columns, *(sum((c - 64) * 26**i for i, c in enumerate(k[::-1])) for k in letters)])
                    check_size(name, cells + rows * columns)
            cells += rows * columns


def _sheets(name: str, content: bytes, wanted: str | None) -> Iterator[Grid]:
    try:
        if content.startswith(b"PK"):
            _check_archive(name, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if wanted is not None and wanted not in book.sheet_names:
            raise unknown("sheet", wanted, book.sheet_names)
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        for title in visible if wanted is None else [wanted]:
            rows = [list(map(_cell, row)) for row in book.get_sheet_by_name(title).to_python(skip_empty_area=False)]
            found = make_grid(f"{name}, sheet {grid.quoted(title)}", rows, list(range(1, len(rows) + 1)))
            yield replace(found, sheet=title)
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, OSError, EOFError) as error:
        raise _damaged(name, "workbook", error) from None


def _parquet(name: str, content: bytes) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    try:
        source = parquet.ParquetFile(io.BytesIO(content))
        about = source.metadata
        check_size(name, about.num_rows * about.num_columns)
        unpacked = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
        check_size(name, unpacked, grid.MOST_UNPACKED, "bytes when unpacked")
        return pd.read_parquet(io.BytesIO(content))
    except (pyarrow.ArrowException, OSError) as error:
        raise _damaged(name, "Parquet file", error) from None


def _stata(name: str, content: bytes, options: ReadOptions) -> pd.DataFrame:
    """Values are their codes. Only a column that says what a row is, such as the unit, takes its labels."""
    try:
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    except Exception as error:  # pandas raises many kinds for a damaged file.
        raise _damaged(name, "Stata file", error) from None
    asked, words = {options.unit, *options.series, *options.where}, {"unit", *vocabulary.UNIT, *vocabulary.SERIES}
    repeats = any(folded(column) in vocabulary.DATE and frame[column].duplicated().any() for column in frame)
    for column in frame:
        if column in asked or folded(column) in words and (repeats or folded(column) not in vocabulary.LOOSE_UNIT):
            try:
                frame[column] = pd.read_stata(io.BytesIO(content), columns=[column])[column]
            except ValueError:
                notice(f"Two values of {column!r} in {name} have one label, so all go by their codes.")
    return frame


def _typed(name: str, frame: pd.DataFrame) -> Grid:
    check_size(name, frame.size)
    index = frame.index.to_frame(index=False)
    if frame.index.name is None and frame.index.dtype.kind == "i" and not frame.index.min() > 1000:
        index = index[[]]  # row numbers
    labels = [*(label or "" for label in frame.index.names[: index.shape[1]]), *frame.columns]
    header = [" ".join(map(str, label)) if isinstance(label, tuple) else label for label in labels]
    body = np.hstack([index.to_numpy(object), frame.astype(object).to_numpy()]).tolist()
    return make_grid(name, [list(map(_cell, row)) for row in (header, *body)], list(range(len(body) + 1)))
