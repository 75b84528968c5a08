"""The paper's own specification, and its bands."""

import numpy as np
import pytest
from samples import switching_data
from saved_runs import FOLDER, arguments

import macrozoo as mz
from macrozoo.running.task import Task


def request(name, data, **options):
    return Task.of(name, data, options).request()


def test_each_preset_sets_the_papers_choices_unless_they_are_given():
    data = switching_data(80)
    assert request("threshold_var", data, preset="paper").options["max_delay"] == 6
    assert request("threshold_var", data, preset="paper", max_delay=2).options["max_delay"] == 2
    np.testing.assert_allclose(request("ms_svar", data, preset="paper").problem.arguments["scale"], data[:30].std())
    given = arguments("panel_ms_midas")
    assert request("panel_ms_midas", given.pop("data"), preset="paper", **given).options["opposite_signs"]


def test_a_function_that_would_ignore_a_preset_is_refused():
    given = arguments("panel_ms_midas")
    with pytest.raises(mz.InputError, match="'opposite_signs' would have no effect"):
        request("panel_ms_midas", given.pop("data"), preset="paper", model=lambda y, preset: None, **given)


def test_paths_from_one_date_differ_by_seed_where_those_from_many_do_not():
    fit = mz.load(FOLDER / "format_1" / "threshold_var")

    def spread(**options):
        impacts = [fit.irf(0, shocks=fit._record.shocks[1], pairs=400, seed=k, **options) for k in range(4)]
        return np.std(impacts, axis=0).mean()

    assert spread(one_date=True) > 5 * spread()
