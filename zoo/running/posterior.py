"""Raw draws, relabelled and read through the law of motion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpyro

from macrozoo.kernels.infer.labels import Labels, same_density
from macrozoo.kernels.infer.plan import Plan
from macrozoo.kernels.infer.planner import Assignment, Planner
from macrozoo.kernels.infer.sampler import Move, is_search
from macrozoo.kernels.trace.point import COMPLETED, Point, Values
from macrozoo.kernels.trace.structure import support_bounds
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.record.motion import LawOfMotion
from macrozoo.record.names import MISSING, MISSING_SIGNAL, PATH, Labelling
from macrozoo.running.request import Request

_NOTES = {
    Labelling.VOLATILITY: "The prior treats regimes alike, so each draw is relabelled: regime 1 is the most volatile.",
    Labelling.RARITY: "The prior treats regimes alike, so each draw is relabelled: regime 1 is the rarest.",
    Labelling.PRIOR: (
        "The model treats regimes differently, so they keep your labels, and a Metropolis move swaps them."
    ),
}

_TEMPERED = "The early warm-up brings the likelihood in by degrees, which leads chains out of minor modes."


@dataclass(frozen=True)
class Posterior:
    """Arrays of shape (chain * draw, ...)."""

    sites: Values
    deterministic: Values
    motion: Values
    violations: dict[str, float]
    statistics: Values
    plan: Plan
    labelling: Labelling
    regime_axes: dict[str, tuple[int, ...]]
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class LabellingRule:
    """What is done alike to every draw of a run."""

    plan: Plan
    labelling: Labelling
    canonical: bool


class Readout:
    """Transient sites are too large to store, so a model that has some is read as each draw is made."""

    def __init__(self, request: Request, planner: Planner, labels: Labels | None) -> None:
        self._request, self._planner, self._labels = request, planner, labels
        spec, motion = request.definition.sampler, request.definition.motion
        self.transient = tuple(name for name in spec.transient if name in planner.structure.latent)
        # As arrays, hyperparameters are no part of a program's key.
        arguments = {k: np.array(v) if isinstance(v, float) else v for k, v in request.problem.arguments.items()}
        reader = Reader(planner.point, arguments, motion, spec.hidden, spec.data_bounded, self.transient)
        self.keep, self._read_each = reader.keep, Mapped(reader.read)

    def is_canonical(self, draws: Values) -> bool:
        """Whether the model's way of ordering and signing its sites leaves the density as it is."""
        moved = self._request.definition.sampler.canonical(draws) if self._request.definition.sampler.canonical else {}
        return bool(moved) and same_density(self._planner, draws, {**draws, **moved})

    def labelling_rule(
        self,
        assignment: Assignment,
        moves: Sequence[Move],
        symmetric: bool,
        canonical: bool,
        sample: Values,
        annealed: bool,
    ) -> LabellingRule:
        request = self._request
        labelling = Labelling.NONE if request.regimes == 1 else request.definition.labelling or Labelling.PRIOR
        if self._labels is not None and symmetric:
            volatility = self._volatility(sample)
            # Where an edit gives every regime the same volatility, it cannot tell them apart.
            labelling = (
                Labelling.VOLATILITY
                if volatility is not None and np.ptp(volatility, axis=1).all()
                else Labelling.RARITY
            )
        notes = [*_described(moves), *([_TEMPERED] if annealed else [])]
        notes += [_NOTES[labelling]] if self._labels else []
        return LabellingRule(Plan(list(assignment.plan.values()), notes), labelling, canonical)

    def posterior(self, stored: Any, labelling_rule: LabellingRule, earlier: Posterior | None = None) -> Posterior:
        """Its violations and bounds cover the `earlier` part of the run too."""
        (draws, readings), statistics = stored
        labels, definition = self._labels, self._request.definition
        if labels and labelling_rule.labelling in (Labelling.VOLATILITY, Labelling.RARITY):
            size = self._volatility(draws) if labelling_rule.labelling == Labelling.VOLATILITY else None
            size = -(draws[PATH][..., None] == np.arange(labels.regimes)).sum(axis=1) if size is None else size
            draws = labels.permute_each(draws, np.argsort(-size, axis=1, kind="stable"))
        if labelling_rule.canonical and definition.sampler.canonical:
            draws = {**draws, **definition.sampler.canonical(draws)}
        deterministic, motion, violations, bounds, densities = readings or self._read_each(draws)
        if earlier:
            violations = {
                assumption: np.append(violation, earlier.violations[assumption])
                for assumption, violation in violations.items()
            }
            bounds = {name: map(np.append, ends, earlier.bounds[name]) for name, ends in bounds.items()}
        return Posterior(
            sites=draws,
            deterministic=deterministic,
            motion=motion,
            violations={assumption: float(violation.max()) for assumption, violation in violations.items()},
            statistics={**statistics, **densities},
            plan=labelling_rule.plan,
            labelling=labelling_rule.labelling,
            regime_axes=dict(labels.axes) if labels else {},
            bounds={name: (float(low.min()), float(high.max())) for name, (low, high) in bounds.items()},
        )

    def _volatility(self, draws: Values) -> np.ndarray | None:
        return self._request.definition.motion.volatility(self._read_each(draws)[1])


@dataclass(frozen=True)
class Reader:
    """What is stored and read of one draw."""

    point: Point
    arguments: Mapping[str, Any]
    motion: LawOfMotion
    hidden: tuple[str, ...]
    data_bounded: tuple[str, ...]
    transient: tuple[str, ...]

    def keep(self, values: Values) -> tuple[Values, tuple[Values, ...]]:
        kept = {name: value for name, value in values.items() if name not in self.transient}
        return kept, self.read(values) if self.transient else ()

    def read(self, values: Values) -> tuple[Values, ...]:
        point = self.point.at(values)
        with numpyro.validation_enabled(False):
            shown = {k: v for k, v in point.deterministic.items() if k not in self.hidden and COMPLETED not in k}
            supports = {k: point.sites[k].family.support for k in self.data_bounded if k in values}
            bounds = {k: support_bounds(support) for k, support in supports.items() if not np.ndim(values[k])}
            densities = {"lp": point.log_density(), "lp_data": point.log_likelihood()}
            # The arguments are those of the filled data, where the sites of missing values are 0.
            filled = point.at({k: 0 * values[k] for k in (MISSING, MISSING_SIGNAL) if k in values})
            return shown, *self.motion.read(filled, self.arguments), bounds, densities


def _described(moves: Sequence[Move]) -> list[str]:
    names = ", ".join(move.name for move in moves if not is_search(move))
    exact = [f"Joint moves follow the blocks, each tested against the model's density: {names}."] if names else []
    return [*exact, *(f"The early warm-up also tries {move.name}." for move in moves if is_search(move))]
