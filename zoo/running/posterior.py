"""Plan, sample, check the plan again at the draws, and label them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro

from macrozoo.kernels.compiling import Mapped, evenly_spaced, join
from macrozoo.kernels.labels import Labels, LabelSwap, find_labels, is_symmetric, same_density
from macrozoo.kernels.plan import Plan
from macrozoo.kernels.planner import Assignment, Planner
from macrozoo.kernels.point import Values
from macrozoo.kernels.sampler import Move, Sampler, is_search
from macrozoo.kernels.structure import support_bounds
from macrozoo.models.definition import PATH
from macrozoo.running.chains import Chains, Program, Schedule, run
from macrozoo.running.progress import Reporter
from macrozoo.running.request import Request

# Draws at which the plan is checked again, for the zoo's own function and for an edited one.
_AUDITED = {False: 32, True: 512}

_NOTES = {
    "volatility": "The prior treats regimes alike, so each draw is relabelled: regime 1 is the most volatile.",
    "rarity": "The prior treats regimes alike, so each draw is relabelled: regime 1 is the rarest.",
    "prior": "The model treats regimes differently, so they keep your labels, and a Metropolis move swaps them.",
}

_TEMPERED = "The early warm-up brings the likelihood in by degrees, which leads chains out of minor modes."


@dataclass(frozen=True)
class Posterior:
    """Arrays of shape (chain * draw, ...). `labelling` says what numbers the regimes: a key of `_NOTES`,
    "rule" if the data do, "growth" if a panel's prior does, or "" if there is only one."""

    sites: Values
    deterministic: Values
    motion: Values
    misses: dict[str, float]
    statistics: Values
    plan: Plan
    labelling: str
    regime_axes: dict[str, tuple[int, ...]]
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)


def make_planner(request: Request, sampler: str) -> Planner:
    arguments = {**request.problem.arguments, "regimes": request.regimes}
    return Planner(request.point, request.definition.blocks, sampler, partial(request.definition.guess, arguments))


def sample_posterior(request: Request, sampler: str, schedule: Schedule, reporter: Reporter) -> Posterior:
    reporter.say(f"Planning the sampler for {request.definition.name}.")
    planner = make_planner(request, sampler)
    points = planner.probes()
    labels = _labels(request, planner, points)
    assignment, symmetric = planner.assign(points), labels is None or is_symmetric(planner, labels, points)
    moves = make_moves(request, planner, points)
    transient = set(request.definition.transient) & set(planner.structure.latent)
    edited = request.point.model is not request.definition.function

    def read(values: Values) -> tuple[Values, ...]:
        point = planner.point.at(values)
        with numpyro.validation_enabled(False):
            shown = {k: v for k, v in point.deterministic.items() if k not in request.definition.hidden}
            supports = {k: point.sites[k].family.support for k in request.definition.data_bounded if k in values}
            bounds = {k: support_bounds(support) for k, support in supports.items() if not np.ndim(values[k])}
            return shown, *request.definition.motion.read(point, request.problem.arguments), bounds

    def digest(values: Values) -> tuple[Values, tuple[Values, ...]]:
        return {name: value for name, value in values.items() if name not in transient}, read(
            values
        ) if transient else ()

    # An edit may show only where the posterior lies. Points are only ever added, so blocks only ever drop out.
    while True:
        kernel = make_sampler(planner, assignment, None if symmetric else labels, moves, request.problem.tempered)
        chains = _sample(planner, kernel, schedule, reporter, digest)
        (draws, readings), statistics, whole = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), tuple(chains))
        audited = evenly_spaced(whole if transient else draws, _AUDITED[edited])
        points = join([points, audited])
        revised, kept = planner.assign(points), make_moves(request, planner, points)
        still = symmetric and (labels is None or is_symmetric(planner, labels, draws if edited else audited))
        if revised.updates == assignment.updates and still == symmetric and len(kept) == len(moves):
            break
        reporter.say("The plan does not hold where the draws lie. Sampling again with a plan that does.")
        assignment, symmetric, moves = revised, still, kept

    readout = Mapped(read)
    labelling = "rule" if request.definition.regime_names else "" if labels is None else "prior"
    labelling = "growth" if request.definition.panel and request.regimes > 1 else labelling
    if labels is not None and symmetric:
        volatility = request.definition.motion.volatility(readout(draws)[1])
        # Where an edit gives every regime the same volatility, it cannot tell them apart.
        labelling = "volatility" if volatility is not None and np.ptp(volatility, axis=1).all() else "rarity"
        if volatility is None or labelling == "rarity":
            volatility = -(draws[PATH][..., None] == np.arange(labels.regimes)).sum(axis=1)
        draws = labels.permute_each(draws, np.argsort(-volatility, axis=1, kind="stable"))
    canonical = request.definition.canonical(draws) if request.definition.canonical else {}
    if canonical and same_density(planner, draws, {**draws, **canonical}):
        draws = {**draws, **canonical}
    deterministic, motion, misses, bounds = readings or readout(draws)
    notes = [*_described(moves), *[_TEMPERED] * request.problem.tempered]
    return Posterior(
        sites=draws,
        deterministic=deterministic,
        motion=motion,
        misses={claim: float(miss.max()) for claim, miss in misses.items()},
        statistics=statistics,
        plan=Plan(list(assignment.plan.values()), [*notes, *([_NOTES[labelling]] if labels else [])]),
        labelling=labelling,
        regime_axes=dict(labels.axes) if labels else {},
        bounds={name: (float(low.min()), float(high.max())) for name, (low, high) in bounds.items()},
    )


def _labels(request: Request, planner: Planner, points: Values) -> Labels | None:
    if request.regimes == 1 or request.definition.regime_names or request.definition.panel:
        return None
    known = {
        name: tuple(axis for axis, dim in enumerate(dims) if dim.endswith("regime"))
        for name, dims in request.dims.items()
        if name in planner.structure.latent
    }
    return find_labels(planner, PATH, request.regimes, known, points)


def make_moves(request: Request, planner: Planner, points: Values) -> tuple[Move, ...]:
    return request.definition.moves(planner, request.problem.arguments, points) if request.definition.moves else ()


def _described(moves: Sequence[Move]) -> list[str]:
    names = ", ".join(move.name for move in moves if not is_search(move))
    exact = [f"Joint moves follow the blocks, each tested against the model's density: {names}."] * bool(names)
    return [*exact, *(f"The early warm-up also tries {move.name}." for move in moves if is_search(move))]


def make_sampler(
    planner: Planner, assignment: Assignment, swapped: Labels | None, moves: Sequence[Move] = (), tempered: bool = False
) -> Sampler:
    if swapped is None:
        return Sampler(planner.point, assignment, moves, tempered)
    blocks = [update.block for update in assignment.updates]
    redrawn = [block for block in blocks if block.normalised and set(block.sites) <= set(swapped.axes)]
    return Sampler(planner.point, assignment, [*moves, LabelSwap(swapped, redrawn)], tempered)


def _sample(
    planner: Planner, sampler: Sampler, schedule: Schedule, reporter: Reporter, keep: Callable[[Values], Any]
) -> Chains:
    # A chain's start and random numbers depend on the seed and its own number, not on how many others run.
    generators = [np.random.default_rng([schedule.seed, chain]) for chain in range(schedule.chains)]
    starts = [(rng.integers(2**32, size=2, dtype=np.uint32), planner.scatterer.start(rng)) for rng in generators]
    reporter.say("Compiling.")
    program = Program(sampler, planner.point, schedule.warmup, starts[0][1], keep)
    with reporter.bar(schedule.chains, schedule.sweeps) as advance:
        return run(program, starts, schedule, advance)
