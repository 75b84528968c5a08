"""Rung 1 for the threshold VAR's kernels: against SciPy, dense algebra and quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax import lax
from monte_carlo import assert_independent_mean
from scipy import stats

from macrozoo.kernels import Autoregression
from macrozoo.kernels.blocks import ThresholdBlock
from macrozoo.kernels.infer.planner import Planner
from macrozoo.kernels.sampling.scalar import first_true, slice_step
from macrozoo.kernels.statespace import linear
from macrozoo.kernels.trace.point import Point
from macrozoo.kernels.xla.compiling import compiled
from macrozoo.models import is_stable

pytestmark = pytest.mark.usefixtures("x64")


def many(draw, count):
    keys = jax.random.split(jax.random.key(1, impl="philox4x32"), count)
    return jax.device_get(compiled(lambda k: lax.map(draw, k), keys)(keys))


@pytest.mark.parametrize("rho", [-0.5, 0.999])
def test_autoregression_is_the_stationary_normal(rho):
    covariance = 0.3**2 / (1 - rho**2) * rho ** np.abs(np.subtract.outer(range(5), range(5)))
    paths = many(Autoregression(rho, 0.3, 5).sample, 4000)
    assert_independent_mean(paths[:, :, None] * paths[:, None, :], covariance)
    expected = stats.multivariate_normal(cov=covariance).logpdf(paths[:3])
    np.testing.assert_allclose(Autoregression(rho, 0.3, 5).log_prob(paths[:3]), expected, rtol=1e-9)


def test_a_slice_step_keeps_its_distribution():
    def step(key):
        start_key, key = jax.random.split(key)
        start = jax.random.exponential(start_key)
        return start, start + slice_step(key, lambda t: jnp.where(start + t > 0, -start - t, -jnp.inf), 5.0)

    start, end = many(step, 5000)
    assert (start != end).all() and stats.kstest(end, "expon").pvalue > 1e-4


def test_bisection_finds_the_very_float():
    targets = np.array([-1e300, -2.5, 0.25, 1e-200, 7e15])
    found = jax.jit(jax.vmap(lambda t: first_true(lambda z: z >= t, -jnp.inf, jnp.inf)))(targets)
    assert (found == targets).all()


def test_stability_by_squaring_matches_eigenvalues():
    coefs = np.random.default_rng(0).normal(size=(500, 3, 6)) * 0.33
    coefs[:4] = np.array([1 - 1e-9, 1, 1 + 1e-9, 0])[:, None, None] * np.eye(3, 6)
    units = np.array([1e-6, 1, 1e6])
    expected = linear.is_stable(coefs)
    assert 0.2 < expected.mean() < 0.8 and list(expected[:4]) == [True, False, False, True]
    assert (jax.jit(is_stable)(coefs * units[:, None] / np.tile(units, 2)) == expected).all()


SIGNALS = np.array([[0.25, 0.25, 0.25, 1.0, -1.0, 2.0, 0.7], [1.5, 0.25, 0.25, 0.1, 0.4, -0.3, 0.25]])
Y = np.array([0.2, 0.9, -0.4, 1.3, 0.1, 0.8, 0.6])


@pytest.mark.parametrize(
    "prior, reference, noise",
    [
        (lambda: dist.Uniform(0.0, 1.2), stats.uniform(0, 1.2), 0.7),
        (lambda: dist.Gamma(2.0, 3.0), stats.gamma(2, scale=1 / 3), 0.7),
        # The data pull the threshold twelve standard deviations above its prior mean.
        (lambda: dist.Normal(-1.5, 0.1), stats.norm(-1.5, 0.1), 0.04),
    ],
    ids=["uniform", "gamma", "far tail"],
)
def test_the_threshold_and_delay_match_quadrature(prior, reference, noise):
    def model():
        threshold = numpyro.sample("threshold", prior())
        delay = numpyro.sample("delay", dist.Categorical(jnp.array([0.3, 0.7])))
        signal = numpyro.deterministic("signal", jnp.asarray(SIGNALS)[delay])
        numpyro.sample("y", dist.Normal(jnp.where(signal > threshold, 1.0, 0), noise), obs=Y)

    block = ThresholdBlock("threshold", delay="delay")
    planner = Planner(Point(model), [block])
    assert planner.assign(planner.probes()).plan["threshold"].updater == "threshold block"
    point = planner.point.at({"threshold": jnp.array(0.5), "delay": jnp.array(0)})
    drawn = many(lambda key: block.conditional(point).sample(key), 4000)

    grid = np.arange(-3, 8, 1e-4) + 5e-5
    density = stats.norm.logpdf(Y, SIGNALS[:, None, :] > grid[:, None], noise).sum(axis=-1) + reference.logpdf(grid)
    mass = np.exp(density - density.max()) * [[0.3], [0.7]]
    mass /= mass.sum()
    cdf = mass.sum(axis=0).cumsum()
    assert stats.kstest(drawn["threshold"], lambda z: np.interp(z, grid + 5e-5, cdf)).pvalue > 1e-4
    assert stats.binomtest(int(drawn["delay"].sum()), 4000, min(mass[1].sum(), 1)).pvalue > 1e-4
    assert_independent_mean(drawn["threshold"] * drawn["delay"], (mass[1] * grid).sum())
