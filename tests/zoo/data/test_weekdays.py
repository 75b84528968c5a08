"""Monday follows Friday, and a holiday is no gap."""

import numpy as np
import pandas as pd
import pytest

import macrozoo as mz

DAYS = pd.bdate_range("2021-03-01", periods=120)
HOLIDAY = pd.Timestamp("2021-04-02")
TRADED = DAYS.drop(HOLIDAY)
PRICES = pd.DataFrame({"price": 100 * np.exp(np.arange(len(TRADED)) / 100)}, TRADED)


@pytest.mark.parametrize("rows", [TRADED, DAYS, pd.date_range(DAYS[0], DAYS[-1])], ids=["none", "holidays", "all"])
def test_no_growth_rate_is_lost_whatever_empty_rows_there_are(rows):
    growth = mz.prepare(PRICES.reindex(rows), transform="growth")
    assert growth.index.equals(TRADED[1:].to_period("D"))
    np.testing.assert_allclose(growth, 1)
    assert len(mz.prepare(PRICES.reindex(rows), transform="growth", start="2021-04-05", end="2021-04-09")) == 5


def test_a_long_gap_is_not_bridged_and_events_are_not_weekdays():
    growth = mz.prepare(PRICES.drop(DAYS[50:60]), transform="growth")["price"]
    assert growth.isna().sum() == 11 and np.allclose(growth.dropna(), 1)
    for data in (PRICES.drop(DAYS[50:60]), PRICES.iloc[[0, 1, 3, 4, 8, 12, 13, 19]]):
        with pytest.raises(mz.InputError, match="There is a gap"):
            mz.fit("ms_svar", data)


@pytest.mark.posterior
def test_a_fit_to_weekdays_is_that_of_the_same_rows_as_months(tmp_path):
    values = np.random.default_rng(0).normal(size=(len(TRADED), 2))
    days, months = (
        pd.DataFrame(values, k, ["a", "b"]) for k in (TRADED, pd.period_range("2000-01", periods=119, freq="M"))
    )
    settings = {"lags": 2, "draws": 60, "warmup": 40, "chains": 2, "progress": False}
    fit, monthly = (mz.fit("ms_svar", data[:-4], **settings) for data in (days.reindex(DAYS), months))
    np.testing.assert_array_equal(ahead := fit.forecast(7), monthly.forecast(7))
    assert ahead.indexes["time"].equals(pd.bdate_range(TRADED[-4], periods=7))
    np.testing.assert_array_equal(fit.update(days[-4:]).forecast(2), monthly.update(months[-4:]).forecast(2))
    assert "days" in mz.load(fit.save(tmp_path / "run")).report(tmp_path / "report.html").read_text("utf-8")
    windows = {"every": 3, "horizon": 2, "benchmarks": "AR", **settings}
    tests = [mz.backtest("ms_svar", data, start=data.index[-8], **windows).summary() for data in (days, months)]
    pd.testing.assert_frame_equal(*tests)
