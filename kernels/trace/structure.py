"""Which sites a model has and which depend on which, found by tracing alone. Nothing here compiles."""

import os
import sys
import traceback
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints
from numpyro.ops.provenance import eval_provenance

from macrozoo.kernels.errors import InputError, MacrozooError
from macrozoo.kernels.trace.point import Point, Site, Values


@dataclass(frozen=True)
class SiteInfo:
    """What is fixed about a site, whatever values the others take."""

    shape: tuple[int, ...]
    family: type
    support: type
    latent: bool
    discrete: bool
    regimes: int  # of a Markov chain; 0 for any other site

    @property
    def factor(self) -> bool:
        return issubclass(self.family, dist.Unit)


@dataclass(frozen=True)
class Structure:
    """A model's sites, and for each latent one the other sites whose densities depend on it.

    `stepwise` is the part of `children` that no derivative reaches, as with a truncation or a threshold. Both
    come from the traced computation, so a dependence counts even where it is numerically dormant.
    """

    sites: dict[str, SiteInfo]
    children: dict[str, tuple[str, ...]]
    stepwise: dict[str, tuple[str, ...]]

    @property
    def latent(self) -> dict[str, jax.ShapeDtypeStruct]:
        return latent_shapes(self.sites)


def support_type(support: constraints.Constraint) -> type:
    """The kind of constraint, whatever axes it is declared over."""
    while hasattr(support, "reinterpreted_batch_ndims"):
        support = support.base_constraint
    return type(support)


def support_bounds(support: constraints.Constraint) -> tuple[Any, Any]:
    return getattr(support, "lower_bound", -jnp.inf), getattr(support, "upper_bound", jnp.inf)


def placeholder(message: dict[str, Any]) -> Array:
    """A value of the right shape and kind for a latent site."""
    fn = message["fn"]
    return jnp.zeros(fn.shape(message["kwargs"]["sample_shape"]), int if fn.support.is_discrete else float)


def describe_sites(point: Point) -> dict[str, SiteInfo]:
    """Every site, in the model's order. A model function that fails gives an `InputError`."""
    sites = {}

    def record() -> None:
        for name, message in point.run(placeholder).items():
            if message["type"] == "sample":
                site = Site(name, message["fn"], message["value"], message["scale"])
                try:
                    site.log_density()
                except (TypeError, ValueError) as error:
                    raise InputError(
                        f"Site {name!r} has a distribution of shape {site.fn.shape()} and a value of shape "
                        f"{jnp.shape(site.value)}, and its density failed: {error} Make the two agree."
                    ) from error
                sites[name] = SiteInfo(
                    shape=jnp.shape(site.value),
                    family=type(site.family),
                    support=support_type(site.family.support),
                    latent=not message["is_observed"],
                    discrete=site.family.support.is_discrete,
                    regimes=getattr(site.family, "regimes", 0),
                )

    try:
        jax.eval_shape(record)
    except MacrozooError:
        raise
    except Exception as error:
        raise InputError(explain_failure("The model function", error)) from error
    if not any(site.latent for site in sites.values()):
        raise InputError("The model function has nothing to estimate. Give each unknown a numpyro.sample.")
    return sites


def explain_failure(what: str, error: BaseException) -> str:
    """A message for an exception in a user's code, with the last line of theirs that ran."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if "-packages" not in frame.filename and not frame.filename.startswith(("<frozen", *_own_folders()))
    ]
    place = f" at {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""
    first_line = str(error).strip().split("\n")[0].rstrip(".")
    return f"{what} failed{place}: {type(error).__name__}: {first_line}. Correct it and run again."


def _own_folders() -> list[str]:
    packages = [module for name, module in sys.modules.items() if name.split(".")[0] == "macrozoo"]
    return [folder + os.sep for module in packages for folder in getattr(module, "__path__", ())]


def describe(point: Point) -> Structure:
    sites = describe_sites(point)
    latent = latent_shapes(sites)
    smooth = {name: shape for name, shape in latent.items() if not sites[name].discrete}

    def terms(**values: Array) -> Values:
        return point.terms_at(values)

    def derivatives(**inputs: Array) -> Values:
        values = {name: inputs[f"value {name}"] for name in latent}
        tangents = {name: inputs[name] for name in smooth}
        primals = {name: values[name] for name in smooth}
        return jax.jvp(lambda some: terms(**{**values, **some}), (primals,), (tangents,))[1]

    parents = eval_provenance(terms, **latent)
    smooth_parents = eval_provenance(derivatives, **smooth, **{f"value {k}": v for k, v in latent.items()})
    children = {name: tuple(t for t in sites if t != name and name in parents[t]) for name in latent}
    stepwise = {name: tuple(t for t in children[name] if name not in smooth_parents[t]) for name in latent}
    return Structure(sites, children, stepwise)


def latent_shapes(sites: dict[str, SiteInfo]) -> dict[str, jax.ShapeDtypeStruct]:
    return {
        name: jax.ShapeDtypeStruct(site.shape, jnp.result_type(int if site.discrete else float))
        for name, site in sites.items()
        if site.latent
    }
