"""One fit's chains: plan them, advance them, and check the plan again at their draws."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from macrozoo.data.notices import notice
from macrozoo.kernels.errors import Message
from macrozoo.kernels.infer.labels import is_symmetric
from macrozoo.kernels.infer.sampler import Sampler
from macrozoo.kernels.infer.tempering import Tempered, TemperedState
from macrozoo.kernels.trace.fingerprint import fingerprinted
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.trace.structure import latent_shapes
from macrozoo.kernels.trace.validity import DensityCheck
from macrozoo.kernels.trees import evenly_spaced, gathered, join, stack
from macrozoo.running.chain import Chain
from macrozoo.running.chains import run, spread
from macrozoo.running.journal import Evidence, Journal
from macrozoo.running.ladder import require_proper
from macrozoo.running.legs import Leg, Steps, alone
from macrozoo.running.planning import make_labels, make_moves, make_planner, make_sampler
from macrozoo.running.posterior import LabellingRule, Posterior, Readout
from macrozoo.running.program import Program
from macrozoo.running.progress import Reporter
from macrozoo.running.request import Request
from macrozoo.running.schedule import Schedule, Search

# Draws at which the plan is checked again, for the zoo's own function and for an edited one.
_AUDITED = {False: 32, True: 512}
_BLOCK_BYTES = 8_000_000


class Sampling:
    """`journal` is called once the model is known to have a plan, so that a mistake leaves nothing on disk."""

    def __init__(
        self,
        request: Request,
        method: str,
        schedule: Schedule,
        devices: Sequence[Any],
        reporter: Reporter,
        journal: Callable[[], Journal] | None = None,
    ) -> None:
        self._request, self._schedule, self._devices, self._reporter = request, schedule, devices, reporter
        self._device = devices[0].platform if devices else "cpu"
        if schedule.tempering and not schedule.lowest_power:
            require_proper(request)
        reporter.say(f"Planning the sampler for {request.definition.name}.")
        known = replace(request, point=fingerprinted(request.point, latent_shapes(request.sites)))
        self._planner = planner = make_planner(known, method, schedule.lowest_power if schedule.tempering else None)
        self._check = DensityCheck(planner.point) if request.edited else lambda points: None
        points = planner.probes(self._check)
        self._labels = labels = make_labels(request, planner, points)
        self._readout = Readout(request, planner, labels)
        # Tempering throughout takes the place of a tempered start.
        self._annealed = request.problem.tempered and not schedule.tempering
        self._assignment, self._moves = planner.assign(points), make_moves(request, planner, points)
        self._evidence = Evidence(points, labels is None or is_symmetric(planner, labels, points))
        self.journal = journal() if journal else None
        if self.journal:
            self._evidence = self.journal.evidence(self._evidence, planner.scatterer.terms, self._device)
        if self._evidence.revisions:
            points = self._evidence.points
            self._assignment, self._moves = planner.assign(points), make_moves(request, planner, points)
        self._compiled = False
        self._begin()
        for change in self.changes:
            notice(change)

    @property
    def changes(self) -> list[str]:
        """What a reader must know, if the run began under a version with another sampler."""
        inherited = [chain.inherited for chain in self._chains if chain.inherited is not None]
        if not inherited:
            return []
        return [
            Message(
                "changed sampler",
                f"The sampler has changed since this run began. Its chains keep their first {sum(inherited):,} draws "
                "in all, and warm up again from their last values, under the prior that the run began with.",
            )
        ]

    @property
    def schedule(self) -> Schedule:
        """If a search is cut short, its `thin` is the least that spans the sweeps so far."""
        if (schedule := self._schedule).search != Search.OPEN:
            return schedule
        return replace(schedule, thin=next(k for k in schedule.thins if k * schedule.draws >= self._reached))

    @property
    def device(self) -> str:
        """The kind that made the latest sweeps."""
        return self._chains[0].device or self._device

    @property
    def drawn(self) -> int:
        """How many draws every chain has."""
        return self._reached // self.schedule.thin

    @property
    def _reached(self) -> int:
        return int(self._schedule.place(min(chain.draws for chain in self._chains)))

    def has(self, draws: int) -> bool:
        return self._reached >= draws * self._schedule.thin

    def lengthen(self, thin: int) -> None:
        """Take a search on to a larger `thin`."""
        if self.journal:
            self.journal.lengthen(thin)
        for chain in self._chains:
            chain.keep_only(self._schedule.still_wanted(), self._schedule, self._program.row)
        self._schedule = replace(self._schedule, thin=thin)

    def advance(self, draws: int, deadline: float = math.inf) -> None:
        alone(self.advancing(draws, deadline))

    def advancing(self, draws: int, deadline: float = math.inf, figures: str = "") -> Steps[None]:
        """The progress bar shows the `figures`."""
        if not self.has(draws) and time.monotonic() < deadline:
            schedule = replace(self._schedule, draws=draws)
            yield Leg(self._program, self._chains, schedule, partial(self._sample, schedule, deadline, figures))

    def _sample(self, schedule: Schedule, deadline: float, figures: str) -> None:
        done = sum(min(chain.sweeps, schedule.sweeps) for chain in self._chains)
        if not self._compiled:
            self._reporter.say("Compiling.")
            for lane in self._lanes:
                lane.compile()
            self._compiled = True
        with self._reporter.bar(schedule.chains * schedule.sweeps, done, figures) as report:
            run(self._lanes, dict.fromkeys(self._chains, schedule), report, deadline)

    def audit(self, count: int) -> LabellingRule | None:
        """An edit may show only where the posterior lies. If the plan fails there, the chains start again.

        Points are only ever added, so blocks only ever drop out.
        """
        request, planner, labels, before = self._request, self._planner, self._labels, self._evidence
        edited = request.point.model is not request.definition.function
        audited = self._scattered(count, _AUDITED[edited])
        self._check(evenly_spaced(audited, planner.scatterer.count))
        points = join([before.points, audited, *(self._replicas() if edited else ())])
        assignment, moves = planner.assign(points), make_moves(request, planner, points)

        def everywhere(holds: Callable[[Values], bool]) -> bool:
            every = edited and not self._readout.transient
            return all(holds(block[0][0]) for block in self._blocks(count)) if every else holds(audited)

        symmetric = before.symmetric and (labels is None or everywhere(lambda x: is_symmetric(planner, labels, x)))
        found = assignment.updates, len(moves), symmetric
        if found == (self._assignment.updates, len(self._moves), before.symmetric):
            canonical = everywhere(self._readout.is_canonical)
            return self._readout.labelling_rule(self._assignment, moves, symmetric, canonical, audited, self._annealed)
        self._reporter.say("The plan does not hold where the draws lie. Sampling again with a plan that does.")
        self._assignment, self._moves = assignment, moves
        self._evidence = Evidence(points, symmetric, before.revisions + 1)
        if self.journal:
            self.journal.revise(self._evidence, planner.scatterer.terms, self._device)
        self._begin()
        return None

    def posterior(self, count: int, labelling_rule: LabellingRule) -> Posterior:
        stored = gathered(self._blocks(count), count * len(self._chains))
        return self._readout.posterior(stored, labelling_rule)

    def parts(self, count: int, labelling_rule: LabellingRule) -> Iterator[Posterior]:
        """The same, a stretch of one chain at a time."""
        part = None
        for block in self._blocks(count):
            yield (part := self._readout.posterior(block, labelling_rule, part))

    def _begin(self) -> None:
        planner, schedule, evidence = self._planner, self._schedule, self._evidence
        swapped = None if evidence.symmetric else self._labels
        sampler: Any = partial(make_sampler, planner.point, self._assignment, swapped, self._moves, self._annealed)
        if schedule.tempering:
            ladder = schedule.tempering, schedule.lowest_power, bool(self._devices)
            sampler = partial(_tempered, sampler, planner.point, *ladder)
        # A chain's start and random numbers depend on the seed and its own number, not on how many others run.
        generators = [np.random.default_rng([schedule.seed, chain]) for chain in range(schedule.chains)]
        seeds = [rng.integers(2**32, size=2, dtype=np.uint32) for rng in generators]
        start = cache(lambda leader: planner.scatterer.start(generators[leader]))
        starts = [(seed, start(schedule.leader(chain))) for chain, seed in enumerate(seeds)]
        program = Program(sampler, planner.point, schedule.warmup, starts[0][1], self._readout.keep)
        self._program, self._chains = program, [Chain(number, *start) for number, start in enumerate(starts, 1)]
        if self.journal:
            terms = planner.scatterer.terms
            self._chains = [self.journal.kept(c, evidence, program, terms, schedule) for c in self._chains]
        self._lanes, self._compiled = spread(dict.fromkeys(self._chains, program), self._devices), False

    def _blocks(self, count: int) -> Iterator[Any]:
        size = max(1, _BLOCK_BYTES // self._program.row_bytes)
        for chain in self._chains:
            for start in range(0, count, size):
                yield self._program.unpacked(self._read(chain, start, min(start + size, count)))

    def _read(self, chain: Chain, start: int, stop: int) -> np.ndarray:
        return chain.at(self.schedule.thin * np.arange(start, stop + 1), self._schedule, self._program.row)

    def _replicas(self) -> list[Values]:
        """Where each tempered chain's replicas stand. A block that is wrong at any of them spoils the draws."""
        states = [self._program.opened(chain.state) for chain in self._chains]
        most = self._planner.scatterer.count // 2
        return [evenly_spaced(state.replicas.z, most) for state in states if isinstance(state, TemperedState)]

    def _scattered(self, count: int, most: int) -> Values:
        """Every site, at draws from all along the chains."""
        if self._readout.transient:
            whole = [z for chain in self._chains for z in (*chain.whole, self._program.opened(chain.state).z)]
            return evenly_spaced(stack(whole), most)
        places = np.unique(np.linspace(0, len(self._chains) * count - 1, most).astype(int))
        rows = [self._read(self._chains[place // count], place % count, place % count + 1) for place in places]
        return self._program.unpacked(np.concatenate(rows))[0][0]


def _tempered(sampler: Callable[[], Sampler], point: Point, replicas: int, lowest: float, vectorised: bool) -> Tempered:
    return Tempered(sampler(), point, replicas, lowest, vectorised)
