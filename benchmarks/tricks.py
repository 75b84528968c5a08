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

import jax
import numpy as np
from harness import one_chain, planned, simulated

from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.xla import compiling
from macrozoo.kernels.xla.prng import PHILOX
from macrozoo.running.program import CHUNK

ROUNDS = 15


def without_option(name: str) -> AbstractContextManager[Any]:
    return patch.object(compiling, "_accepted", lambda: {k: v for k, v in compiling._CPU.items() if k != name})


TRICKS = {
    **{name: partial(without_option, name) for name in compiling._CPU},
    "loops": lambda: patch.object(compiling, "join_loops", lambda program: program),
    "philox": lambda: patch("macrozoo.running.program.COMPACT_PHILOX", PHILOX),
}


def main(name: str, *tricks: str) -> None:
    jax.config.update("jax_enable_compilation_cache", False)
    data, options = simulated(name)
    with numerics():
        sampling = planned(name, data, **one_chain(name), **options)
        program, compiled, compilation = sampling._program, {}, {}
        for trick in ("", *(tricks or TRICKS)):
            vars(program).pop("advance", None)
            compiling.forget()
            with TRICKS[trick]() if trick else nullcontext():
                began, compiled[trick] = time.process_time(), program.advance
                compilation[trick] = time.process_time() - began
        sampling.advance(1)
        state, sweeps = sampling._chains[0].state, 4 * (np.arange(CHUNK) < (1 if name == "tvp_gvar" else 5))

        def seconds(trick: str) -> float:
            began = time.process_time()
            jax.block_until_ready(compiled[trick](state, sweeps))
            return (time.process_time() - began) / sweeps.sum()

        # In alternating rounds, since the machine's speed drifts by more than the differences.
        times = np.array([[seconds(trick) for trick in compiled] for _ in range(ROUNDS)])
    print(f"{name}: {compilation['']:.1f} s to compile, and {1000 * np.median(times[:, 0]):.2f} ms a sweep")
    for trick, ratio in list(zip(compiled, np.median(times / times[:, :1], axis=0), strict=True))[1:]:
        print(f"  without {trick}: {compilation[trick] / compilation['']:.2f} and {ratio:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
