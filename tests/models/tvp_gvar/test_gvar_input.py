"""Weights, anchors, repeated series and yield curves: matched by label, or refused by name."""

import numpy as np
import pandas as pd
import pytest
from samples import panel_data, trade

import macrozoo as mz
from macrozoo.models.registry import definition
from macrozoo.running.request import prepare

DATA, WEIGHTS = panel_data().sort_index(), trade()
YEARS = pd.period_range("1990", "1999", freq="Y")
DATED = pd.concat({year: trade(seed=year.year) for year in YEARS}, names=["time", "unit"])


def problem(data=DATA, weights=WEIGHTS, **options):
    return prepare(definition("tvp_gvar"), data, None, None, {"weights": weights, **options}, verbs_own=()).problem


SAME = {
    "shuffled and rescaled": WEIGHTS.mul([1, 5, 2, 9], axis=0).iloc[[2, 0, 3, 1], ::-1],
    "a unit column": WEIGHTS.reset_index(names="Unit"),
    "an empty diagonal": WEIGHTS.where(WEIGHTS > 0),
    "dictionaries": {unit: row.drop(unit).to_dict() for unit, row in WEIGHTS.iterrows()},
    "blank after the sample": pd.concat(
        {**dict.fromkeys(YEARS, WEIGHTS), YEARS[-1] + 1: WEIGHTS * np.nan}, names=["time", "unit"]
    ),
    "the same each year": pd.concat(dict.fromkeys(YEARS, WEIGHTS), names=["time", "unit"]).sample(
        frac=1, random_state=0
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_the_form_and_order_of_the_weights_change_nothing(form):
    found = problem(DATA.sample(frac=1, random_state=0), SAME[form])
    np.testing.assert_allclose(found.arguments["x"], problem().arguments["x"], atol=1e-12)


def test_a_foreign_average_is_taken_in_the_datas_units_with_its_own_dates_weights():
    found, series = problem(weights=DATED, lags=1, foreign_lags=3), DATA["spread"].unstack()
    weights = DATED.xs("C", level="unit").loc[series.index.asfreq("Y")].to_numpy()
    average = (series * weights).sum(axis=1) / weights.sum(axis=1)
    column = found.arguments["x"][2, :, found.coords["regressor"].index("foreign spread(-2)")]
    np.testing.assert_allclose(column, ((average - average.mean()) / average.std())[1:-2], atol=1e-12)
    rescaled = problem(DATA.assign(spread=100 * DATA["spread"] + 7), DATED, lags=1, foreign_lags=3)
    np.testing.assert_allclose(rescaled.arguments["x"], found.arguments["x"], atol=1e-10)


def test_a_run_from_before_that_keeps_its_standardised_averages():
    earlier = prepare(definition("tvp_gvar"), DATA, None, None, {"weights": WEIGHTS}, verbs_own=(), prior_version=1)
    np.testing.assert_array_equal(
        earlier.problem.arguments["x"], problem(foreign_averages="standardised").arguments["x"]
    )
    assert not np.allclose(earlier.problem.arguments["x"], problem().arguments["x"])


def test_the_papers_preset_anchors_the_first_series_and_lets_the_impact_drift():
    found = problem(preset="paper", factors=3).options
    assert found["anchors"] == ["A output", "A spread", "B output"] and found["drifting_impact"]
    assert not problem(preset="paper", drifting_impact=False).options["drifting_impact"]


def test_a_foreign_average_may_use_standardised_series():
    found, standard = (
        problem(weights=DATED, lags=1, foreign_lags=3, foreign_averages="standardised"),
        DATA.groupby("unit").transform(lambda s: (s - s.mean()) / s.std()),
    )
    date, weights = pd.Period("1994Q2"), DATED.loc[pd.Period("1993"), "C"]
    row = dict(zip(found.coords["regressor"], found.arguments["x"][2, found.coords["time"].get_loc(date)], strict=True))
    assert row["foreign spread(-2)"] == pytest.approx(standard.loc[date - 2, "spread"] @ weights / weights.sum())
    assert row["output(-1)"] == pytest.approx(standard.loc[(date - 1, "C"), "output"]) and len(row) == 9


def test_default_anchors_are_not_alike():
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(200, 2))[:, [0, 0, 0, 1, 1]] + 0.2 * rng.normal(size=(200, 5))
    found = problem(pd.DataFrame(shocks, pd.period_range("1950Q1", periods=200), list("abcde")), None)
    assert sorted(name in "abc" for name in found.options["anchors"]) == [False, True]
    assert found.options["foreign_lags"] == 0 and not found.warnings
    named = problem(anchors=[("C", "spread"), "A output"]).arguments
    assert named["anchor_values"][2, 1, 0] == named["anchor_values"][0, 0, 1] == 1 and named["anchored"].sum() == 3


def test_repeats_and_rates_that_stay_put_are_told():
    data = DATA.copy()
    data.loc[(slice("1995Q1", None), "D"), "spread"] = data.loc[(slice("1995Q1", None), "B"), "spread"].to_numpy()
    data.loc[(slice("1993Q4"), ["A", "C"]), "spread"] = 0.25
    found = problem(data, None)
    assert (~found.arguments["observed"]).sum() == (~found.arguments["observed"][3, 1, -20:]).sum() == 20
    for words, warning in zip(
        ("No weights", "D spread is B spread from 1995Q1", "A spread, C spread"), found.warnings, strict=True
    ):
        assert words in warning
    assert problem(data, keep_repeats=True).arguments["observed"].all()


def changed(row, column, value, table=WEIGHTS):
    table = table.copy()
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"weights": WEIGHTS.to_numpy()}, "a ndarray has none"),
        ({"weights": WEIGHTS.rename(index={"D": "Z"})}, "unit in the rows of the weights: 'Z'"),
        ({"weights": WEIGHTS.assign(Z=1)}, "'Z'"),
        ({"weights": WEIGHTS.drop("B")}, "no row for 'B'"),
        ({"weights": trade("ABCDE")}, "'E'.* drop its row and its column"),
        ({"weights": changed("B", slice(None), np.nan)}, "row of 'B' in the weights is empty"),
        ({"weights": changed("B", "C", np.nan)}, "row of 'B' in the weights is blank for 'C'"),
        ({"weights": changed((YEARS[3], "B"), slice(None), np.nan, DATED)}, "'B' in the weights is empty in 1993"),
        ({"weights": changed((YEARS[3], "B"), "C", np.nan, DATED)}, "'B' in the weights is blank for 'C' in 1993"),
        ({"weights": WEIGHTS.drop(columns="B")}, "no column for 'B'"),
        ({"weights": pd.concat([WEIGHTS, WEIGHTS[:1]])}, "'A' is listed twice"),
        ({"weights": changed("B", "C", -1)}, "'C' in the weights of 'B' is negative"),
        ({"weights": changed("B", "B", 1)}, "'B' in the weights gives a weight to itself"),
        ({"weights": changed("C", slice(None), 0)}, "'C' in the weights is all zeros"),
        ({"weights": DATED.iloc[:-4]}, "no row for 1999Q1"),
        ({"weights": DATED.xs("A", level="unit")}, "a row for each date and unit"),
        ({"foreign_lags": 0}, "weights would have no effect"),
        ({"factors": 8}, "fewer than the series"),
        ({"anchors": ["A output", "A output"]}, "a different series"),
        ({"anchors": "A outptu"}, "A output"),
        ({"drift": False, "drifting_impact": True}, "needs drift=True"),
        ({"data": DATA.xs("A", level="unit"), "weights": None, "foreign_lags": 1}, "no foreign averages"),
        ({"data": DATA[:60]}, "Too few dates"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(mz.InputError, match=message):
        problem(**given)


def test_nelson_siegel_recovers_the_factors_from_fixed_maturities():
    factors, months = np.random.default_rng(0).normal(size=(6, 3)), np.array([3, 12, 24, 60, 120])
    slope = (1 - np.exp(-0.0609 * months)) / (0.0609 * months)
    curve = factors @ [np.ones(5), slope, slope - np.exp(-0.0609 * months)]
    yields = pd.DataFrame(curve, pd.period_range("2000-01", periods=6, freq="M"), ["m3", "1Y", 24, "60M", "y10"])
    np.testing.assert_allclose(mz.nelson_siegel(yields), factors)
    patchy = yields.assign(m3=[np.nan, 9, 9, 9, 9, 9])
    with pytest.warns(mz.DataNotice, match="for 'B' lack some dates, and are left out: m3"):
        found = mz.nelson_siegel(pd.concat({"A": yields, "B": patchy}, names=["unit", "time"]))
    np.testing.assert_allclose(found.xs("B", level="unit"), factors)
    named = yields.set_axis(list("abcde"), axis=1)
    np.testing.assert_allclose(mz.nelson_siegel(named, {"e": 60, "a": 1.5, "c": 12}, decay=0.1218), factors)
    for given, message in (((named,), "does not give a maturity"), ((patchy.iloc[:, :3],), "fewer than three")):
        with pytest.raises(mz.InputError, match=message):
            mz.nelson_siegel(*given)
