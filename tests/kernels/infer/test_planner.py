"""Rung 2: blocks against the model's density, and what the planner does when they differ."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_independent_mean

import macrozoo as mz
from macrozoo.kernels import GammaBlock, MarkovChain, NormalBlock, RegimeBlock, TransitionBlock, VARBlock, WishartBlock
from macrozoo.kernels.blocks import RotatedVARBlock
from macrozoo.kernels.infer.planner import Planner
from macrozoo.kernels.trace.point import Point

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(11, 4)), RNG.normal(size=(11, 3))


def plan(model, *args, blocks=None):
    planner = Planner(Point(model, args), blocks)
    return planner.assign(planner.probes()).plan


@pytest.mark.parametrize("coefs", [VARBlock("coefs", "x", "regime"), RotatedVARBlock("coefs", "x", "regime", 0)])
def test_every_block_honours_mask_and_scale(coefs):
    present = np.arange(11) % 4 != 2

    def model(x, y):
        coefs = numpyro.sample("coefs", dist.Normal(0.1, jnp.arange(1.0, 5)).expand([3, 4]).to_event(2))
        precision = numpyro.sample("precision", dist.Wishart(5, rate_matrix=jnp.eye(3) + 0.3).expand([2]))
        weights = numpyro.sample("weights", dist.Gamma(3, 2).expand([11]))
        transition = numpyro.sample("transition", dist.Dirichlet(jnp.array([[4, 1.5], [1, 2]])))
        regime = numpyro.sample("regime", MarkovChain(transition, 11))
        errors = dist.MultivariateNormal(x @ coefs.T + 2, precision_matrix=precision[regime] * weights[:, None, None])
        with numpyro.handlers.mask(mask=present), numpyro.handlers.scale(scale=np.linspace(0.2, 1.5, 11)):
            numpyro.sample("y", errors, obs=y)

    blocks = [
        coefs,
        WishartBlock("precision"),
        GammaBlock("weights"),
        TransitionBlock("transition"),
    ]
    found = plan(model, X, np.where(present[:, None], Y, np.nan), blocks=blocks)
    assert [step.updater for step in found.values()] == [
        coefs.method,
        "Wishart block",
        "gamma block",
        "Dirichlet block",
        "FFBS",
    ]


def test_blocks_are_found_for_a_hierarchical_panel():
    def model(y):
        mean = numpyro.sample("mean", dist.MultivariateNormal(jnp.zeros(2), jnp.eye(2) + 0.5))
        spread = numpyro.sample("spread", dist.InverseGamma(3, 1))
        with numpyro.plate("unit", 3):
            level = numpyro.sample("level", dist.Normal(mean, jnp.sqrt(spread)).to_event(1))
            transition = numpyro.sample("transition", dist.Dirichlet(1 + 3 * jnp.eye(2)).to_event(1))
            regime = numpyro.sample("regime", MarkovChain(transition, 11))
            numpyro.sample("y", dist.Normal(jnp.take_along_axis(level, regime, axis=1), 1).to_event(1), obs=y)

    assert {site: step.updater for site, step in plan(model, Y.T).items()} == {
        "mean": "normal block",
        "spread": "gamma block",
        "level": "normal block",
        "transition": "Dirichlet block",
        "regime": "FFBS",
    }


ANY_SD, MINNESOTA_SD = np.linspace(0.1, 1, 12).reshape(3, 4), np.outer([0.2, 1, 3], [0.3, 0.5, 1, 2])


@pytest.mark.parametrize(
    ("block", "sd", "steps"),
    [
        (NormalBlock("coefs"), ANY_SD, 1),
        (VARBlock("coefs"), ANY_SD, 1),
        (RotatedVARBlock("coefs", fewest=0), MINNESOTA_SD, 1),
        (RotatedVARBlock("coefs", fewest=0), ANY_SD, 8),
    ],
)
def test_normal_draws_match_dense_algebra(block, sd, steps):
    covariance = np.array([[1, 0.6, 0], [0.6, 2, -0.5], [0, -0.5, 1]])

    def model(x, y):
        coefs = numpyro.sample("coefs", dist.Normal(0.5, sd))
        numpyro.sample("y", dist.MultivariateNormal(x @ coefs.T, covariance), obs=y)

    point = Point(model, (X, Y), values={"coefs": jnp.full((3, 4), 7.0)}, children={"coefs": ("y",)})

    def chain(keys):
        return jax.lax.scan(lambda z, key: (block.conditional(point.at(z)).sample(key), None), point.values, keys)[0]

    drawn = jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), (20_000, steps)))["coefs"].reshape(-1, 12)
    design, weight = np.kron(np.eye(3), X), np.kron(np.linalg.inv(covariance), np.eye(11))
    variance = np.linalg.inv(design.T @ weight @ design + np.diag(sd.ravel() ** -2))
    centred = np.asarray(drawn) - variance @ (design.T @ weight @ Y.T.ravel() + 0.5 / sd.ravel() ** 2)
    assert_independent_mean(centred, 0)
    assert_independent_mean(centred[:, :, None] * centred[:, None, :], variance)


def regression(mean=lambda b: X @ b, sd=lambda b: 1.0, factor=None):
    def model():
        b = numpyro.sample("b", dist.Normal(0, 1).expand([4]))
        if factor:
            numpyro.factor("extra", factor(b))
        numpyro.sample("y", dist.Normal(mean(b), sd(b)), obs=Y[:, 0])

    return model


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (regression(mean=lambda b: X @ (b + 1e-4 * b**2)), "does not match"),
        (regression(sd=lambda b: jnp.exp(b[0])), "does not match"),
        (regression(factor=lambda b: -(b**4).sum()), "the factor 'extra' depends on it"),
        # No scattered point would ever feel this one.
        (regression(factor=lambda b: -jax.nn.relu(b[0] - 1e6)), "the factor 'extra' depends on it"),
    ],
)
def test_a_block_steps_aside(model, reason):
    step = plan(model)["b"]
    assert step.updater == "NUTS"
    assert reason in step.reason


def test_a_cut_keeps_the_block_with_a_metropolis_step():
    step = plan(regression(factor=lambda b: jnp.where(b[0] < 1e6, 0, -jnp.inf)))["b"]
    assert step.updater == "normal block"
    assert "Metropolis" in step.reason


def test_a_wrong_block_is_refused():
    class TooTight(NormalBlock):
        def conditional(self, point):
            right = super().conditional(point)
            return right._replace(log_prob=lambda values: 1.00001 * right.log_prob(values))

    assert plan(regression(), blocks=[NormalBlock("b")])["b"].updater == "normal block"
    assert plan(regression(), blocks=[TooTight("b")])["b"].updater == "NUTS"


def lagged_regime():
    regime = numpyro.sample("regime", MarkovChain(jnp.full((2, 2), 0.5), 11))
    numpyro.sample("y", dist.Normal(regime - 0.5 * jnp.roll(regime, 1), 1), obs=Y[:, 0])


def coin():
    numpyro.sample("y", dist.Normal(numpyro.sample("coin", dist.Bernoulli(0.5)), 1), obs=Y[:, 0])


def threshold():
    level = numpyro.sample("level", dist.Normal(0, 1))
    numpyro.sample("y", dist.Normal(jnp.where(X[:, 0] > level, 1.0, -1.0), 1), obs=Y[:, 0])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lagged_regime, "Site 'regime' is discrete.*FFBS does not apply"),
        (coin, "Site 'coin' is discrete"),
        (threshold, "step function of site 'level'"),
        (regression(factor=lambda b: jnp.where(b[0] > 1e6, 0, -jnp.inf)), "'extra' is zero at all"),
        (regression(sd=lambda b: -1.0), "'y' is not a number"),
    ],
)
def test_what_cannot_be_sampled_is_an_error_that_names_it(model, message):
    with pytest.raises(mz.InputError, match=message):
        plan(model, blocks=None if model is threshold else [RegimeBlock("regime")])
