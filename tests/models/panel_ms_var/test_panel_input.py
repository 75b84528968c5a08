"""Panels, weights and groups: matched by label, or refused by name."""

import numpy as np
import pandas as pd
import pytest
from samples import edited, panel_data, panel_options

import macrozoo as mz
from macrozoo.models.registry import definition
from macrozoo.running.request import prepare

DATA = panel_data()
GIVEN = panel_options(DATA)
WEIGHTS = GIVEN["weights"]
LONG = DATA.reset_index(names=["date", "unit"])


def arguments(data=DATA, **options):
    found = prepare(definition("panel_ms_var"), data, None, None, {**GIVEN, **options}, verbs_own=()).problem.arguments
    return [found[name] for name in ("y", "x", "group_weights", "centred_covariates")]


SAME = {
    "shuffled rows": {"data": DATA.sample(frac=1, random_state=0)},
    "levels swapped": {"data": DATA.swaplevel()},
    "levels unnamed": {"data": DATA.swaplevel().rename_axis([None, None])},
    "columns": {"data": LONG},
    "columns of text": {"data": LONG.astype({"date": str}).rename(columns=str.title).rename(columns={"Output": "o"})},
    "timestamps and categories": {
        "data": LONG.assign(date=LONG["date"].dt.start_time, unit=pd.Categorical(LONG["unit"]))
    },
    "a date index": {"data": LONG.set_index("date")},
    "weights shuffled and rescaled": {"weights": 7 * WEIGHTS.iloc[::-1, ::-1]},
    "weights as a panel": {"weights": WEIGHTS.stack()},
    "a lone unit's weight": {"weights": WEIGHTS.assign(A=0.2)},
    "groups by unit": {"groups": pd.Series({"D": "many", "A": "one", "B": "many", "C": "many"})},
    "groups in another order": {"groups": {"one": "A", "many": ("D", "C", "B")}},
    "a covariate in the data": {"data": DATA.join(GIVEN["covariates"]), "covariates": "oil"},
}


@pytest.mark.parametrize("form", SAME)
def test_the_form_and_order_of_the_input_change_nothing(form):
    for found, expected in zip(arguments(**SAME[form]), arguments(), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_weights_and_covariates_are_those_of_the_period_entered():
    y, x, weights, covariates = arguments()
    np.testing.assert_allclose(weights[:, 0, 1:], WEIGHTS.div(WEIGHTS.sum(axis=1), axis=0)[4:])
    assert (weights[:, 1] == [1, 0, 0, 0]).all() and (weights[:, 0, 0] == 0).all()
    np.testing.assert_allclose(covariates[2, :, 0], GIVEN["covariates"]["oil"][4:].pipe(lambda oil: oil - oil.mean()))
    np.testing.assert_array_equal(x[:, 2:, 2:4], y[:, :-2])


def test_fixed_and_yearly_weights():
    fixed = {"D": 5, "B": 1, "C": 4}
    for given in (fixed, pd.Series(fixed), pd.DataFrame({"unit": list(fixed), "gdp": list(fixed.values())})):
        np.testing.assert_allclose(arguments(weights=given)[2][:, 0], np.tile([0, 0.1, 0.4, 0.5], (36, 1)))
    yearly = pd.DataFrame({"B": np.arange(10), "C": 10 - np.arange(10), "D": 0}, range(1990, 2000))
    np.testing.assert_allclose(arguments(weights=yearly)[2][:, 0, 1], np.repeat(np.arange(1, 10), 4) / 10)


def changed(table, row, column, value):
    table = table.copy()
    table.loc[row, column] = value
    return table


QUARTER = pd.Period("1993Q2")
BAD = {
    "gap in the data for 'B': no row for 1993Q2": {"data": DATA.drop((QUARTER, "B"))},
    "no row for 'D' in 1990Q1.* 1990Q2 to 1999Q4": {"data": DATA.drop((pd.Period("1990Q1"), "D"))},
    "no row for 'A' in 1999Q4": {"data": DATA.drop((pd.Period("1999Q4"), "A"))},
    "1990Q1 is repeated in the data for 'C'": {"data": pd.concat([DATA, DATA[:1]])},
    "name their column 'unit'": {"data": LONG.rename(columns={"unit": "country"})},
    "Row 3 of the data has no unit": {"data": changed(LONG, 2, "unit", None)},
    "'spread' of the data for 'B' has a missing value at 1993Q2": {
        "data": changed(DATA, (QUARTER, "B"), "spread", np.nan)
    },
    "In 'A': Column 'spread' is constant": {"data": changed(LONG, LONG["unit"] == "A", "spread", 1.0)},
    "Too few dates": {"data": panel_data(18)},
    "No group holds 'A'": {"groups": {"many": ["B", "C", "D"]}},
    "No group holds 'D'": {"groups": {"A": 1, "B": 1, "C": 2, "D": np.nan}},
    "unit in groups.* 'E'": {"groups": {"many": list("ABCDE")}},
    "groups=.* is not valid": {"groups": [0, 0, 1, 1]},
    "The weights lack 'C', of the group 'many'": {"weights": WEIGHTS.drop(columns="C")},
    "unit in the weights.* 'E'": {"weights": WEIGHTS.assign(E=1)},
    "no row for 1999Q4 in the weights": {"weights": WEIGHTS[:-1]},
    "gap in the weights: no row for 1993Q2": {"weights": WEIGHTS.drop(QUARTER)},
    "'C' of the weights has a missing value at 1993Q2": {"weights": changed(WEIGHTS, QUARTER, "C", np.nan)},
    "weight of 'C' in the weights is negative in 1993Q2": {"weights": changed(WEIGHTS, QUARTER, "C", -1)},
    "'many' are all 0 in 1993Q2": {"weights": changed(WEIGHTS, QUARTER, slice(None), 0)},
    "finer than the data's": {"weights": pd.DataFrame(1, pd.period_range("1990-01", "1999-12", freq="M"), list("BCD"))},
    "matched to units by label": {"weights": np.ones(4)},
    "no row for 1990Q1 in the covariates": {"covariates": GIVEN["covariates"][1:]},
    "'oil' is constant over time": {"covariates": GIVEN["covariates"].assign(oil=1.0)},
    "'many' names two": {"covariates": GIVEN["covariates"].rename(columns={"oil": "many"})},
    "regimes=1 is not valid": {"regimes": 1},
    "'anchored' or 'paper'": {"preset": "diffuse"},
    "one small discrete parameter": {"sampler": "mixed"},
    "one unobserved site named 'regime'": {"model": edited(('"regime", chains', '"s", chains'), name="panel_ms_var")},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message, monkeypatch):
    monkeypatch.setattr("macrozoo.kernels.xla.compiling._compile", lambda _: pytest.fail("it compiled first"))
    with pytest.raises(mz.InputError, match=message):
        mz.fit("panel_ms_var", **{"data": DATA, **GIVEN, **BAD[message]}, progress=False)


def test_a_file_with_a_unit_column_is_a_panel(tmp_path):
    LONG.replace({"unit": {"A": "NA"}}).to_csv(tmp_path / "panel.csv", index=False)
    read = mz.read(tmp_path / "panel.csv")
    pd.testing.assert_frame_equal(read, DATA.rename({"A": "NA"}).sort_index(), check_index_type=False)
    with pytest.raises(mz.InputError, match="Select one unit"):
        mz.fit("ms_svar", read)


def test_a_first_column_in_levels_is_warned_of():
    data = DATA.assign(output=(DATA["output"] + 30).groupby("unit").cumsum())
    (warning,) = prepare(definition("panel_ms_var"), data, None, None, {}, verbs_own=()).problem.warnings
    assert "looks like a level in A, B, C, D" in warning
