"""Split large batches of linear algebra in a traced program, so that it cannot hang on a CPU.

JAX runs a program on a pool with one thread for each core. Past a certain cost, a batched LAPACK call hands its
matrices to that same pool and waits. With a chain on every core, all threads wait and none works. Any model
function may hold such a call, so the program is mended as a whole.
"""

import math
from typing import Any

import jax
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

# JAX's own limit is 200,000 operations by its rough count. This is in units of entries times the matrix's side.
_LIMIT = 50_000
_COSTS = {
    **dict.fromkeys(("cholesky", "triangular_solve", "lu"), 1),
    **dict.fromkeys(("eig", "eigh", "svd", "geqrf", "geqp3", "qr", "householder_product", "schur"), 25),
}


def split_batches(item: Any) -> Any:
    """A program, or any parameter of one of its equations, with each large batch turned into a loop."""
    if isinstance(item, Jaxpr):
        equations = [_split(equation) for equation in item.eqns]
        return item if _unchanged(equations, item.eqns) else item.replace(eqns=equations)
    if isinstance(item, ClosedJaxpr):
        inner = split_batches(item.jaxpr)
        return item if inner is item.jaxpr else item.replace(jaxpr=inner)
    if type(item) is tuple:
        parts = tuple(map(split_batches, item))
        return item if _unchanged(parts, item) else parts
    return item


def _unchanged(new: Any, old: Any) -> bool:
    return all(first is second for first, second in zip(new, old, strict=True))


def _split(equation: JaxprEqn) -> JaxprEqn:
    if equation.primitive.name not in _COSTS:
        params = {name: split_batches(value) for name, value in equation.params.items()}
        return equation if _unchanged(params.values(), equation.params.values()) else equation.replace(params=params)
    operands: list[Any] = [variable.aval for variable in equation.invars]
    batch = operands[0].shape[:-2]
    count, last = math.prod(batch), operands[-1 if equation.primitive.name == "triangular_solve" else 0]
    each = _COSTS[equation.primitive.name] * math.prod(last.shape[-2:]) * max(operands[0].shape[-2:])
    if count <= 1 or count * each <= _LIMIT:
        return equation

    def looped(*arrays: Array) -> Any:
        flat = [array.reshape(count, *array.shape[len(batch) :]) for array in arrays]
        size = _LIMIT // each if 2 * each <= _LIMIT else None
        results = lax.map(lambda some: equation.primitive.bind(*some, **equation.params), flat, batch_size=size)
        return jax.tree.map(lambda result: result.reshape(*batch, *result.shape[1:]), results)

    call = jax.make_jaxpr(jax.jit(looped))(*operands).eqns[0]
    return call.replace(invars=equation.invars, outvars=equation.outvars)
