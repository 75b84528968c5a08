"""Results of a drifting panel, on planted draws, against plain loops and dense algebra."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from monte_carlo import assert_independent_mean
from samples import panel_data, trade
from scipy import stats

import macrozoo as mz
from macrozoo.kernels.infer.plan import Plan
from macrozoo.kernels.trees import stack, take
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.registry import definition
from macrozoo.models.tvp_gvar import plots as figures
from macrozoo.models.tvp_gvar import responses
from macrozoo.running.posterior import Posterior
from macrozoo.running.recording import make_record
from macrozoo.running.request import prepare
from macrozoo.running.schedule import Schedule

UNITS = ["<A>", "B", "C", "D"]
DATA = panel_data(30, names=("output", "$rate$")).rename(index={"A": UNITS[0]}).sort_index()
DATA.loc[(slice("1994Q1", None), "D"), "$rate$"] = DATA.loc[(slice("1994Q1", None), "B"), "$rate$"].to_numpy()
WEIGHTS = pd.concat(
    {year: trade(UNITS, year.year) for year in pd.period_range("1990", "1997", freq="Y")}, names=["time", "unit"]
)
LOCATION, SCALE = (getattr(DATA.groupby("unit"), name)().to_numpy() for name in ("mean", "std"))
EARLY, LATE = pd.Period("1992Q3"), pd.Period("1996Q1")


@cache
def planted(drift=True, alike=0):
    """A fit whose draws are ten scattered points, or `alike` copies of the first."""
    options = {"lags": 1, "foreign_lags": 2, "factors": 3, "weights": WEIGHTS, "drift": drift, "drifting_impact": drift}
    model, rng = definition("tvp_gvar"), np.random.default_rng(0)
    with jax.enable_x64():
        request = prepare(model, DATA, None, None, options, verbs_own=())
        arguments = request.problem.arguments
        draws = {
            k: v
            for k, v in stack([model.sampler.initial_values(arguments, rng) for _ in range(10)]).items()
            if k in request.sites
        }
        motion, violations = Mapped(lambda values: model.motion.read(request.point.at(values), arguments))(draws)
    index = np.zeros(alike, int) if alike else np.arange(10)
    draws, motion = take(({k: v for k, v in draws.items() if k not in model.sampler.transient}, motion), index)
    statistics = {"divergences": 0 * index, "accepted": {}, "lp": 1e5 * index, "lp_data": 1.0 * index}
    posterior = Posterior(
        draws, {}, motion, {k: v.max() for k, v in violations.items()}, statistics, Plan([], []), "", {}
    )
    settings = {"sampler": "gibbs", "edited": False, "model_source": None, "priors": {}}
    return mz.Fit(make_record(request, posterior, Schedule(len(index) // 2, 0, 2, 1, 0), settings))


def foreign(weights, standard):
    """The average in the data's units, standardised over the sample."""
    every = np.array([WEIGHTS.loc[date.asfreq("Y")] for date in DATA.index.unique("time")])
    sample = every / every.sum(axis=-1, keepdims=True) @ DATA.to_numpy().reshape(-1, 4, 2)
    return (weights @ (LOCATION + SCALE * standard) - sample.mean(axis=0)) / sample.std(axis=0, ddof=1)


def path(fit, date, impulses, h, draw=(0, 1)):
    """One draw's VAR at a date, by its coefficients' labels, in the data's units. It starts from the means."""
    coefs, weights = fit.coefficients(date)[(*draw, slice(None), 0)], WEIGHTS.loc[date.asfreq("Y")]
    weights, history = weights.div(weights.sum(axis=1), axis=0).to_numpy(), [np.zeros((4, 2))] * 2
    for impulse, level in zip(impulses, h, strict=True):
        y = coefs.sel(term="intercept").values + level * coefs.sel(term="uncertainty").values + impulse
        for column, name in enumerate(DATA):
            y += coefs.sel(term=f"{name}(-1)").values * history[-1][:, [column]]
            y += sum(
                coefs.sel(term=f"foreign {name}(-{lag})").values * foreign(weights, history[-lag])[:, [column]]
                for lag in (1, 2)
            )
        if date == LATE:
            y[3, 1] = (LOCATION[1, 1] + SCALE[1, 1] * y[1, 1] - LOCATION[3, 1]) / SCALE[3, 1]
        history.append(y)
    return (LOCATION + SCALE * np.array(history[2:])).swapaxes(0, 1)


def response(fit, date, impulse=0, h=(0,) * 6):
    return path(fit, date, [impulse, *[0] * 5], h) - path(fit, date, [0] * 6, [0] * 6)


@pytest.mark.parametrize("date", [EARLY, LATE])
def test_responses_and_variance_shares_match_a_plain_loop(date):
    fit = planted()
    both, own = fit.irf(5, dates=[EARLY, str(LATE)], size=-2), fit._record.groups["motion"].isel(chain=0, draw=1)
    assert both.dims == ("chain", "draw", "unit", "time", "horizon", "variable", "shock")
    found, own = both.sel(time=date.start_time)[0, 1], own.sel(time=date.start_time)
    np.testing.assert_allclose(found.sel(shock="uncertainty"), response(fit, date, h=[-2, 0, 0, 0, 0, 0]), atol=1e-10)
    lasting = response(fit, date, h=[1] * 6)
    np.testing.assert_allclose(fit.irf(5, dates=date, persistent=True)[0, 1, :, 0, ..., 0], lasting, atol=1e-10)
    factors = [
        response(fit, date, own["loadings"].values[..., k] * np.exp(own["log_volatility"].item() / 2)) for k in range(3)
    ]
    np.testing.assert_allclose(found.sel(shock="factor 2"), -2 * factors[1], atol=1e-10)

    sizes = np.exp(own["log_variance"].values / 2)
    errors = np.array([response(fit, date, sizes * one.reshape(4, 2))[2, :, 0] for one in np.eye(8)]) ** 2
    parts = [
        0.2 * lasting[2, :, 0] ** 2,
        np.square(factors).sum(axis=0)[2, :, 0],
        errors[4],
        errors[5],
        np.delete(errors, [4, 5], 0).sum(axis=0),
    ]
    parts = np.cumsum(parts, axis=1)
    np.testing.assert_allclose(fit.fevd(5, dates=date)[0, 1, 2, 0, :, 0], (parts / parts.sum(axis=0)).T, atol=1e-10)


def test_explosive_draws_are_counted_and_dropped_only_on_request():
    fit = planted()
    kept, cut = fit.irf(400, dates=LATE), fit.irf(4, dates=LATE, stable_only=True)
    grown = abs(kept.isel(horizon=-1)).max(("unit", "variable", "shock")) > abs(kept.isel(horizon=200)).max(
        ("unit", "variable", "shock")
    )
    assert (kept["stable"] != grown).all() and 0 < kept["stable_share"].item() == float(1 - grown.mean()) < 1
    assert (cut.isnull() == grown).all() and kept.notnull().all()
    place = fit._record.periods.get_indexer([LATE])
    system = next(responses.systems(fit._record, place, np.arange(5)))
    draw = divmod(int(abs(kept.values[..., -1, :, 0]).reshape(10, -1).max(axis=1).argmin()), 5)
    h, means = fit._record.posterior["log_volatility"][(*draw, place[0])].item(), system.means().reshape(2, 5, 4, 2)
    assert (np.isnan(means) == grown.values[..., None]).all()
    np.testing.assert_allclose(means[draw], path(fit, LATE, [0] * 150, [h] * 150, draw)[:, -1], rtol=1e-4)


def test_paths_are_drawn_again_from_their_conditional():
    fit = planted(alike=2000)
    own, design = fit._record.groups["motion"].isel(chain=0, draw=0, unit=3, variable=1), fit._record.groups["design"]
    x, seen = np.column_stack([design["x"][3], own["log_volatility"]]), own["used"].values
    left = (design["y"][3, 1].values - x @ own["coefs"].values - own["factors"].values @ own["loadings"].values)[seen]
    steps = 1 + np.minimum.outer(range(len(x)), range(len(x)))
    cross = (own["drift"].values ** 2 * x)[:, None] * steps[..., None]  # (observation, date, term)
    covariance = (np.einsum("stk,tk->st", cross, x) + np.diag(np.exp(own["log_variance"].values)))[seen][:, seen]
    gain = np.linalg.solve(covariance, cross[seen, 9])
    draws = fit.coefficients(fit._record.periods[9], draws=2000).values[:, :, 3, 0, 1].reshape(2000, -1)
    errors = draws - own["coefs"].values - left @ gain
    assert_independent_mean(errors, 0)
    assert_independent_mean(errors**2, 10 * own["drift"].values ** 2 - (gain * cross[seen, 9]).sum(axis=0))


def test_the_deviance_integrates_the_factors_out():
    fit = planted(drift=False)
    motion, design = (
        fit._record.groups["motion"].stack(row=("chain", "draw")).transpose("row", ...),
        fit._record.groups["design"],
    )
    coefs, h, loadings = (
        motion["coefs"].values,
        motion["log_volatility"].values,
        motion["loadings"].values.reshape(10, 8, 3),
    )
    mean = np.einsum("dijk,itk->dtij", coefs[..., :-1], design["x"]) + h[..., None, None] * coefs[:, None, ..., -1]
    mean, own = (
        (LOCATION + SCALE * mean).reshape(10, -1, 8),
        np.exp(motion["log_variance"].values).reshape(10, 8, -1).mT,
    )
    covariance = (
        np.exp(h)[..., None, None] * (loadings @ loadings.mT)[:, None] + own[..., None] * np.eye(8)
    ) * np.outer(SCALE, SCALE)

    def deviance(means, covariances):
        rows = zip(
            DATA.to_numpy().reshape(-1, 8)[2:],
            means,
            covariances,
            motion["used"].values[0].reshape(8, -1).T,
            strict=True,
        )
        return -2 * sum(stats.multivariate_normal(m[k], c[k][:, k]).logpdf(y[k]) for y, m, c, k in rows)

    average = np.mean([deviance(*pair) for pair in zip(mean, covariance, strict=True)])
    assert fit.dic()["dic"] == pytest.approx(2 * average - deviance(mean.mean(axis=0), covariance.mean(axis=0)))


@pytest.mark.posterior
def test_paths_shrinkage_and_the_report(tmp_path):
    fit = planted()
    np.testing.assert_allclose(fit.uncertainty().mean("time"), 0, atol=1e-12)
    assert int(fit.volatilities()[0, 0].isnull().sum()) == 14
    means = fit._record.posterior["drift_deviation_variance"].mean(("chain", "draw"))[:, :-1]
    np.testing.assert_allclose(fit.shrinkage().sel(part="drifts towards the common mean"), np.log(means))
    page = fit.report(tmp_path / "report.html").read_text("utf-8")
    assert "What the prior has shrunk" in page and "&lt;A&gt;" in page and "<A>" not in page and "egime" not in page
    assert len(fit.plot.irf(4, dates=fit._record.periods, units="B", stable_only=True).axes) == 3
    assert len(fit.plot.fevd(4, variables="output").axes) == len(fit.plot.volatilities(variables="output").axes) == 4


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.regimes(), "no regimes"),
        (lambda fit: mz.cycles.recessions(fit), "no cycle"),
        (lambda fit: fit.irf(dates="1990Q2"), "from 1990Q3 to 1997Q2"),
        (lambda fit: fit.irf(dates=1995), "not one of the sample's periods"),
        (lambda fit: fit.irf(origin="B"), "origin does not apply"),
        (lambda fit: fit.irf(shocks="output"), "factor 1"),
        (lambda fit: fit.effects(), "has no effects"),
    ],
)
def test_what_does_not_apply_says_so(ask, message):
    with pytest.raises(mz.InputError, match=message):
        ask(planted())


def test_a_colour_bar_of_dates_has_whole_years():
    dates = pd.period_range("1999-07", "2018-07", freq="M")[::6]
    coords = {"band": ["median"], "unit": ["A"], "time": range(len(dates)), "horizon": [0, 1], "variable": ["y"]}
    figure = figures.responses(xr.DataArray(0.0, coords, list(coords)), 0.68, dates, "months")
    ticks = figure.axes[-1].get_xticks()
    assert len(ticks) > 3 and (ticks % 1 == 0).all()


def test_modes_are_not_ranked_by_a_density_that_negligible_variances_rule():
    fit = planted()
    assert "lp" in fit.idata.sample_stats
    assert list(fit.modes().table) == ["chains", "peak of uncertainty"]
