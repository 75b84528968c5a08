"""The jump between a common drift and the units' own, on data long enough to tell them apart."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from monte_carlo import LIMIT
from scipy import stats

from macrozoo.kernels.distributions.floored_gamma import FLOOR
from macrozoo.kernels.steps import pooling
from macrozoo.kernels.steps.drifting import Drifts, Equations
from macrozoo.kernels.steps.pooling import Cells, Pooling
from macrozoo.kernels.steps.selection import Group, Selection, Terms
from macrozoo.kernels.steps.switches import Switches

pytestmark = pytest.mark.usefixtures("x64")
UNITS, PERIODS, LOW = 4, 40, 1e-8
# As on real data, shapes are tiny, so that a variance that is off is mostly at its floor.
SHAPE, RATE = np.array([0.002, 0.0007]), np.array([30.0, 60])


def simulated(count):
    """Draws of all unknowns and the data from the prior, given that just one of the two variances is on."""
    rng, prior = np.random.default_rng(0), stats.gamma(SHAPE, scale=1 / RATE)
    off = prior.cdf(LOW)
    odds = (1 - off) / off
    on = (rng.uniform(size=(count, 1)) < odds[1] / odds.sum()) == np.arange(2)
    variances = np.maximum(prior.ppf(rng.uniform(np.where(on, off, 0), np.where(on, 1, off))), FLOOR)
    level, size = rng.normal(-6, 1, (count, UNITS)), (count, UNITS, PERIODS)
    drifts = Drifts(variances[..., None], jnp.array(rng.normal(size=(count, UNITS, 2, 1))), level)
    regressor, x, relative_variance = rng.normal(size=size), rng.normal(1, 0.5, size), rng.lognormal(0, 0.5, size)
    floor, weight, constants = np.full(size, 1e-3), rng.uniform(size=size) > 0.1, rng.normal(0, 0.3, (count, UNITS, 1))
    y = constants * regressor + drifts.sizes * x * rng.normal(size=size).cumsum(axis=-1)
    y += rng.normal(0, np.sqrt(floor + np.exp(level)[..., None] * relative_variance))
    fixed = (
        np.full_like(constants, 0.3),
        x[:, :, None],
        relative_variance,
        1.0 * weight,
        floor,
        (0 * level - 6, 0 * level + 1),
    )
    return Equations(np.stack([regressor, np.where(weight, y, 9)], axis=2), *fixed), drifts, constants


def jumped(count):
    """Each statistic's mean change in standard errors, and the shares of drifts that move and that change kind."""
    groups, drifts, constants = simulated(count)
    run = jax.jit(partial(Pooling(Switches(1, LOW, 1)).run, prior=(SHAPE, RATE)))

    def statistics(drifts, constants):
        shared, sizes = drifts.variances[:, 0] > LOW, jnp.abs(drifts.sizes[..., 0])
        parts = [
            np.log(drifts.variances[..., 0]),
            np.log(sizes).mean(axis=1),
            np.log(sizes).std(axis=1),
            (drifts.standard[..., 0] ** 2).mean(axis=1),
            np.sign(drifts.sizes[:, 0]),
            drifts.level.mean(axis=1),
            (sizes.max(axis=1) > 0.02),
            (constants**2).mean(axis=1),
        ]
        return np.column_stack([shared, np.column_stack(parts), np.column_stack(parts) * shared])

    change = statistics(*run(jax.random.key(0), groups, drifts=drifts)) - statistics(drifts, constants)
    return np.abs(change.mean(axis=0)) / (change.std(axis=0) + 1e-300) * count**0.5, *(change[:, [1, 0]] != 0).mean(
        axis=0
    )


@pytest.mark.slow
def test_the_jump_keeps_the_posterior_and_its_guide_is_close():
    scores, moved, switched = jumped(8000)
    assert scores.max() < LIMIT and moved > 0.7 and switched > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("fault", [None, "a poor guide", "signs", "jacobian"])
def test_the_jump_fails_if_and_only_if_it_is_wrong(fault, monkeypatch):
    guide, density = Pooling._guide, pooling._Guide.log_density
    if fault == "a poor guide":
        monkeypatch.setattr(Pooling, "_guide", lambda *given: (each := guide(*given))._replace(fits=each.fits / 2))
    if fault == "signs":
        monkeypatch.setattr(pooling._Guide, "log_density", lambda *given: density(*given) + given[1] * np.log(2))
    if fault == "jacobian":
        monkeypatch.setattr(pooling._Ridge, "log_stretch", lambda self, size: 0 * size)
    assert (jumped(100_000)[0].max() > LIMIT) == (fault in ("signs", "jacobian"))


@pytest.mark.slow
def test_blind_steps_pass_between_the_two_as_often_one_way_as_the_other():
    """The choice of drifts makes the same passage. It needs two slots of each kind, and the spare ones start off."""
    (groups, drifts, _), rng = simulated(count := 60_000), np.random.default_rng(1)

    def off(low):
        return np.maximum(low * rng.uniform(size=(count, 2, 2)) ** (1 / SHAPE[:, None]), FLOOR)

    def with_spare(part, number):
        return np.concatenate([rng.normal(size=(count, UNITS, number, PERIODS)), part], axis=2)

    groups = groups._replace(columns=with_spare(groups.columns, 2), x=with_spare(groups.x, 1)[:, :, ::-1])
    variances = np.dstack([drifts.variances, off(LOW)[..., :1]])
    standard = np.concatenate([drifts.standard, rng.normal(size=drifts.standard.shape)], axis=-1)
    terms = Terms(np.zeros((count, 1)), np.tile(SHAPE, (count, 1)), np.tile(RATE, (count, 1)))
    steps = Selection(Switches(2, 1e-12, 1), Switches(2, LOW, 3e-3, (2, 1, 2, 2, 1.5), 3), 14)
    start = Group(groups, terms, terms), off(1e-12), Drifts(variances, standard, drifts.level)
    constants, after, _ = jax.jit(steps.run)(jax.random.key(0), *start)

    on, before = after.variances > LOW, variances > LOW
    passed = (on == before[:, ::-1]).all(axis=(1, 2)) & (constants <= 1e-12).all(axis=(1, 2))
    assert passed.sum() > 2000 and stats.binomtest(before[passed, 0, 0].sum(), int(passed.sum())).pvalue > 1e-5


def test_draws_from_cells_follow_their_stated_density():
    cells, weights = Cells(-1, 2, 3), np.array([0, -np.inf, np.log(3)])
    drawn = cells.draw(np.random.default_rng(0).uniform(size=(2, 10_000)), weights)
    assert stats.kstest(drawn, partial(np.interp, xp=[-1, 0, 1, 2], fp=[0, 0.25, 0.25, 1])).pvalue > 1e-5
    found = cells.log_density(np.array([-1.1, -0.5, 0.5, 1.9, 2.1]), weights)
    np.testing.assert_allclose(np.exp(found), [0, 0.25, 0, 0.75, 0])
