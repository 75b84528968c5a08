"""Under the default priors, the data's origin and units change intercepts, levels and units, and nothing else."""

import jax
import numpy as np
import pytest
from freeze import LENGTHS
from samples import ROOT, before, edited, panel_data, switching_data, trade
from saved_runs import arguments

import macrozoo as mz
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.registry import FOLDERS, definition
from macrozoo.running.planning import make_planner
from macrozoo.running.request import prepare

TABLES = ("data", "exogenous", "covariates", "indicators")


def moved(given, rng):
    """Every series of every unit, times 0.01 to 100, and up to 2,000 standard deviations from 0."""

    def move(table):
        return (table + table.std() * rng.uniform(-2000, 2000, table.shape[1])) * 10 ** rng.uniform(
            -2, 2, table.shape[1]
        )

    def by_unit(table):
        return table.groupby("unit", group_keys=False).apply(move) if table.index.nlevels > 1 else move(table)

    return {key: by_unit(value) if key in TABLES else value for key, value in given.items()}


def inputs(name):
    given = {key: value for key, value in arguments(name).items() if key != "model"}
    if name == "ms_svar":
        given["exogenous"] = switching_data(40, ["oil"], seed=1)
    return given


def standardised(values, request):
    """The sites of a model that works in the data's units, as they would be for standardised series."""
    if request.definition.name not in ("ms_svar", "threshold_var"):
        scale = request.problem.arguments.get("term_scale")
        return values if scale is None else {**values, "logits": values["logits"] * scale[:, None, None]}
    y, x = (request.problem.arguments[key] for key in "yx")
    mean, sd, coefs = y.mean(axis=0), y.std(axis=0), values["coefs"].copy()
    coefs[..., 0] = coefs[..., : x.shape[1]] @ x.mean(axis=0) - mean
    coefs[..., 1 : x.shape[1]] *= x.std(axis=0)[1:]
    i, j = np.tril_indices(len(sd), -1)
    maps = {
        "coefs": lambda _: coefs / sd[:, None],
        "precision": lambda value: value * np.outer(sd, sd),
        "mean_impact": lambda value: value / sd[:, None],
        "contemporaneous": lambda value: value * sd[j] / sd[i],
        "variance": lambda value: value / sd**2,
        "threshold": lambda value: (value - mean[-1]) / sd[-1],
    }
    return {name: maps.get(name, lambda same: same)(value) for name, value in values.items()}


def scattered(name, given):
    """Where chains may start, and how each site's log density varies between those points."""
    options = {key: value for key, value in given.items() if key not in ("data", "model")}
    request = prepare(definition(name), given["data"], given.get("model"), None, {"lags": 1, **options}, verbs_own=())
    points = make_planner(request, "gibbs").scatterer.draw(np.random.default_rng(0), 6)
    terms = Mapped(lambda values: {k: request.point.at(values).log_density([k]) for k in request.sites})(points)
    return standardised(points, request), {site: np.diff(term) for site, term in terms.items()}


def assert_same(found, expected):
    for (path, first), second in zip(jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(first, second, rtol=1e-6, atol=1e-6, err_msg=str(path))


@pytest.mark.parametrize(
    ("name", "options"),
    [*((name, {}) for name in FOLDERS), ("ms_svar", {"regimes": 3, "lags": 2, "own_lag": 0.9})],
    ids=str,
)
@pytest.mark.posterior
def test_the_posterior_is_the_same_up_to_units(name, options, x64):
    given, rng = {**inputs(name), **options}, np.random.default_rng(0)
    expected = scattered(name, given)
    assert all(np.isfinite(term).any() for term in expected[1].values())
    for _ in range(3):
        assert_same(scattered(name, moved(given, rng)), expected)


def test_a_prior_around_an_intercept_of_0_would_be_noticed(x64):
    given = {**inputs("ms_svar"), "model": edited(before("mean, sd =", "regressor_means = 0 * regressor_means"))}
    with pytest.raises(AssertionError, match="coefs"):
        assert_same(scattered("ms_svar", moved(given, np.random.default_rng(0))), scattered("ms_svar", given))


@pytest.mark.slow
@pytest.mark.parametrize("name", FOLDERS)
def test_a_seed_gives_the_same_fit_up_to_units(name):
    """Chains start alike and draw the same random numbers, so short ones differ by rounding alone."""

    def answers(given):
        fit = mz.fit(name, **given, **{**LENGTHS, "warmup": 2, "draws": 4, "thin": 1})
        lp = fit.idata["sample_stats"]["lp"].values
        return lp - lp[0, 0], np.asarray(fit.uncertainty() if name == "tvp_gvar" else fit.regimes())

    # NUTS draws the covariates' slopes, and takes another path after a change of 1e-12. The test above moves them.
    kept = {key: value for key, value in inputs(name).items() if key == "covariates"}
    found, expected = answers(moved(inputs(name), np.random.default_rng(1)) | kept), answers(inputs(name))
    for first, second in zip(found, expected, strict=True):
        np.testing.assert_allclose(first, second, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("shift", [(0, 0), (900, -1990)], ids=str)
def test_a_trend_may_be_in_calendar_years(shift):
    data = mz.read(ROOT / "tests" / "cases" / "model_trend_in_calendar_years.csv") + np.array(shift)
    fit = mz.fit("ms_svar", data, lags=1, regimes=1, exogenous="t", progress=False)
    np.testing.assert_allclose(fit.idata["posterior"]["coefs"].mean(["chain", "draw"])[0, 1:], [0.16, 0.84], atol=0.01)


@pytest.mark.parametrize(("shift", "warned"), [(0, False), (700, True)])
def test_an_uncentred_function_is_warned_of_where_it_matters(shift, warned, x64):
    model = edited(
        ("Centred(dist.Normal(mean, sd).to_event(2), regressor_means)", "dist.Normal(mean, sd).to_event(2)"),
        ("    regressor_means: Array,", "    "),
    )
    request = prepare(definition("ms_svar"), switching_data() + shift, model, None, {"lags": 1}, verbs_own=())
    assert any("far from 0" in warning for warning in request.problem.warnings) == warned


def test_a_repeat_in_other_units_is_warned_of(x64):
    data = panel_data().sort_index()
    data.loc[(slice(None), "D"), "spread"] = 3 + 100 * data.xs("B", level="unit")["spread"].to_numpy()
    request = prepare(definition("tvp_gvar"), data, None, None, {"weights": trade()}, verbs_own=())
    assert [warning for warning in request.problem.warnings if "D spread and B spread" in warning]
