"""Find where a traced program uses an index that is out of range, which JAX clamps in silence."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import checkify
from jax.extend.core import JaxprEqn

from macrozoo.kernels.xla.jaxpr import Rule, replaced, rewritten


def both_ways(function: Callable[[Any], Any], argument: Any) -> tuple[Any, Any]:
    """Its results if such an index reads the last entry, and if it reads a mark. If they agree, it makes no use of one.

    Indexing with a `mode` or a `fill_value` of the user's choosing is left as it is.
    """
    program, shapes = jax.make_jaxpr(function, return_shape=True)(argument)

    def evaluated(rule: Rule) -> Any:
        flat = jax.core.eval_jaxpr(rewritten(program.jaxpr, rule), program.consts, *jax.tree.leaves(argument))
        return jax.tree.unflatten(jax.tree.structure(shapes), flat)

    return evaluated(_clamping), evaluated(_marking)


def first_fault(function: Callable[[Any], Any], argument: Any) -> str | None:
    """The first such index and its array's shape, in `checkify`'s words."""
    return jax.jit(checkify.checkify(function, checkify.index_checks))(argument)[0].get()


def _unchecked_gather(equation: JaxprEqn) -> bool:
    if equation.primitive is not lax.gather_p:
        return False
    mode, fill = equation.params["mode"], equation.params["fill_value"]
    if mode == lax.GatherScatterMode.FILL_OR_DROP:
        return bool(np.array_equal(fill, _mark(equation), equal_nan=True))
    return bool(mode == lax.GatherScatterMode.PROMISE_IN_BOUNDS)


def _mark(equation: JaxprEqn) -> Any:
    """What JAX's "fill" mode gives for an entry that does not exist."""
    dtype = equation.outvars[0].aval.dtype  # type: ignore[attr-defined]
    if jnp.issubdtype(dtype, jnp.integer):
        return jnp.iinfo(dtype).min or jnp.iinfo(dtype).max
    return True if jnp.issubdtype(dtype, jnp.bool) else np.nan


def _with(equation: JaxprEqn, **params: Any) -> JaxprEqn:
    return equation.replace(params={**equation.params, **params})


def _clamping(equation: JaxprEqn) -> JaxprEqn | None:
    return _with(equation, mode=lax.GatherScatterMode.CLIP) if _unchecked_gather(equation) else None


def _marking(equation: JaxprEqn) -> JaxprEqn | None:
    if _unchecked_gather(equation):
        return _with(equation, mode=lax.GatherScatterMode.FILL_OR_DROP, fill_value=_mark(equation))
    if equation.primitive is not lax.dynamic_slice_p:
        return None

    def entry(array: Array, *starts: Array) -> Array:
        axes = zip(starts, equation.params["slice_sizes"], array.shape, strict=True)
        outside = [(start < 0) | (start >= length) for start, size, length in axes if size == 1]
        found = lax.dynamic_slice_p.bind(array, *starts, **equation.params)
        return jnp.where(jnp.any(jnp.array(outside, bool)), jnp.array(_mark(equation), found.dtype), found)

    return replaced(equation, entry)
