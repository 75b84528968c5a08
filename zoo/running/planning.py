"""From a request to a sampler: its planner, its moves, and which axes run over regimes."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from macrozoo.kernels.infer.labels import Labels, LabelSwap, find_labels
from macrozoo.kernels.infer.planner import Assignment, Planner
from macrozoo.kernels.infer.sampler import Move, Sampler
from macrozoo.kernels.trace.point import Values
from macrozoo.record.names import PATH
from macrozoo.running.request import Request

_TESTED = np.array([1, 0.5, 0, 0.8, 0.01, 1, 0.2])


def make_planner(request: Request, sampler: str, lowest_power: float | None = None) -> Planner:
    """`lowest_power` is given if the fit is tempered."""
    initial_values = partial(
        request.definition.sampler.initial_values, {**request.problem.arguments, "regimes": request.regimes}
    )
    powers = () if lowest_power is None else lowest_power + (1 - lowest_power) * _TESTED
    return Planner(request.point, request.definition.sampler.blocks, sampler, initial_values, list(powers))


def make_labels(request: Request, planner: Planner, points: Values) -> Labels | None:
    if request.regimes == 1 or request.definition.labelling is not None:
        return None
    known = {
        name: tuple(axis for axis, dim in enumerate(dims) if dim.endswith("regime"))
        for name, dims in request.dims.items()
        if name in planner.structure.latent
    }
    return find_labels(planner, PATH, request.regimes, known, points)


def make_moves(request: Request, planner: Planner, points: Values) -> tuple[Move, ...]:
    return (
        request.definition.sampler.moves(planner, request.problem.arguments, points)
        if request.definition.sampler.moves
        else ()
    )


def make_sampler(
    planner: Planner, assignment: Assignment, swapped: Labels | None, moves: Sequence[Move] = (), tempered: bool = False
) -> Sampler:
    if swapped is None:
        return Sampler(planner.point, assignment, moves, tempered)
    blocks = [update.block for update in assignment.updates]
    redrawn = [block for block in blocks if block.normalised and set(block.sites) <= set(swapped.axes)]
    return Sampler(planner.point, assignment, [*moves, LabelSwap(swapped, redrawn)], tempered)
