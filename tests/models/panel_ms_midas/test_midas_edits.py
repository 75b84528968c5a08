"""Results that are read from an edited function: against the stored law of motion, and against plain loops."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_independent_mean, assert_same
from planted import CASES, MONTHLY, fit_of, from_prior, pooled, scattered
from samples import before, edited, posterior

import macrozoo as mz
from macrozoo.running.functions import with_function

NAME = "panel_ms_midas"
_, DATA, OPTIONS = CASES[NAME]
FITTED = "fitted = jnp.take_along_axis"


def both(copies=0):
    stored = fit_of(NAME, copies)
    violated = replace(stored._record, violations={"nonlinear": 1.0})
    return stored, mz.Fit(with_function(violated, replace(scattered(NAME).request, edited=True)))


def present(array):
    values = pooled(array).reshape(array.sizes["chain"] * array.sizes["draw"], -1)
    return values[None, :, ~np.isnan(values[0])]


def test_the_stored_law_of_motion_gives_what_the_function_does():
    stored, read = both()
    assert read._record.function is not None
    for result in ("shocks", "decomposition", "effects"):
        np.testing.assert_allclose(getattr(read, result)(), getattr(stored, result)(), rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(read.log_likelihood(), stored.log_likelihood().sum("unit"))
    np.testing.assert_allclose(read.regimes(filtered=True), stored.regimes(filtered=True), atol=1e-10)


@pytest.mark.posterior
def test_and_so_do_forecasts_from_a_ragged_end_with_indicators_simulated_or_given():
    fits = both(2000)
    for options in ({}, {"indicators": MONTHLY}, {"conditions": {("A", "prices"): [None, 1.0]}, "paths": 20}):
        found = [fit.forecast(3, draws=2000, **options) for fit in fits]
        assert set(found[0].attrs["notes"].splitlines()) == set(found[1].attrs["notes"].splitlines())
        assert_same(*(present(each[:, :, [0, 2]]) for each in found))
    dates = DATA.index.get_level_values(0)
    new = DATA[dates == dates[-3]].fillna(0.5).rename(lambda date: dates[-1] + 1, level=0)
    updates = [fit.update(new, indicators=MONTHLY, draws=2) for fit in fits]
    np.testing.assert_allclose(*(update.log_score for update in updates))
    with pytest.raises(mz.InputError, match="end with every series"):
        updates[1].forecast(1, draws=2)


@pytest.mark.posterior
def test_volatility_that_breaks_after_the_sample_is_followed():
    model = edited(
        ("    df: float,", "    df: float,\n    dates,"),
        before(FITTED, "scale = scale * jnp.where(dates > 19971001, 1e4, 1e-9)"),
        name=NAME,
    )
    whole = DATA.dropna(how="all").xs("A", level=1, drop_level=False).fillna(0.3)
    fit, draw, request = from_prior(NAME, whole, 400, model, **{**OPTIONS, "indicators": MONTHLY})
    ahead, given = fit.forecast(2, regime=1), request.problem.arguments
    effect = fit._record.groups["motion"]["coefs"].values[0, 0, :, 0]
    z = MONTHLY[:"1997-09"].to_numpy()[:-5:-1].T.ravel()
    means = [row @ np.r_[1, whole[name].iloc[[-1, -2]], z] for row, name in zip(effect, whole, strict=True)]
    np.testing.assert_allclose(pooled(ahead)[:, 0, 0], np.tile(means, (400, 1)), atol=1e-5)
    sd = 1e4 * given["scale"] * np.sqrt(draw["variance"] / draw["unit_precision"] / draw["series_precision"])
    assert_independent_mean((pooled(ahead)[:, 1, 0] / sd) ** 2, 1)


@pytest.mark.posterior
def test_a_nonlinear_mean_keeps_its_forecasts_and_has_no_effects():
    model = edited(("dist.Normal(fitted,", "dist.Normal(jnp.tanh(fitted) + 50,"), name=NAME)
    fit, _, request = from_prior(NAME, DATA, 0, model, **{**OPTIONS, "lags": 0})
    given = request.problem.arguments
    standard = (present(fit.forecast(1))[0] - given["location"]) / given["scale"]
    assert abs(np.median(standard) - 50) < 2
    with pytest.raises(mz.InputError, match="no one effect .* fit.decomposition"):
        fit.effects()


@pytest.mark.parametrize("lags", [0, posterior(1)])
def test_an_edit_is_simulated(lags):
    model = edited(("dist.Normal(fitted, scale)", "dist.Normal(5 + z[..., 0, 0] ** 2, 1e-6 + 0 * scale)"), name=NAME)
    found = mz.simulate(NAME, model=model, periods=30, variables=2, units=2, lags=lags)
    last = found.indicators["x"].groupby(found.indicators.index.asfreq("Q")).last()
    series = found.data.xs("u2", level="unit")["y2"][lags:]
    assert series.min() > 4.99 and isinstance(series.index, pd.PeriodIndex)
    assert np.polyfit(last[series.index], series, 2, full=True)[1] < 1e-8
