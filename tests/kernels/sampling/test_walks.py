"""Rung 1 for drift and volatility: against dense algebra, SciPy and quadrature, at extreme arguments too."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from monte_carlo import assert_independent_mean
from scipy import stats

from macrozoo.kernels import RandomWalk, log_gig, simulation_smoother
from macrozoo.kernels.sampling import gig
from macrozoo.kernels.sampling.tridiagonal import tridiagonal_normal
from macrozoo.kernels.steps.log_variance import Errors, PeriodTerms, Volatility, laplace_blocks, volatility_step

pytestmark = pytest.mark.usefixtures("x64")
KEY, COUNT = jax.random.key(0), 20_000
TINY = np.log(1e-300)
GIG = jax.jit(lambda *given: jax.vmap(lambda key: log_gig(key, *given))(jax.random.split(KEY, COUNT)))


def assert_uniform(values):
    assert stats.kstest(values, "uniform").pvalue > 1e-4


@pytest.mark.parametrize(
    ("p", "psi", "chi"), [(0.3, 2, 0.5), (-2.9, 0.01, 3), (0, 1, 1), (40, 300, 1e-3), (-0.5, 9, 50)]
)
def test_gig_matches_scipy(p, psi, chi):
    draws = np.exp(GIG(float(p), np.log(psi), np.log(chi)))
    edges = stats.geninvgauss(p, np.sqrt(psi * chi), scale=np.sqrt(chi / psi)).ppf([0.002, 0.05, 0.3, 0.6, 0.9, 0.998])
    assert_independent_mean(draws[:, None] < edges, [0.002, 0.05, 0.3, 0.6, 0.9, 0.998])


@pytest.mark.parametrize("p", [-160.0, -0.49, -1e-3, 0.0, 1e-9, 0.02, 5.0])
def test_gig_at_extreme_arguments_matches_quadrature(p):
    for log_psi, log_chi in [(TINY, TINY), (0.0, TINY), (-TINY, TINY), (TINY, 3.0), (20.0, -5000.0), (9.0, 9.0)]:
        draws = np.asarray(GIG(p, log_psi, log_chi))
        grid = np.linspace(draws.min() - np.ptp(draws), draws.max() + np.ptp(draws), 400_001)
        with np.errstate(over="ignore"):
            density = p * grid - (np.exp(log_psi + grid) + np.exp(log_chi - grid)) / 2
        total = np.exp(density - density.max()).cumsum()
        assert_uniform(np.interp(draws, grid, total / total[-1]))


def test_the_gig_envelope_covers_the_density_and_wastes_little():
    """It covers if the fall is at least 1. Up to 1.37, at least 39% of proposals are accepted."""
    sizes = np.r_[-690, -100, np.linspace(-30, 30, 121), 100, 690]
    first, second = jnp.meshgrid(np.r_[-np.inf, -5000, sizes], sizes)
    for pair in ((first, second), (second, first)):
        fall = gig._fall(*pair, gig._reach(*pair))
        assert ((fall > 1 - 1e-10) & (fall < 1.37)).all()


def test_gig_has_its_gamma_limits_and_refuses_an_improper_density():
    assert_uniform(stats.loggamma(0.01).cdf(GIG(0.01, np.log(2), -np.inf)))
    assert_uniform(stats.loggamma(3).cdf(-GIG(-3.0, -np.inf, np.log(2))))
    assert np.isnan(
        log_gig(KEY, np.array([-1, 0, 1]), np.array([0, 0, -np.inf]), np.array([-np.inf, -np.inf, 0]))
    ).all()


def walk_covariance(periods, scale=1.0, first=1.0):
    return first**2 + scale**2 * np.minimum.outer(range(periods), range(periods))


@pytest.mark.usefixtures("either_form")
def test_a_random_walk_and_its_tridiagonal_precision():
    walk, covariance = RandomWalk(np.array([0.5, 2]), 6, 3), walk_covariance(6, 2, 3)
    paths, shift = walk.sample(KEY, (COUNT,))[:, 1], jnp.arange(6.0)
    assert_independent_mean(paths[:, :, None] * paths[:, None], covariance)
    np.testing.assert_allclose(walk.log_prob(paths[0])[1], stats.multivariate_normal(cov=covariance).logpdf(paths[0]))
    draw = lambda noise: tridiagonal_normal(*walk.precision(), shift, noise)[1]  # noqa: E731
    root = jax.jacfwd(draw)(jnp.zeros(6))
    np.testing.assert_allclose(draw(0.0), covariance @ shift)
    np.testing.assert_allclose(root @ root.T, covariance)


@pytest.mark.parametrize(("noise", "drift"), [(1, [0.5, -0.2, 0]), (1e-10, [1, 1e-150, -0.3]), (1e6, [0, 0, 0])])
@pytest.mark.usefixtures("either_form")
def test_the_simulation_smoother_matches_dense_algebra(noise, drift):
    rng, periods, sd = np.random.default_rng(0), 5, np.array([2, 0, 0.5])
    y, x, variance = rng.normal(size=(2, periods)), rng.normal(size=(3, periods)), noise * rng.lognormal(size=periods)
    y[:, 2], variance[2] = np.nan, np.inf
    draw = jax.jit(jax.vmap(lambda key: simulation_smoother(key, y, x, variance, sd, np.array(drift))))
    constants, walks = (np.asarray(part)[:, 1] for part in draw(jax.random.split(KEY, COUNT)))
    draws, seen = np.column_stack([constants, walks.reshape(COUNT, -1)]), np.isfinite(variance)

    prior = np.zeros((18, 18))
    prior[:3, :3], prior[3:, 3:] = np.diag(sd**2), np.kron(np.eye(3), walk_covariance(periods))
    design = np.hstack([x.T, *(np.diag(size * row) for size, row in zip(drift, x, strict=True))])[seen]
    gain = np.linalg.solve(design @ prior @ design.T + np.diag(variance[seen]), design @ prior).T
    errors = draws - gain @ y[1, seen]
    assert_independent_mean(errors, 0)
    assert_independent_mean(errors[:, :, None] * errors[:, None], prior - gain @ design @ prior)
    if noise < 1:  # The draws must thread the data as closely as the noise says.
        assert_independent_mean((y[1, seen] - draws @ design.T) ** 2 / variance[seen], 1)


def test_a_batch_that_is_smoothed_in_parts_gives_each_regression_its_own_data_and_luck(monkeypatch):
    rng = np.random.default_rng(0)
    given = (
        rng.normal(size=(7, 1, 4)),
        rng.normal(size=(2, 3, 4)),
        np.full(4, 0.1),
        np.ones(3),
        rng.normal(size=(7, 2, 3)),
    )

    def drawn(seed):
        draw = jax.jit(jax.vmap(lambda key: simulation_smoother(key, *given)))
        constants, walks = draw(jax.random.split(jax.random.key(seed), COUNT))
        return np.concatenate([constants, walks[..., -1]], axis=-1).reshape(COUNT, -1)

    whole = drawn(0)
    monkeypatch.setattr("macrozoo.kernels.sampling.smoother._CACHED", 4 * 3**2)
    parts = drawn(1)
    assert_independent_mean(parts - whole, 0)
    assert_independent_mean(parts * parts[:, :1] - whole * whole[:, :1], 0)


def assert_keeps(step, prior_draws, log_likelihood):
    """Exact starts, by rejection from the prior, must end with the distribution that they began with."""
    weights = np.exp(log_likelihood - log_likelihood.max())
    start = prior_draws[np.random.default_rng(1).random(len(weights)) < weights][:COUNT]
    assert len(start) > COUNT / 4

    def chain(key, values):
        return jax.lax.scan(lambda now, k: (step(k, now), None), values, jax.random.split(key, 6))[0]

    end = np.asarray(jax.jit(jax.vmap(chain))(jax.random.split(KEY, len(start)), start))
    assert (start != end).mean() > 0.9
    first, last = (np.tanh(values - start.mean(axis=0)) for values in (start, end))
    assert_independent_mean(last - first, 0)
    assert_independent_mean(last[:, :, None] * last[:, None] - first[:, :, None] * first[:, None], 0)


@pytest.mark.parametrize(
    ("squares", "weight", "floor"),
    [
        ([0.3, 9, 1e-3, 2], [1, 1, 1, 1], 0),
        ([0, 1e-300, 2, 5], [1, 1, 0, 0.4], 0),
        ([0, 6, 2, 0.1], [1, 0.4, 0, 1], 1.5),
    ],
    ids=["ordinary", "zeros, a mask and a scale", "a floor"],
)
def test_the_volatility_step_is_exact(squares, weight, floor):
    rng, mean, sd = np.random.default_rng(0), np.array([0.3, 0.2]), np.array([0.8, 0.3])
    errors = Errors(
        jnp.sqrt(np.array(squares, float)), jnp.array(weight, float), jnp.array(floor, float), jnp.array(2.0)
    )
    draws = np.column_stack([rng.normal(mean, sd, (600_000, 2)), rng.normal(size=(600_000, 4)).cumsum(axis=1)])
    variances = floor + 2 * np.exp(draws[:, :1] + draws[:, 1:2] * draws[:, 2:])
    log_likelihood = -(weight * (np.log(variances) + squares / variances)).sum(axis=1) / 2
    # Rejection needs a bound, and an error of 0 has none, so the rare weights above this one are truncated to it.
    log_likelihood = np.minimum(log_likelihood, np.quantile(log_likelihood, 1 - 2e-5))

    def step(key, values):
        return jnp.hstack(volatility_step(key, Volatility(*values[:2], values[2:]), errors, RandomWalk(1, 4), mean, sd))

    assert_keeps(step, draws, log_likelihood)


def test_laplace_blocks_are_exact_where_the_density_is_skewed():
    size = np.array([0.02, 1, 0, 2, 0.1, 0.5, 0.01])
    terms, prior = PeriodTerms(-0.5 * (size > 0) + 0.2, np.linspace(0, 0.2, 7), size), RandomWalk(1.2, 7, 2)
    draws = np.asarray(prior.sample(KEY, (600_000,)))
    log_likelihood = (terms.slope * draws - terms.curvature * draws**2 / 2 - size * np.exp(-draws)).sum(axis=1)
    assert_keeps(lambda key, path: laplace_blocks(key, path, terms, prior, jnp.zeros(7)), draws, log_likelihood)
