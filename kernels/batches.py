"""Split large batches of linear algebra in a traced program, so that it cannot hang on a CPU.

JAX runs a program on a pool with one thread for each core. Past a certain cost, a batched LAPACK call hands its
matrices to that same pool and waits. With a chain on every core, all threads wait and none works. Any model
function may hold such a call, so the program is mended as a whole.
"""

import math
from typing import Any

import jax
from jax import Array, lax
from jax.extend.core import Jaxpr, JaxprEqn

from macrozoo.kernels.programs import replaced, rewritten

# JAX's own limit is 200,000 operations by its rough count. This is in units of entries times the matrix's side.
_LIMIT = 50_000
_COSTS = {
    **dict.fromkeys(("cholesky", "triangular_solve", "lu"), 1),
    **dict.fromkeys(("eig", "eigh", "svd", "geqrf", "geqp3", "qr", "householder_product", "schur"), 25),
}


def split_batches(program: Jaxpr) -> Jaxpr:
    """With each large batch turned into a loop."""
    return rewritten(program, _split)


def _split(equation: JaxprEqn) -> JaxprEqn | None:
    if equation.primitive.name not in _COSTS:
        return None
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

    return replaced(equation, looped)
