"""Results of a ragged panel, on planted draws."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from samples import monthly_indicators, ragged_data

import macrozoo as mz
from macrozoo.analysis.summary import highest_density
from macrozoo.kernels.infer.plan import Plan
from macrozoo.kernels.trees import stack, take
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.registry import definition
from macrozoo.running.posterior import Posterior
from macrozoo.running.recording import make_record
from macrozoo.running.request import prepare
from macrozoo.running.schedule import Schedule

DATA, MONTHLY = ragged_data().rename(index={"A": "<A>"}), monthly_indicators(["fear", "$oil$"])
LAGS, SKIP, DRAWS = 2, 1, 20


@cache
def planted(lag_weights="unrestricted"):
    """A fit whose draws are scattered points, and the model's own means at the first."""
    options = {"lags": LAGS, "indicator_lags": 5, "skip": SKIP, "lag_weights": lag_weights, "indicators": MONTHLY}
    model, rng = definition("panel_ms_midas"), np.random.default_rng(0)
    with jax.enable_x64():
        request = prepare(model, DATA, None, None, options, verbs_own=())
        arguments = request.problem.arguments
        given = [
            {**model.sampler.initial_values(arguments, rng), "lag_shape": rng.lognormal(size=(2, 2))}
            for _ in range(DRAWS)
        ]
        draws = {name: value for name, value in stack(given).items() if name in request.sites}

        def read(values):
            point = request.point.at(values)
            return *model.motion.read(point, arguments), point.sites["y"].family.loc

        motion, violations, means = Mapped(read)(draws)
    statistics, violations = (
        {"divergences": np.zeros(DRAWS, int), "accepted": {}},
        {k: v.max() for k, v in violations.items()},
    )
    posterior = Posterior(draws, {}, motion, violations, statistics, Plan([], []), "growth", {})
    settings = {"sampler": "gibbs", "edited": False, "model_source": None, "priors": {}}
    return mz.Fit(make_record(request, posterior, Schedule(DRAWS // 2, 0, 2, 1, 0), settings)), take(means, 0)


def flat(steps):
    return lambda profile: np.diff(profile)[steps]


SHAPES = {
    "unrestricted": lambda profile: 0,
    "average": np.diff,
    "step": flat([0, 1, 3]),
    "almon": lambda profile: np.diff(profile, 3),
    "exp_almon": lambda profile: np.diff(np.log(abs(profile)), 3),
    "beta": lambda profile: np.linalg.lstsq(
        np.log([[np.e, age, 1 - age] for age in np.arange(0.1, 1, 0.2)]), np.log(abs(profile)), rcond=None
    )[1],
}


@pytest.mark.parametrize("lag_weights", SHAPES)
def test_profiles_in_the_datas_units_give_the_models_own_means(lag_weights):
    fit, means = planted(lag_weights)
    record, profiles = fit._record, fit.lag_profiles()[0, 0]
    design = record.groups["design"]
    for row, date in np.argwhere(design["row_state"].values == 0)[::7]:
        (unit, variable), period = design["equation"].values[row].split(), record.periods[date]
        regime = int(record.path[0, 0].sel(unit=unit)[date])
        own = record.posterior["coefs"][0, 0, row].sel(regime=regime).values[: 1 + LAGS]
        mean = own @ [1, *(DATA.loc[(period - lag, unit), variable] for lag in (1, 2))]
        profile = profiles.sel(unit=unit, variable=variable, regime=regime)
        mean += (profile.values.T * MONTHLY.loc[[period.asfreq("M") - lag for lag in profile["lag"].values]]).sum(
            axis=None
        )
        assert mean == pytest.approx(float(design["location"][row] + design["scale"][row] * means[row, date]))
        np.testing.assert_allclose(SHAPES[lag_weights](profile.values[0]), 0, atol=1e-9)
    np.testing.assert_allclose(fit.effects(), fit.lag_profiles().sum("lag", skipna=False))


def test_effects_are_labelled_and_standardised():
    fit = planted()[0]
    effects, posterior = fit.effects(standardised=True), fit._record.posterior
    assert effects.dims == ("chain", "draw", "unit", "variable", "regime", "indicator")
    assert effects.sel(unit="B", variable="jobs").isnull().all() and fit.regimes().dims == ("time", "unit", "regime")
    parts = (
        posterior["common"] + posterior["unit_effect"].sel(unit="C") + posterior["series_effect"].sel(equation="C jobs")
    )
    np.testing.assert_allclose(effects.sel(unit="C", variable="jobs", indicator="$oil$"), parts[..., -5:].sum("term"))
    row, draws = fit.effect_table().loc["fear", "C", "jobs", 2], fit.effects().sel(unit="C", variable="jobs")[..., 1, 0]
    assert row["median"] == pytest.approx(float(draws.median()))
    assert int(((row["lower"] <= draws) & (draws <= row["upper"])).sum()) == 19
    coverage = fit.coverage().loc["<A>", "jobs"]
    assert list(coverage) == [pd.Period("1990Q3"), pd.Period("1997Q2"), 25, 1, 2, 0]


def test_the_highest_density_interval_is_not_the_central_one():
    low, high = highest_density(-np.log(np.linspace(1e-4, 1, 10_000))[:, None], 0.9)
    np.testing.assert_allclose([low[0], high[0]], [0, np.log(10)], atol=2e-3)


@pytest.mark.parametrize("stuck", [True, False])
def test_a_mirrored_chain_is_named(stuck):
    record = planted()[0]._record
    level = record.groups["observed_data"]["y"]
    high = ((level - level.mean("time")) / level.std("time")).sum("variable") > 0
    path = (0 * record.path + high.astype(int) + 1).transpose(*record.path.dims)
    path[1, :, 1] = 3 - path[1, :, 1] if stuck else path[1, :, 1]
    states = record.groups["states"].assign(regime_path=path)
    disagreement, second, *_ = mz.Fit(replace(record, groups={**record.groups, "states": states})).warnings
    assert disagreement.startswith("The chains disagree")
    assert ("mirrored in B:" in second and "have not escaped this mode: 2." in second) == stuck


def test_the_report_and_plots_keep_text_as_text(tmp_path):
    fit = planted()[0]
    page = fit.report(tmp_path / "report.html").read_text("utf-8")
    assert "Summed effects of $oil$" in page and "Holes in the series" in page and "Rows used" in page
    assert "&lt;A&gt;" in page and "<A>" not in page
    assert len(fit.plot.effects("$oil$", variables="jobs").axes) == 1
    assert len(fit.plot.lag_profiles(units="C", variables=["jobs", "prices"]).axes) == 4
    points = fit.plot.asymmetry(by_lag=True, units="B").axes[1].lines[0].get_xydata()
    expected = fit.lag_profiles(standardised=True).sel(unit="B", variable="output", indicator="$oil$", lag=SKIP)
    np.testing.assert_allclose(points[1], expected.mean(("chain", "draw")))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.irf(), "no structural shocks"),
        (lambda fit: fit.fevd(), "no structural shocks"),
        (lambda fit: fit.interactions(), "panel_ms_var"),
        (lambda fit: fit.effect_table(90), "between 0 and 1"),
        (lambda fit: fit.plot.effects("feer"), "fear"),
        (lambda fit: fit.plot.lag_profiles(units="B", variables="jobs"), "none of those variables"),
    ],
)
def test_what_does_not_apply_says_so(ask, message):
    with pytest.raises(mz.InputError, match=message):
        ask(planted()[0])
