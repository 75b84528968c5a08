"""Weigh a fit's modes by their evidence, and find its marginal likelihood."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr
from jax import Array
from scipy.special import logsumexp, softmax

from macrozoo.analysis import ladder, weights
from macrozoo.analysis.modes import DENSITIES
from macrozoo.kernels.blocks.single import possible_values
from macrozoo.kernels.errors import InputError, Message, NotApplicable
from macrozoo.kernels.infer.bridge import Evidence, Symmetry, evidences
from macrozoo.kernels.infer.reduced import Reduced
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.trace.starts import prior_draw
from macrozoo.kernels.trees import evenly_spaced, join, take
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.definition import analysed, definition_of
from macrozoo.record.names import MODE, Labelling
from macrozoo.record.record import Record
from macrozoo.running.planning import make_labels, make_planner
from macrozoo.running.posterior import Readout
from macrozoo.running.progress import Reporter
from macrozoo.running.refitting import fitted_task
from macrozoo.running.request import Request
from macrozoo.running.schedule import CHAINS, DRAWS, Schedule, Search
from macrozoo.running.task import RunOptions

_MOST_VISITS, _MOST_REGIMES, _LONGER = 64, 5, 4
# A truncation's constant is estimated from rounds of so many draws of the prior, until enough of them pass.
_ROUND, _ROUNDS, _PASSING = 10_000, 30, 1000
_CURE = "Fit more draws, or more thinly; or try tempering=32, or a firmer prior."


class UnknownWeights(NotApplicable):
    pass


@dataclass(frozen=True)
class _Mode:
    record: Record
    evidence: Evidence
    marks: dict[str, Any]


def _contending(groups: list[list[_Mode]]) -> list[list[_Mode]]:
    """Each group without its modes that are negligible beside those of all."""
    flags = iter(weights.contenders([mode.evidence for modes in groups for mode in modes]))
    return [[mode for mode in modes if next(flags)] for modes in groups]


class _Scales:
    """Call everything under `numerics`."""

    def __init__(self, record: Record, seed: int, progress: bool) -> None:
        self._record, self._seed, self._reporter = record, seed, Reporter(progress)
        self._rng, spec = np.random.default_rng([seed, record.settings["seed"]]), definition_of(record).sampler
        self._task = fitted_task(record)
        self._request = request = self._task.quiet_request()
        self._latent = [name for name, site in request.sites.items() if site.latent]
        if unstored := [name for name in self._latent if name in spec.transient]:
            raise NotApplicable(f"its draws of {unstored[0]!r} are too large to store, so no bridge can be built.")
        self._planner = planner = make_planner(request, "gibbs")
        probes, self._sample = planner.probes(), evenly_spaced(record.draws(self._latent), 32)
        points = join([probes, self._sample])
        self._reduced = Reduced(planner, planner.assign(points), points, spec.integrable)
        labels = make_labels(request, planner, probes)
        if record.labelling not in (Labelling.VOLATILITY, Labelling.RARITY):
            labels = None
        if labels and labels.regimes > _MOST_REGIMES:
            raise NotApplicable(f"over {_MOST_REGIMES} regimes have too many renamings.")
        self._symmetry = Symmetry(labels)
        if Readout(request, planner, labels).is_canonical(points):
            copies = spec.log_copies(request.problem.arguments) if spec.log_copies else 0.0
            found = Symmetry(labels, spec.canonical, copies)
            self._symmetry = found if found.is_canonical(self._sample).all() else self._symmetry

    def modes(self) -> list[_Mode]:
        """Each value of the small discrete sites gets a short run, and then a whole one unless it is negligible.

        A mode that few chains found may need a longer one still, for its bridge to overlap.
        """
        if len(visits := list(self._visits())) == 1:
            return self._weighed(self._record)
        whole = self._schedule()
        short = replace(whole, draws=min(whole.draws, DRAWS), thin=1, search=Search.NONE)
        found = [self._visited(values, short) for values in visits]
        for index, contending in enumerate(_contending(found)):
            if contending and short != whole:
                found[index] = self._visited(visits[index], whole)
        if not weights.are_known([mode.evidence for modes in found for mode in modes]):
            for index, contending in enumerate(_contending(found)):
                if any(math.isnan(mode.evidence.log) for mode in contending):
                    # The seed stays, so that the chains find the same modes again.
                    thin = contending[0].record.settings["thin"]
                    longer = replace(whole, draws=_LONGER * whole.draws, thin=thin, search=Search.NONE)
                    found[index] = self._visited(visits[index], longer)
        return list(itertools.chain(*found))

    def _schedule(self) -> Schedule:
        """The fit's own, but that it is never tempered, and its chains are long."""
        given, seed = self._task.schedule, int(self._rng.integers(2**31))
        if given.search or given.superchains:
            chains = CHAINS if given.superchains else given.chains
            return Schedule(DRAWS, given.warmup, chains, 1, seed, search=Search.OPEN)
        return Schedule(given.draws, given.warmup, given.chains, given.thin, seed)

    def _visits(self) -> Iterator[dict[str, int]]:
        point, choices = self._planner.point.at(take(self._sample, 0)), {}
        for name in self._reduced.rough:
            with suppress(NotApplicable):
                options = np.asarray(possible_values(point.sites[name]))
                tried = self._planner.scatterer.terms
                densities = [tried({**self._sample, name: 0 * self._sample[name] + v})[name] for v in options]
                choices[name] = options[np.isfinite(densities).any(axis=1)].tolist()
        if (count := math.prod(map(len, choices.values()))) > _MOST_VISITS:
            raise NotApplicable(
                f"{' and '.join(choices)} take {count:,} values, and at most {_MOST_VISITS} are visited."
            )
        return (dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values()))

    def _visited(self, values: dict[str, int], schedule: Schedule) -> list[_Mode]:
        self._reporter.say(f"Sampling with {', '.join(f'{name} = {value}' for name, value in values.items())}.")
        held = {name: dist.Delta(jnp.asarray(np.array(value))) for name, value in values.items()}
        task = replace(self._task, priors={**(self._task.priors or {}), **held}, schedule=schedule, sampler="gibbs")
        record = task.quietly(RunOptions()).record
        like, groups = record.statistics["lp"], dict(record.groups)
        groups["posterior"] = record.posterior.assign({k: xr.full_like(like, v, int) for k, v in values.items()})
        record = replace(record, groups=groups)
        terms = self._planner.scatterer.terms(record.draws(self._latent))
        prior = np.sum([terms[name] for name in values], axis=0).reshape(like.shape)
        return self._weighed(
            replace(record, groups={**groups, "sample_stats": record.statistics.assign(lp=like + prior)})
        )

    def _weighed(self, record: Record) -> list[_Mode]:
        # Draws from a lesser mode, which a chain has since left, would drag the greater one's evidence down.
        partition = analysed(record).partition(within_chains=True)
        parts = [partition.part(number + 1) for number in range(len(partition))]
        draws, shift = [part.draws(self._latent) for part in parts], self._request.problem.log_jacobian
        found = evidences(self._reduced, draws, self._symmetry, self._rng, ladder.standard_error)
        found = [each._replace(log=each.log + shift, low=each.low + shift, high=each.high + shift) for each in found]
        # A stay too short to give even bounds, in a place that every chain then left, is more of the warm-up.
        kept = [k for k, each in enumerate(found) if each.high < math.inf or k + 1 in partition.labels.values[:, -1]]
        return [_Mode(parts[k], found[k], partition.marks(k + 1)) for k in kept]


def weighed(record: Record, seed: int = 0, progress: bool = False) -> Record:
    """Raises `UnknownWeights` rather than guess."""
    seed = whole_number("seed", seed, 0)
    if MODE in record.settings:
        raise InputError("These are the draws of one mode. Use the whole fit that they came from.")
    if record.weighed:
        return record
    fitted_task(record)
    try:
        with numerics():
            modes = _Scales(record, seed, progress).modes()
    except NotApplicable as refusal:
        raise UnknownWeights(f"The modes' weights are unknown: {refusal} Try tempering, or a firmer prior.") from None
    if not weights.are_known(found := [mode.evidence for mode in modes]):
        raise UnknownWeights(
            f"The modes' weights are unknown, because the bridge does not overlap. {_bounds(found)} {_CURE}"
        )
    table = weights.described(found).sort_values("probability", ascending=False, kind="stable")
    parts = [modes[index].record for index in table.index]
    # Beside the evidence, a density would only mislead.
    shown = [k for k in modes[0].marks if k not in DENSITIES.values() and all(k in mode.marks for mode in modes)]
    rows = [row | {k: modes[index].marks[k] for k in shown} for index, row in table.to_dict("index").items()]
    return weights.mixture(record, parts, rows, np.random.default_rng(seed))


def _bounds(found: list[Evidence]) -> str:
    spans = [f"{each.low:,.0f} to {each.high:,.0f}" if math.isfinite(each.low) else "no bounds" for each in found]
    return f"Their log evidences are known only so far: {'; '.join(spans)}."


def marginal_likelihood(record: Record, seed: int = 0, progress: bool = False) -> tuple[pd.Series, list[str]]:
    """With any doubts about it. It is NaN, with an infinite error, where it is unknown."""
    if ladder.reaches_prior(record):
        return ladder.marginal_likelihood(record), list(ladder.doubts(record))
    with numerics():
        constant, its_error = _prior_constant(fitted_task(record).quiet_request(), whole_number("seed", seed, 0))
    try:
        log, error = weights.total(weights.table(weighed(record, seed, progress)))
        cause = f"The bridge does not overlap. {_CURE}"
    except UnknownWeights as refusal:
        log, error, cause = math.nan, math.inf, str(refusal)
    if math.isnan(constant):
        cause = f"Too few of {_ROUND * _ROUNDS:,} draws of the prior pass its truncation. Try tempering=32."
    found = pd.Series({ladder.ESTIMATE: log - constant, ladder.ERROR: math.hypot(error, its_error)})
    doubt = Message("unknown evidence", f"The marginal likelihood is unknown. {cause}")
    return found, [doubt] if math.isnan(log - constant) else []


def _prior_constant(request: Request, seed: int) -> tuple[float, float]:
    """The log of the prior's mass under its factors, and the error of that."""
    latent = [name for name, site in request.sites.items() if site.latent]
    factors = [name for name, site in request.sites.items() if site.factor]

    def passing(number: Array) -> Array:
        return request.point.at(prior_draw(request.point, latent, jax.random.key(number))).log_density(factors)

    try:
        jax.eval_shape(passing, np.array(0))
    except InputError as error:
        raise InputError(f"A marginal likelihood needs a proper prior. {error}") from None
    if not factors:
        return 0.0, 0.0
    drawn, rng, logs, effective = Mapped(passing, 500), np.random.default_rng(seed), np.zeros(0), 0.0
    while effective < _PASSING and len(logs) < _ROUND * _ROUNDS:
        logs = np.r_[logs, np.nan_to_num(drawn(rng.integers(2**62, size=_ROUND)), nan=-np.inf, neginf=-np.inf)]
        effective = 1 / (softmax(logs) ** 2).sum() if np.isfinite(logs).any() else 0.0
    if effective < 5:
        return math.nan, math.inf
    return logsumexp(logs) - math.log(len(logs)), math.sqrt(max(1 / effective - 1 / len(logs), 0))
