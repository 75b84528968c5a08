"""Tracing, and the rewriting of a traced program (a jaxpr), one equation at a time."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

Rule = Callable[[JaxprEqn], JaxprEqn | None]

_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
_RULES_OF = ("jax", "numpyro", "macrozoo.kernels")


def is_traced(tree: Any) -> bool:
    """Whether any of its arrays has no value yet."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def untraced() -> AbstractContextManager[Any]:
    """A block in which operations give real numbers, even under `jit` or `vmap`."""
    return jax.core.eval_context()


def rewritten(item: Any, rule: Rule) -> Any:
    """A program, or any parameter of one of its equations. Where `rule` gives None, it is tried on those within."""
    if isinstance(item, Jaxpr):
        equations = [rule(equation) or _within(equation, rule) for equation in item.eqns]
        return item if _unchanged(equations, item.eqns) else item.replace(eqns=equations)
    if isinstance(item, ClosedJaxpr):
        inner = rewritten(item.jaxpr, rule)
        return item if inner is item.jaxpr else item.replace(jaxpr=inner)
    if isinstance(item, tuple):  # A linear solve keeps its programs in a named one.
        parts = [rewritten(part, rule) for part in item]
        return item if _unchanged(parts, item) else getattr(item, "_make", tuple)(parts)
    return item


def equations(program: Jaxpr) -> list[JaxprEqn]:
    """With those of the programs within it."""
    found: list[JaxprEqn] = []
    rewritten(program, found.append)
    return found


def has_users_derivative(equation: JaxprEqn) -> bool:
    """Whether it is a `custom_jvp` or `custom_vjp` with a rule from outside JAX, NumPyro and these kernels."""
    if not equation.primitive.name.startswith("custom_"):
        return False
    folders = tuple(str(sys.modules[name].__file__).removesuffix("__init__.py") for name in _RULES_OF)
    rules = [value.debug_info for value in equation.params.values() if hasattr(value, "debug_info")]
    return not all(str(rule.func_filename).startswith(folders) for rule in rules if rule.func_filename)


def replaced(equation: JaxprEqn, function: Callable[..., Any]) -> JaxprEqn:
    """A call of `function`, with the equation's operands and results."""
    call = jax.make_jaxpr(jax.jit(function))(*(variable.aval for variable in equation.invars)).eqns[0]
    return call.replace(invars=equation.invars, outvars=equation.outvars)


def _within(equation: JaxprEqn, rule: Rule) -> JaxprEqn:
    params = {name: rewritten(value, rule) for name, value in equation.params.items()}
    return equation if _unchanged(params.values(), equation.params.values()) else equation.replace(params=params)


def _unchanged(new: Any, old: Any) -> bool:
    return all(first is second for first, second in zip(new, old, strict=True))


def called(equation: JaxprEqn) -> Any:
    """The program, with its constants, that an equation only calls. Otherwise None."""
    return equation.params[_CALLS[equation.primitive.name]] if equation.primitive.name in _CALLS else None
