"""Choose between two trees of arrays."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

_Tree = TypeVar("_Tree")


def where(flags: Array, chosen: _Tree, otherwise: _Tree) -> _Tree:
    """The first axes of every array are those of the flags."""
    return jax.tree.map(
        lambda a, b: jnp.where(flags.reshape(flags.shape + (1,) * (b.ndim - flags.ndim)), a, b), chosen, otherwise
    )
