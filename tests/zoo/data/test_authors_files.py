"""Authors' workbooks and other hand-made files. Every option that a message suggests must work on its file."""

import re
import tomllib
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from samples import DATA
from test_reading import ASKS, NOTICES, READS, REFUSALS

import macrozoo as mz
from macrozoo.data.reading.options import ReadOptions

CASES = DATA.parents[1] / "cases"
needs_cases = pytest.mark.skipif(not CASES.is_dir(), reason="the shared cases are not here")
SPANS = {"Q": ("2018Q3", 7), "M": ("2018-09", 14), "W": ("2018-12-10", 6)}
ROMAN = ["I", "II", "III", "IV"]
SPELLINGS = {
    "Q": [
        *[
            "{y}/0{q}",
            "{y}0{q}",
            "{y}.{q}",
            "{y} {q}",
            "{y}.Q{q}",
            "{y}/Q{q}",
            "{z}Q{q}",
            "{y}_Q{q}",
            "{y} Quarter {q}",
        ],
        *["{y}-{r}", "{r} {y}", "{y}:{r}", "{q}. Quartal {y}", "{q}º trimestre de {y}", "Qtr {q} {y}", "{share:g}"],
    ],
    "M": [
        "{share:.4f}",
        "{share:.2f}",
        "{middle:.3f}",
        "{dotted:g}",
        "{y}.{m}",
        "{y}_{m:02}",
        "{m}\\1\\{y}",
        "{y}年{m}月",
    ],
    "W": ["{iso}w{w}", "{iso}-W{w:02}", "W{w} {iso}", "{iso} week {w}", "KW {w}/{iso}"],
}


def saved(folder, content):
    (path := folder / "data.csv").write_bytes(
        content if isinstance(content, bytes) else content.replace("/ ", "\n").encode()
    )
    return path


def book(folder, **sheets):
    made = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
    made.save(folder / "book.xlsx")
    return folder / "book.xlsx"


@pytest.mark.parametrize(("frequency", "form"), [(key, form) for key, forms in SPELLINGS.items() for form in forms])
def test_spellings(tmp_path, frequency, form):
    dates = pd.period_range(SPANS[frequency][0], periods=SPANS[frequency][1], freq=frequency)

    def spelled(day):
        share, (iso, week, _) = day.year + (day.month - 1) / 12, day.isocalendar()
        parts = {"y": day.year, "z": day.year % 100, "q": day.quarter, "r": ROMAN[day.quarter - 1], "m": day.month}
        numbers = {"share": share, "middle": share + 1 / 24, "dotted": day.year + day.month / 100}
        return form.format(**parts, **numbers, iso=iso, w=week)

    for header in ("date,a", ",a"):
        rows = [f"{spelled(day)},{k}.5" for k, day in enumerate(dates.to_timestamp())]
        table = mz.read(saved(tmp_path, "\n".join([header, *rows])))
        assert table.index.equals(dates) and table["a"].tolist() == [k + 0.5 for k in range(len(dates))]


QUARTERS = [["date", "y"], *([f"2018Q{k}", k / 2] for k in (1, 2, 3, 4))]
STACKED = (
    "Title/ ,a/ 202001,1/ 202002,2/ 202003,3/ / Again/ ,a/ 202001,4/ 202002,5/ 202003,6/ / Yearly/ ,a/ 2020,9/ 2021,8"
)


def test_tables_under_one_another_and_dates_in_two_parts(tmp_path):
    path = saved(tmp_path, STACKED)
    with pytest.raises(mz.InputError, match="lines 2, 8, 14"):
        mz.read(path)
    assert [mz.read(path, header=line)["a"].tolist() for line in (2, 8, 14)] == [[1, 2, 3], [4, 5, 6], [9, 8]]
    assert mz.read(path, frequency="Y")["a"].tolist() == [9, 8]
    for content in (",,gdp/ 2019,Q3,1/ ,Q4,2/ 2020,Q1,3", ",2019,,2020/ ,III,IV,I/ gdp,1,2,3"):
        table = mz.read(saved(tmp_path, content))
        assert table.iloc[:, 0].to_dict() == dict(
            zip(pd.period_range("2019Q3", "2020Q1", freq="Q"), [1, 2, 3], strict=True)
        )


def test_a_sheet_that_cannot_be_read_is_named_and_sheets_make_a_panel(tmp_path):
    main = [["when", "y"], *([f"step {k}", k / 3] for k in range(40))]
    with pytest.raises(mz.InputError, match='"Main" cannot be read.*sheet="scratch"'):
        mz.read(book(tmp_path, Main=main, scratch=QUARTERS))
    panel = mz.read(book(tmp_path, B=QUARTERS, A=[QUARTERS[0], *QUARTERS[2:]]), unit="sheet")
    assert panel["y"].unstack().fillna(0).to_dict("list") == {"A": [0, 1, 1.5, 2], "B": [0.5, 1, 1.5, 2]}


def test_stata_gives_codes_and_labels_only_the_units(tmp_path):
    frame = pd.DataFrame({"year": [2000, 2001] * 2, "country": [1, 1, 2, 2], "crisis": [0, 1, 1, 0]})
    frame = frame.assign(rating=[1, 2, 3, 3], size=[1, 2, 2, 1])
    labels = {"country": {1: "Peru", 2: "Chile"}, "crisis": {0: "no", 1: "yes"}}
    labels |= {"rating": {1: "low", 2: "low", 3: "high"}, "size": {1: "10", 2: "50"}}
    frame.to_stata(tmp_path / "data.dta", write_index=False, value_labels=labels)
    assert mz.read(tmp_path / "data.dta").xs("Peru", level="unit").to_numpy().tolist() == [[0, 1, 1], [1, 2, 2]]


@pytest.mark.parametrize(("mark", "noticed"), [("-999", True), ("9999.99", True), ("123456789", True), ("7.5", False)])
def test_a_placeholder_gets_a_notice(tmp_path, mark, noticed):
    path = saved(tmp_path, f"date,a/ 2020,1/ 2021,{mark}/ 2022,2")
    assert ({"missing": mark} in suggested(path, {})[1]) == noticed
    assert np.isnan(mz.read(path, missing=mark)["a"].iloc[1])


def suggested(path, options):
    """Any error, and the options that it and the notices suggest."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        try:
            error = mz.read(path, **options) is None
        except mz.InputError as refusal:
            error = str(refusal)
    said = " ".join([error or "", *(str(each.message) for each in told)])
    pattern = rf"""\b(?:{"|".join(ReadOptions.model_fields)})=(?:"[^"]*"|\d+)?"""
    return error, [tomllib.loads(option) for option in re.findall(pattern, said)]


def assert_suggestions_work(path):
    """Each reads the file, or leads on to another question whose answer does."""

    def works(options):
        error, more = suggested(path, options)
        return not error or any(works(options | each) for each in more if not each.keys() & options.keys())

    assert not [each for each in suggested(path, {})[1] if not works(each)]


OTHERS = [STACKED, "id,year,a/ 1,2020,1.5/ 2,2020,2.5/ 1,2021,1/ 2,2021,2", "date,a/ 2018-03,1/ 2018-04,2/ 2019-01,3"]
TEXTS = [*ASKS, *READS, *REFUSALS, *NOTICES.values(), *OTHERS]


@pytest.mark.parametrize("content", TEXTS, ids=range(len(TEXTS)))
def test_every_suggested_option_works(tmp_path, content):
    assert_suggestions_work(saved(tmp_path, content))


@needs_cases
def test_every_option_suggested_for_a_real_file_works():
    for path in [*CASES.glob("*_*.*"), *(DATA.parent / "raw").glob("e[cpu]*")]:
        assert_suggestions_work(path)


# The options, the shape, the first date and the last.
RIGHT = {
    "unreadable_main_sheet.xlsx": ({"sheet": "Monthly"}, (120, 2), "2010-01", "2019-12"),
    "quarters_as_year_slash_0q.csv": ({}, (12, 1), "2018Q1", "2020Q4"),
    "decimal_years_monthly.xlsx": ({}, (120, 2), "2010-01", "2019-12"),
    "year_dot_month.xlsx": ({}, (14, 1), "2019-01", "2020-02"),
    "year_w_week.csv": ({}, (6, 1), "2018-12-10/2018-12-16", "2019-01-14/2019-01-20"),
    "backslash_dates.csv": ({}, (14, 1), "2019-01", "2020-02"),
    "monthly_then_annual_block.csv": ({"frequency": "M"}, (24, 2), "1990-01", "1991-12"),
    "years_across_trailing_column.csv": ({}, (16, 1), "2014", "2021"),
    "years_over_months_across.xlsx": ({}, (14, 2), "2019-01", "2020-02"),
    "start_end_rows_and_index_sheet.xlsx": ({}, (12, 2), "2018Q1", "2020Q4"),
    "rate_changes_two_in_a_month.csv": ({}, (11, 1), "2003-02-06", "2004-05-19"),
    "sheet_per_country.xlsx": ({"unit": "sheet"}, (8, 2), "2018Q1", "2018Q4"),
}


@needs_cases
@pytest.mark.parametrize("name", RIGHT)
def test_the_shared_cases(name):
    table = mz.read(CASES / name, **RIGHT[name][0])
    assert (table.shape, *map(str, table.index.unique(0)[[0, -1]])) == RIGHT[name][1:]


def test_a_quarterly_series_in_monthly_rows_keeps_its_values():
    months = pd.period_range("2019-01", periods=6, freq="M")
    table = pd.DataFrame({"pmi": np.arange(51.0, 57), "gdp": [None, None, 0.3, None, None, 0.6]}, months)
    assert mz.prepare(table, frequency="Q").to_dict("list") == {"pmi": [52, 55], "gdp": [0.3, 0.6]}
