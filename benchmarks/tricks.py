"""What each use of the compiler's options and of JAX's internals gains, found by turning it off.

    python benchmarks/tricks.py ms_svar [TRICK ...]

It prints the CPU time that a sweep takes to compile and to run, over that with every trick on. One stays while it
gains a fifth in either for some model. The splitting of LAPACK's batches is not here, since it prevents a hang.
"""

import sys
import time
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from harness import cpu_seconds, one_chain, planned, simulated

from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.xla import compiling
from macrozoo.kernels.xla.prng import PHILOX
from macrozoo.running.program import CHUNK, Program


def without_option(name: str, _: Program) -> AbstractContextManager[Any]:
    return patch.object(compiling, "_accepted", lambda: {k: v for k, v in compiling._CPU.items() if k != name})


TRICKS = {
    **{name: partial(without_option, name) for name in compiling._CPU},
    "logarithms": lambda _: patch.object(compiling, "vectorise_logs", lambda program: program),
    "loops": lambda _: patch.object(compiling, "join_loops", lambda program: program),
    "philox": lambda program: patch.object(program, "_generator", PHILOX),
}


def main(name: str, *tricks: str) -> None:
    data, options = simulated(name)
    with numerics():
        sampling = planned(name, data, **one_chain(name), **options)
        program, sweeps = sampling._program, np.full(CHUNK, 4) * (np.arange(CHUNK) < (2 if name == "tvp_gvar" else 20))

        def measured(setting: AbstractContextManager[Any]) -> tuple[float, float]:
            vars(program).pop("advance", None)
            compiling.forget()
            with setting:
                began, advance = time.process_time(), program.advance
                seconds = time.process_time() - began
            sampling.advance(1)
            state = sampling._chains[0].state
            return seconds, cpu_seconds(lambda: advance(state, sweeps)) / sweeps.sum()

        compilation, sweep = measured(nullcontext())
        print(f"{name}: {compilation:.1f} s to compile, and {1000 * sweep:.2f} ms a sweep", flush=True)
        for trick in tricks or TRICKS:
            found = measured(TRICKS[trick](program))
            print(f"  without {trick}: {found[0] / compilation:.2f} and {found[1] / sweep:.2f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
