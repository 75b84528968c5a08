"""Loosen or tighten priors within their families, so that their blocks stay."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints
from numpyro.primitives import Messenger

from macrozoo.kernels.distributions.centred import Centred
from macrozoo.kernels.errors import InputError, select
from macrozoo.kernels.trace.point import Model
from macrozoo.kernels.trace.structure import describe
from macrozoo.running.request import Request


def _wishart(prior: Any, width: Array) -> dist.Distribution:
    least = prior.event_shape[-1] - 1
    df = least + (prior.concentration - least) / width**2
    return dist.Wishart(df, scale_tril=prior.scale_tril * jnp.sqrt(prior.concentration / df)[..., None, None])


def _truncated(prior: Any, width: Array) -> dist.Distribution:
    return dist.TruncatedDistribution(
        _wider(prior.base_dist, width), *(getattr(prior, end, None) for end in ("low", "high"))
    )


_Rule = Callable[[Any, Array], dist.Distribution]
# Scales are multiplied by the width. Counts of prior observations are divided by its square, and centres stay.
_RULES: dict[type, _Rule] = {
    **dict.fromkeys(
        (dist.Normal, dist.Laplace, dist.Cauchy, dist.Logistic, dist.LogNormal),
        lambda prior, width: type(prior)(prior.loc, prior.scale * width),
    ),
    **dict.fromkeys((dist.HalfNormal, dist.HalfCauchy), lambda prior, width: type(prior)(prior.scale * width)),
    **dict.fromkeys(
        (dist.Gamma, dist.InverseGamma),
        lambda prior, width: type(prior)(prior.concentration / width**2, prior.rate / width**2),
    ),
    **dict.fromkeys(
        (dist.TwoSidedTruncatedDistribution, dist.LeftTruncatedDistribution, dist.RightTruncatedDistribution),
        _truncated,
    ),
    dist.StudentT: lambda prior, width: dist.StudentT(prior.df, prior.loc, prior.scale * width),
    dist.MultivariateNormal: lambda prior, width: dist.MultivariateNormal(
        prior.loc, scale_tril=prior.scale_tril * width
    ),
    dist.ZeroSumNormal: lambda prior, width: dist.ZeroSumNormal(prior.scale * width, prior.event_shape),
    dist.Beta: lambda prior, width: dist.Beta(prior.concentration1 / width**2, prior.concentration0 / width**2),
    dist.Dirichlet: lambda prior, width: dist.Dirichlet(prior.concentration / width**2),
    dist.Wishart: _wishart,
}


def _wider(prior: Any, width: Array) -> dist.Distribution:
    if isinstance(prior, dist.Independent):
        return _wider(prior.base_dist, width).to_event(prior.reinterpreted_batch_ndims)
    if isinstance(prior, dist.ExpandedDistribution):
        return _wider(prior.base_dist, width).expand(prior.batch_shape)
    if isinstance(prior, Centred):
        return Centred(_wider(prior.base_dist, width), prior.regressor_means)
    if type(prior) not in _RULES:
        raise InputError(f"A {type(prior).__name__} prior has no width to change. Name other sites.")
    return _RULES[type(prior)](prior, width)


def chosen_sites(request: Request, given: Any) -> list[str]:
    """By default, all that have a width, except hidden states and those whose spread the model itself learns."""
    structure = describe(request.point)
    sites, latent = structure.sites, list(structure.latent)
    if given is not None:
        for name in (names := select("site", given, latent)):
            if sites[name].family not in _RULES:
                raise InputError(
                    f"The prior of {name!r} is {sites[name].family.__name__}, which has no width to change. Name other "
                    "sites, or compare priors of your own with mz.batch."
                )
        return names
    learnt = {
        child
        for name in latent
        if sites[name].support is not type(constraints.real)
        for child in structure.children[name]
    }
    dated = {name for name in latent if any(dim.endswith("time") for dim in request.usual_dims.get(name, ()))}
    if not (names := [name for name in latent if sites[name].family in _RULES and name not in learnt | dated]):
        raise InputError("No site has a prior whose width can be changed. Compare priors of your own with mz.batch.")
    return names


def widened(function: Model, sites: Sequence[str], width: float) -> Model:
    held = np.full(1, width)  # An array is an argument of compiled code, so that all widths share that.

    class Widen(Messenger):
        def process_message(self, message: dict[str, Any]) -> None:
            if message["type"] == "sample" and message["name"] in sites:
                message["fn"] = _wider(message["fn"], jnp.asarray(held)[0])

    @functools.wraps(function)
    def edited(*args: Any, **kwargs: Any) -> Any:
        with Widen():
            return function(*args, **kwargs)

    return edited
