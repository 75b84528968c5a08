"""Trees of arrays whose first axis runs over draws, points or chains."""

from collections.abc import Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_Tree = TypeVar("_Tree")


def where(flags: Array, chosen: _Tree, otherwise: _Tree) -> _Tree:
    """The first axes of every array are those of the flags."""
    return jax.tree.map(
        lambda a, b: jnp.where(flags.reshape(flags.shape + (1,) * (b.ndim - flags.ndim)), a, b), chosen, otherwise
    )


def length(stacked: Any) -> int:
    return len(jax.tree.leaves(stacked)[0])


def take(stacked: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], stacked)


def evenly_spaced(stacked: Any, most: int) -> Any:
    return take(stacked, np.unique(np.linspace(0, length(stacked) - 1, most).astype(int)))


def join(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def gathered(parts: Iterable[Any], count: int) -> Any:
    """`join`, for parts of this total length that are too large to hold twice."""
    whole, start = None, 0
    for part in parts:
        if whole is None:
            whole = jax.tree.map(lambda leaf: np.empty((count, *leaf.shape[1:]), leaf.dtype), part)
        for into, leaf in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            into[start : start + len(leaf)] = leaf
        start += length(part)
    return whole


def unstacked(stacked: Any) -> list[Any]:
    leaves, layout = jax.tree.flatten(stacked)
    return [jax.tree.unflatten(layout, item) for item in zip(*leaves, strict=True)]


def stack(items: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *items)
