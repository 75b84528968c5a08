"""Logarithms of large arrays on a CPU, where XLA would call the C library for each number in turn."""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Jaxpr, JaxprEqn

from macrozoo.kernels.xla.jaxpr import replaced, rewritten

# For fewer numbers, the longer code is not worth compiling.
_MANY = 4000
# The series for 2 * atanh(s) / s - 2, over s**2 and in powers of it, highest first. It is exact to rounding.
_SERIES = [2 / k for k in range(21, 1, -2)]
_ONE, _ROOT_HALF, _WHOLE = np.array([1, math.sqrt(0.5), 2.0**52]).view(np.uint64)
_FRACTION = np.uint64(52)


def vectorise_logs(program: Jaxpr) -> Jaxpr:
    return rewritten(program, _vectorised)


def _vectorised(equation: JaxprEqn) -> JaxprEqn | None:
    if equation.primitive is not lax.log_p:
        return None
    operand: Any = equation.invars[0].aval
    return replaced(equation, log) if operand.dtype == np.float64 and operand.size >= _MANY else equation


def log(x: Array) -> Array:
    """Of float64 numbers, in plain arithmetic. As elsewhere in XLA, subnormal numbers count as 0."""
    bits = lax.bitcast_convert_type(x, np.uint64)
    # x is 2**power times a number within a factor of root 2 of 1.
    exponent = (bits + (_ONE - _ROOT_HALF)) >> _FRACTION
    gap = lax.bitcast_convert_type(bits + _ONE - (exponent << _FRACTION), np.float64) - 1
    # Written into the last bits of 2**52, the exponent needs no conversion, which few processors can vectorise.
    power = lax.bitcast_convert_type(exponent | _WHOLE, np.float64) - (2.0**52 + 1023)
    s = gap / (2 + gap)
    tail = functools.reduce(lambda total, term: (total + term) * s**2, _SERIES[1:], _SERIES[0] * s**2)
    found = power * math.log(2) + (gap - s * (gap - tail))
    return jnp.where(x > 0, jnp.where(x < np.inf, found, x), jnp.where(x == 0, -np.inf, np.nan))
