"""After an edit, a move's Metropolis test is right only if the move reads the same model from both of its ends."""

import jax
import numpy as np
import pytest
from samples import edited, panel_data, trade

from macrozoo.kernels.distributions.floored_gamma import FLOOR
from macrozoo.kernels.trees import take
from macrozoo.kernels.xla.compiling import compiled
from macrozoo.models.registry import definition
from macrozoo.models.tvp_gvar.common import WithoutFactors
from macrozoo.models.tvp_gvar.moves import DriftStretch
from macrozoo.models.tvp_gvar.searches import FromFactors, OwnDynamics, OwnErrors
from macrozoo.models.tvp_gvar.selection import DriftPooling, DriftSelection
from macrozoo.models.tvp_gvar.shapes import Shapes
from macrozoo.models.tvp_gvar.vanishing import CompensatedUncertainty, OwnParts
from macrozoo.models.tvp_gvar.volatility import VolatilityChoice
from macrozoo.running.planning import make_planner
from macrozoo.running.request import prepare

pytestmark = pytest.mark.usefixtures("x64")
DOUBLED = ("walk * moving.mT", "2 * walk * moving.mT")


def planner_of(*edits, lags=1):
    options = {"weights": trade("ABC"), "lags": lags, "foreign_lags": 1, "factors": 2}
    model = edited(*edits, name="tvp_gvar")
    asked = prepare(definition("tvp_gvar"), panel_data(40, "ABC"), model, None, options, verbs_own=())
    return make_planner(asked, "gibbs")


def proposer(move, *edits, lags=1):
    """A start, and the function from values to the move's proposal. It always has the same random numbers."""
    planner = planner_of(*edits, lags=lags)
    start = take(planner.scatterer.draw(np.random.default_rng(0), 1), 0)
    return start, compiled(lambda values: move.propose(planner.point.at(values), jax.random.key(0))[0], start)


def assert_close(first, second):
    for name in first:
        np.testing.assert_allclose(first[name], second[name], rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("move", "redrawn"),
    [
        (WithoutFactors(True, True), ("walk", "constant_mean", "constant_deviation", "impact", "factors")),
        (WithoutFactors(True, True, most=2), ("walk", "constant_mean", "constant_deviation", "impact", "factors")),
        pytest.param(
            DriftSelection(1), ("walk", "constant_mean", "constant_deviation", "impact"), marks=pytest.mark.slow
        ),
        pytest.param(DriftPooling(), ("walk", "constant_deviation", "impact"), marks=pytest.mark.slow),
        (OwnParts(False), ("factors",)),
    ],
    ids=["without factors", "some units", "choice", "one drift or many", "own errors"],
)
@pytest.mark.slow
def test_a_proposal_owes_nothing_to_the_values_that_it_integrates_out(move, redrawn):
    start, propose = proposer(move, DOUBLED)
    first = propose(start)
    assert all((first[name] != start[name]).any() for name in redrawn)
    assert_close(first, propose({**start, **{name: first[name] for name in redrawn}}))


@pytest.mark.slow
def test_a_move_for_some_units_reads_the_model_rightly_and_leaves_the_others_alone():
    """Its own density then cancels the model's, so that it is always accepted."""
    start, _ = proposer(FromFactors())
    point = planner_of().point

    def tested(values):
        proposed, ratio = WithoutFactors(True, True, most=2).propose(point.at(values), jax.random.key(0))
        return proposed["impact"], ratio + point.at({**values, **proposed}).log_density() - point.at(
            values
        ).log_density()

    impact, ratio = compiled(tested, start)(start)
    assert (impact != start["impact"]).all(axis=1).sum() == (impact != start["impact"]).any(axis=1).sum() == 2
    assert abs(ratio) < 1e-6


@pytest.mark.parametrize(
    "move",
    [
        OwnParts(True),
        CompensatedUncertainty(True),
        VolatilityChoice(),
        pytest.param(DriftPooling(), marks=pytest.mark.slow),
    ],
    ids=lambda move: type(move).__name__,
)
def test_a_move_reads_the_model_rightly_even_if_an_error_has_vanished(move):
    start, _ = proposer(FromFactors())
    start["volatility_level"] = np.array([[-30.0, 0], [0, -2], [1, 0]])
    point = planner_of().point

    def tested(values):
        proposed, ratio = move.propose(point.at(values), jax.random.key(0))
        return proposed, ratio + point.at({**values, **proposed}).log_density() - point.at(values).log_density()

    proposed, ratio = compiled(tested, start)(start)
    assert any((proposed[name] != start[name]).any() for name in proposed) and abs(ratio) < 1e-4


def test_a_shape_leaps_free_of_its_negligible_variances_and_passes_the_models_test():
    start, _ = proposer(FromFactors())
    variance, point = np.full_like(start["drift_deviation_variance"], FLOOR), planner_of().point
    variance[:, :2] = 1e-4
    start |= {"drift_deviation_shape": np.array(1e-6), "drift_deviation_variance": variance}
    start["drift_deviation"] = np.random.default_rng(0).normal(0, np.sqrt(variance), start["drift_deviation"].shape)

    def tested(values):
        proposed, ratio = Shapes(("drift_deviation",)).propose(point.at(values), jax.random.key(0))
        return proposed, ratio + point.at({**values, **proposed}).log_density() - point.at(values).log_density()

    proposed, ratio = compiled(tested, start)(start)
    np.testing.assert_array_equal(proposed["drift_deviation_variance"] == 1e-4, variance == 1e-4)
    assert proposed["drift_deviation_shape"] > 1e-4 and abs(ratio) < 1e-2


def test_a_volatility_that_has_stopped_drifting_starts_again_in_one_step():
    start, propose = proposer(VolatilityChoice())
    floor = np.full_like(start["volatility_scale"], FLOOR)
    start |= {"volatility_scale": np.sqrt(floor), "volatility_scale_variance": floor}
    new, walk = propose(start), start["volatility_walk"].mean(axis=-1)
    assert (np.abs(new["volatility_scale"]) > 1e-4).mean() > 0.5
    np.testing.assert_allclose(new["volatility_level"] + new["volatility_scale"] * walk, start["volatility_level"])


@pytest.mark.slow
def test_the_stretch_of_drifts_does_not_follow_a_prior_that_moves_with_it():
    def scaled(factor):
        own = 'dist.Normal(0, normal_gamma(f"{name}_deviation", mean.shape) * ' + factor + ")"
        new = 'numpyro.sample(f"{name}_deviation", ' + own + ".expand([units, *mean.shape]))"
        return 'shrunk(f"{name}_deviation", (variables, terms), (units,))', new

    (start, tied), (_, fixed) = (proposer(DriftStretch(), scaled(factor)) for factor in ("jnp.abs(mean)", "1"))
    assert (tied(start)["drift_deviation"] != start["drift_deviation"]).mean() > 0.5
    assert_close(tied(start), fixed(start))


def test_the_search_for_uncertainty_follows_the_factors_and_keeps_the_level():
    start, propose = proposer(FromFactors())
    truth = 3 * np.sin(np.arange(len(start["factors"])) / 5)
    factors = np.exp(truth / 2)[:, None] * np.random.default_rng(0).normal(size=start["factors"].shape)
    found = propose({**start, "factors": factors, "log_volatility": 4 - truth})["log_volatility"]
    assert np.corrcoef(found, truth)[0, 1] > 0.8 and found.mean() == pytest.approx(4 - truth.mean())


def test_only_a_vanishing_error_is_raised_and_no_further_than_its_series_changes_allow():
    start, propose = proposer(OwnErrors())
    level, y = np.array([[-30.0, 2], [2, 2], [2, 2]]), planner_of().point.kwargs["y"]
    found = propose({**start, "volatility_level": level})["volatility_level"]
    variance = np.exp(found[..., None] + start["volatility_scale"][..., None] * start["volatility_walk"])
    assert variance[0, 0].mean() == pytest.approx(0.15 * (np.diff(y[0, 0]) ** 2).mean())
    np.testing.assert_array_equal(found.ravel()[1:], 2)


def test_only_a_series_own_lags_are_unpooled():
    start, propose = proposer(OwnDynamics(2), lags=2)
    changed = propose(start)["constant_deviation_variance"] != start["constant_deviation_variance"]
    assert [list(np.flatnonzero(row)) for row in changed] == [[1, 3], [2, 4]]
