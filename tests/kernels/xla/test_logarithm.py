"""The logarithm that compiled programs use for large arrays is the C library's, to the last digit or so."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from macrozoo.kernels.xla import compiling

pytestmark = pytest.mark.usefixtures("x64")


def test_it_is_exact_over_all_floats_and_near_each_seam():
    rng, count = np.random.default_rng(0), 100_000
    near = 1 + rng.normal(size=count) * 10 ** rng.uniform(-17, -1, count)
    ends = [np.finfo(float).tiny, np.finfo(float).max]
    x = np.r_[
        np.exp(rng.uniform(-708, 709, count)), rng.uniform(0, 4, count), near, near * 2**0.5, near * 0.5**0.5, ends
    ]
    np.testing.assert_array_max_ulp(compiling.compiled(jnp.log, x)(x), np.log(x), 2)


def test_it_keeps_the_special_values_and_the_derivative():
    x = np.resize([0, -0.0, -1, np.inf, -np.inf, np.nan, 1, 1e-310], 8000)
    np.testing.assert_array_equal(compiling.compiled(jnp.log, x)(x), jnp.log(x))
    x = np.arange(1.0, 8000)
    np.testing.assert_allclose(compiling.compiled(jax.grad(lambda x: (x * jnp.log(x)).sum()), x)(x), 1 + np.log(x))


@pytest.mark.skipif(compiling.platform() != "cpu", reason="logarithms are replaced on a CPU only")
@pytest.mark.parametrize(("x", "replaced"), [(np.ones(8000), True), (np.ones(8), False), (np.ones(8000, "f4"), False)])
def test_it_serves_large_arrays_of_float64_within_loops_too(x, replaced):
    text = compiling._lowered(lambda x: jax.lax.fori_loop(0, 3, lambda _, x: jnp.log(x), x), [x])[0].as_text()
    assert ("stablehlo.log" not in text) == replaced
