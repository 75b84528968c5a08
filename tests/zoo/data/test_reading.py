"""Layouts that publishers use, files that could be read two ways, and files that cannot be read."""

import gzip
import re
import tomllib
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from samples import DATA, needs_data

import macrozoo as mz

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def written(content, **options):
        (tmp_path / "data.csv").write_bytes(
            content if isinstance(content, bytes) else content.replace("/ ", "\n").encode()
        )
        return mz.read(tmp_path / "data.csv", **options)

    return written


def flat(table):
    return "/ ".join(table.to_csv(float_format="%g").splitlines())


MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
READS = {
    "Year,Month,a/ 2019,12,1/ 2020,Jan,2/ ,2,3/ Source: us": "time,a/ 2019-12,1/ 2020-01,2/ 2020-02,3",
    "año;trimestre;a/ 2019;IV;1,5/ 2020;I;2": "time,a/ 2019Q4,1.5/ 2020Q1,2",
    "year,month,day,a/ 2020,1,31,1/ 2020,2,1,2": "time,a/ 2020-01-31,1/ 2020-02-01,2",
    "Series ID,Year,Period,Value/ X,2020,M01,1/ X,2020,M02,2": "time,Value/ 2020-01,1/ 2020-02,2",
    "Year,Q1,Q2,Q3,Q4,Annual/ 2020,1,2,3,,9": "time,value/ 2020Q1,1/ 2020Q2,2/ 2020Q3,3/ 2020Q4,",
    "freq,unit,geo\\TIME_PERIOD\t2020 \t2021 / A,PC,AT\t1.5 bp\t: c/ A,PC,BE\t: \t-2 e": (
        "time,unit,value/ 2020,AT,1.5/ 2020,BE,/ 2021,AT,/ 2021,BE,-2"
    ),
    "Country Name,Country Code,1999 [YR1999],2000 [YR2000]/ Peru,PER,..,2/ Chile,CHL,3,4/ Updated: 01/02/2024,,,": (
        "time,unit,value/ 1999,CHL,3/ 1999,PER,/ 2000,CHL,4/ 2000,PER,2"
    ),
    ",2019,2020,2021/ gdp,2001,2002,2003/ cpi,4,5,6": "time,gdp,cpi/ 2019,2001,4/ 2020,2002,5/ 2021,2003,6",
    ",CODE,/ ,A long description,/ Unit:,[Percent],/ ,,status/ 2020Feb,2,ok/ 2020Jan,1,ok": "time,CODE/ 2020-01,1/ "
    "2020-02,2",
    ",DE,,FR,/ date,gdp,cpi,gdp,cpi/ 2020,1,2,3,4/ 2021,1,2,3,5": "time,DE gdp,DE cpi,FR gdp,FR cpi/ 2020,1,2,3,4/ "
    "2021,1,2,3,5",
    "date,3,12/ ,%,%/ 2020Q1,1%,−2/ 2020Q2 (p),2.5 %,3*/ Total,3.5,1": "time,3,12/ 2020Q1,1,-2/ 2020Q2,2.5,3",
    ",date,a/ 0,2020-01,1/ 1,2020-02,2": "time,a/ 2020-01,1/ 2020-02,2",
    "a,b,Date/ 1995,1,2020-01/ 1996,2,2020-02": "time,a,b/ 2020-01,1995,1/ 2020-02,1996,2",
    "sep=;/ date;a/ 2020;1.234,5/ 2021;1.000": "time,a/ 2020,1234.5/ 2021,1000",
    'date,a/ 2020,"1,234,567"/ 2021,"1,000"': "time,a/ 2020,1.23457e+06/ 2021,1000",
    "date  a   b/ 2020  1.5 2/ 2021  2.5 3": "time,a,b/ 2020,1.5,2/ 2021,2.5,3",
    "date,a/ 20203,1/ 20204,2/ 20211,3": "time,a/ 2020Q3,1/ 2020Q4,2/ 2021Q1,3",
    "date,a/ 2020-01-03,1/ 2020-01-10,2": "time,a/ 2019-12-28/2020-01-03,1/ 2020-01-04/2020-01-10,2",
    "date,a/ 2020-01,1/ 2020-01,1/ date,a/ 2020-02,2": "time,a/ 2020-01,1/ 2020-02,2",
    "Trade/ ,A,B/ A,0,1/ B,1,0/ Source: us": "unit,A,B/ A,0,1/ B,1,0",
    "b,a,total,unit/ 1,0,1,A/ 0,1,1,B/ 1,1,2,Total": "unit,B,A/ A,1,0/ B,0,1",
    "date,unit,a/ 2020,\x1b[32mA\x1b[0m,９．２/ 2020,B\0,1": "time,unit,a/ 2020,A,9.2/ 2020,B,1",
    "REF_DATE,GEO,UOM,UOM_ID,VECTOR,VALUE,DECIMALS/ 2020-01,Canada,%,239,v1,5.5,1/ 2020-02,Canada,%,239,v1,5.7,1": (
        "time,VALUE/ 2020-01,5.5/ 2020-02,5.7"
    ),
    "Title,CPI/ CDID,D7BT/ Unit,Index/ Release date,17-01-2024/ Notes,/ 2020 JAN,1/ 2020 FEB,2": "time,CPI/ 2020-01,1/ "
    "2020-02,2",
    "Description,Ten years/ Multiplier:,1/ Time Period,R10/ 2020-01-02,ND/ 2020-01-03,2": "time,R10/ 2020-01-02,/ "
    "2020-01-03,2",
    ";X1;X1_FLAGS/ ;Prices;/ decimals;1;/ update;2024-01-16 08:00;/ 2020-01;1,5;/ 2020-02;.;No value/ ;Note 3": (
        "time,X1/ 2020-01,1.5/ 2020-02,"
    ),
    "DATE,TIME PERIOD,rate/ 2020-01-31,2020Jan,1/ 2020-02-29,2020Feb,2": "time,rate/ 2020-01,1/ 2020-02,2",
    "Updated,2024-06-28,/ Country,Country Code,Indicator,1960,1961,/ Aruba,ABW,GDP,,1,/ Chad,TCD,GDP,2,3,": (
        "time,unit,value/ 1960,ABW,/ 1960,TCD,2/ 1961,ABW,1/ 1961,TCD,3"
    ),
    "TIME,2020-Q1,,2020-Q2,/ GEO (Labels),,,,/ Spain,1,p,2,/ Italy,:,,4,b/ Special value/ :,not available": (
        "time,Spain,Italy/ 2020Q1,1,/ 2020Q2,2,4"
    ),
    "Data;433 - IPCA/ 01/2010;0,75/ 02/2010;0,78/ Fonte;IBGE": "time,433 - IPCA/ 2010-01,0.75/ 2010-02,0.78",
    "Data;a/ 2010.09;1/ 2010.10;2": "time,a/ 2010-09,1/ 2010-10,2",
    ",PN1/ ,Texto/ T403,1/ T104,n.d.": "time,PN1/ 2003Q4,1/ 2004Q1,",
    "date,Q1,Q2,Q3,Q4/ 2020-01,1,2,3,4": "time,Q1,Q2,Q3,Q4/ 2020-01,1,2,3,4",
    "year,Q1,Q2,Q3,Q4,Q5/ 2020,1,2,3,4,5": "time,Q1,Q2,Q3,Q4,Q5/ 2020,1,2,3,4,5",
    "date,state/ 2020,0/ 2021,1/ 2022,0/ 2023,1": "time,state/ 2020,0/ 2021,1/ 2022,0/ 2023,1",
    "date,state,a/ 2020,6,1/ 2020,8,2": "time,unit,a/ 2020,6,1/ 2020,8,2",
    "year,month,a/ 2019,12,1/ 2020,1,2/ ,Source: us": "time,a/ 2019-12,1/ 2020-01,2",
    "unit,weight/ A,0.4/ B,0.6": "unit,weight/ A,0.4/ B,0.6",
}


@pytest.mark.parametrize("content", READS)
def test_layouts(read, content):
    assert flat(read(content)) == READS[content]


def test_a_row_for_each_year_and_two_digit_years_over_a_century(read):
    table = read(
        f"Title/ Year,{MONTHS}/ 2019,{','.join(map(str, range(12)))}/ 2020,{','.join(map(str, range(12, 24)))}"
    )
    assert table["value"].tolist() == list(range(24)) and str(table.index[13]) == "2020-02"
    months = pd.period_range("1926-01", "2024-12", freq="M")
    assert read("date,a/ " + "/ ".join(f"{month.strftime('%b-%y')},1" for month in months)).index.equals(months)


ASKS = {
    "date,a/ 01/02/2020,1/ 01/03/2020,2": ('dates="day-first"', "time,a/ 2020-02,1/ 2020-03,2"),
    "date;a/ 2020;1.234/ 2021;2.500": ('decimal="."', "time,a/ 2020,1.234/ 2021,2.5"),
    'date,a/ 2020,"1,234"/ 2021,12': None,
    "date,a/ 2020:1,1/ 2020:2,2": ('frequency="M"', "time,a/ 2020-01,1/ 2020-02,2"),
    "date,a/ 2020,9/ 2020 Q1,1/ 2020 Q2,2": ('frequency="Q"', "time,a/ 2020Q1,1/ 2020Q2,2"),
    "date,a/ 2020,1/ 2021,secret/ 2022,3": ('missing="secret"', "time,a/ 2020,1/ 2021,/ 2022,3"),
    "geo,sex,TIME_PERIOD,OBS_VALUE/ AT,F,2020,1/ AT,M,2020,2/ BE,F,2020,3": (
        'where="sex=F"',
        "time,unit,OBS_VALUE/ 2020,AT,1/ 2020,BE,3",
    ),
    "start,end,a/ 2020-01-01,2020-12-31,1/ 2021-01-01,2021-12-31,2": ('date="start"', "time,a/ 2020,1/ 2021,2"),
    "x,2020Q1,2020Q2/ 2019Q1,1,2/ 2019Q2,3,4": ('layout="down"', "time,2020Q1,2020Q2/ 2019Q1,1,2/ 2019Q2,3,4"),
}


@pytest.mark.parametrize("content", ASKS)
def test_an_ambiguous_file_names_an_option_that_reads_it(read, content):
    option, expected = ASKS[content] or ('decimal=","', "time,a/ 2020,1.234/ 2021,12")
    with pytest.raises(mz.InputError, match=re.escape(option)):
        read(content)
    assert flat(read(content, **tomllib.loads(option))) == expected


def test_options_choose_units_series_and_names(read):
    long = "place,kind,date,v/ 1,x,2020,1/ 1,y,2020,2/ 2,x,2020,3/ 2,y,2020,-999"
    assert flat(read(long, unit="place", series="kind", missing=-999)) == "time,unit,x,y/ 2020,1,1,2/ 2020,2,3,"
    assert flat(read(long, where={"place": 2}, series="kind", columns="x", rename="x=z")) == "time,z/ 2020,3"
    assert list(read("date,č/ 2020,1".replace("/ ", "\n").encode("cp1250"), encoding="cp1250")) == ["č"]
    assert list(read("Code,X1/ Name,gdp/ 2020-01,1/ 2020-02,2", header=2)) == ["gdp"]


NOTICES = {
    "Western Windows": "date,café\n2020,1".encode("cp1252"),
    "Excel day count: 2020-01-01": "date,a/ 43831,1/ 43862,2",
    "'base' .* changes within a series": "date,base,a/ 2020,old,1/ 2021,new,2",
    "'Jan', line 2": "date,a/ Jan,1/ 2020-02,2/ 2020-03,2",
    'layout="down"': "Year,Q1,Q2,Q3,Q4/ 2020,1,2,3,4",
    "summary in line 4": "date,a/ 2020,1/ 2021,2/ Average,1.5",
}


@pytest.mark.parametrize("message", NOTICES)
def test_a_guess_or_an_omission_gets_a_notice(read, message):
    with pytest.warns(mz.DataNotice, match=message):
        read(NOTICES[message])


REFUSALS = {
    "": "is empty",
    "date,a": "no data",
    "2020-01,1/ 2020-02,2": "no header row",
    "date,a/ 2020,1,5/ 2021,2": "3 cells in line 2",
    "date,a,b/ 2020,1,5/ 2021,2": "2 cells in line 3",
    "date,a,a/ 2020,1,2": "repeats the name 'a'",
    "date,a,/ 2020,1,2": "numbers but no name",
    "date,a/ 2020-12,1/ 2020-13,2": "'2020-13', in line 3",
    "date,a/ 2020-0x,1/ 2020-02,2/ 2020-03,2": "'2020-0x', in line 2",
    "date,a/ 2020-02-28,1/ 2020-02-30,2": "'2020-02-30', in line 3.* does not exist",
    "date,a/ 13/01/2020,1/ 01/14/2020,2": "does not exist",
    "date,a/ 2020,1/ ,2/ 2022,3": "no date in line 3",
    "date,a/ 2020,1/ 2021,2/ date,b/ 2022,3": "second table",
    "date,a/ 2020,1/ 2020,2": "2020 is in both line 2 .* and line 3",
    "date,a,date,b/ 2020-01,1,2020-02,2/ 2020-02,1,2020-03,2": "two columns of dates",
    "date,a/ 2020,1/ 2021,5 m/ 2022,1": "'5 m' in line 3",
    "date;a/ 2020;1,5/ 2021;2.5": "decimal mark is not clear",
    "date,a/ 2020.13,1/ 2020.14,1/ 2020.15,2": "neither decimal years",
    "date,a/ 2019w53,1/ 2020w1,2": "no ISO week",
    b"MATLAB 5.0 MAT-file": "MATLAB file.*writetable",
    gzip.compress(b"RDX3\nX\n"): "R file.*write.csv",
    "date,unit,a/ 2020,A,1/ 2020,B,1/ 2021,,2": "no unit in line 4",
    "date,name/ 2020,x/ 2021,y": "no column of numbers",
    "a,b/ 1.5,2.5/ 3.5,4.5": "No dates were found",
    "<!DOCTYPE html><html>Not found</html>": "web page",
    b"PK\x03\x04 cut short": "not a readable workbook",
    b"\xd0\xcf\x11\xe0 cut short": "not a readable workbook",
    b"PAR1 cut short": "not a readable Parquet",
    b"<stata_dta> cut short": "not a readable Stata",
    gzip.compress(b"date,a\n2020,1\n")[:-9]: "cut short",
}


@pytest.mark.parametrize("content", REFUSALS, ids=list(REFUSALS.values()))
def test_refusals(read, content):
    with pytest.raises(mz.InputError, match=REFUSALS[content]):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shet": "a"}, "Did you mean 'sheet'"),
        ({"sheet": "a"}, "not a workbook"),
        ({"dates": "dmy"}, "dates = 'dmy' is not valid.*day-first"),
        ({"encoding": "hex"}, "encoding = 'hex' is not valid"),
        ({"where": "geo=Austrai"}, "Did you mean 'Austria'"),
        ({"columns": ["b"]}, "Unknown column 'b'"),
        ({"columns": []}, "columns = .* is not valid"),
        ({"frequency": "M"}, "not of frequency"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(mz.InputError, match=message):
        read("date,geo,a/ 2020,Austria,1/ 2020,Belgium,2", **options)


def test_limits(read, tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "date", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(mz.InputError, match="more than 30,000,000 cells"):
        mz.read(tmp_path / "far.xlsx")
    for name in ("MOST_BYTES", "MOST_UNPACKED", "MOST_CELLS"):
        monkeypatch.setattr(f"macrozoo.data.reading.grid.{name}", 5000)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 100_000)
    pd.DataFrame(np.zeros((10_000, 1))).to_parquet(tmp_path / "zeros")
    for content, kind in {
        (tmp_path / "packed.xlsx").read_bytes(): "bytes when unpacked",
        gzip.compress(b"0" * 100_000): "bytes when unpacked",
        (tmp_path / "zeros").read_bytes(): "cells",
        b"0" * 5001: "bytes",
        b"," * 999 + b"a" + b"\n1" * 9: "cells",
    }.items():
        with pytest.raises(mz.InputError, match=f"more than 5,000 {kind},"):
            read(content)


# Each file's option, shape, and one value, from the file's own text.
RAW = {
    "bcb_sgs_433_ipca.csv": ("", (180, 1), "2010-02", 0.78),
    "bcrp_tasa_referencia.csv": ("", (275, 1), "2004-08", 2.75),
    "ecb_sdw_unemployment_rate.csv": ("", (283, 1), "2000-02", 9.352057),
    "epu_Europe_Policy_Uncertainty_Data.xlsx": ("sheet", (469, 6), "1987-02", 49.240593),
    "epu_US_Policy_Uncertainty_Data.xlsx": ("sheet", (1513, 1), "2025-12", 289.934565),
    "eurostat_irt_lt_mcby_m.tsv": ("", (30 * 550, 1), ("1980-02", "BE"), 11.42),
    "eurostat_une_rt_m_sdmx.csv": ("where", (1346, 1), ("2022-02", "Austria"), 4.4),
    "fred_EUROREC_old_header.csv": ("", (162, 1), "2020-06", 1),
    "fred_IGREA.csv": ("", (390, 1), "1993-02", -10.119121),
    "fred_UNEMPLOY.csv": ("", (938, 1), "1948-02", 2328),
    "fred_VIXCLS.xls": ("", (4783, 1), "1998-12-31", 24.42),
    "fredmd_2025-08.csv": ("", (799, 126), "1959-02", 2593.596),
    "gem_2018_industrial_production_sa.xlsx": ("sheet", (28, 93), "2017", NAN),
    "oecd_dp_live.csv": ("", (4116, 1), ("1966Q4", "AUS"), 1.7),
    "us_treasury_par_yields.csv": ("", (8507, 13), "2023-12-28", 5.57),
}


@needs_data
@pytest.mark.parametrize("name", RAW)
def test_files_as_their_publishers_export_them(name):
    (option, shape, row, value), path, options = RAW[name], DATA.parent / "raw" / name, {}
    if not path.exists():
        pytest.skip("the publishers' files are absent")
    if option:
        with pytest.raises(mz.InputError) as refusal:
            mz.read(path)
        options = tomllib.loads(re.search(f'{option}="[^"]*"', str(refusal.value))[0])
    table = mz.read(path, **options)
    assert table.shape == shape and table.index.is_monotonic_increasing
    assert table.iloc[:, 0].loc[row] == pytest.approx(value, nan_ok=True)
