"""What several benchmarks share."""

from typing import Any

from macrozoo.kernels.compiling import stack
from macrozoo.running.chains import Chain, Schedule, run, spread
from macrozoo.running.program import Program


def sampled(program: Program, starts: list[Any], schedule: Schedule) -> Any:
    """Each site's draws, as (chain, draw, ...)."""
    chains = [Chain(number, *start) for number, start in enumerate(starts, 1)]
    run(spread(program, chains), schedule)
    return stack([program.unpacked(chain.read(0, schedule.draws))[0] for chain in chains])
