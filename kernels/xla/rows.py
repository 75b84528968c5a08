"""Compute one row of a traced program's result from the rows of its inputs that bear on it.

A model function is written for all periods at once, and a forecast or a filter needs one period at a time. So the
request for a row is passed back through each equation that treats rows apart. Any other is computed whole, and the row
is taken from its result. That is slower, and never wrong.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import JaxprEqn, Literal

from macrozoo.kernels.xla.jaxpr import called

_ELEMENTWISE = frozenset(
    """abs acos add add_any and asin asinh atan atan2 atanh cbrt ceil clamp convert_element_type copy cos cosh digamma
    div eq erf erf_inv erfc exp exp2 expm1 floor ge gt integer_pow is_finite le lgamma log log1p logistic lt max min mul
    ne neg not or pow rem round rsqrt select_n sign sin sinh sqrt square stop_gradient sub tan tanh xor""".split()  # noqa: SIM905
)
_REDUCTIONS = frozenset(
    {"argmax", "argmin", *(f"reduce_{name}" for name in ("and", "max", "min", "or", "prod", "sum"))}
)
# For each operand, the axis along which one row is needed, or None for all of it; and the parameters that change.
_Plan = tuple[Sequence[int | None], dict[str, Any]]


class Source(NamedTuple):
    """An input. `row(axis, offset)` gives its entries at the program's index plus `offset`, and keeps the axis."""

    whole: Callable[[], Array]
    row: Callable[[int, int], Array]


def constant(array: Array, index: Array) -> Source:
    return Source(lambda: array, lambda axis, offset: row_at(array, index + offset, axis))


def row_at(array: Array, index: Array, axis: int) -> Array:
    """Beyond either end, the nearest row."""
    return lax.dynamic_slice_in_dim(array, jnp.maximum(index, 0), 1, axis, allow_negative_indices=False)


class Rows:
    """A program's variables, each computed when it is first asked for. Rows are counted from `index`."""

    def __init__(self, program: Any, inputs: Sequence[Source], index: Array) -> None:
        self._program, self._index = program.jaxpr, index
        self._sources = dict(zip(self._program.invars, inputs, strict=True))
        self._wholes = dict(zip(self._program.constvars, program.consts, strict=True))
        self._rows: dict[tuple[Any, int, int], Array] = {}
        self._makers = {variable: equation for equation in self._program.eqns for variable in equation.outvars}

    def source(self, variable: Any) -> Source:
        return Source(partial(self.whole, variable), partial(self.row, variable))

    def whole(self, variable: Any) -> Array:
        if isinstance(variable, Literal):
            return jnp.asarray(variable.val, variable.aval.dtype)  # type: ignore[attr-defined]
        if variable not in self._wholes:
            if source := self._source_of(variable):
                self._wholes[variable] = source.whole()
            else:
                equation = self._makers[variable]
                found = self._evaluated(equation, [self.whole(operand) for operand in equation.invars])
                self._wholes.update(zip(equation.outvars, found, strict=True))
        return self._wholes[variable]

    def row(self, variable: Any, axis: int, offset: int) -> Array:
        if isinstance(variable, Literal) or (variable.aval.shape[axis] == 1 and variable not in self._makers):
            return row_at(self.whole(variable), self._index + offset, axis)
        if (key := (variable, axis, offset)) not in self._rows:
            source = self._source_of(variable)
            found = source.row(axis, offset) if source else self._passed_back(variable, axis, offset)
            self._rows[key] = row_at(self.whole(variable), self._index + offset, axis) if found is None else found
        return self._rows[key]

    def _source_of(self, variable: Any) -> Source | None:
        equation = self._makers.get(variable)
        if variable not in self._sources and equation is not None and (program := called(equation)) is not None:
            inner = Rows(program, [self.source(operand) for operand in equation.invars], self._index)
            self._sources.update(zip(equation.outvars, map(inner.source, program.jaxpr.outvars), strict=True))
        return self._sources.get(variable)

    def _evaluated(self, equation: JaxprEqn, operands: list[Array]) -> list[Array]:
        given = {k: v for k, v in zip(equation.invars, operands, strict=True) if not isinstance(k, Literal)}
        alone = self._program.replace(constvars=[], invars=list(given), outvars=equation.outvars, eqns=[equation])
        return jax.core.eval_jaxpr(alone, [], *given.values())

    def _passed_back(self, variable: Any, axis: int, offset: int) -> Array | None:
        if (equation := self._makers.get(variable)) is None or not math.prod(variable.aval.shape):
            return None
        name, params, operands = equation.primitive.name, equation.params, equation.invars
        if name == "iota" and params["dimension"] == axis:
            shape = _with_one(params["shape"], axis)
            return jnp.full(shape, jnp.clip(self._index + offset, 0, params["shape"][axis] - 1), params["dtype"])
        if name == "concatenate" and params["dimension"] == axis:
            return self._of_pieces(operands, axis, offset)
        if name == "slice" and (params["strides"] is None or params["strides"][axis] == 1):
            starts, limits = params["start_indices"], _with_one(params["limit_indices"], axis)
            row = self.row(operands[0], axis, offset + starts[axis])
            return lax.slice(row, (*starts[:axis], 0, *starts[axis + 1 :]), limits, params["strides"])
        if name == "pad" and not params["padding_config"][axis][2]:
            padding, before, filling = params["padding_config"], params["padding_config"][axis][0], operands[1]
            place, row = self._index + offset - before, self.row(operands[0], axis, offset - before)
            row = jnp.where((place >= 0) & (place < _shape(operands[0])[axis]), row, self.whole(filling))
            return lax.pad(row, self.whole(filling), (*padding[:axis], (0, 0, 0), *padding[axis + 1 :]))
        if (plan := _plan(equation, axis)) is None:
            return None
        rows = [
            self.whole(operand) if own is None else self.row(operand, own, offset)
            for operand, own in zip(operands, plan[0], strict=True)
        ]
        found = equation.primitive.bind(*rows, **{**params, **plan[1]})
        return found[equation.outvars.index(variable)] if equation.primitive.multiple_results else found

    def _of_pieces(self, pieces: Sequence[Any], axis: int, offset: int) -> Array | None:
        found, start = None, 0
        for piece in (piece for piece in pieces if _shape(piece)[axis]):
            row = self.row(piece, axis, offset - start)
            found = row if found is None else jnp.where(self._index + offset >= start, row, found)
            start += _shape(piece)[axis]
        return found


def _plan(equation: JaxprEqn, axis: int) -> _Plan | None:
    """For an equation that treats the rows along this axis of its result apart."""
    name, params = equation.primitive.name, equation.params
    shapes, result = [_shape(operand) for operand in equation.invars], _shape(equation.outvars[0])
    if name in _ELEMENTWISE:
        return [axis if shape and shape[axis] == result[axis] else None for shape in shapes], {}
    if name in _REDUCTIONS or name == "squeeze":
        dropped = params["dimensions" if name == "squeeze" else "axes"]
        return [[k for k in range(len(shapes[0])) if k not in dropped][axis]], {}
    if name in ("concatenate", "cholesky", "triangular_solve", "cumsum", "split"):
        joined = params.get("dimension", params.get("axis"))
        return ([axis] * len(shapes), {}) if (axis < len(result) - 2 if joined is None else axis != joined) else None
    if name == "stack" and axis != params["axis"]:
        return [axis - (axis > params["axis"])] * len(shapes), {}
    if name == "rev" and axis not in params["dimensions"]:
        return [axis], {}
    if name == "transpose":
        return [params["permutation"][axis]], {}
    if name == "iota":
        return [], {"shape": _with_one(result, axis)}
    if name == "broadcast_in_dim":
        own = [k for k, place in enumerate(params["broadcast_dimensions"]) if place == axis and shapes[0][k] > 1]
        return own or [None], {"shape": _with_one(result, axis)}
    if name == "reshape" and params["dimensions"] is None:
        before = math.prod(result[:axis])
        own = [k for k, size in enumerate(shapes[0]) if size == result[axis] and math.prod(shapes[0][:k]) == before]
        return (own[:1], {"new_sizes": _with_one(result, axis)}) if own else None
    if name == "dot_general":
        return _product_plan(params, shapes, axis)
    return _gather_plan(params, shapes, len(result), axis) if name == "gather" else None


def _product_plan(params: dict[str, Any], shapes: list[tuple[int, ...]], axis: int) -> _Plan:
    summed, shared = params["dimension_numbers"]
    left, right = ([k for k in range(len(shapes[i])) if k not in (*summed[i], *shared[i])] for i in range(2))
    places = [*zip(*shared, strict=True), *((k, None) for k in left), *((None, k) for k in right)]
    return places[axis], {}


def _gather_plan(params: dict[str, Any], shapes: list[tuple[int, ...]], rank: int, axis: int) -> _Plan | None:
    numbers, sizes = params["dimension_numbers"], params["slice_sizes"]
    if axis not in numbers.offset_dims:
        own = [k for k in range(rank) if k not in numbers.offset_dims].index(axis)
        paired = dict(zip(numbers.start_indices_batching_dims, numbers.operand_batching_dims, strict=True))
        return [paired.get(own), own], {}
    dropped = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    own = [k for k in range(len(sizes)) if k not in dropped][numbers.offset_dims.index(axis)]
    untouched = sizes[own] == shapes[0][own] and own not in numbers.start_index_map
    return ([own, None], {"slice_sizes": _with_one(sizes, own)}) if untouched else None


def _shape(variable: Any) -> tuple[int, ...]:
    return variable.aval.shape


def _with_one(shape: Sequence[int], axis: int) -> tuple[int, ...]:
    return (*shape[:axis], 1, *shape[axis + 1 :])
