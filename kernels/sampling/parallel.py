"""Recursions that are parallel in time, for accelerators: T periods take log2(T) steps. Time is the first axis."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from macrozoo.kernels.trees import length, where

_Tree = TypeVar("_Tree")


def prefixes(combine: Callable[[Any, Any], Any], elements: _Tree, reverse: bool = False) -> _Tree:
    """Each element combined with all before it, by the scan of Hillis and Steele (1986).

    `combine(before, after)` is associative, and takes all periods at once. `lax.associative_scan` does less arithmetic,
    but takes twice the steps and compiles `combine` for each of them.
    """
    if (periods := length(elements)) < 2:
        return elements

    def double(spans: Any, reach: Array) -> tuple[Any, None]:
        before = jnp.arange(periods) + (reach if reverse else -reach)
        inside = (before >= 0) & (before < periods)
        longer = combine(jax.tree.map(lambda part: jnp.take(part, before, axis=0, mode="clip"), spans), spans)
        return where(inside, longer, spans), None

    return lax.scan(double, elements, 2 ** jnp.arange(math.ceil(math.log2(periods))))[0]


def affine_recursion(
    slopes: Float[Array, "time *batch d d"], offsets: Float[Array, "time *batch d column"], reverse: bool = False
) -> Float[Array, "time *batch d column"]:
    """`z[t] = slopes[t] @ z[t - 1] + offsets[t]`, from 0. In `reverse`, from `z[t + 1]`."""

    def combine(before: tuple[Array, Array], after: tuple[Array, Array]) -> tuple[Array, Array]:
        return after[0] @ before[0], after[0] @ before[1] + after[1]

    return prefixes(combine, (slopes, offsets), reverse)[1]


def kalman_gains(
    x: Float[Array, "time *batch d"], variance: Float[Array, " time *batch"], steps: Float[Array, "time *batch d"]
) -> tuple[Float[Array, "time *batch d"], Float[Array, " time *batch"]]:
    """The Kalman gains for `y[t] = x[t] @ walk[t] + e[t]`, and the variances of `x[t] @ walk[t]` given earlier data.

    The walks start at 0, and their independent steps have the variances `steps`. That of e may be infinite. The
    elements are the A, C and J of Särkkä and García-Fernández (2021, lemmas 7 and 8).
    """
    eye = jnp.eye(x.shape[-1])

    def combine(before: tuple[Array, ...], after: tuple[Array, ...]) -> tuple[Array, ...]:
        (slope, covariance, information), (next_slope, next_covariance, next_information) = before, after
        both = jnp.linalg.solve(eye + covariance @ next_information, jnp.concatenate([slope, covariance], axis=-1))
        informed_slope, informed_covariance = jnp.split(both, 2, axis=-1)
        return (
            next_slope @ informed_slope,
            next_slope @ informed_covariance @ next_slope.mT + next_covariance,
            informed_slope.mT @ next_information @ slope + information,
        )

    spread, added = steps * x, eye * steps[..., None]
    total = ((spread * x).sum(axis=-1) + variance)[..., None]
    elements = eye - outer(spread / total, x), added - outer(spread / total, spread), outer(x / total, x)
    filtered = prefixes(combine, elements)[1]
    spread = ((added + lagged(filtered)) * x[..., None, :]).sum(axis=-1)
    explained = jnp.maximum((spread * x).sum(axis=-1), 0)
    return spread / (explained + variance)[..., None], explained


def outer(left: Float[Array, "*batch row"], right: Float[Array, "*batch column"]) -> Float[Array, "*batch row column"]:
    return left[..., None] * right[..., None, :]


def lagged(values: Float[Array, " time *rest"]) -> Float[Array, " time *rest"]:
    """Each period's value of the one before, and 0 for the first."""
    return jnp.concatenate([jnp.zeros_like(values[:1]), values[:-1]])
