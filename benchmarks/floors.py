"""A sweep's time by block, beside the least that the block's arithmetic and random numbers could take.

The floor counts the traced operations, each distinct one once, at this machine's best rates: a large matrix product's
for arithmetic, and NumPy's for exponentials and for uniform numbers. Memory costs nothing, a branch counts as its
cheapest side, and a loop of unknown length as one pass.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from harness import Row, apart, cpu_seconds, one_chain, planned, simulated, sweep_seconds
from jax import lax
from jax.extend.core import Jaxpr, JaxprEqn, Literal
from jax.interpreters.partial_eval import dce_jaxpr

from macrozoo.kernels.infer.sampler import attempt, is_search
from macrozoo.kernels.infer.sweep import sweep
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.trees import stack
from macrozoo.kernels.xla.compiling import compiled
from macrozoo.running.sampling import Sampling

ARITHMETIC = {"add", "add_any", "sub", "mul", "div", "sqrt", "rsqrt", "integer_pow", "square"}
SPECIAL = {"exp", "expm1", "log", "log1p", "logistic", "erf_inv", "lgamma", "pow"}


def profile(name: str) -> Iterator[Row]:
    whole, parts = apart(_profile, name)
    yield Row(name, f"{1000 * whole:.2f} ms; floor of its blocks and moves {1000 * sum(part[2] for part in parts):.2f}")
    for part, seconds, least in sorted(parts, key=lambda part: -part[1]):
        yield Row(f"  {part}", f"{1000 * seconds:.3f}; floor {1000 * least:.3f}")
    yield Row(
        "  the rest: NUTS and storing, less what blocks share", f"{1000 * (whole - sum(p[1] for p in parts)):.3f}"
    )


def _profile(name: str) -> tuple[float, list[tuple[str, float, float]]]:
    data, options = simulated(name)
    with numerics():
        sampling = planned(name, data, **one_chain(name), **options)
        return sweep_seconds(sampling), list(by_block(sampling, 6 if name == "tvp_gvar" else 50))


@cache
def rates() -> dict[str, float]:
    """Seconds for one operation of each kind."""
    rng, size = np.random.default_rng(0), 600
    matrix, out = rng.random((size, size)), np.empty((size, size))
    return {
        "arithmetic": cpu_seconds(lambda: np.matmul(matrix, matrix, out=out)) / (2 * size**3),
        "special": cpu_seconds(lambda: np.exp(matrix, out=out)) / size**2,
        "random": cpu_seconds(lambda: rng.random(out=out)) / size**2,
    }


def floor(counts: Counter) -> float:
    return sum(rates()[kind] * count for kind, count in counts.items())


def operations(program: Jaxpr) -> Counter:
    total, names, seen = Counter(), {}, {}
    for equation in dce_jaxpr(program, [True] * len(program.outvars))[0].eqns:
        inputs = [str(each.val) if isinstance(each, Literal) else names.get(each, each) for each in equation.invars]
        params = [id(value) if hasattr(value, "eqns") else repr(value) for value in equation.params.values()]
        first = seen.setdefault((equation.primitive, *inputs, *params), equation)
        names.update(zip(equation.outvars, first.outvars, strict=True))
        total += _own(equation) if first is equation else Counter()
    return total


def _own(equation: JaxprEqn) -> Counter:
    name, params = equation.primitive.name, equation.params
    if name == "cond":
        return min((operations(branch.jaxpr) for branch in params["branches"]), key=floor)
    if inner := [getattr(value, "jaxpr", value) for value in params.values() if hasattr(value, "eqns")]:
        counts = sum(map(operations, inner), Counter())
        return Counter({kind: count * params.get("length", 1) for kind, count in counts.items()})
    if not equation.invars:
        return Counter()
    first, result = equation.invars[0].aval, equation.outvars[0].aval
    if name == "random_bits":
        return Counter(random=result.size)
    if name == "dot_general":
        summed = math.prod(first.shape[axis] for axis in params["dimension_numbers"][0][0])
        return Counter(arithmetic=2 * result.size * summed)
    if name in ("cholesky", "lu", "triangular_solve"):
        return Counter(arithmetic=result.size * first.shape[-1] * {"cholesky": 1 / 3, "lu": 2 / 3}.get(name, 1))
    if name in ARITHMETIC or name == "reduce_sum":
        return Counter(arithmetic=max(first.size, result.size))
    return Counter(special=result.size * (name in SPECIAL))


def by_block(sampling: Sampling, points: int) -> Iterator[tuple[str, float, float]]:
    """Each block's and move's name, and its seconds and floor for a sweep, run alone from a chain's own states."""
    point, states = sampling._planner.point, []
    for _ in range(points):
        sampling.advance(sampling.drawn + 1)
        states.append(sampling._program.opened(sampling._chains[0].state).z)
    items = stack(states), np.arange(points)

    def measured(step: Callable[..., Any], share: float = 1) -> tuple[float, float]:
        def one(item: Any) -> Any:
            before = point.at(item[0])
            after = step(before, jax.random.key(item[1], impl="philox4x32"))
            return {name: value for name, value in after.items() if value is not before.values[name]}

        least = floor(operations(jax.make_jaxpr(one)((states[0], 0)).jaxpr))
        call, held = compiled(partial(lax.map, one), items), jax.device_put(items)
        return share * cpu_seconds(lambda: call(held)) / points, share * least

    for update in sampling._assignment.updates:
        name = f"{update.block.method}: {update.block.site}"
        yield name, *measured(lambda at, key, update=update: sweep(at, [update], key)[0].values, 1 / update.block.every)
    for move in sampling._moves:
        if not is_search(move):
            yield (
                move.name,
                *measured(lambda at, key, m=move: attempt(m, at, *jax.random.split(key))[0], 1 / move.every),
            )
