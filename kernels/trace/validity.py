"""Check that a model function is a density, at a few points, so that sweeps pay nothing.

JAX computes on regardless when a parameter breaks its constraint, an index is out of range, or a likelihood is
broadcast against its data. A sampler then draws from some other model, and nothing shows.
"""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.trace.point import Point, Site, Values
from macrozoo.kernels.trace.structure import support_type
from macrozoo.kernels.trees import take
from macrozoo.kernels.xla import indexing
from macrozoo.kernels.xla.jaxpr import is_traced
from macrozoo.kernels.xla.mapping import Mapped

# Of a matrix scaled to a unit diagonal. Inverting a badly conditioned one loses many digits of its symmetry.
_ROUNDING = 1e-4
_VALUE = "observed value"
_UNCONSTRAINED = (type(constraints.real), type(constraints.dependent))
_CURES = {
    type(constraints.simplex): "Each row must hold probabilities: none negative, and with a sum of 1.",
    type(constraints.lower_cholesky): "It must be lower triangular, with a positive diagonal. Pass "
    "jnp.linalg.cholesky(covariance), and for an impact matrix B, that of B @ B.T.",
    type(constraints.positive_definite): "It must be symmetric and positive definite. For a Cholesky factor or an "
    "impact matrix B, pass B @ B.T.",
    type(constraints.positive): "It must be positive. Give it a prior on positive numbers, or pass its exponential.",
    type(constraints.nonnegative): "It must not be negative.",
}


class DensityCheck:
    """Called with a stack of values for the latent sites, it raises an `InputError` that names the first fault.

    A chain never stands where the density is zero or not a number, so a fault counts there only if it is everywhere.
    """

    def __init__(self, point: Point) -> None:
        self._point = point
        self._read = Mapped(self._reading)
        # In the model's order, as tracing finds them: (site, what is constrained), and the constraint.
        self._constraints: dict[tuple[str, str], constraints.Constraint] = {}
        self._repeated: dict[str, str] = {}
        self._order: list[str] = []

    def __call__(self, points: Values) -> None:
        clamped, marked, constrained, used, counts = self._read(points)
        reachable = np.isfinite(sum(clamped.values()))

        def counted(faults: np.ndarray) -> bool:
            return bool((faults & reachable).any() if reachable.any() else faults.all())

        for name, shapes in self._repeated.items():
            if counted(counts[name] > 1 + _ROUNDING):
                raise InputError(
                    f"Site {name!r} counts each observation up to {np.nanmax(counts[name]):.6g} times, since {shapes} "
                    "and broadcasting repeats the value. Look for a stray or missing axis, such as [:, None], in its "
                    "parameters, mask or scale."
                )
        for (name, what), constraint in self._constraints.items():
            pairs = zip(constrained[name, what], used[name], strict=True)
            if counted(np.array([_matters(breaches(constraint, value), mask) for value, mask in pairs])):
                raise InputError(f"At site {name!r}, the {what} is not valid. {cure(constraint)}")
        for name in self._order:
            faults = reachable & ~np.isclose(clamped[name], marked[name], rtol=1e-9, atol=0)
            if faults.any():
                raise InputError(
                    f"The density of {name!r} reads past the end of an array{self._index(name, points, faults)}, "
                    "which JAX does not refuse. Give that array an entry for every regime, or other value of the index."
                )

    def _reading(self, values: Values) -> tuple[Any, ...]:
        sites = self._point.at(values).sites
        self._order = list(sites)
        observed = {name: site for name, site in sites.items() if name not in values and jnp.size(site.value)}
        most = max((jnp.size(site.value) for site in observed.values()), default=0)
        constrained, counts = {}, {}
        for name, site in sites.items():
            found = list(_parameters(site.family))
            if name in observed and not site.family.support.is_discrete:
                found.append((_VALUE, site.family.support, site.family_value))
            for what, constraint, value in found:
                # Bounds that are traced cannot leave this function. The site's density enforces those.
                if support_type(constraint) not in _UNCONSTRAINED and not is_traced(constraint):
                    self._constraints[name, what], constrained[name, what] = constraint, jnp.asarray(value)
            if name in observed and (count := _times_counted(site, jnp.size(site.value) == most)) is not None:
                counts[name] = count
                whole = (*site.weight.shape, *site.family.event_shape)
                self._repeated[name] = f"its value has shape {jnp.shape(site.value)}, its density has shape {whole},"
        used = {name: site.weight != 0 for name, site in sites.items()}
        return *indexing.both_ways(self._point.terms_at, values), constrained, used, counts

    def _index(self, name: str, points: Values, faults: np.ndarray) -> str:
        message = indexing.first_fault(lambda values: self._point.terms_at(values)[name], take(points, faults.argmax()))
        return f" ({message.strip().rstrip('.')})" if message else ""


def breaches(constraint: constraints.Constraint, value: np.ndarray) -> np.ndarray:
    """Where a value breaks a constraint by more than rounding. NumPyro's own tests of matrices ignore their scale."""
    kind = support_type(constraint)
    with np.errstate(all="ignore"):
        if kind is type(constraints.lower_cholesky):
            above = np.abs(np.triu(value, 1)) <= _ROUNDING * np.abs(value).max(axis=-1, keepdims=True, initial=0)
            return ~(above.all(axis=(-2, -1)) & (np.linalg.diagonal(value) > 0).all(axis=-1))
        if kind is type(constraints.positive_definite):
            sd = np.sqrt(np.linalg.diagonal(value))
            scaled = value / sd[..., None] / sd[..., None, :]
            symmetric = (np.abs(scaled - scaled.mT) <= _ROUNDING).all(axis=(-2, -1))
            least = np.linalg.eigvalsh(np.where(symmetric[..., None, None], scaled, 0)).min(axis=-1, initial=1)
            return ~symmetric | (least < -_ROUNDING)
        return ~np.asarray(constraint(value))


def cure(constraint: constraints.Constraint) -> str:
    return _CURES.get(support_type(constraint), f"It must meet the constraint {constraint}.")


def _matters(broken: np.ndarray, used: np.ndarray) -> bool:
    """A masked entry may hold anything."""
    sizes = zip(broken.shape[::-1], used.shape[::-1], strict=False)
    aligned = broken.ndim <= used.ndim and all(own in (1, size) for own, size in sizes)
    return bool((broken & used).any() if aligned else broken.any() and used.any())


def _parameters(family: dist.Distribution) -> Iterator[tuple[str, constraints.Constraint, Any]]:
    """Those that a distribution was given, and then those of the distributions within it."""
    held = vars(family)
    for name, constraint in family.arg_constraints.items():
        if held.get(name) is not None:
            yield f"{name} of its {type(family).__name__}", constraint, held[name]
    for part in jax.tree.leaves(list(held.values()), is_leaf=lambda item: isinstance(item, dist.Distribution)):
        if isinstance(part, dist.Distribution):
            yield from _parameters(part)


def _times_counted(site: Site, likelihood: bool) -> Array | None:
    """The most that broadcasting multiplies an observation's weight by, or None if it repeats none.

    A dummy observation may well stand for several, as one row of zeros does for every regime. So a site that is not
    the `likelihood` is at fault only if its distribution is repeated too.
    """
    whole = (*site.weight.shape, *site.family.event_shape)
    value = (1,) * (len(whole) - jnp.ndim(site.value)) + jnp.shape(site.value)
    axes = tuple(axis for axis, size in enumerate(whole) if size > value[axis])
    if not axes or jnp.size(site.value) == 1 or not (likelihood or np.prod(site.family.shape()) < np.prod(whole)):
        return None
    weight = jnp.broadcast_to(site.weight.reshape(site.weight.shape + (1,) * site.family.event_dim), whole)
    return (weight.sum(axis=axes) / jnp.maximum(1, weight.max(axis=axes))).max()
