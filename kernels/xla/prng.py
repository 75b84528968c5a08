"""JAX's Philox generator (Salmon and others 2011), with far less code to compile on a CPU.

JAX writes out its ten rounds, and the compiler copies them into every use of a key or a draw. For new keys and small
draws, the rounds here are a loop. The numbers are JAX's own, but that from 0.12 it packs small draws differently.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import define_prng_impl

PHILOX = "philox4x32"

_ROUNDS = 10
_MULTIPLIERS = np.array([[0xD2511F53], [0xCD9E8D57]], np.uint64)
_KEY_STEPS = np.array([[0x9E3779B9], [0xBB67AE85]], np.uint32)
_FEW = 1024


def is_key(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jax.dtypes.prng_key)


@partial(jax.jit, static_argnums=2)
def _hashed(key: Array, counts: Array, row: int) -> Array:
    """(count, 2): the first two words of the hash. Counts fill a counter's second word, or with `row` 1 its last."""

    def mix(count: Array, words: Array) -> Array:
        product = words[:2].astype("uint64") * _MULTIPLIERS
        high, low = (product >> 32).astype("uint32")[::-1], product.astype("uint32")[::-1]
        return jnp.concatenate([high ^ words[2:] ^ (key[:, None] + count * _KEY_STEPS), low])

    # Even words come first, and then odd ones.
    words = jnp.zeros((4, counts.size), "uint32").at[2 + row].set(counts.ravel())
    return lax.fori_loop(np.uint32(0), np.uint32(_ROUNDS), mix, words)[::2].T


def _counts(shape: tuple[int, ...]) -> Array:
    return jnp.arange(math.prod(shape), dtype="uint32")


def _bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    if width != 64 or math.prod(shape) > _FEW:
        return jax.random.bits(jax.random.wrap_key_data(key, impl=PHILOX), shape, f"uint{width}")
    words = _hashed(key, _counts(shape), 0).astype("uint64")
    return (words[:, 0] << 32 | words[:, 1]).reshape(shape)


# It needs 64-bit integers.
COMPACT_PHILOX = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: jax.random.key_data(jax.random.key(seed, impl=PHILOX)),
    split=lambda key, shape: _hashed(key, _counts(shape), 1).reshape(*shape, 2),
    random_bits=_bits,
    fold_in=lambda key, data: _hashed(key, jnp.asarray(data, "uint32"), 1)[0],
    name="compact_philox",
    tag="phxc",
)
