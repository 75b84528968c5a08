"""The compact generator gives the numbers of JAX's own."""

import jax
import numpy as np
import pytest

from macrozoo.kernels.xla.prng import COMPACT_PHILOX, PHILOX


@pytest.mark.parametrize("seed", [0, 2**40 + 7])
def test_the_compact_generator_is_philox(seed, x64):
    def draws(impl):
        keys = jax.random.split(jax.random.fold_in(jax.random.key(seed, impl=impl), 2**32 - 1), (3, 2))
        found = [jax.random.bits(keys[2, 1], shape, "uint64") for shape in ((), (0,), (5, 7), (3000,))]
        found += [jax.random.bits(keys[0, 1], (9,), "uint32"), jax.vmap(jax.random.normal)(keys[:, 0])]
        return [jax.random.key_data(keys), *found]

    ours, theirs = draws(COMPACT_PHILOX), draws(PHILOX)
    assert int(ours[1]) == {0: 9677894122477530599}.get(seed, 11582473447341949963)  # JAX 0.10's own
    # From 0.12, JAX takes two 64-bit draws from each hash, where we and its earlier versions take one.
    for index in range(len(ours)) if jax.__version_info__ < (0, 12) else (0, 2, 4, 5):
        np.testing.assert_array_equal(ours[index], theirs[index], strict=True)
