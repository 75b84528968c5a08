"""Split large batches of linear algebra in a traced program, so that it cannot hang on a CPU.

JAX runs a program on a pool with one thread for each core. Past a certain cost, a batched LAPACK call hands its
matrices to that same pool and waits. With such a call on every core, from several chains or from independent steps of
one, all threads wait and none works. Any model function may hold such a call, so the program is mended as a whole.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.extend.core import Jaxpr, JaxprEqn

from macrozoo.kernels.xla.jaxpr import replaced, rewritten

# JAX's own limit is 200,000 operations by its rough count. This is in units of entries times the matrix's side.
_LIMIT = 50_000
_COSTS = {
    **dict.fromkeys(("cholesky", "triangular_solve", "lu"), 1),
    **dict.fromkeys(("eig", "eigh", "svd", "geqrf", "geqp3", "qr", "householder_product", "schur"), 25),
}

_Result = TypeVar("_Result")


def split_batches(program: Jaxpr) -> Jaxpr:
    """With each large batch turned into a loop."""
    return rewritten(program, _split)


def in_small_batches(work: Callable[[], _Result]) -> _Result:
    """`work()`, within a program that others compile. Under their `vmap`, its linear algebra becomes a loop."""

    def mappable(equation: JaxprEqn) -> JaxprEqn | None:
        known = equation.primitive.name in _COSTS
        return replaced(equation, sequential_vmap(partial(_in_parts, equation))) if known else None

    program, shapes = jax.make_jaxpr(work, return_shape=True)()
    results = jax.core.eval_jaxpr(rewritten(program.jaxpr, mappable), program.consts)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _split(equation: JaxprEqn) -> JaxprEqn | None:
    if equation.primitive.name not in _COSTS:
        return None
    return replaced(equation, partial(_in_parts, equation)) if _at_once(equation) else equation


def _at_once(equation: JaxprEqn) -> int | None:
    """How many matrices a call may take, or None if it may take them all."""
    operands: list[Any] = [variable.aval for variable in equation.invars]
    name, count = equation.primitive.name, math.prod(operands[0].shape[:-2])
    last = operands[-1 if name == "triangular_solve" else 0]
    each = _COSTS[name] * math.prod(last.shape[-2:]) * max(operands[0].shape[-2:])
    return None if count <= 1 or count * each <= _LIMIT else max(1, _LIMIT // each)


def _in_parts(equation: JaxprEqn, *arrays: Array) -> Any:
    def call(some: Any) -> Any:
        return equation.primitive.bind(*some, **equation.params)

    size, batch = _at_once(equation), arrays[0].shape[:-2]
    if size is None:
        return call(arrays)
    flat = [array.reshape(math.prod(batch), *array.shape[len(batch) :]) for array in arrays]
    results = lax.map(call, flat, batch_size=size if size > 1 else None)
    return jax.tree.map(lambda result: result.reshape(*batch, *result.shape[1:]), results)
