"""Whether a function is constant or affine in an argument, from its traced program and not from its values.

So a floor that no draw has reached still counts. An operation that is not known here counts as nonlinear.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn, Literal

from macrozoo.kernels.xla.jaxpr import called


class Degree(IntEnum):
    CONSTANT = 0
    AFFINE = 1
    NONLINEAR = 2


# The operands in which each operation is affine, all at once.
_LINEAR = {
    **dict.fromkeys(("add", "add_any", "sub", "neg", "reduce_sum", "cumsum", "copy"), slice(None)),
    **dict.fromkeys(("broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "tile", "pad"), slice(None)),
    **dict.fromkeys(("concatenate", "stack", "unstack", "split", "slice"), slice(None)),
    **dict.fromkeys(("convert_element_type", "div", "dynamic_slice", "gather"), slice(1)),
    **dict.fromkeys(("scatter", "scatter-add"), slice(None, None, 2)),
    **dict.fromkeys(("select_n", "triangular_solve"), slice(1, None)),
    "dynamic_update_slice": slice(2),
}


def degrees(function: Callable[..., Any], argument: Any, *others: Any) -> Any:
    """Of each of its results in its first argument."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(argument, *others)
    given = [Degree.AFFINE] * len(jax.tree.leaves(argument)) + [Degree.CONSTANT] * len(jax.tree.leaves(others))
    return jax.tree.unflatten(jax.tree.structure(shapes), _through(program.jaxpr, given))


def _through(program: Any, given: list[Degree]) -> list[Degree]:
    known = dict(zip(program.invars, given, strict=True))

    def of(variables: Any) -> list[Degree]:
        return [Degree.CONSTANT if isinstance(v, Literal) else known.get(v, Degree.CONSTANT) for v in variables]

    for equation in program.eqns:
        operands, inner = of(equation.invars), called(equation)
        found = (
            [_degree(equation, operands)] * len(equation.outvars) if inner is None else _through(inner.jaxpr, operands)
        )
        known.update(zip(equation.outvars, found, strict=True))
    return of(program.outvars)


def _degree(equation: JaxprEqn, operands: list[Degree]) -> Degree:
    name = equation.primitive.name
    if not any(operands):
        return Degree.CONSTANT
    if name in ("mul", "dot_general"):
        return Degree(min(sum(operands), Degree.NONLINEAR))
    linear = operands[_LINEAR.get(name, slice(0))]
    if name == "custom_linear_solve":  # The right-hand sides follow the matrix and its factors.
        linear = operands[sum(equation.params["const_lengths"]) :]
    real = jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating)  # type: ignore[attr-defined]
    return max(linear) if real and sum(linear) == sum(operands) else Degree.NONLINEAR
