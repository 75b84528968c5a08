"""A table written in any supported way reads back the same. Each seed picks one way."""

import csv
import datetime
import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import macrozoo as mz

SPANISH = ["Ene", "Feb", "Mar", "Abr", "May", "Jun", "Jul", "Ago", "Sep", "Oct", "Nov", "Dic"]


def strf(form):
    return lambda period: period.start_time.strftime(form)


def serial(period):
    return str((period.start_time - pd.Timestamp("1899-12-30")).days)


STAMPS = [*map(strf, ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%Y%m%d", "%b %d, %Y"]), serial]
STYLES = {
    "M": [
        *map(strf, ["%Y-%m", "%YM%m", "%b-%y", "%Y%m", "%Y%b", "%B %Y", "%m/%Y", "%Y:%m", "%Y-%m-%d %H:%M:%S"]),
        lambda p: f"{SPANISH[p.month - 1]}{p.year % 100:02}",
        lambda p: f"{p.year}m{p.month}",
        lambda p: p.end_time.strftime("%m/%d/%y"),
        *STAMPS,
    ],
    "Q": [
        str,
        *(lambda p, f=f: f.format(p.year, p.quarter) for f in ("{}-Q{}", "{} q{}", "{}:{}", "Q{1} {0}", "{1}Q{0}")),
        lambda p: p.end_time.strftime("%b-%Y"),
        *STAMPS,
    ],
    "Y": [str, strf("%Y-%m-%d"), lambda p: p.end_time.strftime("%d/%m/%Y")],
    "D": STAMPS,
}
NAMES = ["gdp", "Tasa de interés", "<script>", "=1+1", "$x_$", "a/b", "rate, %", 'the "core"', "10 Yr; par", "€ M3"]


def pick(rng, items):
    return items[rng.integers(len(items))]


def table(rng, units=False):
    frequency, count = pick(rng, "MMQQYD"), rng.integers(26, 45)
    index = pd.period_range(
        f"{rng.integers(1940, 1985) if frequency == 'Y' else rng.integers(1950, 2015)}-0{rng.integers(1, 9)}-01",
        periods=count,
        freq=frequency,
        name="time",
    )
    if units:
        index = pd.MultiIndex.from_product([index, ["DE", "NA", "Österreich"]], names=["time", "unit"])
    names = [str(name) for name in rng.choice(NAMES, rng.integers(1, 5), replace=False)]
    values = (rng.normal(size=(len(index), len(names))) * 10.0 ** rng.integers(0, 7, len(names))).round(2)
    values[3:-3][rng.random(values[3:-3].shape) < 0.1] = np.nan
    return pd.DataFrame(values, index, names), frequency


def laid_out(rng, data, date, number):
    """Rows of cells in a wide, long or across layout, perhaps newest first."""
    data = data.iloc[::-1] if rng.random() < 0.3 else data
    panel = data.index.nlevels > 1
    rows = [(*(key if panel else (key,)), values) for key, values in zip(data.index, data.to_numpy(), strict=True)]
    layout, geo = pick(rng, ["wide", "wide", "long", "across"]), [pick(rng, ["unit", "Country", "geo"])] * panel
    if layout == "wide":
        return [
            [pick(rng, ["date", "Date", "Fecha", "TIME"]), *geo, *data],
            *([date(r[0]), *r[1:-1], *map(number, r[-1])] for r in rows),
        ]
    if layout == "long" and data.shape[1] > 1:
        body = [
            ["X", name, *r[1:-1], date(r[0]), number(r[-1][i]), pick(rng, ["", "b"])]
            for i, name in enumerate(data)
            for r in rows
        ]
        return [["DATAFLOW", "INDICATOR", *geo, "TIME_PERIOD", "OBS_VALUE", "OBS_FLAG"], *body]
    if data.shape[1] == 1 or date is serial:
        return [["date", *geo, *data], *([date(r[0]), *r[1:-1], *map(number, r[-1])] for r in rows)]
    parts = {(unit,): data.xs(unit, level="unit") for unit in data.index.unique("unit")} if panel else {(): data}
    header = [*geo, "Series", *map(date, data.index.unique("time"))]
    return [header, *([*unit, name, *map(number, part[name])] for unit, part in parts.items() for name in data)]


def dressed(rng, rows):
    """With titles, notes, and empty rows and columns."""
    if rng.random() < 0.3:
        rows = [["", *row, ""] for row in rows]
    if rng.random() < 0.3:
        rows.insert(2, [])
    above = pick(
        rng,
        [[], [["Table 3. Main indicators"], []], [["Source:", "Statistics Office"], ["Exported:", "2024-05-01"], []]],
    )
    return [
        *above,
        *rows,
        *pick(rng, [[], [[], ["Notes: (p) provisional; see table 2, page 14."]], [["Source: own figures"]]]),
    ]


def assert_reads_as(path, data):
    found = mz.read(path)
    assert sorted(found) == sorted(data)
    pd.testing.assert_frame_equal(found[list(data)], data, check_index_type=False, check_column_type=False)


@pytest.mark.parametrize("seed", range(400))
def test_text(seed, tmp_path):
    rng = np.random.default_rng(seed)
    data, frequency = table(rng, rng.random() < 0.3)
    decimal, missing = pick(rng, ".,"), pick(rng, ["", ".", ":", "n.d.", "#N/A", "..", "NA"])
    thousands = pick(rng, ["", "", "\xa0", "'", ".,".replace(decimal, "")])

    def number(value):
        return missing if np.isnan(value) else f"{value:_.2f}".replace(".", decimal).replace("_", thousands)

    text, ending = io.StringIO(), pick(rng, ["\n", "\r\n", "\r"])
    quoting = pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=pick(rng, ",;\t|"), lineterminator=ending, quoting=quoting)
    writer.writerows(dressed(rng, laid_out(rng, data, pick(rng, STYLES[frequency]), number)))
    content = text.getvalue().encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    (tmp_path / "data.csv").write_bytes(gzip.compress(content) if rng.random() < 0.1 else content)
    assert_reads_as(tmp_path / "data.csv", data)


@pytest.mark.parametrize("seed", range(60))
def test_workbooks(seed, tmp_path):
    rng = np.random.default_rng(seed)
    data, frequency = table(rng, rng.random() < 0.3)
    date = pick(rng, [lambda p: p.start_time.to_pydatetime(), pick(rng, STYLES[frequency])])
    rows = dressed(rng, laid_out(rng, data, date, lambda value: "" if np.isnan(value) else float(value)))
    book = openpyxl.Workbook() if seed % 2 else xlwt.Workbook()
    about, sheet = (book.create_sheet(name) if seed % 2 else book.add_sheet(name) for name in ("About", "Data"))
    for target, cells in ((about, [["Read me"], ["Updated", "2024-05-01"]]), (sheet, rows)):
        for i, j, cell in ((i, j, cell) for i, row in enumerate(cells) for j, cell in enumerate(row) if cell != ""):
            if not seed % 2:
                target.write(
                    i,
                    j,
                    cell,
                    xlwt.easyxf(num_format_str="yyyy-mm-dd" if isinstance(cell, datetime.date) else "General"),
                )
            elif (written := target.cell(i + 1, j + 1, cell)).data_type == "f":
                written.data_type = "s"
    book.save(tmp_path / "data.xls")  # The extension is wrong for half of them.
    assert_reads_as(tmp_path / "data.xls", data)


@pytest.mark.parametrize("seed", range(12))
def test_parquet_and_stata(seed, tmp_path):
    rng = np.random.default_rng(seed)
    data, frequency = table(rng, seed % 3 == 0)
    data.to_parquet(tmp_path / "a")
    assert_reads_as(tmp_path / "a", data)
    data = data.set_axis([f"x{i}" for i in range(data.shape[1])], axis=1)
    flat = data.reset_index().assign(time=lambda frame: frame["time"].dt.start_time)
    flat.to_parquet(tmp_path / "b")
    flat.to_stata(
        tmp_path / "c",
        convert_dates={"time": f"t{frequency.lower()}"},
        write_index=bool(seed % 2),
        version=(114, 118)[seed // 6],
    )
    assert_reads_as(tmp_path / "b", data)
    assert_reads_as(tmp_path / "c", data)
