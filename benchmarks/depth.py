"""How many steps of a sweep must run one after another, counted from the traced program. It needs no GPU.

    python benchmarks/depth.py [--models NAME ...] [--longer] [--profile]

A step is one turn of an innermost loop. Loops are added up, as a device runs them in turn. One whose length depends on
the data counts once, and their number is given. A library's routine, or an unrolled loop, counts nothing.
The range is from a sweep with no occasional work to one with all of it, the warm-up's included.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import jax
import numpy as np
from harness import SIZES, simulated
from jax.extend.core import Jaxpr
from jax.extend.source_info_util import summarize
from jax.interpreters.partial_eval import dce_jaxpr

from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.xla.hardware import emulating_accelerator
from macrozoo.running.planning import make_moves, make_planner, make_sampler
from macrozoo.running.program import Program, clock
from macrozoo.running.task import Task
from macrozoo.running.vectorised import vectorised


def count(program: Jaxpr, branch: Callable[..., Any]) -> tuple[Counter, int]:
    """Steps by the line that makes them, and loops of unknown length. `branch` is `min` or `max`."""
    steps, unknown = Counter(), 0
    for equation in program.eqns:
        name, params = equation.primitive.name, equation.params
        held = [each for value in params.values() for each in (value if isinstance(value, tuple) else (value,))]
        inner = [count(getattr(each, "jaxpr", each), branch) for each in held if hasattr(each, "eqns")]
        if name == "cond":
            inner = [branch(inner, key=lambda found: found[0].total())]
        elif name == "custom_linear_solve":  # Of its four programs, only this one is run.
            inner = [count(params["jaxprs"].solve.jaxpr, branch)]
        within, turns = sum((found[0] for found in inner), Counter()), params["length"] if name == "scan" else 1
        if not within and (name == "while" or (name == "scan" and params["unroll"] < turns)):
            within = Counter([summarize(equation.source_info).rpartition("/")[2]])
        steps += Counter({line: turns * number for line, number in within.items()})
        unknown += turns * sum(found[1] for found in inner) + (name == "while")
    return steps, unknown


def traced(program: Program, chains: int) -> Jaxpr:
    """One draw of one sweep, for one chain if `chains` is 0."""
    states = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((chains, *leaf.shape), leaf.dtype), program.shapes)
    given = ((states, {}), clock(program.shapes)) if chains else (program.shapes,)
    found = jax.make_jaxpr(vectorised(program) if chains else program.chunk)(*given, np.ones(1, int)).jaxpr
    return dce_jaxpr(found, [True] * len(found.outvars))[0]


def report(name: str, stretch: int, profile: bool) -> None:
    periods, *rest = SIZES[name]
    data, options = simulated(name, (stretch * periods, *rest))
    with numerics():
        request = Task.of(name, data, options).request()
        planner = make_planner(request, "gibbs")
        points = planner.probes()
        plan = planner.assign(points), None, make_moves(request, planner, points), request.problem.tempered
        start = planner.scatterer.start(np.random.default_rng(0))
        for label, context, chains in (
            ("one chain on a CPU", nullcontext, 0),
            ("one chain on an accelerator", emulating_accelerator, 0),
            ("vectorised on an accelerator", emulating_accelerator, 4),
        ):
            with context():
                sweep = traced(Program(partial(make_sampler, planner.point, *plan), planner.point, 1000, start), chains)
            (least, loops), (most, _) = count(sweep, min), count(sweep, max)
            found = f"{least.total():,} to {most.total():,} steps, and {loops - 1} loops of unknown length in the least"
            print(f"{name}, {stretch * periods} periods, {label}: {found}", flush=True)
    if profile:
        for line, steps in most.most_common(8):
            print(f"  {least[line]:,} to {steps:,}: {line}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", nargs="+", choices=SIZES, default=list(SIZES), metavar="NAME")
    parser.add_argument("--longer", action="store_true", help="also with ten times the periods")
    parser.add_argument("--profile", action="store_true", help="the lines that make most steps")
    given = parser.parse_args()
    for name in given.models:
        for stretch in (1, 10) if given.longer else (1,):
            report(name, stretch, given.profile)


if __name__ == "__main__":
    main()
