"""Business-cycle tools on plain series, and on a fit with no units."""

import numpy as np
import pandas as pd
import pytest
from samples import planted_draws, planted_fit
from scipy import stats
from statsmodels.datasets import macrodata

import macrozoo as mz
from macrozoo import cycles
from macrozoo.analysis import dating

MONTHS = pd.period_range("2000-01", periods=90, freq="M")


def level(*corners):
    return pd.Series(np.interp(np.arange(90), *zip(*corners, strict=True)), MONTHS)


def flags(*spells):
    return pd.Series(sum((np.arange(90) >= a) & (np.arange(90) <= b) for a, b in spells), MONTHS)


def rows(table):
    return table.astype(str).values.tolist()


WAVES = level((0, 10), (20, 30), (29, 24), (60, 50), (66, 41), (89, 60))


def test_turning_points_and_recessions_of_a_level():
    assert rows(cycles.turning_points(WAVES)) == [
        ["2001-09", "peak"],
        ["2002-06", "trough"],
        ["2005-01", "peak"],
        ["2005-07", "trough"],
    ]
    assert rows(cycles.recessions(WAVES)) == [["2001-10", "2002-06", "9", "True"], ["2005-02", "2005-07", "6", "True"]]
    assert len(cycles.recessions(WAVES, min_phase=7)) == 1
    assert rows(cycles.recessions(level((0, 9), (10, 2), (89, 50)))) == [["2000-01", "2000-11", "11", "False"]]
    assert cycles.recessions(level((0, 2), (89, 50))).empty
    assert rows(cycles.turning_points(level((0, 2), (30, 9), (33, 9), (89, 3)))) == [["2002-10", "peak"]]


def test_us_gdp_gives_the_well_known_recessions():
    gdp = macrodata.load_pandas().data.set_axis(pd.period_range("1959Q1", "2009Q3", freq="Q"))["realgdp"]
    found = rows(cycles.recessions(gdp)[["start", "end"]])
    assert ["1974Q1", "1975Q1"] in found and ["1990Q3", "1991Q1"] in found and ["1980Q2", "1980Q3"] in found


@pytest.mark.parametrize("seed", range(20))
def test_turning_points_of_a_random_walk_keep_every_rule(seed):
    walk = np.random.default_rng(seed).normal(size=300).cumsum()
    dates, signs = np.array(dating.turning_points(walk, dating.Rule(3, 5, 15))).T
    assert len(dates) > 4 and (signs[1:] == -signs[:-1]).all() and (signs[1:] * np.diff(walk[dates]) > 0).all()
    assert np.diff(dates).min() >= 5 and (dates[2:] - dates[:-2]).min() >= 15


def test_every_form_of_a_reference_gives_the_same_concordance():
    marked = flags((21, 29), (61, 66))
    pairs = [("2001-10", "2002-06"), (pd.Period("2005-02"), pd.Timestamp("2005-07-15"))]
    for reference in (marked, marked == 1, marked.to_frame("nber"), pairs, cycles.recessions(WAVES), WAVES):
        assert cycles.concordance(flags((24, 32)), reference) == pytest.approx(1 - 12 / 90)
    assert cycles.concordance(marked, marked[30:]) == 1
    assert cycles.concordance(marked, 1 - marked, cumulative=True).max() == 0
    quarterly = pd.Series([0, 1, 0], pd.period_range("2001Q3", periods=3, freq="Q"))
    assert cycles.concordance(marked, quarterly) == pytest.approx(6 / 9)
    assert cycles.concordance(quarterly, marked) == pytest.approx(2 / 3)


def test_units_are_matched_by_label_and_may_start_late():
    table = pd.DataFrame({"b": flags((10, 19)), "a": flags((12, 19))[5:], "c": flags((50, 70))})
    for source in (table, table.stack().dropna()):
        assert cycles.concordance(source).loc["a", "b"] == pytest.approx(83 / 85)
        assert cycles.concordance(source, table[["c", "b"]]).to_dict() == {"b": 1, "c": 1}
        groups = cycles.clusters(source)
        assert groups["a"] == groups["b"] != groups["c"]
    assert cycles.durations(table).loc[("c", "recession"), "duration"] == 21
    assert cycles.durations(flags((10, 19), (40, 43))).loc["recession", "duration"] == 7


def test_the_roc_area_is_the_mann_whitney_statistic():
    marked = flags((21, 29), (61, 66))
    score = (marked + np.random.default_rng(0).normal(size=90)).round(0)
    assert cycles.roc_area(score, marked) == pytest.approx(
        stats.mannwhitneyu(score[marked == 1], score[marked == 0])[0] / (15 * 75)
    )


def test_a_fit_with_no_units():
    fit = planted_fit(*planted_draws()[:2])
    assert rows(cycles.recessions(fit)) == [["1991Q1", "1998Q2", "30", "False"]]
    assert rows(cycles.turning_points(fit)) == [["1998Q2", "trough"]]
    np.testing.assert_allclose(cycles.durations(fit), 10)
    assert cycles.concordance(fit, fit) == 1 and cycles.roc_area(fit, [("1991Q1", "1998Q2")]) == 1
    for figure in (fit.plot.regimes(reference=[("1950", "1992")]), fit.plot.data(reference=[("1950", "1992")])):
        assert "reference recession" in [text.get_text() for text in figure.legends[0].get_texts()]
        assert figure.axes[0].get_xlim()[0] > 7000  # days since 1970


BAD = {
    "may be probabilities or a level": lambda: cycles.recessions(WAVES / 100),
    "missing value at 2000-08": lambda: cycles.recessions(WAVES.mask(WAVES.index == "2000-08")),
    "no usual dating rule": lambda: cycles.recessions(WAVES.set_axis(pd.period_range("2000-01-01", periods=90))),
    "window must be a whole number": lambda: cycles.turning_points(WAVES, window=0),
    "no dates": lambda: cycles.recessions(WAVES.reset_index(drop=True)),
    "Give a reference": lambda: cycles.concordance(WAVES),
    "shares no date": lambda: cycles.concordance(WAVES[:30], flags((50, 60))[40:]),
    "several columns": lambda: cycles.concordance(WAVES, pd.DataFrame({"a": WAVES, "b": WAVES})),
    "unit in the reference": lambda: cycles.concordance(WAVES.to_frame("a"), WAVES.to_frame("b")),
    "ends before it starts": lambda: cycles.concordance(WAVES, [("2003", "2001")]),
    "is a pair": lambda: cycles.concordance(WAVES, ["2001", "2003"]),
    "in one phase": lambda: cycles.roc_area(WAVES, []),
    "Cannot make 2 clusters": lambda: cycles.clusters(pd.DataFrame({"a": WAVES, "b": WAVES})),
    "has one regime": lambda: cycles.recessions(planted_fit(*planted_draws(variances=[(1, 1, 1)])[:2])),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message):
    with pytest.raises(mz.InputError, match=message):
        BAD[message]()
