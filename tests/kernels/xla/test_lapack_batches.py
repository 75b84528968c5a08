"""Large batches of linear algebra hang a CPU's thread pool, so none may reach LAPACK whole.

A hang would stop the tests too, so these read the lowered program before they run it.
"""

import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax import lax
from monte_carlo import assert_independent_mean
from numpyro.infer import MCMC

import macrozoo as mz
from macrozoo import kernels
from macrozoo.kernels.xla.compiling import compiled
from macrozoo.kernels.xla.lapack import in_small_batches, split_batches

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(40, 50)), RNG.normal(size=(7, 50))


def most_matrices(function, *arguments, routine=""):
    """The largest batch in its calls of a LAPACK routine; by default, of any."""
    text = jax.jit(function).lower(*arguments).as_text()
    shapes = re.findall(rf"custom_call @lapack_d{routine}.*: \(tensor<([\dx]+)xf64>", text)
    return max(math.prod(map(int, shape.split("x")[:-2])) for shape in shapes)


def positive(*batch, side):
    root = np.random.default_rng(0).normal(size=(*batch, side, 2 * side))
    return root @ root.mT


@pytest.mark.parametrize("name", ["cholesky", "inv", "eigvalsh"])
def test_large_batches_become_loops(name):
    def program(matrices):
        return lax.scan(lambda _, some: (None, getattr(jnp.linalg, name)(some)), None, matrices)[1]

    matrices = positive(2, 3, side=90)
    traced = jax.make_jaxpr(program)(matrices)
    assert most_matrices(program, matrices) == 3
    assert most_matrices(lambda m: jax.core.eval_jaxpr(split_batches(traced.jaxpr), traced.consts, m), matrices) == 1
    np.testing.assert_allclose(compiled(program, matrices)(matrices), getattr(np.linalg, name)(matrices), atol=1e-9)


@pytest.mark.parametrize(("side", "most"), [(4, 5), (25, 3), (40, 1)])
def test_mapping_a_program_later_does_not_enlarge_its_batches(side, most):
    mapped = jax.vmap(jax.vmap(lambda some: in_small_batches(lambda: jnp.linalg.inv(some))))
    matrices = positive(2, 3, 5, side=side)
    assert most_matrices(mapped, matrices) == most
    np.testing.assert_allclose(jax.jit(mapped)(matrices), np.linalg.inv(matrices), atol=1e-10)


def regressions(x, y):
    """Two that are independent, which JAX therefore runs at once. One chain of them is enough to fill two cores."""
    for name, sd in (("a", 1), ("b", 2)):
        coefs = numpyro.sample(name, dist.Normal(0, 1).expand([len(y), len(x)]))
        numpyro.sample(f"y_{name}", dist.Normal(coefs @ x, sd), obs=y)


@pytest.mark.posterior
def test_the_public_samplers_split_their_batches_and_stay_exact():
    blocks, keys = [kernels.EquationBlock("a"), kernels.EquationBlock("b")], jax.random.split(jax.random.key(0))
    kernel, update = mz.kernel(regressions, X, Y, blocks=blocks), kernels.gibbs_fn(regressions, X, Y, blocks=blocks)
    states = jax.vmap(lambda key: kernel.init(key, 0, None, (X, Y), {}))(keys)
    assert most_matrices(jax.vmap(lambda state: kernel.sample(state, (X, Y), {})), states, routine="potrf") == 1
    assert most_matrices(jax.vmap(lambda key, values: update(key, values, {})), keys, states.z, routine="potrf") == 1

    mcmc = MCMC(kernel, num_warmup=0, num_samples=500, num_chains=2, chain_method=jax.vmap, progress_bar=False)
    mcmc.run(keys[0], X, Y)
    covariance = np.linalg.inv(np.eye(len(X)) + X @ X.T / 4)
    errors = (mcmc.get_samples()["b"] - Y @ X.T @ covariance / 4)[..., :3]
    assert_independent_mean(errors, 0)
    assert_independent_mean(errors**2, np.diag(covariance)[:3])
