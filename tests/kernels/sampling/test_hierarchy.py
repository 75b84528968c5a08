"""Rung 1: nested effects against dense algebra, and windows of dates against enumeration, on a ragged panel."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from monte_carlo import assert_independent_mean
from scipy import stats

from macrozoo.kernels.sampling import hierarchy
from macrozoo.kernels.sampling.hierarchy import Prior, Rows
from macrozoo.kernels.steps.windows import grouped, update_paths

pytestmark = pytest.mark.usefixtures("x64")
UNIT, TERMS = np.array([2, 0, 0, 1, 2, 0]), 4


def panel(regimes, periods, rng, spread=1.0):
    """Rows with holes, and a prior for each level. The last series has no row at all."""
    shape = len(UNIT), regimes, periods
    seen = (rng.random((len(UNIT), 1, periods)) > 0.2) & (np.arange(len(UNIT)) < len(UNIT) - 1)[:, None, None]
    precision = rng.lognormal(0, 0.5, shape)
    constant = np.log(precision / (2 * np.pi)) / 2
    rows = Rows(rng.normal(size=(len(UNIT), periods, TERMS)), rng.normal(size=shape), seen * precision, seen * constant)
    sizes = [(members, regimes, TERMS) for members in (len(UNIT), 3, 1)]
    return rows, [Prior(rng.normal(0, 0.3, size), rng.lognormal(0, 0.5, size) / spread**2) for size in sizes]


def dense(rows, path, priors, members):
    """All effects in one vector: their posterior mean and covariance, and the log marginal likelihood."""
    design, target, noise = [], [], []
    for series, date in np.ndindex(path.shape):
        regime = path[series, date]
        if rows.precision[series, regime, date]:
            parts = [np.zeros_like(prior.mean) for prior in priors]
            for part, member in zip(parts, members, strict=True):
                part[member[series], regime] = rows.design[series, date]
            design.append(flat(parts))
            target.append(rows.target[series, regime, date])
            noise.append(1 / rows.precision[series, regime, date])
    x, y, noise = np.array(design), np.array(target), np.array(noise)
    mean, precision = map(flat, zip(*priors, strict=True))
    covariance = np.linalg.inv(x.T / noise @ x + np.diag(precision))
    evidence = stats.multivariate_normal(x @ mean, x / precision @ x.T + np.diag(noise)).logpdf(y)
    return covariance @ (x.T / noise @ y + precision * mean), covariance, evidence


def flat(parts):
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize("spread", [1, 1e-3, 30])
def test_the_joint_draw_matches_dense_algebra(spread):
    rng = np.random.default_rng(0)
    (rows, priors), path = panel(2, 7, rng, spread), rng.integers(2, size=(3, 7))[UNIT]
    path[UNIT == 1] = 0  # One unit never sees the other regime.
    parents = [UNIT, np.zeros(3, int)]
    mean, covariance, evidence = dense(rows, path, priors, [range(len(UNIT)), UNIT, 0 * UNIT])
    tiers, found = jax.jit(lambda: hierarchy.climb(rows.quadratic(jnp.asarray(path)), priors, parents))()
    assert found.item() == pytest.approx(evidence, rel=1e-9)

    # The draw is affine in its normal numbers, so this is its whole distribution.
    zeros, draw = [0 * prior.mean for prior in priors], jax.jit(lambda e: hierarchy.descend(tiers, parents, e))
    root = np.block([[np.reshape(b, (row[0][..., 0, 0, 0].size, -1)) for b in row] for row in jax.jacfwd(draw)(zeros)])
    np.testing.assert_allclose(flat(draw(zeros)), mean, atol=1e-8 * spread)
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-9 * spread**2)
    effects = draw(hierarchy.standard_normals(jax.random.key(0), tiers))
    expected = stats.multivariate_normal(mean, covariance).logpdf(flat(effects))
    assert hierarchy.log_prob(tiers, parents, effects) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("regimes", "periods"), [(2, 7), (3, 5)])
def test_windows_keep_the_enumerated_posterior_and_are_reversible(regimes, periods):
    rng, count = np.random.default_rng(1), 40_000
    rows, (prior, *_) = panel(regimes, periods, rng)
    moves, initial = (rng.dirichlet(np.full(regimes, 4), size) for size in ((3, periods - 1, regimes), 3))
    paths, starts, probabilities = np.array(list(itertools.product(range(regimes), repeat=periods))), [], []
    for unit in range(3):
        own = [type(each)(*(part[unit == UNIT] for part in each)) for each in (rows, prior)]
        size = len(own[1].mean)
        evidence = np.array([dense(own[0], np.tile(path, (size, 1)), own[1:], [range(size)])[2] for path in paths])
        weights = initial[unit, paths[:, 0]] * moves[unit, range(periods - 1), paths[:, :-1], paths[:, 1:]].prod(axis=1)
        weights *= np.exp(evidence - evidence.max())
        probabilities.append(weights / weights.sum())
        starts.append(rng.choice(paths, count, p=probabilities[-1]))

    def step(inputs):
        return update_paths(*inputs, rows, prior, UNIT, moves, initial)

    def pairs(first, second):
        """Whether each date of one path, and each of the other, are both in the first regime."""
        return 1.0 * (first == 0)[..., None] * (second == 0)[..., None, :]

    start = np.stack(starts, axis=1)
    end = np.asarray(jax.lax.map(step, (jax.random.split(jax.random.key(0), count), start)))
    assert (start != end).any(axis=2).mean() > 0.5
    assert_independent_mean(pairs(end, end), np.einsum("up,pst->ust", probabilities, pairs(paths, paths)))
    assert_independent_mean(pairs(start, end) - pairs(end, start), 0)


@pytest.mark.parametrize("series_each", [1, 4])
def test_windows_draw_the_same_paths_a_group_of_units_at_a_time(series_each):
    rng, shuffled = np.random.default_rng(2), np.roll(np.arange(len(UNIT)), 2)
    rows, (prior, *_) = panel(2, 11, rng)
    rows, prior, unit = jax.tree.map(lambda part: jax.numpy.asarray(part[shuffled]), (rows, prior, UNIT))
    moves, initial = (jax.numpy.asarray(rng.dirichlet([4, 4], size)) for size in ((3, 10, 2), 3))
    starts = jax.random.split(jax.random.key(0), 200), rng.integers(2, size=(200, 3, 11))
    groups = grouped(np.asarray(unit), 3, series_each)
    whole, apart = (
        jax.lax.map(lambda start, some=some: update_paths(*start, rows, prior, unit, moves, initial, some), starts)
        for some in (None, groups)
    )
    assert len(groups.units) > 1 and (groups.series < 0).any() and (whole != starts[1]).mean() > 0.2
    np.testing.assert_array_equal(apart, whole)
