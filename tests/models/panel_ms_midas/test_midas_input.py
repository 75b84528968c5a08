"""Ragged panels and mixed frequencies: aligned by the calendar, or refused by name."""

import numpy as np
import pandas as pd
import pytest
from samples import monthly_indicators, ragged_data

import macrozoo as mz
from macrozoo.models.registry import definition
from macrozoo.running.request import prepare

DATA, MONTHLY = ragged_data(), monthly_indicators()
UNITS, DATES = (DATA.index.get_level_values(level) for level in ("unit", "time"))
OWN = pd.concat({unit: MONTHLY for unit in "CBAZ"}, names=["unit", "date"])


def problem(data=DATA, indicators=MONTHLY, **options):
    options = {"indicators": indicators, "lags": 2, **options}
    return prepare(definition("panel_ms_midas"), data, None, None, options, verbs_own=()).problem


def raw_indicators(found):
    given = found.arguments
    return given["z"] * given["indicator_scale"][:, None, :, None] + given["indicator_location"][:, None, :, None]


CALENDARS = {
    "months in quarters": ("Q", pd.period_range("1995", "2025", freq="M")),
    "months in years": ("Y", pd.period_range("1995", "2025", freq="M")),
    "quarters in years": ("Y", pd.period_range("1995", "2025", freq="Q")),
    "quarters in years to June": ("Y-JUN", pd.period_range("1995", "2025", freq="Q")),
    "quarters in quarters": ("Q", pd.period_range("1995", "2025", freq="Q")),
    "weeks in quarters": ("Q", pd.period_range("1995", "2010", freq="W-WED")),
    "weeks in months": ("M", pd.period_range("1999", "2003", freq="W")),
    "days in months": ("M", pd.period_range("1999", "2003", freq="D")),
    "trading days in quarters": ("Q", pd.bdate_range("1999", "2007").delete(slice(None, None, 23))),
}


@pytest.mark.parametrize("skip", [0, 2])
@pytest.mark.parametrize("case", CALENDARS)
def test_an_indicator_whose_value_is_its_own_date(case, skip):
    frequency, index = CALENDARS[case]
    ends = index if isinstance(index, pd.DatetimeIndex) else index.end_time
    days = ends.to_period("D").asi8.astype(float)
    periods = pd.period_range("2000-01", periods=20, freq=frequency)
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=20)}, periods)
    found = problem(data, pd.Series(days, index, name="day").iloc[::-1], indicator_lags=5, skip=skip)
    assert list(found.coords["time"]) == list(periods[2:]) and found.arguments["observed"].all()
    for period, row in zip(periods[2:], raw_indicators(found)[0, :, 0], strict=True):
        np.testing.assert_allclose(row, days[days <= period.asfreq("D", "end").ordinal][::-1][skip : skip + 5], 1e-12)


def test_days_that_stop_or_break_are_not_carried_forward():
    days = pd.bdate_range("1989", "1996-12-18")
    daily = pd.Series(np.sin(np.arange(len(days))), days, name="x").drop(pd.bdate_range("1993-06-01", "1993-06-25"))
    found = problem(indicators=daily)
    lost = found.coords["time"][~found.arguments["observed"][0]]
    assert list(lost.astype(str)) == ["1993Q2", "1996Q4", "1997Q1", "1997Q2"]
    assert "1993Q2; 1996Q4 to 1997Q2" in found.warnings[-1]


def test_every_row_is_the_one_that_its_labels_name():
    shifted = OWN.add(OWN.index.get_level_values("unit").map(ord), axis=0)
    found = problem(indicators=shifted)
    given, z = found.arguments, raw_indicators(found)
    assert found.coords["equation"] == ["A output", "A prices", "A jobs", "B output", "C prices", "C jobs"]
    assert list(given["observed"].sum(axis=1)) == [28, 26, 25, 28, 27, 27] and list(given["unit"]) == [0, 0, 0, 1, 2, 2]
    for row, date in np.argwhere(given["observed"]):
        (unit, variable), period = found.coords["equation"][row].split(), found.coords["time"][date]
        ours = np.r_[given["y"][row, date], given["x"][row, date]] * given["scale"][row] + given["location"][row]
        np.testing.assert_allclose(ours, [DATA.loc[(period - lag, unit), variable] for lag in range(3)])
        np.testing.assert_allclose(z[row, date, :, 4], MONTHLY.loc[period.asfreq("M") - 4] + ord(unit))
    assert len(found.warnings) == 1 and "3 rows that lack a value or a lag: A jobs from 1995Q4" in found.warnings[0]


SAME = {
    "shuffled": {"data": DATA.sample(frac=1, random_state=0), "indicators": MONTHLY.sample(frac=1, random_state=0)},
    "columns": {"data": DATA.reset_index(names=["date", "unit"]), "indicators": MONTHLY.reset_index(names="date")},
    "the same indicators for each unit": {"indicators": OWN},
    "timestamps": {"indicators": MONTHLY.to_timestamp(how="end")},
    "no more months than needed": {"indicators": MONTHLY["1990-04":"1997-06"]},
}


@pytest.mark.parametrize("form", SAME)
def test_the_form_and_order_of_the_input_change_nothing(form):
    found, expected = problem(**SAME[form]).arguments, problem().arguments
    for name in ("y", "x", "z", "observed", "unit"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-12)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"indicators": MONTHLY.drop(pd.Period("1993-05"))}, "12 rows need, so those are left out: 1993Q2 to 1993Q3"),
        ({"indicators": MONTHLY["1992":]}, "The sample starts in 1992Q2"),
        ({"data": DATA.assign(short=DATA["output"].where(DATES < "1991"))}, "left out: A short; B short"),
        ({"data": DATA.assign(level=DATES.asi8**2.0)}, "look like levels: A level"),
    ],
)
def test_nothing_is_dropped_in_silence(given, message):
    assert any(message in warning for warning in problem(**given).warnings)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"indicators": None}, "needs indicators, and none were given"),
        ({"indicators": MONTHLY.to_numpy()}, "a ndarray will not do"),
        ({"indicators": OWN.drop("B")}, "no rows for 'B' in the indicators"),
        ({"indicators": MONTHLY["2010":]}, "'fear' has no 6 values in a row"),
        ({"indicators": MONTHLY.groupby(MONTHLY.index.asfreq("Y")).mean()}, "lower than the data's"),
        ({"indicators": MONTHLY.assign(oil=1.0)}, "'oil' is constant"),
        ({"indicators": MONTHLY.assign(oil=np.inf)}, "'oil'"),
        ({"indicators": pd.concat([MONTHLY, MONTHLY[:1]])}, "1989-01"),
        ({"indicators": MONTHLY.rename(columns={"oil": "intercept"})}, "Rename it"),
        ({"data": DATA.assign(empty=np.nan)}, "'empty' of the data is empty"),
        ({"data": DATA.assign(flat=2.0)}, "'A flat' is constant"),
        ({"data": DATA[(UNITS != "B") | (DATES < "1991")]}, "No series of 'B'"),
        ({"data": DATA[DATES < "1992"]}, "Too few dates"),
        ({"order_by": "fear"}, "add preset='diffuse'"),
        ({"order_by": "feer", "preset": "diffuse"}, "fear"),
        ({"step": 2}, "would have no effect"),
        ({"lag_weights": "almon", "indicator_lags": 2}, "has 3 parameters"),
        ({"lag_weights": "almond"}, "almon"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(mz.InputError, match=message):
        problem(**given)


def test_disagreement_weighs_the_two_years_by_the_months_left():
    surveys = pd.DataFrame(
        {
            "date": ["2010-01-11"] * 3 + ["2010-10-11"] * 3,
            "unit": "DE",
            "current": [1, 2, 3, 4, 0, 9],
            "following": [np.nan, 7, 7, 0, 4, np.nan],
        }
    )
    with pytest.warns(mz.DataNotice, match="1 of 6 answers"):
        found = mz.disagreement(surveys)
    assert list(found.index) == [(pd.Period("2010-01"), "DE"), (pd.Period("2010-10"), "DE")]
    # In October three months are left, so the forecasts are 1 and 3.
    np.testing.assert_allclose(found["disagreement"], [1, 2**0.5])
    dated = surveys.drop(columns="unit").set_index(pd.to_datetime(surveys["date"])).drop(columns="date")
    np.testing.assert_allclose(mz.disagreement(dated)["disagreement"], [1, 2**0.5])
    with pytest.raises(mz.InputError, match="survey's month"):
        mz.disagreement(surveys.assign(date="2010Q1"))
    with pytest.raises(mz.InputError, match="following="):
        mz.disagreement(surveys.rename(columns={"following": "next"}))
