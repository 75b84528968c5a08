"""Each series' own volatility and intercept: a pass must keep the joint distribution of unknowns and data."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from monte_carlo import LIMIT

from macrozoo.kernels.steps import idiosyncratic
from macrozoo.kernels.steps.idiosyncratic import Idiosyncratic, Series, idiosyncratic_and_factors

pytestmark = pytest.mark.usefixtures("x64")
COUNT, PERIODS = 6000, 14
LOADINGS, SD = np.array([[1, 0.1], [0.9, 0.3], [-0.4, 1]]), np.random.default_rng(0).lognormal(0, 0.3, (PERIODS, 2))


def scores(power=1, floor=0):
    """Each statistic's mean change, in standard errors. The first series' errors often all but vanish."""
    rng, weight = np.random.default_rng(1), np.ones((3, PERIODS))
    weight[0, 2], weight[1] = 0, power
    prior, sizes = (np.array([-7.0, -1, -2]), np.array([5, 1, 0.5])), np.array([[0.5, -0.2, 0], [0.8, -0.4, 0.1]])
    given = jax.tree.map(jnp.asarray, Series(LOADINGS, weight, weight, *sizes, np.full(3, floor), prior))
    # A power p on a normal density is variance over p, times the variance to the (1 - p) / 2. That tilts the prior.
    tilt = np.where(weight > 0, (1 - weight) / 2, 0)
    later = tilt[:, ::-1].cumsum(axis=1)[:, ::-1]
    level = rng.normal(prior[0] + prior[1] ** 2 * later[:, 0], prior[1], (COUNT, 3))
    steps = rng.normal(size=(2, COUNT, 3, PERIODS))
    start = Idiosyncratic(level, (steps[0] + sizes[1][:, None] * later).cumsum(axis=-1), steps[1].cumsum(axis=-1))
    factors = rng.normal(0, SD, (COUNT, *SD.shape))
    errors = rng.normal(0, np.sqrt(given.variance(*start[:2]) / np.where(weight > 0, weight, 1e-4)))
    y = sizes[0][:, None] * start.walk + LOADINGS @ factors.swapaxes(1, 2) + errors

    def chain(key, y, own):
        end, factors = lax.scan(lambda own, key: idiosyncratic_and_factors(key, given._replace(y=y), own, SD), own, key)
        return end, factors[-1]

    def statistics(own, factors):
        errors = y - sizes[0][:, None] * own.walk - LOADINGS @ factors.swapaxes(1, 2)
        squares = [np.diff(path, prepend=0) ** 2 for path in own[1:]] + [weight * errors**2 / given.variance(*own[:2])]
        parts = own.level, own.path[..., -1], own.path[..., 6], own.walk[..., 6], factors[:, 2]
        return np.hstack([*parts, *(part**2 for part in parts), *(part.sum(axis=-1) for part in squares)])

    keys = jax.random.split(jax.random.key(0), (COUNT, 8))
    change = statistics(*jax.jit(jax.vmap(chain))(keys, y, start)) - statistics(start, factors)
    assert (change != 0).mean(axis=0).min() > 0.5
    return np.abs(change.mean(axis=0)) / change.std(axis=0) * COUNT**0.5


@pytest.mark.parametrize("given", [{"power": 0.6}, pytest.param({"floor": 0.01}, marks=pytest.mark.slow)], ids=str)
def test_a_pass_keeps_the_posterior(given):
    assert scores(**given).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("_predicted", lambda found: (found[0], 0.8 * found[1])),
        ("_levels", lambda found: (found[0], 0 * found[1])),
        ("_bridges", lambda found: 1.05 * found),
    ],
    ids=["factors", "levels", "paths"],
)
def test_a_planted_fault_is_seen(name, fault, monkeypatch):
    right = getattr(idiosyncratic, name)
    monkeypatch.setattr(idiosyncratic, name, lambda *given: fault(right(*given)))
    assert scores().max() > LIMIT
