"""Joins, samples, transforms and aggregation, and what a fit remembers of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import planted_draws, planted_fit

import macrozoo as mz
from macrozoo.data.notices import History

MONTHS = pd.period_range("2000-01", periods=72, freq="M", name="time")
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(np.exp(RNG.normal(0.01, 0.03, (72, 2)).cumsum(axis=0)), MONTHS, ["a", "b"])
A, SAMPLE = DATA["a"], slice("2003-01", "2005-06")


def hamilton(series, ahead, lags):
    earlier = pd.concat([series.shift(ahead + lag) for lag in range(lags)], axis=1)
    return sm.OLS(series[SAMPLE], sm.add_constant(earlier[SAMPLE].to_numpy())).fit().resid


def standard(series):
    return (series - series.mean()) / series.std()


EXPECTED = {
    "log": np.log(A),
    "diff": A.diff(),
    "diff(3)": A.diff(3),
    "growth": 100 * np.log(A).diff(),
    "annualized": 1200 * np.log(A).diff(),
    "pct": 100 * A.pct_change(),
    "yoy": 100 * A.pct_change(12),
    "log; scale(100); demean": 100 * (np.log(A) - np.log(A)[SAMPLE].mean()),
    "growth; standardise": standard(np.log(A).diff()[SAMPLE]),
    "hp": sm.tsa.filters.hpfilter(A[SAMPLE], 129_600)[0],
    "hp(50); diff": sm.tsa.filters.hpfilter(A["2002-12":"2005-06"], 50)[0].diff(),
    "hamilton": hamilton(A, 24, 12),
    "hamilton(5, 2)": hamilton(A, 5, 2),
}


@pytest.mark.parametrize("transform", EXPECTED)
def test_differences_reach_before_the_sample_and_means_and_filters_do_not(transform):
    data = DATA.mask((MONTHS == "2005-07")[:, None] & [True, True], -1)  # Nothing after the sample is used.
    found = mz.prepare(data, series={"x": {"from": "a", "transform": transform.split(";")}}, start=2003, end="2005Q2")
    assert found.index.equals(A[SAMPLE].index)
    np.testing.assert_allclose(found["x"], EXPECTED[transform][SAMPLE], atol=1e-9)


def test_fred_md_codes(tmp_path):
    columns = pd.concat([A.rename(f"x{code}") for code in range(1, 8)], axis=1).to_csv().split("\n")
    (tmp_path / "md.csv").write_text(
        "\n".join([columns[0], "factors,1,0,1,0,1,0,1", "Transform:,1,2,3,4,5,6,7", *columns[1:]])
    )
    log = np.log(A)
    expected = pd.concat(
        [A, A.diff(), A.diff().diff(), log, log.diff(), log.diff().diff(), A.pct_change().diff()], axis=1
    )
    np.testing.assert_allclose(mz.prepare(tmp_path / "md.csv", transform="fred_md"), expected[2:], atol=1e-12)


def test_no_transform_crosses_a_unit_or_bridges_a_gap():
    panel = pd.concat({"B": 100 * DATA[3:], "A": DATA.drop(MONTHS[10])}, names=["unit"]).swaplevel()
    with pytest.warns(mz.DataNotice, match="trimmed to 2000-05 to 2005-12: 'a' of 'B' starts in 2000-05"):
        found = mz.prepare(panel, A.rename("world"), series={"a": "growth", "world": "demean"})
    growth = found["a"].unstack()
    np.testing.assert_allclose(growth["B"], EXPECTED["growth"][4:])
    assert list(map(str, growth.index[growth["A"].isna()])) == ["2000-11", "2000-12"]
    np.testing.assert_allclose(found["world"].unstack(), np.tile(A[4:] - A[4:].mean(), (2, 1)).T)
    assert mz.prepare(panel, transform="diff", trim=False)["a"].unstack()["B"].isna().sum() == 3


@pytest.mark.parametrize("how", ["mean", "last", "sum"])
def test_only_whole_periods_are_aggregated(how):
    days = (
        pd.bdate_range("2020-01-02", "2020-09-15").drop(pd.bdate_range("2020-05-04", "2020-05-15")).drop(["2020-03-31"])
    )
    daily = pd.Series(RNG.normal(size=len(days)), days, name="x")
    found, expected = mz.prepare(daily, frequency="M", aggregate=how)["x"], daily.resample("MS").agg(how)[:-1]
    expected["2020-05"] = expected["2020-05"] if how == "last" else np.nan
    np.testing.assert_allclose(found, expected)

    quarterly = mz.prepare(A[1:-1], frequency="quarterly", aggregate=how)["a"]
    np.testing.assert_allclose(quarterly, A.groupby(MONTHS.asfreq("Q")).agg(how).iloc[int(how != "last") : -1])

    weeks = pd.Series(1.0, pd.date_range("2020-01-03", "2020-03-06", freq="W-FRI"), name="x")
    assert mz.prepare(weeks, frequency="M", aggregate=how)["x"].tolist() == ([5, 4] if how == "sum" else [1, 1])


def test_sources_are_joined_by_date():
    quarterly = pd.DataFrame({"gdp": np.arange(1.0, 13)}, pd.period_range("2001Q1", periods=12, freq="Q"))[::-1]
    found = mz.prepare(
        DATA, quarterly, series={"gdp": "diff", "rate": {"from": "b", "aggregate": "last"}}, frequency="Q"
    )
    assert (str(found.index[0]), len(found), list(found)) == ("2001Q2", 11, ["gdp", "rate"])
    assert found.loc["2002Q1"].tolist() == [1, DATA.loc["2002-03", "b"]]


BAD = {
    "'a' is -1 in 2001-03, so it has no logarithm": (
        [DATA.mask((MONTHS == "2001-03")[:, None] & [True, False], -1)],
        {"transform": "growth"},
    ),
    "'a' is missing in 2000-11, and a filter must not": ([DATA.drop(MONTHS[10])], {"transform": "hp"}),
    "Did you mean 'growth'": ([DATA], {"transform": "grwth"}),
    "Unknown transform": ([DATA], {"transform": "__import__('os')"}),
    "has the wrong numbers": ([DATA], {"transform": "diff(0)"}),
    "no FRED-MD transform code": ([DATA], {"transform": "fred_md"}),
    "is constant, so it cannot be standardised": ([DATA * 0 + 0.1], {"transform": "standardise"}),
    "Unknown series 'c'": ([DATA], {"series": ["c"]}),
    "in series.x: 'form'. Did you mean 'from'": ([DATA], {"series": {"x": {"form": "a"}}}),
    "both source 1 and source 2": ([DATA, A], {}),
    'Give frequency="Q"': ([A, pd.Series(1.0, MONTHS.asfreq("Q").unique(), name="q")], {}),
    "cannot be converted to W": ([DATA], {"frequency": "W"}),
    "No dates are left.*'a' starts in 2003-01": ([A[36:], DATA["b"][:30]], {}),
    "start = 'May' is not valid": ([DATA], {"start": "May"}),
    "the data have none": ([DATA], {"units": "A"}),
    "holds text: 'x' at 2000-01": ([DATA.assign(c="x")], {}),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message):
    with pytest.raises(mz.InputError, match=message):
        mz.prepare(*BAD[message][0], **BAD[message][1])


def test_a_history_is_dropped_for_columns_changed_since():
    data = mz.prepare(mz.prepare(DATA, transform="log"), transform="diff")
    assert History.of(data[5:]).transforms(data[5:])["a"]["words"] == ["log", "change"]
    data["a"] *= 100
    assert list(History.of(data).transforms(data)) == ["b"] and not History.of(data.diff()).transforms(data.diff())


def test_responses_in_levels_undo_each_transform():
    series = {
        "v0": {"from": "a", "transform": ["annualised", "standardise"]},
        "v1": {"from": "b", "transform": "yoy"},
        "v2": {"from": "b", "transform": ["diff", "hp"]},
    }
    data, record = mz.prepare(DATA, series=series, start=2002), planted_fit(*planted_draws()[:2])._record
    fit = mz.Fit(
        replace(record, settings={**record.settings, "transforms": History.of(data).transforms(data), "notices": []})
    )
    rates, levels = (fit.irf(30, levels=flag).transpose("variable", "horizon", ...) for flag in (False, True))
    np.testing.assert_allclose(levels[0], rates[0].cumsum("horizon") * EXPECTED["growth"]["2002":].std(), atol=1e-12)
    np.testing.assert_allclose(levels[1, 26], rates[1, 2] + rates[1, 14] + rates[1, 26])
    np.testing.assert_allclose(levels[2], rates[2])
    assert levels["measure"].values.tolist() == ["level, %", "level, about %", "change, HP cycle"]
    assert fit.plot.irf(3).axes[3].get_ylabel() == "v1\n(% year on year)"
    assert fit.plot.data().axes[1].get_title("left") == "v1 (% year on year)"
    with pytest.raises(mz.InputError, match="knows of none"):
        mz.Fit(record).irf(levels=True)


def test_a_series_may_be_less_another():
    table = pd.DataFrame(
        {"wage": 100 * np.exp([0, 0.03, 0.07]), "p": [1, 2, 3.0]}, pd.period_range("2020", periods=3, freq="Y")
    )
    series = {"real": {"from": "wage", "transform": "growth", "less": "p"}, "p": []}
    np.testing.assert_allclose(mz.prepare(table, series=series), [[1, 2], [1, 3]])
    with pytest.raises(mz.InputError, match="less of"):
        mz.prepare(table, series={"real": series["real"]})
