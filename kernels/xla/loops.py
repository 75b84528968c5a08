"""Scans that are compiled as one kernel on a CPU.

XLA calls a kernel for every operation of every step, which in a recursion over time costs about as much as the
arithmetic. It joins them only in loops that touch under a kilobyte. This gives chosen larger loops the same mark.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, JaxprEqn

from macrozoo.kernels.xla.jaxpr import replaced, rewritten


def joined_scan(step: Callable[[Any, Any], Any], start: Any, rows: Any, reverse: bool = False) -> tuple[Any, Any]:
    """`lax.scan`, for a step of plain arithmetic. A joined kernel cannot call a library, or scatter or sort."""

    def _joined_scan(start: Any, rows: Any) -> tuple[Any, Any]:
        return lax.scan(step, start, rows, reverse=reverse)

    return jax.jit(_joined_scan)(start, rows)


def join_loops(program: Jaxpr) -> Jaxpr:
    """With the mark on each `joined_scan`. It needs XLA's library fusions to be off."""
    return rewritten(program, _marked)


def _marked(equation: JaxprEqn) -> JaxprEqn | None:
    if equation.params.get("name") != "_joined_scan" or any(0 in each.aval.shape for each in equation.invars):  # type: ignore[attr-defined]
        return None

    def whole(*arrays: Array) -> Any:
        # XLA aborts if a marked call has an operand that nothing reads, as when it has simplified the loop.
        return equation.primitive.bind(*arrays, **equation.params), [array.ravel()[:1].sum() for array in arrays]

    def marked(*arrays: Array) -> Any:
        results = set_xla_metadata(jax.jit(whole)(*arrays), xla_cpu_small_call="true", inlineable="false")
        return lax.optimization_barrier(results)[0]

    return replaced(equation, marked)
