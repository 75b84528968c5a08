"""Geweke's (2004) joint-distribution test, in a form with independent replicates.

Each replicate starts from an exact draw of parameters and data, then alternates a sweep with fresh data. A right
sampler leaves that joint distribution as it was. So each replicate's end is compared with its start, and the standard
errors need no estimate of autocorrelation.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro import handlers
from scipy import stats

from macrozoo.kernels.blocks import Block
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.infer.api import planned, require_float64
from macrozoo.kernels.infer.plan import Plan
from macrozoo.kernels.infer.sampler import Sampler
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.trace.point import Model, Point, Values
from macrozoo.kernels.trace.starts import drawn_from, prior_draw
from macrozoo.kernels.trace.structure import describe
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.kernels.xla.prng import PHILOX

_DATA = "_observed_values"
_FALSE_ALARMS = 1e-3
_MOVED = 0.3
_FEWEST, _ENTRIES = 200, 20


@dataclass(frozen=True)
class Verdict:
    """`scores` has each quantity's z-scores for a shift in its ranks, and in their spread."""

    scores: dict[str, tuple[float, float]]
    limit: float
    replicates: int
    faults: tuple[str, ...]
    plan: Plan | None

    @property
    def passed(self) -> bool:
        return not self.faults

    def __repr__(self) -> str:
        largest = np.nanmax(np.abs(list(self.scores.values())), initial=0)
        figures = f"{self.replicates:,} replicates of {len(self.scores)} quantities; the largest |z| is {largest:.1f}"
        headline = f"Geweke's test {'passed' if self.passed else 'FAILED'}: {figures}, and the limit {self.limit:.1f}."
        return "\n".join([headline, *self.faults])


class _Custom(NamedTuple):
    z: Values
    key: Array


def geweke(
    model: Model,
    /,
    *args: Any,
    blocks: Sequence[Block] | None = None,
    sweep: Callable[[Array, Values, Values], Values] | None = None,
    replicates: int = 3000,
    sweeps: int = 12,
    seed: int = 0,
    **kwargs: Any,
) -> Verdict:
    """Test a sampler against its model. A right one fails about once in 1,000 seeds.

    Args:
        model: a NumPyro model with proper priors. Its factors may only be truncations.
        *args, **kwargs: its arguments. Observed sites are simulated, and all else stays. Few periods give most power.
        blocks: as for `mz.kernel`, whose sampler is tested.
        sweep: your own to test instead: from (key, latent values, observed values) to the sites that it changes.
        replicates, sweeps: how many independent chains, of how many sweeps.
        seed: for the simulation.
    """
    if (
        not all(isinstance(n, int) for n in (replicates, sweeps, seed))
        or replicates < _FEWEST
        or sweeps < 1
        or seed < 0
    ):
        raise InputError(f"Give whole numbers: {_FEWEST} replicates or more, 1 sweep or more, and a seed of 0 or more.")
    whole_number("replicates", replicates, _FEWEST)
    whole_number("sweeps", sweeps, 1)
    require_float64()
    structure = describe(Point(model, args, kwargs))
    latent, factors = structure.latent, [name for name, site in structure.sites.items() if site.factor]
    observed = [name for name in structure.sites if name not in (*latent, *factors)]

    if sweep is None:  # Every site is tested, at each replicate's start and end.
        entries = sum(
            1 if structure.sites[name].discrete else min(site.size, _ENTRIES) for name, site in latent.items()
        )
        require_memory(f"replicates={replicates:,}", 16 * replicates * entries, "Use fewer.")

    @functools.wraps(model)
    def fed(*given: Any, **named: Any) -> Any:
        return handlers.substitute(model, named.pop(_DATA, {}))(*given, **named)

    point = Point(fed, args, kwargs, children=structure.children)

    def draw_data(key: Array, values: Values) -> Values:
        data: Values = {}
        for name, own in zip(observed, jax.random.split(key, len(observed)), strict=True):
            site = replace(point.at(values), kwargs={**kwargs, _DATA: data}).sites[name]
            if site.scale is not None:
                raise InputError(
                    f"Site {name!r} is scaled, so its data cannot be simulated. Test it without the scale."
                )
            shape = lax.broadcast_shapes(site.fn.shape(), jnp.shape(site.value))
            data = {**data, name: drawn_from(name, site.fn.expand(shape[: len(shape) - site.fn.event_dim]), own)}
        return {**kwargs, _DATA: data}

    def draw_prior(key: Array) -> tuple[Values, Array]:
        values = prior_draw(point, latent, key)
        return values, point.at(values).log_density(factors)

    def statistics(values: Values, named: Values) -> Values:
        found = {"log-likelihood": replace(point.at(values), kwargs=named).log_likelihood()}
        for name in tested:
            value = values[name]
            if structure.sites[name].discrete and value.ndim:
                found |= {
                    f"mean of {name}": value.mean(dtype=float),
                    f"changes of {name}": (jnp.diff(value) != 0).sum(),
                }
                continue
            for index in np.unique(np.linspace(0, value.size - 1, _ENTRIES).astype(int))[: value.size]:
                place = [int(k) for k in np.unravel_index(index, value.shape)]
                found[f"{name}{place or ''}"] = value.ravel()[index]
        return found

    plan, tested = None, list(latent)
    if sweep is None:
        planner, assignment = planned(point, blocks, "gibbs")
        sampler, plan = Sampler(planner.point, assignment), assignment.plan
    else:
        changed = jax.eval_shape(lambda key, z: sweep(key, z, draw_data(key, z)[_DATA]), jax.random.key(0), latent)
        if (
            not isinstance(changed, dict)
            or not changed
            or any(k not in latent or v.shape != latent[k].shape for k, v in changed.items())
        ):
            shapes = ", ".join(f"{name} {site.shape}" for name, site in latent.items())
            raise InputError(f"sweep must return a dictionary of new values, for some of: {shapes}.")
        tested = list(changed)

    def begin(key: Array, values: Values, named: Values) -> Any:
        return _Custom(values, key) if sweep else sampler.init(key, 0, values, args, named)

    def advance(state: Any, named: Values) -> Any:
        if sweep is None:
            return sampler.sample(state, args, named)
        key, own = jax.random.split(state.key)
        return _Custom({**state.z, **sweep(own, state.z, named[_DATA])}, key)

    start, end, truncations = ends(begin, advance, draw_prior, draw_data, statistics, replicates, sweeps, seed)
    if len(np.unique(truncations[allowed := np.isfinite(truncations)])) > 1:
        raise InputError(
            f"{', '.join(factors)} reshape the prior, which cannot then be drawn. Only truncations can be tested."
        )
    if allowed.sum() < _FEWEST:
        raise InputError(f"Only {allowed.sum()} draws from the prior are within its truncations. Raise replicates.")
    names = [name for name in start if np.ptp(start[name][allowed])]
    first, last = (np.column_stack([each[name][allowed] for name in names]) for each in (start, end))
    return _judged(names, first, last, plan)


def ends(
    begin: Callable[[Array, Values, Values], Any],
    advance: Callable[[Any, Values], Any],
    draw_prior: Callable[[Array], tuple[Values, Array]],
    draw_data: Callable[[Array, Values], Values],
    statistics: Callable[[Values, Values], Any],
    replicates: int,
    sweeps: int,
    seed: int = 0,
) -> Any:
    """Each replicate's statistics at its start and its end, and what `draw_prior` said of its truncations."""

    def replicate(words: Array) -> Any:
        prior_key, data_key, chain_key, later_key = jax.random.split(jax.random.wrap_key_data(words, impl=PHILOX), 4)
        values, truncations = draw_prior(prior_key)
        named = draw_data(data_key, values)

        def step(state: Any, key: Array) -> Any:
            fresh = draw_data(key, state.z)
            state = advance(state, fresh)
            return state, statistics(state.z, fresh)

        later = lax.scan(step, begin(chain_key, values, named), jax.random.split(later_key, sweeps))[1]
        return statistics(values, named), jax.tree.map(lambda each: each[-1], later), truncations

    keys = jax.random.split(jax.random.key(seed, impl=PHILOX), replicates)
    return Mapped(replicate)(np.asarray(jax.random.key_data(keys)))


def rank_scores(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """z-scores of a shift in each column's ranks, and then of one in their spread."""
    ranks = stats.rankdata(np.concatenate([start, end]), axis=0) / (2 * len(start)) - 0.5
    both = np.concatenate([ranks, ranks**2], axis=1)
    change = both[len(start) :] - both[: len(start)]
    with np.errstate(invalid="ignore"):
        return change.mean(axis=0) / change.std(axis=0) * np.sqrt(len(change))


def _judged(names: list[str], start: np.ndarray, end: np.ndarray, plan: Plan | None) -> Verdict:
    scores, limit = rank_scores(start, end).reshape(2, -1).T, float(stats.norm.isf(_FALSE_ALARMS / 4 / len(names)))
    # Set against a fresh draw, since a discrete quantity often repeats its value by chance.
    still = (start != end).mean(axis=0) < _MOVED * (start != np.roll(start, 1, axis=0)).mean(axis=0)
    findings = {
        "Not finite": ~np.isfinite(end).all(axis=0),
        "Drifting from their distribution": (np.abs(scores) > limit).any(axis=1),
        "Hardly moving, so not tested; use more sweeps or less data": still,
    }
    faults = [f"{words}: {', '.join(np.array(names)[flags][:10])}." for words, flags in findings.items() if flags.any()]
    return Verdict(dict(zip(names, map(tuple, scores.tolist()), strict=True)), limit, len(start), tuple(faults), plan)
